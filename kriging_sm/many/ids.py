"""The series of a long frame, and tables on id and time."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from ..data.frames import variable, warn_of_split_ids


def id_names(by: Any) -> list[Any]:
    """The names in `by`, which is one name or a list of them."""
    return by if isinstance(by, list) else [by]


def split(frame: pd.DataFrame, by: Any, what: str) -> tuple[pd.Index, list[Array]]:
    """The ids in sorted order, and the row numbers of each."""
    if not isinstance(by, Hashable | list):
        raise TypeError("by must be the name of a column, or a list of names.")
    keys = [pd.Index(variable(frame, name, what)) for name in id_names(by)]
    for key in keys:
        if key.hasnans:
            raise ValueError(f"{key.name!r} is missing in some rows. Fill them in or drop them.")
        warn_of_split_ids(key.unique())
    whole = keys[0] if len(keys) == 1 else pd.MultiIndex.from_arrays(keys)
    codes, ids = whole.factorize(sort=True)
    order = np.argsort(codes, kind="stable")
    rows = [order[a:b] for a, b in pairwise([0, *np.bincount(codes).cumsum().tolist()])]
    return ids.set_names(whole.names), rows


def without_ids(frame: pd.DataFrame, by: Any) -> pd.DataFrame:
    """Leave the time as the index, where that is (id, time)."""
    levels = [name for name in id_names(by) if name in frame.index.names]
    return frame.droplevel(levels) if 0 < len(levels) < frame.index.nlevels else frame


def has_row_numbers(frame: pd.DataFrame) -> bool:
    """Whether the index only numbers the rows, and so says nothing of one series."""
    return frame.index.names == [None] and frame.index.dtype.kind in "iu"


def stacked(ids: pd.Index, labels: Sequence[pd.Index], name: str = "time") -> pd.MultiIndex:
    """The index of each id with its `labels`, which are called `name` if they have none."""
    lengths = np.array([len(own) for own in labels])
    # Many series have the very same labels, which are joined only once.
    distinct = {id(own): own for own in labels}
    first, *others = distinct.values()
    starts = dict(zip(distinct, accumulate(map(len, distinct.values()), initial=0)))
    shifts = np.array([starts[id(own)] for own in labels]) - (lengths.cumsum() - lengths)
    inner = first.append(others)
    if inner.nlevels == 1:
        inner = inner.rename(inner.name or name)
    rows = (np.arange(len(ids)).repeat(lengths), np.arange(lengths.sum()) + shifts.repeat(lengths))
    levels = [
        own.get_level_values(j)[chosen]
        for own, chosen in zip((ids, inner), rows)
        for j in range(own.nlevels)
    ]
    return pd.MultiIndex.from_arrays(levels)
