"""pandas' objects taken apart and put together, since its own pickles differ by version."""

from __future__ import annotations

import datetime
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray
from pandas.tseries import offsets

# The name of a function in `BUILDERS`, then its arguments.
Parts = tuple[Any, ...]

_HAS_STR_DTYPE = int(pd.__version__.partition(".")[0]) >= 3
_WESTERN = 3


def take_apart(value: Any) -> Parts | None:
    """The parts of a pandas object, or None for any other value."""
    if isinstance(value, pd.Index):
        return _index_parts(value)
    if type(value) is pd.Series:
        return "column", _values(value), value.index, value.name
    if type(value) is pd.DataFrame:
        return "frame", [_values(own) for _, own in value.items()], value.index, value.columns
    if isinstance(value, ExtensionArray):
        return _array_parts(value)
    if isinstance(value, offsets.BaseOffset):
        return _offset_parts(value)
    if isinstance(value, pd.CategoricalDtype):
        return "categories", value.categories, value.ordered
    if value is pd.NA or value is pd.NaT:
        return "missing", value is pd.NaT
    if isinstance(value, pd.Timestamp):
        return "first", pd.DatetimeIndex([value])
    if isinstance(value, pd.Period):
        return "first", pd.PeriodIndex([value])
    if isinstance(value, pd.Timedelta):
        return "first", pd.Index(np.array([value.to_timedelta64()]))
    if isinstance(value, pd.Interval):
        return "interval", value.left, value.right, value.closed
    return None


def _values(column: pd.Series) -> Any:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _is_text(dtype: Any) -> bool:
    """Whether this is pandas 3's default for text, where pandas 2 has objects."""
    return isinstance(dtype, pd.StringDtype) and dtype.na_value is not pd.NA


def _zone(zone: Any) -> Any:
    """A time zone by name where it has one, and free of pytz, which pandas 3 does not need."""
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return name
    if type(zone).__module__ == "pytz":
        return datetime.timezone(zone.utcoffset(None))
    return zone


def _index_parts(index: pd.Index) -> Parts:
    if isinstance(index, pd.RangeIndex):
        return "range", index.start, index.stop, index.step, index.name
    if isinstance(index, pd.MultiIndex):
        return "multi-index", [index.get_level_values(i) for i in range(index.nlevels)]
    if isinstance(index, pd.PeriodIndex):
        return "period index", index.asi8, index.freq, index.name
    if isinstance(index, pd.DatetimeIndex):
        instants = index if index.tz is None else index.tz_convert(None)
        return "date index", instants.to_numpy(), _zone(index.tz), index.freq, index.name
    if _is_text(index.dtype):
        return "index", index.tolist(), index.name
    if index.dtype == object:
        return "index" if index.inferred_type == "string" else "objects", list(index), index.name
    return "index", _values(index), index.name


def _array_parts(array: Any) -> Parts | None:
    if isinstance(array, pd.Categorical):
        return "categorical", array.codes, array.dtype
    if isinstance(array, pd.arrays.DatetimeArray | pd.arrays.PeriodArray):
        return "values", pd.Index(array)
    if isinstance(array, pd.arrays.TimedeltaArray):
        return "values", pd.Index(array.to_numpy())
    if isinstance(array, pd.arrays.IntervalArray):
        return "intervals", array.left, array.right, array.closed
    if _is_text(array.dtype):
        return "text", array.tolist()
    with suppress(TypeError, NotImplementedError):  # Not every dtype can be read from its name.
        pd.api.types.pandas_dtype(str(array.dtype))
        return "typed", array.tolist(), str(array.dtype)
    return None


def _offset_parts(offset: Any) -> Parts:
    settings = {k: v for k, v in offset.kwds.items() if k != "calendar"}
    if offset.normalize:
        settings["normalize"] = True
    if calendar := getattr(offset, "calendar", None):
        # An offset made from a calendar keeps the default weekmask, which it does not use.
        if (np.busdaycalendar(offset.weekmask).weekmask != calendar.weekmask).any():
            settings["weekmask"] = "".join(str(int(day)) for day in calendar.weekmask)
        settings["holidays"] = calendar.holidays.astype(str).tolist()
    return "offset", type(offset).__name__, offset.n, settings


def _offset(name: str, n: int, settings: dict[str, Any]) -> Any:
    if "HalfYear" in name and not hasattr(offsets, name):  # pandas 2 has only quarters.
        name, n = name.replace("HalfYear", "Quarter"), 2 * n
    if name == "Easter" and settings.get("method") == _WESTERN:  # pandas 2 has no other.
        settings = {key: value for key, value in settings.items() if key != "method"}
    return getattr(offsets, name)(n, **settings)


def _dates(values: Any, zone: Any, freq: Any, name: Any) -> pd.Index:
    index = pd.DatetimeIndex(values, name=name)
    index = index if zone is None else index.tz_localize("UTC").tz_convert(zone)
    try:
        return pd.DatetimeIndex(index, freq=freq)
    except ValueError:  # pandas 2 and 3 differ on what a day is across a clock change.
        return index


def _frame(columns: list[Any], index: pd.Index, names: pd.Index) -> pd.DataFrame:
    by_number = {i: pd.Series(own, dtype=own.dtype) for i, own in enumerate(columns)}
    frame = pd.DataFrame(by_number, pd.RangeIndex(len(index)))
    return frame.set_axis(index).set_axis(names, axis=1)


def _text(values: list[Any]) -> Any:
    return pd.array(values, dtype="str") if _HAS_STR_DTYPE else np.array(values, dtype=object)


BUILDERS: dict[str, Callable[..., Any]] = {
    "series": lambda values, index: pd.Series(values, index),  # Format 1 kept no dtype.
    "column": lambda values, index, name: pd.Series(values, index, values.dtype, name),
    "frame": _frame,
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "multi-index": pd.MultiIndex.from_arrays,
    "period index": lambda ordinals, offset, name: pd.PeriodIndex(
        pd.arrays.PeriodArray(ordinals, dtype=pd.PeriodDtype(offset)), name=name
    ),
    "date index": _dates,
    "index": lambda values, name: pd.Index(values, name=name, tupleize_cols=False),
    "objects": lambda values, name: pd.Index(values, object, name=name, tupleize_cols=False),
    "categorical": lambda codes, dtype: pd.Categorical.from_codes(codes, dtype=dtype),
    "categories": pd.CategoricalDtype,
    "values": lambda index: index.array,
    "intervals": pd.arrays.IntervalArray.from_arrays,
    "text": _text,
    "typed": lambda values, dtype: pd.array(values, dtype=dtype),
    "missing": lambda is_time: pd.NaT if is_time else pd.NA,
    "first": lambda index: index[0],
    "interval": pd.Interval,
    "offset": _offset,
}
