"""Profile likelihoods of the entries of theta, and their intervals."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from .._typing import Array
from .fit import Fit
from .likelihood import Tether, maximum_likelihood
from .solution import Solution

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
        self.fit, self.problem = fit, fit.problem
        self.restricted = fit.estimator.restricted or not fit.estimator.likelihood
        self.peak = fit.theta if fit.estimator.likelihood else self._best(fit.known)
        self.height = self._loglike(self.peak)

    def _best(self, known: Array, tether: Tether | None = None) -> Array:
        found = maximum_likelihood(self.problem, known, self.restricted, tether=tether)
        return found.theta[0]

    def _loglike(self, theta: Array) -> float:
        solution = Solution.at(self.problem, theta)
        return float(solution.loglike(theta[0], self.restricted)[0])

    def _coupled(self, index: int) -> bool:
        own = index - self.problem.noise.start
        return own >= 0 and self.problem.solver.coupled(own)

    def point(self, index: int, value: float) -> tuple[float, float]:
        """A point of the profile at or near `value`, and how far it is below the peak.

        Where fixing the entry would leave the others a region of awkward shape, it is
        only pulled towards `value`. Wherever it ends up is on the profile too.
        """
        known, tether = self.fit.known.copy(), None
        if self._coupled(index):
            tether = Tether(index, value, 4.0 * self.problem.n)
        else:
            known[index] = value
        theta = self._best(known, tether)
        drop = self.height - self._loglike(theta)
        return float(theta[index]), np.inf if np.isnan(drop) else drop

    def interval(self, index: int, alpha: float) -> tuple[float, float]:
        if not self.fit.free[index]:
            return self.peak[index], self.peak[index]
        lower = self._limit(index, alpha, -1)
        rates = np.flatnonzero(np.isinf(self.problem.solver.upper)) + self.problem.noise.start
        # As a rate of decay goes to zero, the stationary variance grows without bound.
        if index == 0 and any(self.fit.free[i] and not self._limit(i, alpha, -1) for i in rates):
            return lower, np.inf
        return lower, self._limit(index, alpha, 1)

    def _range(self, index: int) -> Range:
        problem, peak = self.problem, self.peak
        step = 2 / np.sqrt(problem.n)
        if index == 0:
            return Range(peak[0] / _UNBOUNDED, peak[0] * _UNBOUNDED, step, True)
        if index < problem.noise.start:
            columns = problem.plain[0, problem.k :, problem.k : -1]
            length = (columns[:, problem.groups == index - 1] ** 2).sum()
            scale = peak[index] + peak[0] / length
            return Range(0.0, scale * _UNBOUNDED, 2 * scale, False)
        own = index - problem.noise.start
        low, high = problem.solver.limits()[:, own]
        if np.isinf(problem.solver.upper[own]):
            return Range(low, high, step, True)
        if self._coupled(index):
            return Range(low - 1, high + 1, step, False)
        return Range(low, high, step * (high - low) / 2, False)

    def _limit(self, index: int, alpha: float, side: int) -> float:
        low, high, step, logarithmic = self._range(index)
        scaled = np.log if logarithmic else float
        end, peak = scaled(high if side > 0 else low), scaled(self.peak[index])
        if index == 0 and side < 0:  # Skip the plateau of a stationary variance at a unit root.
            noise = self.peak[None, self.problem.noise]
            peak += np.log(min(1, 1e6 * self.problem.solver.innovation(noise).item()))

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
                if side > 0 and (logarithmic or index < self.problem.noise.start):
                    return np.inf
                return 0.0 if logarithmic else point(end)[0]
            inner, step = outer, 3 * step
