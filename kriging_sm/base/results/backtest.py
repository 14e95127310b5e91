"""Forecasts of a series from its own past, and their scores."""

from __future__ import annotations

import copy
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._arguments import check_alpha, check_count
from ..._outcomes import attempt, report
from ..._parallel import run_tasks
from ..._typing import Array
from ...covariance.solvers.stamps import gaps_of, group_of, shifted
from ...data import lookup
from ...data.observations import Observations
from ...data.request import Requested
from ...data.updates import design_at, first_part
from .backtest_plot import plot_backtest
from .plots import one_group
from .prediction import PredictionResults

_CHUNKS = 32  # The origins go to the workers in about so many parts.


def scores(forecasts: pd.DataFrame, scales: Array, alpha: float, by: Any) -> pd.DataFrame:
    """The mean scores of `forecasts` within the groups `by`. `scales` divide MASE's errors."""
    actual, lower, upper = forecasts["actual"], forecasts["lower"], forecasts["upper"]
    error = (actual - forecasts["mean"]).abs()
    outside = np.maximum(lower - actual, 0) + np.maximum(actual - upper, 0)
    each = {
        "mae": error,
        "rmse": error**2,
        "mase": error / scales,
        "coverage": 1.0 * (outside == 0),
        "interval_score": upper - lower + 2 / alpha * outside,
    }
    table = pd.DataFrame(each).groupby(by).mean()
    return table.assign(rmse=np.sqrt(table["rmse"]))


class BacktestResults:
    """Rolling-origin forecasts, made by ``backtest``.

    Attributes
    ----------
    forecasts : DataFrame
        A row for each forecast of an observed value. ``origin`` is the last time that it could
        use, and ``step`` counts from 1. Then come ``actual``, ``mean``, ``lower`` and ``upper``;
        with groups, also ``group``.
    errors : dict
        From each origin that failed to its exception.
    warnings : dict
        From each origin that gave warnings to a list of them.
    alpha : float
    """

    def __init__(
        self, data: Observations, origins: Array, outcomes: list[Any], alpha: float
    ) -> None:
        done = [outcome.value for outcome in outcomes if outcome.error is None]
        if not done:
            raise outcomes[-1].error
        self.alpha = alpha
        self.errors, self.warnings = report(
            data.axis.labels(origins), outcomes, "forecast", "errors", "origins"
        )
        table = pd.concat(done, ignore_index=True)
        self._data = data
        self._positions = table.pop("position").to_numpy()
        self._scales = table.pop("scale").to_numpy()
        which = np.searchsorted(origins, table["origin"])
        self.forecasts = table.assign(origin=data.axis.labels(origins)[which])
        self._codes = self.forecasts.pop("group").to_numpy()
        if data.groups is not None:
            self.forecasts["group"] = data.groups.labels[self._codes]

    def __repr__(self) -> str:
        origins = self.forecasts["origin"].nunique()
        return f"<BacktestResults of {origins} origins, and {len(self.errors)} that failed>"

    def scores(self) -> pd.DataFrame:
        """The mean scores, a row for each step.

        ``mase`` divides each error by the mean absolute change in the rows up to its origin: over
        the shortest period of that origin's `Seasonal` parts, or else over one step. ``coverage``
        is a share. ``interval_score`` is the width, plus 2 / alpha times the distance of a value
        outside (Gneiting and Raftery 2007).

        Returns
        -------
        DataFrame
            Columns ``mae``, ``rmse``, ``mase``, ``coverage`` and ``interval_score``.
        """
        return scores(self.forecasts, self._scales, self.alpha, self.forecasts["step"])

    def plot(self, step: int = 1, fig: Any = None, *, group: Any = None) -> Any:
        """Draw the intervals `step` ahead with their misses, and the coverage at every step.

        With groups, the intervals are those of one `group`, by default the first that has any.
        Returns the matplotlib figure.
        """
        data = self._data
        code = self._codes.min() if group is None else one_group(data, group)
        own = self._codes == code
        return plot_backtest(
            data, self.forecasts, self._positions, code, own, self.alpha, step, fig
        )


def detached(test: BacktestResults) -> tuple[BacktestResults, Array, Array]:
    """`test` without its data, the positions that it forecasts, and the divisors of its MASE."""
    return attached(test, None), test._positions, test._scales


def attached(test: BacktestResults, data: Any) -> BacktestResults:
    """A copy of `test` that holds `data`."""
    test = copy.copy(test)
    test._data = data
    return test


def _naive_error(results: Any) -> float:
    """The mean absolute change over the model's shortest season, or else from row to row."""
    data = results._data
    period = round(min(results._layout.space.periods, default=1))
    keys, which = np.unique(data.keys, return_inverse=True)
    values = np.bincount(which, data.endog) / np.bincount(which)
    wanted = shifted(keys, -period)
    earlier = np.searchsorted(keys, wanted)
    changes = (values - values[earlier])[keys[earlier] == wanted]
    if not data.axis.has_step or not len(changes):
        changes = np.diff(values)[np.isfinite(gaps_of(keys))]
    return float(np.abs(changes).mean()) if len(changes) else np.nan


class Compared(NamedTuple):
    """Some complete `rows` of the data, their response, and its forecast."""

    rows: Array
    actual: Array
    forecast: PredictionResults


def compare(
    past: Any, data: Observations, rows: Array, design: Array, point: str | None
) -> Compared:
    """The forecast by the result `past` of these complete `rows` of `data`."""
    tags = data.tags(rows)
    weights = tags["weights"] and tags["weights"].values
    wanted = Requested.of(past._data, design, data.places[rows], tags["groups"], weights=weights)
    among = rows if data.kept is None else (np.cumsum(data.kept) - 1)[rows]
    forecast = past._prediction(wanted, "observed", "auto", {}, point)
    return Compared(rows, data.endog[among], forecast)


def from_past(
    past: Any, data: Observations, origin: float, ahead: Array, point: str | None = None
) -> Compared:
    """The observations at the steps `ahead`, as the result `past` of those to `origin` has them."""
    rows = np.flatnonzero((data.places > origin) & (data.places <= ahead[-1]))
    rows = rows[np.argsort(data.places[rows], kind="stable")]
    design = design_at(data, rows, past._data)  # A row with no response may still give a lag.
    scored = np.ones(len(rows), bool) if data.kept is None else data.kept[rows]
    scored &= data.places[rows] >= ahead[0]
    if past._fit.linear_model.solver.flat:  # A new group has no forecast.
        scored &= np.isin(data.series.codes[rows], group_of(past._data.keys))
    return compare(past, data, rows[scored], design[scored], point)


def _from_origin(
    results: Any, first: Any, alpha: float, origin: float, ahead: Array
) -> pd.DataFrame:
    """The forecasts of the observations at the positions `ahead`. `first` holds the estimates."""
    data = results._data
    if first is None:
        past = results._on(first_part(data, origin), refit=True)
    else:
        past = first._on(first_part(data, origin, first._data), refit=False)
    rows, actual, forecast = from_past(past, data, origin, ahead)
    positions = data.places[rows]
    lower, upper = forecast.conf_int(alpha).T
    columns = {
        "origin": origin,
        "step": np.searchsorted(ahead, positions) + 1,
        "actual": actual,
        "mean": forecast.predicted_mean,
        "lower": lower,
        "upper": upper,
        "position": positions,
        "group": group_of(data.stamps[rows]),
        "scale": _naive_error(past),
    }
    return pd.DataFrame(columns)


def steps_of(data: Observations) -> Array:
    """The positions from the first observation to the last. Off a grid, the observed ones."""
    observed = np.unique(data.positions)
    grid = observed
    if data.axis.has_step and not (observed % 1).any():
        grid = np.arange(observed[0], observed[-1] + 1)
        if data.axis.timetable:  # Holidays, closed hours and a skipped hour are not steps ahead.
            grid = np.union1d(data.axis.instants(grid[0], grid[-1])[0], observed)
    return grid


def plan_origins(
    data: Observations, steps: int, start: Any, every: int
) -> list[tuple[float, Array]]:
    """Each origin, with the positions after it."""
    observed, grid = np.unique(data.positions), steps_of(data)
    if start is None:
        first = np.searchsorted(grid, observed[len(observed) // 2])
    elif data.axis.has_step:
        first = np.searchsorted(grid, lookup.bound(data, start, upper=False))
    else:
        first = np.searchsorted(grid, lookup.locate(data, start)[0])
    if not 0 < first < len(grid):
        ends = data.axis.labels(grid[[0, -1]])
        raise ValueError(
            f"start is the first time to forecast, so it must lie after the first observation "
            f"and up to the last: from {ends[0]} to {ends[1]}. Got {start!r}."
        )
    seen = np.isin(grid, observed)
    origins = range(first, len(grid), every)
    plan = [(grid[i - 1], grid[i : i + steps]) for i in origins if seen[i : i + steps].any()]
    if not plan:
        raise ValueError("No origin has an observation within steps of it. Lower every or start.")
    return plan


def backtest(
    results: Any,
    steps: int,
    start: Any,
    every: int,
    refit: bool,
    alpha: float,
    n_jobs: int,
    progress: bool | None,
) -> BacktestResults:
    data = results._data
    plan = plan_origins(data, check_count(steps, "steps"), start, check_count(every, "every"))
    first = None if refit else results._on(first_part(data, plan[0][0]), refit=True)
    work = partial(_from_origin, results, first, check_alpha(alpha))
    size = -(-len(plan) // _CHUNKS)
    chunks = [plan[i : i + size] for i in range(0, len(plan), size)]
    tasks = ((work, chunk) for chunk in chunks)
    done = run_tasks(attempt, tasks, list(map(len, chunks)), n_jobs, progress, " origins")
    origins = np.array([origin for origin, _ in plan])
    return BacktestResults(data, origins, [outcome for part in done for outcome in part], alpha)
