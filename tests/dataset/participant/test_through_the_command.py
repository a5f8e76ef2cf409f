import json

import nibabel as nib
import numpy as np
import pytest

from bids_bayes.cli.main import main
from tests.dataset.statsmodel.studies import events_of, response, write_run


def effect(folder, pattern):
    (path,) = folder.glob(f"{pattern}_stat-effect_statmap.nii.gz")
    sidecar = path.with_name(path.name.replace(".nii.gz", ".json"))
    return nib.load(path).get_fdata()[0, 0, 0], json.loads(sidecar.read_text())


def test_merged_shifted_and_modulated_runs_reach_the_group(tmp_path):
    study, out = tmp_path / "study", tmp_path / "out"
    for person in range(1, 4):
        for task, condition, size in (("p", "a", 1.0), ("q", "b", 0.5)):
            events = events_of(person, kinds=(condition,))
            slope = 0.1 * (events["gain"] - events["gain"].mean())
            signal = response(events, size + slope + 0.01 * person * (task == "p"))
            late = events | {"onset": events["onset"] + 3}
            write_run(study, f"sub-0{person}_task-{task}", late, signal, seed=person)
    write_run(study, "sub-02_task-q_run-2", {name: [] for name in events}, np.zeros(120))
    flags = "--merge-tasks both=p,q --task-id both --onset-shift -3 --modulator gain "
    flags += "--skip-bad-runs --contrast d=a-b s=a:gain --estimator glm --nprocs 1"
    for level in ("participant", "group"):
        assert main([str(study), str(out), level, *flags.split()]) == 0

    _, sidecar = effect(out, "sub-02/**/*task-both*contrast-d")
    assert "task-q_run-2" in sidecar["SkippedRuns"][0]["Source"]
    assert "task-q_run-2" in (out / "sub-02.html").read_text()
    for contrast, truth in (("d", 0.52), ("s", 0.1)):
        found, _ = effect(out, f"**/task-both*contrast-{contrast}*")
        assert found == pytest.approx(truth, rel=0.1)
