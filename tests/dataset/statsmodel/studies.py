"""Models and small simulated datasets."""

import json
from pathlib import Path
from tempfile import TemporaryDirectory

import nibabel as nib
import numpy as np
from nilearn.glm.first_level import compute_regressor

from bids_bayes.dataset.group.inputs import GroupInput
from bids_bayes.dataset.group.samples import plan_samples
from bids_bayes.dataset.io.tables import read_table
from bids_bayes.dataset.participant.loading import load_runs
from bids_bayes.dataset.participant.run_inputs import RunInputs
from bids_bayes.dataset.participant.survey import plan_participants
from bids_bayes.dataset.statsmodel import load_model, model_designs
from bids_bayes.models.base.data import ParticipantData
from bids_bayes.models.fitting import fit
from bids_bayes.settings import Settings
from tests.dataset.group.cohorts import fit_samples, write_table

TR, SCANS = 2.0, 120
TIMES = np.arange(SCANS) * TR
ONSETS = 6 + 9.1 * np.arange(24)
MOTION = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]
FACTOR = {"Name": "Factor", "Input": ["trial_type"]}
CONVOLVE = {"Name": "Convolve", "Input": ["trial_type.*"]}


def node(level, group_by, x=(1,), steps=(), contrasts=(), name=None, **model):
    """With dummy contrasts, unless `contrasts` are given."""
    made = {
        "Level": level,
        "Name": name or level.lower(),
        "GroupBy": group_by.split(),
        "Transformations": {"Transformer": "pybids-transforms-v1", "Instructions": list(steps)},
        "Model": {"Type": "glm" if level in ("Run", "Dataset") else "meta", "X": list(x), **model},
    }
    return made | (
        {"Contrasts": list(contrasts)} if contrasts else {"DummyContrasts": {"Test": "t"}}
    )


def run_node(x=("trial_type.*", 1), steps=(FACTOR, CONVOLVE), contrasts=(), **model):
    return node("Run", "run subject", x, steps, contrasts, **model)


def contrast(name, conditions, weights, test="t"):
    return {"Name": name, "ConditionList": conditions, "Weights": weights, "Test": test}


def write_model(root, *nodes, **fields):
    path = root / "model_smdl.json"
    content = {"Name": "test", "BIDSModelVersion": "1.0.0", "Nodes": list(nodes), **fields}
    path.write_text(json.dumps(content))
    return path


def events_of(seed=0, kinds=("a", "b")):
    rng = np.random.default_rng(seed)
    return {
        "onset": ONSETS.round(2),
        "duration": np.full(24, 2.0),
        "trial_type": rng.permutation(np.resize(kinds, 24)),
        "gain": rng.integers(1, 9, 24).astype(float),
        "loss": rng.integers(1, 9, 24).astype(float),
        "RT": rng.uniform(0.5, 2, 24).round(2),
    }


def confounds_of(seed=0):
    names = [*MOTION, "csf", *(f"a_comp_cor_{k:02}" for k in range(6))]
    values = np.random.default_rng([seed, 1]).normal(size=(len(names) + 1, SCANS)).round(4)
    displacement = ["n/a", *np.abs(values[-1, 1:] / 4)]
    return dict(zip(names, values, strict=False)) | {"framewise_displacement": displacement}


def response(events, amplitudes, hrf="spm", **options):
    """nilearn's regressors, as an independent reference."""
    condition = [events["onset"], events["duration"], np.broadcast_to(amplitudes, 24)]
    return compute_regressor(np.array(condition, float), hrf, TIMES, **options)[0].squeeze()


def run_of(root, events, confounds=None, **entities):
    entities = {"sub": "01", "task": "t"} | entities
    stem = root / f"sub-{entities['sub']}" / "func" / "_".join(map("-".join, entities.items()))
    tables = [
        columns and read_table(write_table(stem.with_name(f"{stem.name}_{name}.tsv"), **columns))
        for name, columns in (("events", events), ("timeseries", confounds))
    ]
    return RunInputs(entities, stem, TIMES, np.ones(SCANS, bool), *tables, {})


def designs_of(root, runs, *nodes, fields=None, **flags):
    path = write_model(root, *nodes, **fields or {})
    return model_designs(
        load_model(path),
        runs,
        Settings(bids_dir=root, output_dir=root / "out", model=path, **flags),
    )


def write_run(root, name, events, signal, confounds=None, seed=0):
    """Of the 2 x 2 x 1 voxels, the first has `signal`, in percent."""
    folder = "/".join(part for part in name.split("_") if part[:3] in ("sub", "ses")) + "/func"
    derived = root / "derivatives" / "fmriprep"
    write_table(root / folder / f"{name}_events.tsv", **events)
    stem = derived / folder / f"{name}_space-MNI152NLin2009cAsym"
    table = stem.with_name(f"{name}_desc-confounds_timeseries.tsv")
    write_table(table, **confounds or confounds_of(seed))
    for each, kind in ((root, "raw"), (derived, "derivative")):
        description = {"Name": "test", "BIDSVersion": "1.9.0", "DatasetType": kind}
        (each / "dataset_description.json").write_text(json.dumps(description))
    data = 100 + 0.03 * np.random.default_rng([seed, 2]).normal(size=(2, 2, 1, SCANS))
    data[0, 0, 0] += signal - np.mean(signal)
    image = nib.Nifti1Image(data.astype(np.float32), np.eye(4))
    image.header.set_zooms((1, 1, 1, TR))
    image.to_filename(f"{stem}_desc-preproc_bold.nii")
    mask = nib.Nifti1Image(np.ones((2, 2, 1), np.uint8), np.eye(4))
    mask.to_filename(f"{stem}_desc-brain_mask.nii")
    stem.with_name(f"{stem.name}_desc-preproc_bold.json").write_text(f'{{"RepetitionTime": {TR}}}')


def plans_of(root, **flags):
    survey = plan_participants(Settings(bids_dir=root, output_dir=root / "out", **flags))
    survey.problems.raise_any()
    return survey.plans


def fit_plan(plan):
    with TemporaryDirectory() as scratch:
        loaded = load_runs(plan, Path(scratch))
        fitted = fit("glm", ParticipantData(loaded.grid, loaded.runs, plan.contrasts))
    return {key.contrast: each for key, each in fitted.posteriors.items()}


def fit_both_levels(root, model):
    inputs, effects = [], {}
    for plan in plans_of(root, model=model):
        label = "_".join(f"{n}-{plan.entities[n]}" for n in ("sub", "ses") if n in plan.entities)
        posteriors = fit_plan(plan)
        effects[label] = {
            c.name: posteriors[c.name].effect for c in plan.contrasts if c.test == "t"
        }
        inputs.append(GroupInput(label, plan.entities, tuple(effects[label])))
    samples, _ = plan_samples(
        Settings(bids_dir=root, output_dir=root / "out", level="group", model=model), inputs
    )
    return fit_samples(samples, effects)
