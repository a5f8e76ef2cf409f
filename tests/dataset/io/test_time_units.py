import nibabel as nib
import numpy as np
import pytest

from bids_bayes.dataset.io.images import read_header


@pytest.mark.parametrize(
    ("unit", "step"), [("sec", 2.5), ("msec", 2500), ("usec", 2.5e6), ("unknown", 2.5)]
)
def test_a_headers_repetition_time_is_read_in_seconds(tmp_path, unit, step):
    image = nib.Nifti1Image(np.zeros((2, 2, 2, 3), np.float32), np.eye(4))
    image.header.set_xyzt_units("mm", unit)
    image.header.set_zooms((1, 1, 1, step))
    image.to_filename(path := tmp_path / "bold.nii")
    assert read_header(path).repetition_time == pytest.approx(2.5)
