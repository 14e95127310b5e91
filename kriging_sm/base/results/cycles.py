"""A season folded into one cycle: a day by hour, a week by weekday, a year by month."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._arguments import CALENDAR_WORDS
from ..._typing import Array
from ...data.time.axis import TimeAxis

_WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
_MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
_FIRST_DAYS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])
# A cycle of at most so many steps is drawn as bars.
_MOST_BARS = 12


def calendar_word(axis: TimeAxis, period: float) -> str | None:
    """The day, week or year that a `period` in steps stands for, if any."""
    words = () if axis.step_days is None else CALENDAR_WORDS
    return next((word for word in words if abs(period / axis.steps_in(word) - 1) < 1e-3), None)


def _phases(
    axis: TimeAxis, positions: Array, times: Any, period: float
) -> tuple[Array, dict[float, str]]:
    """Where each row lies in the cycle, and the marks of that axis, if the calendar has any."""
    word = calendar_word(axis, period)
    if word is None:
        return np.floor((positions - 1) % period) + 1, {}
    hours = np.asarray(times.hour + times.minute / 60)
    if word == "day":
        return hours, {hour: f"{hour:02}:00" for hour in range(0, 24, 3)}
    if word == "week":
        return np.asarray(times.day_of_week + hours / 24 * (period > 7)), dict(enumerate(_WEEKDAYS))
    if period == 4:
        return np.asarray(times.quarter), {quarter: f"Q{quarter}" for quarter in range(1, 5)}
    if period <= _MOST_BARS:
        return np.asarray(times.month - 1), dict(enumerate(_MONTHS))
    days = np.asarray(times.day_of_year - 1 - (times.is_leap_year & (times.day_of_year > 59)))
    width = max(round(365 / period), 1)
    return np.minimum(days // width, 365 // width - 1) * width, dict(zip(_FIRST_DAYS, _MONTHS))


def draw_cycle(
    ax: Any, axis: TimeAxis, positions: Array, times: Any, period: float, values: Array
) -> None:
    """The mean of `values` at each point of the cycle, and where 80% of the cycles lie."""
    phases, marks = _phases(axis, positions, times, period)
    by_phase = pd.Series(values).groupby(phases)
    mean, low, high = by_phase.mean(), by_phase.quantile(0.1), by_phase.quantile(0.9)
    if len(mean) <= _MOST_BARS and calendar_word(axis, period) != "day":
        ax.bar(mean.index, mean, 0.7 * np.diff(mean.index).min(initial=1), alpha=0.8)
        ax.vlines(mean.index, low, high, color="0.25", linewidth=1)
    else:
        ax.plot(mean.index, mean, linewidth=1.5)
        ax.fill_between(mean.index, low, high, alpha=0.2, linewidth=0)
    if marks:
        limits = ax.get_xlim()
        ax.set_xticks(list(marks), list(marks.values()))
        ax.set_xlim(limits)
    else:
        ax.locator_params(axis="x", integer=True)
        ax.set_xlabel("step of the cycle")
    ax.set_title("mean, and 80% of the cycles", loc="right", fontsize="small", color="0.4", pad=3)
