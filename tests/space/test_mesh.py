import pickle

import numpy as np
import pytest

from bids_bayes.simulate.surface import icosphere, on_sphere, small_brain
from bids_bayes.space import geodesic
from bids_bayes.space.mesh import Mesh
from bids_bayes.space.smoothing import FWHM_PER_SD, gaussian

SIDE = 41


def sheet():
    """A flat sheet of equilateral triangles with edges of 1 mm."""
    row, column = np.indices((SIDE, SIDE)).reshape(2, -1)
    points = np.column_stack([column + row / 2, row * 3**0.5 / 2, 0 * row])
    a = np.flatnonzero((row < SIDE - 1) & (column < SIDE - 1))
    triangles = np.r_[np.c_[a, a + 1, a + SIDE], np.c_[a + 1, a + SIDE + 1, a + SIDE]]
    return Mesh(points, triangles, np.ones(len(points), bool))


def globe(divisions=16, regions=None):
    surface = icosphere(divisions)
    mask = surface.points[:, 0] < 0.85
    regions = regions and regions(surface.points[mask])
    return Mesh(50 * surface.points, surface.triangles, mask, regions, ("a", "b", "c"))


def irregular():
    points = np.random.default_rng(0).normal(size=(1500, 3))
    surface = on_sphere(points / np.linalg.norm(points, axis=1, keepdims=True))
    return Mesh(50 * surface.points, surface.triangles, np.ones(len(points), bool))


def turning_both_ways():
    mesh = globe(8)
    mesh.triangles[::3] = mesh.triangles[::3, ::-1]
    return mesh


def brain():
    geometry = small_brain()
    return geometry.domain(np.random.default_rng(0).random(geometry.shape) < 0.9)


def impulse(domain, at):
    return (np.arange(domain.n_voxels) == at).astype(np.float32)


@pytest.mark.parametrize("make", [sheet, globe, irregular, turning_both_ways])
def test_neighbours_are_the_ends_of_the_edges(make):
    mesh = make()
    number = np.cumsum(mesh.mask) - 1
    ends = [(t[i], t[j]) for t in mesh.triangles for i in range(3) for j in range(3) if i != j]
    edges = {(number[a], number[b]) for a, b in ends if mesh.mask[a] and mesh.mask[b]}
    pairs = [(a, b) for a, row in enumerate(mesh.adjacent()) for b in row if b >= 0]
    assert sorted(pairs) == sorted(edges)


def test_areas_add_up_to_the_sphere_and_neighbourhoods_are_rings():
    surface = icosphere(12)
    mesh = Mesh(10 * surface.points, surface.triangles, np.ones(1442, bool))
    assert mesh.sizes().sum() == pytest.approx(400 * np.pi, rel=0.005)
    for radius, size in {0: 1, 1: 7, 3: 7, 4: 19}.items():
        members = mesh.neighbourhood(radius)
        assert members[:, 0].tolist() == list(range(1442))
        assert np.median(np.sum(members >= 0, axis=1)) == size


@pytest.mark.parametrize("make", [sheet, globe, irregular, turning_both_ways, brain])
@pytest.mark.parametrize("size", [2, 12])
def test_tiles_hold_each_voxel_once_on_a_cell_of_its_own(make, size):
    domain = make()
    for tiling in range(3):
        tiles = domain.tiles(size, tiling)
        assert sorted(np.concatenate([t.voxels for t in tiles])) == list(range(domain.n_voxels))
        for tile in tiles:
            assert len(np.unique(tile.cells, axis=0)) == len(tile.voxels)
            assert not tile.cells.min(axis=0).any() and tile.cells.max() < size
            if size > 5 and not tile.axes[2]:
                assert len(domain.clusters(np.isin(range(domain.n_voxels), tile.voxels))) == 1
    cells = domain.lattice()
    assert len(np.unique(cells, axis=0)) == domain.n_voxels and not cells.min(axis=0).any()


@pytest.mark.parametrize(("make", "least"), [(sheet, 1.0), (globe, 0.98), (irregular, 0.55)])
def test_cells_that_share_a_side_hold_neighbours_and_few_are_empty(make, least):
    mesh, agree, boxes = make(), [], 0
    adjacent = mesh.adjacent()
    for tile in mesh.tiles(3, 1, sheet_size=8):
        box = np.full(tile.cells.max(axis=0)[:2] + 1, -1)
        box[tuple(tile.cells.T[:2])] = tile.voxels
        boxes += box.size
        for a, b in ((box[1:], box[:-1]), (box[:, 1:], box[:, :-1])):
            both = (a >= 0) & (b >= 0)
            agree += list((adjacent[a[both]] == b[both][:, None]).any(axis=1))
    assert np.mean(agree) >= least
    assert mesh.n_voxels / boxes > 0.75 and len(agree) > 1.4 * mesh.n_voxels


def test_no_edge_is_a_border_in_most_tilings():
    mesh = globe()
    adjacent, cuts = mesh.adjacent(), 0
    for tiling in range(8):
        labels = np.empty(mesh.n_voxels, int)
        for number, tile in enumerate(mesh.tiles(12, tiling)):
            labels[tile.voxels] = number
        cuts += (labels[adjacent] != labels[:, None])[adjacent >= 0]
    assert np.mean(cuts > 4) < 0.01


def test_tiles_keep_to_regions_which_can_stay_whole():
    mesh = globe(regions=lambda p: np.select([p[:, 2] > 0.97, p[:, 2] < -0.3], [1, 2]))
    for whole, pieces in {False: (True, False), True: (True, True)}.items():
        labels = [np.unique(mesh.regions[tile.voxels]) for tile in mesh.tiles(12, 0, whole)]
        assert {len(each) for each in labels} == {1}
        assert tuple(np.bincount(np.concatenate(labels))[1:] == 1) == pieces


@pytest.mark.parametrize(("in_steps", "most"), [(False, 10**7), (False, 10**5), (True, 10**7)])
def test_the_kernel_on_a_plane_is_the_gaussian(monkeypatch, in_steps, most):
    monkeypatch.setattr(geodesic, "_MOST_WEIGHTS", most)
    mesh, middle = sheet(), SIDE**2 // 2
    distance = np.linalg.norm(mesh.points - mesh.points[middle], axis=1)
    smoother = mesh.smoother(7.0, in_steps)
    kernel = smoother.total(impulse(mesh, middle))
    np.testing.assert_allclose(kernel, gaussian(distance, 7.0), atol=0.08)
    spread = np.sqrt(kernel @ distance**2 / kernel.sum() / 2) * FWHM_PER_SD
    assert spread == pytest.approx(7.0, rel=0.06)
    ones = smoother.total(np.ones(mesh.n_voxels, np.float32))
    assert ones[middle] == pytest.approx(gaussian(distance, 7.0).sum(), rel=0.08)


@pytest.mark.parametrize("in_steps", [False, True])
def test_nothing_crosses_a_fold_or_a_gap(in_steps):
    flat = sheet()
    row, column = np.indices((SIDE, SIDE)).reshape(2, -1)
    # Folded along its middle row, the sheet's first rows lie against its last.
    points = np.c_[flat.points[:, 0], np.abs(row - 20) * 0.87, np.sign(row - 20) * 0.3]
    mesh = Mesh(points, flat.triangles, column != 12)
    start = np.flatnonzero((row[mesh.mask] == 5) & (column[mesh.mask] == 13))[0]
    smoothed = mesh.local_mean(impulse(mesh, start), 6.0, in_steps)
    assert smoothed[start + 3] > 0.005
    assert not smoothed[(row > 25)[mesh.mask] | (column < 12)[mesh.mask]].any()
    np.testing.assert_allclose(mesh.local_mean(np.ones(mesh.n_voxels), 6.0, in_steps), 1)


def test_a_union_keeps_its_parts_apart_in_the_order_of_the_file():
    geometry = small_brain()
    union = geometry.domain(everywhere := np.ones(geometry.shape, bool))
    names = geometry.addresses(everywhere)["structure"]
    codes = np.unique(names, return_inverse=True)[1]
    assert [set(names[cluster]) for cluster in union.clusters(everywhere)] == [
        {each.name} for each in geometry.structures
    ]
    np.testing.assert_allclose(union.local_mean(codes * 1.0, 12.0), codes, atol=1e-5)
    voxels, adjacent = ~union.sheets(), union.adjacent()
    steps = np.linalg.norm(union.positions()[adjacent] - union.positions()[:, None], axis=2)
    assert set(steps[voxels][adjacent[voxels] >= 0]) == {3} and steps[adjacent >= 0].max() < 9
    assert set(union.sizes()[voxels]) == {27} and voxels.sum() == 120


def test_what_a_mesh_has_cached_is_not_saved():
    mesh = globe()
    before = len(pickle.dumps(mesh))
    assert mesh.smoother(8.0) is mesh.smoother(8.0) is not mesh.smoother(8.0, in_steps=True)
    assert len(pickle.dumps(mesh)) == before


def test_a_union_without_its_regions_is_tiled_as_if_it_never_had_any():
    geometry = small_brain()
    everywhere = np.ones(geometry.shape, bool)
    regions = 1 + (geometry.coordinates(everywhere)[:, 1] > 0)
    divided, plain = geometry.domain(everywhere, regions, ("a", "b")), geometry.domain(everywhere)

    def pieces(domain):
        return [tile.voxels.tolist() for tile in domain.tiles(8, 1)]

    assert pieces(divided) != pieces(divided.without_regions()) == pieces(plain)
    assert all(len(set(regions[voxels])) == 1 for voxels in pieces(divided))
    assert divided.without_regions().regions is None and divided.regions is regions
