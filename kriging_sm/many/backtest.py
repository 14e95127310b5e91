"""The backtests of a batch."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..base.results.backtest import BacktestResults, scores
from ..data.request import Rows
from .ids import stacked
from .predicting import times_of
from .stored import Stored, opened


def backtest_one(
    steps: int, options: Mapping[str, Any], numbered: bool, stored: Stored, _: None
) -> tuple[BacktestResults, pd.Index]:
    """A backtest without its data, which the batch has, and the times that it forecasts."""
    results = opened(stored)
    test = results.backtest(steps, progress=False, **options)
    test._data = None
    if numbered and results._data.axis.source == "rows" and results._data.groups is None:
        test.forecasts["origin"] = (test._positions - test.forecasts["step"] - 1).astype(int)
    return test, times_of(results, Rows(np.empty(0), test._positions, None), numbered)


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
        done: list[tuple[BacktestResults, pd.Index]],
        problems: tuple[dict[Any, Exception], dict[Any, list[Warning]]],
    ) -> None:
        tests, times = zip(*done)
        self._fits = fits
        self._tests = dict(zip(ids, tests))
        self._scales = np.concatenate([test._scales for test in tests])
        self.errors, self.warnings = problems
        self.alpha = tests[0].alpha
        self.forecasts = pd.concat([test.forecasts for test in tests]).set_axis(stacked(ids, times))

    def __getitem__(self, key: Any) -> BacktestResults:
        test = copy.copy(self._tests[key])
        test._data = self._fits[key]._data
        return test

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
