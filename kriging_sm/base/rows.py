"""Which rows a call to predict or forecast asks for."""

from __future__ import annotations

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array
from ..core.bootstrap import check_count
from ..core.problem import REMOVED
from .frames import incomplete_rows
from .observations import Observations
from .recipes import ArrayRecipe, FormulaRecipe
from .scales import Periods
from .timeaxis import NO_GRID
from .times import index_times, read_times

ROW_LIMIT = 10**8


class Rows(NamedTuple):
    """[F V], the positions in time where they are known, and labels for pandas users."""

    design: Array
    positions: Array | None
    labels: pd.Index | None


def observed_rows(data: Observations) -> Rows:
    if data.removed:
        raise ValueError(REMOVED)
    return Rows(data.design(), data.positions, data.labels)


def _span(first: float, count: int) -> Array:
    if count > ROW_LIMIT:
        raise ValueError(
            f"{count:,} rows are over the limit of {ROW_LIMIT:,} for one prediction. "
            "Pick times with time=."
        )
    return first + np.arange(count)


def _read(data: Observations, exog: Any, exog_re: Any) -> Any:
    if exog is None and exog_re is None:
        return None
    table = data.recipe.read(exog, exog_re)
    if not len(table):
        raise ValueError("exog has no rows.")
    return table


def _read_time(data: Observations, time: Any) -> Array:
    scale = data.axis.scale
    if isinstance(scale, Periods) and all(isinstance(t, str) for t in np.ravel(time)):
        time = pd.PeriodIndex(np.ravel(time), freq=scale.offset)
    times = read_times(time)
    if not len(times):
        raise ValueError("time is empty.")
    return data.axis.positions(times)


def _carried(data: Observations, table: Any) -> Array | None:
    """The positions that new rows carry in the way that the training rows did."""
    axis, recipe = data.axis, data.recipe
    if table is not None and isinstance(recipe, ArrayRecipe) and recipe.clock.any():
        clock = np.asarray(table)[:, recipe.clock.argmax()]
        return _read_time(data, clock) if axis.numeric else clock
    if not isinstance(table, pd.DataFrame):
        return None
    if axis.source == "column" and axis.name in table.columns:
        return _read_time(data, table[axis.name])
    if axis.source == "column" and axis.name in table.index.names:
        return _read_time(data, table.index.get_level_values(axis.name))
    if axis.source != "rows" and not axis.numeric:
        times = index_times(table.index)
        return None if times is None else axis.positions(times)
    return None


def _build(data: Observations, table: Any, positions: Array | None) -> Array:
    if table is not None and positions is not None and len(table) != len(positions):
        raise ValueError(
            f"exog has {len(table)} rows for {len(positions)} steps or times. Give one "
            "row for each."
        )
    design = data.recipe.build(table, positions, data.axis)
    names = [*data.exog_names, *data.re_names]
    if (absent := incomplete_rows(design, names)) is not None and absent.any():
        row, place = np.argwhere(np.isnan(design))[0]
        raise ValueError(
            f"{names[place]!r} is missing (NaN) in new row {row}. Fill it in or drop the row."
        )
    return design


def _labels(data: Observations, table: Any, positions: Array) -> pd.Index | None:
    labelled = data.index is not None or isinstance(table, pd.DataFrame)
    return data.axis.labels(positions) if labelled else None


def next_rows(data: Observations, steps: Any, exog: Any, exog_re: Any) -> Rows:
    axis = data.axis
    if not axis.has_step:
        raise ValueError(
            f"Cannot forecast by steps: {NO_GRID}. Or use predict(time=...)."
        )
    if not isinstance(steps, int | float | np.number) and not (
        axis.numeric or axis.source == "rows"
    ):
        steps = round(_read_time(data, steps)[0] - data.last)  # A last date.
    positions = _span(data.last + 1, check_count(steps, "steps"))
    table = _read(data, exog, exog_re)
    carried = _carried(data, table)
    if carried is not None and len(carried) == steps and (carried != positions).any():
        raise ValueError(
            f"The times in exog are not the next {steps} steps, which start at "
            f"{axis.times(positions[:1])[0]}. Use get_prediction(exog) for other times."
        )
    return Rows(
        _build(data, table, positions), positions, _labels(data, table, positions)
    )


def _training_rows(data: Observations, table: Any) -> Rows | None:
    """The rows as they were given, if `table` is the training data itself."""
    recipe, labelled = data.recipe, isinstance(table, pd.DataFrame)
    if data.removed or len(table) != len(data.places):
        return None
    if labelled and data.index is not None and not table.index.equals(data.index):
        return None
    if isinstance(recipe, FormulaRecipe) and not recipe.needs(data.axis):
        marks = [data.axis.name] if data.axis.source == "column" else recipe.response
        if not all(name in table.columns for name in marks):
            return None
    timed = ~np.isnan(data.places)
    if data.axis.source == "column" and data.axis.name in table.columns:
        own = read_times(table[data.axis.name])
        if (own.notna() != timed).any():
            return None
        if (data.axis.positions(own[timed]) != data.places[timed]).any():
            return None
    design = data.design(np.arange(len(table)))
    used = slice(None) if data.kept is None else data.kept
    try:
        rebuilt = recipe.build(table[used], data.positions, data.axis)
    except ValueError:
        return None
    if not np.allclose(rebuilt, design[used], rtol=1e-12, atol=0):
        return None
    design[~timed] = np.nan
    return Rows(
        design,
        np.where(timed, data.places, data.last),
        table.index if labelled else data.index,
    )


def _at_positions(data: Observations, positions: Array, table: Any) -> Rows:
    """Regressors come from the training data where it has them, else from `table`."""
    labels = _labels(data, table, positions)
    if (
        not data.recipe.needs(data.axis)
        or data.removed
        or (table is not None and len(table) == len(positions))
    ):
        return Rows(_build(data, table, positions), positions, labels)
    order = np.argsort(data.places)
    first = np.searchsorted(data.places[order], positions)
    count = np.searchsorted(data.places[order], positions, side="right") - first
    if (count > 1).any():
        raise ValueError("Several rows share one of these times. Pass their exog.")
    design = np.full((len(positions), data.dropped.shape[1]), np.nan)
    design[count == 1] = data.design(order[first[count == 1]])
    new = np.isnan(design).any(axis=1)
    if new.any() or table is not None:
        design[new] = _build(data, table, positions[new])
    return Rows(design, positions, labels)


def _bound(data: Observations, key: Any, default: float) -> float:
    """As in statsmodels, a whole number counts steps from 0, unless time is numeric."""
    if key is None:
        return default
    if isinstance(key, Integral) and not data.axis.numeric:
        return int(key) + 1 + (data.last if int(key) < 0 else 0)
    return float(_read_time(data, key)[0])


def requested_rows(
    data: Observations, exog: Any, exog_re: Any, time: Any, start: Any, end: Any
) -> Rows:
    table = _read(data, exog, exog_re)
    if start is not None or end is not None:
        if time is not None:
            raise ValueError("Give either time, or start and end.")
        if not data.axis.has_step:
            raise ValueError(f"Cannot use start and end: {NO_GRID}. Or pass time=.")
        first = _bound(data, start, 1)
        last = _bound(data, end, max(data.last, first))
        if last < first:
            raise ValueError(f"end ({end!r}) comes before start ({start!r}).")
        return _at_positions(data, _span(first, int(last - first + 1e-6) + 1), table)
    if table is None:
        if time is None:
            return observed_rows(data)
        return _at_positions(data, _read_time(data, time), None)
    if time is None and (training := _training_rows(data, table)) is not None:
        return training
    if (
        isinstance(time, str)
        and isinstance(table, pd.DataFrame)
        and time in table.columns
    ):
        time = table[time]
    positions = _carried(data, table) if time is None else _read_time(data, time)
    if positions is None and data.axis.source == "rows":
        positions = _span(data.last + 1, len(table))
    labels = table.index if isinstance(table, pd.DataFrame) else None
    if labels is None and data.index is not None:
        labels = (
            pd.RangeIndex(len(table))
            if positions is None
            else data.axis.labels(positions)
        )
    if (
        positions is None
        and getattr(data.recipe, "own_step", False)
        and "step" not in table
    ):
        raise untimed(data)
    return Rows(_build(data, table, positions), positions, labels)


def untimed(data: Observations) -> ValueError:
    ways = {
        "column": f"a column {data.axis.name!r}",
        "index": "an index of dates or periods",
    }
    way = f", give exog {ways[data.axis.source]}" if data.axis.source in ways else ""
    return ValueError(
        f"The new rows carry no time. Pass time={way}, or use forecast(steps, exog) for "
        "the next steps."
    )
