"""Reading times as people hold them."""

from __future__ import annotations

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ..._typing import Array

_ISO = re.compile(r"\d{4}-\d\d?(-\d\d?([T ].*)?)?$")
_QUARTER = re.compile(r"\d{4}-?Q[1-4]$")
ISO_WEEK = re.compile(r"(\d{4})[- ]?W(\d\d?)(?:-?([1-7]))?$", re.IGNORECASE)
_DAY_MONTH = re.compile(r"\d{1,2}([./-])\d{1,2}\1\d{4}( \d{1,2}:\d\d(:\d\d)?)?$")
_MONTH = r"(Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)[a-z]*"
_DATE_LIKE = re.compile(
    rf"\d{{4}}([-/]\d\d|[- ]?Q[1-4])|\d{{1,2}}([./-]\d{{1,4}}){{2}}|(\d+[- ])?{_MONTH}[-, ]+\d"
)
_ZONED = re.compile(r":\d\d(\.\d+)?(Z|[+-]\d\d:?\d\d)$")
_NAMED = rf"{_MONTH}\.?"
_DAY = r"\d{1,2}(st|nd|rd|th)?"
_GAP = r"[-/., ]*"
# A month's name and a year of four digits leave no doubt, whatever their order.
_SPELLED = re.compile(
    rf"((Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]*[., ]+)?"
    rf"(({_DAY}{_GAP})?{_NAMED}{_GAP}\d{{4}}|{_NAMED}{_GAP}{_DAY}[-/., ]+\d{{4}}"
    rf"|\d{{4}}{_GAP}{_NAMED}({_GAP}{_DAY})?)"
    r"(,? \d{1,2}:\d\d(:\d\d(\.\d+)?)?( ?[AP]M)?)?$",
    re.IGNORECASE,
)
# Other spellings of what `_ISO` and `_QUARTER` match.
_RESPELLINGS = (
    (r"^[Qq]([1-4])[-/ ]?(\d{4})$", r"\2Q\1"),
    (r"^(\d{4})[-/: ]?[Qq]([1-4])$", r"\1Q\2"),
    (r"^(\d{4})[Mm](\d\d?)$", r"\1-\2"),
    (r"^(\d\d?)[-/](\d{4})$", r"\2-\1"),
    (r"^(\d{4})\.(\d\d?)\.(\d\d?)\b", r"\1-\2-\3"),
)
SERIALS = (
    "Spreadsheet serial numbers, which count days, become dates with "
    "pd.to_datetime(pd.to_numeric(...), unit='D', origin='1899-12-30')."
)


def are_serials(values: Array) -> bool:
    """Whether a spreadsheet would show all these numbers as dates from 1927 to 2064."""
    return bool(len(values) and values.min() >= 10_000 and values.max() <= 60_000)


def _is_two_years(label: str) -> bool:
    """Whether it names a fiscal year, as "2000-01" or "1990/1991" may."""
    found = re.fullmatch(r"(\d{4})[-/](\d\d|\d{4})", label.strip())
    return found is not None and (int(found[1]) + 1 - int(found[2])) % 100 == 0


def index_times(index: pd.Index | None, zoned: bool = False) -> pd.Index | None:
    """The index as times, if it, or just one of its levels, holds dates or periods."""
    if index is None or isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return index
    if isinstance(index, pd.MultiIndex):
        kinds = pd.DatetimeIndex | pd.PeriodIndex
        dated = [i for i, level in enumerate(index.levels) if isinstance(level, kinds)]
        return index.get_level_values(dated[0]) if len(dated) == 1 else None
    if not len(index):
        return None
    first = index[0]
    text = isinstance(first, str) and _DATE_LIKE.match(first.strip())
    if text and all(_is_two_years(str(label)) for label in index[:2]):
        return None
    if text or isinstance(first, datetime.date):
        try:
            return read_times(index, "the index", zoned)
        except ValueError as error:
            raise ValueError(f"{error} For row order, use reset_index(drop=True).") from None
    return None


def read_times(values: Any, name: str = "time", zoned: bool = False) -> pd.Index:
    """Return an index of numbers, dates or periods, which may have missing entries.

    Text at one time of day is read as local dates, whatever its offsets from UTC, unless
    the times are to be `zoned`.
    """
    if not isinstance(values, pd.Index | pd.Series | range):
        if hasattr(values, "to_list"):
            values = values.to_list()
        if np.ndim(values) == 0:
            values = [values]
        elif np.ndim(values) > 1:
            values = np.asarray(values)
            if values.shape[1:] != (1,):
                raise ValueError(f"{name} must be one column; got shape {values.shape}.")
            values = values[:, 0]
    index = pd.Index(values, copy=True)
    if len(index) and not isinstance(index, pd.MultiIndex) and index.isna().all():
        raise _empty(name)
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return index
    if types.is_numeric_dtype(index.dtype) and not types.is_bool_dtype(index.dtype):
        return _numbers(index, name)
    index = index.astype(object)
    kind = types.infer_dtype(index[index.notna()])
    if kind in ("integer", "floating", "mixed-integer-float", "decimal"):
        return _numbers(pd.Index(pd.to_numeric(index)), name)
    if kind in ("date", "datetime", "datetime64"):
        zones = {getattr(time, "tzinfo", None) for time in index.dropna()}
        if len(set(map(str, zones))) > 1 and None not in zones:
            return _parse(index.map(str, na_action="ignore"), name, zoned).rename(index.name)
        return pd.DatetimeIndex(pd.to_datetime(index)).rename(index.name)
    if kind == "period":
        return pd.PeriodIndex(index)
    if kind == "string":
        return _parse(index.str.strip(), name, zoned).rename(index.name)
    if kind == "empty":
        return pd.Index([], dtype=float, name=index.name)
    advice = "Convert its entries to one of these."
    numbers = np.array([value for value in index.dropna() if isinstance(value, int | float)])
    if kind.startswith("timedelta"):
        advice = "Divide it by a unit, such as pd.Timedelta(days=1)."
    elif kind == "boolean":
        advice = "Convert it with astype(float)."
    elif are_serials(numbers):
        advice = f"Some entries, such as {numbers[0]:g}, need converting apart. {SERIALS}"
    raise TypeError(
        f"{name} must hold numbers, dates or periods, but holds {kind} values. {advice}"
    )


def _empty(name: str) -> ValueError:
    return ValueError(
        f"{name} is empty. Every time is missing: fill the times in or, to go by row order "
        "in a fit, leave out time=."
    )


def _numbers(index: pd.Index, name: str) -> pd.Index:
    if types.is_integer_dtype(index.dtype) and not index.hasnans:
        return pd.Index(index.to_numpy(dtype=np.int64), name=index.name)
    single = "32" in str(index.dtype) or str(index.dtype) == "float[pyarrow]"
    values = index.to_numpy(dtype=np.float32 if single else float, na_value=np.nan)
    if np.isinf(values).any():
        raise ValueError(f"{name} holds an infinite value. Correct or drop that row.")
    return pd.Index(values, name=index.name)


def _parse(text: pd.Index, name: str, keep_zone: bool) -> pd.Index:
    """Text as quarters, ISO weeks or dates: ISO, with a month's name, or in a certain order."""
    text = text.where(text != "")
    if text.isna().all():
        raise _empty(name)
    for pattern, replacement in _RESPELLINGS:
        if re.match(pattern, text.dropna()[0]):
            text = text.str.replace(pattern, replacement, regex=True)
    present = text[text.notna()]
    example = present[0]
    if _QUARTER.match(example) and present.str.match(_QUARTER.pattern).all():
        return pd.PeriodIndex(text, freq="Q")
    readings = []
    if _ISO.match(example.replace("/", "-")):
        iso = text.str.replace("/", "-")
        zoned = bool(_ZONED.search(example))
        if (
            zoned
            and not keep_zone
            and iso.str.extract(r"[T ](\d\d:\d\d)", expand=False).nunique() == 1
        ):
            iso = iso.str.replace(r"(Z|[+-]\d\d:?\d\d)$", "", regex=True)
            zoned = False
        readings = [pd.to_datetime(iso, format="ISO8601", utc=zoned, errors="coerce")]
    elif ISO_WEEK.match(example):
        readings = [pd.DatetimeIndex([_day_of_week(own) for own in text])]
    elif _SPELLED.match(example):
        spelled = text.where([isinstance(own, str) and bool(_SPELLED.match(own)) for own in text])
        readings = [pd.to_datetime(spelled, format="mixed", errors="coerce")]
    elif found := _DAY_MONTH.match(example):
        clock = " %H:%M" * bool(found[2]) + ":%S" * bool(found[3])
        readings = [
            pd.to_datetime(text, format=found[1].join(order) + clock, errors="coerce")
            for order in (("%d", "%m", "%Y"), ("%m", "%d", "%Y"))
        ]
    whole = [dates for dates in readings if dates.notna().sum() == len(present)]
    if len(whole) == 2 and not whole[0].equals(whole[1]):
        raise ValueError(
            f"The order of day and month in {name} is ambiguous (as in {example!r}). "
            "Convert it with pd.to_datetime(..., dayfirst=True or False)."
        )
    if whole:
        return whole[0]
    if readings:
        best = max(readings, key=lambda dates: dates.notna().sum())
        example = text[best.isna() & text.notna()][0]
    advice = _advice(present, example, partly_read=any(own.notna().any() for own in readings))
    raise ValueError(f"{name} holds text that is not an ISO date, such as {example!r}. {advice}")


def _day_of_week(label: Any) -> datetime.date | None:
    """The day that an ISO week's label names, by default its Monday; None if there is none."""
    found = ISO_WEEK.match(str(label))
    if found is None:
        return None
    try:
        return datetime.date.fromisocalendar(int(found[1]), int(found[2]), int(found[3] or 1))
    except ValueError:
        return None


def _advice(text: pd.Index, example: str, partly_read: bool) -> str:
    """What to do about `text`, whose entry `example` could not be read."""
    if re.fullmatch(r"\d{5}(\.\d+)?", example) and are_serials(np.array([float(example)])):
        return SERIALS + " Convert such entries apart from the others." * partly_read
    if all(map(_is_two_years, text)):
        return "If these are fiscal years, take the first of each with .str[:4].astype(int)."
    if ISO_WEEK.match(example):
        return (
            "That year has no such ISO week. Correct it; or, if the weeks are counted otherwise, "
            "give the date of each."
        )
    if text.str.fullmatch(r"\d{4}[-/]([0-4]?\d|5[0-3])").all():
        beyond_months = {int(own[5:]) for own in text} - set(range(13))
        if len(beyond_months) > 1:
            return (
                f"If these are ISO weeks, write them as 2020-W53, with "
                f".str.replace({example[4]!r}, '-W')."
            )
    if partly_read:
        return "Correct it, or make such entries gaps with pd.to_datetime(..., errors='coerce')."
    if pd.to_numeric(text, errors="coerce").notna().all():
        return "Convert it with pd.to_numeric."
    if text.str.fullmatch(r"-?\d+(,\d+)?").all():
        return (
            "If the comma is a decimal mark, convert it with .str.replace(',', '.').astype(float)."
        )
    return "Convert it with pd.to_datetime(..., format=...), where format spells out its layout."
