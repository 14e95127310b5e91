"""Which rows a call to predict or forecast asks for, where the model has groups.

New rows name their groups, in the groups' column or by the argument `groups`. With no new rows,
that argument chooses the groups, and each gets all the times that are asked for.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from ..covariance.solvers.stamps import stamp
from ..exceptions import REMOVED
from . import lookup
from .builders import FormulaBuilder
from .frames import as_frame, has_variable, is_polars, variable
from .groups import Groups, by_row
from .observations import Observations
from .order import RECYCLED
from .request import Rows, build_design, observed_rows, read_table, span, steps_after, take, untimed
from .time.axis import NO_GRID


def groups_of_rows(known: Groups, groups: Any, frame: Any, n: int) -> pd.Series | None:
    """The group of each of n new rows, if the argument `groups` or their `frame` tells."""
    frame = as_frame(frame) if isinstance(frame, dict) or is_polars(frame) else frame
    name = known.labels.name
    if groups is None:
        return variable(frame, name) if has_variable(frame, name) else None
    if np.ndim(groups) == 0 and not (isinstance(groups, str) and has_variable(frame, groups)):
        groups = [groups] * n
    values = by_row(groups, "groups", n, frame).rename(name)
    if (
        not isinstance(groups, str)
        and has_variable(frame, name)
        and variable(frame, name).tolist() != values.tolist()
    ):
        raise ValueError(
            f"Beside new rows, groups= gives the group of each, and it differs from their column "
            f"{name!r}. Leave out groups=, and pass only the rows that you want."
        )
    return values


def unnamed(known: Groups) -> ValueError:
    name = known.labels.name
    way = "" if name is None else f"give them a column {name!r}, or "
    return ValueError(f"The new rows must name their groups: {way}pass groups=.")


def _known(data: Observations) -> Groups:
    assert data.groups is not None
    return data.groups


def _new_rows(
    data: Observations, exog: Any, exog_re: Any, groups: Any, anyone: bool
) -> tuple[Any, Groups]:
    """The new rows and their groups; or None, and each of the groups that are chosen once.

    If `anyone`, rows that name no group are in one that was never seen.
    """
    known = _known(data)
    table = read_table(data, exog, exog_re)
    if table is None:
        if groups is None:
            return None, Groups(np.flatnonzero(~np.isnan(data.lasts)), known.labels)
        several = pd.api.types.is_list_like(groups)
        chosen = known.find(pd.Series(list(groups) if several else [groups]))
        if not len(chosen.codes):
            raise ValueError("groups is empty. Name some groups, or leave it out for all.")
        return None, Groups(pd.unique(chosen.codes), chosen.labels)
    frame = table if isinstance(data.recipe, FormulaBuilder) else exog
    values = groups_of_rows(known, groups, frame, len(table))
    if values is None and not anyone:
        raise unnamed(known)
    return table, known.find(pd.Series(["population"] * len(table)) if values is None else values)


def with_group_column(data: Observations, table: Any, groups: Groups) -> Any:
    """`table` with the groups' column, if the formula reads that and it lacks it."""
    name = groups.labels.name
    builder = data.recipe
    if (
        not isinstance(builder, FormulaBuilder)
        or name not in builder.columns
        or has_variable(table, name)
    ):
        return table
    table = pd.DataFrame(index=range(len(groups.codes))) if table is None else table
    return table.assign(**{name: groups.labels[groups.codes]})


def _design(data: Observations, table: Any, groups: Groups, positions: Array | None) -> Array:
    keys = None if positions is None else stamp(groups.codes, positions)
    return build_design(data, with_group_column(data, table, groups), keys)


def _from_rows(data: Observations) -> set[Any]:
    """The columns that the design needs beside the time and the group."""
    return set(data.recipe.needs(data.axis)) - {_known(data).labels.name}


def _from_data(data: Observations, groups: Groups, positions: Array) -> Array:
    """The design, with the regressors of the training rows where those have the time."""
    if data.removed or not _from_rows(data):
        return _design(data, None, groups, positions)
    keys = stamp(groups.codes, positions)
    order = np.argsort(data.stamps, kind="stable")
    first, stop = (np.searchsorted(data.stamps[order], keys, side) for side in ("left", "right"))
    if (stop - first > 1).any():
        raise ValueError(
            "Several rows share one of these times. Pass exog with a row for each time."
        )
    design = np.full((len(keys), data.dropped.shape[1]), np.nan)
    design[stop > first] = data.design(order[first[stop > first]])
    new = np.isnan(design).any(axis=1)
    if new.any():
        design[new] = _design(data, None, groups.at(new), positions[new])
    return design


def _labelled(data: Observations, table: Any, groups: Groups, positions: Array) -> pd.Index | None:
    if data.index is None and not isinstance(table, pd.DataFrame):
        return None
    return groups.with_times(data.axis.labels(positions))


def _extended(values: Array, groups: Groups, default: float) -> Array:
    """`values` for each of the model's groups, with `default` for those that have no rows."""
    values = np.append(values, np.full(len(groups.labels) - len(values), np.nan))
    return np.where(np.isnan(values), default, values)


def _before_new(data: Observations) -> float:
    """The position that a new group goes on from."""
    return 0.0 if data.axis.source == "rows" else data.last


def next_places(data: Observations, groups: Groups) -> Array:
    """The positions of rows that are the next steps of their `groups`."""
    return _extended(data.lasts, groups, _before_new(data))[groups.codes] + groups.turns() + 1


def _steps(first: Array, counts: Array, groups: Groups) -> tuple[Groups, Array]:
    """For `groups` in turn, `counts` steps from `first`. Both have an entry for each label."""
    chosen = pd.unique(groups.codes)
    counts = np.maximum(counts[chosen], 0)
    turns = span(0.0, counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    codes = np.repeat(chosen, counts)
    return Groups(codes, groups.labels), first[codes] + turns


def _runs(data: Observations, table: Any, groups: Groups, first: Array, counts: Array) -> Rows:
    """The rows of `_steps`, to which those of `table` are matched.

    Labelled rows come sorted by group. Otherwise the groups keep the caller's order.
    """
    labelled = data.index is not None or isinstance(table, pd.DataFrame)
    ordered = groups.at(np.argsort(groups.codes)) if table is not None and labelled else groups
    wanted, positions = _steps(first, counts, ordered)
    labels = _labelled(data, table, wanted, positions)
    if table is None:
        return Rows(_from_data(data, wanted, positions), positions, labels, groups=wanted)
    given = np.bincount(groups.codes, minlength=len(counts))
    # The last rows may be left out if every regressor is only lagged.
    builder: Any = data.recipe
    optional = data.lagged and not set(builder.current) & _from_rows(data)
    if len(
        wrong := np.flatnonzero((given > 0) & (given > counts if optional else given != counts))
    ):
        raise ValueError(
            f"exog has {given[wrong[0]]} rows of {groups.describe(wrong[0])} for "
            f"{max(counts[wrong[0]], 0)} steps. Give one row for each step of each group."
        )
    of_table, places = _steps(first, given, ordered)
    own = lookup.carried(data, table)
    turn = pd.Index(pd.unique(ordered.codes)).get_indexer(groups.codes)
    taken = np.lexsort((np.arange(len(table)) if own is None else own, turn))
    if own is not None and len(wrong := np.flatnonzero(own[taken] != places)):
        code = of_table.codes[wrong[0]]
        raise ValueError(
            f"The times in exog are not those asked for: in {groups.describe(code)} they start at "
            f"{data.axis.times(first[code : code + 1])[0]}. Give one row for each of those times; "
            "or, for its own times, pass exog alone to predict or get_prediction."
        )
    table = take(table, taken)
    if len(table) < len(positions):
        builder = builder.knowing(table, stamp(of_table.codes, places), data.axis)
        design = _design(replace(data, recipe=builder), None, wanted, positions)
        return Rows(design, positions, labels, groups=wanted)
    return Rows(
        _design(data, table, wanted, positions), positions, labels, groups=wanted, taken=taken
    )


def next_rows(
    data: Observations, steps: Any, exog: Any, exog_re: Any, groups: Any, anyone: bool
) -> Rows:
    """`steps` steps after each group's own last row, by group and time.

    A new group starts at the times that its rows carry. Otherwise it follows the last row of all,
    or in row order starts at 1.
    """
    table, chosen = _new_rows(data, exog, exog_re, groups, anyone)
    lasts = _extended(data.lasts, chosen, np.nan)
    if (own := lookup.carried(data, table)) is not None:
        lasts = np.where(np.isnan(lasts), chosen.extreme(own, latest=False) - 1, lasts)
    lasts = _extended(lasts, chosen, _before_new(data))
    lasts, counts = steps_after(data, steps, lasts)
    return _runs(data, table, chosen, lasts + 1, np.broadcast_to(counts, lasts.shape))


def _between(data: Observations, table: Any, groups: Groups, start: Any, end: Any) -> Rows:
    """By default a group starts and ends with its own rows."""
    if not data.axis.has_step:
        raise ValueError(f"Cannot use start and end: {NO_GRID}. Or pass time=.")
    if start is None and data.removed:
        raise ValueError(REMOVED)
    first = _extended(_known(data).extreme(data.places, latest=False), groups, 1.0)
    if start is not None:
        first[:] = lookup.bound(data, start, upper=False)
    last = np.maximum(_extended(data.lasts, groups, data.last), first)
    if end is not None:
        last[:] = lookup.bound(data, end, upper=True, start=start)
    if (last < first)[groups.codes].all():
        raise ValueError(f"There is no step from start ({start!r}) to end ({end!r}).")
    return _runs(data, table, groups, first, (last - first).astype(int) + 1)


def _as_training(data: Observations, table: Any, groups: Groups) -> Rows | None:
    codes = _known(data).codes
    whole = len(table) == len(codes)
    if data.removed or not np.array_equal(groups.codes, codes if whole else data.of_kept(codes)):
        return None
    training = lookup.as_training(data, with_group_column(data, table, groups))
    labels = table.index if isinstance(table, pd.DataFrame) else None
    own = data.index if whole else data.labels
    return training and Rows(*training, own if labels is None else labels, groups=groups)


def _doubt(data: Observations, table: Any) -> str | None:
    if not isinstance(table, pd.DataFrame) or data.index is None:
        return None
    same_kind = table.index.nlevels == data.index.nlevels
    shared = table[table.index.isin(data.index)] if same_kind else table[:0]
    return RECYCLED if len(shared) and lookup.among_training(data, shared) else None


def _of_table(data: Observations, table: Any, groups: Groups, time: Any) -> Rows:
    """The rows of `table`, in their order."""
    if time is None and (training := _as_training(data, table, groups)):
        return training
    positions = own = lookup.carried(data, table)
    doubt = None
    if time is not None:
        named = isinstance(time, str) and has_variable(table, time)
        positions = lookup.locate(data, variable(table, time) if named else time)
        if len(positions) != len(table):
            raise ValueError(
                f"exog has {len(table)} rows for {len(positions)} times. Give one row for each."
            )
        if own is not None and data.axis.source == "column" and (own != positions).any():
            raise ValueError("The times in exog are not those of time=. Give only one of the two.")
    elif own is None and data.axis.source == "rows":
        positions = next_places(data, groups)
        doubt = _doubt(data, table)
    elif own is None and getattr(data.recipe, "own_step", False) and "step" not in table:
        raise untimed(data)
    labels = table.index if isinstance(table, pd.DataFrame) else None
    if labels is None and data.index is not None:
        labels = (
            pd.RangeIndex(len(table))
            if positions is None
            else _labelled(data, table, groups, positions)
        )
    return Rows(_design(data, table, groups, positions), positions, labels, lambda: doubt, groups)


def requested_rows(
    data: Observations,
    exog: Any,
    exog_re: Any,
    time: Any,
    start: Any,
    end: Any,
    groups: Any,
    anyone: bool,
) -> Rows:
    """The rows that the arguments of `predict` ask for, as in `request.requested_rows`."""
    table, chosen = _new_rows(data, exog, exog_re, groups, anyone)
    if start is not None or end is not None:
        return _between(data, table, chosen, start, end)
    if table is not None:
        return _of_table(data, table, chosen, time)
    if time is not None:
        times = lookup.locate(data, time)
        each = chosen.at(np.repeat(np.arange(len(chosen.codes)), len(times)))
        positions = np.tile(times, len(chosen.codes))
        labels = _labelled(data, None, each, positions)
        return Rows(_from_data(data, each, positions), positions, labels, groups=each)
    rows = observed_rows(data)
    return rows if groups is None else _only(data, rows, chosen)


def _only(data: Observations, rows: Rows, chosen: Groups) -> Rows:
    assert rows.groups is not None
    if len(absent := np.setdiff1d(chosen.codes, rows.groups.codes)):
        raise ValueError(
            f"The data has no rows of {chosen.describe(absent[0])}. For a new group, give its "
            "times with time=, or use forecast."
        )
    own = np.isin(rows.groups.codes, chosen.codes)
    return rows.part(own)._replace(labels=None if rows.labels is None else rows.labels[own])


def every_step(data: Observations, strict: bool, groups: Any) -> Rows:
    """As `request.every_step`, from each group's first row to its last."""
    if data.removed:
        raise ValueError(REMOVED)
    known = _known(data)
    timed = np.flatnonzero(~np.isnan(data.places))
    keys = data.stamps[timed]
    design = data.design(timed)
    if data.axis.has_step and not (keys.imag % 1).any():
        first, last = (
            np.nan_to_num(known.extreme(data.places, latest)) for latest in (False, True)
        )
        every, positions = _steps(first, (last - first).astype(int) + 1, known.at(timed))
        absent = ~np.isin(stamp(every.codes, positions), keys)
        every, positions = every.at(absent), positions[absent]
        unknown = np.full((len(positions), design.shape[1]), np.nan)
        if len(positions) and (strict or not _from_rows(data)):
            unknown = _design(data, None, every, positions)
        keys = np.concatenate([keys, stamp(every.codes, positions)])
        design = np.vstack([design, unknown])
    order = np.argsort(keys, kind="stable")
    own = Groups(keys.real[order].astype(np.int64), known.labels)
    positions = keys.imag[order]
    rows = Rows(design[order], positions, _labelled(data, None, own, positions), groups=own)
    return (
        rows if groups is None else _only(data, rows, _new_rows(data, None, None, groups, False)[1])
    )
