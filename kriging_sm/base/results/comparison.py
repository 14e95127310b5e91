"""Comparing two fits."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import chdtrc, comb

from ..._typing import Array
from ...covariance.ar1 import AR1
from ...covariance.arma import ARMA
from ...covariance.exponential import Exponential
from ...covariance.white import White
from ...data.compat import compared_in_anova
from .parameters import ResultsBase


def _shape(results: Any) -> tuple[Any, ...] | None:
    """The covariance up to its scale; None where it is that of ordinary regression."""
    if not isinstance(results, ResultsBase):
        return None
    fit = results._fit
    ratios = fit.layout.ratios(fit.theta)
    if fit.linear_model.solver.white and not ratios.any():
        return None
    values = np.r_[ratios, fit.noise_params].round(12).tolist()
    cov = results._description.cov
    return repr(cov), getattr(cov, "func", None), results._data.re_names, values, fit.mean


def refuse_in_anova(results: ResultsBase) -> None:
    """Raise if ``anova_lm`` is comparing fits whose sums of squares are not comparable."""
    fits = compared_in_anova()
    if len(fits) < 2:
        return
    biased = results.method != "REML" and results._fit.scale_is_free
    ordinary = results._fit.mean == "ols" and _shape(results) is not None
    if biased or ordinary or any(_shape(fit) != _shape(results) for fit in fits):
        raise ValueError(
            "anova_lm compares sums of squares, which is valid only between GLS fits "
            "with the same correlation and an unbiased scale. Use "
            "full.compare_lr_test(restricted), or full.f_test(...)."
        )


def _within(columns: Array, span: Array) -> bool:
    """Whether each of `columns` is a combination of those of `span`."""
    basis = np.linalg.qr(span)[0] if span.shape[1] else span
    left = np.linalg.norm(columns - basis @ (basis.T @ columns), axis=0)
    return bool((left <= 1e-8 * np.linalg.norm(columns, axis=0)).all())


def _orders(cov: Any) -> tuple[int, int] | None:
    """(p, q) if the structure is an ARMA process, else None."""
    if isinstance(cov, ARMA):
        return cov.p, cov.q
    return (1, 0) if isinstance(cov, AR1) else (0, 0) if isinstance(cov, White) else None


def _noise_nested(full: ResultsBase, small: ResultsBase) -> bool:
    """Whether the noise of `small` is a special case of that of `full`."""
    wide = _orders(full._description.cov)
    narrow = _orders(small._description.cov)
    if wide and narrow:
        return narrow[0] <= wide[0] and narrow[1] <= wide[1]
    if narrow == (0, 0):
        return isinstance(full._description.cov, Exponential)
    cov = full._description.cov
    other = small._description.cov
    return type(cov) is type(other) and cov._arguments() == other._arguments()


def _variances_at_zero(full: ResultsBase, small: ResultsBase) -> int | None:
    """How many variances `small` holds at zero, or None if it has other columns."""
    wide = full._data.sort(full._data.exog_re)
    narrow = small._data.sort(small._data.exog_re)
    present = small._layout.amplitude_variances(small._fit.known) != 0
    shared = np.zeros(wide.shape[1], bool)
    for column in narrow.T[present]:
        same = np.array([_within(column[:, None], own[:, None]) for own in wide.T], bool)
        if not same.any():
            return None
        shared |= same
    fit = full._fit
    dropped = shared @ fit.layout.members == 0
    return int((dropped & fit.free[fit.layout.variances]).sum())


def likelihood_ratio(full: ResultsBase, small: Any) -> tuple[float, float, int]:
    """The statistic 2 (llf of `full` - llf of `small`), its p-value and its degrees of freedom d.

    With b parameters tested on their boundary, the null distribution is the mixture of
    chi-squares on d - b + j degrees of freedom with weights C(b, j) / 2^b, for j = 0..b.
    """
    if not isinstance(small, ResultsBase):
        raise TypeError(
            "restricted must be a result of this package. For ordinary least squares, "
            "fit ks.KrigingRegression with no cov."
        )
    if full.method != small.method or full.method not in ("ML", "REML"):
        raise ValueError(
            f"Both fits must be by ML or both by REML; got {full.method} and {small.method}."
        )
    full_data = full._require_data()
    small_data = small._require_data()
    if not np.array_equal(full_data.sort(full_data.endog), small_data.sort(small_data.endog)):
        raise ValueError("The two fits are not of the same series. Use the same rows.")
    trend, small_trend = (
        r._data.sort(r._description.trend.linearize(r._params)[1]) for r in (full, small)
    )
    linear = full._description.trend.linear and small._description.trend.linear
    statistic = 2 * (full.llf - small.llf)
    if full.method == "REML":
        same = full._description.trend.same_as(small._description.trend)
        if not (_within(small_trend, trend) and _within(trend, small_trend) if linear else same):
            raise ValueError(
                "REML likelihoods of different trends cannot be compared. Fit both with "
                "method='ml', or use f_test."
            )
        if linear and trend.shape[1]:  # The constant depends on how the trend is coded.
            volumes = [
                np.linalg.slogdet(np.linalg.qr(x, mode="r"))[1] for x in (trend, small_trend)
            ]
            statistic += 2 * (volumes[0] - volumes[1])
    zeros = _variances_at_zero(full, small)
    extra = full._counted - small._counted
    nested = zeros is not None and _noise_nested(full, small) and extra > 0
    if (
        zeros is None
        or not nested
        or statistic < -1e-5
        or (linear and not _within(small_trend, trend))
    ):
        raise ValueError(
            "restricted is not a special case of this fit. Call "
            "full.compare_lr_test(restricted), or compare models that are not nested by aic."
        )
    if isinstance(full._description.cov, Exponential) and isinstance(small._description.cov, White):
        zeros += 1  # White noise lies on the boundary of the exponential family.
    statistic = statistic if statistic > 1e-9 else 0.0
    counts = np.arange(zeros + 1)
    degrees = extra - zeros + counts
    tails = np.where(degrees > 0, chdtrc(np.maximum(degrees, 1), statistic), statistic == 0)
    return float(statistic), float(comb(zeros, counts) @ tails / 2**zeros), extra
