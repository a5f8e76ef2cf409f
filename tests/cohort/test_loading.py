"""Coverage, exclusion, odd participants and stale results, from the files on."""

from dataclasses import replace
from itertools import product

import nibabel as nib
import numpy as np
import pytest
from scipy import stats

from bids_bayes.checks.null import with_flipped_signs
from bids_bayes.cohort.loading import load_group
from bids_bayes.cohort.staleness import stale_reason
from bids_bayes.cohort.survey import plan_groups
from bids_bayes.derivatives.read import read_analyses, read_output_table
from bids_bayes.errors import MissingResultsError, UsageError
from bids_bayes.models.base import data as base_data
from bids_bayes.models.base.configuration import configure
from bids_bayes.models.fitting import summarize
from tests.app.helpers import GLM, one, volume
from tests.dataset.group.cohorts import write_participants
from tests.dataset.trees import Study, series, write

SHAPE = (16, 16, 10)


@pytest.fixture
def maps():
    return np.random.default_rng(0).normal(0.3, 1, (10, *SHAPE)).astype(np.float32)


def save(folder, maps):
    study = Study(folder / "data", "derivatives/fitlins")
    for number, each in enumerate(maps, start=1):
        name = f"sub-{number:02}/sub-{number:02}_contrast-c_stat-effect_statmap.nii.gz"
        write(study.derivative / name, each)
    return study


def load(study, folder=None, **flags):
    (plan,) = plan_groups(study.settings(level="group", **flags), [])
    return load_group(plan, folder)


def test_min_coverage_fits_each_voxel_on_those_who_have_it(run, tmp_path, out, maps):
    maps[3, :, :, 4:] = 0
    maps[5:7, :4] = np.nan
    study = save(tmp_path, maps)
    printed = run(study.root, out, "group", "--estimator", "glm")
    assert "--min-coverage 0.8" in printed and "sub-04 is odd" in printed
    run(study.root, out, "group", "--estimator", "glm", "--min-coverage", "0.8")
    maps[maps == 0] = np.nan
    enough = np.sum(~np.isnan(maps), axis=0) >= 8
    np.testing.assert_array_equal(volume(out, "group/*desc-analysis_mask"), enough)
    expected = stats.ttest_1samp(maps[:, enough], 0, nan_policy="omit").pvalue
    np.testing.assert_allclose(volume(out, "group/*stat-p_statmap")[enough], expected, rtol=1e-3)


def test_voxels_that_a_whole_group_lacks_are_left_out(tmp_path, maps):
    maps[:2, :3] = np.nan
    maps[4, -3:] = np.nan
    study = save(tmp_path, maps)
    write_participants(study.root, group=list("aabbbbbbbb"))
    loaded = load(study, tmp_path, group_formula="group", min_coverage=0.7)
    assert not loaded.grid.mask[:3].any() and loaded.grid.mask[3:].all()
    values = loaded.data.effects(loaded.data.samples[0])
    np.testing.assert_array_equal(values, maps[:, loaded.grid.mask])

    null = with_flipped_signs(loaded.data, np.random.default_rng(0))
    values[:2] -= values[:2].mean(axis=0)
    values[2:] -= np.nanmean(values[2:], axis=0)
    np.testing.assert_allclose(abs(null.effects(null.samples[0])), abs(values), atol=1e-5)


def test_smoothing_takes_nothing_from_voxels_that_a_person_lacks(tmp_path):
    maps = np.arange(1, 7, dtype=np.float32).reshape(-1, 1, 1, 1) * np.ones(SHAPE, np.float32)
    maps[2, :5] = np.nan
    data = load(save(tmp_path, maps), min_coverage=0.5, smoothing=8.0).data
    np.testing.assert_allclose(data.effects(data.samples[0]), maps.reshape(6, -1), rtol=1e-5)


def test_a_cohort_read_in_blocks_gives_the_same_summary(tmp_path, maps, monkeypatch):
    maps[7, 2] = np.nan
    data = load(save(tmp_path, maps), tmp_path).data
    (held,) = summarize(data).summaries.values()
    monkeypatch.setattr(base_data, "_MOST_HELD", 0)
    monkeypatch.setattr(base_data, "_SPAN", 1000)
    read, whole = data.reader(data.samples[0]), maps[:, data.domain.mask]
    for voxels in (slice(1100, 1300), slice(900, 1100), slice(2100, None, 3)):
        np.testing.assert_array_equal(read(voxels), whole[:, voxels])
    (streamed,) = summarize(data).summaries.values()
    np.testing.assert_array_equal(streamed.noise_maps, held.noise_maps)
    np.testing.assert_allclose(streamed.effect, maps.mean(axis=0)[data.domain.mask], atol=1e-6)


def test_an_odd_participant_is_named_kept_and_can_be_excluded(run, tmp_path, out, maps):
    maps[6] *= 300
    command = (save(tmp_path, maps).root, out, "group", "--estimator", "glm")
    (line,) = [each for each in run(*command).splitlines() if "is odd" in each]
    assert line.startswith("warning") and "sub-07" in line and "--exclude-participant 07" in line
    table = read_output_table(one(out, "group/*desc-checks_participants.tsv"))
    assert table.dropna(subset="flags").scale.tolist() == [pytest.approx(300, rel=0.1)]
    np.testing.assert_allclose(volume(out, "group/*stat-effect_statmap"), maps.mean(0), atol=1e-4)

    assert "is odd" not in run(*command, "--exclude-participant", "sub-07")
    expected = np.delete(maps, 6, axis=0).mean(axis=0)
    np.testing.assert_allclose(volume(out, "group/*stat-effect_statmap"), expected, atol=1e-5)
    assert "sub-77" in run(*command, "--exclude-participant", "77", code=18)


def test_a_refit_makes_the_group_stale_only_if_it_changes_a_map(run, data, results):
    run(data, results, "group", *GLM, "--exclude-participant", "08")
    (group,) = read_analyses(results, None)
    run(data, results, "participant", *GLM, "--participant-label", "02")
    assert stale_reason(results, group) is None
    for label in ("sub-03", "sub-08"):
        path = one(results, f"{label}/func/*_stat-effect_statmap.nii.gz")
        image = nib.load(path)
        nib.save(nib.Nifti1Image(2 * image.get_fdata(), image.affine), path)
    assert "results of sub-03 were" in stale_reason(results, group)

    del group.record["Inputs"]
    run(data, results, "participant", *GLM, "--participant-label", "02", "--smoothing", "4")
    assert "results of sub-02 were" in stale_reason(results, group)


def test_a_person_has_a_voxel_only_if_all_their_sessions_do(tmp_path, maps):
    maps[0, :2] = maps[3, 2:4] = np.nan
    study = Study(tmp_path / "data", "derivatives/fitlins")
    for number, each in enumerate(maps):
        parts = f"sub-{number // 2}", f"ses-{number % 2}"
        name = f"{'/'.join(parts)}/{'_'.join(parts)}_contrast-c_stat-effect_statmap.nii.gz"
        write(study.derivative / name, each)
    loaded = load(study)
    assert loaded.coverage[:5, 0, 0] == pytest.approx([0.8, 0.8, 0.8, 0.8, 1])
    assert loaded.grid.mask[:5, 0, 0].tolist() == [False] * 4 + [True]


@pytest.mark.parametrize("name", ["cpbasis", "gdp"])
def test_published_models_refuse_partial_coverage_while_planning(tmp_path, maps, name):
    settings = save(tmp_path, maps).settings(level="group", min_coverage=0.8)
    assert plan_groups(settings, [configure(name, "group")])
    with pytest.raises(UsageError, match="every participant at every voxel"):
        plan_groups(settings, [configure(name, "group", "paper")])


def test_merged_and_separate_results_share_a_folder(tmp_path, run, out):
    study = Study(tmp_path / "data")
    for number, (person, task) in enumerate(product("123", "pq")):
        study.add(f"sub-{person}_task-{task}", data=np.roll(series(), number, axis=3))
    run(study.root, out, "participant", *GLM)
    merge = {"merge_tasks": ("both=p,q",)}

    def tasks(**flags):
        settings = replace(study.settings(level="group", **flags), output_dir=out)
        return sorted(plan.entities["task"] for plan in plan_groups(settings, []))

    with pytest.raises(MissingResultsError, match="merges p and q"):
        tasks(**merge)
    run(study.root, out, "participant", *GLM, "--merge-tasks", "both=p,q")
    assert tasks() == ["both", "p", "q"]
    assert tasks(**merge) == tasks(task_ids=("both",)) == ["both"]
    assert tasks(task_ids=("p",)) == ["p"]
