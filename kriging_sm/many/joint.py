"""Joint paths of a batch's series, drawn one series at a time."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._outcomes import attempt
from .._typing import Array
from ..base.access import data_of, innovations_of, origin_of
from ..base.results.copula import paths_from, shock_correlation
from ..data.request import Requested
from .comovement import WINDOW, Comovement, Shocks, comovement
from .future import next_rows
from .predicting import Predicting, times_of
from .stored import Stored, opened


class Drawn(NamedTuple):
    """The `means`, (m,), and the `paths`, (m, count), of a series or a total at its `times`.

    A row with no interval has paths of NaN. `counts` says that the paths are whole.
    """

    times: pd.Index
    means: Array
    paths: Array
    counts: bool


@dataclass(frozen=True)
class Predictor:
    """What a batch was asked to predict. A call is one of `tables`.

    Attributes
    ----------
    tables : callable
        From the last fields of `Predicting` to the values and their index.
    task : Predicting
    ids : Index
    items : list
        Each series' result, and its own ``rng``.
    frame : DataFrame or None
        The new rows.
    rows : list of ndarray, or None
        Each series' row numbers in `frame`.
    unfitted : list
        The ids that the batch has no fit of.
    """

    tables: Callable[..., tuple[Array, pd.MultiIndex]]
    task: Predicting
    ids: pd.Index
    items: list[tuple[Stored, Any]]
    frame: Any
    rows: Any
    unfitted: list[Any]

    def __call__(self, **columns: Any) -> tuple[Array, pd.MultiIndex]:
        return self.tables(**columns)

    @cached_property
    def _moves(self) -> Comovement:
        outcomes = attempt(self._innovations, ((stored,) for stored, _ in self.items))
        # A series that has none, as a constant one, is taken to be an average one.
        return comovement([own.value or (pd.Index([]), np.zeros(0)) for own in outcomes])

    def _innovations(self, stored: Stored) -> tuple[pd.Index, Array]:
        results = opened(stored)
        data = data_of(results.model)
        rows, values = innovations_of(results)
        return times_of(data, rows, self.task.numbered)[-WINDOW:], values[-WINDOW:]

    def draw(
        self, chosen: Array, count: int, rng: np.random.Generator, freq: Any
    ) -> Iterator[tuple[Drawn, list[Any]]]:
        """The series of these numbers, by step or by period, each with the warnings of `freq`."""
        shocks = Shocks(self._moves, count, rng)
        for i in chosen.tolist():
            # The prediction's own warnings were given when it was first made.
            (made,) = attempt(self._prediction, [(i,)])
            drawn = made
            if made.error is None:
                (drawn,) = attempt(self._draw, [(i, made.value, shocks, freq)])
            if drawn.error is not None:
                drawn.error.add_note(f"The series is {self.ids[i]!r}.")
                raise drawn.error
            yield drawn.value, [own for own in drawn.warnings if "is left out" in str(own)]

    def _prediction(self, i: int) -> Any:
        stored, rng = self.items[i]
        options = {**self.task.options, "point": "mean"}
        if "rng" in options:
            options["rng"] = copy.deepcopy(rng)
        exog = None if self.frame is None else self.frame.take(self.rows[i])
        results, steps = opened(stored), self.task.steps
        if steps is None:
            return results.get_prediction(exog, **options)
        exog = next_rows(data_of(results.model), steps, exog)
        return results.get_forecast(steps, exog, **options)

    def _draw(self, i: int, prediction: Any, shocks: Shocks, freq: Any) -> Drawn:
        origin = origin_of(prediction)
        sums, rows = None, origin.rows
        if freq is not None:
            sums = origin.sums(prediction, freq)
            prediction, rows = sums.rows, Requested(rows.design, sums.positions, None)
        times = times_of(origin.data, rows, self.task.numbered)
        wanted = shock_correlation(prediction, self._moves.average)
        paths = paths_from(prediction, shocks.of(i, times, wanted))
        means = np.asarray(prediction.predicted_mean)
        counts = origin.counts
        if sums is None:
            return Drawn(times, means, paths, counts)
        totals = [paths[own > 0].sum(axis=0) for own in sums.matrix]
        return Drawn(
            sums.labels, sums.known + sums.matrix @ means, sums.known[:, None] + totals, counts
        )
