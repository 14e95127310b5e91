"""A prediction as a function of independent normal shocks, which other series may share.

It is a normal copula: each row keeps its own distribution, and the rows their correlations.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri

from ..._typing import Array
from .counted import CountPrediction
from .filled import FilledPrediction
from .prediction import JOINT_LIMIT, PredictionResults

# Quantiles are found at these normal scores, and interpolated between them.
_SCORES = np.array([-4.5, -3.75, *np.linspace(-3, 3, 17), 3.75, 4.5])
_DRAWS = 4000
# One power stands for all the terms of Mehler's series after the second.
_LATER_POWER = 6
# What is left of a row's variance of 1, given the earlier rows, is rounding error below this.
_ROUNDING = 1e-10


def paths_from(prediction: PredictionResults, shocks: Array) -> Array:
    """Paths, (m, count), in which each row of `shocks` is what is new at that row.

    A row with no interval has NaN.
    """
    if isinstance(prediction, FilledPrediction):
        own = shocks[prediction._unknown]
        rest = prediction._of_rest(lambda rest: paths_from(rest, own), shocks.shape[1])
        return prediction._known[:, None] + rest
    if len(prediction) > JOINT_LIMIT:
        raise ValueError(
            f"Joint paths have a limit of {JOINT_LIMIT:,} rows a series, but there are "
            f"{len(prediction):,}. Predict fewer steps."
        )
    if isinstance(prediction, CountPrediction):
        scores = _root(_drawn_covariance(prediction._model)) @ shocks
        return prediction._support.clip(prediction._counts.at_scores(scores))
    quantiles = prediction._quantiles(ndtr(_SCORES))
    paths = np.full(shocks.shape, np.nan)
    if (finite := np.isfinite(quantiles).all(axis=1)).any():
        scores = _root(_covariance(prediction)) @ shocks
        for row in np.flatnonzero(finite):
            paths[row] = np.interp(scores[row], _SCORES, quantiles[row])
    return paths


def shock_correlation(prediction: PredictionResults, observed: float) -> float:
    """The correlation of shocks that gives two series like this one the `observed` correlation.

    Small counts lose some of it. By Mehler's formula they keep a power series in it, whose
    coefficients are the squared correlations of a count with Hermite's polynomials of its shock.
    """
    if isinstance(prediction, FilledPrediction) and prediction._rest is not None:
        return shock_correlation(prediction._rest, observed)
    if not isinstance(prediction, CountPrediction):
        return observed
    scores = ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS)
    counts = prediction._counts
    first = type(counts)(*(own[:1] for own in counts)).at_scores(scores[None])[0]
    if not np.ptp(first) > 0:
        return observed
    linear, square = np.corrcoef([first, scores, scores**2])[0, 1:] ** 2
    r = np.linspace(0, 1, 101)
    kept = linear * r + square * r**2 + (1 - linear - square) * r**_LATER_POWER
    return float(np.interp(observed, kept, r))


def _covariance(prediction: PredictionResults) -> Array:
    """That of the errors on the scale of the fit; where it is infinite, that at the estimate."""
    joint = PredictionResults._joint(prediction)
    return joint if np.isfinite(joint).all() else _drawn_covariance(prediction)


def _drawn_covariance(prediction: PredictionResults) -> Array:
    scores = prediction._scores(_DRAWS, np.random.default_rng(0))
    return scores @ scores.T / _DRAWS


def _root(covariance: Array) -> Array:
    """The lower Cholesky factor of the correlations, which may be singular, as a trend's are."""
    covariance = np.nan_to_num(covariance)
    deviations = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    correlation = covariance / deviations / deviations[:, None]
    np.fill_diagonal(correlation, 1)
    root = np.zeros_like(correlation)
    for j in range(len(root)):
        column = correlation[j:, j] - root[j:, :j] @ root[j, :j]
        if column[0] > _ROUNDING:
            root[j:, j] = column / np.sqrt(column[0])
    return root / np.linalg.norm(root, axis=1, keepdims=True)
