import nibabel as nib
import numpy as np
import pytest

from tests.dataset.statsmodel.studies import node, run_node, write_model
from tests.dataset.trees import AFFINE, RUN, noted, says, series, write

MOVED = nib.Nifti1Image(series(), AFFINE + 5 * np.eye(4, k=3))


@pytest.mark.parametrize("space", ["", "_space-scanner", "_space-orig"])
def test_runs_in_scanner_space_are_not_known_to_be_aligned(study, space):
    study.add(f"{RUN}_run-1", space).add(f"{RUN}_run-2", space)
    assert noted(study.plan(), "on trust")
    says(study.add(f"{RUN}_run-2", space, data=MOVED).refusal(), "different grids")


def test_sessions_share_a_t1w_space_only_if_they_share_its_image(study):
    def add_anatomy(session):
        name = f"sub-01/{session}/anat/sub-01_{session}_desc-preproc_T1w.nii.gz"
        write(study.derivative / name, series()[..., 0])

    study.add("sub-01_ses-1_task-a", "_space-T1w").add("sub-01_ses-2_task-a", "_space-T1w")
    model = write_model(study.root, run_node(), node("Subject", "subject contrast"))
    assert noted(study.plan(model=model), "on trust")
    study.add("sub-01_ses-2_task-a", "_space-T1w", data=MOVED)
    says(study.refusal(model=model), "different grids")
    add_anatomy("ses-1")
    assert noted(study.plan(model=model), "is resampled")
    add_anatomy("ses-2")
    study.add("sub-01_ses-2_task-a", "_space-T1w")
    says(study.refusal(model=model), "ses-1", "ses-2", "not aligned", code=65)
    assert len(study.plans()) == 2
