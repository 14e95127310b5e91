"""Reading frames, columns and arrays of numbers."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._columns import numbers
from .._typing import Array
from .._warn import warn

# Types of polars that have no NumPy vector.
_POLARS_OBJECTS = ("Struct", "Array", "List", "Int128", "UInt128")


def is_polars(data: Any) -> bool:
    return type(data).__module__.startswith("polars")


def as_frame(data: Any, what: str = "data") -> pd.DataFrame:
    """A DataFrame from pandas, polars, a dict, records or a structured array."""
    if isinstance(data, pd.DataFrame):
        return data
    if is_polars(data) and hasattr(data, "collect"):
        data = data.collect()
    if is_polars(data) and hasattr(data, "columns"):
        return pd.DataFrame({name: _from_polars(data[name]) for name in data.columns})
    if isinstance(data, Mapping):
        scalars = all(np.ndim(value) == 0 for value in data.values())
        return pd.DataFrame(dict(data), index=[0] if scalars else None)
    if isinstance(data, list) and data and isinstance(data[0], Mapping):
        return pd.DataFrame(data)
    if isinstance(data, pd.Series) and data.name is not None:
        return data.to_frame()
    if getattr(getattr(data, "dtype", None), "names", None):
        return pd.DataFrame(data)
    raise TypeError(
        f"With a formula, {what} must be a DataFrame or a dict of columns, not "
        f"{type(data).__name__}."
    )


def _from_polars(column: Any) -> Any:
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list())
    if type(column.dtype).__name__ in _POLARS_OBJECTS:
        return pd.Series(column.to_list(), dtype=object)
    zoned = getattr(column.dtype, "time_zone", None)
    return column.to_list() if zoned else column.to_numpy()


def missing_column(name: Any, available: Iterable[Any], what: str) -> ValueError:
    """The error for an absent column, with the closest name as a hint."""
    names = [str(other) for other in available]
    close = [other for other in names if other.strip() == str(name)]
    hint = f"Its columns are {names[:12]}."
    if close:
        hint = (
            f"It has {close[0]!r}: strip the headers with "
            "data.rename(columns=lambda name: str(name).strip())."
        )
    elif close := difflib.get_close_matches(str(name), names, 1):
        hint = f"Did you mean {close[0]!r}?"
    return ValueError(f"{what} has no column {name!r}. {hint}")


def column(frame: pd.DataFrame, name: Any, what: str = "The data") -> pd.Series:
    if name not in frame.columns:
        raise missing_column(name, frame.columns, what)
    values = frame[name]
    if values.ndim > 1:
        raise ValueError(f"{what} has several columns called {name!r}. Rename them.")
    return values


def aligned(values: pd.Series, index: pd.Index, what: str) -> pd.Series:
    """`values` in the order of `index`, matched by label."""
    if values.index.equals(index):
        return values
    if values.index.is_unique and index.isin(values.index).all():
        return values.loc[index]
    raise ValueError(
        f"The index of {what} differs from that of the data. Make it a column, or pass "
        "its values alone."
    )


def variable(frame: pd.DataFrame, name: Any, what: str = "The data") -> pd.Series:
    """A column of `frame`, or else a level of its index."""
    if name not in frame.columns and name in frame.index.names:
        return pd.Series(frame.index.get_level_values(name), frame.index)
    return column(frame, name, what)


def has_variable(frame: Any, name: Any) -> bool:
    framed = isinstance(frame, pd.DataFrame) and name is not None
    return framed and name in (*frame.columns, *frame.index.names)


def plain_spelling(label: Any) -> str:
    """A label without its spaces and its case, by which two spellings of it are found."""
    return "".join(str(label).split()).casefold()


def warn_of_spellings(labels: Iterable[Any], what: str, keep_apart: str) -> None:
    """Warn if two of the distinct `labels` differ only in spaces or case.

    `what` introduces them, and `keep_apart` is the remedy if they do differ.
    """
    spellings: dict[str, str] = {}
    for label in labels:
        if not isinstance(label, str):
            continue
        first = spellings.setdefault(plain_spelling(label), label)
        if first != label:
            warn(
                f"{what} {first!r} and {label!r}, which differ only in spaces or case. Merge them "
                "in the column with .str.split().str.join('').str.casefold(), or keep them apart "
                f"by {keep_apart}.",
                ValueWarning,
            )
            return


def warn_of_split_ids(ids: pd.Index) -> None:
    """Warn if the distinct `ids` may spell one series in two ways."""
    if ids.dtype.kind == "O":
        column = "The data" if ids.name is None else f"Column {ids.name!r}"
        warn_of_spellings(ids, f"{column} has the ids", "numbering them with .factorize()[0]")


def row_name(row: Any, labels: pd.Index | None) -> str:
    """The row at this position, as the caller knows it: by its label, if it has one."""
    return f"row {row if labels is None else labels[row : row + 1].tolist()[0]}"


class Block(NamedTuple):
    """Columns of numbers, with the names and the index that they came with.

    Attributes
    ----------
    values : ndarray, shape (N, c)
        A float64 copy.
    names : list of length c, or None
        The columns' names, if they had any.
    labels : Index of length N, or None
        The rows' labels, if they had any.
    """

    values: Array
    names: list[Any] | None
    labels: pd.Index | None


def read_block(data: Any, what: str) -> Block:
    """A vector, matrix, Series or frame as a Block. `what` names it in errors."""
    if is_polars(data):
        data = as_frame(data.to_frame() if hasattr(data, "to_frame") else data)
    names = index = None
    if isinstance(data, pd.DataFrame):
        names = list(data.columns)
        index = data.index
    elif isinstance(data, pd.Series):
        names = None if data.name is None else [data.name]
        index = data.index
    values = numbers(data, what if not names else f"{what} ({names[0]!r})")
    if values.ndim not in (1, 2):
        raise ValueError(f"{what} must have one or two dimensions; got shape {values.shape}.")
    return Block(values[:, None] if values.ndim == 1 else values, names, index)


def incomplete_rows(
    values: Array, names: Sequence[Any], labels: pd.Index | None = None
) -> Array | None:
    """Which rows hold NaN, or None if none does. Infinity is an error."""
    if np.isfinite(values).all():
        return None
    infinite = np.isinf(values)
    if infinite.any():
        row, place = np.argwhere(infinite)[0]
        raise ValueError(
            f"{names[place]!r} is infinite in {row_name(row, labels)}. Correct the value. In the "
            "data to fit, NaN in its place leaves a gap, with missing='drop'."
        )
    return np.asarray(np.isnan(values).any(axis=1))
