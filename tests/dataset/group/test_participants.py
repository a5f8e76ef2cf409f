import json

import numpy as np
import pytest

from bids_bayes.errors import DataError, MissingInputError, UsageError
from tests.dataset.group.cohorts import cohort, plan, write_participants, write_table

ROWS = [
    ["participant_id", "age", "sex"],
    ["sub-01", "20.5", "M"],
    ["sub-02", "31", "F"],
    ["sub-03", "42", "M"],
    ["sub-04", "25.5", "F"],
    ["sub-05", "31", "M"],
]
CLEAN = "".join("\t".join(row) + "\n" for row in ROWS)
EXPECTED = [[1, -9.5, 0.5], [1, 1, -0.5], [1, 12, 0.5], [1, -4.5, -0.5], [1, 1, 0.5]]
SAVED_AS = {
    "clean": CLEAN.encode(),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "european": CLEAN.replace("\t", ";").replace(".", ",").encode("utf-8-sig"),
    "title and header case": ("My study\n\n" + CLEAN.replace("age", "Age")).encode(),
    "another order": "\n".join("\t".join(row) for row in [ROWS[0], *ROWS[:0:-1]]).encode(),
    "extra rows": (CLEAN + "sub-99\tunknown\tX\n").encode(),
    "bare ids": CLEAN.replace("sub-0", "").encode(),
    "a final period": CLEAN.replace("42\tM", "42\tM.").encode(),
    "spellings of a level": CLEAN.replace("42\tM", "42\tm ").encode(),
}


@pytest.mark.parametrize("kind", SAVED_AS)
def test_the_ways_of_saving_give_one_design(tmp_path, kind):
    (tmp_path / "participants.tsv").write_bytes(SAVED_AS[kind])
    (sample,), notes = plan(tmp_path, cohort(5), "age + sex")
    np.testing.assert_allclose(sample.design.matrix, EXPECTED)
    assert ("In sex, 'm' is read as 'M'." in notes) == (kind == "spellings of a level")


@pytest.mark.parametrize("missing", ["n/a", "NA", ""])
def test_missing_values_and_rows_are_named_and_never_zero(tmp_path, missing):
    write_participants(tmp_path, age=[20, missing, 30, 40, 50], sex=list("MFMFM"))
    (sample,), notes = plan(tmp_path, cohort(6), "age")
    np.testing.assert_allclose(sample.design.matrix[:, 1], [-15, -5, 5, 15])
    assert any(note.startswith("Left out") and "sub-02, sub-06" in note for note in notes)


def test_numbers_with_levels_in_the_sidecar_are_categories(tmp_path):
    write_participants(tmp_path, site=[1, 2, 3] * 2)
    assert len(plan(tmp_path, cohort(6), "site")[0][0].design.terms) == 2
    levels = {"site": {"Levels": {"1": "a", "2": "b", "3": "c"}}}
    (tmp_path / "participants.json").write_text(json.dumps(levels))
    assert len(plan(tmp_path, cohort(6), "site")[0][0].design.terms) == 3


def test_refusals(tmp_path):
    with pytest.raises(MissingInputError, match="no participants.tsv"):
        plan(tmp_path, cohort(4), "age")
    write_participants(tmp_path, age=[20, "89+", 30, 40])
    with pytest.raises(DataError, match=r"row 3, column age: '89\+' is not a number"):
        plan(tmp_path, cohort(4), "age")
    ids = ["sub-01", "sub-02", "sub-03", "sub-01"]
    write_table(tmp_path / "participants.tsv", participant_id=ids, age=[20, 25, 30, 40])
    with pytest.raises(DataError, match="different values of age in rows 2 and 5"):
        plan(tmp_path, cohort(3), "age")


@pytest.mark.parametrize("form", ["1.{}00", "1 {}00", "1,{}00", "{} years"])
def test_numbers_with_separators_or_units_are_not_misread(tmp_path, form):
    write_participants(tmp_path, score=[950, *map(form.format, range(1, 9))])
    with pytest.raises(DataError, match="row 3, column score"):
        plan(tmp_path, cohort(9), "score")


def test_phenotype_tables_serve_and_a_shared_name_must_say_which(tmp_path):
    ids = [f"sub-0{number}" for number in (4, 3, 2, 1)]
    write_table(tmp_path / "phenotype/mood.tsv", participant_id=ids, score=[9, 4, 2, 1], total=ids)
    write_table(tmp_path / "phenotype/iq.tsv", participant_id=ids, total=[130, 110, 90, 70])
    write_table(tmp_path / "phenotype/broken.tsv", code=[1, 2])
    for formula, expected in (("score", [-3, -2, 0, 5]), ("iq.total", [-30, -10, 10, 30])):
        (sample,), _ = plan(tmp_path, cohort(4), formula)
        assert sample.design.matrix[:, 1].tolist() == expected
    with pytest.raises(UsageError, match="`iq.total`"):
        plan(tmp_path, cohort(4), "total")
    with pytest.raises(UsageError, match="Valid: score.*broken.tsv"):
        plan(tmp_path, cohort(4), "scor")
