"""Small cohorts on disk, and the group GLM's results for them."""

import numpy as np

from bids_bayes.dataset.group.inputs import GroupInput
from bids_bayes.dataset.group.samples import plan_samples
from bids_bayes.models.base.data import GroupData, Subject
from bids_bayes.models.fitting import fit
from bids_bayes.settings import Settings
from bids_bayes.space.grid import Grid


def write_table(path, **columns):
    rows = [columns, *zip(*columns.values(), strict=True)]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join("\t".join(map(str, row)) + "\n" for row in rows), encoding="utf-8")
    return path


def write_participants(root, **columns):
    count = len(next(iter(columns.values())))
    ids = [f"sub-{number:02}" for number in range(1, count + 1)]
    return write_table(root / "participants.tsv", participant_id=ids, **columns)


def cohort(count, sessions=(None,), contrasts=("c",)):
    return [
        GroupInput("_".join(map("-".join, entities.items())), entities, contrasts)
        for number in range(1, count + 1)
        for session in sessions
        for entities in [{"sub": f"{number:02}"} | ({"ses": session} if session else {})]
    ]


def plan(root, inputs, formula=None, **flags):
    return plan_samples(
        Settings(
            bids_dir=root, output_dir=root / "out", level="group", group_formula=formula, **flags
        ),
        inputs,
    )


def fit_samples(samples, effects):
    """The classical tests. `effects` maps each label and contrast to a number or to voxels."""
    subjects = {
        label: Subject(label, {name: np.atleast_1d(value) for name, value in each.items()})
        for label, each in effects.items()
    }
    size = len(next(iter(next(iter(subjects.values())).effects.values())))
    data = GroupData(Grid(np.ones((size, 1, 1), bool)), subjects, tuple(samples))
    return fit("glm", data, settings={"variances": "equal"}).posteriors


def effects_and_t(samples, inputs, values):
    """By term, for `values` in the order of the inputs and their contrasts."""
    rows = np.reshape(values, (len(inputs), -1))
    effects = {
        each.label: dict(zip(each.contrasts, row, strict=True))
        for each, row in zip(inputs, rows, strict=True)
    }
    return {
        key.term: (float(each.effect[0]), float(each.maps.get("t", each.maps.get("F"))[0]))
        for key, each in fit_samples(samples, effects).items()
    }
