import gzip
import tracemalloc

import nibabel as nib
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from bids_bayes.dataset.io.geometry import Geometry
from bids_bayes.dataset.io.images import read_geometry, read_volume, same_grid
from bids_bayes.dataset.participant.loading import load_runs
from bids_bayes.errors import DataError
from tests.dataset.trees import (
    AFFINE,
    RUN,
    SCANS,
    SHAPE,
    SPACE,
    motion,
    noted,
    says,
    series,
    write,
)

OBLIQUE = np.array([[0, -2.9, 0.7, 10], [3, 0, 0, -20], [0, 0.6, 3.9, 5], [0, 0, 0, 1]])


def percent(data, mask, first=0):
    values = data[mask].T.astype(float)
    return 100 * (values / values[first:].mean(axis=0) - 1)


def _scaled(data):
    return nib.Nifti1Image(data, AFFINE, dtype=np.int16)


def _big_endian(data):
    return nib.Nifti1Image(data, AFFINE, nib.Nifti1Header(endianness=">"), dtype=np.float64)


def _with_extension(data):
    image = nib.Nifti1Image(data, AFFINE)
    image.header.extensions.append(nib.nifti1.Nifti1Extension("comment", b"x" * 999))
    return image


@pytest.mark.parametrize(
    ("make", "extension"),
    [
        (_scaled, ".nii.gz"),
        (_big_endian, ".nii"),
        (_with_extension, ".nii.gz"),
        (lambda data: nib.Nifti2Image(data, AFFINE), ".nii.gz"),
        (lambda data: nib.Nifti1Image(data, OBLIQUE), ".nii"),
        (lambda data: nib.Nifti1Image(data[:, :1], AFFINE), ".nii.gz"),
    ],
)
def test_every_format_gives_what_nibabel_reads(study, make, extension):
    study.add().bold(b"").unlink()
    image = nib.load(study.derived(f"{RUN}{SPACE}_desc-preproc_bold{extension}", make(series())))
    loaded, data = study.load(), image.get_fdata()
    (run,) = loaded.runs
    assert loaded.grid.mask.all() and loaded.percent_change
    assert isinstance(run.bold, np.memmap) and not run.bold.flags.writeable
    np.testing.assert_allclose(run.bold, percent(data, loaded.grid.mask), atol=1e-4)
    np.testing.assert_allclose(loaded.mean_image, data.mean(axis=3), rtol=1e-5)
    np.testing.assert_allclose(study.plan().geometry.affine, image.affine)


def test_censored_scans_do_not_touch_the_baseline_or_the_mask(study):
    data = series()
    data[..., 0], data[0, 0, 0, 1] = 5000, np.nan
    loaded = study.add(data=data).load(dummy_scans=2)
    assert loaded.grid.mask.all() and np.isfinite(loaded.runs[0].bold).all()
    np.testing.assert_allclose(
        loaded.runs[0].bold[2:], percent(data, loaded.grid.mask, 2)[2:], atol=1e-4
    )


def test_the_mask_is_what_every_run_can_use(study, tmp_path):
    data, mask = series(), np.ones(SHAPE, bool)
    data[0, 0, 0], data[1, 0, 0, 7], mask[4] = 900, np.nan, False
    data[2, 0, 0] -= 1000
    study.add(f"{RUN}_run-1", data=data).mask(np.ones(SHAPE), f"{RUN}_run-1")
    study.add(f"{RUN}_run-2").mask(mask, f"{RUN}_run-2")
    loaded = study.load()
    mask[:3, 0, 0] = False
    np.testing.assert_equal(loaded.grid.mask, mask)
    np.testing.assert_allclose(loaded.runs[0].bold, percent(data, mask), atol=1e-4)
    assert noted(loaded, "12 voxels that some lack") and noted(loaded, "2 voxels of the mask")
    fine = np.zeros((10, 8, 6), np.uint8)
    fine[8:] = 1
    own = write(tmp_path / "own.nii", nib.Nifti1Image(fine, AFFINE @ np.diag([0.5, 0.5, 0.5, 1])))
    assert np.argwhere(study.load(mask=own).grid.mask)[:, 0].tolist() == [4] * 12


def test_a_computed_mask_leaves_out_the_background(study):
    radius = np.linalg.norm(np.indices((16, 16, 16)) - 7.5, axis=0)
    data = series(radius.shape) * np.where((radius < 6) & (radius > 1), 1, 0.05)[..., None]
    np.testing.assert_equal(study.add(data=data).load().grid.mask, radius < 6)


def test_data_without_a_baseline_keep_their_units(study):
    data = series() - 1000
    loaded = study.add(f"{RUN}_run-1", data=data).load()
    assert not loaded.percent_change and noted(loaded, "own units")
    centred = data - data.mean(axis=3, keepdims=True)
    np.testing.assert_allclose(loaded.runs[0].bold, centred.reshape(-1, SCANS).T, atol=1e-4)
    with pytest.raises(DataError, match="different units"):
        study.add(f"{RUN}_run-2").load()


def test_smoothing_is_a_gaussian_in_millimetres(study):
    data, mask = series((9, 8, 7)), np.zeros((9, 8, 7), bool)
    mask[2:8, 1:5, 3:] = True
    study.add(data=data).mask(mask)
    expected = gaussian_filter(data, [*(6 / 2.35482 / np.array([3, 3, 4])), 0])
    np.testing.assert_allclose(
        study.load(smoothing=6).runs[0].bold, percent(expected, mask), atol=1e-4
    )
    data[4, 3, 4, 10] = np.nan
    loaded = study.add(data=data).load(smoothing=6)
    assert loaded.grid.n_voxels == mask.sum() - 1 and np.abs(loaded.runs[0].bold).max() < 2


def test_runs_on_other_grids(study):
    data = series()
    flipped = AFFINE @ nib.affines.from_matvec(np.diag([-1, 1, 1]), [4, 0, 0])
    rounded = np.diag([3.002, 3.002, 3.99, 1])
    for run, (values, affine) in enumerate(
        [(data, AFFINE), (data, rounded), (data[::-1], flipped)]
    ):
        for grid in (SPACE, ""):
            study.add(f"{RUN}_run-{run}", grid, data=nib.Nifti1Image(values, affine))
    assert sum("is resampled" in note for note in study.plan().notes) == 2
    for run in study.load().runs:
        np.testing.assert_allclose(run.bold, percent(data, np.ones(SHAPE, bool)), atol=1e-4)
    says(study.refusal(space="native"), "run-2", "different grids in scanner space")


def test_a_volume_is_interpolated_and_is_nan_outside_its_field(tmp_path):
    path = write(tmp_path / "ramp.nii", np.indices(SHAPE)[0].astype(np.float32))
    shifted = Geometry(SHAPE, AFFINE @ nib.affines.from_matvec(np.eye(3), [1.4, 0, 0]))
    assert not same_grid(read_geometry(path), shifted)
    np.testing.assert_allclose(
        read_volume(path, shifted)[:, 0, 0], [1.4, 2.4, 3.4, 4, np.nan], 1e-6
    )
    np.testing.assert_equal(read_volume(path, shifted, nearest=True)[:, 0, 0], [1, 2, 3, 4, 0])


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda content: b"", "empty"),
        (lambda content: content[:2000], "truncated"),
        (lambda content: gzip.compress(gzip.decompress(content)[:5000]), "19 of its 40"),
        (lambda content: b"<html>Not found</html>", "not a NIfTI"),
        (lambda content: b"/annex/objects/MD5E-s1--a.nii.gz\n", "points to"),
    ],
)
def test_damaged_images_are_refused_before_loading(study, damage, message):
    path = study.add().bold(series())
    write(path, damage(path.read_bytes()))
    says(study.refusal(), str(path), message, "datalad get")


def test_a_gzip_file_is_judged_by_its_content(study):
    path = study.add().bold(series())
    plain = gzip.decompress(path.read_bytes())
    write(path, gzip.compress(plain[:999]) + gzip.compress(plain[999:]))
    assert study.load().grid.n_voxels == 60
    corrupt = bytearray(gzip.compress(plain, compresslevel=0))
    corrupt[5000] ^= 1
    write(path, bytes(corrupt))
    with pytest.raises(DataError, match="damaged"):
        study.load()


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        ((1000, 1000, 1000, 40), "limit is 67,108,864"),
        ((6000, 1, 1, 40), "limit is 5,000"),
        ((5, 4, 3, 20000), "limit is 10,000"),
        ((200, 200, 200, 1000), "limit is 2,000 MB"),
        ((5, 4, 3), "too few scans"),
    ],
)
def test_limits_are_judged_from_the_header(study, shape, message):
    header = nib.Nifti1Image(series(), AFFINE).header
    header.set_data_shape(shape)
    study.add().bold(gzip.compress(header.binaryblock))
    says(study.refusal(mem_mb=2000), message, code=65)


def test_a_run_is_never_held_in_memory(study, tmp_path):
    data = series((16, 16, 16), 400)
    study.add(data=data, confounds=motion(400)).mask(np.ones(data.shape[:3]))
    plan = study.plan()
    tracemalloc.start()
    load_runs(plan, tmp_path / "scratch")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < data.nbytes / 4
    assert [path.name for path in (tmp_path / "scratch").iterdir()] == ["run-1.npy"]
