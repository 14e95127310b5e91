"""Tests of the whitened residuals, in time order."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.special import chdtrc
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._arguments import check_count, choose
from ..._typing import Array
from ..._warn import warn
from ...covariance.solvers.stamps import Runs, time_of
from ...estimation.residuals import on_rows
from .residuals import Residuals
from .seasons import seasonal_lags


def _method(method: str | None, *known: str) -> str:
    return choose(known, known[0] if method is None else method, "method")


def _explained(y: Array, regressors: Array) -> float:
    """The share of the squares of `y` that least squares accounts for."""
    sizes = np.linalg.norm(regressors, axis=0)
    scaled = regressors[:, sizes > 0] / sizes[sizes > 0]
    fitted = scaled @ np.linalg.lstsq(scaled, y, rcond=None)[0]
    return float(fitted @ fitted / (y @ y))


def lagged(e: Array, runs: Runs, lag: int) -> Array:
    """`e` at `lag` rows before, or 0 where that is not in the group."""
    earlier = np.zeros(len(e))
    earlier[lag:] = e[:-lag] * (runs.of_row[lag:] == runs.of_row[:-lag])
    return earlier


def autocorrelations(e: Array, runs: Runs, lags: int) -> tuple[Array, Array]:
    """Those of `e` from lag 1 on, within groups, and the number of pairs of rows in each.

    A lag's products are summed, and divided by all the squares.
    """
    from statsmodels.tsa.stattools import acovf

    every = np.arange(1, lags + 1)
    if len(runs) == 1:  # acorr_ljungbox computes every lag, which takes time n^2.
        covariances = acovf(e, fft=lags > 500, nlag=lags)
        return covariances[1:] / covariances[0], len(e) - every
    e = e - e.mean()
    sums = np.array([e @ lagged(e, runs, lag + 1) for lag in range(lags)])
    return sums / (e @ e), np.array([np.maximum(runs.lengths - lag, 0).sum() for lag in every])


class Diagnostics(Residuals):
    """Tests for serial correlation, normality and constant variance."""

    @cached_property
    def _whitened(self) -> tuple[Array, Array]:
        """`wresid` in time order and its keys, without the rows that flat levels take up."""
        e = self._residuals[1]
        return e[self._informative], self._data.sort(self._data.keys)[self._informative]

    def test_serial_correlation(
        self, method: str | None = "ljungbox", df_adjust: bool = False, lags: int | None = None
    ) -> Array:
        """Test `wresid` for serial correlation, as SARIMAX does.

        Rows either side of a gap count as neighbours, since whitening has made all
        rows independent under the model. Rows of different groups never do.

        Parameters
        ----------
        method : {"ljungbox", "boxpierce", "breuschgodfrey"}
        df_adjust : bool
            Take the estimated correlation parameters off the degrees of freedom.
        lags : int, optional
            The largest lag; by default ``min(10, nobs // 5)``.

        Returns
        -------
        ndarray, shape (1, 2, lags)
            The statistics, then the p-values, for each lag up to `lags`.
        """
        name = _method(method, "ljungbox", "boxpierce", "breuschgodfrey")
        e, keys = self._whitened
        runs = Runs(keys)
        longest = int(runs.lengths.max())
        fit = self._fit
        default = max(min(10, len(e) // 5, longest - 1), 1)
        lags = default if lags is None else check_count(lags, "lags")
        if lags >= longest:
            where = " of the longest group" * (len(runs) > 1)
            raise ValueError(f"lags must be below the {longest} observations{where}; got {lags}.")
        if name == "breuschgodfrey":
            derivatives = on_rows(fit.linear_model, fit.theta)
            trend = derivatives.power(derivatives.trend, -0.5)[self._informative]
            past = np.column_stack([lagged(e, runs, lag + 1) for lag in range(lags)])
            e = e - trend @ np.linalg.lstsq(trend, e, rcond=None)[0]
            shares = [_explained(e, np.hstack([trend, past[:, : j + 1]])) for j in range(lags)]
            statistics = len(e) * np.array(shares)
        else:
            correlations, pairs = autocorrelations(e, runs, lags)
            n = len(e)
            weights = (n + 2 if name == "ljungbox" else n - np.arange(1, lags + 1)) / pairs
            statistics = n * np.cumsum(weights * correlations**2)
        degrees = np.arange(1.0, lags + 1) - df_adjust * fit.free_noise_params.sum()
        degrees[degrees < 1] = np.nan
        return np.array([[statistics, chdtrc(degrees, statistics)]])

    def test_normality(self, method: str | None = "jarquebera") -> Array:
        """The Jarque-Bera test of `wresid`, as in SARIMAX.

        Returns
        -------
        ndarray, shape (1, 4)
            The statistic, its p-value, the skewness and the kurtosis.
        """
        from statsmodels.stats.stattools import jarque_bera

        _method(method, "jarquebera")
        return np.array([jarque_bera(self._whitened[0])])

    def test_heteroskedasticity(
        self, method: str | None = "breakvar", alternative: str = "two-sided", use_f: bool = True
    ) -> Array:
        """Test `wresid` for a changing variance, as SARIMAX does.

        Parameters
        ----------
        method : {"breakvar", "breuschpagan"}
            The last third in time against the first, or Koenker's form of the Breusch-Pagan
            test against the trend's columns.
        alternative, use_f
            For ``"breakvar"``, as in SARIMAX. The Breusch-Pagan test has no direction, and is
            always by chi-square.

        Returns
        -------
        ndarray, shape (1, 2)
            The statistic and its p-value.
        """
        from statsmodels.tsa.stattools import breakvar_heteroskedasticity_test

        e, keys = self._whitened
        linear_model = self._fit.linear_model
        if _method(method, "breakvar", "breuschpagan") == "breakvar":
            if len(e) < 5:
                raise ValueError(f"This test needs 5 observations; there are {len(e)}.")
            e = e[np.argsort(time_of(keys), kind="stable")]
            found = breakvar_heteroskedasticity_test(e, 1 / 3, alternative, use_f)
            return np.array([found[:2]], dtype=float)
        if alternative != "two-sided":
            raise ValueError(
                f"The Breusch-Pagan test has no direction; got alternative={alternative!r}. "
                "Leave that out, or use 'breakvar'."
            )
        if not use_f:
            warn(
                "use_f has no effect on the Breusch-Pagan test, which is always by chi-square. "
                "Leave it out.",
                ValueWarning,
            )
        if not self.df_model:
            raise ValueError(
                "The Breusch-Pagan test needs a trend that is not constant. Use 'breakvar'."
            )
        k = linear_model.k - linear_model.hidden
        regressors = linear_model.columns()[0, self._informative, :k]
        regressors = np.column_stack([regressors, np.ones(len(e))])
        statistic = len(e) * _explained(e**2 - np.mean(e**2), regressors)
        return np.array([[statistic, chdtrc(self.df_model, statistic)]])

    @cached_property
    def _diagnostics(self) -> Array:
        """The eight numbers under the summary; with a season, also a lag, its Q and Q's p-value.

        A file saved without its data may hold the first eight only.
        """
        if len(self._whitened[0]) < 5:
            return np.full(8, np.nan)
        lags = seasonal_lags(self._description)
        paired = Runs(self._whitened[1]).lengths.max() > 1
        serial = (
            self.test_serial_correlation(lags=lags or 1)[0] if paired else np.full((2, 1), np.nan)
        )
        seasonal = [] if lags is None else [lags, *serial[:, -1]]
        return np.r_[
            serial[:, 0], self.test_heteroskedasticity()[0], self.test_normality()[0], seasonal
        ]
