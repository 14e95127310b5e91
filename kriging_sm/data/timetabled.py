"""The rows to predict on a timetable, where a step may have no row, or two."""

from __future__ import annotations

from dataclasses import replace
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._typing import Array
from .._warn import warn
from . import lookup
from .groups import Groups
from .observations import Observations
from .request import Requested
from .time.axis import TimeAxis
from .time.local import always_open


class Run(NamedTuple):
    """Consecutive rows of each group in turn: their groups, positions and, if known, times."""

    groups: Groups
    positions: Array
    times: pd.Index | None = None


def _joined(groups: Groups, parts: list[tuple[Array, pd.Index]]) -> Run:
    positions, times = zip(*parts)
    codes = groups.codes.repeat([len(own) for own in positions])
    return Run(groups.recoded(codes), np.concatenate(positions), times[0].append(list(times[1:])))


def _within(
    axis: TimeAxis, first: float, last: float, start: pd.Timestamp | None, end: pd.Timestamp | None
) -> tuple[Array, pd.Index]:
    """The rows from `first` to `last`; or by the times `start` and `end`, where they are known."""
    assert axis.timetable
    margin = axis.timetable.per_hour  # In a doubled hour, the positions go back.
    positions, times = axis.instants(first - margin, last + margin)
    inside = positions >= first if start is None else times >= start
    inside &= positions <= last if end is None else times <= end
    return positions[inside], times[inside]


def between(
    data: Observations, groups: Groups, first: Array, last: Array, start: Any, end: Any
) -> Run:
    """The rows from `first` to `last`, the positions of `start` and `end` for each label."""
    ends = [lookup.instant(data, key) for key in (start, end)]
    return _joined(groups, [_within(data.axis, first[c], last[c], *ends) for c in groups.codes])


def after(data: Observations, groups: Groups, lasts: Array, counts: Array, steps: Any) -> Run:
    """The rows after `lasts`: `counts` of them, or if `steps` is a date, those up to it."""
    axis = data.axis
    if isinstance(steps, Number):
        return _joined(groups, [axis.following(lasts[c], int(counts[c])) for c in groups.codes])
    end = lookup.instant(data, steps)
    parts = []
    for code in groups.codes:
        (first,), (start,) = axis.following(lasts[code], 1)
        parts.append(_within(axis, first, lasts[code] + counts[code], start, end))
    return _joined(groups, parts)


def while_closed(data: Observations, groups: Groups, start: Any, end: Any) -> Run:
    """Every slot from `start` to `end`, for a stretch in which none is open.

    With no `start`, they are those after the last row.
    """
    opened = replace(data, axis=always_open(data.axis))
    start, end = (lookup.instant(data, key) or key for key in (start, end))
    first = lookup.bound(opened, data.axis.latest if start is None else start, upper=False)
    last = lookup.bound(opened, end, upper=True)
    ends = [lookup.instant(opened, key) for key in (start, end)]
    times = _within(opened.axis, first + (start is None), last, *ends)[1]
    return _joined(groups, [(data.axis.positions(times), times)] * len(groups.codes))


def names_closed_times(data: Observations, table: Any) -> bool:
    """Whether the caller's new rows carry times that the timetable leaves out."""
    axis = data.axis
    if not axis.timetable or (positions := lookup.carried(data, table)) is None:
        return False
    closed = (positions % 1 == 0) & ~axis.holds(positions)
    return bool((closed | axis.timetable.passed_over(axis.counts(positions))).any())


def at_steps(data: Observations, rows: Requested) -> Requested:
    """`rows`, with those at times that are not counted moved to the nearest step."""
    axis = data.axis
    if not axis.timetable or rows.positions is None:
        return rows
    moved = axis.timetable.passed_over(axis.counts(rows.positions))
    if not moved.any():
        return rows
    positions = np.where(moved, np.rint(rows.positions), rows.positions)
    asked, taken = (axis.times(own[moved][:1])[0] for own in (rows.positions, positions))
    warn(
        f"The data has no rows at times such as {asked}, and its steps "
        f"({axis.describe_step()}) leave them out. Each is predicted as the nearest step, here "
        f"{taken}. To count every time, state the step in the model, as with freq='h' or 'D'.",
        ValueWarning,
    )
    return rows._replace(positions=positions)
