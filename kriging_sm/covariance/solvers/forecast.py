"""The forecast w'e of the noise at some rows, from the sample's noise e."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ...numerics.linalg import both_ways, draw_normal, inner, outer
from .conditional import Conditional, OneStep, scatter
from .rows import Rows

JOINT_CELLS = 5 * 10**7


class Changes(NamedTuple):
    """Makes each of m values a mix of `Wanted.terms` and of some terms' change from a step before.

    Attributes
    ----------
    terms : tuple of int
        Those whose change is taken.
    weights : ndarray, shape (m, 2)
        That of the value, and that of the change.
    """

    terms: tuple[int, ...]
    weights: Array

    def part(self, rows: Array | slice) -> Changes:
        return Changes(self.terms, self.weights[rows])


@dataclass(frozen=True, kw_only=True)
class Wanted:
    """The noise at m rows, or linear combinations of it. Its length counts what is predicted.

    Attributes
    ----------
    rows : Rows
        At an observed time a value is a fresh draw given the earlier rows, which makes its
        prediction the fitted value. Without weights of its own it has that row's.
    noise : bool
        If false, the values have only their groups' effects, and their times do not matter.
    signal : bool
        Whether the white part of a sum is left out.
    terms : tuple of int, or None
        If given, the noise is only these terms of a sum, and is smoothed at observed times too.
    changes : Changes or None
        Only beside `terms`.
    level : bool
        Whether the values have their groups' flat levels, if there are such.
    combination : ndarray, shape (targets, m), or None
        The weights of the sums that are predicted in place of the m values.
    """

    rows: Rows
    noise: bool = True
    signal: bool = False
    terms: tuple[int, ...] | None = None
    changes: Changes | None = None
    level: bool = True
    combination: Array | None = None

    def __len__(self) -> int:
        return len(self.rows if self.combination is None else self.combination)

    def collapse(self, rows: Array) -> Array:
        """From (..., m, c) at the m values to the same for what is predicted."""
        return rows if self.combination is None else self.combination @ rows

    def sums(self, chosen: slice) -> Wanted:
        """Some of the sums of `combination`, with only the values that are in those."""
        assert self.combination is not None
        weights = self.combination[chosen]
        needed = np.asarray(weights.any(axis=0))
        needed[needed.argmax()] = True
        rows = self.rows[needed]
        whole = Wanted(rows=rows, noise=self.noise, signal=self.signal, terms=self.terms)
        changes = self.changes and self.changes.part(needed)
        return replace(whole, changes=changes, level=self.level, combination=weights[:, needed])

    def in_each(self) -> Array:
        """The weights of the m values in each target, (m, targets)."""
        return np.eye(len(self)) if self.combination is None else self.combination.T


class Forecast(ABC):
    """What kriging asks of a forecast of the noise, for a batch of parameters with sigma2 at 1.

    Attributes
    ----------
    used : ndarray, slice or None
        The observed rows where w may be non-zero, or None if there is none.
    leaks : bool
        Whether the error is correlated with the sample; see `leak`.
    """

    used: Array | slice | None
    leaks = False

    @abstractmethod
    def predict(self, x: Array) -> Array:
        """w'x for columns `x` at the rows `used`: (batch, targets, columns)."""

    @abstractmethod
    def weights(self) -> Array:
        """w at all observed rows: (batch, n, targets)."""

    @abstractmethod
    def variance(self, joint: bool) -> Array:
        """That of the error: (batch, targets), or a matrix each if `joint`."""

    @abstractmethod
    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """`count` draws of the error: (batch, targets, count)."""

    def leak(self, x: Array) -> Array:
        """The error's covariance with x'e, for columns `x` at all rows: (batch, targets, c)."""
        return np.zeros((len(x), 1, x.shape[2]))


class FreshForecast(Forecast):
    """Independent values with these `variances`, (batch or 1, m), of which n rows say nothing."""

    used = None

    def __init__(self, wanted: Wanted, variances: Array, batch: int, n: int) -> None:
        self._wanted = wanted
        self._variances = variances
        self._batch = batch
        self._n = n

    def predict(self, x: Array) -> Array:
        return np.zeros((self._batch, len(self._wanted), x.shape[-1]))

    def weights(self) -> Array:
        return np.zeros((self._batch, self._n, len(self._wanted)))

    def variance(self, joint: bool) -> Array:
        if not joint and self._wanted.combination is None:
            return self._variances
        u = self._wanted.in_each()
        return inner(u, self._variances[:, :, None] * u, joint)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        white = rng.standard_normal((self._batch, len(self._wanted.rows), count))
        return self._wanted.collapse(white * np.sqrt(self._variances)[:, :, None])


# A mask of the m values, and their distribution given the observed rows.
Piece = tuple[Array, Conditional]


@dataclass
class ConditionedForecast(Forecast):
    """A forecast in `pieces` with independent errors: one for observed times, one for new.

    Attributes
    ----------
    label : str
        The structure's name in messages.
    n : int
        The number of observed rows.
    surplus : ndarray, shape (batch or 1, m or 1)
        The white variance that the pieces give each value, and `wanted` does not.
    """

    wanted: Wanted
    pieces: list[Piece]
    used: Array | slice | None
    label: str
    n: int
    surplus: Array

    def _assemble(self, arrays: list[Array]) -> Array:
        """Put one array for each of `pieces` back in the order of the m values."""
        if len(arrays) == 1:
            return arrays[0]
        whole = np.empty((len(arrays[0]), len(self.wanted.rows), *arrays[0].shape[2:]))
        for (chosen, _), own in zip(self.pieces, arrays):
            whole[:, chosen] = own
        return whole

    def predict(self, x: Array) -> Array:
        return self.wanted.collapse(self._assemble([own.predict(x) for _, own in self.pieces]))

    def weights(self) -> Array:
        u = self.wanted.in_each()
        at_used = np.sum([own.weights(u[chosen]) for chosen, own in self.pieces], axis=0)
        full = np.zeros((len(at_used), self.n, u.shape[1]))
        full[:, self.used] = at_used
        return full

    def variance(self, joint: bool) -> Array:
        wanted = self.wanted
        if not joint and wanted.combination is None:
            return self._assemble([own.variance for _, own in self.pieces]) - self.surplus
        observed = len(self.used) if isinstance(self.used, np.ndarray) else self.n
        if (observed + len(wanted.rows)) * len(wanted) > JOINT_CELLS:
            raise ValueError(
                f"A joint covariance under {self.label} has a limit of {JOINT_CELLS:,} for "
                "observations times predictions. Predict fewer rows, or use combine()."
            )
        u = wanted.in_each()
        total = np.sum([own.covariance(u[chosen], joint) for chosen, own in self.pieces], axis=0)
        if self.surplus.any():
            return total - inner(u, self.surplus[:, :, None] * u, joint)
        return total

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        if (self.surplus > 0).any():
            return draw_normal(self.variance(joint=True), count, rng)
        errors = self._assemble([own.draw(count, rng) for _, own in self.pieces])
        if self.surplus.any():
            errors = errors + np.sqrt(-self.surplus)[:, :, None] * rng.standard_normal(errors.shape)
        return self.wanted.collapse(errors)


@dataclass
class SignalForecast(ConditionedForecast):
    """The noise without its white part, where the first of `pieces` is at observed rows.

    There the error is the row's innovation less its white noise. Later rows have learnt from that
    noise, so it ties the error to theirs.

    Attributes
    ----------
    white : ndarray, shape (batch, n, 1)
        The white variance of each observed row.
    """

    white: Array
    leaks = True

    @property
    def _seen(self) -> tuple[Array, OneStep]:
        chosen, step = self.pieces[0]
        assert isinstance(step, OneStep)
        return chosen, step

    def variance(self, joint: bool) -> Array:
        total = super().variance(joint)
        if not joint and self.wanted.combination is None:
            return total
        chosen, step = self._seen
        u = self.wanted.in_each()[chosen]
        on_rows = scatter(u[None], step.rows, self.n)
        cross = inner(self.white * on_rows, self.weights(), joint)
        # Two values at one row share its white noise, which `surplus` has taken off each alone.
        shared = inner(u, self.white[:, step.rows] * u, joint)
        shared -= inner(on_rows, self.white * on_rows, joint)
        return total + both_ways(cross, joint) + shared

    def leak(self, x: Array) -> Array:
        chosen, step = self._seen
        own = step.scale * step.cholesky.colour(x, transpose=True)[:, step.rows]
        whole = np.zeros((len(own), len(chosen), x.shape[2]))
        whole[:, chosen] = own - (self.white * x)[:, step.rows]
        return self.wanted.collapse(whole)


class ScaledForecast(Forecast):
    """Noise of one variance, which `forecast` predicts, times a deviation for each row.

    The deviations are `observed`, (n,), in the sample, and `own`, (m,), at the wanted rows.
    """

    def __init__(
        self, forecast: Callable[[Wanted], Forecast], wanted: Wanted, observed: Array, own: Array
    ) -> None:
        wanted = replace(wanted, rows=wanted.rows.unweighted())
        if wanted.combination is not None:
            wanted = replace(wanted, combination=wanted.combination * own)
            own = np.ones(len(wanted))
        self._observed = observed[:, None]
        self._own = own
        self._unit = forecast(wanted)
        self.used = self._unit.used

    def predict(self, x: Array) -> Array:
        return self._own[:, None] * self._unit.predict(x / self._observed[self.used])

    def weights(self) -> Array:
        return self._unit.weights() / self._observed * self._own

    def variance(self, joint: bool) -> Array:
        return self._unit.variance(joint) * outer(self._own, joint)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self._own[:, None] * self._unit.draw(count, rng)
