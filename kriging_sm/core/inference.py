"""Degrees of freedom for the trend, and profile intervals for theta."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from .._typing import Array
from .fit import Fit
from .likelihood import maximum_likelihood
from .linalg import scaled_inverse
from .solution import Solution

# A profile that is still flat this many times beyond the estimate has no upper limit.
_UNBOUNDED = 1e6


class Satterthwaite(NamedTuple):
    """The coefficients' covariance, its derivatives in theta, and theta's own."""

    covariance: Array
    slopes: Array
    spread: Array

    @classmethod
    def of(cls, fit: Fit) -> Satterthwaite:
        """A parameter on its bound counts as known, as the likelihood is one-sided."""
        local = fit.localize(fit.free & ~fit.at_bound)
        weights = local.coefficient_weights(fit.mean)
        root = local.power(weights, 0.5)
        spread = scaled_inverse(local.information(restricted=True)[0])
        return cls(root.T @ root, weights.T @ local.changes(weights), spread)

    def degrees(self, contrasts: Array) -> Array:
        """For each row of `contrasts`, given in the working columns."""
        variance = ((contrasts @ self.covariance) * contrasts).sum(axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            slopes = ((contrasts @ self.slopes) * contrasts).sum(axis=2) / variance
            degrees = 2 / ((self.spread @ slopes) * slopes).sum(axis=0)
        return np.where(variance > 0, degrees, np.inf)


def joint_degrees(degrees: Array) -> float:
    """The denominator of an F test, from those of its uncorrelated contrasts.

    It matches the statistic's mean (Fai and Cornelius 1996). Where that is infinite,
    the smallest of `degrees` is used.
    """
    if degrees.min() <= 2 or np.isinf(degrees).all():
        return float(degrees.min())
    return float(2 + 1 / np.mean(1 / (degrees - 2)))


def standard_errors(fit: Fit) -> Array:
    """For theta: zero where known, and NaN for a noise parameter on its bound."""
    errors = np.zeros(len(fit.theta))
    if fit.free.any():
        likelihood = fit.estimator.likelihood
        edge = fit.at_bound.copy()
        edge[: fit.problem.noise.start] = False
        free = fit.free & ~edge if likelihood else fit.free
        if not likelihood:
            covariance = fit.expansion[3]
        elif edge.any():
            information = fit.localize(free).information(fit.estimator.restricted)[0]
            covariance = scaled_inverse(information)
        else:
            covariance = fit.asymptotic_covariance
        errors[free] = np.sqrt(np.diag(covariance))
        errors[edge] = np.nan
    return errors


class Profile:
    """The likelihood, maximised over all but one entry of theta.

    It is that of the fit for ML, and the restricted one for every other estimator.
    """

    def __init__(self, fit: Fit) -> None:
        self.fit, self.problem = fit, fit.problem
        self.restricted = fit.estimator.restricted or not fit.estimator.likelihood
        self.peak = fit.theta if fit.estimator.likelihood else self._best(fit.known)
        self.height = self._loglike(self.peak)

    def _best(self, known: Array) -> Array:
        return maximum_likelihood(self.problem, known, self.restricted).theta[0]

    def _loglike(self, theta: Array) -> float:
        return float(
            Solution.at(self.problem, theta).loglike(theta[0], self.restricted)[0]
        )

    def drop(self, index: int, value: float) -> float:
        """How far the profile lies below its peak; infinite outside the space."""
        known = self.fit.known.copy()
        known[index] = value
        if self.problem.solver.fault(known[self.problem.noise]):
            return np.inf
        drop = self.height - self._loglike(self._best(known))
        return np.inf if np.isnan(drop) else drop

    def interval(self, index: int, alpha: float) -> tuple[float, float]:
        if not self.fit.free[index]:
            return self.peak[index], self.peak[index]
        return self._limit(index, alpha, -1), self._limit(index, alpha, 1)

    def _range(self, index: int) -> tuple[float, float, float, bool]:
        """The ends of the search, its first step, and whether it is on a log scale."""
        problem, peak = self.problem, self.peak
        step = 2 / np.sqrt(problem.n)
        if index == 0:
            return peak[0] * 1e-30, peak[0] * _UNBOUNDED, step, True
        if index < problem.noise.start:
            columns = problem.plain[0, problem.k :, problem.k : -1]
            length = (columns[:, problem.groups == index - 1] ** 2).sum()
            scale = peak[index] + peak[0] / length
            return 0.0, scale * _UNBOUNDED**3, 2 * scale, False
        own = index - problem.noise.start
        low, high = problem.solver.limits()[:, own]
        if np.isinf(problem.solver.upper[own]):
            return low, high, step, True
        return low, high, step * (high - low) / 2, False

    def _limit(self, index: int, alpha: float, side: int) -> float:
        low, high, step, logarithmic = self._range(index)
        end, inner = high if side > 0 else low, self.peak[index]
        if logarithmic:
            end, inner = np.log(end), np.log(inner)
        critical = -ndtri(alpha / 2)

        def excess(x: float) -> float:
            drop = self.drop(index, np.exp(x) if logarithmic else x)
            return min(np.sqrt(2 * max(drop, 0)) - critical, 100)

        while True:
            outer = inner + side * step
            outer = end if side * (outer - end) >= 0 else outer
            if excess(outer) > 0:
                root = brentq(excess, inner, outer, xtol=1e-9 * step, rtol=1e-8)
                return float(np.exp(root) if logarithmic else root)
            if outer == end:
                if side > 0 and (logarithmic or index < self.problem.noise.start):
                    return np.inf
                return 0.0 if logarithmic else end
            inner, step = outer, 3 * step
