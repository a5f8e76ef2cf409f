"""Any text gives a contrast or a clear error, and every way of writing one gives its weights."""

import math
from contextlib import suppress

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from bids_bayes.design.contrasts import parse_contrast
from bids_bayes.errors import BidsBayesError

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)
PIECES = [*"+-*/()= \"'`.\u2212\u201c\u201d", "a", "b", "a-b", "go left", "1", "1.0", "0", "1e999"]
texts = st.lists(st.sampled_from(PIECES) | st.text(max_size=2), max_size=12).map("".join)


@seeded
@given(texts, st.sets(st.sampled_from(PIECES) | texts, max_size=5))
def test_any_text_gives_a_contrast_or_an_error(expression, conditions):
    for text in (expression, f"x={expression}", f"x=a*{expression}"):
        with suppress(BidsBayesError):
            (weights,) = parse_contrast(text, {"a", *conditions}).rows
            assert weights and set(weights) <= {"a", *conditions}
            assert all(math.isfinite(weight) and weight for weight in weights.values())


FORMS = ["{w}*{c}", "{c} * {w}", "({w})\u00d7{c}", "-(-{w}*{c})", "{c}*{w}*4/4", "{w}*({c}+{c})/2"]
QUOTES = ['"{}"', "'{}'", "`{}`", "\u201c{}\u201d"]
names = st.text("ab12é:._-+*/() ", min_size=1, max_size=5).map(str.strip).filter(bool)
unlike_signs = names.filter(lambda name: name.strip("+- "))
weights = st.integers(-400, 400).filter(bool).map(lambda eighths: eighths / 8)
terms = st.tuples(weights, st.sampled_from(FORMS), st.sampled_from(QUOTES))


@seeded
@given(st.dictionaries(unlike_signs, terms, min_size=1, max_size=4), st.sampled_from(["+", " + "]))
def test_every_way_of_writing_gives_the_same_weights(terms, plus):
    written = (form.format(w=w, c=quotes.format(n)) for n, (w, form, quotes) in terms.items())
    (found,) = parse_contrast(f"x = {plus.join(written)}", terms).rows
    assert found == pytest.approx({name: weight for name, (weight, _, _) in terms.items()})


@seeded
@example(["+", "a"])
@given(st.lists(names, min_size=2, max_size=4, unique=True))
def test_names_without_quotes_are_read_rightly_or_refused(conditions):
    first, second = conditions[:2]
    with suppress(BidsBayesError):
        assert parse_contrast(f"x={first}-{second}", conditions).rows == ({first: 1, second: -1},)


def test_conditions_that_look_like_arithmetic_leave_the_arithmetic_alone():
    conditions = ["-", "2+", "a", "b"]
    assert parse_contrast("x=-(a)/2+(b)", conditions).rows == ({"a": -0.5, "b": 1},)
    assert parse_contrast('x=-a+"-"', conditions).rows == ({"a": -1, "-": 1},)
