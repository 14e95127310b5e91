"""The mixed-model equations, solved in the reduced space for a batch of theta."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._typing import Array
from ..covariance.solvers.reduction import pick
from ..numerics.linalg import transposed, triangle
from .linear_model import LinearModel


def ordinary(plain: Array, k: int) -> Array:
    """The least-squares trend in the working columns, (series, k)."""
    return np.linalg.solve(plain[:, :k, :k], plain[:, :k, -1:])[:, :, 0]


class GLS:
    """Generalised least squares, by the QR decomposition of [[V L, F, y], [I, 0, 0]].

    F, V and y are the working columns, whitened by R. L is diagonal, with the square roots
    of `ratios`. Nothing divides by it, so a variance of zero is no special case.
    Covariances are in units of sigma2: that of the whitened y is S = I + V L L V'. With
    `slopes`, V is appended, which `seen` and `slopes` need.

    Attributes
    ----------
    noise_params : ndarray, shape (batch, d)
        The parameters of R.
    series : ndarray of int, shape (batch,), or None
        The series that each member of the batch is for.
    deviations : ndarray, shape (batch, l)
        The diagonal of L: each amplitude's standard deviation over sigma.
    reduced : ndarray, shape (batch, q, q)
        The triangular factor of the whitened [F V y].
    logdet_noise : ndarray, shape (batch,)
        log det R.
    upper : ndarray
        The triangular factor of the matrix above, one for each member of the batch.
    random, trend : slice
        Where V L and F lie in `upper`. Column p is y.
    rss : ndarray, shape (batch,)
        (y - F b)' S^-1 (y - F b) at the GLS estimate b.
    """

    def __init__(
        self,
        linear_model: LinearModel,
        noise_params: Array,
        ratios: Array,
        series: Array | None = None,
        slopes: bool = False,
    ) -> None:
        self.linear_model = linear_model
        self.noise_params = noise_params
        self.series = series
        k = linear_model.k
        p = linear_model.p
        self.random = slice(0, p - k)
        self.trend = slice(p - k, p)
        self.deviations = np.sqrt(ratios)
        self.reduced, self.logdet_noise = linear_model.reduced(noise_params, series)
        self.upper = self.reduced
        if p > k:
            width = p + 1 + (p - k) * slopes
            stacked = np.zeros((len(noise_params), 2 * p + 1 - k, width))
            top = stacked[:, : p + 1]
            top[:, :, self.random] = self.reduced[:, :, k:p] * self.deviations[:, None]
            top[:, :, self.trend] = self.reduced[:, :, :k]
            top[:, :, p] = self.reduced[:, :, p]
            if slopes:
                top[:, :, p + 1 :] = self.reduced[:, :, k:p]
            stacked[:, p + 1 :, self.random] = np.eye(p - k)
            self.upper = triangle(stacked)
        self.rss = self.upper[:, p, p] ** 2

    @classmethod
    def at(cls, linear_model: LinearModel, theta: Array, series: Array | None = None) -> GLS:
        """The solution at `theta`, (size,) or (batch, size)."""
        theta = theta.reshape(-1, theta.shape[-1])
        layout = linear_model.layout
        return cls(linear_model, theta[:, layout.noise_params], layout.ratios(theta), series)

    def degrees(self, restricted: bool) -> int:
        """The divisor of `rss` in the estimate of sigma2: n - k for REML, n for ML."""
        return self.linear_model.degrees(restricted)

    def loglike(self, sigma2: Array | float, restricted: bool) -> Array:
        """The log-likelihood at the GLS trend, (batch,), with the constants of nlme.

        It is -(m log(2 pi sigma2) + log det R + log det S + rss / sigma2) / 2, with m =
        `degrees`. If `restricted`, log det F'S^-1 F joins the determinants.
        """
        used = self.linear_model.p if restricted else self.random.stop
        diagonal = self.upper.diagonal(axis1=1, axis2=2)[:, :used]
        logdet = self.logdet_noise + np.log(diagonal**2).sum(axis=1)
        if restricted:
            logdet += self.linear_model.logdet_basis
        scale_term = self.degrees(restricted) * np.log(2 * np.pi * sigma2)
        return -(scale_term + logdet + self.rss / sigma2) / 2

    def seen(self, restricted: bool) -> Array:
        """The Gram matrix V'PV, (batch, l, l).

        P is S^-1, less S^-1 F (F'S^-1 F)^-1 F'S^-1 if `restricted`.
        """
        p = self.linear_model.p
        rest = self.upper[:, p if restricted else self.random.stop :, p + 1 :]
        return transposed(rest) @ rest

    def slopes(self, sigma2: Array, restricted: bool, profiled: bool) -> tuple[Array, Array]:
        """The gradient and Hessian of `loglike` in the ratios of the variances.

        If `profiled`, sigma2 follows its maximum as the ratios move.
        """
        p = self.linear_model.p
        members = self.linear_model.layout.members
        restricted_gram = self.seen(True)
        gram = self.seen(restricted)
        b = self.upper[:, p, p + 1 :] * (self.upper[:, p, p] / np.sqrt(sigma2))[:, None]  # V'Py
        pairs = b[:, :, None] * b[:, None, :]
        gradient = (b**2 - gram.diagonal(axis1=1, axis2=2)) / 2
        hessian = gram**2 / 2 - pairs * restricted_gram
        if profiled:
            hessian += pairs**2 / (2 * self.degrees(restricted))
        return gradient @ members, members.T @ hessian @ members

    @cached_property
    def inverse(self) -> Array:
        """The inverse of the block of `upper` for [V L, F], (batch, p, p)."""
        p = self.linear_model.p
        return np.linalg.inv(self.upper[:, :p, :p])

    def coefficients(self, mean: str) -> Array:
        """The trend in the working columns, (batch, k)."""
        k = self.linear_model.k
        p = self.linear_model.p
        if mean == "gls":
            inverse = self.inverse[:, self.trend, self.trend]
            return (inverse @ self.upper[:, self.trend, p, None])[:, :, 0]
        ols = ordinary(pick(self.linear_model.plain, self.series), k)
        return np.broadcast_to(ols, (len(self.noise_params), k))

    def coefficient_root(self, mean: str) -> Array:
        """A, (batch, rows, k), with sigma2 A'A the covariance of `coefficients`."""
        if mean == "gls":
            return transposed(self.inverse[:, self.trend, self.trend])
        linear_model = self.linear_model
        k = self.linear_model.k
        plain = linear_model.plain[0]
        inverse = np.linalg.inv(plain[:k, :k]).T
        random = self.deviations[:, :, None] * (plain[:k, k:-1].T @ inverse)
        if linear_model.solver.white:
            of_noise = np.broadcast_to(inverse, (len(random), k, k))
        else:
            weights = linear_model.columns()[:1, :, :k] @ inverse.T @ inverse
            cholesky = linear_model.solver.cholesky(self.noise_params)
            of_noise = triangle(cholesky.colour(weights, transpose=True))
        return np.concatenate([of_noise, random], axis=1)

    def standardized(self, coefficients: Array) -> Array:
        """U^-T L V'(y - F b), (batch, l, 1), where U'U = I + L V'V L and b is given."""
        p = self.linear_model.p
        rows = self.upper[:, self.random]
        return rows[:, :, p : p + 1] - rows[:, :, self.trend] @ coefficients[:, :, None]

    def amplitudes(self, coefficients: Array) -> Array:
        """The BLUP of u given the trend, (batch, l)."""
        inverse = self.inverse[:, self.random, self.random]
        return self.deviations * (inverse @ self.standardized(coefficients))[:, :, 0]

    def excess(self, coefficients: Array) -> Array:
        """What a trend other than the GLS one adds to `rss`."""
        rows = self.upper[:, self.trend]
        fitted = (rows[:, :, self.trend] @ coefficients[:, :, None])[:, :, 0]
        return ((rows[:, :, self.linear_model.p] - fitted) ** 2).sum(axis=1)
