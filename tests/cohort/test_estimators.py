"""Every estimator that starts from the group's summary, on uneven visits and partial coverage."""

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import binary_dilation

from bids_bayes.models.base.registry import NAMES
from bids_bayes.simulate.noise import smooth_noise, spheres
from tests.app.helpers import volume
from tests.dataset.trees import Study, write

SHAPE = (16, 16, 10)
SLOPE = 0.15
# The second blob lies in the slices that three people lack.
BLOBS = [spheres(SHAPE, [centre], 2.5) for centre in ((4, 4, 3), (11, 11, 7))]
SERIES = ("hdp", "hybrid", "mvdlm")
FORMULA = ("--group-formula", "months + (1 + months | participant)")


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """20 people with 2 to 4 visits, whose starts differ by far more than they change."""
    study = Study(tmp_path_factory.mktemp("visits") / "data", "derivatives/fitlins")
    rng, responds = np.random.default_rng(0), np.any(BLOBS, axis=0)
    for person in range(20):
        months = np.cumsum(rng.uniform(3, 10, rng.integers(2, 5)))
        start, change, *noise = smooth_noise(rng, 2 + len(months), SHAPE, 1.5, 0.0)
        label, sessions = f"sub-{person:02}", [f"ses-{n}" for n in range(len(months))]
        for session, month, error in zip(sessions, months, noise, strict=True):
            effect = 2 * start + (SLOPE * responds + 0.04 * change) * month + error / 2
            if person < 3:
                effect[..., 5:] = np.nan
            name = f"{label}/{session}/{label}_{session}_contrast-c_stat-effect_statmap.nii.gz"
            write(study.derivative / name, effect.astype(np.float32))
        (study.root / label).mkdir(exist_ok=True)
        table = pd.DataFrame({"session_id": sessions, "months": months})
        table.to_csv(study.root / label / f"{label}_sessions.tsv", sep="\t", index=False)
    return study.root


@pytest.mark.parametrize("name", [each for each in NAMES if each not in SERIES])
def test_the_change_within_people_is_found_also_where_some_lack_the_voxel(run, cohort, out, name):
    options = ("--estimator", name, "--min-coverage", "0.8", "--random-seed", "1")
    run(cohort, out, "group", *FORMULA, *options, "--set", "cpbasis.rank=3")
    assert volume(out, "group/*desc-analysis_mask").all()
    stem = f"group/model-{name}_*term-months_"
    effect, active = (
        volume(out, stem + end) for end in ("stat-effect_statmap", "desc-active_mask")
    )
    far = ~binary_dilation(np.any(BLOBS, axis=0), iterations=2)
    least = 0.9 if name == "glm" else 0.6  # the others shrink
    for blob in BLOBS:
        assert least < effect[blob].mean() / SLOPE < 1.1
        assert active[blob].mean() > 0.8
    assert active[far].sum() <= 0.1 * active.sum()
