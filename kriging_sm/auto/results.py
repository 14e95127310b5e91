"""The result of `AutoKriging`."""

from __future__ import annotations

from typing import Any

from ..base.results.prediction import PredictionResults
from ..base.results.results import KrigingResults


class AutoResults(KrigingResults):
    """With zeros, a transform that the model chose gives way to calls that need none."""

    _pictured = "role"

    def _untransformed(self) -> Any:
        """The basic model's fit if only this one has a transform, and otherwise None."""
        data = self._data
        chosen = self.model._asked[1] == "auto" and self.boxcox is not None
        return self.model._as_basic().fit() if chosen and not data.endog.all() else None

    def predict_target(
        self, mean: Any, cov: Any, variance: Any, method: str = "auto", **options: Any
    ) -> PredictionResults:
        """See `KrigingResults.predict_target`. With zeros, it fits the series as it is for this."""
        results = self._untransformed() or self
        return KrigingResults.predict_target(results, mean, cov, variance, method, **options)

    def __getattr__(self, name: str) -> Any:
        # statsmodels' plots, which come through this name, draw symmetric intervals.
        other = self._untransformed() if name == "_results" else None
        return super().__getattr__(name) if other is None else getattr(other, name)
