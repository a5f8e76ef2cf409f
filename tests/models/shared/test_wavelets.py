import numpy as np
import pytest
import pywt

from bids_bayes.errors import UsageError
from bids_bayes.models.shared.wavelets import wavelet_basis


@pytest.mark.parametrize("wavelet", ["haar", "db4", "sym8", "coif2"])
@pytest.mark.parametrize("length", [1, 2, 3, 7, 121, 150, 256])
def test_the_transform_is_orthogonal_and_isolates_the_mean(length, wavelet):
    matrix, scales = wavelet_basis(length, wavelet)
    np.testing.assert_allclose(matrix @ matrix.T, np.eye(length), atol=1e-9)
    np.testing.assert_allclose(matrix[0], length**-0.5, atol=1e-9)
    assert np.count_nonzero(scales == 0) == 1
    assert scales[-1] == int(np.log2(length))


@pytest.mark.filterwarnings("ignore:Level value")
def test_a_power_of_two_matches_pywavelets():
    series = np.random.default_rng(0).normal(size=64)
    expected = pywt.wavedec(series, "db4", mode="periodization", level=6)
    matrix, scales = wavelet_basis(64, "db4")
    for scale, coefficients in enumerate(expected):
        np.testing.assert_allclose(matrix[scales == scale] @ series, coefficients, atol=1e-10)


@pytest.mark.parametrize("octave", [0, 1, 2, 3])
def test_a_sinusoid_falls_in_its_own_octave_at_an_awkward_length(octave):
    matrix, scales = wavelet_basis(255, "db8")
    series = np.sin(2 * np.pi * 0.35 / 2**octave * np.arange(255))
    energy = np.bincount(scales, (matrix @ series) ** 2)
    assert energy[scales.max() - octave] > 0.85 * energy.sum()


@pytest.mark.parametrize("wavelet", ["bior2.2", "dmey", "morl", "db"])
def test_other_wavelets_are_refused(wavelet):
    with pytest.raises(UsageError, match="not an orthogonal wavelet"):
        wavelet_basis(16, wavelet)
