import numpy as np

from bids_bayes.models.shared import temporal_noise


def test_whitening_is_exact_across_censored_scans():
    scans = np.array([0, 1, 2, 5, 6, 10])
    whitener = temporal_noise.whiten(np.eye(6), 0.6, scans)
    covariance = 0.6 ** np.abs(scans[:, None] - scans)
    np.testing.assert_allclose(whitener @ covariance @ whitener.T, np.eye(6), atol=1e-12)
