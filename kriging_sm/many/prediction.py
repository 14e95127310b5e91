"""The predictions of a batch."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import check_alpha, check_probabilities
from .._typing import Array
from ..base.results.prediction import SUMMARY_COLUMNS

_ALPHA = 0.05


class BatchPrediction:
    """Predictions of many series, on id and time, made by `BatchResults.get_prediction`.

    Another level or other quantiles take another pass over the series. For paths and totals, use
    one series' own result.
    """

    def __init__(self, run: Callable[..., tuple[Array, pd.MultiIndex]]) -> None:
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
