"""What is to be predicted."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..covariance.solvers.forecast import Forecast, Wanted
from ..covariance.solvers.solver import Solver
from ..numerics.linalg import draw_normal, inner

# From a mean's parameters and an order to its derivative of that order at each row.
MeanFunction = Callable[[Array, int], Array]


class Given(NamedTuple):
    """Kriging of the noise that the caller has worked out.

    Attributes
    ----------
    weights : ndarray, shape (n, m)
        The weights of the sample's noise in the forecast of the target's.
    covariance : ndarray, shape (m, m)
        The covariance of that forecast's error, in units of sigma2.
    """

    weights: Array
    covariance: Array


@dataclass(frozen=True)
class Target(Wanted):
    """m values ``offset + design (b, u) + noise``, or linear combinations of them.

    Attributes
    ----------
    design : ndarray, shape (m, p)
        Their rows of [F V].
    offset : ndarray, shape (m,)
        A known term.
    trend_only : bool
        Whether the target is the trend itself, or with `terms` a part of the signal.
    given : Given or None
        Takes the place of the noise that is `Wanted`.
    mean : callable or None
        The function behind `offset` and `design` where the trend is nonlinear.
    ahead : ndarray, shape (m,), or None
        The steps from the last observation, where outliers may come again.
    """

    design: Array
    offset: Array
    trend_only: bool = False
    given: Given | None = None
    mean: MeanFunction | None = None
    ahead: Array | None = None

    def combine(self, weights: Array) -> Target:
        """The sums of these targets with `weights`, (sums, targets)."""
        if self.combination is not None:
            weights = weights @ self.combination
        return replace(self, combination=weights)

    def part(self, rows: Array | slice) -> Target:
        """Some of what is predicted."""
        if self.combination is not None:
            return replace(self, combination=self.combination[rows])
        return replace(
            self,
            rows=self.rows[rows],
            design=self.design[rows],
            offset=self.offset[rows],
            changes=self.changes and self.changes.part(rows),
            ahead=None if self.ahead is None else self.ahead[rows],
        )

    def known_part(self) -> Array:
        """`offset`, and NaN where the noise lacks a covariate."""
        if not self.noise or self.terms is not None:
            return self.offset
        return sum((0 * column for column in self.rows.covariates.values()), self.offset)

    def forecast(self, solver: Solver, params: Array) -> Forecast:
        """That of the noise, for each row of `params`."""
        if self.given is None:
            return solver.forecast(params, self)
        return _GivenForecast(self, self.given, len(params))

    def on_level(self, solver: Solver) -> Array:
        """Which predictions no observation anchors: the trend, the first row, a given one."""
        flags = np.full(len(self.design), self.trend_only or self.given is not None)
        if self.noise and self.given is None and self.terms is None and not solver.independent:
            flags = self.rows.times == solver.times[0]
        return flags if self.combination is None else (self.combination != 0) @ flags


class _GivenForecast(Forecast):
    """The `Forecast` that a `Given` states, the same for a whole `batch`."""

    used = slice(None)

    def __init__(self, wanted: Wanted, given: Given, batch: int) -> None:
        self._each = wanted.in_each()
        self._given = given
        self._batch = batch

    def predict(self, x: Array) -> Array:
        return self.weights()[0].T @ x

    def weights(self) -> Array:
        return (self._given.weights @ self._each)[None]

    def variance(self, joint: bool) -> Array:
        return inner(self._each, self._given.covariance @ self._each, joint)[None]

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return draw_normal(self.variance(joint=True).repeat(self._batch, axis=0), count, rng)
