from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bids_bayes.design.contrasts import parse_contrast
from bids_bayes.errors import UsageError

NAMES = ["a", "b", "1", "2", "go left", "face.happy", "None", "größer", "x-y", "2back", "+"]
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)


@pytest.mark.parametrize(
    ("expression", "weights"),
    [
        ("a-b", {"a": 1, "b": -1}),
        ('0.5*a+0.5*b-"go left"', {"a": 0.5, "b": 0.5, "go left": -1}),
        ("(a + b)/2 - go left", {"a": 0.5, "b": 0.5, "go left": -1}),
        ("(1/4)*a - b*1e-1", {"a": 0.25, "b": -0.1}),
        ("-(a - -b)", {"a": -1, "b": -1}),
        ("1-2", {"1": 1, "2": -1}),
        ("(1+2)/2 - 0.5*1", {"2": 0.5}),
        ("2*'1'", {"1": 2}),
        ("x-y - 2back", {"x-y": 1, "2back": -1}),
        ("face.happy\u2212None+gro\u0308ßer", {"face.happy": 1, "None": -1, "größer": 1}),
        ("\u201cgo left\u201d", {"go left": 1}),
    ],
)
def test_weights(expression, weights):
    contrast = parse_contrast(f"my name = {expression}", NAMES)
    assert (contrast.name, contrast.rows) == ("my name", (weights,))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a-b", "NAME=EXPR"),
        ("c=a*b", "multiplied"),
        ("c=1/a", "divides by a condition"),
        ("c=a/0", "divides by zero"),
        ("c=a-a", "zero"),
        ("c=a+3", "'3', which is not a condition"),
        ("c=2*1", "quote the conditions"),
        ("c=(a", "ends too early"),
        ("c=a b", "'b' is out of place"),
        ("c='a", "not closed"),
        ("c=1e999*a", "too large"),
        ("c=face.hapy", "Conditions: face.happy, "),
        ("c=print('a')", "out of place"),
        pytest.param("c=" + "(" * 500 + "a" + ")" * 500, "nested", id="deep"),
        pytest.param("c=" + "a+" * 6000 + "a", "limit is 10,000", id="long"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(UsageError, match=message):
        parse_contrast(text, NAMES)


def test_a_name_that_is_also_a_difference_needs_quotes():
    with pytest.raises(UsageError, match="one condition or several"):
        parse_contrast("c=a-b", ["a", "b", "a-b"])
    assert parse_contrast('c="a-b" - a', ["a", "b", "a-b"]).rows == ({"a-b": 1, "a": -1},)


@seeded
@given(
    st.dictionaries(
        st.text("ab1 -+*/().=ö'", min_size=1, max_size=5),
        st.floats(-1e6, 1e6).filter(lambda weight: abs(weight) > 1e-9),
        min_size=1,
        max_size=4,
    )
)
def test_quoted_names_of_any_kind_round_trip(weights):
    text = " + ".join(f'{weight!r} * "{name}"' for name, weight in weights.items())
    assert parse_contrast(f"c={text}", weights).rows == (weights,)


def _combined(parts):
    number = st.integers(1, 9)
    return st.one_of(
        st.builds(lambda x, y: (f"{x[0]}+{y[0]}", x[1] + y[1]), parts, parts),
        st.builds(lambda x, y: (f"{x[0]} - ({y[0]})", x[1] - y[1]), parts, parts),
        st.builds(lambda k, x: (f"{k}*({x[0]})", k * x[1]), number, parts),
        st.builds(lambda k, x: (f"({x[0]})/{k}", x[1] / k), number, parts),
    )


@seeded
@given(st.recursive(st.sampled_from([("a", 1), ("b", 1j)]), _combined, max_leaves=6))
def test_arithmetic_agrees_with_complex_numbers(case):
    text, value = case
    (weights,) = parse_contrast(f"c={text}+z", "abz").rows
    assert complex(weights.get("a", 0), weights.get("b", 0)) == pytest.approx(value, abs=1e-9)


@seeded
@given(st.text("ab12 .e+-*/()\"'=", max_size=12))
def test_any_text_gives_known_conditions_or_a_message(text):
    with suppress(UsageError):
        assert set(parse_contrast(f"c={text}", NAMES).rows[0]) <= set(NAMES)
