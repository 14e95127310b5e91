"""Choosing between the step that fits the times exactly and the one that nearly does."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._typing import Array
from ..._warn import warn
from .axis import TimeAxis
from .infer import exact_axis, read_freq
from .parse import SERIALS, are_serials
from .rulers import Ruler, best_ruler, day_rulers, leeway, match, rulers_near, typical_gap
from .scales import DAYS_IN, Dates, Numbers

_FEWEST_TIMES = 4
_MOST_KEPT = 2000  # The axis of up to so many dates is remembered.
_STEPS_IN_YEAR = (1, 2, 3, 4, 6, 12, 24, 36, 52)


@dataclass(frozen=True)
class _Dates:
    """`times` as the key of a cache."""

    key: tuple[Any, ...]
    times: pd.DatetimeIndex = field(compare=False)


@lru_cache(maxsize=256)
def _exact_dates(dates: _Dates, freq: str | None, source: str) -> tuple[TimeAxis, Array]:
    axis = exact_axis(dates.times, freq, source)
    return axis, axis.positions(dates.times)


def _exact(times: pd.Index, freq: Any, source: str) -> tuple[TimeAxis, Array]:
    """The exact axis and the positions. Dates are slow to read, and many series share theirs."""
    if (
        isinstance(times, pd.DatetimeIndex)
        and len(times) <= _MOST_KEPT
        and isinstance(freq, str | None)
    ):
        key = (times.asi8.tobytes(), times.dtype, times.freq, times.name)
        axis, positions = _exact_dates(_Dates(key, times.copy(deep=True)), freq, source)
        return axis, positions.copy()
    axis = exact_axis(times, freq, source)
    return axis, axis.positions(times)


def place_times(times: pd.Index, freq: Any, source: str) -> tuple[TimeAxis, Array]:
    """The axis of `times`, which has no missing entry, and their positions on it.

    Nearly regular times take the step that a person would name, except that ``freq=None``
    keeps a finer step that fits exactly, with a warning.
    """
    auto = isinstance(freq, str) and freq == "auto"
    stated = None if auto else freq
    axis, positions = _exact(times, stated, source)
    if isinstance(times, pd.PeriodIndex) or _is_settled(axis, positions):
        return axis, positions
    distinct = times.unique().sort_values()
    if stated is None and len(distinct) < _FEWEST_TIMES:
        return axis, positions
    if isinstance(times, pd.DatetimeIndex):
        near = _near_dates(axis, distinct, stated)
    elif stated is None and _are_serial_months(distinct):
        warn(
            f"Times such as {distinct[0]:g} look like dates a month or more apart, but as numbers "
            f"their step is {axis.describe_step()}. {SERIALS} If they are numbers, pass "
            f"freq={axis.step:g}.",
            ValueWarning,
        )
        return replace(axis, guessed=False), positions
    else:
        near = _near_numbers(axis, distinct.to_numpy(dtype=float), stated)
    if near is None:
        return axis, positions
    moved = near.positions(times)
    if stated is not None or not axis.has_step:
        return near, moved
    if np.ptp(moved) > 0.75 * np.ptp(positions):  # The exact step is the one to name.
        return axis, positions
    if auto:
        return near, moved
    warn(
        f"The step was found to be {axis.describe_step()}, with no two rows closer than "
        f"{np.diff(np.unique(positions)).min():g} steps, but the times are nearly regular with a "
        f"step of {near.describe_step()}. Correlations, forecasts and `step` go by the first. Pass "
        f"freq='auto' for a step of {near.describe_step()}, or freq={_freq_of(axis)!r} to keep "
        f"{axis.describe_step()}. In a formula, harmonic(step, 'year') suits any step of dates.",
        ValueWarning,
    )
    return replace(axis, guessed=False), positions


def _is_settled(axis: TimeAxis, positions: Array) -> bool:
    """Whether the times are on a grid that was stated, or on which most are neighbours."""
    if not axis.has_step:
        return False
    if not axis.guessed:
        return bool((positions == np.rint(positions)).all())
    return 2 * int(np.count_nonzero(np.abs(np.diff(positions)) == 1)) >= len(positions)


def _freq_of(axis: TimeAxis) -> str | float:
    """The ``freq`` that states the step of an exact axis."""
    scale = axis.scale
    step = axis.step
    if not isinstance(scale, Dates):
        return int(step) if step.is_integer() else step
    if scale.units == "offset":
        return str((int(step) * scale.rule).freqstr)
    if scale.units == "clock":
        units = {"h": 3600e9, "min": 60e9, "s": 1e9, "ms": 1e6, "us": 1e3, "ns": 1}
        nanoseconds = round(step * 1e9)
        code = next(code for code, size in units.items() if nanoseconds % size == 0)
        step = nanoseconds / units[code]
    else:
        code = {"day": "D", "weekday": "B", "month": "MS"}[scale.units]
    return code if step == 1 else f"{step:.0f}{code}"


def _stated_rulers(scale: Dates, step: float, freq: Any) -> list[Ruler]:
    if scale.units == "day":
        return day_rulers(int(step))
    if scale.units != "offset":
        return [Ruler(scale.units, step)]
    offset = read_freq(freq)
    if isinstance(offset, offsets.SemiMonthBegin | offsets.SemiMonthEnd):
        return [Ruler("month", offset.n / 2)]
    months = 12 * scale.days(0, step) / DAYS_IN["year"]
    return [Ruler("month", round(months))] if abs(months - round(months)) < 1e-9 else []


def _near_dates(axis: TimeAxis, times: pd.DatetimeIndex, freq: Any) -> TimeAxis | None:
    """The axis on which sorted, distinct dates are nearly regular, if there is one."""
    assert isinstance(axis.scale, Dates)
    wall = times.tz_localize(None).values
    instants = wall if times.tz is None else times.tz_convert(None).values
    rulers = rulers_near(instants) if freq is None else _stated_rulers(axis.scale, axis.step, freq)
    found = best_ruler(rulers, wall, instants, stated=freq is not None)
    if found is None:
        return None
    ruler, matched = found
    stamps = instants if ruler.unit == "clock" else wall
    scale = Dates("near", times[0], tuple(ruler), stamps.copy(), matched.slots)
    return TimeAxis(axis.source, axis.name, scale, 0.0, 1.0, guessed=freq is None)


def _are_serial_months(numbers: pd.Index) -> bool:
    """Whether sorted, distinct numbers are unevenly spaced, but regular as spreadsheet dates."""
    values = numbers.to_numpy(dtype=float)
    if not are_serials(values) or not np.ptp(np.diff(values)):
        return False
    dates = np.datetime64("1899-12-30") + (values * 86_400).astype("m8[s]")
    months = [ruler for ruler in rulers_near(dates) if ruler.unit == "month" and ruler.size >= 1]
    return best_ruler(months, dates, dates, stated=False) is not None


def _number_steps(values: Array, years: bool) -> list[float]:
    """The round numbers and unit fractions about as long as the gaps, the simplest first."""
    gaps = np.diff(values)
    gap = float(gaps.sum() / np.rint(gaps / typical_gap(gaps)).sum())
    steps = [1 / count for count in _STEPS_IN_YEAR] if years else []
    steps += [1 / round(1 / gap)] if gap < 0.7 else []
    steps += [float(f"{gap:.{digits}g}") for digits in range(1, 9)]
    return [step for step in steps if abs(step / gap - 1) < 0.15]


def _near_numbers(axis: TimeAxis, values: Array, freq: float | None) -> TimeAxis | None:
    """The axis on which sorted, distinct numbers are nearly regular, if there is one."""
    years = bool(values[0] >= 1600 and values[-1] <= 2200 and (values % 1).any())
    for step in _number_steps(values, years) if freq is None else [float(freq)]:
        # Only a whole number of steps to the year makes decimal years a calendar.
        calendar = years and step <= 1 and abs(1 / step - round(1 / step)) < 1e-9
        within = leeway(step * DAYS_IN["year"] if calendar else None)
        found = match((values - values[0]) / step, within, stated=freq is not None)
        if found is None:
            continue
        tolerance = min(within, 2 * found.spread) + 2e-6
        origin = values[0] + found.start * step
        neat = np.round(2 * origin / step) * step / 2
        if abs(neat - origin) / step + found.spread / 2 < tolerance:
            origin = neat
        scale = Numbers(whole=isinstance(axis.scale, Numbers) and axis.scale.whole)
        return TimeAxis(axis.source, axis.name, scale, float(origin), step, tolerance)
    return None
