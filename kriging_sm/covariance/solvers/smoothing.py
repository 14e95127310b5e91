"""Some terms of a sum given all the observed rows, where the filter alone cannot give them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ...numerics.linalg import both_ways, draw_normal, inner
from .cholesky import Cholesky
from .conditional import Conditional, DenseWeights
from .dense import check_dense_size
from .forecast import Changes
from .rows import Rows

# From two sets of rows, which broadcast, and the position of a term to that term's covariance.
TermCovariance = Callable[[Rows, Rows, int], Array]


class Smoothed(NamedTuple):
    """Values at `rows`: the sum of some `terms`, or its mix with `changes`."""

    rows: Rows
    terms: tuple[int, ...]
    changes: Changes | None = None

    def part(self, chosen: Array) -> Smoothed:
        return Smoothed(self.rows[chosen], self.terms, self.changes and self.changes.part(chosen))

    def readings(self) -> list[tuple[int, Rows, Array]]:
        """The values as a sum: of a term, at some rows, times a weight for each row."""
        if self.changes is None:
            return [(i, self.rows, np.ones(len(self.rows))) for i in self.terms]
        value, change = self.changes.weights.T
        before = replace(self.rows, times=self.rows.times - 1)
        return [
            *((i, self.rows, value) for i in self.terms),
            *((i, self.rows, change) for i in self.changes.terms),
            *((i, before, -change) for i in self.changes.terms),
        ]


def _between(of_term: TermCovariance, left: Smoothed, right: Smoothed, joint: bool = True) -> Array:
    """The covariance of two sets of values, (batch, left, right), or else only row by row."""
    shape = np.s_[:, None] if joint else np.s_[:]
    return np.asarray(
        sum(
            of_term(s[shape], t, i) * a[shape] * b
            for i, s, a in left.readings()
            for j, t, b in right.readings()
            if i == j
        )
    )


class SmoothedByKernel(DenseWeights):
    """From the covariances themselves, with white noise of variance `nugget` at each new row."""

    def __init__(
        self,
        of_term: TermCovariance,
        cholesky: Cholesky,
        nugget: Array,
        observed: Smoothed,
        new: Smoothed,
    ) -> None:
        self._of_term = of_term
        self._nugget = nugget
        self._new = new
        self._cross = _between(of_term, observed, new)
        prior = _between(of_term, new, new, joint=False) + nugget[:, None]
        super().__init__(cholesky, self._cross, prior)

    def covariance(self, u: Array, joint: bool) -> Array:
        check_dense_size("Smoothing by covariances", len(u))
        prior = _between(self._of_term, self._new, self._new) @ u + self._nugget[:, None, None] * u
        return inner(u, prior, joint) - inner(self._cross @ u, self.matrix @ u, joint)

    def with_errors_of(self, other: Conditional, values: Smoothed, u: Array) -> Array:
        """The covariance of these errors with the sums `u` of the `other` ones: (batch, m, c)."""
        prior = _between(self._of_term, self._new, values) @ u
        return prior - self._cross.swapaxes(1, 2) @ other.weights(u)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return draw_normal(self.covariance(np.eye(len(self._new.rows)), joint=True), count, rng)


class Straddling(Conditional):
    """Rows on both sides of the first observation: those that are `early`, and the `later` ones."""

    def __init__(
        self, early: Array, before: SmoothedByKernel, after: Conditional, later: Smoothed
    ) -> None:
        self._early = early
        self._before = before
        self._after = after
        self._later = later
        self._order = np.argsort(np.argsort(~early, kind="stable"))

    def _joined(self, before: Array, after: Array) -> Array:
        return np.concatenate([before, after], axis=1)[:, self._order]

    @property
    def variance(self) -> Array:  # type: ignore[override]
        return self._joined(self._before.variance, self._after.variance)

    def predict(self, x: Array) -> Array:
        return self._joined(self._before.predict(x), self._after.predict(x))

    def weights(self, u: Array) -> Array:
        return self._before.weights(u[self._early]) + self._after.weights(u[~self._early])

    def covariance(self, u: Array, joint: bool) -> Array:
        first, rest = u[self._early], u[~self._early]
        cross = inner(first, self._before.with_errors_of(self._after, self._later, rest), joint)
        own = self._before.covariance(first, joint) + self._after.covariance(rest, joint)
        return own + both_ways(cross, joint)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return draw_normal(self.covariance(np.eye(len(self._early)), joint=True), count, rng)
