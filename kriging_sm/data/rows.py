"""Which rows a call to predict or forecast asks for. A plain series is one group.

New rows name their groups, in the groups' column or by the argument `groups`. With no new rows,
that argument chooses the groups, and each gets all the times that are asked for.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._arguments import check_count
from .._typing import Array
from ..exceptions import REMOVED, RequestError
from . import lookup, timetabled
from .builders import FormulaBuilder
from .frames import aligned, as_frame, has_variable, is_polars, variable
from .groups import Groups, OneSeries, Weights, by_row
from .observations import Observations
from .order import doubt_new_rows
from .request import (
    Requested,
    Table,
    build,
    needed,
    observed_rows,
    other_times,
    untimed,
    with_group_column,
)
from .time.axis import NO_GRID
from .time.scales import Dates
from .timetabled import Run

ROW_LIMIT = 10**7


class Request(NamedTuple):
    """The arguments of ``get_forecast`` or ``get_prediction`` that have these names."""

    exog: Any = None
    exog_re: Any = None
    time: Any = None
    start: Any = None
    end: Any = None
    groups: Any = None
    weights: Any = None
    which: str = "observed"

    def _table(self, data: Observations) -> Table:
        """The new rows. For the trend, those that name no group are in one that was never seen."""
        if self.groups is not None and data.groups is None:
            raise ValueError("The model has no groups. Leave out groups, or give it to the model.")
        if self.time is not None and (self.start is not None or self.end is not None):
            raise ValueError("Give either time, or start and end.")
        if self.exog is None and self.exog_re is None:
            return Table(None, _chosen(data, self.groups))
        values = data.recipe.read(self.exog, self.exog_re)
        if not len(values):
            raise ValueError("exog has no rows.")
        if data.groups is None:
            return Table(values, OneSeries.of_length(len(values)))
        frame = values if isinstance(data.recipe, FormulaBuilder) else self.exog
        default = "population" if self.which == "trend" else None
        named = data.groups.named(self.groups, frame, len(values), default)
        return Table(values, data.groups.find(named))

    def ahead(self, data: Observations, steps: Any) -> Requested:
        """The rows of a forecast: `steps` steps after each group's last row, or up to that date.

        They are in time order. The rows of `exog` may come in any, if they carry their times. A
        new group starts at those times; without them, as `Observations.lasts_of` says.
        """
        if self.time is not None:
            raise ValueError("Give either steps or time.")
        table = self._table(data)
        values, groups = table
        lasts = data.lasts_of(groups)
        if data.groups is not None and (own := lookup.carried(data, values)) is not None:
            new = np.isnan(groups.padded(data.lasts, np.nan)) & (groups.sizes() > 0)
            lasts[new] = groups.extreme(own, latest=False)[new] - 1
        lasts, counts = _steps_after(data, steps, lasts)
        if timetabled.names_closed_times(data, values):
            return self._weighted(data, timetabled.at_steps(data, _at_own_times(data, table)))
        if data.axis.timetable:
            run = timetabled.after(data, _in_turn(data, table), lasts, _limited(counts), steps)
            if not len(run.positions):
                run = timetabled.while_closed(data, _in_turn(data, table), None, steps)
        else:
            run = _runs(_in_turn(data, table), lasts + 1, counts)
        wanted, positions, times = run
        if not len(positions):
            raise RequestError(
                f"No step lies after the last row's time and up to {steps!r}",
                f". Use predict(end={steps!r}).",
            )
        matrix, taken = table.match(data, wanted, positions)
        doubt = None
        if data.axis.source == "rows" and values is not None and len(values) == len(positions):
            doubt = partial(doubt_new_rows, data, values, matrix, positions, False)
        rows = _labelled(data, values, matrix, wanted, positions, times, taken=taken, doubt=doubt)
        return self._weighted(data, timetabled.at_steps(data, rows))

    def rows(self, data: Observations) -> Requested:
        """The rows of a prediction.

        Their times come from the first that applies: `start` and `end`; `time`; the training
        data, if `exog` is absent or equals it; the times that `exog` carries; row order.
        """
        table = self._table(data)
        if self.start is not None or self.end is not None:
            rows = _between(data, table, self.start, self.end)
        elif self.time is not None:
            rows = _at_times(data, table, self.time)
        elif table.values is not None:
            rows = _as_training(data, table) or _at_own_times(data, table)
        elif self.which in ("filled", "smoothed"):
            rows = every_step(data, True, self.groups)
        else:
            rows = _only(data, observed_rows(data), self.groups)
        return self._weighted(data, timetabled.at_steps(data, rows))

    def _unused_weights(self, data: Observations, rows: Requested) -> Any:
        """The name of the fit's weights, if `exog` has such a column that would change `rows`."""
        if data.weights is None or self.which not in ("observed", "filled"):
            return None
        name, frame = data.weights.name, self.exog
        frame = as_frame(frame) if isinstance(frame, dict) or is_polars(frame) else frame
        if not has_variable(frame, name):
            return None
        values = pd.to_numeric(variable(frame, name), errors="coerce").astype(float)
        own_rows = rows.keys is not None and np.isin(rows.keys, data.keys).all()
        return name if (values > 0).all() and (values != 1).any() and not own_rows else None

    def _weighted(self, data: Observations, rows: Requested) -> Requested:
        """With `weights`: a number, a column of `exog`, or one for each row, in `exog`'s order.

        Without a frame, a Series is matched to the groups or to the labels of the predictions.
        """
        weights = pd.Series(self.weights) if isinstance(self.weights, dict) else self.weights
        if weights is None:
            return rows._replace(unused_weights=self._unused_weights(data, rows))
        m = len(rows.design)
        frame = None
        if self.exog is not None and (isinstance(weights, str) or hasattr(self.exog, "columns")):
            frame = as_frame(self.exog, "exog")
        if np.ndim(weights) == 0 and not isinstance(weights, str):
            weights = np.full(m, weights)
        if frame is not None and len(frame) != m:  # It has only the rows that the data lacks.
            weights = variable(frame, weights, "exog") if isinstance(weights, str) else weights
            frame = None
        if (
            isinstance(weights, pd.Series)
            and frame is None
            and not weights.index.equals(pd.RangeIndex(m))
        ):
            index = rows.labels
            one_level = weights.index.nlevels == 1
            if rows.groups and one_level and weights.index.isin(rows.groups.labels).all():
                index = rows.groups.labels[rows.groups.codes]  # A weight for each group.
            if index is not None:
                weights, rows = aligned(weights, index, "weights"), rows._replace(taken=None)
        values = Weights.of(by_row(weights, "weights", m, frame), zero=False).values
        return rows._replace(weights=values if rows.taken is None else values[rows.taken])


def _chosen(data: Observations, groups: Any) -> Groups:
    """Each of the `groups` once; by default, all that have a row with a time."""
    if groups is None:
        return data.series.recoded((~np.isnan(data.lasts)).nonzero()[0])
    several = pd.api.types.is_list_like(groups)
    several &= not (data.series.nested and isinstance(groups, tuple))
    chosen = data.series.find(pd.Series(list(groups) if several else [groups]))
    if not len(chosen.codes):
        raise ValueError("groups is empty. Name some groups, or leave it out for all.")
    return chosen.once()


def _only(data: Observations, rows: Requested, groups: Any) -> Requested:
    """Those of `rows` that are in the `groups`; by default, all."""
    if groups is None or rows.groups is None:
        return rows
    chosen = _chosen(data, groups)
    if len(absent := np.setdiff1d(chosen.codes, rows.groups.codes)):
        raise ValueError(
            f"The data has no rows of {chosen.describe(absent[0])}. For a new group, give its "
            "times with time=, or use forecast."
        )
    own = np.isin(rows.groups.codes, chosen.codes)
    return rows.part(own)._replace(labels=None if rows.labels is None else rows.labels[own])


def _has_labels(data: Observations, values: Any) -> bool:
    return data.index is not None or isinstance(values, pd.DataFrame)


def _labelled(
    data: Observations,
    values: Any,
    matrix: Array,
    groups: Groups,
    positions: Array,
    times: pd.Index | None = None,
    **rest: Any,
) -> Requested:
    """Rows that are labelled by group and time, if the data or the new `values` have labels."""
    labels = None
    if _has_labels(data, values):
        labels = groups.with_times(data.axis.labels(positions) if times is None else times)
    return Requested.of(data, matrix, positions, groups, labels=labels, **rest)


def _in_turn(data: Observations, table: Table) -> Groups:
    """Each group once: sorted for labelled new rows, and otherwise in the caller's order."""
    values, groups = table
    return groups if values is None else groups.once(sort=_has_labels(data, values))


def _limited(counts: Array) -> Array:
    """`counts` of rows, unless they are too many."""
    if (total := counts.sum()) > ROW_LIMIT:
        raise ValueError(
            f"{total:,.0f} rows are over the limit of {ROW_LIMIT:,} for one prediction. "
            "Pick times with time=."
        )
    return counts


def _runs(groups: Groups, first: Array, counts: Array) -> Run:
    """For `groups` in turn, `counts` steps from `first`. Both have an entry for each label."""
    counts = _limited(np.maximum(counts[groups.codes], 0) // 1)
    ends = counts.cumsum()
    repeats = counts.astype(int)
    codes = groups.codes.repeat(repeats)
    turns = np.arange(ends[-1])
    if len(counts) > 1:
        turns -= (ends - counts).repeat(repeats)
    return Run(groups.recoded(codes), first[codes] + turns)


def _span(
    data: Observations,
    groups: Groups,
    first: Array,
    last: Array,
    start: Any = None,
    end: Any = None,
) -> Run:
    """For `groups` in turn, the rows from `first` to `last`, where `start` and `end` lie."""
    run = _runs(groups, first, last - first + 1)
    return timetabled.between(data, groups, first, last, start, end) if data.axis.timetable else run


def _steps_after(data: Observations, steps: Any, last: Array) -> tuple[Array, Array]:
    """The position that a forecast goes on from, and its number of steps, which may be a date.

    Like `last`, the position of the last row, both have an entry for each group.
    """
    axis = data.axis
    if isinstance(steps, pd.DataFrame | pd.Series | Mapping):
        raise TypeError("The first argument is the number of steps: forecast(len(exog), exog).")
    if not axis.has_step:
        raise RequestError(f"Cannot forecast by steps: {NO_GRID}", ". Or use predict(time=...).")
    # A calendar has no fractions of a step: go on from its last whole one.
    calendar = isinstance(axis.scale, Dates) and axis.scale.units != "clock"
    last = np.floor(last) if calendar else last
    if isinstance(steps, Number) or axis.numeric or axis.source == "rows":
        return last, np.full(len(last), float(check_count(steps, "steps")))
    counts = np.rint(lookup.bound(data, steps, upper=True) - last)
    if counts.max() < 1 and not axis.timetable:
        raise RequestError(
            f"{steps!r} is not after the last row's time", f". Use predict(end={steps!r})."
        )
    return last, counts


def _between(data: Observations, table: Table, start: Any, end: Any) -> Requested:
    """A row for each step from `start` to `end`; by default, a group's own first and last."""
    if not data.axis.has_step:
        raise ValueError(f"Cannot use start and end: {NO_GRID}. Or pass time=.")
    groups = _in_turn(data, table)
    first = np.ones(len(groups.labels))
    if start is not None:
        first[:] = lookup.bound(data, start, upper=False)
    elif data.groups is not None:
        if data.removed:
            raise ValueError(REMOVED)
        first = groups.padded(data.groups.extreme(data.places, latest=False), 1.0)
    last = np.maximum(groups.padded(data.lasts, data.last), first)
    if end is not None:
        last[:] = lookup.bound(data, end, upper=True, start=start)
    if timetabled.names_closed_times(data, table.values):
        return _at_own_times(data, table)
    wanted, positions, times = _span(data, groups, first, last, start, end)
    if not len(positions) and data.axis.timetable and start is not None:
        until = start if end is None else end
        wanted, positions, times = timetabled.while_closed(data, groups, start, until)
    if not len(positions):
        raise ValueError(f"There is no step from start ({start!r}) to end ({end!r}).")
    matrix, taken = table.fill(data, wanted, positions)
    return _labelled(data, table.values, matrix, wanted, positions, times, taken=taken)


def _at_times(data: Observations, table: Table, time: Any) -> Requested:
    """A row for each of `time`, which may name a column of `table`; with none, in each group."""
    values, groups = table
    if isinstance(time, str) and has_variable(values, time):
        time = variable(values, time)
    positions = lookup.locate(data, time)
    each = np.arange(len(positions))
    if values is None:
        each = np.tile(each, len(groups.codes))
        groups = groups.recoded(groups.codes.repeat(len(positions)))
        positions = positions[each]
        matrix = table.fill(data, groups, positions)[0]
    else:
        if data.axis.source == "column" and data.axis.name in getattr(values, "columns", ()):
            own = lookup.carried(data, values)
            if own is not None and len(own) == len(positions) and (own != positions).any():
                raise other_times(data, "those of time=", positions)
        matrix = build(data, values, groups, positions)
    if isinstance(values, pd.DataFrame):
        return Requested.of(data, matrix, positions, groups, labels=values.index)
    times = None
    if isinstance(scale := data.axis.scale, Dates) and scale.timetable:
        times = scale.aligned(lookup.as_times(data, time))[each].rename(data.axis.name)
    elif isinstance(scale, Dates) and (positions % 1).any():
        times = lookup.as_times(data, time)[each]
    return _labelled(data, values, matrix, groups, positions, times)


def _as_training(data: Observations, table: Table) -> Requested | None:
    """The training rows, if `table` is the training data, whole or as used."""
    values, groups = table
    codes = data.series.codes
    whole = len(values) == len(codes)
    if data.removed or not np.array_equal(groups.codes, codes if whole else data.of_kept(codes)):
        return None
    training = lookup.as_training(data, with_group_column(data, values, groups))
    labels = getattr(values, "index", data.index if whole else data.labels)
    return training and Requested.of(data, *training, groups, labels=labels)


def _in_row_order(data: Observations, table: Table) -> Array:
    """Positions for `table`: around the training rows if it holds them, else after them."""
    values, groups = table
    if data.removed and data.groups is None and len(values) == data.last > 1:
        raise ValueError(
            "After remove_data(), rows as many as the training rows cannot be told from "
            "them. Use forecast(steps, exog), or pass time=."
        )
    values = with_group_column(data, values, groups)
    around = None if data.removed else lookup.around_training(data, values, groups)
    return data.next_places(groups) if around is None else around


def _at_own_times(data: Observations, table: Table) -> Requested:
    """The rows of `table` in their order, at the times that they carry or else by row order."""
    values, groups = table
    positions = lookup.carried(data, values)
    by_order = positions is None and data.axis.source == "rows"
    if by_order:
        positions = _in_row_order(data, table)
    if positions is None and getattr(data.recipe, "own_step", False) and "step" not in values:
        raise untimed(data)
    matrix = build(data, values, groups, positions)
    labels = getattr(values, "index", None)
    if labels is None and data.index is not None:
        labels = pd.RangeIndex(len(values))
        labels = labels if positions is None else groups.with_times(data.axis.labels(positions))
    doubt = None
    if by_order and positions is not None:
        after = (positions > data.lasts_of(groups)[groups.codes]).all()
        recycled = bool(after) and lookup.among_training(data, values)
        doubt = partial(doubt_new_rows, data, values, matrix, positions, recycled)
    return Requested.of(data, matrix, positions, groups, labels=labels, doubt=doubt)


def every_step(data: Observations, strict: bool, groups: Any = None) -> Requested:
    """The rows given and the steps between them, in time order; by default of all `groups`.

    The design is NaN where a regressor is not known. If `strict`, a step for which the data has
    no row at all is then an error.
    """
    if data.removed:
        raise ValueError(REMOVED)
    timed = np.flatnonzero(~np.isnan(data.places))
    given = data.series.at(timed)
    positions = data.places[timed]
    matrix = data.design(timed)
    if data.axis.has_step and not (positions % 1).any():
        first = given.extreme(positions, latest=False)
        every, steps, _ = _span(data, _chosen(data, None), first, data.lasts)
        absent = ~np.isin(every.stamps(steps), given.stamps(positions))
        unknown = np.full((absent.sum(), matrix.shape[1]), np.nan)
        if absent.any() and (strict or not needed(data)):
            table = with_group_column(data, None, every.at(absent))
            unknown = data.recipe.build(table, every.stamps(steps)[absent], data.axis)
        given = given.recoded(np.concatenate([given.codes, every.codes[absent]]))
        positions = np.concatenate([positions, steps[absent]])
        matrix = np.vstack([matrix, unknown])
    order = np.argsort(given.stamps(positions), kind="stable")
    times = None
    if data.axis.timetable:  # In a doubled hour, the positions go back.
        times = data.axis.times(positions[order])
        by_time = np.lexsort((times.asi8, given.codes[order]))
        order, times = order[by_time], times[by_time]
    rows = _labelled(data, None, matrix[order], given.at(order), positions[order], times)
    unbroken = data.axis.source == "rows" and len(order) == len(timed)
    if unbroken and data.groups is None and data.index is not None:
        return rows._replace(labels=data.index[order])
    return _only(data, rows, groups)
