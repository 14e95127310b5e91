"""The mixed-model equations, solved in the reduced space for a batch of theta."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._typing import Array
from ..numerics.linalg import transposed, triangle
from .gram import pick
from .linear_model import LinearModel


def ordinary(plain: Array, k: int) -> Array:
    """The least-squares trend in the working columns, (series, k)."""
    return np.linalg.solve(plain[:, :k, :k], plain[:, :k, -1:])[:, :, 0]


class GLS:
    """The triangular factor of [[V L, F, y], [I, 0, 0]], whitened.

    L is diagonal, with each amplitude's standard deviation over sigma. Nothing
    divides by it, so a variance of zero is no special case. Everything is in units
    of sigma2. With `slopes`, V is appended, which gives the likelihood's derivatives.
    """

    def __init__(
        self,
        linear_model: LinearModel,
        noise_params: Array,
        ratios: Array,
        series: Array | None = None,
        slopes: bool = False,
    ) -> None:
        self.linear_model, self.noise_params, self.series = linear_model, noise_params, series
        k, p = linear_model.k, linear_model.p
        self.random, self.trend = slice(0, p - k), slice(p - k, p)
        self.spread = np.sqrt(ratios)
        self.reduced, self.logdet_noise = linear_model.reduced(noise_params, series)
        self.upper = self.reduced
        if p > k:
            width = p + 1 + (p - k) * slopes
            stacked = np.zeros((len(noise_params), 2 * p + 1 - k, width))
            top = stacked[:, : p + 1]
            top[:, :, self.random] = self.reduced[:, :, k:p] * self.spread[:, None]
            top[:, :, self.trend] = self.reduced[:, :, :k]
            top[:, :, p] = self.reduced[:, :, p]
            if slopes:
                top[:, :, p + 1 :] = self.reduced[:, :, k:p]
            stacked[:, p + 1 :, self.random] = np.eye(p - k)
            self.upper = triangle(stacked)
        self.rss = self.upper[:, p, p] ** 2

    @classmethod
    def at(cls, linear_model: LinearModel, theta: Array, series: Array | None = None) -> GLS:
        theta = np.atleast_2d(theta)
        return cls(
            linear_model,
            theta[:, linear_model.layout.noise_params],
            linear_model.layout.ratios(theta),
            series,
        )

    def degrees(self, restricted: bool) -> int:
        return self.linear_model.n - self.linear_model.k * restricted

    def loglike(self, sigma2: Array | float, restricted: bool) -> Array:
        """The log-likelihood at the GLS trend, with the constants of nlme."""
        used = self.linear_model.p if restricted else self.random.stop
        diagonal = self.upper.diagonal(axis1=1, axis2=2)[:, :used]
        logdet = self.logdet_noise + np.log(diagonal**2).sum(axis=1)
        if restricted:
            logdet += self.linear_model.logdet_basis
        spread = self.degrees(restricted) * np.log(2 * np.pi * sigma2)
        return -(spread + logdet + self.rss / sigma2) / 2

    def seen(self, restricted: bool) -> Array:
        """V'PV, where P is the inverse covariance, without the trend if `restricted`."""
        p = self.linear_model.p
        rest = self.upper[:, p if restricted else self.random.stop :, p + 1 :]
        return transposed(rest) @ rest

    def slopes(self, sigma2: Array, restricted: bool, profiled: bool) -> tuple[Array, Array]:
        """The gradient and Hessian of `loglike` in the ratios of the variances."""
        p, members = self.linear_model.p, self.linear_model.layout.members
        projected, seen = self.seen(True), self.seen(restricted)
        b = self.upper[:, p, p + 1 :] * (self.upper[:, p, p] / np.sqrt(sigma2))[:, None]  # V'Py
        pairs = b[:, :, None] * b[:, None, :]
        gradient = (b**2 - seen.diagonal(axis1=1, axis2=2)) / 2
        hessian = seen**2 / 2 - pairs * projected
        if profiled:
            hessian += pairs**2 / (2 * self.degrees(restricted))
        return gradient @ members, members.T @ hessian @ members

    @cached_property
    def inverse(self) -> Array:
        """The inverse of the factor of the design."""
        p = self.linear_model.p
        return np.linalg.inv(self.upper[:, :p, :p])

    def coefficients(self, mean: str) -> Array:
        """The trend in the working columns, (batch, k)."""
        k, p = self.linear_model.k, self.linear_model.p
        if mean == "gls":
            inverse = self.inverse[:, self.trend, self.trend]
            return (inverse @ self.upper[:, self.trend, p, None])[:, :, 0]
        ols = ordinary(pick(self.linear_model.plain, self.series), k)
        return np.broadcast_to(ols, (len(self.noise_params), k))

    def coefficient_root(self, mean: str) -> Array:
        """A with A'A the covariance of `coefficients`."""
        if mean == "gls":
            return transposed(self.inverse[:, self.trend, self.trend])
        linear_model, k = self.linear_model, self.linear_model.k
        plain = linear_model.plain[0]
        inverse = np.linalg.inv(plain[:k, :k]).T
        random = self.spread[:, :, None] * (plain[:k, k:-1].T @ inverse)
        if linear_model.solver.white:
            of_noise = np.broadcast_to(inverse, (len(random), k, k))
        else:
            weights = linear_model.columns()[:1, :, :k] @ inverse.T @ inverse
            cholesky = linear_model.solver.cholesky(self.noise_params)
            of_noise = triangle(cholesky.colour(weights, transpose=True))
        return np.concatenate([of_noise, random], axis=1)

    def standardized(self, coefficients: Array) -> Array:
        """The amplitudes' share of the residual from a trend, (batch, l, 1)."""
        p, rows = self.linear_model.p, self.upper[:, self.random]
        return rows[:, :, p : p + 1] - rows[:, :, self.trend] @ coefficients[:, :, None]

    def amplitudes(self, coefficients: Array) -> Array:
        """The BLUP of u given the trend, (batch, l)."""
        inverse = self.inverse[:, self.random, self.random]
        return self.spread * (inverse @ self.standardized(coefficients))[:, :, 0]

    def excess(self, coefficients: Array) -> Array:
        """What a trend other than the GLS one adds to `rss`."""
        rows = self.upper[:, self.trend]
        fitted = (rows[:, :, self.trend] @ coefficients[:, :, None])[:, :, 0]
        return ((rows[:, :, self.linear_model.p] - fitted) ** 2).sum(axis=1)
