"""Any bytes give a table or a clear error, and every way of saving a table gives the same one."""

import csv
import io
import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bids_bayes.dataset.io.tables import read_json, read_table
from bids_bayes.errors import BidsBayesError

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)
required_columns = st.sampled_from([(), ("onset", "duration")])
PIECES = [*"\t\t\n\n\r,;| \"'#.-\0\x1a\x85\u2028\ufeff", "onset", "duration", "n/a", "1", "1,500"]
PIECES += ["onset\tduration\n", "1e999", "\N{MINUS SIGN}", "é", "{", "}", ":", "[", "]", "NaN"]
texts = st.lists(st.sampled_from(PIECES) | st.text(max_size=2), max_size=25).map("".join)
encodings = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
contents = st.binary() | st.builds(str.encode, texts, encodings, st.just("replace"))


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table.tsv"


@seeded
@given(contents, required_columns)
def test_any_bytes_give_a_table_or_an_error(path, content, required):
    path.write_bytes(content)
    with suppress(BidsBayesError):
        assert isinstance(read_json(path), dict)
    with suppress(BidsBayesError):
        table = read_table(path, required)
        assert all(name in table for name in required)
        for name in table.names:
            assert len(table.labels(name)) == len(table)
            with suppress(BidsBayesError):
                assert not np.isinf(table.numbers(name)).any() and table.is_numeric(name)


numbers = st.none() | st.integers(-(10**5), 10**6).map(lambda hundredths: hundredths / 100)
words = st.text("abX19éß_.,;|#-'\" ", min_size=1, max_size=6).map(str.strip).filter(bool)
rows = st.lists(st.tuples(numbers.filter(bool), numbers, st.none() | words), min_size=1, max_size=5)
ways = st.fixed_dictionaries(
    {
        "encoding": encodings,
        "separator": st.sampled_from("\t,;"),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "line end": st.sampled_from(["\n", "\r\n", "\r"]),
        "decimal mark": st.sampled_from(".,"),
        "missing": st.sampled_from(["n/a", "", "NA", "NaN", "#N/A"]),
        "header": st.sampled_from([str, str.upper, lambda name: name.replace("_", " ").title()]),
        "title": st.sampled_from([None, "Run 1", "# Run 1, day 2; room A"]),
        "padding": st.sampled_from(["", " "]),
        "blank rows": st.booleans(),
        "empty last column": st.booleans(),
        "last line end": st.booleans(),
    }
)


def saved(rows, way):
    def number(value):
        return way["missing"] if value is None else str(value).replace(".", way["decimal mark"])

    lines = [list(map(way["header"], ("onset", "duration", "trial_type")))]
    for onset, duration, name in rows:
        lines += [["", "", ""]] * way["blank rows"]
        lines.append([number(onset), number(duration), name or "n/a"])
    text = io.StringIO(newline="")
    text.write(way["title"] + way["line end"] if way["title"] else "")
    writer = csv.writer(
        text, delimiter=way["separator"], quoting=way["quoting"], lineterminator=way["line end"]
    )
    for cells in lines:
        padded = [way["padding"] + cell + way["padding"] for cell in cells]
        writer.writerow(padded + [""] * way["empty last column"])
    return text.getvalue().removesuffix("" if way["last line end"] else way["line end"])


@seeded
@given(rows, ways, required_columns)
def test_every_way_of_saving_gives_the_same_table(path, rows, way, required):
    path.write_bytes(saved(rows, way).encode(way["encoding"]))
    table = read_table(path, required)
    onsets, durations, names = zip(*rows, strict=True)
    np.testing.assert_array_equal(table.numbers("onset"), onsets)
    np.testing.assert_array_equal(table.numbers("duration"), np.array(durations, float))
    assert table.text("trial_type") == names


@seeded
@given(st.dictionaries(words, numbers | words | st.lists(numbers)), encodings, st.booleans())
def test_every_way_of_saving_gives_the_same_json(path, content, encoding, escaped):
    text = json.dumps(content, ensure_ascii=escaped, indent=2).replace("\n", "\r\n")
    path.write_bytes(text.encode(encoding))
    assert read_json(path) == content
