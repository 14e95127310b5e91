"""The model near one value of theta: information, and the predictor's derivatives.

Vectors here are whitened by the noise's factor L: data as L^-1 e, weights as L'w.
Their covariance is then sigma2 (I + V D V'), with D the ratios of the variances.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._typing import Array
from ..covariance.factor import Identity
from ..covariance.probes import probes
from ..covariance.solver import derivatives, difference
from .estimate import Form
from .kriging import load
from .linalg import scaled_inverse
from .problem import Problem
from .solution import Solution
from .target import Leftover, Target

# Only the design matters here, so the first series serves for all.
_FIRST = np.zeros(1, int)


class Local:
    """Derivatives with respect to the entries of theta that `free` marks.

    Unless the noise's own parameters move, or `rows` are asked for, the triangular
    factor stands in for the n rows. Its last row then counts n - p times in a trace.
    """

    def __init__(self, problem: Problem, theta: Array, free: Array, rows: bool = False) -> None:
        self.problem, self.free = problem, np.flatnonzero(free)
        solver, first = problem.solver, problem.noise.start
        self.moving = self.free[self.free >= first] - first
        self.theta = theta = theta.copy()
        self.solution = Solution.at(problem, theta, _FIRST)
        if len(self.moving):
            self._step_inside()
        self.compressed = not (rows or len(self.moving))
        self.factor = (
            Identity(problem.p + 1)
            if self.compressed
            else solver.factor(theta[None, problem.noise])
        )
        self.rows = self.solution.reduced[0] if self.compressed else problem.columns()[0]
        self.whitened = self.factor.whiten(self.rows[None])[0]
        self.trend = self.whitened[:, : problem.k]
        self.random = self.whitened[:, problem.k : -1]
        self.scaled = self.random * self.solution.spread
        self.hat = np.hstack([self.scaled, self.trend]) @ self.solution.inverse[0]

    def _step_inside(self) -> None:
        """Set up finite differences. At a unit root they give the limit from inside."""
        problem, noise = self.problem, self.theta[self.problem.noise]
        centre, steps = problem.solver.stencil(noise)
        if (centre != noise)[self.moving].any():
            noise[self.moving], before = centre[self.moving], self.solution.rss
            self.solution = Solution.at(problem, self.theta, _FIRST)
            self.theta[: problem.noise.start] *= self.solution.rss / before
        self.steps = steps[self.moving]
        offsets = np.eye(len(noise))[self.moving] * steps
        self.pairs = noise + np.concatenate([offsets, -offsets])
        self.around = problem.solver.factor(self.pairs)

    def _hat(self, restricted: bool) -> Array:
        return self.hat if restricted else self.hat[:, self.solution.random]

    def precision(self, x: Array, restricted: bool = True) -> Array:
        """Multiply by the inverse covariance; if `restricted`, remove the trend too."""
        hat = self._hat(restricted)
        return x - hat @ (hat.T @ x)

    def seen(self, restricted: bool) -> Array:
        """V' `precision`(V), without its cancellation at a huge variance."""
        if not self.random.shape[1]:
            return np.empty((0, 0))
        ratios = self.solution.spread**2
        appended = Solution(self.problem, self.solution.noise, ratios, _FIRST, slopes=True)
        return appended.seen(restricted)[0]

    @cached_property
    def _axes(self) -> tuple[Array, Array]:
        axes, lengths, _ = np.linalg.svd(self.scaled, full_matrices=False)
        return axes, 1 + lengths**2

    def power(self, x: Array, exponent: float) -> Array:
        """Multiply by a symmetric power of I + V D V'."""
        if not self.scaled.shape[1]:
            return x
        axes, values = self._axes
        return x + (axes * (values**exponent - 1)) @ (axes.T @ x)

    def probes(self) -> Iterator[Array]:
        if not self.compressed:
            return probes(self.problem.n)
        counts = np.append(np.ones(self.problem.p), self.problem.n - self.problem.p)
        return iter([np.diag(np.sqrt(counts))])

    def _noise_changes(self, x: Array) -> Array:
        """`changes` for sigma2 and the moving noise parameters."""
        own = x[None] / self.theta[0]
        if not len(self.moving):
            return own
        return np.concatenate([own, derivatives(self.factor, self.around, self.steps, x)])

    def _with_variances(self, noise: Array, amplitudes: Array) -> Array:
        """Insert V_j `amplitudes` / sigma2 for each variance, and keep the free."""
        variances = [
            self.random[:, used] @ amplitudes[used] / self.theta[0]
            for used in self.problem.members.T > 0
        ]
        return np.array([noise[0], *variances, *noise[1:]])[self._chosen]

    @cached_property
    def _chosen(self) -> Array:
        """The free parameters, among sigma2, all variances and the moving ones."""
        first = self.problem.noise.start
        return np.r_[self.free[self.free < first], first + np.arange(len(self.moving))]

    def changes(self, x: Array) -> Array:
        """D_a x: the covariance's derivative in each free parameter, over sigma2."""
        return self._with_variances(self._noise_changes(x), self.random.T @ x)

    @cached_property
    def _traces(self) -> Array:
        """tr(D_a D_b) for sigma2 and the moving noise parameters."""
        problem, sigma2 = self.problem, self.theta[0]
        traces = np.full((len(self.moving) + 1,) * 2, problem.n / sigma2**2)
        if len(self.moving):
            noise = self.theta[problem.noise]
            slope = problem.solver.trace(noise, self.around, self.pairs, self.steps)
            traces[0, 1:] = traces[1:, 0] = slope / sigma2
            traces[1:, 1:] = problem.solver.traces(noise, self.pairs, self.steps)
        return traces

    def _information(self, restricted: bool) -> Array:
        """tr(P D_a P D_b) / 2, for known variances too."""
        members, sigma2 = self.problem.members, self.theta[0]
        hat = self._hat(restricted)
        moved = self._noise_changes(hat)
        inside = hat.T @ moved
        pairs = ([1, 2], [1, 2])
        wide = self._traces - 2 * np.tensordot(moved, moved, pairs)
        wide += np.tensordot(inside, inside, pairs)
        projected = self.precision(self.random, restricted)
        cross = (projected * self._noise_changes(projected)).sum(axis=1) @ members / sigma2
        narrow = members.T @ (self.seen(restricted) / sigma2) ** 2 @ members
        whole = np.block([[wide, cross], [cross.T, narrow]]) / 2
        order = np.r_[0, len(wide) : len(whole), 1 : len(wide)]
        return whole[np.ix_(order, order)]

    def information(self, restricted: bool) -> tuple[Array, Array]:
        """The expected information of the free parameters, and its block with nu.

        nu is sigma2 and the amplitudes' variances, in which the covariance is linear.
        """
        rows = self._information(restricted)[self._chosen]
        return rows[:, self._chosen], rows[:, : self.problem.noise.start]

    def quadratics(self, x: Array) -> Array:
        """The matrices of the score's quadratic forms, times unwhitened `x`."""
        inner = self.precision(self.factor.whiten(x[None])[0])
        outer = self.precision(self.changes(inner)) / (2 * self.theta[0])
        return self.factor.whiten(outer, transpose=True)

    def scoring(self, restricted: bool, truth: Array) -> Form:
        """One step of Fisher scoring from here, which is MINQE with this prior."""
        information, linear = self.information(restricted)
        inverse = scaled_inverse(information)
        first = self.problem.noise.start
        known = np.setdiff1d(np.arange(first), self.free)
        start = np.where(self.free < first, 0.0, self.theta[self.free])
        constant = start - inverse @ linear[:, known] @ truth[known] - truth[self.free]
        return Form(lambda x: np.tensordot(inverse, self.quadratics(x), 1), constant)

    def coefficient_weights(self, mean: str) -> Array:
        """The weights of the trend's estimate, (rows, k)."""
        k, trend = self.problem.k, self.solution.trend
        if mean == "gls":
            return self.hat[:, trend] @ self.solution.inverse[0, trend, trend].T
        inverse = np.linalg.inv(self.problem.plain[0, :k, :k])
        weights = self.rows[:, :k] @ inverse @ inverse.T
        return self.factor.colour(weights[None], transpose=True)[0]

    def sensitivity(self, target: Target, mean: str) -> tuple[Array, Array]:
        """The derivatives (free, rows, targets) of the predictor's weights.

        Also returns the BLUP's weights less this predictor's. Both are standardised:
        they apply to independent variables of variance 1.
        """
        stages = load(self.solution, target)
        simple = self._hat(False) @ stages.standard[0]
        best = self.coefficient_weights("gls") @ stages.trend[0]
        weights = simple + best if mean == "gls" else simple
        noise = -self._noise_changes(weights)
        if len(self.moving) and stages.leftover.parts:
            moved = Leftover(self.problem.solver, self.pairs, target).weights()
            noise[1:] += self.factor.colour(difference(moved, self.steps), transpose=True)
        source = self._with_variances(noise, stages.random[0] - self.random.T @ weights)
        slopes = self.precision(source, restricted=mean == "gls")
        gap = np.zeros_like(best)
        if mean == "ols":
            ols = self.coefficient_weights("ols")
            slopes -= ols @ (self.trend.T @ slopes)
            gap = best - ols @ stages.trend[0]
        sigma = np.sqrt(self.theta[0])
        return sigma * self.power(slopes, 0.5), sigma * self.power(gap, 0.5)

    def standardize(self, form: Form) -> Form:
        """The same form in the variables that `sensitivity` uses."""

        def apply(z: Array) -> Array:
            data = self.factor.colour(self.power(z, 0.5)[None])[0]
            weights = self.factor.colour(form.apply(data), transpose=True)
            return self.theta[0] * self.power(weights, 0.5)

        return Form(apply, form.constant)

    def moments(self, standard: Form) -> tuple[Array, Array]:
        """The mean and covariance of a standardised form, for Gaussian data."""
        mean = standard.constant.copy()
        covariance = np.zeros((len(mean), len(mean)))
        for block in self.probes():
            moved = standard.apply(block)
            mean += np.tensordot(moved, block, 2)
            covariance += 2 * np.tensordot(moved, moved, ([1, 2], [1, 2]))
        return mean, covariance
