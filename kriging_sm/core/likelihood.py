"""ML and REML for any design and noise."""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._typing import Array
from . import whittle
from .estimate import Estimate
from .linalg import batches
from .newton import CUBE_REACH, MAXITER, differentiate, maximize, stencil
from .problem import Problem
from .solution import Solution
from .starts import peaks, survey

ORTHOGONAL = 1e-11
_LARGEST_LOG = 70.0
_FLAT = 0.03


def margin(n: int) -> float:
    """How near a search goes to the faces of the cube.

    On the arcsine scale a face is a stationary point. Just inside it the slope says
    whether the maximum lies there.
    """
    return min(1e-4, 0.01 / np.sqrt(n))


class Tether(NamedTuple):
    """A penalty of ``strength * (theta[entry] - value)**2`` on a noise parameter."""

    entry: int
    value: float
    strength: float


class Surface:
    """The likelihood in the coordinates of the search.

    First come the free noise parameters, on the unit cube. Then log sigma2, only if
    a known amplitude variance stops it from being profiled out. These are
    differentiated numerically. Last come the free variances, as log(1 + c ratio):
    linear at zero, so that a zero is found and left like any other value. Their
    derivatives are exact.
    """

    def __init__(
        self, problem: Problem, known: Array, restricted: bool, tether: Tether | None = None
    ) -> None:
        self.tether = tether
        self.problem, self.known, self.restricted = problem, known, restricted
        variances = known[1 : problem.noise.start]
        self.free = np.isnan(variances)
        self.fixed = np.where(self.free, 0.0, variances)
        self.chart = problem.solver.chart(known[problem.noise])
        self.cube = int(np.isnan(known[problem.noise]).sum())
        self.searched = bool(np.isnan(known[0]) and self.fixed.any())
        self.profiled = bool(np.isnan(known[0])) and not self.searched
        self.numeric = self.cube + self.searched
        self.exact = int(self.free.sum())
        self.margin = margin(problem.n)
        self.units = np.ones(0)
        if self.exact:
            lengths = (problem.plain[0, problem.k :, problem.k : -1] ** 2).sum(axis=0)
            self.units = self._by_variance(lengths)

    def _by_variance(self, values: Array) -> Array:
        members = self.problem.members[:, self.free]
        return values @ members / members.sum(axis=0)

    def evaluate(
        self, x: Array, series: Array | None, slopes: bool = False
    ) -> tuple[Array, Array, Solution]:
        """The likelihood at `x`, theta there, and the solution."""
        problem = self.problem
        theta = np.empty((len(x), problem.size))
        theta[:, 0] = self.known[0]
        theta[:, problem.noise] = noise = self.chart(x[:, : self.cube])
        ratios = theta[:, 1 : problem.noise.start]
        if len(self.free):
            innovation = problem.solver.innovation(noise)
            if self.searched:
                theta[:, 0] = np.exp(x[:, self.cube]) / innovation[:, 0]
            ratios[:] = 0 if self.profiled else self.fixed / theta[:, :1]
            ratios[:, self.free] = np.expm1(x[:, self.numeric :]) * innovation / self.units
        solution = Solution(problem, noise, ratios[:, problem.groups], series, slopes)
        if self.profiled:
            theta[:, 0] = solution.rss / solution.degrees(self.restricted)
        if len(self.free):
            ratios[:] = np.where(self.free, ratios * theta[:, :1], self.fixed)
        value = solution.loglike(theta[:, 0], self.restricted)
        if self.tether is not None:
            entry, wanted, strength = self.tether
            value -= strength * (theta[:, entry] - wanted) ** 2
        return value, theta, solution

    def derivatives(self, x: Array, series: Array) -> tuple[Array, Array, Array]:
        d, step = self.numeric, self.margin / 5
        offsets = stencil(d)[0]
        points = np.repeat(x[:, None], len(offsets), axis=1)
        points[:, :, :d] += step * offsets
        values, theta, solution = self.evaluate(
            points.reshape(-1, x.shape[1]), np.repeat(series, len(offsets)), slopes=self.exact > 0
        )
        values = values.reshape(len(x), -1)
        g, h = differentiate(values, d, step)
        if not self.exact:
            return values[:, 0], g, h
        first, second = solution.slopes(theta[:, 0], self.restricted, self.profiled)
        innovation = self.problem.solver.innovation(solution.noise)
        stretch = (np.exp(x[:, d:]) / self.units)[:, None] * innovation.reshape(len(x), -1, 1)
        first = first[:, self.free].reshape(stretch.shape) * stretch
        stretch = stretch[:, 0]
        second = second[:: len(offsets)][:, self.free][:, :, self.free]
        hessian = np.empty((len(x), x.shape[1], x.shape[1]))
        hessian[:, :d, :d] = h
        hessian[:, :d, d:] = stencil(d)[1].T @ first / step
        hessian[:, d:, :d] = hessian[:, :d, d:].swapaxes(1, 2)
        hessian[:, d:, d:] = second * stretch[:, :, None] * stretch[:, None, :]
        hessian[:, d:, d:] += first[:, 0, :, None] * np.eye(self.exact)
        return values[:, 0], np.concatenate([g, first[:, 0]], axis=1), hessian

    def settle(self, x: Array) -> tuple[Array, Array]:
        """Move each series' summit onto a near face of the cube that is as high.

        The likelihood is often flat to fourth order there, so that the climb ends just
        short. Also says which summits are true ones: not those that `margin` stopped.
        """
        x, true = x.copy(), np.ones(len(x), bool)
        for j in range(self.cube):
            face = np.rint(x[:, j])
            distance = np.abs(x[:, j] - face)
            near = np.flatnonzero(distance < _FLAT)
            if len(near):
                moved = x[near]
                moved[:, j] = face[near]
                both = self.evaluate(np.concatenate([x[near], moved]), np.tile(near, 2))[0]
                loss = both[: len(near)] - both[len(near) :]
                stopped = distance[near] < 1.001 * self.margin
                taken = loss < np.where(stopped, 1e-3, 1e-6)
                x[near[taken]] = moved[taken]
                true[near] &= taken | ~stopped | np.isnan(loss)
        return x, true

    def variance_starts(self) -> Array:
        """Starts for all but the noise parameters: (series, starts, coordinates).

        Correlated columns give a local maximum for each set of them that can stand
        in for the rest, so each start switches on another set, at the amplitudes
        that least squares gives for that set alone.
        """
        problem, k = self.problem, self.problem.k
        if not self.exact and not self.searched:
            return np.empty((problem.count, 1, 0))
        plain = problem.plain
        starts = []
        for chosen in self._subsets():
            switched = self.fixed > 0
            switched[np.flatnonzero(self.free)[list(chosen)]] = True
            used = switched[problem.groups]
            design, y = plain[0, k:, k:-1][:, used], plain[:, k:, -1]
            amplitudes = np.zeros((problem.count, len(used)))
            amplitudes[:, used] = y @ np.linalg.pinv(design).T
            left = y - amplitudes[:, used] @ design.T
            sigma2 = (left**2).sum(axis=1, keepdims=True) / (problem.n - k - used.sum())
            sigma2 = sigma2 if np.isnan(self.known[0]) else np.full_like(sigma2, self.known[0])
            start = np.log1p(self._by_variance(amplitudes**2) / sigma2 * self.units)
            starts.append(np.hstack([np.log(sigma2), start]) if self.searched else start)
        return np.stack(starts, axis=1)

    def _subsets(self) -> list[tuple[int, ...]]:
        every = range(self.exact)
        if entanglement(self.problem) < 0.2:
            sizes = {self.exact, 0}
        elif self.exact <= 5:
            sizes = set(range(self.exact + 1))
        else:
            sizes = {self.exact, self.exact - 1, 1, 0} | ({2} if self.exact <= 10 else set())
        return [s for size in sorted(sizes, reverse=True) for s in combinations(every, size)]

    def starts(self) -> tuple[Array, Array]:
        """Each start of the variances, with the peaks of a survey of the noise."""
        rest = self.variance_starts()
        count, each, _ = rest.shape
        rest = rest.reshape(count * each, rest.shape[2])
        owner = np.repeat(np.arange(count), each)
        if not self.cube:
            return rest, owner
        if whittle.applies(self.problem):
            ends = [whittle.summits(self.problem, i, self.chart, self.cube) for i in range(count)]
            which = np.repeat(np.arange(len(rest)), [len(ends[i]) for i in owner])
            noise = np.concatenate([ends[i] for i in owner])
            return np.concatenate([noise, rest[which]], axis=1), owner[which]
        grid = survey(self.cube)
        values = np.empty((len(rest), len(grid)))
        for part in batches(len(rest), len(grid) * (2 * self.problem.p + 1) ** 2):
            points = np.empty((len(rest[part]), len(grid), self.cube + rest.shape[1]))
            points[:, :, : self.cube], points[:, :, self.cube :] = (grid, rest[part, None])
            series = np.repeat(owner[part], len(grid))
            found = self.evaluate(points.reshape(len(series), -1), series)[0]
            values[part] = found.reshape(-1, len(grid))
        noise, which = peaks(values, self.cube)
        return np.concatenate([noise, rest[which]], axis=1), owner[which]


def entanglement(problem: Problem) -> float:
    """The largest cosine between a random column and the trend or another one."""
    random = problem.plain[0, :, problem.k : -1]
    random = random / np.linalg.norm(random, axis=0)
    between = np.abs(random.T @ random - np.eye(random.shape[1])).max(initial=0)
    return float(max(between, np.linalg.norm(random[: problem.k], axis=0).max(initial=0)))


def _orthogonal(problem: Problem, restricted: bool) -> Array | None:
    """The closed form, where V'V is diagonal and F'V = 0."""
    k, members = problem.k, problem.members
    lengths = problem.plain[0, k:-1, k:-1].diagonal() ** 2
    average = members / members.sum(axis=0)
    shared = lengths @ average
    if entanglement(problem) > ORTHOGONAL:
        return None
    if np.abs(shared[problem.groups] / lengths - 1).max(initial=0) > ORTHOGONAL:
        return None
    squares = problem.plain[:, k:, -1] ** 2
    z = squares[:, :-1] @ average
    pooled = np.column_stack([squares[:, -1], np.sort(z[:, problem.groups], axis=1)])
    degrees = problem.n - len(lengths) - k * restricted + np.arange(len(lengths) + 1)
    sigma2 = (pooled.cumsum(axis=1) / degrees).min(axis=1, keepdims=True)
    return np.hstack([sigma2, np.maximum(z - sigma2, 0) / shared])


def maximum_likelihood(
    problem: Problem,
    known: Array,
    restricted: bool,
    maxiter: int = MAXITER,
    tether: Tether | None = None,
) -> Estimate:
    settled = np.ones(problem.count, bool)
    if problem.solver.white and np.isnan(known).all():
        theta = _orthogonal(problem, restricted)
        if theta is not None:
            return Estimate(theta, settled, theta[:1])
    surface = Surface(problem, known, restricted, tether)
    everyone = np.arange(problem.count)
    sizes = [surface.cube, int(surface.searched), surface.exact]
    if not sum(sizes):
        theta = surface.evaluate(np.empty((problem.count, 0)), everyone)[1]
        return Estimate(theta, settled, theta[:1])
    lower = np.repeat([surface.margin, -700, 0], sizes)
    upper = np.repeat([1 - surface.margin, 700, _LARGEST_LOG], sizes)
    reach = np.repeat([CUBE_REACH, 3, 3], sizes)
    starts, series = surface.starts()
    summit = maximize(surface.derivatives, starts, series, lower, upper, reach, maxiter)
    ends, true = surface.settle(summit.x)
    x = np.concatenate([ends, summit.path[:-1]])
    series = np.concatenate([everyone, np.zeros(len(summit.path) - 1, int)])
    value, theta, _ = surface.evaluate(x, series)
    path = np.concatenate([theta[problem.count :], theta[:1]])
    converged = summit.converged & true & np.isfinite(value[: problem.count])
    return Estimate(theta[: problem.count], converged, path)
