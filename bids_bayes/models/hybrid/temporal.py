"""Regression in the wavelet domain, with long-memory noise.

A coefficient at scale m has variance ψ 2^(-αm), where m grows towards fine scales. Each run has
its own ψ and α and all runs share the effects. With flat priors on the effects and on log ψ, the
posterior of α on a grid is a closed form, so nothing needs a Markov chain.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bids_bayes.design.matrix import orthonormal_basis
from bids_bayes.design.types import RunDesign
from bids_bayes.models.shared.wavelets import wavelet_basis

# Above 1 the noise is not stationary. Fits there come from a misfitted response, and they weight
# the edges of blocks, where the response is least certain.
EXPONENTS = np.arange(-1, 1.01, 0.125)


class Evidence(NamedTuple):
    """What one run says about each series."""

    score: np.ndarray  # (series, directions)
    information: np.ndarray  # (series, directions, directions)
    doubt: np.ndarray  # (series, contrasts): the variance of the log of the information
    exponent: np.ndarray  # (series,): the posterior mean of α


class Effects(NamedTuple):
    """Student t posteriors, each (contrasts, series), and each series' mean α."""

    mean: np.ndarray
    variance: np.ndarray
    dof: np.ndarray
    exponent: np.ndarray


class WaveletRun:
    """One run's design at every α. `task` has a column for each direction that the runs share."""

    def __init__(self, design: RunDesign, task: np.ndarray, wavelet: str) -> None:
        keep = design.keep
        matrix, scales = wavelet_basis(len(keep), wavelet)
        # A regressor for each censored scan leaves it out, and keeps the scans evenly spaced.
        fixed = np.hstack([np.eye(len(keep))[:, ~keep], design.nuisance * keep[:, None]])
        nuisance = matrix @ orthonormal_basis(fixed)
        whole = matrix @ orthonormal_basis(np.hstack([fixed, design.task * keep[:, None]]))
        task = matrix @ (task * keep[:, None])
        self.dof = len(keep) - whole.shape[1]
        self.transform = matrix[:, keep].astype(np.float32)
        self.basis = whole.astype(np.float32)
        precisions = 2.0 ** np.outer(EXPONENTS, np.maximum(scales, 1) - scales.max())
        fits, filters, constants = [], [], []
        for root in np.sqrt(precisions)[..., None]:
            fit, triangle = np.linalg.qr(root * whole)
            removed = np.linalg.qr(root * nuisance)[0]
            fits.append((root * fit).T)
            filters.append((root * (root * task - removed @ (removed.T @ (root * task)))).T)
            constants.append(np.log(root).sum() - np.log(np.abs(np.diag(triangle))).sum())
        self.precisions = precisions.astype(np.float32)
        self.fits = np.concatenate(fits, dtype=np.float32)
        self.filters = np.concatenate(filters, dtype=np.float32)
        self.information = np.array(filters) @ task
        self.constants = np.array(constants)[:, None]

    def evidence(self, series: np.ndarray, contrasts: np.ndarray, one_exponent: bool) -> Evidence:
        """`series` is (kept scans, series). With `one_exponent` they all have the same α."""
        coefficients = self.transform @ series
        residuals = coefficients - self.basis @ (self.basis.T @ coefficients)
        levels, count = len(EXPONENTS), series.shape[1]
        explained = np.square(self.fits @ residuals).reshape(levels, -1, count).sum(axis=1)
        squares = np.maximum(self.precisions @ residuals**2 - explained, 1e-20).astype(float)
        log_posterior = self.constants - self.dof / 2 * np.log(squares)
        if one_exponent:
            log_posterior = log_posterior.sum(axis=1, keepdims=True)
        posterior = np.exp(log_posterior - log_posterior.max(axis=0))
        posterior = np.broadcast_to(posterior / posterior.sum(axis=0), squares.shape)
        precision = self.dof / squares
        weights = posterior * precision
        scores = (self.filters @ coefficients).reshape(levels, -1, count)
        along = np.einsum("ci,lij,cj->lc", contrasts, self.information, contrasts)
        logs = np.log(np.maximum(along, 1e-30)[:, None] * precision[..., None])
        logs -= np.einsum("lv,lvc->vc", posterior, logs)
        return Evidence(
            np.einsum("lv,liv->vi", weights, scores),
            np.tensordot(weights, self.information, (0, 0)),
            2 / self.dof + np.einsum("lv,lvc,lvc->vc", posterior, logs, logs),
            EXPONENTS @ posterior,
        )


def regress(
    runs: Sequence[WaveletRun], series: np.ndarray, contrasts: np.ndarray, one_exponent: bool
) -> Effects:
    """The contrasts' posteriors for `series`, which holds the runs' kept scans end to end.

    Runs are weighted by their posterior mean precision. Doubt about that precision sets the
    degrees of freedom (Satterthwaite).
    """
    ends = np.cumsum([run.transform.shape[1] for run in runs])[:-1]
    parts = zip(runs, np.split(series, ends), strict=True)
    found = [run.evidence(part, contrasts, one_exponent) for run, part in parts]
    information = np.sum([each.information for each in found], axis=0)
    solved = np.linalg.solve(information, contrasts.T[None])
    mean = np.einsum("vi,vic->vc", np.sum([each.score for each in found], axis=0), solved)
    squared_scale = np.einsum("ci,vic->vc", contrasts, solved)
    shares = [np.sum(solved * (e.information @ solved), axis=1) / squared_scale for e in found]
    doubt = np.sum([share**2 * e.doubt for share, e in zip(shares, found, strict=True)], axis=0)
    dof = np.maximum(2 / doubt, 3)
    exponent = np.mean([each.exponent for each in found], axis=0)
    return Effects(mean.T, (squared_scale * dof / (dof - 2)).T, dof.T, exponent)
