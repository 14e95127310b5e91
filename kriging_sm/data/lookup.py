"""Finding the positions on the time axis that a caller means."""

from __future__ import annotations

import datetime
import re
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from ..covariance.solvers.stamps import time_of
from .builders import ArrayBuilder
from .frames import has_variable, variable
from .groups import Groups
from .observations import Observations
from .time.parse import index_times, read_times
from .time.scales import Dates, Periods

# An index that starts beyond this many times the last step cannot be mistaken for steps.
_FAR = 4
_QUARTER = re.compile(r"(\d{4})[-/ ]?Q([1-4])|(?:Q([1-4])|([1-4])Q)[-/ ]?(\d{4})", re.I)
# Text whose order of day, month and year leaves no doubt, and that has no minutes.
_PARTIAL = re.compile(r"\d{4}[^:]*|[^:]*[a-z]{3}[^:]*|\d\d?[-/]\d{4}", re.I)


def _zoned(data: Observations) -> bool:
    return isinstance(data.axis.scale, Dates) and data.axis.scale.first.tz is not None


def _period(data: Observations, text: str) -> pd.Period | None:
    """The stretch of time that `text` names, or None if it names an instant.

    Quarters, and the years of an annual series, are those of the axis's own fiscal calendar.
    """
    scale = data.axis.scale
    offset = scale.offset if isinstance(scale, Periods) else None
    text = text.strip()
    if found := _QUARTER.fullmatch(text):
        year_end = getattr(offset, "startingMonth", None) or getattr(offset, "month", 12)
        return pd.Period(
            f"{found[1] or found[5]}Q{found[2] or found[3] or found[4]}",
            pd.offsets.QuarterEnd(startingMonth=year_end),
        )
    if isinstance(offset, pd.offsets.YearEnd) and re.fullmatch(r"\d{4}", text):
        return pd.Period(text, offset.base)
    if offset is not None or _PARTIAL.fullmatch(text):
        try:
            return pd.Period(text)
        except ValueError:
            pass  # `read_times` reads it, or says why it cannot.
    if ":" in text and offset is None:
        return None
    time = read_times(text)[0]
    return time if isinstance(time, pd.Period) else pd.Period(time, "D")


def _end(data: Observations, time: pd.Timestamp) -> float:
    """The position of one end of a range, which is not moved to a step near it."""
    return float(data.axis.bounds(as_times(data, time))[0])


def _edge(data: Observations, period: pd.Period, upper: bool) -> float:
    """The first step within `period`, or if `upper` the last."""
    scale = data.axis.scale
    if isinstance(scale, Periods):
        position = locate(data, period.asfreq(scale.offset, "end" if upper else "start"))[0]
        return float(np.floor(position) if upper else np.ceil(position))
    if upper:
        return float(np.ceil(_end(data, (period + 1).start_time)) - 1)
    return float(np.ceil(_end(data, period.start_time)))


def as_times(data: Observations, time: Any) -> pd.Index:
    """The caller's `time` as an index, with text read to suit the model's axis."""
    scale = data.axis.scale
    if isinstance(scale, Periods) and all(isinstance(t, str) for t in np.ravel(time)):
        labels = [str(text) for text in np.ravel(time)]
        time = pd.PeriodIndex(
            [
                period.asfreq(scale.offset, "start")
                if _QUARTER.fullmatch(text.strip()) and (period := _period(data, text))
                else pd.Period(text, scale.offset)
                for text in labels
            ],
            freq=scale.offset,
        )
    times = read_times(time, zoned=_zoned(data))
    if not len(times):
        raise ValueError("time is empty.")
    if isinstance(times, pd.PeriodIndex) and isinstance(scale, Dates) and data.axis.has_step:
        # A quarter that holds one step of a series of dates names that step.
        edges = np.array(
            [[_edge(data, p, upper) for upper in (False, True)] for p in times.dropna()]
        )
        if len(edges) == len(times) and (edges[:, 0] == edges[:, 1]).all():
            return data.axis.times(edges[:, 0])
    return times


def _are_labels(data: Observations, least: float) -> bool:
    """In row order, whether numbers from `least` on are labels of the index, and not steps."""
    first, increment = data.axis.row_labels
    if data.axis.source != "rows" or first <= data.last:
        return False
    if least <= max(data.last + 1, (first + data.last) / 2):
        return False
    if increment <= 0 or first <= _FAR * data.last:
        raise ValueError(
            f"Time is row order, and {least:g} may count steps or be a label of the index. "
            "Make the model with time=data.index for labels, or after reset_index(drop=True) "
            "for steps."
        )
    return True


def _from_labels(data: Observations, values: Array) -> Array:
    first, increment = data.axis.row_labels
    return 1 + (values - first) / increment


def locate(data: Observations, time: Any) -> Array:
    """The position on the axis of each entry of `time`."""
    positions = data.axis.positions(as_times(data, time))
    return _from_labels(data, positions) if _are_labels(data, positions.min()) else positions


def instant(data: Observations, key: Any) -> pd.Timestamp | None:
    """On a timetable, the time that `key` names, if it is a number of rows or has a zone."""
    axis = data.axis
    if not axis.timetable:
        return None
    if isinstance(key, Integral):
        times = axis.instants(1, data.last)[1]
        times = times[times <= axis.latest]
        if (beyond := int(key) + 1 - len(times)) > 0:
            return axis.following(data.last, beyond)[1][-1]
        return times[int(key)] if int(key) >= -len(times) else None
    return pd.Timestamp(key) if isinstance(key, datetime.datetime) and key.tzinfo else None


def bound(data: Observations, key: Any, upper: bool, start: Any = None) -> float:
    """The first step from `key` on, or if `upper` the last step up to it.

    As in statsmodels, a whole number counts steps from 0, unless time is numeric; and
    a partial date such as "2021-03" covers its whole period. An end is read in the
    same way as its `start`.
    """
    axis = data.axis
    calendar = not axis.numeric and axis.source != "rows"
    if (time := instant(data, key)) is not None:
        position = axis.positions(pd.DatetimeIndex([time]))[0]
    elif isinstance(key, Integral) and not axis.numeric:
        count = int(key)
        position = count + 1 + data.last * (count < 0)
        if count >= 0 and _are_labels(data, int(start) if isinstance(start, Integral) else count):
            position = _from_labels(data, np.array([count]))[0]
    elif calendar and isinstance(key, pd.Period):
        return _edge(data, key, upper)
    elif calendar and isinstance(key, str) and (period := _period(data, key)) is not None:
        return _edge(data, period, upper)
    else:
        position = locate(data, key)[0]
    return float(np.floor(position) if upper else np.ceil(position))


def carried(data: Observations, table: Any) -> Array | None:
    """Positions from the time column or index of `table`; None if it has no times."""
    axis = data.axis
    builder = data.recipe
    if table is not None and isinstance(builder, ArrayBuilder) and builder.clock.any():
        clock = np.asarray(table)[:, builder.clock.argmax()]
        return locate(data, clock) if axis.numeric else clock
    times = carried_times(data, table)
    return None if times is None else axis.positions(times)


def carried_times(data: Observations, table: Any) -> pd.Index | None:
    """The time column or index of `table`; None if it has no times."""
    axis = data.axis
    if not isinstance(table, pd.DataFrame):
        return None
    if axis.source == "column" and has_variable(table, axis.name):
        return as_times(data, variable(table, axis.name))
    if axis.source != "rows" and not axis.numeric:
        times = index_times(table.index, _zoned(data))
        if times is None and axis.name is not None and axis.name in table.columns:
            times = index_times(pd.Index(table[axis.name]), _zoned(data))
        if isinstance(times, pd.PeriodIndex) and _QUARTER.fullmatch(str(table.index[0])):
            return as_times(data, table.index)
        return times
    return None


def _reproduces(data: Observations, table: Any, places: Array, design: Array) -> bool:
    """Whether `table`, put at `places`, gives `design` wherever that is not missing."""
    builder = data.recipe
    axis = data.axis
    timed = ~np.isnan(places)
    labelled = isinstance(table, pd.DataFrame)
    if not isinstance(builder, ArrayBuilder) and not builder.needs(axis):
        marks = [axis.name] if axis.source == "column" else builder.response
        if not all(name in table.columns for name in marks):
            return False
    try:
        own = carried(data, table[timed]) if labelled else None
        rebuilt = builder.build(table[timed], places[timed], axis, strict=False)
    except ValueError:
        return False
    present = ~np.isnan(design[timed])
    same = np.allclose(rebuilt[present], design[timed][present], rtol=1e-12, atol=0)
    return same and (own is None or np.array_equal(own, time_of(places[timed])))


def as_training(data: Observations, table: Any) -> tuple[Array, Array] | None:
    """The design and positions, if `table` is the training data, whole or as used.

    The groups of its rows are not compared.
    """
    index = table.index if isinstance(table, pd.DataFrame) else None
    every = np.arange(len(data.places))
    for rows in (every,) if data.kept is None else (every, every[data.kept]):
        if len(rows) != len(table):
            continue
        if index is not None and data.index is not None and not index.equals(data.index[rows]):
            continue
        places = data.places[rows]
        design = data.design(rows)
        if _reproduces(data, table, data.stamps[rows], design):
            design[np.isnan(places)] = np.nan
            return design, np.nan_to_num(places, nan=data.last)
    return None


def among_training(data: Observations, table: Any) -> bool:
    """In row order, whether a frame's labels are those of training rows; with groups, any are."""
    if not isinstance(table, pd.DataFrame) or data.index is None:
        return False
    if table.index.nlevels != data.index.nlevels:
        return False
    shared = table.index.isin(data.index)
    if not (shared.all() if data.groups is None else shared.any()):
        return False
    table = table[shared]
    if len(table) > 1 and table.index.equals(data.index):
        return True
    if not table.index.equals(pd.RangeIndex(len(table))):
        return True
    # Any new frame has these labels, so the responses must agree too.
    if data.endog_name not in table.columns or not data.index.is_unique:
        return False
    known = pd.Series(data.endog, data.labels).reindex(table.index)
    return bool((table[data.endog_name] == known).any())


def around_training(data: Observations, table: Any, groups: Groups) -> Array | None:
    """In row order, the positions of a frame that has the training rows among its own."""
    if not isinstance(table, pd.DataFrame) or data.index is None:
        return None
    if len(table) <= len(data.index) or not table.index.is_unique:
        return None
    rows = table.index.get_indexer(data.index)
    if (rows < 0).any() or not np.array_equal(groups.codes[rows], data.series.codes):
        return None
    turns = groups.turns()
    shifts = groups.padded(data.series.extreme(data.places - turns[rows]), 1.0)
    positions = turns + shifts[groups.codes]
    if not np.array_equal(positions[rows], data.places):
        return None
    design = data.design(np.arange(len(rows)))
    return positions if _reproduces(data, table.iloc[rows], data.stamps, design) else None
