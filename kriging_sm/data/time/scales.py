"""Ways of counting time. Each turns times into real numbers, and back."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Array
from .parse import SERIALS, are_serials
from .rulers import DAY, MONTH, Ruler
from .stamps import Calendar
from .timetable import DAY_SECONDS, Timetable

DAYS_IN = {"day": 1.0, "week": 7.0, "year": 365.25}
# The mean length in days of each unit of dates, and of periods by the start of their name.
_UNIT_DAYS = {"clock": 1 / 86_400, "day": 1.0, "weekday": 7 / 5, "month": 365.25 / 12}
_PERIOD_DAYS = {
    "Y": 365.25,
    "A": 365.25,
    "Q": 365.25 / 4,
    "M": 365.25 / 12,
    "ME": 365.25 / 12,
    "W": 7.0,
    "D": 1.0,
    "B": 7 / 5,
}
_SECONDS = {"hour": 3600, "minute": 60}
_MONDAY = np.datetime64("1970-01-05")


@dataclass(frozen=True)
class Numbers:
    """Numeric times, which are their own counts.

    Attributes
    ----------
    whole : bool
        Whether they were integers, so that labels should be too.
    """

    whole: bool

    def count(self, times: pd.Index) -> Array:
        if not pd.api.types.is_numeric_dtype(times.dtype):
            raise TypeError("The model's time is numeric, so new times must be numbers.")
        return times.to_numpy(dtype=float)

    def describe(self, step: float) -> str:
        return f"{step:g}"

    def days(self, origin: float, step: float) -> float | None:
        """The mean length of a step in days, if the numbers look like fractions of years."""
        return step * DAYS_IN["year"] if 1600 <= origin <= 2200 and step < 1 else None

    def label(self, counts: Array) -> pd.Index:
        exact = self.whole and (counts == np.rint(counts)).all()
        return pd.Index(counts.astype(np.int64) if exact else np.round(counts, 12))


@dataclass(frozen=True)
class Periods:
    """pandas periods, counted by their ordinals.

    Attributes
    ----------
    offset : DateOffset
        The periods' frequency.
    """

    offset: Any

    def count(self, times: pd.Index) -> Array:
        if isinstance(times, pd.DatetimeIndex):
            times = times.to_period(self.offset)
        if not isinstance(times, pd.PeriodIndex) or times.freq.base != self.offset.base:
            raise TypeError(
                f"The model's time is in periods of {pd.PeriodDtype(self.offset)}, so new "
                f"times must be too; got {times.dtype}."
            )
        return times.asi8.astype(float)

    def describe(self, step: float) -> str:
        return pd.Period(ordinal=0, freq=self.offset.base * int(step)).freqstr

    def days(self, origin: float, step: float) -> float:
        """The mean length of a step in days."""
        name = pd.Period(ordinal=0, freq=self.offset.base).freqstr.partition("-")[0]
        return step * (_PERIOD_DAYS.get(name) or pd.Timedelta(self.offset.base) / DAY)

    def label(self, counts: Array) -> pd.Index:
        ordinals = np.rint(counts).astype(np.int64)
        return pd.PeriodIndex(pd.arrays.PeriodArray(ordinals, dtype=pd.PeriodDtype(self.offset)))


@dataclass(frozen=True)
class Dates:
    """Dates, counted from the earliest.

    Attributes
    ----------
    units : {"clock", "day", "weekday", "month", "offset", "near", "timetable"}
        "clock" counts elapsed seconds. "day", "weekday" and "month" follow the wall clock,
        at the time of day of `first`. "offset" counts steps of `rule`, "near" those of a
        nearly regular calendar, and "timetable" the slots of a `Timetable`.
    first : Timestamp
        The earliest training time.
    rule : int, DateOffset or None
        For "month", the day of the month, 31 for the last; for "offset", the pandas offset;
        for "near", the fields of a `Ruler`; for "timetable", those of its own that are numbers.
    stamps, slots : ndarray of shape (n,), or None
        For "near", the distinct training times as datetime64, and the step of each. They are
        on the wall clock, or in UTC if a step is shorter than a day. For "timetable", its
        holidays and which of its slots are open.
    """

    units: str
    first: pd.Timestamp
    rule: Any = None
    stamps: Any = field(default=None, compare=False, repr=False)
    slots: Any = field(default=None, compare=False, repr=False)

    @cached_property
    def _calendar(self) -> Calendar:
        return Calendar(Ruler(*self.rule), self.stamps, self.slots)

    @cached_property
    def timetable(self) -> Timetable | None:
        if self.units != "timetable":
            return None
        seconds, packed, day_starts = self.rule
        return Timetable(self.first, seconds, packed, day_starts, self.slots, self.stamps)

    def describe(self, step: float) -> str:
        if table := self.timetable:
            daily = table.seconds == DAY_SECONDS
            return table.describe(
                "1 day" if daily else Dates("clock", self.first).describe(table.seconds)
            )
        if self.units == "offset":
            return f"{step:g} " * int(step != 1) + str(self.rule.freqstr)
        name = self.units
        if name == "near":
            ruler = self._calendar.ruler
            if ruler.per_year:
                return f"{ruler.size:g} days, {ruler.per_year} a year"
            if ruler.unit == "month" and ruler.size < 1:
                return f"1/{1 / ruler.size:g} month"
            name = ruler.unit.removeprefix("retail ")
            step = ruler.size
        if name == "clock":
            name = next((own for own, size in _SECONDS.items() if step % size == 0), "second")
            step /= _SECONDS.get(name, 1)
        return f"{step:g} {name}{'s' * int(step != 1)}"

    def days(self, origin: float, step: float) -> float:
        """The mean length of a step in days."""
        if self.timetable:
            return step * 7 / self.timetable.per_week
        if self.units == "near":
            return step * self._calendar.ruler.days
        if self.units != "offset":
            return step * _UNIT_DAYS[self.units]
        days = (self.first + 12 * self.rule - self.first) / DAY / 12
        months = days / _UNIT_DAYS["month"]
        if months > 0.9 and abs(months - round(months)) < 0.02 * months:
            return float(step * round(months) * _UNIT_DAYS["month"])
        return float(step * (self.first + 1200 * self.rule - self.first) / DAY / 1200)

    def _wall(self, whole: Array) -> Array:
        """The wall-clock time at whole counts."""
        start = self.first.tz_localize(None).to_datetime64()
        day = start.astype("M8[D]")
        if self.units == "day":
            days = day + whole * DAY
        elif self.units == "weekday":
            days = np.busday_offset(day, whole, roll="backward")
        else:
            months = day.astype("M8[M]") + whole * MONTH
            last = (months + MONTH).astype("M8[D]") - DAY
            days = np.minimum(months.astype("M8[D]") + (self.rule - 1) * DAY, last)
        return days + (start - day)

    def _range(self, back: int, ahead: int) -> pd.DatetimeIndex:
        start = self.first - back * self.rule if back else self.first
        return pd.date_range(start, periods=back + ahead + 1, freq=self.rule)

    def aligned(self, times: pd.Index) -> pd.DatetimeIndex:
        """`times` in the zone of `first`."""
        if isinstance(times, pd.PeriodIndex) or not isinstance(times, pd.DatetimeIndex):
            advice = ""
            if isinstance(times, pd.PeriodIndex):
                advice = " Convert them with to_timestamp()."
            elif times.dtype.kind in "if" and are_serials(times.to_numpy()):
                advice = f" {SERIALS}"
            raise TypeError(
                f"The model's time is in dates, so new times must be too; got {times.dtype}."
                + advice
            )
        if self.first.tz is None and times.tz is not None:
            raise TypeError(
                "New times have a time zone, but the model's have none. Remove it with "
                "pd.DatetimeIndex(times).tz_localize(None)."
            )
        if times.tz is None:
            return times.tz_localize(self.first.tz)
        return times.tz_convert(self.first.tz)

    def count(self, times: pd.Index, snap: bool = True) -> Array:
        """The number of `units` from `first` to each time, with fractions in between.

        With `snap`, a time near a step of a nearly regular calendar counts as that step.
        """
        times = self.aligned(times)
        if self.timetable:
            return self.timetable.count(times)
        if self.units == "near":
            in_utc = self._calendar.ruler.unit == "clock" and times.tz is not None
            naive = times.tz_convert(None) if in_utc else times.tz_localize(None)
            return self._calendar.count(naive.values, snap)
        if self.units == "clock":
            return (times - self.first).to_numpy() / np.timedelta64(1, "s")
        if self.units == "offset":
            back = len(pd.date_range(times.min(), self.first, freq=self.rule))
            ahead = len(pd.date_range(self.first, times.max(), freq=self.rule))
            marks = self._range(back + 1, ahead + 1)
            elapsed = (marks - self.first).total_seconds()
            seconds = (times - self.first).total_seconds()
            return np.interp(seconds, elapsed, np.arange(len(marks))) - back - 1
        wall = times.tz_localize(None).values
        day = self.first.tz_localize(None).to_datetime64().astype("M8[D]")
        if self.units == "month":
            whole = (wall.astype("M8[M]") - day.astype("M8[M]")).astype(np.int64)
        elif self.units == "weekday":
            days = np.busday_offset(wall.astype("M8[D]"), 0, roll="backward")
            whole = np.busday_count(_MONDAY, days)
            whole -= np.busday_count(_MONDAY, np.busday_offset(day, 0, roll="backward"))
        else:
            whole = (wall.astype("M8[D]") - day).astype(np.int64)
        anchor = self._wall(whole)
        past = (wall - anchor) / DAY
        if not past.any():
            return whole.astype(float)
        neighbour = self._wall(whole + np.where(past < 0, -1, 1))
        return whole + past / np.abs((neighbour - anchor) / DAY)

    def label(self, counts: Array) -> pd.Index:
        """The dates at `counts`, which are rounded to whole `units` unless on a clock."""
        if self.timetable:
            return self.timetable.label(counts)
        whole = np.rint(counts).astype(np.int64)
        if self.units == "clock":
            ticks = np.timedelta64(1, "s") / np.timedelta64(1, self.first.unit)
            elapsed = np.rint(counts * ticks).astype(np.int64).astype(f"m8[{self.first.unit}]")
            return self.first + pd.TimedeltaIndex(elapsed)
        if self.units == "offset":
            back = max(-int(whole.min()), 0)
            return self._range(back, max(int(whole.max()), 0))[whole + back]
        dates = self._calendar.dates(whole) if self.units == "near" else self._wall(whole)
        wall = pd.DatetimeIndex(dates).as_unit(self.first.unit)
        if self.units == "near" and self._calendar.ruler.unit == "clock":
            return wall.tz_localize("UTC").tz_convert(self.first.tz)
        # On the two days a year when a wall-clock time is repeated or skipped.
        standard = np.zeros(len(wall), bool)
        return wall.tz_localize(self.first.tz, ambiguous=standard, nonexistent="shift_forward")


Scale = Numbers | Periods | Dates
