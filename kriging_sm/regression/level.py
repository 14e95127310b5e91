"""A constant with white noise: the model that any series can have, if only of one value."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from ..base.results.prediction import PredictionResults
from ..base.results.results import KrigingResults
from ..base.transforms import check_support
from ..core.linear_model import LinearModel
from ..core.target import Target
from ..core.transform import Transform
from ..data.observations import Observations
from ..data.request import Requested
from ..estimation import residuals
from ..estimation.estimator import Estimator
from ..estimation.fit import Fit
from .model import KrigingRegression

NO_SPREAD = (
    "No two values differ, so nothing shows how far the next may lie. Errors, limits and quantiles "
    "are NaN, and paths and totals count the forecast as certain."
)
# The algebra needs a variance above zero. This deviation, relative to the value, stands for none.
_NEGLIGIBLE = 1e-12


def has_spread(data: Observations) -> bool:
    """Whether the response varies by more than rounding."""
    return bool(np.ptp(data.endog) > _NEGLIGIBLE * np.abs(data.endog).max())


class BarePrediction(PredictionResults):
    """The rows of the `model`'s prediction, with these `values` and no interval."""

    def __init__(self, model: PredictionResults, values: Array) -> None:
        vars(self).update(vars(model))
        self._point = values
        self._mse = np.full(len(values), np.nan)

    def _quantiles(self, probabilities: Any) -> Array:
        return np.full((len(self), len(probabilities)), np.nan)

    def _paths(self, count: int, rng: np.random.Generator) -> Array:
        return np.repeat(self._point[:, None], count, axis=1)

    def _in_own_units(self, squared: Array) -> Array:
        return squared * np.nan

    def _joint(self) -> Array:
        return np.full((len(self), len(self)), np.nan)

    def _combined(self, matrix: Array, labels: pd.Index | None) -> PredictionResults:
        return BarePrediction(super()._combined(matrix, labels), matrix @ self._point)


class LevelResults(KrigingResults):
    """Without any spread it still has points and residuals, but refuses all inference."""

    @cached_property
    def _fault(self) -> str | None:
        return None if self._data.removed or has_spread(self._data) else NO_SPREAD

    @property
    def nobs(self) -> int:
        """The number of observations used."""
        return self.model.nobs

    @cached_property
    def _residuals(self) -> Any:
        return tuple(own[: self.nobs] for own in residuals.residuals(self._fit))

    def _true(self, at: Mapping[str, float] | None) -> Fit:
        return self._fit if at is None else super()._true(at)

    def _predict(
        self,
        fit: Fit,
        target: Target,
        labels: pd.Index | None,
        method: str,
        options: Mapping[str, Any],
        supposed: bool = False,
        point: str | None = None,
        plain: bool = False,
    ) -> PredictionResults:
        found = super()._predict(fit, target, labels, method, options, supposed, point, plain)
        if supposed or not self._fault:
            return found
        model = getattr(found, "_model", found)  # Counts wrap the prediction of their mean.
        return BarePrediction(model, np.full(len(target), self._data.endog[0]))

    def _point(self, rows: Requested, which: str, point: str | None) -> Any:
        if not self._fault:
            return super()._point(rows, which, point)
        return self._prediction(rows, which, "auto", {}, point).predicted_mean

    def _on(self, data: Observations, refit: bool) -> Any:
        return super()._on(data, refit or bool(self._fault))

    def remove_data(self) -> None:
        """See `KrigingResults.remove_data`. Without any spread, the rows stay as the evidence."""
        if not self._fault:
            super().remove_data()


class Level(KrigingRegression):
    """The mean of the values so far, with Student's interval. ``fit_many`` falls back on it."""

    _kind = "Level"
    _results_class = LevelResults

    def _check(self) -> None:
        if self.nobs > 1:
            super()._check()
        else:
            check_support(self._observations, self._support)

    def _reduce(self, transform: Transform) -> LinearModel:
        if self.nobs > 1:
            return super()._reduce(transform)
        # The algebra needs two rows. With no noise, the value twice says the same.
        return Level(self._observations.endog.repeat(2))._reduce(transform)

    def _run(
        self,
        estimator: Estimator,
        settings: dict[str, Any],
        known: Array,
        mean: str,
        maxiter: int | None,
        inference: str,
        screens: bool,
    ) -> KrigingResults:
        data = self._observations
        if has_spread(data):
            return super()._run(
                estimator, settings, known * np.nan, mean, maxiter, inference, False
            )
        known = np.array([(_NEGLIGIBLE * (data.endog[0] or 1.0)) ** 2])
        return self._results(self._estimate(estimator, settings, known, mean, maxiter))
