"""Reading a model's data from arrays."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from .builders import ArrayBuilder
from .frames import Block, read_block
from .groups import Groups, Weights, by_row, groups_by_row
from .observations import Observations, assemble, complete_rows, place_groups, weighted_rows
from .order import check_row_order
from .time.parse import read_times


def _equal_columns(values: Array, other: Array) -> Array:
    """Which columns equal those of `other`, which broadcasts; a few rows settle most."""
    equal = (values[:8] == other[:8]).all(axis=0)
    for j in equal.nonzero()[0]:
        equal[j] = (values[:, j] == other[:, j % other.shape[1]]).all()
    return equal


def _names(block: Block, constant: Array, prefix: str) -> tuple[Any, ...]:
    """The block's own column names, else x1, x2, ... with "const", or v1, v2, ..."""
    if block.names is not None:
        return tuple(block.names)
    names = [f"{prefix}{j + 1}" for j in range(len(constant))]
    if constant.any() and prefix == "x":
        names.insert(int(constant.argmax()), "const")
    return tuple(names[: len(constant)])


def from_arrays(
    endog: Any,
    exog: Any,
    exog_re: Any,
    time: Any,
    freq: Any,
    missing: str,
    groups: Any = None,
    weights: Any = None,
    group_intercept: bool = False,
) -> Observations:
    """Check and copy the arguments of a model's constructor, and place the rows in time.

    With `group_intercept` and groups, `exog_re` is by default a constant.
    """
    response = read_block(endog, "endog")
    n = len(response.values)
    if response.values.shape[1] != 1:
        raise ValueError(f"endog must be one column; got shape {response.values.shape}.")
    trend = Block(np.ones((n, 1)), ["const"], None) if exog is None else read_block(exog, "exog")
    random = read_block(np.empty((n, 0)) if exog_re is None else exog_re, "exog_re")
    implicit_random = group_intercept and groups is not None and exog_re is None
    if implicit_random:
        random = Block(np.ones((n, 1)), ["const"], None)
    index = response.labels
    for what, block in (("exog", trend), ("exog_re", random)):
        if len(block.values) != n:
            raise ValueError(f"{what} has {len(block.values)} rows, but endog has {n}.")
        index = _same_index(index, block.labels, what)
    if isinstance(time, str):
        raise TypeError("time is a column's name only in from_formula; pass the values.")
    if isinstance(time, pd.Series) and len(time) == n:
        _same_index(index, time.index, "time")
    times = None if time is None else read_times(time)
    if weights is not None:
        weights = Weights.of(by_row(weights, "weights", n, index=index))
    if groups is not None:
        groups = Groups.of(groups_by_row(groups, n, index=index))
    turns = np.arange(n) if groups is None else groups.turns()
    axis, places = place_groups(times, "given", index, groups, turns, freq)

    blocks = (trend, random)
    constant = [_equal_columns(b.values, b.values[:1]) for b in blocks]
    names = [_names(b, c, prefix) for b, c, prefix in zip(blocks, constant, "xv")]
    # With groups, a column of the trend may be a random one too.
    if any(len(set(own)) < len(own) for own in (names if groups else [names[0] + names[1]])):
        raise ValueError(f"Columns must have distinct names; got {[*names[0], *names[1]]}.")
    clock = np.zeros(len(names[0]) + len(names[1]), bool)
    if axis.numeric:
        clock = np.concatenate(
            [_equal_columns(b.values, np.asarray(times)[:, None]) for b in blocks]
        )
    builder = ArrayBuilder(
        names[0] + names[1],
        tuple(name for block in blocks[exog is None :] for name in block.names or ()),
        len(names[1]),
        np.concatenate([np.where(c, b.values[0], np.nan) for b, c in zip(blocks, constant)]),
        clock,
        exog is None,
        implicit_random,
    )
    endog_name = response.names[0] if response.names else "y"
    checked = [(response.values, [endog_name]), *zip((trend.values, random.values), names)]
    data = assemble(
        response.values[:, 0],
        [trend.values, random.values],
        weighted_rows(
            complete_rows([*checked, (places[:, None], ["time"])], missing, index), weights
        ),
        endog_name=endog_name,
        exog_names=names[0],
        re_names=names[1],
        index=index,
        axis=axis,
        places=places,
        recipe=builder,
        groups=groups,
        weights=weights,
    )
    check_row_order(data, exog if isinstance(exog, pd.DataFrame) else None, np.arange(n))
    return data


def _same_index(index: pd.Index | None, other: pd.Index | None, what: str) -> Any:
    """Whichever index is not None; if neither is, they must be equal."""
    if index is not None and other is not None and not index.equals(other):
        raise ValueError(f"The index of {what} differs from that of endog. Align them.")
    return other if index is None else index
