"""Formulas with a part like (1 | participant), and the parser on any input."""

import numpy as np
import pytest

from bids_bayes.dataset.group.formula import formula_columns, parse_formula
from bids_bayes.errors import BidsBayesError, DataError, UsageError
from tests.dataset.group.cohorts import cohort, effects_and_t, plan, write_participants, write_table

INPUTS = [each for n, each in enumerate(cohort(8, "1234")) if n % 7]
PERSON = np.array([int(each.entities["sub"]) for each in INPUTS])
VISIT = np.array([int(each.entities["ses"]) for each in INPUTS])
MONTHS = 6 * VISIT + PERSON
DRUG, TIME = VISIT % 2, VISIT > 2


@pytest.fixture
def root(tmp_path):
    write_participants(tmp_path, group=list("aaabbbbb"))
    write_table(
        tmp_path / "sessions.tsv",
        participant_id=[f"sub-{each:02}" for each in PERSON],
        session_id=VISIT,
        months=MONTHS,
        drug=np.array(["off", "on"])[DRUG],
        time=np.where(TIME, "late", "early"),
    )
    return tmp_path


def effects(root, formula, values):
    noise = 1e-3 * np.random.default_rng(0).standard_normal(len(INPUTS))
    found = effects_and_t(plan(root, INPUTS, formula)[0], INPUTS, values + noise)
    return {term: effect for term, (effect, _) in found.items()}


def test_the_slope_is_the_change_within_people_and_the_warning_says_how_to_get_it(root):
    values = 0.05 * MONTHS - PERSON
    assert effects(root, "months", values)["months"] < 0
    formula = "months + (1 + months | participant)"
    assert any(formula in note for note in plan(root, INPUTS, "months")[1])
    assert effects(root, formula, values)["months"] == pytest.approx(0.05, abs=0.003)


def test_two_factors_within_people_with_missing_visits(root):
    with pytest.raises(UsageError, match=r"drug \* time \+ \(1 \| participant\)"):
        plan(root, INPUTS, "drug * time")
    found = effects(root, "drug * time + (1 | participant)", PERSON + 2 * DRUG + 4 * DRUG * TIME)
    expected = {"intercept": 6.5, "drug": 4, "time": 2, "drug:time": 4}
    assert found == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(
    ("text", "terms", "random"),
    [
        ("(1|participant)", [()], [()]),
        ("(x | subject) + x", [(), ("x",)], [(), ("x",)]),
        ("x + (1 | participant) - 1", [("x",)], [()]),
        ("(a + b) + (0 + a || participant_id) + (1|sub)", [(), ("a",), ("b",)], [(), ("a",)]),
    ],
)
def test_the_ways_of_writing_a_random_part(text, terms, random):
    formula = parse_formula(text, "here", repeated=True)
    assert (list(formula.terms), list(formula.random)) == (terms, random)
    with pytest.raises(UsageError, match="only --group-formula"):
        parse_formula(text, "here")


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("months + (group | participant)", "group never changes within"),
        ("subject + (1 | participant)", "need at least 9, however many visits"),
    ],
)
def test_what_cannot_be_estimated_is_refused(root, formula, words):
    with pytest.raises(DataError, match=words):
        plan(root, INPUTS, formula)


def test_any_text_gives_columns_or_an_error_of_the_app():
    rng = np.random.default_rng(0)
    pieces = [*"ab01+-*:/()|~` ,'", "||", "C(a)", "C(b, 'x')", "participant", "(1|sub)", "é", "\n"]
    valid = ["a", "*", "C(b)", "+", "(", "1", "+", "a", "|", "participant", ")"]
    data = {"a": np.arange(6.0), "b": np.array(list("xyzxyz"), object)}
    parsed = 0
    for attempt in range(3000):
        tokens = list(valid) if attempt % 2 else list(rng.choice(pieces, rng.integers(1, 7)))
        for _ in range(rng.integers(1, 3)):
            at = rng.integers(len(tokens) + 1)
            tokens[at : at + rng.integers(3)] = rng.choice(pieces, rng.integers(2))
        try:
            formula = parse_formula(" ".join(tokens), "here", repeated=True)
            if set(formula.variables) <= set(data):
                columns = formula_columns(formula, data, 6, centred=True)
                parsed += all(np.isfinite(each.values).all() for each in columns)
        except BidsBayesError:
            continue
    assert parsed > 100
