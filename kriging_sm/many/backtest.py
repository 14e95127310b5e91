"""The backtests of a batch."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from ..base.access import data_of
from ..base.results.backtest import BacktestResults, attached, detached, scores
from ..data.request import Requested
from .ids import stacked
from .predicting import times_of
from .stored import Stored, opened


def backtest_one(
    steps: int, options: Mapping[str, Any], numbered: bool, stored: Stored, _: None
) -> tuple[BacktestResults, pd.Index, Array]:
    """A backtest without its data, which the batch has; its times; and its MASE's divisors."""
    results = opened(stored)
    data = data_of(results.model)
    test, positions, scales = detached(results.backtest(steps, progress=False, **options))
    if numbered and data.axis.source == "rows" and data.groups is None:
        test.forecasts["origin"] = (positions - test.forecasts["step"] - 1).astype(int)
    return test, times_of(data, Requested(np.empty(0), positions, None), numbered), scales


class BatchBacktest(Mapping[Any, BacktestResults]):
    """A mapping from each series' id to its `BacktestResults`, made by `BatchResults.backtest`.

    Attributes
    ----------
    forecasts : DataFrame
        Those of all the series, on id and the time that was forecast.
    errors : dict
        From id to the exception, for each series that has no backtest.
    warnings : dict
        From id to a list of warnings, such as of origins that failed.
    alpha : float
    """

    def __init__(
        self,
        fits: Mapping[Any, Any],
        ids: pd.Index,
        done: list[tuple[BacktestResults, pd.Index, Array]],
        problems: tuple[dict[Any, Exception], dict[Any, list[Warning]]],
    ) -> None:
        tests, times, scales = zip(*done)
        self._fits = fits
        self._tests = dict(zip(ids, tests))
        self._scales = np.concatenate(scales)
        self.errors, self.warnings = problems
        self.alpha = tests[0].alpha
        self.forecasts = pd.concat([test.forecasts for test in tests]).set_axis(stacked(ids, times))

    def __getitem__(self, key: Any) -> BacktestResults:
        return attached(self._tests[key], data_of(self._fits[key].model))

    def __iter__(self) -> Iterator[Any]:
        return iter(self._tests)

    def __len__(self) -> int:
        return len(self._tests)

    def __repr__(self) -> str:
        return f"<BatchBacktest of {len(self)} series, and {len(self.errors)} that failed>"

    def scores(self, pooled: bool = False) -> pd.DataFrame:
        """As for one series, on id and step; or, if `pooled`, on step over all series."""
        index = self.forecasts.index
        forecasts = self.forecasts.reset_index(drop=True)
        ids = [index.get_level_values(j) for j in range(index.nlevels - 1)]
        by = forecasts["step"] if pooled else [*ids, forecasts["step"]]
        return scores(forecasts, self._scales, self.alpha, by)
