import numpy as np
import pytest

from bids_bayes.models.cpbasis.decomposition import MaskedTensor, decompose, extend
from bids_bayes.models.cpbasis.rank import fold_errors
from bids_bayes.simulate.noise import ellipsoid
from bids_bayes.space.grid import Grid

MASK = ellipsoid((9, 11, 7), 0.8)


def fitted(maps, rank, sweeps, mask=MASK, **options):
    tensor = MaskedTensor(maps.astype(np.float32), Grid(mask).lattice())
    start = extend(tensor, (), rank, np.random.default_rng(0))
    found = decompose(tensor, start, sweeps, **options)
    return found, tensor.atoms(found.factors)


def noise(count, mask=MASK):
    return np.random.default_rng(1).standard_normal((count, mask.sum()))


@pytest.mark.parametrize("mask", [MASK, ellipsoid((12, 1, 9)), np.ones((9, 1, 1), bool)])
def test_a_low_rank_tensor_is_recovered_within_the_mask(mask):
    rng = np.random.default_rng(2)
    factors = [rng.standard_normal((n, 3)) for n in (8, *mask.shape)]
    maps = np.einsum("nr,ir,jr,kr->nijk", *factors)[:, mask]
    found, atoms = fitted(maps, 4, 60, mask)
    assert np.linalg.norm(maps - found.loadings @ atoms) < 0.01 * np.linalg.norm(maps)


def test_a_sweep_is_least_squares_on_each_factor_in_turn():
    maps, tensor = noise(5), MaskedTensor(noise(5).astype(np.float32), Grid(MASK).lattice())
    factors = list(extend(tensor, (), 2, np.random.default_rng(0)))
    found = decompose(tensor, tuple(factors), 1)
    loadings = np.linalg.lstsq(tensor.atoms(factors).T, maps.T)[0].T
    for axis, along in enumerate(tensor.coordinates):
        others = tensor.atoms([np.ones_like(f) if a == axis else f for a, f in enumerate(factors)])
        rows = []
        for index in range(along.max() + 1):
            design = (loadings[:, None] * others.T[along == index]).reshape(-1, 2)
            rows.append(np.linalg.lstsq(design, maps[:, along == index].ravel())[0])
        factors[axis] = np.array(rows)
    expected = tensor.atoms(factors)
    expected /= np.linalg.norm(expected, axis=1, keepdims=True)
    np.testing.assert_allclose(tensor.atoms(found.factors), expected, atol=5e-3)


def test_the_summaries_agree_with_the_atoms():
    maps = noise(6)
    found, atoms = fitted(maps, 5, 4)
    np.testing.assert_allclose(np.diag(found.gram), 1)
    np.testing.assert_allclose(found.gram, atoms @ atoms.T, atol=1e-5)
    with_ridge = np.linalg.inv(atoms @ atoms.T + 1e-4 * np.eye(5))
    np.testing.assert_allclose(found.loadings, maps @ atoms.T @ with_ridge, atol=1e-4)
    left = np.sum((maps - found.loadings @ atoms) ** 2) / np.sum(maps**2)
    assert found.explained == pytest.approx(1 - left, abs=1e-5)


def test_the_tolerance_stops_the_sweeps():
    assert fitted(noise(6), 3, 50, tolerance=1e-2)[0].sweeps < fitted(noise(6), 3, 50)[0].sweeps


def test_held_out_maps_do_not_shape_the_basis():
    maps, used = noise(8), np.arange(8) < 6
    changed = np.where(used[:, None], maps, 50.0)
    np.testing.assert_array_equal(
        fitted(maps, 3, 4, used=used)[1], fitted(changed, 3, 4, used=used)[1]
    )


def test_a_folds_error_is_that_of_the_predicted_maps():
    maps, test = noise(9) + 1, np.arange(9) >= 7
    design = np.column_stack([np.ones(9), np.arange(9) % 3])
    tensor = MaskedTensor(maps.astype(np.float32), Grid(MASK).lattice())
    (error,) = fold_errors(tensor, design, test, [3], 2, np.random.default_rng(0))
    found, atoms = fitted(maps[~test], 3, 4)
    predicted = design[test] @ np.linalg.lstsq(design[~test], found.loadings)[0] @ atoms
    assert error == pytest.approx(np.linalg.norm(maps[test] - predicted), rel=1e-4)
