"""Which rows a call to predict or forecast asks for."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._arguments import check_count
from .._typing import Array
from ..covariance.solvers.stamps import stamp
from ..exceptions import REMOVED
from ..numerics.linalg import in_turn
from . import lookup
from .frames import incomplete_rows
from .groups import Groups
from .observations import Observations
from .order import doubt_new_rows
from .time.axis import NO_GRID
from .time.scales import Dates

ROW_LIMIT = 10**8


class Rows(NamedTuple):
    """The m rows at which to predict.

    Attributes
    ----------
    design : ndarray, shape (m, k + l)
        [F V], the designs of the trend and of the random effects.
    positions : ndarray of shape (m,), or None
        Positions on the time axis; None if the rows carry no time.
    labels : Index of length m, or None
        The index of the output; None for plain arrays.
    doubt : callable or None
        If row order alone gave the positions: returns the text of a warning where the rows
        speak against them, else None. It is called only if the positions matter.
    groups : Groups or None
    weights : ndarray of shape (m,), or None
    taken : ndarray of int, shape (m,), or None
        Which of the caller's new rows each is, if they were sorted.
    """

    design: Array
    positions: Array | None
    labels: pd.Index | None
    doubt: Callable[[], str | None] | None = None
    groups: Groups | None = None
    weights: Array | None = None
    taken: Array | None = None

    @property
    def keys(self) -> Array | None:
        """`positions`; with groups, as stamps."""
        if self.positions is None:
            return None
        return stamp(self.groups and self.groups.codes, self.positions)

    def part(self, chosen: Array) -> Rows:
        """Some of the rows, with no labels."""
        positions, weights = (
            None if own is None else own[chosen] for own in (self.positions, self.weights)
        )
        groups = self.groups and self.groups.at(chosen)
        return Rows(self.design[chosen], positions, None, self.doubt, groups, weights)


def observed_rows(data: Observations) -> Rows:
    """The rows used in the fit, in the caller's order."""
    if data.removed:
        raise ValueError(REMOVED)
    kept = slice(None) if data.kept is None else data.kept
    groups = data.groups and data.groups.at(kept)
    weights = None if data.weights is None else data.weights.values[kept]
    return Rows(data.design(), data.positions, data.labels, None, groups, weights)


def span(first: float, count: int) -> Array:
    if count > ROW_LIMIT:
        raise ValueError(
            f"{count:,} rows are over the limit of {ROW_LIMIT:,} for one prediction. "
            "Pick times with time=."
        )
    return first + np.arange(count)


def read_table(data: Observations, exog: Any, exog_re: Any) -> Any:
    if exog is None and exog_re is None:
        return None
    table = data.recipe.read(exog, exog_re)
    if not len(table):
        raise ValueError("exog has no rows.")
    return table


def build_design(data: Observations, table: Any, positions: Array | None) -> Array:
    """The design at new rows, which must have no missing value."""
    if table is not None and positions is not None and len(table) != len(positions):
        raise ValueError(
            f"exog has {len(table)} rows for {len(positions)} steps or times. Give one "
            "row for each."
        )
    design = data.recipe.build(table, positions, data.axis)
    names = [*data.exog_names, *data.re_names]
    if (absent := incomplete_rows(design, names)) is not None and absent.any():
        builder: Any = data.recipe
        if data.lagged and (error := builder.unknown_lag(table, positions, data.axis)):
            raise error
        row, place = np.argwhere(np.isnan(design))[0]
        raise ValueError(
            f"{names[place]!r} is missing (NaN) in new row {row}. Fill it in, or drop the row and "
            "give the times of the others to predict(exog, time=...)."
        )
    return design


def _labels(data: Observations, table: Any, positions: Array) -> pd.Index | None:
    labelled = data.index is not None or isinstance(table, pd.DataFrame)
    return data.axis.labels(positions) if labelled else None


def _check_carried(data: Observations, table: Any, positions: Array, what: str) -> None:
    """Refuse a `table` whose own times differ from `positions`, which `what` describes."""
    own = lookup.carried(data, table)
    if own is not None and len(own) == len(positions) and (own != positions).any():
        raise ValueError(
            f"The times in exog are not {what}, which start at "
            f"{data.axis.times(positions[:1])[0]}. Give one row for each of those times; or, for "
            "its own times, pass exog alone to one series' predict or get_prediction."
        )


def take(table: Any, rows: Array) -> Any:
    return table.iloc[rows] if isinstance(table, pd.DataFrame) else table[rows]


def _in_time_order(data: Observations, table: Any, positions: Array, what: str) -> tuple[Any, Any]:
    """`table` sorted by its own times, which must then be `positions`, described by `what`.

    Also the order that sorts it, or None.
    """
    own = lookup.carried(data, table)
    if own is None:
        own = _namesake(data, table, positions)
    if own is None or np.array_equal(own, positions):
        return table, None
    order = np.argsort(own, kind="stable")
    table = take(table, order)
    _check_carried(data, table, positions, what)
    return table, order


def _namesake(data: Observations, table: Any, positions: Array) -> Array | None:
    """Positions from a column or level named as the numeric time, if they are `positions`.

    Values given as ``time=`` may differ from a column of the same name, so others prove nothing.
    """
    axis = data.axis
    if not axis.numeric or axis.name is None or not isinstance(table, pd.DataFrame):
        return None
    if axis.name in table.columns:
        times = pd.Index(table[axis.name])
    elif axis.name in table.index.names:
        times = table.index.get_level_values(axis.name)
    else:
        return None
    if times.dtype.kind not in "iuf" or times.hasnans:
        return None
    own = axis.positions(times)
    return own if np.array_equal(np.sort(own), positions) else None


def _for_lags(data: Observations, table: Any, positions: Array) -> Observations | None:
    """`data` with `table` as the first of `positions`, if every regressor is only lagged."""
    builder: Any = data.recipe
    if not data.lagged or set(builder.current) & set(builder.needs(data.axis)):
        return None
    first = positions[: len(table)]
    table, _ = _in_time_order(data, table, first, f"the next {len(table)} steps")
    return replace(data, recipe=builder.knowing(table, first, data.axis))


def every_step(data: Observations, strict: bool) -> Rows:
    """The rows given and the steps between them, in time order.

    The design is NaN where a regressor is not known. If `strict`, a step for which the data has
    no row at all is then an error.
    """
    if data.removed:
        raise ValueError(REMOVED)
    timed = np.flatnonzero(~np.isnan(data.places))
    positions = data.places[timed]
    absent = positions[:0]
    if data.axis.has_step and not (positions % 1).any():
        absent = np.setdiff1d(span(positions.min(), int(np.ptp(positions)) + 1), positions)
    unknown = np.full((len(absent), data.dropped.shape[1]), np.nan)
    if len(absent) and (strict or not data.recipe.needs(data.axis)):
        unknown = data.recipe.build(None, absent, data.axis)
    positions = np.concatenate([positions, absent])
    order = np.argsort(positions, kind="stable")
    labels = _labels(data, None, positions[order])
    if data.axis.source == "rows" and data.index is not None and not len(absent):
        labels = data.index[order]
    return Rows(np.vstack([data.design(timed), unknown])[order], positions[order], labels)


def observations_at(data: Observations, rows: Rows) -> Array:
    """The response at each of `rows` that was observed, and NaN at the others."""
    if data.removed:
        codes = 0 if rows.groups is None else np.minimum(rows.groups.codes, len(data.lasts))
        if (
            rows.positions is not None
            and (rows.positions <= np.append(data.lasts, -np.inf)[codes]).any()
        ):
            raise ValueError(REMOVED)
        return np.full(len(rows.design), np.nan)
    values = np.full(len(rows.design), np.nan)
    if rows.keys is not None:
        observed = data.sort(data.keys)
        first = np.minimum(np.searchsorted(observed, rows.keys), len(observed) - 1)
        seen = (observed[first] == rows.keys) & ~np.isnan(rows.design).any(axis=1)
        values[seen] = data.sort(data.endog)[in_turn(observed, first[seen])]
    return values


def steps_after(data: Observations, steps: Any, last: Any) -> tuple[Any, Any]:
    """The position that a forecast goes on from, and its number of steps, which may be a date.

    `last` is that of the last row, or an array with one for each group.
    """
    axis = data.axis
    if isinstance(steps, pd.DataFrame | pd.Series | Mapping):
        raise TypeError("The first argument is the number of steps: forecast(len(exog), exog).")
    if not axis.has_step:
        raise ValueError(f"Cannot forecast by steps: {NO_GRID}. Or use predict(time=...).")
    # A calendar has no fractions of a step: go on from its last whole one.
    calendar = isinstance(axis.scale, Dates) and axis.scale.units != "clock"
    last = np.floor(last) if calendar else last
    if isinstance(steps, Number) or axis.numeric or axis.source == "rows":
        return last, check_count(steps, "steps")
    counts = np.rint(lookup.bound(data, steps, upper=True) - last).astype(int)
    if counts.max() < 1:
        raise ValueError(f"{steps!r} is not after the last row's time. Use predict(end={steps!r}).")
    return last, counts


def next_rows(data: Observations, steps: Any, exog: Any, exog_re: Any) -> Rows:
    """The rows of a forecast: `steps` steps after the last row, or up to that date.

    They are in time order. The rows of `exog` may come in any, if they carry their times.
    """
    axis = data.axis
    last, steps = steps_after(data, steps, data.last)
    positions = span(last + 1, steps)
    table = read_table(data, exog, exog_re)
    if table is not None and len(table) < steps and (known := _for_lags(data, table, positions)):
        return Rows(
            build_design(known, None, positions), positions, _labels(data, table, positions)
        )
    if table is not None and len(table) != steps:
        raise ValueError(
            f"exog has {len(table)} rows for {steps} step{'s' * int(steps != 1)}. Pass "
            f"steps={len(table)}, or give one row for each step."
        )
    table, taken = _in_time_order(data, table, positions, f"the next {steps} steps")
    design = build_design(data, table, positions)
    doubt = None
    if table is not None and axis.source == "rows":
        doubt = partial(doubt_new_rows, data, table, design, positions, False)
    return Rows(design, positions, _labels(data, table, positions), doubt, taken=taken)


def _at_positions(data: Observations, positions: Array, table: Any) -> Rows:
    """Regressors come from the training data where it has them, else from `table`."""
    labels = _labels(data, table, positions)
    if (
        not data.recipe.needs(data.axis)
        or data.removed
        or (table is not None and len(table) == len(positions))
    ):
        table, taken = _in_time_order(data, table, positions, "those from start to end")
        return Rows(build_design(data, table, positions), positions, labels, taken=taken)
    order = np.argsort(data.places)
    first = np.searchsorted(data.places[order], positions)
    count = np.searchsorted(data.places[order], positions, side="right") - first
    if (count > 1).any():
        raise ValueError(
            "Several rows share one of these times. Pass exog with a row for each time."
        )
    design = np.full((len(positions), data.dropped.shape[1]), np.nan)
    design[count == 1] = data.design(order[first[count == 1]])
    new = np.isnan(design).any(axis=1)
    if new.any() or table is not None:
        table, _ = _in_time_order(data, table, positions[new], "those that the data lacks")
        design[new] = build_design(data, table, positions[new])
    return Rows(design, positions, labels)


def _between(data: Observations, table: Any, start: Any, end: Any) -> Rows:
    """A row for each step from `start` to `end`, both included."""
    if not data.axis.has_step:
        raise ValueError(f"Cannot use start and end: {NO_GRID}. Or pass time=.")
    first = 1.0 if start is None else lookup.bound(data, start, upper=False)
    last = (
        max(data.last, first) if end is None else lookup.bound(data, end, upper=True, start=start)
    )
    if last < first:
        raise ValueError(f"There is no step from start ({start!r}) to end ({end!r}).")
    return _at_positions(data, span(first, int(last - first) + 1), table)


def _at_times(data: Observations, table: Any, time: Any) -> Rows:
    """A row for each of `time`, which may also name a column of `table`."""
    if isinstance(time, str) and isinstance(table, pd.DataFrame) and time in table:
        time = table[time]
    positions = lookup.locate(data, time)
    if table is None:
        rows = _at_positions(data, positions, None)
    else:
        if data.axis.source == "column" and data.axis.name in getattr(table, "columns", ()):
            _check_carried(data, table, positions, "those of time=")
        rows = Rows(
            build_design(data, table, positions), positions, _labels(data, table, positions)
        )
    if isinstance(table, pd.DataFrame):
        return rows._replace(labels=table.index)
    if rows.labels is not None and isinstance(data.axis.scale, Dates) and (positions % 1).any():
        return rows._replace(labels=lookup.as_times(data, time))
    return rows


def _in_row_order(data: Observations, table: Any) -> Array:
    """Positions for `table`: around the training rows if it holds them, else after them."""
    if data.removed and len(table) == data.last > 1:
        raise ValueError(
            "After remove_data(), rows as many as the training rows cannot be told from "
            "them. Use forecast(steps, exog), or pass time=."
        )
    around = None if data.removed else lookup.around_training(data, table)
    return span(data.last + 1, len(table)) if around is None else around


def requested_rows(
    data: Observations, exog: Any, exog_re: Any, time: Any, start: Any, end: Any
) -> Rows:
    """The rows that the arguments of `predict` ask for.

    Their times come from the first that applies: `start` and `end`; `time`; the training
    data, if `exog` is absent or equals it; the times that `exog` carries; row order.
    """
    table = read_table(data, exog, exog_re)
    if start is not None or end is not None:
        return _between(data, table, start, end)
    if time is not None:
        return _at_times(data, table, time)
    if table is None:
        return observed_rows(data)
    labels = table.index if isinstance(table, pd.DataFrame) else None
    if not data.removed and (training := lookup.as_training(data, table)):
        own = data.index if len(table) == len(data.places) else data.labels
        return Rows(*training, own if labels is None else labels)
    positions = lookup.carried(data, table)
    by_order = positions is None and data.axis.source == "rows"
    if by_order:
        positions = _in_row_order(data, table)
    if positions is None and getattr(data.recipe, "own_step", False) and "step" not in table:
        raise untimed(data)
    if labels is None and data.index is not None:
        labels = pd.RangeIndex(len(table)) if positions is None else data.axis.labels(positions)
    design = build_design(data, table, positions)
    if not by_order or positions is None:
        return Rows(design, positions, labels)
    recycled = lookup.among_training(data, table)
    doubt = partial(doubt_new_rows, data, table, design, positions, recycled)
    return Rows(design, positions, labels, doubt)


def untimed(data: Observations) -> ValueError:
    """The error for new rows whose times are needed but unknown."""
    ways = {"column": f"a column {data.axis.name!r}", "index": "an index of dates or periods"}
    way = f", give exog {ways[data.axis.source]}" if data.axis.source in ways else ""
    if data.axis.has_step:
        way += ", or use forecast(steps, exog) for the next steps"
    return ValueError(f"The new rows carry no time. Pass time={way}.")
