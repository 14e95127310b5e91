"""Holidays as a part of a sum: effects that are drawn once, and so are shrunk towards zero."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._typing import Array
from .parts import Calendar, Part, Scales, Steps, Variance
from .solvers.rows import Rows
from .solvers.stamps import grouped
from .solvers.statespace import Block, Staying
from .solvers.terms import FixedTerm, StateTerm
from .structure import Component

# The variances: of what all holidays share, of each one's own effect, and of the days around.
COMMON, OWN, AROUND = range(3)
_NAMES = ("common", "own", "around")
_LOG_VARIANCES = (0.0, -1.0, -2.5)


class Effects(NamedTuple):
    """Columns with independent amplitudes.

    Attributes
    ----------
    at : callable
        From m positions on the axis to the columns, as a sparse array of shape (m, l).
    variance_index : ndarray of int, shape (l,)
        Which variance each amplitude has.
    """

    at: Callable[[Array], Any]
    variance_index: Array


class Source(Protocol):
    """Dates of holidays, which only the data's side can lay over a time axis."""

    def on(self, axis: Calendar, yearly: bool) -> Effects: ...


class Holidays(Component):
    """The part that ``AutoKriging(holidays=...)`` adds."""

    param_names = _NAMES

    def __init__(self, source: Source) -> None:
        self.source = source

    def _names_in_a_sum(self) -> tuple[str, ...]:
        return _NAMES

    def _part(self, steps: Steps) -> Part:
        if grouped(steps.rows.times):
            raise ValueError(f"{self!r} takes no groups. Write holiday(...) in the formula.")
        effects = self.source.on(steps.calendar, yearly=bool(steps.seasons))
        term = HolidayTerm(effects, steps.origin)
        term.columns(steps.times)  # Times that are not dates fail now, and not in the fit.
        return Part(
            self._stem,
            term,
            tuple(Variance(name, prior=(log, 6.0)) for name, log in zip(_NAMES, _LOG_VARIANCES)),
            scales=Scales(tuple((log, 2.5) for log in _LOG_VARIANCES)),
        )

    def _arguments(self) -> tuple[Any, ...]:
        return (self.source,)


class HolidayTerm(StateTerm, FixedTerm):
    """The `effects`, at times that count from the position `origin`."""

    def __init__(self, effects: Effects, origin: float) -> None:
        self._effects = effects
        self._origin = origin
        self._members = np.eye(len(_NAMES))[effects.variance_index]
        # A fit asks for the columns at the same times again and again.
        self._kept: tuple[Array, Any] | None = None

    def columns(self, times: Array) -> Any:
        kept = self._kept
        if kept is None or not np.array_equal(kept[0], times):
            kept = self._kept = times, self._effects.at(times + self._origin)
        return kept[1]

    def variances(self, values: Array) -> Array:
        return values @ self._members.T

    def log_gradient(self, values: Array) -> Array:
        return self._members / np.where(values == 0, np.inf, values)

    def kernel(self, s: Array, t: Array, values: Array) -> Array:
        times = np.union1d(s, t)
        columns = self.columns(times)
        i, j = np.broadcast_arrays(np.searchsorted(times, s), np.searchsorted(times, t))
        marked = np.diff(columns.indptr) > 0
        both = marked[i] & marked[j]
        found = np.zeros((len(values), *i.shape))
        found[:, both] = values @ (columns[i[both]].multiply(columns[j[both]]) @ self._members).T
        return found

    def block(self, rows: Rows, gaps: Array, values: Array) -> Block:
        columns = self.columns(rows.times)
        used = np.unique(columns.indices)
        variances = self.variances(values)[:, used]
        return Staying(columns[:, used].toarray(), variances, np.zeros_like(variances))
