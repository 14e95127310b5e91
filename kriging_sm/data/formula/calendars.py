"""Holidays as plain data: read from a country, a calendar or a frame, and laid over time steps.

A day is a number, counted from 1970-01-01.
"""

from __future__ import annotations

import copy
import datetime
import difflib
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._outcomes import attempt
from ..._typing import Array
from ..._warn import warn
from .harmonics import Calendar

_YEARS = range(1900, 2101)
# As in "Christmas Day (observed)", which counts as Christmas Day.
_REMARK = re.compile(r"\s*\([^()]*\)$")
_MONTH_DAYS = 365.25 / 12
# A date from this day of the month, or of the week, stands at the end of its period.
_LATE_IN_MONTH, _FRIDAY = 24, 4


@dataclass(frozen=True, eq=False)
class HolidayDates:
    """Every date of some holidays. It is saved whole, so a result needs no calendar again.

    Attributes
    ----------
    label : str
    names : tuple of str
    days, kinds : ndarray of int, shape (dates,)
        Each date, and which of `names` it has.
    windows : ndarray of int, shape (dates, 2), or None
        How many days before and after each date belong to it, if that was stated.
    years : (int, int) or None
        The first and the last for which a calendar of the ``holidays`` package is complete.
    """

    label: str
    names: tuple[str, ...]
    days: Array
    kinds: Array
    windows: Array | None = None
    years: tuple[int, int] | None = None

    def __repr__(self) -> str:
        return self.label

    def spread(self, before: int, after: int) -> tuple[Array, Array, Array]:
        """The day, the kind and the offset of each day in a window of at least this reach."""
        stated = np.zeros((len(self.days), 2), int) if self.windows is None else self.windows
        back, ahead = np.maximum(stated, [before, after]).T
        date, offsets = _ranges(-back, back + ahead + 1)
        return self.days[date] + offsets, self.kinds[date], offsets

    def shares(self, first: Array, lengths: Array, days: Array, columns: Array, width: int) -> Any:
        """How much of each period the `days` of each column take: sparse, (periods, width).

        The periods begin on the days `first`, and have these `lengths` in days.
        """
        self._warn_if_beyond(first)
        row, covered = _ranges(np.floor(first).astype(int), lengths.astype(int))
        distinct, where = np.unique(np.r_[covered, days], return_inverse=True)
        marks = csr_array(
            (np.ones(len(days)), (where[len(row) :], columns)), (len(distinct), width)
        )
        periods = csr_array(
            (1 / lengths[row], (row, where[: len(row)])), (len(first), len(distinct))
        )
        return periods @ marks.minimum(1)

    def _warn_if_beyond(self, days: Array) -> None:
        years = np.floor(days).astype("M8[D]").astype("M8[Y]").astype(int) + 1970
        if self.years and ((years < self.years[0]) | (years > self.years[1])).any():
            warn(
                f"The holidays of {self.label} are complete only from {self.years[0]} to "
                f"{self.years[1]}, so some are missing at other times. Leave those times out, or "
                "give all the dates in a frame with the columns 'holiday' and 'ds'.",
                ValueWarning,
            )


def _ranges(starts: Array, lengths: Array) -> tuple[Array, Array]:
    """Runs of whole numbers, one after another, and before them the run that each is in."""
    run = np.repeat(np.arange(len(starts)), lengths)
    return run, np.arange(len(run)) + (starts + lengths - lengths.cumsum())[run]


def _in_days(times: Any) -> Array:
    """On the wall clock, with the time of day as a fraction."""
    wall = pd.DatetimeIndex(times).tz_localize(None).to_numpy()
    return (wall - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")


def spans_days(axis: Calendar) -> bool:
    """Whether a step covers several days."""
    return axis.has_step and not axis.timetable and (axis.step_days or 0) >= 2


def periods_at(axis: Calendar, positions: Array) -> tuple[Array, Array]:
    """The day on which each step begins, with the time of day, and how many days it covers."""
    times = axis.times(positions)
    if not isinstance(times, pd.DatetimeIndex | pd.PeriodIndex):
        raise ValueError(
            "Holidays need dates or periods as the time. Give the data such an index, or pass "
            "them as time=."
        )
    periods = isinstance(times, pd.PeriodIndex)
    first = _in_days(times.start_time if periods else times)
    if not spans_days(axis):
        return first, np.ones(len(first))
    if periods:
        return first, _in_days(axis.times(positions + 1).start_time) - first
    step = axis.step_days or 0.0
    usual = axis.times(np.arange(1.0, 10))
    first = np.floor(first)
    months = round(step / _MONTH_DAYS)
    if abs(step / _MONTH_DAYS - months) < 0.01 * months:
        start = first.astype("M8[D]").astype("M8[M]")
        start -= np.timedelta64((months - 1) * int(np.median(usual.day) >= _LATE_IN_MONTH), "M")
        first, stop = (_in_days(own) for own in (start, start + np.timedelta64(months, "M")))
        return first, stop - first
    length = round(step)
    ends = length % 7 == 0 and np.median(usual.day_of_week) >= _FRIDAY
    return first - ends * (length - 1), np.full(len(first), float(length))


def read_holidays(source: Any) -> HolidayDates:
    """From a country's code, a calendar of the ``holidays`` package, or Prophet's frame."""
    if isinstance(source, HolidayDates):
        return source
    if isinstance(source, str):
        return _of_country(source)
    if isinstance(source, pd.DataFrame):
        return _of_frame(source)
    if isinstance(source, Mapping) and hasattr(source, "get_list"):
        return _of_calendar(copy.deepcopy(source), "<calendar>")
    raise TypeError(
        "Holidays must be a country such as 'US' or 'DE-BY', a calendar such as holidays.US(), or "
        f"a DataFrame with the columns 'holiday' and 'ds'; got a {type(source).__name__}."
    )


@lru_cache(maxsize=32)
def _of_country(code: str) -> HolidayDates:
    import holidays

    country, _, part = code.partition("-")
    known = holidays.list_supported_countries()
    if country not in known:
        raise ValueError(
            f"There are no holidays for the country {country!r}. Give its ISO code; the nearest "
            f"are {_near_countries(country)}."
        )
    try:
        calendar = holidays.country_holidays(country, subdiv=part or None, language="en_US")
    except NotImplementedError:
        codes = [country, *(f"{country}-{own}" for own in known[country])]
        raise ValueError(f"{country} has no subdivision {part!r}. Give one of {codes}.") from None
    return _of_calendar(calendar, repr(code))


def _near_countries(text: str) -> str:
    from holidays.registry import COUNTRIES

    # Each entry is a name, and then its codes.
    spellings = {
        word.upper(): f"{own[1]!r} ({own[0]})" for own in COUNTRIES.values() for word in own
    }
    near = difflib.get_close_matches(text.upper().replace(" ", ""), spellings, 5, cutoff=0)
    return ", ".join(dict.fromkeys(spellings[word] for word in near))


def _of_calendar(calendar: Any, label: str) -> HolidayDates:
    """Asking for a date fills in its year. The package warns of a year that it knows in part."""
    asked = attempt(calendar.get, ((datetime.date(year, 7, 1),) for year in _YEARS))
    doubtful = {year for year, own in zip(_YEARS, asked) if own.error or own.warnings}
    dates = [(day, name) for day in sorted(calendar) for name in calendar.get_list(day)]
    frame = pd.DataFrame(
        [(day, _REMARK.sub("", name)) for day, name in dates], columns=["ds", "holiday"]
    )
    found = _of_frame(frame)
    years = {day.year for day, _ in dates}
    years = years - doubtful or years
    # A calendar that was filled by hand claims no years.
    ruled = hasattr(calendar, "country") or hasattr(calendar, "market")
    return replace(found, label=label, years=(min(years), max(years)) if ruled else None)


def _of_frame(frame: pd.DataFrame) -> HolidayDates:
    if not {"holiday", "ds"} <= set(frame.columns):
        raise ValueError(
            "A frame of holidays needs the columns 'holiday', a name, and 'ds', a date; it has "
            f"{list(frame.columns)}."
        )
    if frame.empty or frame[["holiday", "ds"]].isna().any(axis=None):
        raise ValueError("The holidays need at least one row, and a name and a date in each.")
    try:
        if pd.api.types.is_numeric_dtype(frame["ds"]):
            raise ValueError("it holds numbers")
        days = np.floor(_in_days(pd.to_datetime(frame["ds"]))).astype(np.int32)
    except (ValueError, TypeError) as error:
        raise ValueError(f"The holidays' column 'ds' must hold dates: {error}") from error
    kinds, names = pd.factorize(frame["holiday"].astype(str))
    windows = None
    if {"lower_window", "upper_window"} & set(frame.columns):
        stated = frame.reindex(columns=["lower_window", "upper_window"])
        windows = np.nan_to_num(stated.to_numpy(float, na_value=np.nan)) * [-1, 1]
        if not (np.isfinite(windows) & (windows >= 0) & (windows == np.floor(windows))).all():
            raise ValueError(
                "The holidays' windows are whole numbers of days: lower_window is 0 or negative, "
                "and upper_window is 0 or positive."
            )
        windows = windows.astype(np.int32)
    return HolidayDates(f"<{len(days)} dates>", tuple(names), days, kinds.astype(np.int32), windows)
