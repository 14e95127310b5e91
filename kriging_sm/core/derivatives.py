"""The model near one value of theta: information, and the predictor's derivatives.

Vectors here are whitened by the Cholesky factor L of R: data as L^-1 e, weights as L'w.
Their covariance is then sigma2 (I + V D V'), with D the ratios of the variances.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..covariance.solvers.cholesky import Cholesky, Identity
from ..covariance.solvers.traces import Stencil, probes, whitened_derivatives
from ..numerics.linalg import scaled_inverse
from .gls import GLS
from .linear_model import LinearModel

# Only the design matters here, so the first series serves for all.
_FIRST = np.zeros(1, int)


class QuadraticForm(NamedTuple):
    """The error of an estimator, exactly or to first order: e'A_a e + constant_a.

    Here e is y less its trend, and a runs over the free parameters.

    Attributes
    ----------
    apply : callable
        Takes x, (rows, c), to all A_a x, (free, rows, c).
    constant : ndarray, shape (free,)
        The term that does not depend on the data.
    """

    apply: Callable[[Array], Array]
    constant: Array


class Derivatives:
    """Derivatives with respect to the entries of theta that the mask `free` marks.

    Unless a noise parameter is free, or `rows` are asked for, the triangular factor stands
    in for the n rows. Its last row then counts n - p times in a trace.

    Attributes
    ----------
    free, free_linear : ndarray of int
        The positions in theta of the free entries, and of those in `Layout.linear`.
    moving : ndarray of int
        The positions of the free noise parameters, within their own block.
    theta, sigma2, gls
        The point of the derivatives, and the solution there. A moving parameter on its
        bound is put just inside it.
    stencil : Stencil
        The points of the central differences; set only if a parameter is moving.
    compressed : bool
        Whether the triangular factor stands in for the rows.
    cholesky : Cholesky
        L; the identity if `compressed`.
    rows, whitened : ndarray, shape (rows, q)
        The working columns, and L^-1 times them.
    trend, random, scaled : ndarray, shapes (rows, k), (rows, l), (rows, l)
        The whitened F, V and V D^(1/2).
    hat : ndarray, shape (rows, p)
        H such that I - H H' is the restricted `precision`. Its first l columns give the
        unrestricted one.
    """

    def __init__(
        self, linear_model: LinearModel, theta: Array, free: Array, rows: bool = False
    ) -> None:
        layout = self.layout = linear_model.layout
        self.linear_model = linear_model
        self.free = np.flatnonzero(free)
        self.free_linear = np.flatnonzero(layout.only(free, layout.linear))
        self.moving = np.flatnonzero(free[layout.noise_params])
        self.theta = theta.copy()
        self.gls = GLS.at(linear_model, self.theta, _FIRST)
        if len(self.moving):
            self._step_inside()
        self.sigma2 = self.theta[layout.sigma2]
        self.compressed = not (rows or len(self.moving))
        self.cholesky: Cholesky
        if self.compressed:
            self.cholesky = Identity(linear_model.p + 1)
            self.rows = self.gls.reduced[0]
        else:
            self.cholesky = linear_model.solver.cholesky(self.theta[None, layout.noise_params])
            self.rows = linear_model.columns()[0]
        self.whitened = self.cholesky.whiten(self.rows[None])[0]
        self.trend = self.whitened[:, : linear_model.k]
        self.random = self.whitened[:, linear_model.k : -1]
        self.scaled = self.random * self.gls.deviations
        self.hat = np.hstack([self.scaled, self.trend]) @ self.gls.inverse[0]

    def _step_inside(self) -> None:
        """Set up finite differences. At a unit root they give the limit from inside."""
        layout = self.layout
        params = self.theta[layout.noise_params]
        centre, steps = layout.space.stencil(params)
        if (centre != params)[self.moving].any():
            # `params` is a view, so this moves `self.theta` too.
            params[self.moving] = centre[self.moving]
            before = self.gls.rss
            self.gls = GLS.at(self.linear_model, self.theta, _FIRST)
            self.theta[layout.linear] *= self.gls.rss / before
        steps = steps[self.moving]
        offsets = np.eye(len(params))[self.moving] * steps[:, None]
        pairs = params + np.concatenate([offsets, -offsets])
        self.stencil = Stencil(params, pairs, steps, self.linear_model.solver.cholesky(pairs))

    def _hat(self, restricted: bool) -> Array:
        return self.hat if restricted else self.hat[:, self.gls.random]

    def precision(self, x: Array, restricted: bool = True) -> Array:
        """P x, with P the inverse of I + V D V'; if `restricted`, P removes the trend too."""
        hat = self._hat(restricted)
        return x - hat @ (hat.T @ x)

    def seen(self, restricted: bool) -> Array:
        """The Gram matrix V'PV, (l, l), without `precision`'s cancellation at a huge variance."""
        if not self.random.shape[1]:
            return np.empty((0, 0))
        ratios = self.gls.deviations**2
        appended = GLS(self.linear_model, self.gls.noise_params, ratios, _FIRST, slopes=True)
        return appended.seen(restricted)[0]

    @cached_property
    def _axes(self) -> tuple[Array, Array]:
        """The eigenvectors of I + V D V' in the span of V, and their eigenvalues."""
        axes, lengths, _ = np.linalg.svd(self.scaled, full_matrices=False)
        return axes, 1 + lengths**2

    def power(self, x: Array, exponent: float) -> Array:
        """Multiply by a symmetric power of I + V D V'."""
        if not self.scaled.shape[1]:
            return x
        axes, values = self._axes
        return x + (axes * (values**exponent - 1)) @ (axes.T @ x)

    def probes(self) -> Iterator[Array]:
        """Blocks X of columns over which the sum of tr(X'AX) stands for tr(A)."""
        if not self.compressed:
            return probes(self.linear_model.n)
        counts = np.append(np.ones(self.linear_model.p), self.linear_model.n - self.linear_model.p)
        return iter([np.diag(np.sqrt(counts))])

    def noise_changes(self, x: Array) -> Array:
        """`changes` for sigma2 and the moving noise parameters."""
        own = x[None] / self.sigma2
        if not len(self.moving):
            return own
        return np.concatenate([own, whitened_derivatives(self.cholesky, self.stencil, x)])

    def with_variances(self, of_noise: Array, random: Array, amplitudes: Array) -> Array:
        """Insert `random`_j `amplitudes` / sigma2 for each variance j, and keep the free."""
        variances = [
            random[:, used] @ amplitudes[used] / self.sigma2 for used in self.layout.members.T > 0
        ]
        return np.array([of_noise[0], *variances, *of_noise[1:]])[self._free_rows]

    @cached_property
    def _free_rows(self) -> Array:
        """The free parameters, among sigma2, all variances and the moving ones."""
        linear = len(self.layout.entries(self.layout.linear))
        return np.r_[self.free_linear, linear + np.arange(len(self.moving))]

    def changes(self, x: Array) -> Array:
        """D_a x: the covariance's derivative in each free parameter, over sigma2."""
        return self.with_variances(self.noise_changes(x), self.random, self.random.T @ x)

    @cached_property
    def _traces(self) -> Array:
        """tr(D_a D_b) for sigma2 and the moving noise parameters."""
        traces = np.full((len(self.moving) + 1,) * 2, self.linear_model.n / self.sigma2**2)
        if len(self.moving):
            slopes, traces[1:, 1:] = self.linear_model.solver.traces(self.stencil)
            traces[0, 1:] = traces[1:, 0] = slopes / self.sigma2
        return traces

    def _information(self, restricted: bool) -> Array:
        """tr(P D_a P D_b) / 2, for known variances too."""
        members = self.layout.members
        sigma2 = self.sigma2
        hat = self._hat(restricted)
        moved = self.noise_changes(hat)
        inside = hat.T @ moved
        axes = ([1, 2], [1, 2])
        noise_block = self._traces - 2 * np.tensordot(moved, moved, axes)
        noise_block += np.tensordot(inside, inside, axes)
        projected = self.precision(self.random, restricted)
        cross = (projected * self.noise_changes(projected)).sum(axis=1) @ members / sigma2
        variance_block = members.T @ (self.seen(restricted) / sigma2) ** 2 @ members
        whole = np.block([[noise_block, cross], [cross.T, variance_block]]) / 2
        # Back to the order of theta, where the variances follow sigma2.
        order = np.r_[0, len(noise_block) : len(whole), 1 : len(noise_block)]
        return whole[np.ix_(order, order)]

    def information(self, restricted: bool) -> tuple[Array, Array]:
        """The expected information of the free parameters, and its block with nu.

        nu is sigma2 and the amplitudes' variances, in which the covariance is linear.
        """
        rows = self._information(restricted)[self._free_rows]
        return rows[:, self._free_rows], rows[:, self.layout.linear]

    def quadratics(self, x: Array) -> Array:
        """The matrices of the score's quadratic forms, times unwhitened `x`."""
        inner = self.precision(self.cholesky.whiten(x[None])[0])
        outer = self.precision(self.changes(inner)) / (2 * self.sigma2)
        return self.cholesky.whiten(outer, transpose=True)

    def scoring(self, restricted: bool, truth: Array) -> QuadraticForm:
        """The error of one step of Fisher scoring from here, which is MINQE with this prior.

        `truth` is the theta from which the error is measured.
        """
        information, linear = self.information(restricted)
        inverse = scaled_inverse(information)
        known = np.setdiff1d(self.layout.entries(self.layout.linear), self.free)
        start = np.where(np.isin(self.free, self.free_linear), 0.0, self.theta[self.free])
        constant = start - inverse @ linear[:, known] @ truth[known] - truth[self.free]
        return QuadraticForm(lambda x: np.tensordot(inverse, self.quadratics(x), 1), constant)

    def coefficient_weights(self, mean: str) -> Array:
        """The weights of the trend's estimate, (rows, k)."""
        k = self.linear_model.k
        trend = self.gls.trend
        if mean == "gls":
            return self.hat[:, trend] @ self.gls.inverse[0, trend, trend].T
        inverse = np.linalg.inv(self.linear_model.plain[0, :k, :k])
        weights = self.rows[:, :k] @ inverse @ inverse.T
        return self.cholesky.colour(weights[None], transpose=True)[0]

    def standardize(self, form: QuadraticForm) -> QuadraticForm:
        """The same form in the variables that `Sensitivity` uses."""

        def apply(z: Array) -> Array:
            data = self.cholesky.colour(self.power(z, 0.5)[None])[0]
            weights = self.cholesky.colour(form.apply(data), transpose=True)
            return self.sigma2 * self.power(weights, 0.5)

        return QuadraticForm(apply, form.constant)

    def moments(self, standard: QuadraticForm) -> tuple[Array, Array]:
        """The mean and covariance of a standardised form, for Gaussian data."""
        mean = standard.constant.copy()
        covariance = np.zeros((len(mean), len(mean)))
        for block in self.probes():
            moved = standard.apply(block)
            mean += np.tensordot(moved, block, 2)
            covariance += 2 * np.tensordot(moved, moved, ([1, 2], [1, 2]))
        return mean, covariance
