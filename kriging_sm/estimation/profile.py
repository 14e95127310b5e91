"""Profile likelihoods of the entries of theta, and their intervals."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from .._typing import Array
from ..core.gls import GLS
from .fit import Fit
from .likelihood import Tether, maximum_likelihood

# A profile that is still flat this many times beyond the estimate has no upper limit.
_UNBOUNDED = 1e18


class Range(NamedTuple):
    """The ends of a search, its first step, and whether it is on a log scale."""

    low: float
    high: float
    step: float
    logarithmic: bool


class Profile:
    """The likelihood, maximised over all but one entry of theta.

    It is that of the fit for ML, and the restricted one for every other estimator.
    """

    def __init__(self, fit: Fit) -> None:
        self.fit, self.linear_model = fit, fit.linear_model
        self.layout = fit.layout
        self.restricted = fit.estimator.restricted or not fit.estimator.likelihood
        self.peak = fit.theta if fit.estimator.likelihood else self._best(fit.known)
        self.height = self._loglike(self.peak)

    def _best(self, known: Array, tether: Tether | None = None) -> Array:
        found = maximum_likelihood(self.linear_model, known, self.restricted, tether=tether)
        return found.first

    def _loglike(self, theta: Array) -> float:
        gls = GLS.at(self.linear_model, theta)
        return float(gls.loglike(theta[self.layout.sigma2], self.restricted)[0])

    def _coupled(self, index: int) -> bool:
        entries = self.layout.entries(self.layout.noise_params)
        return index in entries and self.layout.space.coupled(entries.index(index))

    def point(self, index: int, value: float) -> tuple[float, float]:
        """A point of the profile at or near `value`, and how far it is below the peak.

        Where fixing the entry would leave the others a region of awkward shape, it is
        only pulled towards `value`. Wherever it ends up is on the profile too.
        """
        known, tether = self.fit.known.copy(), None
        if self._coupled(index):
            tether = Tether(index, value, 4.0 * self.linear_model.n)
        else:
            known[index] = value
        theta = self._best(known, tether)
        drop = self.height - self._loglike(theta)
        return float(theta[index]), np.inf if np.isnan(drop) else drop

    def interval(self, index: int, alpha: float) -> tuple[float, float]:
        if not self.fit.free[index]:
            return self.peak[index], self.peak[index]
        lower = self._limit(index, alpha, -1)
        entries = self.layout.entries(self.layout.noise_params)
        rates = [i for i, top in zip(entries, self.layout.space.upper) if np.isinf(top)]
        # As a rate of decay goes to zero, the stationary variance grows without bound.
        if index == self.layout.sigma2 and any(
            self.fit.free[i] and not self._limit(i, alpha, -1) for i in rates
        ):
            return lower, np.inf
        return lower, self._limit(index, alpha, 1)

    def _range(self, index: int) -> Range:
        linear_model, peak = self.linear_model, self.peak
        step = 2 / np.sqrt(linear_model.n)
        if index == self.layout.sigma2:
            return Range(
                peak[self.layout.sigma2] / _UNBOUNDED,
                peak[self.layout.sigma2] * _UNBOUNDED,
                step,
                True,
            )
        if index in (variances := self.layout.entries(self.layout.variances)):
            columns = linear_model.plain[0, linear_model.k :, linear_model.k : -1]
            length = (columns[:, self.layout.variance_index == variances.index(index)] ** 2).sum()
            scale = peak[index] + peak[self.layout.sigma2] / length
            return Range(0.0, scale * _UNBOUNDED, 2 * scale, False)
        own = self.layout.entries(self.layout.noise_params).index(index)
        low, high = self.layout.space.limits()[:, own]
        if np.isinf(self.layout.space.upper[own]):
            return Range(low, high, step, True)
        if self._coupled(index):
            return Range(low - 1, high + 1, step, False)
        return Range(low, high, step * (high - low) / 2, False)

    def _limit(self, index: int, alpha: float, side: int) -> float:
        low, high, step, logarithmic = self._range(index)
        scaled = np.log if logarithmic else float
        end, peak = scaled(high if side > 0 else low), scaled(self.peak[index])
        if (
            index == self.layout.sigma2 and side < 0
        ):  # Skip the plateau of a stationary variance at a unit root.
            noise = self.peak[None, self.layout.noise_params]
            peak += np.log(min(1, 1e6 * self.layout.space.innovation(noise).item()))

        @cache
        def point(x: float) -> tuple[float, float]:
            if x == peak:
                return self.peak[index], 0.0
            return self.point(index, np.exp(x) if logarithmic else x)

        def excess(x: float) -> float:
            return min(np.sqrt(2 * max(point(x)[1], 0)) + ndtri(alpha / 2), 100)

        inner = peak
        while True:
            outer = inner + side * step
            outer = end if side * (outer - end) >= 0 else outer
            if excess(outer) > 0:
                return point(brentq(excess, inner, outer, xtol=1e-7 * step, rtol=1e-8))[0]
            if outer == end:
                if side > 0 and (logarithmic or index in self.layout.entries(self.layout.linear)):
                    return np.inf
                return 0.0 if logarithmic else point(end)[0]
            inner, step = outer, 3 * step
