"""Reading one column, or an array, as numbers."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ._typing import Array

NUMBER_AS_TEXT = re.compile(r"\s*[-+\u2212$€£]?\s*\d[\d\s.,'\u2019]*([eE][-+]?\d+)?\s*[%$€£]?\s*$")

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
DATE_AS_TEXT = re.compile(
    r"\s*(\d{4}[-/]\d\d?\b|\d{4}\.\d\d?\.\d|\d\d?([-/.])\d\d?\2\d\d|\d\d?/\d{4}"
    rf"|\d{{4}}[- ]?[qmw]\d|q\d[- ]?\d{{4}}|\d+[- ]?{_MONTH}([-, ]|\d|$)|{_MONTH}[- ]\d)",
    re.IGNORECASE,
)

_DATES_REMEDY = "Dates belong in time=; a formula can then use `step`."
_NUMERIC_KINDS = ("integer", "floating", "mixed-integer-float", "decimal", "empty")


def is_narrow(dtype: Any) -> bool:
    """Whether `dtype` is float32 or float16."""
    return isinstance(dtype, np.dtype) and dtype.kind == "f" and dtype.itemsize < 8


def plain(values: pd.Series) -> pd.Series:
    """Numbers of any dtype as int64 or NumPy floats, with NaN where one is missing.

    Floats of less than 64 bits keep their width, which decides how they compare.
    """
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
    own = getattr(dtype, "numpy_dtype", dtype)
    numbers = values.to_numpy(dtype=own if is_narrow(own) else float, na_value=np.nan)
    return pd.Series(numbers, index=values.index, name=values.name)


def text_error(name: str, values: Any, categories: bool = True) -> ValueError:
    """The error for text where numbers are needed, quoting one offending value.

    `categories` says whether they could stand in the numbers' place.
    """
    texts = [value for value in np.ravel(np.asarray(values, object)) if isinstance(value, str)]
    odd = pd.to_numeric(pd.Series(texts, dtype=object), errors="coerce").isna().to_numpy()
    example = texts[int(odd.argmax())]
    if not odd.any():
        remedy = "Convert it with pd.to_numeric."
    elif DATE_AS_TEXT.match(example):
        remedy = _DATES_REMEDY
    elif NUMBER_AS_TEXT.match(example):
        remedy = (
            "Read the file with decimal= and thousands=, or remove units and separators with "
            ".str.replace and then use pd.to_numeric."
        )
    else:
        remedy = (
            "If that marks a missing value, convert with pd.to_numeric(..., errors='coerce'), "
            "or read the file with na_values=. Otherwise give each word a number with .map."
        )
    if categories:
        remedy += " For categories, use C() in a formula."
    return ValueError(f"{name} holds text, such as {example!r}, where numbers are needed. {remedy}")


def empty_error(name: str) -> ValueError:
    """The error for a column or term with no value at all."""
    return ValueError(
        f"{name} is empty. Every row of it is missing (NaN), so there is nothing to fit. "
        "Fill it in, or write the model without it."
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
    remedies = {
        "c": "Take its real part, or its absolute value.",
        "m": "Divide durations by a unit, such as pd.Timedelta(days=1).",
    }
    remedy = remedies.get(array.dtype.kind, _DATES_REMEDY)
    raise TypeError(
        f"{name} must hold real numbers, not {getattr(values, 'dtype', array.dtype)}. {remedy}"
    )
