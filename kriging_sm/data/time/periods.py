"""The calendar periods, such as months, in which the steps of an axis lie."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Array
from .axis import TimeAxis

# A period may be this much shorter than the mean step, as February is.
_SHORTEST = 0.9


def period_name(freq: Any) -> str:
    """`freq` as pandas names a period. The names of dates, such as "ME" and "QS", serve too."""
    name = re.sub(r"^([MQY])(?:E|S$)", r"\1", str(getattr(freq, "freqstr", freq)))
    try:
        single = pd.Period("2000-01-03", name).freq.n == 1
    except ValueError:
        single = False
    if not single:
        raise ValueError(
            f"freq must be one calendar period, such as 'D', 'W', 'M', 'Q' or 'Y'; got {freq!r}."
        )
    return name


def calendar_periods(axis: TimeAxis, times: pd.Index, freq: Any) -> pd.PeriodIndex:
    """The period of each time by the local clock. A time that is a period goes by its end."""
    name = period_name(freq)
    if isinstance(times, pd.PeriodIndex):
        periods = times.asfreq(name, how="end")
    else:
        periods = times.tz_localize(None).to_period(name)
    if _days(periods[0]) < _SHORTEST * (axis.slot_days or 0):
        raise ValueError(
            f"freq={freq!r} is shorter than a step, which is {axis.describe_step()}. Choose a "
            "longer period."
        )
    return periods


def _days(period: pd.Period) -> float:
    return (period.end_time - period.start_time) / pd.Timedelta(days=1)


def _steps(axis: TimeAxis, first: float, last: float) -> tuple[Array, pd.Index]:
    """The positions and times of the open steps from `first` to `last`."""
    if axis.timetable:
        return axis.instants(first, last)
    positions = np.arange(first, last + 1)
    return positions, axis.times(positions)


def steps_from(axis: TimeAxis, first: float, size: int) -> tuple[Array, pd.Index]:
    """The positions and times of at least `size` open steps from `first` on."""
    reach = size
    while len((found := _steps(axis, first, first + reach))[0]) < size:
        reach *= 2
    return found


def steps_before(axis: TimeAxis, position: float, time: Any, period: pd.Period, freq: Any) -> Array:
    """The positions of the open steps of `period` that come before that at `time`."""
    assert axis.slot_days
    reach = np.ceil(_days(period) / axis.slot_days / _SHORTEST) + 1
    positions, times = _steps(axis, position - reach, position)
    return positions[(calendar_periods(axis, times, freq) == period) & (times < time)]
