"""The predictions of a batch."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr
from statsmodels.tools.sm_exceptions import ValueWarning

from .._arguments import check_alpha, check_count, check_probabilities
from .._typing import Array
from .._warn import warn
from ..base.results.prediction import SUMMARY_COLUMNS
from ..data.time.periods import period_name
from .ids import stacked
from .joint import Drawn, Predictor
from .totals import add_up, grouping

_ALPHA = 0.05
_PATHS = 4000
_SEED = 0


class BatchPrediction:
    """Predictions of many series, on id and time, made by `BatchResults.get_prediction`.

    Another level, other quantiles, paths and totals each take another pass over the series.
    """

    def __init__(self, run: Any) -> None:
        self._run = run
        self._usual = run(alpha=_ALPHA)

    def __len__(self) -> int:
        return len(self._usual[0])

    def __repr__(self) -> str:
        return f"<BatchPrediction of {len(self)} rows>"

    def summary_frame(self, alpha: float = _ALPHA) -> pd.DataFrame:
        """Columns ``mean``, ``mean_se``, ``mean_ci_lower`` and ``mean_ci_upper``."""
        values, index = self._usual if alpha == _ALPHA else self._run(alpha=check_alpha(alpha))
        return pd.DataFrame(values, index, SUMMARY_COLUMNS.copy(), copy=True)

    @property
    def predicted_mean(self) -> pd.Series:
        """The point predictions."""
        return self.summary_frame()["mean"].rename("predicted_mean")

    @property
    def se(self) -> pd.Series:
        """The root of `mse`."""
        return self.summary_frame()["mean_se"].rename("se")

    @property
    def se_mean(self) -> pd.Series:
        """The same as `se`."""
        return self.se

    @property
    def mse(self) -> pd.Series:
        """The mean squared errors."""
        return (self.se**2).rename("mse")

    def conf_int(self, alpha: float = _ALPHA) -> pd.DataFrame:
        """Prediction intervals of level ``1 - alpha``."""
        return self.summary_frame(alpha).iloc[:, 2:].set_axis(["lower", "upper"], axis=1)

    def quantile(self, q: Any) -> Any:
        """A Series for one probability, and else a column for each."""
        probabilities = check_probabilities(q)
        values, index = self._run(quantiles=tuple(probabilities))
        if np.ndim(q) == 0:
            return pd.Series(values[:, 0], index, name=q)
        return pd.DataFrame(values, index, probabilities)

    def sample(self, size: int, rng: Any = None) -> pd.DataFrame:
        """Draw joint paths, whose errors are correlated across series as the past ones were.

        Each row keeps its own distribution, and each series its correlations over time. A row
        with no interval has NaN.

        Parameters
        ----------
        size : int
            The number of paths.
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        DataFrame
            On id and time, with a column for each path.
        """
        drawn = self._drawn(check_count(size, "size"), np.random.default_rng(rng))
        return pd.DataFrame(np.concatenate([own.paths for own in drawn]), self._usual[1])

    def aggregate(self, by: Any = None, *, freq: Any = None) -> BatchPrediction:
        """Totals across series, and over calendar periods.

        The point is the sum of the series' means. The rest comes from 4,000 paths of `sample`,
        drawn with a fixed seed. A total has the times at which all its series are predicted.

        Parameters
        ----------
        by : label, list of labels or mapping, optional
            The id columns that are kept, or a mapping from id to label. By default there is one
            total of all series.
        freq : str, optional
            A period, as in `PredictionResults.aggregate`. By default each step has a total.

        Returns
        -------
        BatchPrediction
            On label and time; with no `by`, on time alone.
        """
        run = self._run
        chosen = self._predicted()
        freq = None if freq is None else period_name(freq)
        totals = _Totals(run, chosen, *grouping(run.ids[chosen], by), freq)
        if lost := [*run.unfitted, *run.ids.delete(chosen)]:
            warn(
                f"The totals leave out {len(lost)} series with no forecast, such as {lost[0]!r}. "
                "See `errors` and `forecast_errors`, or use fit_many(fallback=True).",
                ValueWarning,
            )
        return _TotalPrediction(totals)

    def _predicted(self) -> Array:
        """The numbers of the series that have rows here."""
        ids, index = self._run.ids, self._usual[1]
        return np.flatnonzero(ids.isin(index.droplevel(list(range(ids.nlevels, index.nlevels)))))

    def _drawn(self, count: int, rng: np.random.Generator) -> list[Drawn]:
        return [own for own, _ in self._run.draw(self._predicted(), count, rng, None)]


class _Totals:
    """The `chosen` series, added up by their `codes`. A call is as one of `Predictor`."""

    def __init__(
        self, run: Predictor, chosen: Array, codes: Array, labels: pd.Index | None, freq: Any
    ) -> None:
        self._run, self._chosen, self._codes, self._freq = run, chosen, codes, freq
        self._usual = self.drawn(_PATHS, np.random.default_rng(_SEED))
        times = [own.times for own in self._usual]
        self._index = times[0] if labels is None else stacked(labels, times)

    def drawn(self, count: int, rng: np.random.Generator) -> list[Drawn]:
        return add_up(self._series(count, rng))

    def _series(self, count: int, rng: np.random.Generator) -> Iterator[tuple[Any, int, Drawn]]:
        drawn = self._run.draw(self._chosen, count, rng, self._freq)
        noted = []
        for key, code, (own, warnings) in zip(self._run.ids[self._chosen], self._codes, drawn):
            noted += [(key, warning) for warning in warnings]
            yield key, code, own
        if noted:
            key, first = noted[0]
            warn(f"{len(noted)} series lack a period. The first is {key!r}: {first}", ValueWarning)

    def __call__(self, **columns: Any) -> tuple[Array, pd.Index]:
        return np.concatenate([_columns(own, **columns) for own in self._usual]), self._index


def _columns(total: Drawn, alpha: float = _ALPHA, quantiles: tuple[float, ...] = ()) -> Array:
    """The `quantiles` if there are any, else the columns of ``summary_frame``."""
    # A quantile is one of the paths, and so is whole if they are.
    wanted = quantiles or (alpha / 2, 1 - alpha / 2, *ndtr([-1.0, 1.0]))
    found = np.quantile(total.paths, wanted, axis=1, method="inverted_cdf").T
    if quantiles:
        return found
    # As after a transform, the variance need not exist; but that of counts does.
    se = total.paths.std(axis=1) if total.counts else (found[:, 3] - found[:, 2]) / 2
    return np.column_stack([total.means, se, found[:, :2]])


class _TotalPrediction(BatchPrediction):
    """What `BatchPrediction.aggregate` gives."""

    def _drawn(self, count: int, rng: np.random.Generator) -> list[Drawn]:
        return self._run.drawn(count, rng)

    def aggregate(self, by: Any = None, *, freq: Any = None) -> BatchPrediction:
        raise ValueError(
            "These are totals already. Call aggregate on the series' forecast, with both by= and "
            "freq=; its totals add up at every level."
        )
