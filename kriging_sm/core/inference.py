"""Degrees of freedom for the trend, and standard errors for theta."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._typing import Array
from .fit import Fit
from .linalg import scaled_inverse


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
