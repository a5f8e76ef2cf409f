"""CIFTI and GIFTI files against nibabel, and atlases on surfaces."""

import gzip
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from nibabel import cifti2

from bids_bayes.dataset.atlases.labels import check_overlap, find_atlas, region_indices
from bids_bayes.dataset.io import images
from bids_bayes.dataset.surfaces import cifti, gifti
from bids_bayes.derivatives import formats
from bids_bayes.derivatives.stored import open_stored
from bids_bayes.errors import DataError, UsageError
from bids_bayes.models.base.results import Stored
from bids_bayes.simulate.surface import small_brain

AFFINE = np.array([[-2, 0, 0, 9], [0, 2, 0, -12], [0, 0, 2, -7], [0, 0, 0, 1.0]])
Axis = cifti2.BrainModelAxis


def rows(left=(7, 0, 3, 9), right=(1, 2, 8), size=10):
    voxels = Axis("thalamus_left", [[2, 1, 0], [0, 3, 4]], affine=AFFINE, volume_shape=(3, 4, 5))
    sides = {"cortex_left": left, "cortex_right": right}
    first, second = (Axis.from_surface(list(v), size, name) for name, v in sides.items())
    return first + voxels + second


def save(path, values, first, second=None, dtype=None):
    image = nib.Cifti2Image(np.asarray(values, np.float32), (first, second or rows()))
    image.to_filename(path, dtype=dtype)
    return path


def scalars(path, values, axis=None):
    return save(path, [values], cifti2.ScalarAxis(["map"]), axis)


def save_gifti(path, arrays, labels=(), **metadata):
    table = nib.gifti.GiftiLabelTable()
    for key, name in enumerate(labels):
        table.labels.append(label := nib.gifti.GiftiLabel(key))
        label.label = name
    kind = np.int32 if labels else np.float32
    darrays = [nib.gifti.GiftiDataArray(np.asarray(each, kind)) for each in arrays]
    meta = nib.gifti.GiftiMetaData(metadata)
    nib.GiftiImage(darrays=darrays, labeltable=table, meta=meta).to_filename(path)
    return path


def everything(path):
    return np.array(list(images.stream_volumes(images.read_header(path))))


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int16])
def test_a_series_is_what_nibabel_reads_also_in_several_passes(tmp_path, monkeypatch, dtype):
    monkeypatch.setattr(cifti, "_HELD_BYTES", 60)
    monkeypatch.setattr(cifti, "_READ_BYTES", 60)
    values = np.random.default_rng(0).normal(500, 90, (7, 9))
    path = save(tmp_path / "a.dtseries.nii", values, cifti2.SeriesAxis(0, 0.8, 7), dtype=dtype)
    np.testing.assert_allclose(everything(path), nib.load(path).get_fdata(), rtol=1e-6)
    header = images.read_header(path)
    assert (header.repetition_time, header.geometry.hemispheres) == (0.8, {"L": 10, "R": 10})


def test_what_is_written_has_the_input_s_own_rows(tmp_path):
    geometry = images.read_geometry(scalars(tmp_path / "a.dscalar.nii", range(9)))
    values = np.arange(18.0).reshape(2, 9)
    ((name, content),) = formats.image_files("f/a&b_statmap.nii.gz", values, geometry).items()
    image = nib.Cifti2Image.from_bytes(content)
    assert name == "f/a&b_statmap.dscalar.nii" and image.nifti_header["intent_code"] == 3006
    assert image.header.get_axis(1) == rows()
    assert list(image.header.get_axis(0).name) == ["a&b_statmap 1", "a&b_statmap 2"]
    np.testing.assert_array_equal(image.get_fdata(), values)


def test_rows_are_matched_by_structure_and_vertex(tmp_path):
    geometry = images.read_geometry(scalars(tmp_path / "a.dscalar.nii", range(9)))
    other = scalars(tmp_path / "b.dscalar.nii", range(1, 10), rows((0, 1, 7), (8, 3, 2, 1)))
    assert not images.same_grid(geometry, images.read_geometry(other))
    assert images.read_volume(other, geometry, True).tolist() == [3, 1, 0, 0, 4, 5, 9, 8, 6]
    right = save_gifti(tmp_path / "hemi-R_mask.shape.gii", [range(10)])
    np.testing.assert_array_equal(images.read_volume(right, geometry), [np.nan] * 6 + [1, 2, 8])
    finer = scalars(tmp_path / "c.dscalar.nii", range(9), rows(size=12))
    with pytest.raises(DataError, match=r"c.dscalar.nii has 12 vertices .* one space and density"):
        images.read_volume(finer, geometry)


@pytest.mark.parametrize("name", ["a_hemi-{}_bold.func.gii", "a.{}.func.gii"])
def test_either_hemisphere_stands_for_both_however_the_scans_are_stored(tmp_path, name):
    values = np.random.default_rng(0).normal(size=(5, 9)).astype(np.float32)
    left = save_gifti(tmp_path / name.format("L"), values[:, :4])
    np.testing.assert_array_equal(everything(left), values[:, :4])
    right = save_gifti(tmp_path / name.format("R"), [values[:, 4:].T])
    for path in (left, right):
        np.testing.assert_array_equal(everything(path), values)
    save_gifti(right, values[:3, 4:])
    with pytest.raises(DataError, match="has 5 scans or maps, and .* has 3"):
        images.read_header(left)
    save_gifti(right, values[:, 4:], AnatomicalStructurePrimary="CortexLeft")
    with pytest.raises(DataError, match="named as hemisphere R, but says that it is CortexLeft"):
        images.read_header(left)


@pytest.mark.parametrize("share", [0.1, 0.5, 0.99])
def test_a_truncated_file_is_refused_before_it_is_read(tmp_path, share):
    values = np.random.default_rng(0).normal(size=(40, 9))
    series = save(tmp_path / "a.dtseries.nii", values, cifti2.SeriesAxis(0, 2, 40))
    for path in (series, save_gifti(tmp_path / "hemi-L_a.func.gii", values)):
        path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
        with pytest.raises(DataError, match=f"{path.name} is (truncated|not a NIfTI)"):
            images.check_complete(images.read_header(path))


def test_files_of_another_kind_are_refused(tmp_path):
    parcels = cifti2.ParcelsAxis.from_brain_models([("one", rows()[:2]), ("two", rows()[2:4])])
    with pytest.raises(DataError, match="not a parcellated"):
        images.read_header(scalars(tmp_path / "a.pscalar.nii", [1, 2], parcels))
    (mesh := tmp_path / "hemi-L.surf.gii").write_bytes(
        gifti.mesh(small_brain(2).given["L"], "L", "midthickness")
    )
    with pytest.raises(DataError, match="is a mesh"):
        images.read_header(mesh)
    with pytest.raises(DataError, match="Put hemi-L or hemi-R in its name"):
        images.read_header(save_gifti(tmp_path / "a.func.gii", [[1, 2]]))
    nib.Nifti1Image(np.ones((3, 4, 5), np.float32), AFFINE).to_filename(
        volume := tmp_path / "v.nii"
    )
    surface = scalars(tmp_path / "a.dscalar.nii", range(9))
    for path, other, words in ((volume, surface, "a volume"), (surface, volume, "a surface")):
        with pytest.raises(DataError, match=f"{path.name} is {words}"):
            images.read_volume(path, images.read_geometry(other))


@pytest.mark.parametrize("fault", [{76: bytes(4)}, {80: bytes(4)}, {84: np.float32(-2).tobytes()}])
def test_a_header_that_nibabel_repairs_is_read_as_nibabel_reads_it(tmp_path, capfd, fault):
    image = nib.Nifti1Image(np.ones((3, 4, 5), np.float32), None)
    image.set_qform(AFFINE, 1)
    content = bytearray(image.to_bytes())
    for place, value in fault.items():
        content[place : place + 4] = value
    (path := tmp_path / "a.nii.gz").write_bytes(gzip.compress(content))
    affine = images.read_geometry(path).affine
    assert capfd.readouterr() == ("", "")
    np.testing.assert_array_equal(affine, nib.load(path).affine)


def test_stored_statistics_keep_their_rows_beyond_16_bits(tmp_path):
    axis = rows(range(40_000), range(40_000), 40_000)
    geometry = images.read_geometry(scalars(tmp_path / "a.dscalar.nii", np.zeros(len(axis)), axis))
    number = np.arange(len(axis), dtype=np.float32)
    own, wanted = number % 3 > 0, number > 70_000
    stored = Stored({}, {"number": number[own]})
    (path := tmp_path / "stats.npz").write_bytes(formats.npz(stored, own, geometry))
    values = open_stored(path, geometry, wanted).voxel_arrays["number"]
    np.testing.assert_array_equal(values, np.where(own, number, np.nan)[wanted])
    other = small_brain(2)
    with pytest.raises(DataError, match="another grid"):
        open_stored(path, other, np.ones(other.shape, bool))


def _dlabel(folder, sides):
    names = ["???", "L_front", "L_back", "R_front", "R_back"]
    table = cifti2.LabelAxis(["atlas"], {k: (name, (0, 0, 0, 1)) for k, name in enumerate(names)})
    axis = Axis.from_surface(range(10), 10, "cortex_right")
    axis += Axis.from_surface(range(10), 10, "cortex_left")
    values = np.r_[np.where(sides[1], sides[1] + 2, 0), sides[0]]
    return save(folder / "a.dlabel.nii", [values], table, axis)


def _label_files(folder, sides):
    for hemi, values in zip("LR", sides, strict=True):
        path = save_gifti(
            folder / f"a.{hemi}.label.gii", [values], ["Medial_wall", "front", "back"]
        )
    return path


def _annotations(folder, sides):
    colours = np.array([[9, 0, 0, 0], [0, 9, 0, 0]])
    for hemi, values in zip(("lh", "rh"), sides, strict=True):
        path = folder / f"{hemi}.a.annot"
        nib.freesurfer.write_annot(path, values - 1, colours, ["front", "back"])
    return path


@pytest.mark.parametrize("write", [_dlabel, _label_files, _annotations])
def test_every_kind_of_atlas_gives_the_same_regions(tmp_path, write):
    sides = np.array([[1, 1, 1, 0, 2, 2, 2, 2, 2, 1], [0, 2, 1, 1, 1, 1, 1, 1, 2, 2]])
    geometry = images.read_geometry(scalars(tmp_path / "data.dscalar.nii", range(9)))
    atlas = find_atlas(write(tmp_path, sides), "fsLR")
    assert (atlas.title, *atlas.names.values()) == ("a", "L_front", "L_back", "R_front", "R_back")
    regions = region_indices(atlas, geometry, np.ones(9, bool))
    assert regions.tolist() == [2, 1, 0, 1, 0, 0, 4, 3, 4]
    with pytest.raises(DataError, match="different meshes"):
        check_overlap(atlas, replace(small_brain(2), box=()))
    with pytest.raises(UsageError, match="not a surface atlas"):
        find_atlas("Schaefer", "fsaverage5")


def test_the_published_schaefer_atlas_fits_the_91k_layout(shared_data):
    folder = shared_data / "surfaces"
    geometry = images.read_geometry(next(folder.glob("grayordinates/*.nii")))
    atlas = find_atlas(next(folder.glob("atlases/*.nii")), "fsLR")
    regions = region_indices(atlas, geometry, np.ones(91_282, bool))
    assert set(regions[:29_696]) - {0} == set(range(1, 101)) and not regions[59_412:].any()
    assert set(regions[29_696:59_412]) - {0} == set(range(101, 201))


def test_a_count_of_vertices_that_is_too_low_is_mended_only_for_a_standard_mesh(tmp_path):
    def layout(last):
        path = scalars(tmp_path / "a.dscalar.nii", range(6), rows((0, last), (0, last), 10_242))
        path.write_bytes(path.read_bytes().replace(b'Vertices="10242"', b'Vertices="00002"'))
        return images.read_geometry(path)

    assert layout(10_240).hemispheres == {"L": 10_242, "R": 10_242}
    with pytest.raises(DataError, match="describes its rows inconsistently"):
        layout(9000)
