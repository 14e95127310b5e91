"""Predictions in the response's own units, after a Box-Cox transform or within bounds.

The inverse of the transform of a t distribution may have no mean and no variance. So:

- the point is the median;
- ``point="mean"`` is the mean once values beyond the 0.01% and 99.99% quantiles are moved to them,
  or to ten times as far from the median as the 95% limits, if that is nearer;
- the standard error is half the width of the central 68.3% interval;
- sums and correlations come from simulated paths.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import leggauss
from scipy import sparse
from scipy.special import ndtr

from ..._arguments import check_alpha
from ..._typing import Array
from ...core.support import UNBOUNDED, Support
from ...mse.error import Plugin
from ...numerics.student import t_density
from .prediction import PredictionResults

_ONE_DEVIATION = ndtr([-1.0, 1.0])
_EDGE_SCORE = 3.7  # The normal score of about 99.99%.
_FARTHEST = 10
_PATHS = 20_000
_SEED = 0
_PATH_CELLS = 2**22  # The most numbers that paths hold at once.


def _mean_rule() -> tuple[Array, Array]:
    """Probabilities and weights that average a quantile function between the two edges."""
    points, weights = leggauss(24)
    scores = _EDGE_SCORE * points
    weights = np.append(_EDGE_SCORE * weights * t_density(np.inf, scores), [ndtr(-_EDGE_SCORE)] * 2)
    return ndtr(np.append(scores, [-_EDGE_SCORE, _EDGE_SCORE])), weights / weights.sum()


class TransformedPrediction(PredictionResults):
    """The same methods, on the distribution that the inverse of the transform gives."""

    def __init__(self, *arguments: Any, support: Support = UNBOUNDED) -> None:
        super().__init__(*arguments)
        self._support = support
        error = self._error
        middle = self._plugin.point + (0.0 if error.median is None else error.median)
        knees = self._fit.transform.knees(middle)
        self._error = error._replace(transform=error.transform.bent(knees))

    def _quantiles(self, probabilities: Any) -> Array:
        return self._support.clip(super()._quantiles(probabilities))

    def _paths(self, count: int, rng: np.random.Generator) -> Array:
        return self._support.clip(super()._paths(count, rng))

    @cached_property
    def _median(self) -> Array:
        if self._error.median is None:
            return self._quantiles([0.5])[:, 0]
        middle = self._plugin.point + self._error.median
        return self._support.clip(self._fit.transform.inverse(middle))

    @cached_property
    def _point(self) -> Array:
        if self._point_kind == "median":
            return self._median
        probabilities, weights = _mean_rule()
        found = self._quantiles(np.append([0.5, 0.025, 0.975], probabilities))
        ends = found[:, :1] + _FARTHEST * (found[:, 1:3] - found[:, :1])
        # At a bound that holds over 97.5%, the rest would all be lost.
        ends = np.where(ends == found[:, :1], [-np.inf, np.inf], ends)
        return np.clip(found[:, 3:], ends[:, :1], ends[:, 1:]) @ weights

    @cached_property
    def _mse(self) -> Array:
        return (np.diff(self._quantiles(_ONE_DEVIATION))[:, 0] / 2) ** 2

    def _table(self, alpha: float) -> Array:
        if self._error.median is not None or self._point_kind != "median":
            return super()._table(alpha)
        # One search for all five quantiles is much quicker than three.
        found = self._quantiles([0.5, *_ONE_DEVIATION, check_alpha(alpha) / 2, 1 - alpha / 2])
        return np.column_stack([found[:, 0], (found[:, 2] - found[:, 1]) / 2, found[:, 3:]])

    def _in_own_units(self, squared: Array) -> Array:
        """A squared error on the transformed scale, by the transform's slope at the median."""
        return squared / self._fit.transform.slope(self._median) ** 2

    def _joint(self) -> Array:
        paths = SummedPrediction(self, sparse.eye(len(self), format="csr"), None)._sums
        for own, mse in zip(paths, self._mse):
            np.clip(own, *np.quantile(own, [0.001, 0.999]), out=own)
            own -= own.mean()
            own *= np.sqrt(mse / max(own @ own, 1e-300))
        return paths @ paths.T

    def _combined(self, matrix: Array, labels: pd.Index | None) -> PredictionResults:
        used = np.asarray(matrix.any(axis=0))
        if self._target.terms is None or used.all() or not used.any():
            return SummedPrediction(self, matrix, labels)
        # Smoothed paths are drawn from their joint covariance, so only the rows in a sum are.
        arguments = self._fit, self._target.part(used), self.method, self._assess, None
        rows = TransformedPrediction(*arguments, self._point_kind, support=self._support)
        return SummedPrediction(rows, matrix[:, used], labels)


class SummedPrediction(TransformedPrediction):
    """Weighted sums of the rows of a transformed prediction, from its paths."""

    def __init__(self, rows: TransformedPrediction, matrix: Any, labels: pd.Index | None) -> None:
        self._rows = rows
        self._matrix = matrix
        self._support = UNBOUNDED
        self._fit = rows._fit
        self._error = rows._error._replace(mc_error=None)
        self._point_kind = rows._point_kind
        self._open = np.zeros(matrix.shape[0], bool)
        self.method = rows.method
        self.row_labels = labels

    def __len__(self) -> int:
        return len(self._open)

    def _paths(self, count: int, rng: np.random.Generator) -> Array:
        size = max(_PATH_CELLS // len(self._rows), 1)
        sums = np.empty((len(self), count))
        for first in range(0, count, size):
            part = sums[:, first : first + size]
            part[:] = self._matrix @ self._rows._paths(part.shape[1], rng)
        return sums

    def _combined(self, matrix: Array, labels: pd.Index | None) -> PredictionResults:
        return self._rows._combined(matrix @ self._matrix, labels)

    @cached_property
    def _sums(self) -> Array:
        return self._paths(_PATHS, np.random.default_rng(_SEED))

    def _quantiles(self, probabilities: Any) -> Array:
        # A quantile is one of the sums, so that it is whole if they are.
        method: Any = "inverted_cdf" if self._rows._support.counts else "linear"
        return np.array([np.quantile(own, probabilities, method=method) for own in self._sums])

    @cached_property
    def _mse(self) -> Array:
        """Counts have a variance, while their central 68.3% may be one value."""
        return self._sums.var(axis=1) if self._rows._support.counts else super()._mse

    @cached_property
    def _point(self) -> Array:
        return (
            self._matrix @ self._rows._point
            if self._point_kind == "mean"
            else self._quantiles([0.5])[:, 0]
        )

    @property
    def mse_components(self) -> pd.DataFrame:
        """The plug-in parts are those of the sum of the inverse transform's tangents."""
        rows = self._rows
        matrix = self._matrix / self._fit.transform.slope(rows._median)
        plugin = Plugin(self._fit, rows._target.combine(matrix))
        columns = {"noise": plugin.noise, "trend": plugin.trend}
        columns["correction"] = self._mse - plugin.noise - plugin.trend
        return pd.DataFrame(columns, self.row_labels)
