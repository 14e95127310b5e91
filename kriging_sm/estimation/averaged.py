"""The trend's coefficients, averaged over the nodes of a posterior."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.special import chdtrc, fdtrc

from .._typing import Array
from ..numerics.linalg import triangle
from ..numerics.mixture import Mixture
from ..numerics.student import t_quantile
from .fit import Fit


class AveragedTrend:
    """A mixture of multivariate t distributions, one for each node.

    In the methods, `contrasts` is (m, k): each row a linear combination of the parameters.

    Attributes
    ----------
    centres : ndarray, shape (nodes, k)
        Each node's estimate of the trend's parameters.
    roots : ndarray, shape (nodes, rows, k)
        A with A'A the covariance of that estimate.
    """

    def __init__(self, fit: Fit) -> None:
        gls, sigma2 = fit.posterior.on_one_scale
        self.weights = fit.posterior.weights
        self.degrees = fit.posterior.degrees
        self.centres = fit.params + (gls.coefficients(fit.mean) - fit.coefficients) @ fit.to_user.T
        self.roots = np.sqrt(sigma2)[:, None, None] * gls.coefficient_root(fit.mean) @ fit.to_user.T

    def of(self, contrasts: Array) -> Mixture:
        scales = np.linalg.norm(self.roots @ contrasts.T, axis=1)
        return Mixture(self.weights, self.centres @ contrasts.T, scales, self.degrees)

    @cached_property
    def medians(self) -> Array:
        return self.of(np.eye(self.centres.shape[1])).quantiles([0.5])[:, 0]

    @cached_property
    def root(self) -> Array:
        """A with A'A the nodes' mean covariance plus that of their centres."""
        distances = (self.centres - self.weights @ self.centres)[:, None]
        stacked = np.sqrt(self.weights)[:, None, None] * np.concatenate(
            [self.roots, distances], axis=1
        )
        return triangle(np.concatenate(stacked))

    def pvalues(self, contrasts: Array, values: Array) -> Array:
        """The level at which each central interval just reaches its entry of `values`."""
        return np.minimum(2 * self.of(contrasts).tail(values), 1)

    def joint_pvalue(self, contrast: Array, value: float, rank: int) -> float:
        """For `rank` constraints, of which `contrast` is the combination that fits worst.

        For one node, rank times the F statistic is the square of that combination's t. So
        the mixture's tail there is turned into a t, and that into an F.
        """
        alone = self.pvalues(contrast[None], np.array([value]))[0]
        if rank == 1 or not alone:
            return float(alone)
        square = t_quantile(self.degrees, alone / 2) ** 2
        return float(
            chdtrc(rank, square)
            if np.isinf(self.degrees)
            else fdtrc(rank, self.degrees, square / rank)
        )
