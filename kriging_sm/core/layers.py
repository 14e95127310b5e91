"""Forecasts of noise that has weights or groups' effects, from those of the noise inside."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._typing import Array
from ..covariance.solvers.conditional import scatter
from ..covariance.solvers.solver import Solver
from ..covariance.solvers.wrappers import EffectSolver, ScaledSolver
from ..numerics.linalg import inner, outer, semidefinite_root
from .noise import Forecast, NoiseForecast
from .target import Target


def forecast_noise(solver: Solver, params: Array, target: Target) -> Forecast:
    """The forecast of the noise of `target`, for each row of `params`."""
    if target.given is None:
        if isinstance(solver, EffectSolver):
            return EffectForecast(solver, params, target)
        if isinstance(solver, ScaledSolver):
            return ScaledForecast(solver.inner, solver.deviations, params, target)
        if target.spread is not None and not (solver.has_nugget or solver.white):
            return ScaledForecast(solver, np.ones(len(solver.times)), params, target)
    return NoiseForecast(solver, params, target)


class ScaledForecast:
    """Noise that is that of `solver` times a deviation for each row: `deviations` in the sample."""

    def __init__(self, solver: Solver, deviations: Array, params: Array, target: Target) -> None:
        self._observed = deviations[:, None]
        self._own = np.ones(len(target.design))
        if target.spread is not None:
            self._own = np.sqrt(target.spread)
        elif target.times is not None and not solver.independent:
            row = np.minimum(np.searchsorted(solver.times, target.times), len(deviations) - 1)
            self._own = np.where(solver.times[row] == target.times, deviations[row], 1.0)
        target = replace(target, spread=None)
        if target.combination is not None:
            target = replace(target, combination=target.combination * self._own)
            self._own = np.ones(len(target))
        self._unit = NoiseForecast(solver, params, target)
        self.rows = self._unit.rows

    def predict(self, x: Array) -> Array:
        return self._own[:, None] * self._unit.predict(x / self._observed[self.rows])

    def weights(self) -> Array:
        return self._unit.weights() / self._observed * self._own

    def variance(self, joint: bool) -> Array:
        return self._unit.variance(joint) * outer(self._own, joint)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self._own[:, None] * self._unit.draw(count, rng)


class EffectForecast:
    """The inner noise's forecast w'e, and then the effects of each value's own group.

    For a value with the row v of the effects' columns V, let r = v - V'w. The forecast adds r'
    times the effects' estimate, and its error adds r'K r, for their covariance K.

    Attributes
    ----------
    left : ndarray, shape (batch, m, c)
        r for each value.
    """

    rows: Array | slice | None = slice(None)

    def __init__(self, solver: EffectSolver, params: Array, target: Target) -> None:
        assert target.groups is not None
        self._target = target
        self._effects = solver.effects(params)
        self._groups, self._group_of = np.unique(target.groups, return_inverse=True)
        self._runs = solver.runs.find(self._groups)
        self._covariance = self._effects.covariance[:, self._runs]
        self._each = self._noise = forecast_noise(
            solver.inner, params, replace(target, combination=None)
        )
        if target.combination is not None:
            self._noise = forecast_noise(solver.inner, params, target)
        own = np.zeros((len(params), len(target.design), solver.columns.shape[1]))
        own[:, :, len(solver.entries) :] = target.level
        if target.random is not None:
            own[:, :, : len(solver.entries)] = target.random
        self.left = own - self._inner_forecast(solver.columns[None])

    def _inner_forecast(self, x: Array) -> Array | float:
        return 0.0 if self._each.rows is None else self._each.predict(x[:, self._each.rows])

    def _of_effects(self, effects: Array) -> Array:
        """r' times the `effects` of each value's group: from (batch, groups, c, columns)."""
        return (self.left[:, :, None] @ effects[:, self._group_of])[:, :, 0]

    def _loads(self) -> Array:
        """The weight of each group's effects in each target: (batch, groups, c, targets)."""
        u = self._target.in_each()
        sums = [
            scatter(column[:, :, None] * u, self._group_of, len(self._groups))
            for column in np.moveaxis(self.left, 2, 0)
        ]
        return np.stack(sums, axis=2)

    def predict(self, x: Array) -> Array:
        effects = self._effects.estimate(x)[:, self._runs]
        return self._target.collapse(self._inner_forecast(x) + self._of_effects(effects))

    def weights(self) -> Array:
        solved, runs = self._effects.solved, self._effects.runs
        amounts = np.zeros((len(solved), len(runs) + 1, solved.shape[2], len(self._target)))
        amounts[:, self._runs] = self._covariance @ self._loads()
        return self._noise.weights() + (solved[:, :, None] @ amounts[:, runs.of_row])[:, :, 0]

    def variance(self, joint: bool) -> Array:
        own = self._noise.variance(joint)
        if not joint and self._target.combination is None:
            return own + (self._of_effects(self._covariance) * self.left).sum(axis=2)
        loads = self._loads()
        flat = (len(loads), -1, loads.shape[3])
        return own + inner(loads.reshape(flat), (self._covariance @ loads).reshape(flat), joint)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        root = semidefinite_root(self._covariance)
        errors = self._of_effects(root @ rng.standard_normal((*root.shape[:3], count)))
        return self._noise.draw(count, rng) + self._target.collapse(errors)
