"""The groups' own effects, as a layer around the solver of any structure."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from ..._typing import Array
from ...numerics.linalg import both_ways, inner, semidefinite_root, transposed
from .axes import Axes
from .cholesky import Cholesky
from .conditional import scatter
from .forecast import Forecast, Wanted
from .layers import Layer
from .rows import Rows
from .solver import Solver
from .stamps import Runs, ScatteredRuns
from .terms import EffectTerm


class Effects(NamedTuple):
    """The groups' effects given the noise. One more group, the last, has no rows.

    Attributes
    ----------
    runs : Runs
    solved : ndarray, shape (batch, n, c)
        R^-1 V, for the inner solver's R and the c columns V of the effects.
    covariance : ndarray, shape (batch, runs + 1, c, c)
        K = (D^-1 + V'R^-1 V)^-1 in each group, where D is the effects' covariance.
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
    term : EffectTerm
        It says which columns and which level of the groups these effects have. For nested groups
        there is a layer for each level, with the innermost inside.
    columns : ndarray, shape (n, c)
        V, from the rows' ``effects``. If `flat`, its last column is 1 in the groups with a flat
        level, and 0 in any other.
    sharing : Runs
        The rows that share their effects.
    """

    def __init__(self, inner: Solver, entries: Array, term: EffectTerm, flat: bool) -> None:
        super().__init__(inner)
        assert self.rows.effects is not None
        self.entries = entries
        self.term = term
        self.flat = flat
        self.columns = self.working(self.rows.effects)
        if flat:
            self.columns = np.column_stack([self.columns, self.rows.effects[:, -1]])
        outer = term.depth is not None
        self.sharing = ScatteredRuns(self.rows.groups(term.depth)) if outer else self.runs
        starts = self.runs.starts
        self.level_rows = starts[self.columns[starts, -1] * self.flat > 0]

    def at(self, rows: Rows) -> Self:
        return type(self)(self.inner.at(rows), self.entries, self.term, self.flat)

    def traits(self) -> Array | None:
        return self._with_traits(self.columns) if self.term.depth is None else None

    def cells(self, new: int = 0, conditional: bool = False) -> int:
        return self.inner.cells(new) + (len(self.times) + new) * 2 * self.columns.shape[1]

    def working(self, columns: Array) -> Array:
        """From the ``effects`` of any rows to their `columns`, without a flat level."""
        return columns.take(self.term.chosen, axis=1)

    def on_axes(self, params: Array, x: Array) -> Array:
        """From `x`, (batch or 1, rows, effects), to the columns whose effects are independent."""
        return x

    def prior(self, params: Array) -> Array:
        """D without a flat level, (batch, effects, effects)."""
        return params[:, self.entries, None] * np.eye(len(self.entries))

    def cholesky(self, params: Array) -> Cholesky:
        return EffectCholesky(self, params)

    def gram(self, params: Array, x: Array) -> tuple[Array, Array]:
        variances = params[:, self.entries]
        found = None if self.flat else self.inner.gram_with(params, x, self.columns, variances)
        return found or super().gram(params, x)

    def forecast(self, params: Array, wanted: Wanted) -> Forecast:
        return EffectForecast(self, params, wanted)

    def group_effects(self, params: Array, x: Array) -> Array:
        return self.effects(params).estimate(x)[0, :-1, :, 0]

    def effects_by_level(self, params: Array, x: Array) -> list[tuple[Array, Array]]:
        own = self.sharing.groups, self.group_effects(params, x)[:, : len(self.entries)]
        return [own, *self.inner.effects_by_level(params, self._less_effects(params, x))]

    def prediction_errors(self, params: Array, x: Array) -> Array:
        return self.inner.prediction_errors(params, self._less_effects(params, x))

    def _less_effects(self, params: Array, x: Array) -> Array:
        amplitudes = self.effects(params).estimate(x)[0, self.sharing.of_row, :, 0]
        return x - (self.columns * amplitudes).sum(axis=1)[:, None]

    def effects(self, params: Array) -> Effects:
        """K is found as (E + D V'R^-1 V)^-1 D, where a flat level has 0 in E and 1 in D."""
        solved = self.inner.cholesky(params).solve(self.columns[None])
        c = self.columns.shape[1]
        prior = np.zeros((len(params), len(self.sharing) + 1, c, c))
        prior[:, :, : len(self.entries), : len(self.entries)] = self.prior(params)[:, None]
        proper = np.ones(prior.shape[1:3])
        with_level = self.runs.of_row[self.level_rows]
        prior[:, with_level, -1, -1] = 1
        proper[with_level, -1] = 0
        seen = _by_group(self.sharing, solved, self.columns[None])
        matrix = proper[..., None] * np.eye(c) + prior @ seen
        return Effects(self.sharing, solved, np.linalg.solve(matrix, prior))


class CorrelatedEffectSolver(EffectSolver):
    """Effects with any covariance, whose parameters are the values of their `axes`.

    `columns` has the orthonormal columns, and `entries` the variances along the axes.
    """

    def __init__(
        self, inner: Solver, entries: Array, term: EffectTerm, flat: bool, axes: Axes
    ) -> None:
        self.axes = axes
        super().__init__(inner, entries, term, flat)

    def at(self, rows: Rows) -> Self:
        return type(self)(self.inner.at(rows), self.entries, self.term, self.flat, self.axes)

    def working(self, columns: Array) -> Array:
        # Unlike a matrix product, this rounds equal rows alike, which `traits` relies on.
        return (super().working(columns)[:, :, None] * self.axes.basis).sum(axis=1)

    def on_axes(self, params: Array, x: Array) -> Array:
        return x @ self.axes.rotation(params[:, self.entries[0] :])

    def prior(self, params: Array) -> Array:
        rotation = self.on_axes(params, np.eye(self.axes.count))
        return rotation @ super().prior(params) @ transposed(rotation)

    def gram(self, params: Array, x: Array) -> tuple[Array, Array]:
        return Solver.gram(self, params, x)

    def group_effects(self, params: Array, x: Array) -> Array:
        own, level = np.hsplit(super().group_effects(params, x), [self.axes.count])
        return np.hstack([own @ self.axes.basis.T, level])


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
        self._runs = runs = solver.sharing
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
        columns = solver.on_axes(params, columns)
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


class EffectForecast(Forecast):
    """The inner noise's forecast w'e, and then the effects of each value's own group.

    For a value with the row v of the effects' columns V, let r = v - V'w. The forecast adds r'
    times the effects' estimate, and its error adds r'K r, for their covariance K.

    Attributes
    ----------
    left : ndarray, shape (batch, m, c)
        r for each value.
    """

    used = slice(None)

    def __init__(self, solver: EffectSolver, params: Array, wanted: Wanted) -> None:
        self._wanted = wanted
        self._effects = solver.effects(params)
        groups = wanted.rows.groups(solver.term.depth)
        self._groups, self._group_of = np.unique(groups, return_inverse=True)
        self._runs = solver.sharing.find(self._groups)
        self._covariance = self._effects.covariance[:, self._runs]
        self._each = self._noise = solver.inner.forecast(params, replace(wanted, combination=None))
        if wanted.combination is not None:
            self._noise = solver.inner.forecast(params, wanted)
        own = np.zeros((len(params), len(wanted.rows), solver.columns.shape[1]))
        own[:, :, len(solver.entries) :] = wanted.level
        if wanted.rows.effects is not None:
            own[:, :, : len(solver.entries)] = solver.working(wanted.rows.effects)
        self.leaks = self._each.leaks
        self.left = own - self._inner_forecast(solver.columns[None])

    def _inner_forecast(self, x: Array) -> Array | float:
        return 0.0 if self._each.used is None else self._each.predict(x[:, self._each.used])

    def _of_effects(self, effects: Array) -> Array:
        """r' times the `effects` of each value's group: from (batch, groups, c, columns)."""
        return (self.left[:, :, None] @ effects[:, self._group_of])[:, :, 0]

    def _loads(self, left: Array) -> Array:
        """The sum of `left` over each group in each target: (batch, groups, c, targets)."""
        u = self._wanted.in_each()
        sums = [
            scatter(column[:, :, None] * u, self._group_of, len(self._groups))
            for column in np.moveaxis(left, 2, 0)
        ]
        return np.stack(sums, axis=2)

    def predict(self, x: Array) -> Array:
        effects = self._effects.estimate(x)[:, self._runs]
        return self._wanted.collapse(self._inner_forecast(x) + self._of_effects(effects))

    def weights(self) -> Array:
        solved, runs = self._effects.solved, self._effects.runs
        amounts = np.zeros((len(solved), len(runs) + 1, solved.shape[2], len(self._wanted)))
        amounts[:, self._runs] = self._covariance @ self._loads(self.left)
        return self._noise.weights() + (solved[:, :, None] @ amounts[:, runs.of_row])[:, :, 0]

    def variance(self, joint: bool) -> Array:
        own = self._noise.variance(joint)
        # An error that leaks is correlated with the effects' estimate, which takes 2 r'K g off.
        other = self.left - 2 * self._each.leak(self._effects.solved)
        if not joint and self._wanted.combination is None:
            return own + (self._of_effects(self._covariance) * other).sum(axis=2)
        loads = self._covariance @ self._loads(self.left)
        flat = (len(loads), -1, loads.shape[3])
        added = inner(self._loads(other).reshape(flat), loads.reshape(flat), joint)
        return own + both_ways(added, joint) / 2

    def leak(self, x: Array) -> Array:
        return self._noise.leak(x)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        root = semidefinite_root(self._covariance)
        errors = self._of_effects(root @ rng.standard_normal((*root.shape[:3], count)))
        return self._noise.draw(count, rng) + self._wanted.collapse(errors)
