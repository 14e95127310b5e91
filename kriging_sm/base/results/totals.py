"""Totals of a prediction's rows by calendar period."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._typing import Array
from ..._warn import warn
from ...data.observations import Observations
from ...data.request import Requested
from ...data.time.periods import calendar_periods, steps_before, steps_from
from ...exceptions import REMOVED
from .filled import FilledPrediction
from .prediction import PredictionResults


class Sums(NamedTuple):
    """Totals, as ``known + matrix @ rows``.

    Attributes
    ----------
    rows : PredictionResults
        Of m rows: the gaps of the first period, and then those that were asked for.
    positions : ndarray, shape (m,)
    matrix : ndarray, shape (periods, m)
    known : ndarray, shape (periods,)
        What was observed.
    labels : PeriodIndex
    """

    rows: PredictionResults
    positions: Array
    matrix: Array
    known: Array
    labels: pd.Index


class Origin(NamedTuple):
    """What a prediction was made from.

    Attributes
    ----------
    data : Observations
    rows : Requested
    observable : bool
        Whether observations are predicted, and not the signal or the trend.
    counts : bool
        Whether what is predicted is whole.
    request : callable
        The result's way to ask for other rows.
    predict : callable
        From other rows to the like prediction.
    """

    data: Observations
    rows: Requested
    observable: bool
    counts: bool
    request: Callable[..., Any]
    predict: Callable[[Requested], PredictionResults]

    def aggregate(self, prediction: PredictionResults, freq: str) -> PredictionResults:
        sums = self.sums(prediction, freq)
        rest = sums.rows._combined(sums.matrix, None)
        return FilledPrediction(
            sums.known, np.ones(len(rest), bool), rest, rest.method, sums.labels
        )

    def sums(self, prediction: PredictionResults, freq: str) -> Sums:
        """The periods that `prediction` completes."""
        axis = self.data.axis
        positions, times, after = self._run()
        periods = calendar_periods(axis, times.append(after), freq)
        periods, labels = periods[:-1], periods[:-1].unique().drop(periods[-1], errors="ignore")
        known = np.zeros(len(labels))
        if len(labels):
            seen, gaps = self._earlier(positions[0], times[0], periods[0], freq)
            known[0] = seen
            try:
                prediction = self._with(gaps) if len(gaps) else prediction
            except ValueError as error:
                warn(
                    f"{labels[0]} is left out: {len(gaps)} of its earlier steps were not observed, "
                    f"and cannot be predicted ({error}). Give the data their regressors.",
                    ValueWarning,
                )
                known, labels = known[1:], labels[1:]
            else:
                positions = np.append(gaps, positions)
                periods = periods[np.zeros(len(gaps), int)].append(periods)
        if not len(labels):
            raise ValueError(
                f"The prediction ends at {times[-1]}, and completes no period of freq={freq!r}. "
                "Predict more steps."
            )
        matrix = (labels.asi8[:, None] == periods.asi8).astype(float)
        return Sums(prediction, positions, matrix, known, labels)

    def _run(self) -> tuple[Array, pd.Index, pd.Index]:
        """The rows' positions and times, which must be consecutive, and the time that follows."""
        axis, positions = self.data.axis, self.rows.positions
        if self.data.groups is not None:
            raise ValueError(
                "aggregate(freq=) does not go with groups. Use combine(), or fit the groups as "
                "series with fit_many."
            )
        if positions is None or axis.step_days is None or not axis.has_step:
            raise ValueError(
                "aggregate(freq=) needs regular dates or periods as the time. Pass them as time=, "
                "or add up rows with combine()."
            )
        # The hour that the clocks repeat has two rows, of which the first may be in the data.
        steps, times = steps_from(axis, positions[0], len(positions) + 2)
        for skipped in range(1 + bool(axis.timetable)):
            end = skipped + len(positions)
            if np.array_equal(steps[skipped:end], positions):
                return positions, times[skipped:end], times[end : end + 1]
        raise ValueError(
            "aggregate(freq=) needs a row for every step, in order. Ask for them with start= and "
            "end=, or add up these rows with combine()."
        )

    def _earlier(
        self, position: float, time: Any, period: pd.Period, freq: str
    ) -> tuple[float, Array]:
        """Of the `period`'s steps before a row: the observed sum, and the others' positions.

        Steps before the series' first row do not count.
        """
        data = self.data
        steps = np.sort(steps_before(data.axis, position, time, period, freq))
        if len(steps) and data.removed:
            raise ValueError(REMOVED)
        steps = steps[steps >= np.nanmin(data.places)]
        if not len(steps) or not self.observable:
            return 0.0, steps
        # In the hour that the clocks repeat, two steps have one position.
        observed = data.sort(data.positions)
        first, stop = (np.searchsorted(observed, steps, side) for side in ("left", "right"))
        rows = first + np.arange(len(steps)) - np.searchsorted(steps, steps)
        seen = rows < stop
        return float(data.sort(data.endog)[rows[seen]].sum()), steps[~seen]

    def _with(self, gaps: Array) -> PredictionResults:
        """The joint prediction at `gaps` and at the rows."""
        start, end = self.data.axis.times(gaps[[0, -1]])
        span, rows = self.request(None, start=start, end=end).rows(self.data), self.rows
        order = np.argsort(span.positions)
        early = span.part(order[np.searchsorted(span.positions[order], gaps)])
        weights = None if rows.weights is None else np.append(np.ones(len(gaps)), rows.weights)
        joined = Requested(
            np.vstack([early.design, rows.design]),
            np.append(gaps, np.asarray(rows.positions)),
            None,
            weights=weights,
            covariates={n: np.append(early.covariates[n], v) for n, v in rows.covariates.items()},
        )
        return self.predict(joined)
