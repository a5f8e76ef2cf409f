import numpy as np
import pytest

from bids_bayes.dataset.io import limits
from bids_bayes.dataset.io.tables import read_json, read_table
from bids_bayes.errors import DataError
from tests.dataset.trees import write

CLEAN = "onset\tduration\ttrial_type\n1.5\t2\tgrößer\n10\tn/a\tNone\n"
SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.encode("utf-16"),
    "latin1": CLEAN.encode("latin-1"),
    "decomposed": CLEAN.replace("ö", "o\u0308"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\t\t\n\n"),
    "padding": CLEAN.replace("\t", " \t "),
    "header case": CLEAN.replace("onset", "Onset").replace("trial_type", "Trial Type"),
    "commas": CLEAN.replace("\t", ","),
    "semicolons": CLEAN.replace("\t", ";").replace(".", ","),
    "decimal commas": CLEAN.replace(".", ","),
    "title": "Events of run 1\n" + CLEAN,
    "NA": CLEAN.replace("n/a", "NA"),
    "empty cell": CLEAN.replace("n/a", ""),
    "quotes": CLEAN.replace("None", '"None"'),
}


@pytest.mark.parametrize("required", [(), ("onset", "duration")])
@pytest.mark.parametrize("way", SAVED)
def test_ways_of_saving(tmp_path, way, required):
    table = read_table(write(tmp_path / "t.tsv", SAVED[way]), required)
    np.testing.assert_equal(table.numbers("onset"), [1.5, 10])
    np.testing.assert_equal(table.numbers("duration"), [2, np.nan])
    assert table.text("trial_type") == ("größer", "None")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("onset\tduration\n1,500\t2\n", "decimal or a thousands"),
        ("onset,duration\n1,5,2\n", "row 2 has 3 cells"),
        ("onset\tduration\n1\t2\n\nsoon\t2\n", r"t.tsv, row 4, column onset: 'soon'"),
        ("onset\tonset\n1\t2\n", "more than one column"),
        ("1\t2\n3\t4\n", "no header"),
        ("start\tduration\n1\t2\n", "no column 'onset'"),
        (b"PK\x03\x04abc", "workbook"),
        ("onset\tname\n1\tлицо\n".encode("cp1251"), "Save it as UTF-8"),
        ("onset\tname\n1\tgrößer\n2\t".encode() + b"\xeb", "Save it as UTF-8"),
        ("", "empty"),
        pytest.param(
            "onset\tb\n" + "1\t2\n" * (limits.TABLE_ROWS + 1), "limit is 100,000", id="long"
        ),
    ],
)
def test_ambiguous_tables_are_refused(tmp_path, content, message):
    with pytest.raises(DataError, match=message):
        read_table(write(tmp_path / "t.tsv", content), ["onset"]).numbers("onset")


@pytest.mark.parametrize(
    ("row", "onset"),
    [
        ("8.000\t2\t1,2", 8),
        ("8.000\t0.5\t0,25", 8),
        ("1,500\t2,5\t1", 1.5),
        ("1,500\t2\t0,25", 1.5),
        ("8.000\t2,5\t1", None),
        ("1,500\t2\t1,2", None),
        ("1,500\t2.5\t0,25", None),
    ],
)
def test_the_nearest_evidence_tells_decimals_from_thousands(tmp_path, row, onset):
    path = write(tmp_path / "t.tsv", f"onset\tduration\tother\n{row}\n")
    table = read_table(path, ["onset", "duration"])
    if onset is None:
        with pytest.raises(DataError, match="decimal or a thousands"):
            table.numbers("onset")
    else:
        assert table.numbers("onset") == [onset]


def test_json(tmp_path):
    assert read_json(write(tmp_path / "a.json", '{"a": 1}'.encode("utf-16"))) == {"a": 1}
    for text, message in [('{"a": 1,}', "line 1"), ('{"a": 1, "a": 2}', "two"), ("[]", "object")]:
        with pytest.raises(DataError, match=message):
            read_json(write(tmp_path / "a.json", text))
