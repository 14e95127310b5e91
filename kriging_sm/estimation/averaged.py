"""The trend's coefficients, averaged over the nodes of a posterior."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.special import chdtrc, fdtrc

from .._typing import Array
from ..numerics.linalg import triangle
from ..numerics.mixture import Mixture
from ..numerics.student import t_cdf, t_quantile
from .fit import Fit
from .inference import Satterthwaite

_STARTS = 16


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

    def __init__(self, fit: Fit, amplitudes: Satterthwaite | None = None) -> None:
        """`amplitudes` is the rule for variances that the nodes do not vary."""
        self._amplitudes = amplitudes
        self._to_user = fit.to_user
        gls, sigma2 = fit.posterior.on_one_scale
        self.weights = fit.posterior.weights
        self.degrees = fit.posterior.degrees
        self.centres = fit.params + (gls.coefficients(fit.mean) - fit.coefficients) @ fit.to_user.T
        self.roots = np.sqrt(sigma2)[:, None, None] * gls.coefficient_root(fit.mean) @ fit.to_user.T

    def _each(self, contrasts: Array) -> list[Mixture]:
        """The distribution of each contrast.

        Its t's lose degrees of freedom as far as it rests on the amplitudes' variances.
        """
        centres = self.centres @ contrasts.T
        scales = np.linalg.norm(self.roots @ contrasts.T, axis=1)
        if self._amplitudes is None:
            return [Mixture(self.weights, centres, scales, self.degrees)]
        with np.errstate(divide="ignore"):
            degrees = 1 / (1 / self.degrees + 1 / self._amplitudes.rule(contrasts @ self._to_user))
        return [
            Mixture(self.weights, centres[:, [j]], scales[:, [j]], own)
            for j, own in enumerate(degrees)
        ] or [Mixture(self.weights, centres, scales, self.degrees)]

    def interval(self, contrasts: Array, alpha: float) -> Array:
        """The central intervals of probability 1 - `alpha`, (m, 2)."""
        return np.vstack([mixture.interval(alpha) for mixture in self._each(contrasts)])

    @cached_property
    def params(self) -> Array:
        """The medians."""
        mixtures = self._each(np.eye(self.centres.shape[1]))
        return np.concatenate([mixture.quantiles([0.5])[:, 0] for mixture in mixtures])

    @cached_property
    def root(self) -> Array:
        """A with A'A the nodes' mean covariance plus that of their centres."""
        distances = (self.centres - self.weights @ self.centres)[:, None]
        stacked = np.sqrt(self.weights)[:, None, None] * np.concatenate(
            [self.roots, distances], axis=1
        )
        return triangle(np.concatenate(stacked))

    def contrast_root(self, contrasts: Array) -> Array:
        return self.root @ contrasts.T

    def pvalues(self, contrasts: Array, values: Array) -> Array:
        """The level at which each central interval just reaches its entry of `values`."""
        mixtures = self._each(contrasts)
        tails = [own.tail(at) for own, at in zip(mixtures, np.split(values, len(mixtures)))]
        return np.minimum(2 * np.concatenate(tails), 1)

    def _most_extreme(self, contrasts: Array, values: Array) -> Array:
        """The combination of `contrasts`, (m,), that puts the same of `values` farthest out."""
        from scipy.optimize import minimize

        misses = self.centres @ contrasts.T - values
        roots = self.roots @ contrasts.T

        def log_tail(direction: Array) -> float:
            z = misses @ direction / np.linalg.norm(roots @ direction, axis=1)
            return float(np.log(self.weights @ t_cdf(self.degrees, -z) + 1e-300))

        # Each node has its own answer in closed form. The search sets out from the best of some.
        some = np.searchsorted(np.cumsum(self.weights), (np.arange(_STARTS) + 0.5) / _STARTS)
        inverses = np.linalg.pinv(roots[some])
        own = np.einsum("nij,nkj,nk->ni", inverses, inverses, misses[some])
        lengths = np.linalg.norm(own, axis=1)
        if not lengths.all():
            return np.eye(len(values))[0]
        start = min(own / lengths[:, None], key=log_tail)
        return minimize(log_tail, start, method="BFGS", options={"gtol": 1e-4}).x

    def joint_pvalue(self, contrasts: Array, values: Array, rank: int, degrees: float) -> float:
        """For `contrasts` = `values`, where the contrasts are about uncorrelated, of variance 1.

        Under a multivariate t, rank times the F statistic is the largest squared t of any
        combination of the constraints. So the least tail of any combination under the mixture is
        turned into a t on these `degrees`, and that into an F.
        """
        worst = self._most_extreme(contrasts, values) if len(values) > 1 else np.ones(1)
        alone = self.pvalues((worst @ contrasts)[None], np.array([worst @ values]))[0]
        if rank == 1 or not alone:
            return float(alone)
        square = t_quantile(degrees, alone / 2) ** 2
        return float(
            chdtrc(rank, square) if np.isinf(degrees) else fdtrc(rank, degrees, square / rank)
        )
