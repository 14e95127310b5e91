"""Predictions with their errors and intervals."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._arguments import check_alpha, check_count, check_probabilities
from ..._typing import Array
from ...core.kriging import draw_standard_errors
from ...core.target import Target
from ...estimation.fit import Fit
from ...mse.error import ForecastError, Plugin
from ...mse.futures import Futures
from ...mse.integrated import amplitude_g3
from ...mse.paths import draw_paths
from ...mse.shocks import Shocks
from .agreement import refuse_nan, warn_of_heavy_tails, warn_of_poor_peak

JOINT_LIMIT = 5_000
# Up to so many rows, paths have the correlations of a method's correction too.
_CORRELATED_ROWS = 200
SUMMARY_COLUMNS = pd.Index(["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"])

Assess = Callable[[Plugin], ForecastError]


class PredictionResults:
    """Predictions of m values, with their mean squared errors.

    It is made by ``get_forecast``, ``get_prediction`` and ``predict_target``. Values
    are pandas objects where the model's data was, and otherwise arrays.

    Attributes
    ----------
    method : str
        The method that gave the errors; ``"auto"`` is resolved.
    row_labels : pandas.Index or None
        The label of each prediction.

    Examples
    --------
    >>> import kriging_sm as ks
    >>> data = ks.datasets.load_money()
    >>> res = ks.AR1Regression.from_formula("expenditure ~ step", data).fit()
    >>> year = res.get_forecast(4)
    >>> year.method
    'integrated'
    >>> year.combine([1, 1, 1, 1]).summary_frame().shape
    (1, 4)
    """

    _origin: Any = None  # The `Origin` of rows that were asked for by their times.

    _futures: Futures | None = None  # Those of the regressors, which move the paths.

    def __init__(
        self,
        fit: Fit,
        target: Target,
        method: str,
        assess: Assess,
        labels: pd.Index | None,
        point: str = "median",
    ) -> None:
        self._fit = fit
        self._target = target
        self._assess = assess
        self._point_kind = point
        self.method = method
        self.row_labels = labels
        self._plugin = Plugin(fit, target)
        self._error = assess(self._plugin)
        own = self._error.distribution
        refuse_nan(target, self._plugin.point + self._error.mse + own.centres.sum(axis=0))
        # Smoothing can leave no error in any row, and then only rounding gives it a sign.
        exact = target.terms is not None and method in ("plugin", "integrated")
        least = -1e-9 * (self._plugin.noise + self._plugin.trend).max()
        if not exact and (self._error.mse < least).any():
            raise ValueError(
                f"method={method!r} gives a negative mean squared error here: its "
                "expansion has broken down. Use method='bootstrap'."
            )
        warn_of_poor_peak(fit, self._error.distribution)

    @cached_property
    def _point(self) -> Array:
        if self._point_kind == "median":
            return self._plugin.point + self._error.median
        return self._plugin.point + self._fit.knowledge.centre(self._error.distribution, "mean")

    @cached_property
    def _mse(self) -> Array:
        mse = np.maximum(self._error.mse, 0)
        warn_of_heavy_tails(self._error.distribution, mse)
        return np.where(self._open, np.inf, mse)

    @property
    def _shocks(self) -> Shocks | None:
        """The outliers to come, which enter quantiles and paths and not `mse`."""
        fit, ahead = self._fit, self._target.ahead
        if ahead is None or not fit.findings or not (ahead > 0).any():
            return None
        return Shocks(fit.findings, fit.linear_model.n, ahead)

    def _quantiles(self, probabilities: Any) -> Array:
        """(m, probabilities)."""
        return self._quantiles_with(self._shocks, probabilities)

    def _quantiles_with(self, shocks: Shocks | None, probabilities: Any) -> Array:
        point = self._plugin.point
        mixture, transform = self._error.distribution, self._error.transform
        if shocks:
            mixture, transform = shocks.widened(self._plugin, self._error)
        found = transform.quantiles(point, mixture, probabilities)
        if self._open.any():
            side = np.subtract(probabilities, 0.5)
            offsets = np.where(side == 0, 0.0, np.copysign(np.inf, side))
            found[self._open] = transform.inverse(point[:, None] + offsets)[self._open]
        return found

    def _paths(self, count: int, rng: np.random.Generator) -> Array:
        """Joint draws, (m, count)."""
        correction = None
        if len(self) <= _CORRELATED_ROWS and np.isfinite(self._error.mse).all():
            if self.method == "integrated":
                correction = amplitude_g3(Plugin(self._fit, self._target, joint=True))
            elif self.method != "plugin" and len(self._error.distribution.weights) == 1:
                joint = self._assess(Plugin(self._fit, self._target, joint=True))
                correction = joint.mse - joint.noise - joint.trend
        by_node = self.method == "integrated"
        paths = draw_paths(
            self._plugin, self._error, by_node, correction, count, rng, self._futures
        )
        paths = self._shocked(paths, rng)
        paths[self._open] = np.nan
        return paths

    def _shocked(self, paths: Array, rng: np.random.Generator) -> Array:
        """`paths` with the outliers to come."""
        if self._shocks:
            added = self._shocks.draw(self._target.combination, paths.shape[1], rng)
            own = self._fit.transform
            with np.errstate(all="ignore"):
                moved = own.bent(own.knees(self._plugin.point)).inverse(own.forward(paths) + added)
            paths = np.where(np.abs(added) > 1e-9 * np.abs(added).max(), moved, paths)
        return paths

    def _scores(self, count: int, rng: np.random.Generator) -> Array:
        """Joint standard normal draws, (m, count), correlated as the errors are at the estimate."""
        return draw_standard_errors(self._fit.gls, self._target, self._fit.mean, count, rng)[0]

    def _in_own_units(self, squared: Array) -> Array:
        """A squared error on the scale of the fit, in the response's units."""
        return squared

    def _joint(self) -> Array:
        return self._assess(Plugin(self._fit, self._target, joint=True)).mse

    def _combined(self, matrix: Array, labels: pd.Index | None) -> PredictionResults:
        target = self._target.combine(matrix)
        return PredictionResults(
            self._fit, target, self.method, self._assess, labels, self._point_kind
        )

    @cached_property
    def _open(self) -> Array:
        """The rows whose error is infinite, as they hang on an unidentified level."""
        fit = self._fit
        if self.method == "integrated" or not fit.unidentified:
            return np.zeros(len(self._target), bool)
        loading = np.abs(self._plugin.loading[fit.unidentified]).max(axis=0)
        exposed = loading * np.sqrt(fit.linear_model.n) > 1e-6
        return exposed & self._target.on_level(fit.linear_model.solver)

    def _series(self, values: Array, name: str) -> Any:
        values = values.copy()
        return values if self.row_labels is None else pd.Series(values, self.row_labels, name=name)

    def __len__(self) -> int:
        return len(self._target)

    def __repr__(self) -> str:
        return f"<PredictionResults of {len(self)} rows, method={self.method!r}>"

    @property
    def predicted_mean(self) -> Any:
        """The point predictions, which are the same under every method.

        After a transform or under ``"bayes"`` they are medians, unless ``point="mean"`` was asked.
        """
        return self._series(self._point, "predicted_mean")

    @property
    def mse(self) -> Any:
        """The mean squared errors.

        After a transform these may not exist, so `se` is half the width of the central 68.3%
        interval, as for a normal distribution, and this is its square.
        """
        return self._series(self._mse, "mse")

    @property
    def var_pred_mean(self) -> Any:
        """The same as `mse`."""
        return self.mse

    @property
    def se(self) -> Any:
        """The root of `mse`."""
        return self._series(np.sqrt(self._mse), "se")

    @property
    def se_mean(self) -> Any:
        """The same as `se`."""
        return self.se

    @property
    def bias(self) -> Any:
        """The bias under the second-order methods of a nonlinear trend, else None."""
        bias = self._error.bias
        return None if bias is None else self._series(bias, "bias")

    @property
    def mc_error(self) -> Any:
        """The Monte Carlo standard error of `mse` under the bootstrap, else None."""
        error = self._error.mc_error
        return None if error is None else self._series(self._in_own_units(error), "mc_error")

    @property
    def n_failed(self) -> int:
        """How many of the bootstrap's replicates failed."""
        return self._error.failed

    @property
    def mse_components(self) -> pd.DataFrame:
        """Columns ``noise``, ``trend`` and ``correction``, which add up to `mse`.

        The first two are the plug-in terms. ``noise`` is the error if the trend were
        known, and so includes the amplitudes' uncertainty.
        """
        parts = self._in_own_units(np.array([self._error.noise, self._error.trend]))
        if self._fit.unidentified:
            # An infinite plug-in error cannot be split, so its shares are given.
            level = self._target.on_level(self._fit.linear_model.solver) & (parts.sum(axis=0) > 0)
            parts[:, level] /= parts[:, level].sum(axis=0)
            parts[:, level] *= np.where(parts[:, level] > 0, self._mse[level], 0)
        total, plugin = np.where(self._open, 0, [self._mse, parts.sum(axis=0)])
        columns = {"noise": parts[0], "trend": parts[1], "correction": total - plugin}
        return pd.DataFrame(columns, index=self.row_labels)

    def _limits(self, alpha: float) -> Array:
        return self._quantiles([check_alpha(alpha) / 2, 1 - alpha / 2])

    def conf_int(self, alpha: float = 0.05) -> Any:
        """Prediction intervals of level ``1 - alpha``, of shape (m, 2)."""
        limits = self._limits(alpha)
        if self.row_labels is None:
            return limits
        return pd.DataFrame(limits, self.row_labels, ["lower", "upper"])

    def quantile(self, q: Any) -> Any:
        """Quantiles of the predicted values, from the distribution that gives `conf_int`.

        Parameters
        ----------
        q : float or array_like
            Probabilities between 0 and 1.

        Returns
        -------
        Series, DataFrame or ndarray
            Of shape (m,) for one probability, else (m, len(q)).
        """
        probabilities = check_probabilities(q)
        found = self._quantiles(probabilities)
        if np.ndim(q) == 0:
            return self._series(found[:, 0], q)
        if self.row_labels is None:
            return found
        return pd.DataFrame(found, self.row_labels, probabilities)

    def sample(self, size: int, rng: Any = None) -> Any:
        """Draw joint paths, which carry every uncertainty that the intervals do.

        A row whose error is infinite has NaN.

        Parameters
        ----------
        size : int
            The number of paths.
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        DataFrame or ndarray, shape (m, size)
        """
        paths = self._paths(check_count(size, "size"), np.random.default_rng(rng))
        return paths if self.row_labels is None else pd.DataFrame(paths, self.row_labels)

    def _table(self, alpha: float) -> Array:
        return np.column_stack([self._point, np.sqrt(self._mse), self._limits(alpha)])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Columns ``mean``, ``mean_se``, ``mean_ci_lower`` and ``mean_ci_upper``."""
        return pd.DataFrame(self._table(alpha), self.row_labels, SUMMARY_COLUMNS.copy())

    def cov(self) -> Any:
        """The joint mean squared errors, of shape (m, m), for at most 5,000 rows.

        Two rows whose errors are infinite have a covariance of NaN.
        """
        if len(self) > JOINT_LIMIT:
            raise ValueError(
                f"cov() has a limit of {JOINT_LIMIT:,} rows, but there are {len(self):,}. "
                "For a total or an average, use combine()."
            )
        matrix = self._joint()
        matrix = (matrix + matrix.T) / 2
        matrix[np.ix_(self._open, self._open)] = np.nan
        matrix[self._open, self._open] = np.inf
        if self.row_labels is None:
            return matrix
        return pd.DataFrame(matrix, self.row_labels, self.row_labels)

    def aggregate(self, *, freq: Any) -> PredictionResults:
        """Predict the totals of calendar periods, as `combine` does any sums.

        What was observed of the first period is added in, and its gaps are predicted. A last
        period that the rows do not complete is left out.

        Parameters
        ----------
        freq : str
            The period, such as ``"W"``, ``"M"``, ``"Q"`` or ``"Y"``.

        Returns
        -------
        PredictionResults
            With a row for each period.
        """
        if self._origin is None:
            raise ValueError(
                "These rows are not steps in time. Call aggregate on what get_forecast or "
                "get_prediction gives, or use combine()."
            )
        return self._origin.aggregate(self, freq)

    def combine(self, weights: Any) -> PredictionResults:
        """Predict weighted sums of the rows, such as a total, by the same method.

        After a transform the sums are of the response itself, and their distribution comes
        from 20,000 paths drawn with a fixed seed.

        Parameters
        ----------
        weights : array_like, shape (m,) or (j, m)
            A Series is matched by label, as are the columns of a DataFrame.

        Returns
        -------
        PredictionResults
            With a row for each sum.
        """
        labels = self.row_labels
        names = None
        if isinstance(weights, pd.Series | pd.DataFrame):
            frame = weights.to_frame().T if weights.ndim == 1 else weights
            names = frame.index if weights.ndim == 2 else None
            if labels is not None and not frame.columns.equals(labels):
                if len(frame.columns) != len(labels) or set(frame.columns) != set(labels):
                    raise ValueError("The labels of weights are not those of the predictions.")
                frame = frame[labels]
            weights = frame
        matrix = np.atleast_2d(np.array(weights, dtype=float))
        if matrix.shape[1:] != (len(self),) or not np.isfinite(matrix).all():
            raise ValueError(
                f"weights must be {len(self)} finite numbers, one for each row; got shape "
                f"{np.shape(weights)}."
            )
        if names is None and labels is not None:
            names = pd.RangeIndex(len(matrix))
        return self._combined(matrix, names)
