"""Warnings for a prediction or a coefficient whose point, standard error and interval disagree."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._typing import Array
from ..._warn import warn
from ...core.target import Target
from ...estimation.averaged import AveragedTrend
from ...estimation.fit import Fit
from ...exceptions import EstimateWarning
from ...numerics.mixture import Mixture

# A point with less than this on one side of it is outside its own 80% interval.
_LEAST_TAIL = 0.1
_NORMAL_SCORE = 1.28  # That of the same tail.
# A standard error may be this many times half the width of the 95% interval.
_MOST_SPREAD = 1.5


def _poor_peak(fit: Fit) -> str:
    return (
        f"The {fit.estimator.name} estimate is at a narrow peak of the likelihood, or away from "
        "its bulk, while the interval averages over all of it. Use fit('bayes'), whose point is "
        "averaged too, or a simpler structure."
    )


def stray_coefficients(fit: Fit, averaged: AveragedTrend, names: Sequence[Any]) -> str | None:
    """What to say if a coefficient is far from most values that the likelihood supports."""
    if not fit.plugged_in.any():
        return None
    with np.errstate(invalid="ignore"):  # One that is held on its bound has no distribution.
        pvalues = averaged.pvalues(np.eye(len(names)), fit.params)
    strays = [str(name) for name, p in zip(names, pvalues) if p < 2 * _LEAST_TAIL]
    if not strays:
        return None
    return f"Outside their own 80% interval: {', '.join(strays)}. {_poor_peak(fit)}"


def outside(errors: Mixture) -> Array:
    """Which predictions lie far from most values that the likelihood supports."""
    rows = np.asarray((np.abs(errors.centres) > _NORMAL_SCORE * errors.scales).any(axis=0))
    if rows.any():
        rows &= errors.scales.min(axis=0) > 0
        rows[rows] = errors.part(rows).tail(np.zeros(rows.sum())) < _LEAST_TAIL
    return rows


def heavy(errors: Mixture, mse: Array) -> Array:
    """Where a few unlikely nodes make a standard error far larger than its interval."""
    # Only a row whose MSE is far above that of its typical node can be at fault.
    typical = np.exp(errors.mean(np.log(np.maximum(errors.scales, 1e-300))))
    rows = np.sqrt(mse) > _MOST_SPREAD * typical
    if rows.any():
        half = np.diff(errors.part(rows).interval(0.05))[:, 0] / 2
        rows[rows] = (np.sqrt(mse[rows]) > _MOST_SPREAD * half) & (half > 0)
    return rows


def refuse_nan(target: Target, values: Array) -> None:
    """Refuse `values`, one for each prediction, with a NaN that no missing regressor explains."""
    missing = np.isnan(values)
    if not missing.any():
        return
    unknown = np.isnan(target.design).any(axis=1) | np.isnan(target.known_part())
    if (missing & ~(unknown if target.combination is None else unknown.any())).any():
        raise ValueError(
            "The covariance matrix is singular at the estimates, so there is no forecast. That "
            "happens when rows are exact copies of each other, or the series has no noise. Drop "
            "the copies, or give a positive white variance in vcomp."
        )


def warn_of_poor_peak(fit: Fit, errors: Mixture) -> None:
    if fit.plugged_in.any() and len(errors.weights) > 1 and (count := outside(errors).sum()):
        warn(
            f"{count} of the point predictions lie outside their own 80% interval. "
            + _poor_peak(fit),
            EstimateWarning,
        )


def warn_of_heavy_tails(errors: Mixture, mse: Array) -> None:
    if len(errors.weights) > 1 and (count := heavy(errors, mse).sum()):
        warn(
            f"{count} of the standard errors are wider than their 95% interval, as a few unlikely "
            "values of the correlation give huge errors. Go by conf_int(), and not by the "
            "standard error.",
            EstimateWarning,
        )
