"""Choosing the discount by the one-step predictive likelihood."""

import numpy as np
from scipy.special import chdtri

from bids_bayes.models.base.results import Key, Table
from bids_bayes.models.mvdlm.filtering import Filter, Timeline
from bids_bayes.models.mvdlm.pools import Neighbourhoods
from bids_bayes.models.mvdlm.series import Series

CANDIDATES = (0.8, 0.85, 0.88, 0.9, 0.92, 0.94, 0.95, 0.96, 0.97, 0.98, 0.99, 0.995, 1.0)
_COEFFICIENTS = (-0.15, 0.0, 0.15, 0.3, 0.45, 0.6, 0.7, 0.8, 0.9)
_RESPONSIVE_SHARE = 0.05
_CLEAR_RESPONSE = 1e-4
_MOST_VOXELS = 2000
_CHANGING_SHARES = np.array([0.03, 0.1, 0.3, 0.6, 0.99])[:, None, None]


def log_likelihoods(
    series: Series, timeline: Timeline, neighbourhoods: Neighbourhoods, autocorrelated: bool
) -> np.ndarray:
    """Each candidate's log Bayes factor against 1, as a mean over the voxels that respond.

    Some share of them changes at that discount, and the rest are steady. Were all to share one
    discount, the steady voxels would outvote those that fade. Slow noise looks like a changing
    effect, so each voxel's AR(1) coefficient is averaged out.
    """
    pool = neighbourhoods.scalar().pool(_responsive_voxels(series, timeline))
    values, prior = pool.values(series)[:, 0], pool.prior_noise(series)[0]
    values, prior = values[:, prior > 0], prior[prior > 0]
    scans, by_coefficient = timeline.scans, []
    for coefficient in _COEFFICIENTS if autocorrelated else (0.0,):
        whitened = Timeline(scans, timeline.step_length, coefficient)
        white = scans.whiten(values, coefficient)[:, None]
        curves = [log_likelihood(Filter(whitened, each), white, prior) for each in CANDIDATES]
        by_coefficient.append(np.array(curves) + scans.log_jacobian(coefficient))
    by_voxel = np.logaddexp.reduce(by_coefficient)
    changing = np.log(_CHANGING_SHARES) + by_voxel - by_voxel[-1]
    mixed = np.logaddexp(np.log1p(-_CHANGING_SHARES), changing)
    return mixed.sum(axis=2).max(axis=0) / max(len(prior), 1)


def log_likelihood(filter_: Filter, values: np.ndarray, prior_noise: np.ndarray) -> np.ndarray:
    """The product of the Student t forecast densities, whose terms in S cancel but for the last."""
    timeline = filter_.timeline
    errors = filter_.means(values)[1][:, 0]
    squares = prior_noise + (timeline.noise_factor / filter_.forecast_variance) @ errors**2
    return -(np.log(filter_.forecast_variance).sum() + timeline.counts[-1] * np.log(squares)) / 2


def choose(curve: np.ndarray) -> tuple[float, Table]:
    best = int(np.argmax(curve))
    columns = {
        "discount": np.array(CANDIDATES),
        "log_bayes_factor": curve - curve[-1],
        "chosen": np.arange(len(curve)) == best,
    }
    description = (
        "The log Bayes factor of each discount against a constant effect, from the one-step "
        "predictive likelihood: the mean over the voxels that respond, of which any share may "
        "be steady."
    )
    return CANDIDATES[best], Table(Key(), "discount", columns, description, "curve")


def _responsive_voxels(series: Series, timeline: Timeline) -> np.ndarray:
    """Those that the static regression explains clearly, and at least the best few percent."""
    basis = timeline.regressors @ np.linalg.cholesky(timeline.static_covariance)
    projections = np.einsum("tp,tv->pv", basis.astype(np.float32), series.values) * series.scale
    explained = np.sum(projections**2, axis=0) / np.where(series.variance > 0, series.variance, 1)
    clear = explained > chdtri(basis.shape[1], _CLEAR_RESPONSE)
    chosen = np.flatnonzero(clear | (explained >= np.quantile(explained, 1 - _RESPONSIVE_SHARE)))
    return chosen[:: -(-len(chosen) // _MOST_VOXELS)]
