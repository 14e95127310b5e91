"""The data of a model, and the steps that reading it from arrays and formulas share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._columns import empty_error
from .._typing import Array
from .builders import DesignBuilder
from .frames import incomplete_rows
from .time.axis import TimeAxis
from .time.choose import place_times
from .time.infer import row_axis
from .time.parse import index_times


@dataclass(frozen=True)
class Observations:
    """The data of a model, with rows in the caller's order.

    Of the N rows given, n are complete and are used in the fit. After `remove_data` the
    arrays have no rows, except that `places` holds the last position.

    Attributes
    ----------
    endog : ndarray, shape (n,)
        The response.
    exog : ndarray, shape (n, k)
        The trend's design F; for a nonlinear model, its regressors.
    exog_re : ndarray, shape (n, l)
        The random effects' design V.
    endog_name : hashable
        The response's name.
    exog_names, re_names : tuple
        The names of the k columns of F and the l of V.
    index : Index of length N, or None
        The caller's row labels; None for plain arrays.
    axis : TimeAxis
        The map between times and positions.
    places : ndarray, shape (N,)
        The position of every row given; NaN where its time is missing.
    kept : ndarray of bool, shape (N,), or None
        Which rows are complete; None if all are.
    dropped : ndarray, shape (N - n, k + l)
        [F V] at the other rows, which may hold NaN.
    recipe : DesignBuilder
        Builds [F V] at new rows.
    inputs : DataFrame of N rows, or None
        The columns that a formula read, if it learnt anything from them, as ``center`` does.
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
    recipe: DesignBuilder
    inputs: pd.DataFrame | None = None

    @property
    def lagged(self) -> bool:
        """Whether the formula has a `lag`."""
        return getattr(self.recipe, "lags", None) is not None

    @cached_property
    def positions(self) -> Array:
        """The positions of the kept rows, shape (n,)."""
        return self.places if self.kept is None else self.places[self.kept]

    @cached_property
    def order(self) -> Array | None:
        """What sorts the rows by time; None if they are sorted."""
        ordered = (self.positions[1:] >= self.positions[:-1]).all()
        return None if ordered else np.argsort(self.positions, kind="stable")

    @cached_property
    def last(self) -> float:
        """The latest position of any row given, kept or not."""
        return float(np.nanmax(self.places))

    @cached_property
    def labels(self) -> pd.Index | None:
        """The index at the kept rows."""
        return self.index if self.index is None or self.kept is None else self.index[self.kept]

    @property
    def removed(self) -> bool:
        return not len(self.endog)

    def sort(self, values: Array) -> Array:
        """The n rows of `values`, from the caller's order into time order."""
        return values if self.order is None else values[self.order]

    def unsort(self, values: Array) -> Array:
        """The inverse of `sort`."""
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
            return np.hstack([self.exog.take(rows, 0), self.exog_re.take(rows, 0)])
        own = self.kept[rows]
        result = np.empty((len(rows), self.dropped.shape[1]))
        among = (np.cumsum(self.kept) - 1)[rows]
        result[own] = np.hstack([self.exog[among[own]], self.exog_re[among[own]]])
        result[~own] = self.dropped[(rows - among - 1)[~own]]
        return result

    def without_data(self) -> Observations:
        recipe: Any = self.recipe
        return replace(
            self,
            recipe=replace(recipe, lags=recipe.lags.since(self.last)) if self.lagged else recipe,
            inputs=None,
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
        times = index_times(index)
        source = "index"
    if times is None:
        if freq is not None and not (isinstance(freq, str) and freq == "auto"):
            raise ValueError("freq needs times: pass time=, or leave freq out for row order.")
        if rows[0] != 0 or rows[-1] != len(rows) - 1:
            rows = rows - rows.min()
            rows = rows // max(np.gcd.reduce(rows), 1)
        places = rows + 1.0
        return row_axis(places, index), places
    if len(times) != len(rows):
        raise ValueError(f"time has {len(times)} rows, but the data has {len(rows)}.")
    if not times.hasnans:
        return place_times(times, freq, source)
    present = times.notna()
    if not present.any():
        raise ValueError("Every time is missing. Fill the times in.")
    places = np.full(len(rows), np.nan)
    axis, places[present] = place_times(times[present], freq, source)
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
        if (empty := np.isnan(values).all(axis=0)).any():
            raise empty_error(repr(names[empty.argmax()]))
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
    """Observations from arrays of all N rows, split by `kept`. `rest` are the other fields."""
    dropped = np.empty((0, exog.shape[1] + exog_re.shape[1]))
    if kept is not None:
        dropped = np.hstack([exog[~kept], exog_re[~kept]])
        endog = endog[kept]
        exog = exog[kept]
        exog_re = exog_re[kept]
    return Observations(endog, exog, exog_re, kept=kept, dropped=dropped, **rest)
