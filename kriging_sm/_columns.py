"""Reading one column, or an array, as numbers."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ._typing import Array

NUMBER_AS_TEXT = re.compile(r"\s*[-+\u2212$€£]?\s*\d[\d\s.,'\u2019]*([eE][-+]?\d+)?\s*[%$€£]?\s*$")

_NUMERIC_KINDS = ("integer", "floating", "mixed-integer-float", "decimal", "empty")


def plain(values: pd.Series) -> pd.Series:
    """Numbers of any dtype as int64 or float64, with NaN where one is missing."""
    dtype = values.dtype
    if dtype == np.float64 or dtype == np.int64 or types.is_bool_dtype(dtype):
        return values
    if dtype == np.dtype(object):
        if types.infer_dtype(values) not in _NUMERIC_KINDS:
            return values
        values = values.where(values.notna(), np.nan).astype(float)
    elif not types.is_numeric_dtype(dtype) or types.is_complex_dtype(dtype):
        return values
    if types.is_integer_dtype(dtype) and not values.hasnans:
        return values.astype(np.int64)
    numbers = values.to_numpy(dtype=float, na_value=np.nan)
    return pd.Series(numbers, index=values.index, name=values.name)


def text_error(name: str, values: Any) -> ValueError:
    """The error for text where numbers are needed, quoting one offending value."""
    texts = [value for value in np.ravel(np.asarray(values, object)) if isinstance(value, str)]
    odd = pd.isna(pd.to_numeric(pd.Series(texts[:1000], dtype=object), errors="coerce"))
    example = texts[int(odd.to_numpy().argmax())]
    return ValueError(
        f"{name} holds text, such as {example!r}, where numbers are needed. Convert it "
        "with pd.to_numeric, or read the file with decimal=, thousands= and na_values=. "
        "For categories, use C() in a formula."
    )


def numbers(values: Any, name: str) -> Array:
    """A float64 copy of `values`, with NaN where missing. `name` is used in errors."""
    if isinstance(values, pd.DataFrame):
        if all(dtype == np.float64 for dtype in values.dtypes):
            return values.to_numpy(copy=True)
        columns = [numbers(own, f"Column {label!r}") for label, own in values.items()]
        return np.array(columns).T
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(float), np.nan)
    array = np.asarray(plain(values) if isinstance(values, pd.Series) else values)
    if array.dtype.kind in "fiub":
        return np.array(array, dtype=float)
    if array.dtype.kind in "OUS":
        if any(isinstance(value, str) for value in array.flat):
            raise text_error(name, array)
        try:
            return np.where(pd.isna(array), np.nan, array).astype(float)
        except (TypeError, ValueError):
            pass
    raise TypeError(
        f"{name} must hold real numbers, not {getattr(values, 'dtype', array.dtype)}. "
        "Dates belong in time=; a formula can then use `step`."
    )
