"""Predictions that average over possible futures of the regressors: ``exog_paths``.

Each starts from the `reference`, the prediction at the futures' mean design. Its paths are moved
as ``mse/futures.py`` says, and quantiles come from 20,000 of them, drawn with a fixed seed.
"""

from __future__ import annotations

from copy import copy
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr, ndtri

from ..._typing import Array
from ...core.support import UNBOUNDED
from ...core.transform import IDENTITY
from ...data.request import Requested
from ...mse.futures import Futures
from ...numerics.counts import Counts
from .counted import CountPrediction
from .prediction import PredictionResults
from .transformed import SummedPrediction, TransformedPrediction, _mean_rule


def averaged(
    reference: PredictionResults, futures: Futures, point: str | None
) -> PredictionResults:
    """The prediction over `futures`, which are of the last rows. `point` is the caller's."""
    found = _of_kind(reference, futures.ending(len(reference)), point)
    if (origin := reference._origin) is not None:  # Totals may need the gaps before these rows.
        found._origin = origin._replace(
            predict=partial(_at_other_rows, origin.predict, futures, point)
        )
    return found


def _at_other_rows(
    predict: Any, futures: Futures, point: str | None, rows: Requested
) -> PredictionResults:
    return averaged(predict(rows), futures, point)


def _of_kind(
    reference: PredictionResults, futures: Futures, point: str | None
) -> PredictionResults:
    if not futures.changes.any():
        return reference
    if isinstance(reference, CountPrediction):
        return AveragedCounts(reference, futures, reference._point_kind)
    if isinstance(reference, TransformedPrediction):
        return AveragedPrediction(reference, futures, reference._point_kind)
    return AveragedLinear(reference, futures, reference._point_kind if point else "mean")


class AveragedPrediction(TransformedPrediction):
    """After a transform or within bounds, where the point and the error come from paths too."""

    def __init__(self, reference: Any, futures: Futures, point: str) -> None:
        self._reference = reference
        self._over = futures
        self._point_kind = point
        self._support = getattr(reference, "_support", UNBOUNDED)
        self._error = reference._error._replace(mc_error=None)
        for name in ("_fit", "_target", "_open", "method", "row_labels"):
            setattr(self, name, getattr(reference, name))

    def _paths(self, count: int, rng: np.random.Generator) -> Array:
        moved = copy(self._reference)
        moved._futures = self._over
        return moved._paths(count, rng)

    @cached_property
    def _simulated(self) -> SummedPrediction:
        return SummedPrediction(self, sparse.eye(len(self), format="csr"), None)

    def _quantiles(self, probabilities: Any) -> Array:
        found = self._simulated._quantiles(probabilities)
        if self._open.any():
            found[self._open] = self._reference._quantiles(probabilities)[self._open]
        return found

    @cached_property
    def _median(self) -> Array:
        return self._quantiles([0.5])[:, 0]

    def _mean(self) -> Array:
        ends = self._quantiles([1e-4, 1 - 1e-4])
        return np.clip(self._simulated._sums, ends[:, :1], ends[:, 1:]).mean(axis=1)

    @cached_property
    def _point(self) -> Array:
        return self._mean() if self._point_kind == "mean" else self._median

    def _table(self, alpha: float) -> Array:
        return PredictionResults._table(self, alpha)

    @property
    def mse_components(self) -> pd.DataFrame:
        """What the futures add is in ``correction``."""
        parts = self._reference.mse_components
        known = ~self._open
        parts.loc[known, "correction"] += self._mse[known] - self._reference._mse[known]
        return parts


class AveragedLinear(AveragedPrediction):
    """With no transform and no bounds, the mean and the mean squared errors are exact."""

    def _mean(self) -> Array:
        return self._reference._point

    def _added(self, joint: bool) -> Array:
        return self._over.mse(self._fit, self.method == "integrated", joint)

    @cached_property
    def _mse(self) -> Array:
        return self._reference._mse + self._added(joint=False)

    def _joint(self) -> Array:
        return self._reference._joint() + self._added(joint=True)

    def _combined(self, matrix: Array, labels: pd.Index | None) -> PredictionResults:
        sums = self._reference._combined(matrix, labels)
        return AveragedLinear(sums, self._over.combine(matrix), self._point_kind)


class AveragedCounts(AveragedPrediction):
    """Under each future, a count is negative binomial with that future's mean and variance."""

    @cached_property
    def _each(self) -> Counts:
        """The distributions, (m, futures): the model's moments, changed as the plug-in ones are."""
        model = self._reference._model
        plugin = model._plugin
        moves, added = self._over.each(plugin)
        centre = plugin.point[:, None]
        variance = (plugin.noise + plugin.trend)[:, None]
        mean, spread = self._moments(centre + moves, variance + added)
        usual_mean, usual_spread = self._moments(centre, variance)
        if self._fit.transform is IDENTITY:
            mean = model._point[:, None] + moves
        else:
            mean = mean * _ratio(model._point[:, None], usual_mean)
        return self._reference._counts_of(mean, spread * _ratio(model._mse[:, None], usual_spread))

    def _moments(self, centres: Array, variances: Array) -> tuple[Array, Array]:
        """The mean and the squared standard error of a normal variable, transformed back."""
        transform = self._fit.transform
        transform = transform.bent(transform.knees(centres.ravel()))

        def at(score: float) -> Array:
            values = centres + score * np.sqrt(np.maximum(variances, 0))
            return transform.inverse(values.reshape(-1, 1)).reshape(centres.shape)

        probabilities, weights = _mean_rule()
        mean = np.sum([w * at(score) for score, w in zip(ndtri(probabilities), weights)], axis=0)
        return mean, ((at(1) - at(-1)) / 2) ** 2

    def _mean(self) -> Array:
        return self._each.mean.mean(axis=1)

    @cached_property
    def _mse(self) -> Array:
        return np.maximum(*self._each).mean(axis=1) + self._each.mean.var(axis=1)

    def _paths(self, count: int, rng: np.random.Generator) -> Array:
        chosen = self._over.choose(count, rng)
        uniform = ndtr(self._over.scores(self._reference._model._plugin, chosen, rng))
        paths = np.empty(uniform.shape)
        for row, own in enumerate(zip(*self._each)):
            paths[row] = Counts(*own).chosen_quantiles(chosen, uniform[row])
        return self._support.clip(paths)


def _ratio(exact: Array, rough: Array) -> Array:
    return np.divide(exact, rough, out=np.ones(rough.shape), where=rough > 0)
