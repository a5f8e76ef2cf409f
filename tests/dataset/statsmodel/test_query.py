import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from bids_bayes.dataset.statsmodel.query import select_rows
from bids_bayes.errors import BidsBayesError

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=300)
COLUMNS = {
    "RT": np.array([0.2, 0.5, 1.0, 2.0, -1.0, 0.5]),
    "key press": np.array(["left", "right", "a&b", "RT", "left", "a&b"], object),
}
GAPS = {"RT": np.array([np.nan, 1.0, 2.0]), "key press": np.array(["left", None, "x"], object)}

WORDS = [
    "RT",
    "`key press`",
    "key press",
    "_0",
    "x",
    "'left'",
    '"',
    "'",
    "`",
    "1",
    "-",
    "0.5",
    "1j",
]
WORDS += [
    "==",
    "<",
    ">=",
    "!=",
    " in ",
    " is ",
    " not ",
    " and ",
    "|",
    "~",
    "(",
    ")",
    "[",
    "]",
    ",",
]
WORDS += ["{", "}", ":", ".", "+", "\n", "\0", "\\", "None", "True", "9" * 400, "1e999", "'\\d'"]

OPERATORS = st.sampled_from(["==", "!=", "<", "<=", ">", ">="])
NUMBERS = st.sampled_from([-1, 0.5, 1, 2.0])
TEXTS = st.sampled_from(["left", "a&b", "RT", "none"])
COMPARISONS = st.one_of(
    st.builds("RT {} {}".format, OPERATORS, NUMBERS),
    st.builds("{} < RT {} {}".format, NUMBERS, OPERATORS, NUMBERS),
    st.builds("`key press` {} {!r}".format, st.sampled_from(["==", "!="]), TEXTS),
    st.builds("`key press` {} {}".format, st.sampled_from(["in", "not in"]), st.lists(TEXTS)),
)
QUERIES = st.recursive(
    COMPARISONS,
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from(["and", "or", "&", "|"]), inner),
        st.builds("{}({})".format, st.sampled_from(["", "not ", "~"]), inner),
    ),
    max_leaves=4,
)
TERMS = st.sampled_from(["RT", "`key press`", "'left'", "1", "9" * 400, "1j", "None", "[]", "[RT]"])
NEARLY = st.builds("{}{}{}".format, TERMS, OPERATORS | st.sampled_from([" in ", " is "]), TERMS)


@SEEDED
@given(st.text() | st.lists(st.sampled_from(WORDS), max_size=9).map("".join) | NEARLY)
def test_any_text_gives_rows_or_a_message(query):
    for columns in (COLUMNS, GAPS):
        try:
            rows = select_rows(query, columns, "here")
        except BidsBayesError as error:
            assert str(error).startswith("here: the query")
        else:
            assert rows.dtype == bool and rows.shape == columns["RT"].shape


@settings(SEEDED, max_examples=100)
@given(QUERIES)
def test_a_query_selects_the_rows_that_pandas_does(query):
    expected = pd.DataFrame(COLUMNS).eval(query, engine="python")
    assert select_rows(query, COLUMNS, "here").tolist() == expected.tolist()


def test_a_row_that_lacks_a_value_is_never_selected():
    assert select_rows("not RT > 1", GAPS, "here").tolist() == [False, True, False]
