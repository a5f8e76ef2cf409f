"""Any text gives a design or a clear error, and every spelling of a formula gives the same one."""

from contextlib import suppress

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from bids_bayes.dataset.group.formula import formula_columns, parse_formula
from bids_bayes.errors import BidsBayesError, UsageError

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=300)
RNG = np.random.default_rng(0)
DATA = {"age": RNG.normal(size=6), "v0": RNG.normal(size=6), "pain score": RNG.normal(size=6)}
DATA |= {"group": np.array(list("aabbcc"), object)}
OPERANDS = ["age", "v0", "`pain score`", "C(group)", "C(age, 3)", "C(group, 'b')", "group"]
OPERANDS += ["0", "1", "` `", "participant", "(1 | participant)", "(0 + age || sub)", "()"]
OPERATORS = [*"++-*:/|~ ", "**", "+ (", "* (", ") +", ")", "(", "| participant)", "--", ""]
pieces = st.lists(st.tuples(st.sampled_from(OPERANDS), st.sampled_from(OPERATORS)), max_size=4)
nearly = st.builds(
    lambda first, pairs, last: first + "".join(map("".join, pairs)) + last,
    st.sampled_from(["", "", "(", "-", "~"]),
    pieces,
    st.sampled_from([*OPERANDS, ""]),
)


@settings(seeded, max_examples=600)
@given(nearly | st.text() | st.text("()|+-*:/`01a ,'C"), st.booleans(), st.booleans())
def test_any_text_gives_columns_or_a_message(text, repeated, centred):
    try:
        formula = parse_formula(text, "The formula", repeated)
    except UsageError as error:
        assert str(error).startswith("The formula")
        return
    assert formula.terms and all(name in text for name in formula.variables)
    if set(formula.variables) <= set(DATA):
        with suppress(BidsBayesError):
            columns = formula_columns(formula, DATA, 6, centred)
            assert np.isfinite([column.values for column in columns]).all()


def combined(left, operator, right):
    """The text of two (text, terms) joined, and its terms by Wilkinson and Rogers's rules."""
    products = {a | b for a in left[1] for b in right[1]}
    terms = {"+": left[1] | right[1], ":": products, "*": left[1] | right[1] | products}
    return f"({left[0]} {operator} {right[0]})", terms[operator]


names = st.sampled_from(["age", "v0", "v1", "größe", "pain score", "a+b"])
leaves = st.builds(
    lambda name, way: (way.format(name if name.isalnum() else f"`{name}`"), {frozenset([name])}),
    names,
    st.sampled_from(["{}", "C({})", " C( {} ) ", "\t{}\n"]),
)
formulas = st.recursive(
    leaves, lambda inner: st.builds(combined, inner, st.sampled_from("+:*"), inner), max_leaves=5
)


@settings(seeded, max_examples=150)
@given(formulas, st.sampled_from(["{}", "~ {}", "1+{}", "0 + {}", "{} - 1"]))
def test_every_spelling_gives_the_terms_of_the_algebra(formula, frame):
    text, terms = formula
    intercept = set() if frame in ("0 + {}", "{} - 1") else {frozenset()}
    found = parse_formula(frame.format(text), "The formula").terms
    assert set(map(frozenset, found)) == terms | intercept and len(found) == len(terms | intercept)
