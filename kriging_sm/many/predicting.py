"""Predicting a chunk of series. Members of a cohort with the same future are forecast together."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._outcomes import Outcome, quietly
from .._typing import Array
from ..base.access import columns_of, data_of, requested, target_at
from ..base.results.agreement import heavy, outside
from ..data.observations import Observations
from ..data.request import Requested
from ..exceptions import RequestError
from ..mse.together import integrate_together
from ..numerics.linalg import batches
from .chunks import Chunk
from .future import next_rows
from .ids import has_row_numbers
from .stored import Cohort, Member, Stored, opened

# Roughly the floats that one series takes for each step, as its nodes are worked on.
_CELLS_A_STEP = 250

Table = tuple[pd.Index, Array]


@dataclass(frozen=True)
class Predicting:
    """What is asked of each series. An item of a chunk is a result and its own ``rng``.

    Attributes
    ----------
    steps : int or None
        Those of a forecast; None for ``get_prediction``.
    options : mapping
        The other arguments, but for `exog`.
    by : list
    numbered : bool
        Whether row order is labelled by counting from 0, and not by the frame's index.
    alpha : float or None
        For the columns of ``summary_frame``.
    quantiles : tuple of float
        For a column each. With neither these nor `alpha`, a forecast has only the point.
    """

    steps: int | None
    options: Mapping[str, Any]
    by: list[Any]
    numbered: bool
    alpha: float | None = None
    quantiles: tuple[float, ...] = ()

    def __call__(self, chunk: Chunk) -> list[Outcome]:
        outcomes: dict[int, Outcome] = {}
        for members in self._cohorts(chunk):
            tables = quietly(self._together, chunk, members) or {}
            outcomes |= {i: Outcome(table, None, []) for i, table in tables.items()}
        rest = [i for i in range(len(chunk.items)) if i not in outcomes]
        outcomes.update(zip(rest, chunk.each(self._alone, rest)))
        return [outcomes[i] for i in range(len(outcomes))]

    def _alone(self, item: tuple[Stored, Any], exog: Any) -> Table:
        stored, rng = item
        options = {**self.options, "rng": rng} if "rng" in self.options else self.options
        results = opened(stored)
        data = data_of(results.model)
        if self.steps is None:
            values = self._columns(results.get_prediction(exog, **options))
            names = ("time", "start", "end", "groups", "which")
            where = {name: options[name] for name in names if name in options}
            rows = requested(results, None, exog, **where)
            return times_of(data, rows, self.numbered), values
        exog = next_rows(data, self.steps, exog)
        if self.alpha is None and not self.quantiles:
            point = results.forecast(self.steps, exog, **options)
            return self._ahead(data, point.index), point.to_numpy()[:, None]
        found = results.get_forecast(self.steps, exog, **options)
        return self._ahead(data, found.row_labels), self._columns(found)

    def _columns(self, found: Any) -> Array:
        return columns_of(found, self.alpha, self.quantiles)

    def _ahead(self, data: Observations, labels: pd.Index) -> pd.Index:
        if self.numbered and data.axis.source == "rows" and data.groups is None:
            return pd.RangeIndex(len(labels)) + int(data.last)
        return labels

    def _cohorts(self, chunk: Chunk) -> list[list[int]]:
        if self.steps is None or self.options:
            return []
        frame = chunk.frame
        columns = []
        if frame is not None:
            columns = [values for name, values in frame.items() if name not in self.by]
            if not has_row_numbers(frame):
                columns += [frame.index.get_level_values(j) for j in range(frame.index.nlevels)]
        sets: dict[tuple[int, int], list[int]] = {}
        for future, members in enumerate(chunk.alike(columns)):
            for i in members:
                if isinstance(stored := chunk.items[i][0], Member):
                    sets.setdefault((future, id(stored.cohort)), []).append(i)
        return [members for members in sets.values() if len(members) > 1]

    def _together(self, chunk: Chunk, members: list[int]) -> dict[int, Table]:
        """The forecasts of those `members` that give no cause for a warning."""
        cohort: Cohort = chunk.items[members[0]][0].cohort
        if set(self.by) & set(cohort.data.recipe.columns):
            return {}
        results = opened(chunk.items[members[0]][0])
        assert self.steps is not None
        exog = next_rows(cohort.data, self.steps, chunk.rows(members[0]))
        rows = requested(results, self.steps, exog)
        if self.alpha is not None or self.quantiles:
            rows.warn_of_unused_weights()
        target = target_at(results, rows)
        labels = self._ahead(data_of(results.model), rows.labels)
        tables: dict[int, Table] = {}
        for part in batches(len(members), _CELLS_A_STEP * len(target)):
            numbers = [chunk.items[i][0].number for i in members[part]]
            point, mse, errors = integrate_together(
                cohort.linear_model(numbers), cohort.theta[numbers], target
            )
            columns = [point]
            if self.quantiles:
                columns = [point[:, None] + errors.quantiles(self.quantiles)]
            elif self.alpha is not None:
                columns = [point, np.sqrt(mse), point[:, None] + errors.interval(self.alpha)]
            values = np.column_stack(columns).reshape(len(numbers), len(target), -1)
            doubtful: Any = (
                (outside(errors) | heavy(errors, mse) | np.isnan(mse))
                .reshape(len(numbers), -1)
                .any(axis=1)
            )
            tables |= {
                i: (labels, own)
                for i, own, doubt in zip(members[part], values, doubtful)
                if not doubt
            }
        return tables


def times_of(data: Observations, rows: Requested, numbered: bool) -> pd.Index:
    """The times of `rows`, where they have any, and else their labels."""
    if rows.positions is None:
        return rows.labels
    if rows.groups is not None:
        return rows.groups.with_times(data.axis.labels(rows.positions))
    if numbered and data.axis.source == "rows":
        return pd.Index(rows.positions.astype(int) - 1)
    return data.axis.labels(rows.positions)


def advise_for_batch(problem: Exception, key: Any) -> None:
    """Replace advice that only one result or model can take. `key` is that of a forecast."""
    if isinstance(problem, RequestError):
        advice = f"For other times, take the series' own result, fits[{key!r}]."
        problem.args = (f"{problem.problem}. {advice}",)
    elif message := getattr(problem, "in_batch", None):
        problem.args = (message,)
