"""The rows at which to predict, and where their regressors come from.

Regressors come from the time, from the training data, or from the caller's *table* of new rows.
A *matrix* is [F V C], as `Observations.design` gives it.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._typing import Array
from .._warn import warn
from ..exceptions import REMOVED, RequestError
from ..numerics.linalg import in_turn
from . import lookup
from .frames import has_variable, incomplete_rows, row_name, variable
from .groups import Groups
from .observations import Observations


class Requested(NamedTuple):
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
    covariates : mapping of ndarray, each of shape (m,)
        The columns that the noise reads, by name.
    unused_weights : hashable or None
        The name of the fit's weights, if the new rows have that column and it was not asked for.
    """

    design: Array
    positions: Array | None
    labels: pd.Index | None
    doubt: Callable[[], str | None] | None = None
    groups: Groups | None = None
    weights: Array | None = None
    taken: Array | None = None
    covariates: Mapping[Any, Array] = {}
    unused_weights: Any = None

    @classmethod
    def of(
        cls, data: Observations, matrix: Array, positions: Array | None, groups: Any, **rest: Any
    ) -> Requested:
        """Rows for the model of `data`, from their `matrix`. `rest` are other fields."""
        design = matrix[:, : len(data.exog_names) + len(data.re_names)]
        rest = {"labels": None, "covariates": data.covariates_in(matrix), **rest}
        return cls(design, positions, groups=data.groups and groups, **rest)

    @property
    def keys(self) -> Array | None:
        """`positions`; with groups, as stamps."""
        if self.positions is None or self.groups is None:
            return self.positions
        return self.groups.stamps(self.positions)

    def warn_of_unused_weights(self) -> None:
        """For callers that give errors, since a point does not depend on its weight."""
        if (name := self.unused_weights) is not None:
            warn(
                f"The new rows have the fit's weights, {name!r}, but their errors are for a weight "
                f"of 1. Pass weights={name!r} to use the column, or weights=1 if that is meant.",
                ValueWarning,
            )

    def part(self, chosen: Array) -> Requested:
        """Some of the rows, with no labels."""
        positions, weights = (
            None if own is None else own[chosen] for own in (self.positions, self.weights)
        )
        groups = self.groups and self.groups.at(chosen)
        rows = Requested(self.design[chosen], positions, None, self.doubt, groups, weights)
        return rows._replace(covariates={n: own[chosen] for n, own in self.covariates.items()})


def observed_rows(data: Observations) -> Requested:
    """The rows used in the fit, in the caller's order."""
    if data.removed:
        raise ValueError(REMOVED)
    groups = data.groups and data.groups.at(slice(None) if data.kept is None else data.kept)
    weights = data.weights and data.of_kept(data.weights.values)
    return Requested.of(
        data, data.design(), data.positions, groups, labels=data.labels, weights=weights
    )


def observations_at(data: Observations, rows: Requested) -> Array:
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
        matrix = np.column_stack([rows.design, *rows.covariates.values()])
        seen = (observed[first] == rows.keys) & ~np.isnan(matrix).any(axis=1)
        values[seen] = data.sort(data.endog)[in_turn(observed, first[seen])]
    return values


def untimed(data: Observations) -> ValueError:
    """The error for new rows whose times are needed but unknown."""
    ways = {"column": f"a column {data.axis.name!r}", "index": "an index of dates or periods"}
    way = f", give exog {ways[data.axis.source]}" if data.axis.source in ways else ""
    if data.axis.has_step:
        way += ", or use forecast(steps, exog) for the next steps"
    return ValueError(f"The new rows carry no time. Pass time={way}.")


def needed(data: Observations) -> set[Any]:
    """The columns that the matrix needs beside the time and the group."""
    return set(data.recipe.needs(data.axis)) - set(data.series.names)


def with_group_column(data: Observations, table: Any, groups: Groups) -> Any:
    """`table` with the groups' column, if the formula reads that and it lacks it."""
    for depth, name in enumerate(groups.names):
        read = name is not None and name in getattr(data.recipe, "columns", ())
        if read and not has_variable(table, name):
            table = pd.DataFrame(index=range(len(groups.codes))) if table is None else table
            table = table.assign(**{name: groups.of_rows().get_level_values(depth)})
    return table


def _miscounted(rows: int, times: int) -> ValueError:
    return ValueError(f"exog has {rows} rows for {times} steps or times. Give one row for each.")


def build(data: Observations, table: Any, groups: Groups, positions: Array | None) -> Array:
    """The matrix at new rows, which must have no missing value."""
    if table is not None and positions is not None and len(table) != len(positions):
        raise _miscounted(len(table), len(positions))
    table = with_group_column(data, table, groups)
    keys = None if positions is None else groups.stamps(positions)
    matrix = data.recipe.build(table, keys, data.axis)
    labels = getattr(table, "index", None)
    if incomplete_rows(matrix, data.column_names, labels) is not None:
        builder: Any = data.recipe
        if data.lagged and (error := builder.unknown_lag(table, keys, data.axis)):
            raise error
        row, place = np.argwhere(np.isnan(matrix))[0]
        raise RequestError(
            f"{data.column_names[place]!r} is missing (NaN) in new {row_name(row, labels)}. "
            "Fill it in",
            ", or drop the row and give the times of the others to predict(exog, time=...).",
        )
    return matrix


def other_times(data: Observations, what: str, first: Array, where: str = "") -> ValueError:
    """The error for a table whose times are not `what`, which start at `first` in `where`."""
    start = data.axis.times(first[:1])[0]
    wanted = f"those asked for:{where} they start" if where else f"{what}, which start"
    whose = "" if where else "one series' "
    return RequestError(
        f"The times in exog are not {wanted} at {start}. Give one row for each of those times",
        f"; or, for its own times, pass exog alone to {whose}predict or get_prediction.",
    )


class Table(NamedTuple):
    """The caller's new rows.

    Attributes
    ----------
    values : DataFrame, ndarray or None
        The regressors, as the design's builder takes them; None if the caller gave none.
    groups : Groups
        The group of each row; with no rows, each of the groups that are chosen once.
    """

    values: Any
    groups: Groups

    def fill(self, data: Observations, wanted: Groups, positions: Array) -> tuple[Array, Any]:
        """The matrix at `positions` in the groups `wanted`, and `Requested.taken`.

        The table has a row for each, or only for those that the training data lacks.
        """
        whole = partial(self.match, data, wanted, positions, "those from start to end")
        size = 0 if self.values is None else len(self.values)
        if data.removed or not needed(data) or size == len(positions):
            return whole()
        order = np.argsort(data.stamps, kind="stable")
        first, stop = (
            np.searchsorted(data.stamps[order], wanted.stamps(positions), side)
            for side in ("left", "right")
        )
        if (stop - first > 1).any():
            raise ValueError(
                "Several rows share one of these times. Pass exog with a row for each time."
            )
        matrix = np.full((len(positions), len(data.column_names)), np.nan)
        matrix[stop > first] = data.design(order[first[stop > first]])
        new = np.isnan(matrix).any(axis=1)
        if size and _only_lagged(data):  # It may start with the first row, and stop short.
            own = lookup.carried(data, self.values)
            if size > new.sum() or (own is not None and own.min() == positions.min()):
                return whole()
        if size or new.any():
            what = "those that the data lacks"
            matrix[new] = self.match(data, wanted.at(new), positions[new], what)[0]
        return matrix, None

    def match(
        self, data: Observations, wanted: Groups, positions: Array, what: str | None = None
    ) -> tuple[Array, Array | None]:
        """The matrix at `positions`, which rise in each group, and `Requested.taken`.

        Within a group, the table's rows go by the times that they carry, or else by their order.
        `what` describes the positions, unless they are those of a forecast.
        """
        table, groups = self
        if table is None:
            return build(data, None, wanted, positions), None
        given = groups.sizes()
        counts = wanted.sizes()
        # The last rows may be left out if every regressor is only lagged.
        if (wrong := given > counts if _only_lagged(data) else given != counts).any():
            code = int(wrong.argmax())
            raise self._wrong_count(data, code, int(given[code]), int(counts[code]), what)
        if len(table) == len(positions):
            table, taken = self._sorted(data, wanted, positions, what)
            return build(data, table, wanted, positions), taken
        reached = wanted.turns() < given[wanted.codes]
        table, _ = self._sorted(data, wanted.at(reached), positions[reached], what)
        builder: Any = data.recipe
        builder = builder.knowing(table, wanted.stamps(positions)[reached], data.axis)
        return build(replace(data, recipe=builder), None, wanted, positions), None

    def _wrong_count(
        self, data: Observations, code: int, rows: int, steps: int, what: str | None
    ) -> ValueError:
        if data.groups is not None:
            return ValueError(
                f"exog has {rows} rows of {self.groups.describe(code)} for {steps} steps. Give "
                "one row for each step of each group."
            )
        if what is not None:
            return _miscounted(rows, steps)
        return ValueError(
            f"exog has {rows} rows for {steps} step{'s' * (steps != 1)}. Pass steps={rows}, or "
            "give one row for each step."
        )

    def _sorted(
        self, data: Observations, wanted: Groups, positions: Array, what: str | None
    ) -> tuple[Any, Array | None]:
        """The table in the order of `positions`, as many in each group; and that order, if new."""
        table, groups = self
        carried = lookup.carried(data, table)
        own = _namesake(data, table) if carried is None else carried
        by_group = len(groups.labels) == 1 or (groups.codes == wanted.codes).all()
        if by_group and (own is None or (own == positions).all()):
            return table, None
        rank = np.empty(len(wanted.labels), int)
        rank[wanted.codes] = np.arange(len(positions))
        taken = rank[groups.codes].argsort(kind="stable")
        if own is not None:
            by_time = np.lexsort((own, rank[groups.codes]))
            if not (wrong := own[by_time] != positions).any():
                taken = by_time
            elif carried is not None:
                code = wanted.codes[wrong.argmax()]
                what = what or f"the next {len(positions)} steps"
                raise other_times(data, what, positions[wanted.codes == code], wanted.where(code))
        return table.take(taken, axis=0), taken


def _only_lagged(data: Observations) -> bool:
    builder: Any = data.recipe
    return data.lagged and not set(builder.current) & needed(data)


def _namesake(data: Observations, table: Any) -> Array | None:
    """Positions from a column or level named as the numeric time.

    Values given as ``time=`` may differ from a column of the same name, so these count only if
    they are the positions that were asked for.
    """
    if not data.axis.numeric or not has_variable(table, data.axis.name):
        return None
    times = pd.Index(variable(table, data.axis.name))
    return data.axis.positions(times) if times.dtype.kind in "iuf" and not times.hasnans else None
