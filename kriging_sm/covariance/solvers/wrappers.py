"""Weights and the groups' own effects, as layers around the solver of any structure."""

from __future__ import annotations

from typing import NamedTuple, Self

import numpy as np

from ..._typing import Array
from .cholesky import Cholesky, ScaledCholesky
from .solver import Solver
from .stamps import Runs


def typical(spread: Array) -> float:
    """The geometric mean."""
    return float(np.exp(np.log(spread).mean()))


class Layer(Solver):
    """A solver that changes the covariance of the `inner` one's rows.

    It has a factor at those rows only. ``core.layers`` makes its forecasts from the inner one's.
    """

    def __init__(self, inner: Solver) -> None:
        super().__init__(inner.label, inner.times)
        self.inner = inner
        self.independent = inner.independent
        self.has_nugget = inner.has_nugget
        self.least_batch = inner.least_batch

    def at(self, times: Array, rows: Array | None = None) -> Self:
        other = super().at(times)
        other.inner = self.inner.at(times, rows)
        other.least_batch = other.inner.least_batch
        return other

    def _with_traits(self, own: Array) -> Array | None:
        traits = self.inner.traits()
        return None if traits is None else np.column_stack([traits, own])

    def kernel(self, s: Array, t: Array, params: Array) -> Array:
        return self.inner.kernel(s, t, params)

    def nugget(self, params: Array) -> Array:
        return self.inner.nugget(params)


class ScaledSolver(Layer):
    """The inner noise, with the variance of each row times its `spread`, (n,)."""

    def __init__(self, inner: Solver, spread: Array) -> None:
        super().__init__(inner)
        self.deviations = np.sqrt(spread)
        self._typical = typical(spread)

    def at(self, times: Array, rows: Array | None = None) -> Self:
        other = super().at(times, rows)
        other.deviations = self.deviations[rows]
        return other

    def traits(self) -> Array | None:
        return self._with_traits(self.deviations)

    def cells(self, new: int = 0, conditional: bool = False) -> int:
        return self.inner.cells(new, conditional) + len(self.times) * (not conditional)

    def kernel(self, s: Array, t: Array, params: Array) -> Array:
        """That of rows of a typical weight."""
        return self._typical * self.inner.kernel(s, t, params)

    def cholesky(self, params: Array, times: Array | None = None) -> Cholesky:
        return ScaledCholesky(self.inner.cholesky(params), self.deviations[None])

    def gram(self, params: Array, x: Array) -> tuple[Array, Array]:
        return self._rescaled(*self.inner.gram(params, x / self.deviations[:, None]))

    def gram_with(
        self, params: Array, x: Array, random: Array, variances: Array
    ) -> tuple[Array, Array] | None:
        deviations = self.deviations[:, None]
        found = self.inner.gram_with(params, x / deviations, random / deviations, variances)
        return found and self._rescaled(*found)

    def _rescaled(self, gram: Array, logdet: Array) -> tuple[Array, Array]:
        return gram, logdet + 2 * np.log(self.deviations).sum()


class Effects(NamedTuple):
    """The groups' effects given the noise. One more group, the last, has no rows.

    Attributes
    ----------
    runs : Runs
    solved : ndarray, shape (batch, n, c)
        R^-1 V, for the inner solver's R and the c columns V of the effects.
    covariance : ndarray, shape (batch, runs + 1, c, c)
        K = (D^-1 + V'R^-1 V)^-1 in each group, where D has the effects' variances.
    """

    runs: Runs
    solved: Array
    covariance: Array

    def estimate(self, x: Array) -> Array:
        """K V'R^-1 x: from (batch, n, columns) to (batch, runs + 1, c, columns)."""
        return self.covariance @ _by_group(self.runs, self.solved, x)


def _by_group(runs: Runs, a: Array, b: Array) -> Array:
    """a'b within each run, and then zeros: (batch, runs + 1, columns of a, columns of b)."""
    sums = np.stack([runs.sums(a[:, :, j, None] * b) for j in range(a.shape[2])], axis=2)
    return np.concatenate([sums, np.zeros_like(sums[:, :1])], axis=1)


class EffectSolver(Layer):
    """The inner noise plus V u, where each group has its own independent effects u.

    A flat level is an effect of infinite variance. R then has no inverse, and the factor works on
    what the levels leave: it is that of the restricted likelihood.

    Attributes
    ----------
    columns : ndarray, shape (n, c)
        V. If `flat`, its last column is 1 in the groups with a flat level, and 0 in any other.
    entries : ndarray of int
        Where the variance of each other column lies in the parameters.
    """

    def __init__(self, inner: Solver, columns: Array, entries: Array) -> None:
        super().__init__(inner)
        self.columns = columns
        self.entries = entries
        self.flat = columns.shape[1] > len(entries)
        self.levels = len(self.level_rows)

    @property
    def level_rows(self) -> Array:
        """The rows that the flat levels take up, which are zero once whitened."""
        starts = self.runs.starts
        return starts[self.columns[starts, -1] * self.flat > 0]

    def at(self, times: Array, rows: Array | None = None) -> Self:
        return type(self)(self.inner.at(times, rows), self.columns[rows], self.entries)

    def traits(self) -> Array | None:
        return self._with_traits(self.columns)

    def cells(self, new: int = 0, conditional: bool = False) -> int:
        return self.inner.cells(new) + (len(self.times) + new) * 2 * self.columns.shape[1]

    def cholesky(self, params: Array, times: Array | None = None) -> Cholesky:
        return EffectCholesky(self, params)

    def gram(self, params: Array, x: Array) -> tuple[Array, Array]:
        variances = params[:, self.entries]
        found = None if self.flat else self.inner.gram_with(params, x, self.columns, variances)
        return found or super().gram(params, x)

    def effects(self, params: Array) -> Effects:
        """K is found as (E + D V'R^-1 V)^-1 D, where a flat level has 0 in E and 1 in D."""
        solved = self.inner.cholesky(params).solve(self.columns[None])
        c = self.columns.shape[1]
        variances = np.zeros((len(params), len(self.runs) + 1, c))
        variances[:, :, : len(self.entries)] = params[:, None, self.entries]
        proper = np.ones(variances.shape[1:])
        with_level = self.runs.of_row[self.level_rows]
        variances[:, with_level, -1] = 1
        proper[with_level, -1] = 0
        seen = _by_group(self.runs, solved, self.columns[None])
        matrix = proper[..., None] * np.eye(c) + variances[..., None] * seen
        return Effects(self.runs, solved, np.linalg.solve(matrix, variances[..., None] * np.eye(c)))


class EffectCholesky(Cholesky):
    """A root L of an `EffectSolver`'s covariance, which is not triangular.

    It is the inner factor times one symmetric step I + a w w' for each effect, within each group.
    Here w is the effect's column, whitened by all that comes before, and a variance d gives
    (I + a w w')^2 = I + d w w'. The first step, for flat levels, is the reflection that turns w
    onto its group's first row, and that row is then dropped. `scale` has each step's determinant
    in that row too.
    """

    def __init__(self, solver: EffectSolver, params: Array) -> None:
        self._inner = solver.inner.cholesky(params)
        self._runs = runs = solver.runs
        self._dropped = solver.level_rows
        self._reflection: tuple[Array, Array] | None = None
        # w, and for each group the a of the step and of its inverse.
        self._steps: list[tuple[Array, Array, Array]] = []
        columns = self._inner.whiten(solver.columns[None])
        self.scale = self._inner.scale.copy()
        if solver.flat:
            w = columns[:, :, -1:].copy()
            length = np.sqrt(runs.sums(w**2))
            w[:, runs.starts] += length
            half_square = length * w[:, runs.starts]
            self._reflection = w, -1 / np.where(half_square == 0, np.inf, half_square)
            self.scale[:, runs.starts] *= np.where(length == 0, 1, length)[:, :, 0]
            columns = self._reflect(columns[:, :, :-1])
        for entry in solver.entries:
            w = columns[:, :, :1]
            variance = params[:, entry, None, None]
            growth = np.sqrt(1 + variance * runs.sums(w**2))
            a = variance / (1 + growth)
            self._steps.append((w, a, -a / growth))
            self.scale[:, runs.starts] *= growth[:, :, 0]
            columns = self._step(columns[:, :, 1:], w, -a / growth)

    def _step(self, x: Array, w: Array, a: Array) -> Array:
        return x + w * self._runs.repeat(a * self._runs.sums(w * x))

    def _reflect(self, x: Array, back: bool = False) -> Array:
        """Reflect, and drop the levels' rows; or `back`, which is the transpose."""
        if self._reflection is None:
            return x
        x = x.copy() if back else self._step(x, *self._reflection)
        x[:, self._dropped] = 0
        return self._step(x, *self._reflection) if back else x

    def _through(self, x: Array, inverse: bool, back: bool) -> Array:
        """All the steps or their inverses, in their order or `back` from the last."""
        x = x if back else self._reflect(x)
        for w, a, of_inverse in self._steps[:: -1 if back else 1]:
            x = self._step(x, w, of_inverse if inverse else a)
        return self._reflect(x, back=True) if back else x

    def whiten(self, x: Array, transpose: bool = False) -> Array:
        if transpose:
            return self._inner.whiten(self._through(x, inverse=True, back=True), True)
        return self._through(self._inner.whiten(x), inverse=True, back=False)

    def colour(self, x: Array, transpose: bool = False) -> Array:
        if transpose:
            return self._through(self._inner.colour(x, True), inverse=False, back=False)
        return self._inner.colour(self._through(x, inverse=False, back=True))
