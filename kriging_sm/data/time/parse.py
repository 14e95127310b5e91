"""Reading times as people hold them."""

from __future__ import annotations

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

_ISO = re.compile(r"\d{4}-\d{2}(-\d{2}([T ].*)?)?$")
_QUARTER = re.compile(r"\d{4}-?Q[1-4]$")
_DAY_MONTH = re.compile(r"\d{1,2}([./-])\d{1,2}\1\d{4}( \d{1,2}:\d\d(:\d\d)?)?$")
_MONTH = r"(Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)[a-z]*"
_DATE_LIKE = re.compile(
    rf"\d{{4}}([-/]\d\d|[- ]?Q[1-4])|\d{{1,2}}([./-]\d{{1,4}}){{2}}|(\d+[- ])?{_MONTH}[-, ]+\d"
)
_ZONED = re.compile(r":\d\d(\.\d+)?(Z|[+-]\d\d:?\d\d)$")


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
    raise TypeError(
        f"{name} must hold numbers, dates or periods, but holds {kind} values. Convert "
        "it with pd.to_numeric or pd.to_datetime."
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
    """Text as quarters or dates: ISO, or day and month in an order that is not ambiguous."""
    text = text.where(text != "")
    present = text[text.notna()]
    example = present[0] if len(present) else ""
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
    raise ValueError(
        f"{name} holds text that is not an ISO date, such as {example!r}. Convert it "
        "with pd.to_numeric, or with pd.to_datetime(..., format=...)."
    )
