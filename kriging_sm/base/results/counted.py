"""Predictions of counts: whole numbers with the mean and the variance that the model gives."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Array
from ...core.support import Support
from ...numerics.counts import Counts, positive_part
from .prediction import PredictionResults
from .transformed import SummedPrediction, TransformedPrediction


class CountPrediction(TransformedPrediction):
    """Each value is negative binomial, and paths have the correlations of the `model`'s errors.

    `model` is the prediction of the mean, with no regard to counts. That may be near zero or
    below it, where the rate of a count is not. So the mean is that of the positive part of a normal
    rate, whose variance is the model's over the number of rows.
    """

    def __init__(self, model: PredictionResults, support: Support, point: str) -> None:
        self._model = model
        self._support = support
        self._point_kind = point
        for name in ("_fit", "_target", "_error", "_open", "method", "row_labels"):
            setattr(self, name, getattr(model, name))

    @cached_property
    def _counts(self) -> Counts:
        return self._counts_of(self._model._point, self._model._mse)

    def _counts_of(self, mean: Array, variance: Array) -> Counts:
        mean = positive_part(mean, np.sqrt(variance / self._fit.linear_model.n))
        return Counts(self._support.clip(mean), variance)

    def _quantiles(self, probabilities: Any) -> Array:
        wanted = np.tile(probabilities, (len(self), 1))
        found = self._counts.quantiles(wanted)
        if shocks := self._shocks:  # Outliers to come move each as far as they move the model's.
            wide, usual = (
                self._model._quantiles_with(own, probabilities) for own in (shocks, None)
            )
            found += np.rint(np.subtract(wide, usual, out=0 * found, where=np.isfinite(usual)))
        return self._support.clip(found)

    @cached_property
    def _median(self) -> Array:
        return self._quantiles([0.5])[:, 0]

    @cached_property
    def _point(self) -> Array:
        return self._counts.mean if self._point_kind == "mean" else self._median

    @cached_property
    def _mse(self) -> Array:
        return np.maximum(*self._counts)

    def _table(self, alpha: float) -> Array:
        return PredictionResults._table(self, alpha)

    def _paths(self, count: int, rng: np.random.Generator) -> Array:
        paths = self._counts.at_scores(self._model._scores(count, rng))
        return self._support.clip(np.rint(self._model._shocked(paths, rng)))

    def _in_own_units(self, squared: Array) -> Array:
        return self._model._in_own_units(squared)

    def _combined(self, matrix: Array, labels: pd.Index | None) -> PredictionResults:
        return SummedPrediction(self, matrix, labels)
