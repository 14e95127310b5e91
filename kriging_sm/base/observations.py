"""The data of a model, checked and copied, and how it is read from arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from .frames import Block, incomplete_rows, read_block
from .recipes import ArrayRecipe, Recipe
from .timeaxis import TimeAxis, build_axis, row_axis
from .times import index_times, read_times


@dataclass(frozen=True)
class Observations:
    """Rows are in the caller's order.

    `index` and `places` (positions on the axis) cover every row given; the arrays of
    values cover those that `kept` marks, or all if it is None. `dropped` has the
    design at the others. After `remove_data`, only the description is left.
    """

    endog: Array
    exog: Array
    exog_re: Array
    endog_name: Any
    exog_names: tuple[Any, ...]
    re_names: tuple[Any, ...]
    index: pd.Index | None
    axis: TimeAxis
    places: Array
    kept: Array | None
    dropped: Array
    recipe: Recipe

    @cached_property
    def positions(self) -> Array:
        return self.places if self.kept is None else self.places[self.kept]

    @cached_property
    def order(self) -> Array | None:
        """What sorts the rows by time; None if they are sorted."""
        ordered = (self.positions[1:] >= self.positions[:-1]).all()
        return None if ordered else np.argsort(self.positions, kind="stable")

    @cached_property
    def last(self) -> float:
        return float(np.nanmax(self.places))

    @cached_property
    def labels(self) -> pd.Index | None:
        return self.index if self.index is None or self.kept is None else self.index[self.kept]

    @property
    def removed(self) -> bool:
        return not len(self.endog)

    def sort(self, values: Array) -> Array:
        return values if self.order is None else values[self.order]

    def unsort(self, values: Array) -> Array:
        if self.order is None:
            return values
        result = np.empty_like(values)
        result[self.order] = values
        return result

    def design(self, rows: Array | None = None) -> Array:
        """[F V] at these of all the rows given; by default at the kept ones."""
        if rows is None:
            return np.hstack([self.exog, self.exog_re])
        if self.kept is None:
            return np.hstack([self.exog[rows], self.exog_re[rows]])
        own, result = self.kept[rows], np.empty((len(rows), self.dropped.shape[1]))
        among = (np.cumsum(self.kept) - 1)[rows]
        result[own] = np.hstack([self.exog[among[own]], self.exog_re[among[own]]])
        result[~own] = self.dropped[(rows - among - 1)[~own]]
        return result

    def without_data(self) -> Observations:
        return replace(
            self,
            endog=self.endog[:0].copy(),
            exog=self.exog[:0].copy(),
            exog_re=self.exog_re[:0].copy(),
            index=None if self.index is None else self.index[:0].copy(deep=True),
            places=np.array([self.last]),
            kept=None,
            dropped=self.dropped[:0].copy(),
        )


def place_rows(
    times: pd.Index | None, source: str, index: pd.Index | None, rows: Array, freq: Any
) -> tuple[TimeAxis, Array]:
    """The axis, and each row's position. `rows` are the row numbers, from 0."""
    if not len(rows):
        raise ValueError("The data has no rows.")
    if times is None:
        times, source = index_times(index), "index"
    if times is None:
        if freq is not None:
            raise ValueError("freq needs times: pass time=, or index the data by date.")
        if rows[0] != 0 or rows[-1] != len(rows) - 1:
            rows = rows - rows.min()
            rows = rows // max(np.gcd.reduce(rows), 1)
        places = rows + 1.0
        return row_axis(places, index), places
    if len(times) != len(rows):
        raise ValueError(f"time has {len(times)} rows, but the data has {len(rows)}.")
    if not times.hasnans:
        axis = build_axis(times, freq, source)
        return axis, axis.positions(times)
    present = times.notna()
    if not present.any():
        raise ValueError("Every time is missing.")
    axis, places = build_axis(times[present], freq, source), np.full(len(rows), np.nan)
    places[present] = axis.positions(times[present])
    return axis, places


def complete_rows(blocks: list[tuple[Array, Any]], missing: str) -> Array | None:
    """Which rows have no NaN in any (values, names) pair, or None if all."""
    if missing not in ("none", "drop", "raise"):
        raise ValueError(f"missing must be 'none', 'drop' or 'raise'; got {missing!r}.")
    absent = None
    for values, names in blocks:
        rows = incomplete_rows(values, list(names))
        if rows is None or not rows.any():
            continue
        if missing != "drop":
            row, place = np.argwhere(np.isnan(values))[0]
            raise ValueError(
                f"{names[place]!r} is missing (NaN) in row {row}. Pass missing='drop' "
                "to treat such rows as gaps."
            )
        absent = rows if absent is None else absent | rows
    if absent is not None and absent.all():
        raise ValueError("Every row has a missing value, so there is nothing to fit.")
    return None if absent is None else ~absent


def assemble(
    endog: Array, exog: Array, exog_re: Array, kept: Array | None, **rest: Any
) -> Observations:
    dropped = np.empty((0, exog.shape[1] + exog_re.shape[1]))
    if kept is not None:
        dropped = np.hstack([exog[~kept], exog_re[~kept]])
        endog, exog, exog_re = endog[kept], exog[kept], exog_re[kept]
    return Observations(endog, exog, exog_re, kept=kept, dropped=dropped, **rest)


def _equal_columns(values: Array, other: Array) -> Array:
    """Which columns equal those of `other`, which broadcasts; a few rows settle most."""
    other = np.broadcast_to(other, values.shape)
    equal = (values[:8] == other[:8]).all(axis=0)
    for j in np.flatnonzero(equal):
        equal[j] = (values[:, j] == other[:, j]).all()
    return equal


def _names(block: Block, constant: Array, prefix: str) -> tuple[Any, ...]:
    if block.names is not None:
        return tuple(block.names)
    names = [f"{prefix}{j + 1}" for j in range(len(constant))]
    if constant.any() and prefix == "x":
        names.insert(int(constant.argmax()), "const")
    return tuple(names[: len(constant)])


def from_arrays(
    endog: Any, exog: Any, exog_re: Any, time: Any, freq: Any, missing: str
) -> Observations:
    response = read_block(endog, "endog")
    n = len(response.values)
    if response.values.shape[1] != 1:
        raise ValueError(f"endog must be one column; got shape {response.values.shape}.")
    trend = Block(np.ones((n, 1)), ["const"], None) if exog is None else read_block(exog, "exog")
    random = read_block(np.empty((n, 0)) if exog_re is None else exog_re, "exog_re")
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
    axis, places = place_rows(times, "given", index, np.arange(n), freq)

    blocks = (trend, random)
    constant = [_equal_columns(b.values, b.values[:1]) for b in blocks]
    names = [_names(b, c, prefix) for b, c, prefix in zip(blocks, constant, "xv")]
    if len({*names[0], *names[1]}) < len(names[0]) + len(names[1]):
        raise ValueError(f"Columns must have distinct names; got {[*names[0], *names[1]]}.")
    clock = np.zeros(len(names[0]) + len(names[1]), bool)
    if axis.numeric:
        clock = np.concatenate(
            [_equal_columns(b.values, np.asarray(times)[:, None]) for b in blocks]
        )
    recipe = ArrayRecipe(
        names[0] + names[1],
        tuple(name for block in blocks[exog is None :] for name in block.names or ()),
        len(names[1]),
        np.concatenate([np.where(c, b.values[0], np.nan) for b, c in zip(blocks, constant)]),
        clock,
        exog is None,
    )
    endog_name = response.names[0] if response.names else "y"
    checked = [(response.values, [endog_name]), *zip((trend.values, random.values), names)]
    return assemble(
        response.values[:, 0],
        trend.values,
        random.values,
        complete_rows([*checked, (places[:, None], ["time"])], missing),
        endog_name=endog_name,
        exog_names=names[0],
        re_names=names[1],
        index=index,
        axis=axis,
        places=places,
        recipe=recipe,
    )


def _same_index(index: pd.Index | None, other: pd.Index | None, what: str) -> Any:
    if index is not None and other is not None and not index.equals(other):
        raise ValueError(f"The index of {what} differs from that of endog. Align them.")
    return other if index is None else index
