"""The term ``holiday(calendar, before, after)``: a column for each name and day."""

from __future__ import annotations

import ast
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Array
from .calendars import HolidayDates, periods_at, read_holidays
from .factors import BUILTINS, Factor
from .harmonics import Calendar
from .syntax import analyse

HOLIDAY = "holiday"
# The columns that the term reads. The time axis gives them, by `period_columns`.
PERIOD = ("_first_day", "_days")
_DEPENDENT = 1e-8


def period_columns(axis: Calendar, positions: Array, index: pd.Index) -> dict[str, pd.Series]:
    timed = ~np.isnan(positions)
    values = np.full((2, len(positions)), np.nan)
    values[:, timed] = periods_at(axis, positions[timed])
    return {name: pd.Series(own, index) for name, own in zip(PERIOD, values)}


@dataclass(frozen=True, eq=False)
class HolidayColumns:
    """The term as a function of the `PERIOD` columns.

    Attributes
    ----------
    dates : HolidayDates
    before, after : int
    kept : tuple of (int, int)
        For each column, the kind of holiday and the offset in days.
    """

    dates: HolidayDates
    before: int
    after: int
    kept: tuple[tuple[int, int], ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(
            f"holiday[{self.dates.names[kind]}{f' {offset:+}' if offset else ''}]"
            for kind, offset in self.kept
        )

    def _shares(self, first: Any, lengths: Any) -> Any:
        days, kinds, offsets = self.dates.spread(self.before, self.after)
        place = {key: j for j, key in enumerate(self.kept)}
        columns = np.array([place.get(key, -1) for key in zip(kinds.tolist(), offsets.tolist())])
        used = columns >= 0
        periods = np.asarray(first), np.asarray(lengths)
        return self.dates.shares(*periods, days[used], columns[used], len(place))

    def __call__(self, first: Any, lengths: Any) -> Array:
        return self._shares(first, lengths).toarray()

    def seen_in(self, first: Array, lengths: Array) -> HolidayColumns:
        """With the columns that these periods can tell apart. A holiday goes before a window."""
        _, kinds, offsets = self.dates.spread(self.before, self.after)
        keys = sorted({*zip(kinds.tolist(), offsets.tolist())}, key=lambda key: (abs(key[1]), key))
        shares = replace(self, kept=tuple(keys))._shares(first, lengths)
        left = (shares.T @ shares).toarray()
        sizes = left.diagonal().copy()
        kept = []
        for j in np.flatnonzero(sizes):
            if left[j, j] > _DEPENDENT * sizes[j]:
                left -= np.outer(left[j], left[j]) / left[j, j]
                kept.append(keys[j])
        return replace(self, kept=tuple(sorted(kept)))


def _holiday(calendar: Any, before: int = 0, after: int = 0) -> HolidayColumns:
    if not all(isinstance(own, int | np.integer) and own >= 0 for own in (before, after)):
        raise ValueError(f"before and after are whole numbers from 0; got {before!r}, {after!r}")
    return HolidayColumns(read_holidays(calendar), int(before), int(after))


def calls_holiday(code: str, taken: Collection[str]) -> bool:
    """Whether `code` uses this term. `taken` are the names of the caller's columns and objects."""
    return HOLIDAY in analyse(code).functions and HOLIDAY not in taken


def holiday_factor(
    code: str, scope: dict[str, Any], periods: dict[str, pd.Series], rows: Array | slice
) -> Factor:
    """The factor for the fit's `rows`. In `scope`, the calendar gives way to its plain dates."""
    match ast.parse(code, mode="eval").body:
        case ast.Call(func=ast.Name(id="holiday"), args=by_position, keywords=by_name):
            given = [*by_position[:1], *(own.value for own in by_name if own.arg == "calendar")]
        case _:
            raise ValueError(f"In {code}, write holiday(...) as a term of its own.")
    try:
        columns = eval(code, {**BUILTINS, **scope, HOLIDAY: _holiday})
    except Exception as error:
        raise ValueError(f"The formula's term {code} cannot be evaluated: {error}") from error
    if isinstance(given[0], ast.Name) and not isinstance(scope[given[0].id], str | pd.DataFrame):
        scope[given[0].id] = columns.dates
    columns = columns.seen_in(*(periods[name].to_numpy()[rows] for name in PERIOD))
    return Factor(code, PERIOD, f"{HOLIDAY}({', '.join(PERIOD)})", {HOLIDAY: columns})


def holiday_names(factor: Factor) -> tuple[str, ...] | None:
    """The names of the columns, if `factor` is this term."""
    return factor.transforms[HOLIDAY].names if factor.columns == PERIOD else None
