"""The data of a model, and the steps that reading it from arrays and formulas share."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._columns import empty_error
from .._typing import Array
from ..covariance.solvers.log_variance import LogVariance
from .builders import DesignBuilder
from .frames import incomplete_rows, missing_column, row_name, warn_of_split_ids
from .groups import Groups, OneSeries, Weights
from .time.axis import TimeAxis
from .time.infer import row_axis
from .time.local import Local, place
from .time.parse import index_times


@dataclass(frozen=True)
class Observations:
    """The data of a model, with rows in the caller's order.

    Of the N rows given, n are complete and are used in the fit. After `remove_data` the
    arrays have no rows, except that `places` holds the last position of each group.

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
    dropped : ndarray, shape (N - n, k + l + c)
        [F V C] at the other rows, which may hold NaN.
    recipe : DesignBuilder
        Builds [F V C] at new rows.
    inputs : DataFrame of N rows, or None
        The columns that a formula read, if it learnt anything from them, as ``center`` does.
    groups : Groups or None
    weights : Weights or None
        Those of all N rows. A row with a weight of zero is not kept.
    covariate_names : tuple
        The names of the `covariates`.
    exog_noise : ndarray of shape (n, c), or None
        C, the covariates as a formula evaluated them. If None, they are columns of F or V.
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
    groups: Groups | None = None
    weights: Weights | None = None
    covariate_names: tuple[Any, ...] = ()
    exog_noise: Array | None = None

    @property
    def column_names(self) -> tuple[Any, ...]:
        """The names of the columns of [F V C]."""
        own = () if self.exog_noise is None else self.covariate_names
        return (*self.exog_names, *self.re_names, *own)

    @property
    def covariates(self) -> Mapping[Any, Array]:
        """The columns that the noise reads, by name, each of shape (n,)."""
        return self.covariates_in(self.design()) if self.covariate_names else {}

    def covariates_in(self, matrix: Array) -> dict[Any, Array]:
        """The covariates among the columns of `matrix`, which is [F V C] at some rows."""
        # A formula may give F a column of the same name, so C is searched first.
        return {
            name: matrix[:, -1 - self.column_names[::-1].index(name)].copy()
            for name in self.covariate_names
        }

    def with_covariates(self, names: Iterable[Any]) -> Observations:
        """With these columns of the design as the covariates, unless a formula has read them."""
        names = tuple(dict.fromkeys(names))
        read = self.exog_noise is not None
        available = self.covariate_names if read else self.column_names
        if absent := [name for name in names if name not in available]:
            raise missing_column(absent[0], available, f"The noise reads {absent[0]!r}, but exog")
        if read or names == self.covariate_names:
            return self
        other = replace(self, covariate_names=names)
        vars(other).update(vars(self) | vars(other))  # The frame that `check_row_order` left.
        return other

    @cached_property
    def series(self) -> Groups:
        """`groups`, where a plain series is one group."""
        return self.groups or OneSeries.of_length(len(self.places))

    @property
    def variance(self) -> LogVariance | None:
        """The covariates in which the log of the noise's variance is linear, if there are any."""
        return getattr(self.recipe, "variance", None)

    @property
    def lagged(self) -> bool:
        """Whether the formula has a `lag`."""
        return getattr(self.recipe, "lags", None) is not None

    @cached_property
    def positions(self) -> Array:
        """The positions of the kept rows, shape (n,)."""
        return self.of_kept(self.places)

    def of_kept(self, values: Array) -> Array:
        """From values at all N rows to those at the n kept ones."""
        return values if self.kept is None else values[self.kept]

    @cached_property
    def stamps(self) -> Array:
        """`places`; with groups, as stamps that hold the group too."""
        return self.places if self.groups is None else self.groups.stamps(self.places)

    @cached_property
    def keys(self) -> Array:
        """The `stamps` of the kept rows, by which they are sorted."""
        return self.positions if self.groups is None else self.of_kept(self.stamps)

    @property
    def common_re(self) -> Array:
        """The random columns whose amplitudes all rows share: with groups, none."""
        return self.exog_re if self.groups is None else self.exog_re[:, :0]

    @property
    def has_effects(self) -> bool:
        """Whether each group draws amplitudes of its own."""
        return self.groups is not None and bool(self.re_names)

    def tags(self, rows: Array) -> dict[str, Any]:
        """The fields `groups` and `weights` for these of all the rows."""
        groups, weights = self.groups, self.weights
        return {"groups": groups and groups.at(rows), "weights": weights and weights.at(rows)}

    @cached_property
    def order(self) -> Array | None:
        """What sorts the rows by group and time, which is *time order*; None if they are sorted."""
        ordered = (self.keys[1:] >= self.keys[:-1]).all()
        return None if ordered else np.argsort(self.keys, kind="stable")

    @cached_property
    def lasts(self) -> Array:
        """`last` for each group; without groups, for the one series."""
        return np.array([self.last]) if self.groups is None else self.groups.extreme(self.places)

    def lasts_of(self, groups: Groups) -> Array:
        """`lasts` for these `groups`. A new one follows the last row of all; in row order, none."""
        return groups.padded(self.lasts, 0.0 if self.axis.source == "rows" else self.last)

    def next_places(self, groups: Groups) -> Array:
        """The positions of rows that are the next steps of their `groups`."""
        return self.lasts_of(groups)[groups.codes] + groups.turns() + 1

    @cached_property
    def last(self) -> float:
        """The latest position of any row given, kept or not."""
        return float(np.fmax.reduce(self.places))

    @cached_property
    def labels(self) -> pd.Index | None:
        """The index at the kept rows."""
        return self.index if self.index is None or self.kept is None else self.index[self.kept]

    def describe_count(self) -> str:
        """The number of observations for a message, beside that of the rows if it is another."""
        count = f"{len(self.endog)} observations"
        if self.kept is None:
            return count
        causes = "a missing value" + " or a weight of zero" * (self.weights is not None)
        return f"{count} (of {len(self.kept)} rows; the others have {causes})"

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
        """[F V C] at these of all the rows given; by default at the kept ones."""
        blocks = [own for own in (self.exog, self.exog_re, self.exog_noise) if own is not None]
        if rows is None:
            return np.hstack(blocks)
        if self.kept is None:
            return np.hstack([block.take(rows, 0) for block in blocks])
        own = self.kept[rows]
        result = np.empty((len(rows), self.dropped.shape[1]))
        among = (np.cumsum(self.kept) - 1)[rows]
        result[own] = np.hstack([block[among[own]] for block in blocks])
        result[~own] = self.dropped[(rows - among - 1)[~own]]
        return result

    def without_data(self) -> Observations:
        recipe: Any = self.recipe
        return replace(
            self,
            recipe=replace(recipe, lags=recipe.lags.since(self.lasts)) if self.lagged else recipe,
            inputs=None,
            endog=self.endog[:0].copy(),
            exog=self.exog[:0].copy(),
            exog_re=self.exog_re[:0].copy(),
            exog_noise=None if self.exog_noise is None else self.exog_noise[:0].copy(),
            index=None if self.index is None else self.index[:0].copy(deep=True),
            places=self.lasts,
            groups=self.groups and Groups(np.arange(len(self.lasts)), self.groups.labels),
            weights=self.weights and self.weights.at(np.arange(0)),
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
        inferred = isinstance(freq, str) and freq in ("auto", "local")
        if not (inferred or isinstance(freq, Local | None)):
            raise ValueError("freq needs times: pass time=, or leave freq out for row order.")
        if rows[0] != 0 or rows[-1] != len(rows) - 1:
            rows = rows - rows.min()
            rows = rows // max(np.gcd.reduce(rows), 1)
        places = rows + 1.0
        return row_axis(places, index), places
    if len(times) != len(rows):
        raise ValueError(f"time has {len(times)} rows, but the data has {len(rows)}.")
    if not times.hasnans:
        return place(times, freq, source)
    present = times.notna()
    if not present.any():
        raise ValueError("Every time is missing. Fill the times in.")
    places = np.full(len(rows), np.nan)
    axis, places[present] = place(times[present], freq, source)
    return axis, places


def place_groups(
    times: pd.Index | None,
    source: str,
    index: pd.Index | None,
    groups: Groups | None,
    turns: Array,
    freq: Any,
) -> tuple[TimeAxis, Array]:
    """As `place_rows`, on one axis for all groups. `turns` number the rows within their groups."""
    if groups is None:
        return place_rows(times, source, index, turns, freq)
    warn_of_split_ids(groups.labels)
    for name in groups.names:
        if index is not None and name is not None and name in index.names:
            index = index.droplevel(name) if index.nlevels > 1 else None
    if times is None:
        times, source = index_times(index), "index"
    if times is None or len(times) != len(turns) or not times.notna().any():
        axis, _ = place_rows(times, source, None, np.arange(len(turns)), freq)
        first = groups.extreme(turns, latest=False)[groups.codes]
        return replace(axis, row_labels=(1, 1)), turns - first + 1
    which, distinct = times.factorize(sort=True)
    axis, places = place_rows(
        distinct.rename(times.name), source, None, np.arange(len(distinct)), freq
    )
    return axis, np.where(which < 0, np.nan, places[which])


def weighted_rows(kept: Array | None, weights: Weights | None) -> Array | None:
    """`kept`, less the rows with a weight of zero."""
    if weights is None or weights.values.all():
        return kept
    kept = (weights.values > 0) & (True if kept is None else kept)
    if not kept.any():
        raise ValueError("Every complete row has a weight of zero, so there is nothing to fit.")
    return kept


def complete_rows(
    blocks: list[tuple[Array, Any]], missing: str, labels: pd.Index | None
) -> Array | None:
    """Which rows have no NaN in any (values, names) pair, or None if all."""
    if missing not in ("none", "drop", "raise"):
        raise ValueError(f"missing must be 'none', 'drop' or 'raise'; got {missing!r}.")
    absent = None
    for values, names in blocks:
        rows = incomplete_rows(values, list(names), labels)
        if rows is None or not rows.any():
            continue
        if (empty := np.isnan(values).all(axis=0)).any():
            raise empty_error(repr(names[empty.argmax()]))
        if missing != "drop":
            row, column = np.argwhere(np.isnan(values))[0]
            raise ValueError(
                f"{names[column]!r} is missing (NaN) in {row_name(row, labels)}. Pass "
                "missing='drop' to treat such rows as gaps."
            )
        absent = rows if absent is None else absent | rows
    if absent is not None and absent.all():
        raise ValueError("Every row has a missing value, so there is nothing to fit.")
    return None if absent is None else ~absent


def assemble(endog: Array, blocks: list[Array], kept: Array | None, **rest: Any) -> Observations:
    """Observations from arrays of all N rows, split by `kept`. `rest` are the other fields.

    `blocks` are F, V, and C if there is one.
    """
    dropped = np.empty((0, sum(block.shape[1] for block in blocks)))
    if kept is not None:
        dropped = np.hstack([block[~kept] for block in blocks])
        endog = endog[kept]
        blocks = [block[kept] for block in blocks]
    rest |= dict(zip(("exog", "exog_re", "exog_noise"), blocks))
    return Observations(endog, kept=kept, dropped=dropped, **rest)
