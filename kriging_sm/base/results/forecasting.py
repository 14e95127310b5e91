"""The methods of a result that predict."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial, wraps
from typing import Any, ClassVar, TypeVar, cast

import numpy as np
import pandas as pd

from ..._arguments import choose
from ..._columns import numbers
from ...core.support import UNBOUNDED, Support
from ...core.target import Given, Target
from ...core.transform import IDENTITY
from ...data.futures import designs_of, read_paths, with_one_future
from ...data.request import Requested, observations_at
from ...data.rows import Request
from ...estimation import residuals
from ...estimation.fit import Fit
from ...estimation.knowledge import Sampled
from ...mse import bootstrap
from ...mse.error import ForecastError, Method, Plugin
from ...mse.futures import Futures
from ...mse.integrated import EXPECTED_INTEGRATED
from ...mse.methods import METHODS, automatic
from .agreement import refuse_nan
from .averaged import averaged
from .counted import CountPrediction
from .filled import FilledPrediction
from .prediction import Assess, PredictionResults
from .targets import Targets
from .totals import Origin
from .transformed import TransformedPrediction

_NONLINEAR = ("linear", "quadratic-linear", "linear-quadratic", "quadratic", "second-order")


_Call = TypeVar("_Call", bound=Callable[..., Any])


def _span_by_name(method: _Call) -> _Call:
    """Explain ``predict(start, end)``, which statsmodels' time series models take by position."""

    @wraps(method)
    def checked(self: Any, *args: Any, **options: Any) -> Any:
        if len(args) > 1:
            span = all(np.ndim(value) == 0 and not isinstance(value, Mapping) for value in args[:2])
            start, end = map(repr, args[:2]) if span else ("...", "...")
            raise TypeError(
                f"{method.__name__} takes only exog by position. For a run of steps, use "
                f"{method.__name__}(start={start}, end={end}); for other times, time=."
            )
        return method(self, *args, **options)

    return cast(_Call, checked)


def _unknown_option(option: str, value: Any, method: str, accepted: list[str]) -> TypeError:
    """The error for an `option` that the MSE `method`, as the caller named it, lacks."""
    if option == "alpha":
        return TypeError(
            "alpha belongs to the interval, not to the prediction. Leave it out here, and call "
            f"summary_frame(alpha={value!r}) or conf_int(alpha={value!r}) on the prediction."
        )
    if option == "exog_paths":
        return TypeError("Only get_forecast, forecast and plot_forecast take exog_paths.")
    hint = ""
    if method.lower() != "bootstrap" and option in METHODS["bootstrap"].options:
        hint = " It is an option of method='bootstrap'."
    return TypeError(f"method={method!r} has no option {option!r}; it takes {accepted}.{hint}")


def _plain(assess: Assess, plugin: Plugin) -> ForecastError:
    return assess(plugin)._replace(transform=IDENTITY)


class Forecasting(Targets):
    """Point predictions, and their errors by a choice of methods."""

    _methods: ClassVar[Mapping[str, Method]] = METHODS

    def _applicable(self, fit: Fit, target: Target) -> list[str]:
        return [name for name in self._methods if not self._refusal(name, fit, target)]

    def _refusal(self, name: str, fit: Fit, target: Target) -> str | None:
        if reason := fit.knowledge.refusal(name):
            return reason
        if name in ("taylor", "stulajter", "bootstrap"):
            if fit.source is not None:
                return "it estimates from these rows, and the estimates are held; use refit=True"
            if target.terms is not None:
                return "it is not for estimates from both sides"
        return self._methods[name].refusal(fit, target)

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
        """Check the MSE method and its options, and predict `target` with it.

        `supposed` says that `fit` holds true values, and not estimates from the data. `plain` says
        that the target is no value of the response, so that neither transform nor bounds apply.
        """
        name = str(method).lower()
        name = automatic(fit, target) if name == "auto" else name
        reason: str | None = "there is no such method"
        if name in self._methods:
            reason = self._refusal(name, fit, target)
        elif name in _NONLINEAR:
            reason = "it is for a nonlinear trend"
        elif name in METHODS:
            reason = "it is for a linear trend"
        if reason:
            usable = ", ".join(map(repr, ["auto", *self._applicable(fit, target)]))
            raise ValueError(f"method={method!r} does not apply: {reason}. Use one of {usable}.")
        chosen = EXPECTED_INTEGRATED if supposed and name == "integrated" else self._methods[name]
        for option in options:
            if option not in chosen.options:
                raise _unknown_option(option, options[option], str(method), list(chosen.options))
        settings = {**chosen.options, **options}
        if "rng" in settings:
            settings["rng"] = bootstrap.seed_of(settings["rng"])
        support = self._description.support
        usual = "mean" if support.counts else "median"
        point = choose(("median", "mean"), usual if point is None else point, "point")
        assess = partial(chosen.assess, **settings)
        if plain:
            return PredictionResults(fit, target, name, partial(_plain, assess), labels, point)
        arguments = (fit, target, name, assess, labels)

        def predicted(point: str, support: Support) -> PredictionResults:
            if fit.transform is IDENTITY and not support.bounded:
                return PredictionResults(*arguments, point)
            return TransformedPrediction(*arguments, point, support=support)

        if target.given is not None:  # It need not be a value of the response.
            return predicted(point, UNBOUNDED)
        if not support.counts or target.signal or target.trend_only:
            return predicted(point, support._replace(counts=False))
        return CountPrediction(predicted("mean", UNBOUNDED), support, point)

    def _prediction(
        self,
        rows: Requested,
        which: str,
        method: str,
        options: Mapping[str, Any],
        point: str | None,
        at: Mapping[str, float] | None = None,
    ) -> PredictionResults:
        """Predict `which` at `rows`, with the values of `at` taken as true."""
        rows.warn_of_unused_weights()
        which = self._resolved(which)
        predict = partial(self._predict_rows, which, method, options, point, at)
        observable = which in ("observed", "filled")
        counts = observable and self._description.support.counts
        found = predict(rows)
        found._origin = Origin(self._data, rows, observable, counts, self._request, predict)
        return found

    def _predict_rows(
        self,
        which: str,
        method: str,
        options: Mapping[str, Any],
        point: str | None,
        at: Mapping[str, float] | None,
        rows: Requested,
    ) -> PredictionResults:
        fit = self._true(at)
        if which != "filled":
            target = self._target(fit, rows, which)
            return self._predict(fit, target, rows.labels, method, options, at is not None, point)
        known = observations_at(self._data, rows)
        unknown = np.isnan(known)
        # With nothing left to predict, one row serves to check the arguments.
        chosen = unknown if unknown.any() else np.arange(len(known)) == 0
        rest = self._prediction(rows.part(chosen), "observed", method, options, point, at)
        return FilledPrediction(
            np.nan_to_num(known), unknown, rest if unknown.any() else None, rest.method, rows.labels
        )

    def _over_futures(
        self,
        request: Request,
        steps: int,
        exog_paths: Any,
        method: str,
        options: Mapping[str, Any],
        point: str | None,
    ) -> PredictionResults:
        """The forecast that averages over `exog_paths`."""
        data = self._data
        paths = read_paths(data, exog_paths)
        request = with_one_future(data, request, steps, paths)
        rows = request.ahead(data, steps)
        columns, designs = designs_of(data, request.exog, rows, paths)
        first = designs[:, :, :1]  # So that what all futures share changes by exactly zero.
        mean = first + (designs - first).mean(axis=2, keepdims=True)
        design = rows.design.copy()
        design[:, columns] = mean[:, :, 0].T
        which = "observed" if request.which == "filled" else request.which
        changes = designs - mean
        if which == "trend":
            changes[columns >= len(data.exog_names)] = 0
        reference = self._prediction(rows._replace(design=design), which, method, options, point)
        return averaged(reference, Futures(columns, changes), point)

    def _point(self, rows: Requested, which: str, point: str | None) -> Any:
        fit = self._valid
        support = self._description.support
        which = self._resolved(which)
        target = self._target(fit, rows, which)
        if isinstance(fit.knowledge, Sampled) or support.counts or point is not None:
            values = self._predict(fit, target, None, "auto", {}, point=point).predicted_mean
        else:
            values = support.clip(fit.transform.inverse(fit.krige(target).mean[0]))
            refuse_nan(target, values)
        if which == "filled":
            known = observations_at(self._data, rows)
            values = np.where(np.isnan(known), values, known)
        if rows.labels is None:
            return values
        return pd.Series(values, rows.labels, name="predicted_mean")

    @_span_by_name
    def predict(
        self,
        exog: Any = None,
        *,
        time: Any = None,
        which: str = "observed",
        start: Any = None,
        end: Any = None,
        exog_re: Any = None,
        groups: Any = None,
        weights: Any = None,
        point: str | None = None,
    ) -> Any:
        """The kriging predictor (EBLUP). The arguments are those of `get_prediction`."""
        request = self._request(exog, exog_re, time, start, end, groups, weights, which)
        return self._point(request.rows(self._data), which, point)

    def forecast(
        self,
        steps: int = 1,
        exog: Any = None,
        *,
        which: str = "observed",
        exog_re: Any = None,
        groups: Any = None,
        weights: Any = None,
        point: str | None = None,
        exog_paths: Mapping[Any, Any] | None = None,
    ) -> Any:
        """The kriging predictor for the next steps; see `get_forecast`."""
        request = self._request(exog, exog_re, groups=groups, weights=weights, which=which)
        if exog_paths is not None:
            return self._over_futures(request, steps, exog_paths, "auto", {}, point).predicted_mean
        return self._point(request.ahead(self._data, steps), which, point)

    @_span_by_name
    def get_prediction(
        self,
        exog: Any = None,
        *,
        time: Any = None,
        start: Any = None,
        end: Any = None,
        which: str = "observed",
        method: str = "auto",
        dynamic: bool = False,
        exog_re: Any = None,
        point: str | None = None,
        groups: Any = None,
        weights: Any = None,
        **options: Any,
    ) -> PredictionResults:
        """Predict at any times, with errors and intervals.

        At an observed time the prediction is the fitted value. In a gap it interpolates
        from both sides, and before the start it backcasts. With no arguments, the rows
        are those of the fit.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            New rows, which carry their time as the training rows did. Not needed where
            the model uses only the time or ``step``.
        time : array_like, optional
            The times. Where time is row order, they are step numbers from 1.
        start, end : optional
            The first and last of a run of steps. Integers count from 0, as in
            statsmodels, unless the model's time is numeric.
        which : {"observed", "signal", "trend", "filled", "smoothed"}
            A new observation, the same without white noise, or the trend alone. ``"filled"`` is
            the observation itself, with no error, where there is one, and the prediction
            elsewhere; with no rows given, it covers every step from the first to the last. So
            does ``"smoothed"``, which is the signal given all rows, the later ones too.
        method : str
            How the mean squared error and the interval are found.
        dynamic : bool
            Only False, which ``STLForecast`` passes.
        exog_re : array_like, optional
            For an FDSLRM made from arrays: the random columns, unless they follow the
            trend's in `exog`.
        point : {"median", "mean"}, optional
            They differ after a transform, where the mean adjusts for its bias, near a bound, and
            under ``"bayes"``. By default it is the median, and for counts the mean.
        groups : optional
            The group of each row of `exog`, unless it has their column. Without `exog`, the
            groups to predict; by default all. A new group gets the population's prediction.
        weights : float, str or array_like, optional
            Those of the new observations, or a column of `exog`; by default 1. The rows of the
            fit keep their own.
        **options
            For the bootstrap: ``reps`` (2,000), ``rng``, ``n_jobs`` and ``progress``.

        Returns
        -------
        PredictionResults
        """
        if dynamic is not False:
            raise ValueError(
                "Dynamic prediction is not offered, as the estimates have seen the later "
                "rows. Fit to the earlier rows, and forecast."
            )
        rows = self._request(exog, exog_re, time, start, end, groups, weights, which).rows(
            self._data
        )
        return self._prediction(rows, which, method, options, point)

    def get_forecast(
        self,
        steps: int = 1,
        exog: Any = None,
        *,
        which: str = "observed",
        method: str = "auto",
        exog_re: Any = None,
        point: str | None = None,
        groups: Any = None,
        weights: Any = None,
        exog_paths: Mapping[Any, Any] | None = None,
        **options: Any,
    ) -> PredictionResults:
        """Forecast the `steps` after the last row's time, with errors and intervals.

        `exog` has a row for each step, in any order if the rows carry their times. The
        result is in time order. With groups, each goes on from its own last row, and the
        result is by group and time. The other arguments are those of `get_prediction`.

        `exog_paths` maps the name of a regressor whose future is uncertain to its possible
        futures, of shape (steps, futures), as ``sample`` gives them. The forecast averages over
        them, and they take the place of that column of `exog`. The columns of several regressors
        are paired.
        """
        request = self._request(exog, exog_re, groups=groups, weights=weights, which=which)
        if exog_paths is not None:
            return self._over_futures(request, steps, exog_paths, method, options, point)
        return self._prediction(request.ahead(self._data, steps), which, method, options, point)

    def mse(
        self,
        exog: Any = None,
        *,
        steps: int | None = None,
        time: Any = None,
        which: str = "observed",
        method: str = "auto",
        at: Mapping[str, float] | None = None,
        exog_re: Any = None,
        groups: Any = None,
        weights: Any = None,
        **options: Any,
    ) -> Any:
        """The mean squared error for the next `steps`, or else as in `get_prediction`.

        Parameters
        ----------
        at : mapping, optional
            True parameter values, at which the method is evaluated for the estimator
            that was used. ``"integrated"`` depends on the series, so it is then
            averaged over ``reps`` (500) series simulated with ``rng`` (0).
        """
        rows = self._rows(
            self._request(exog, exog_re, time, groups=groups, weights=weights, which=which), steps
        )
        return self._prediction(rows, which, method, options, None, at).mse

    def mse_table(
        self,
        steps: int = 1,
        exog: Any = None,
        *,
        which: str = "observed",
        at: Mapping[str, float] | None = None,
        exog_re: Any = None,
        groups: Any = None,
        weights: Any = None,
        **options: Any,
    ) -> pd.DataFrame:
        """The mean squared error of the next `steps`, with a column for each method.

        `options` go to the bootstrap. The other arguments are those of `mse`.
        """
        rows = self._request(exog, exog_re, groups=groups, weights=weights, which=which).ahead(
            self._data, steps
        )
        rows.warn_of_unused_weights()
        fit = self._true(at)
        target = self._target(fit, rows, which)
        table = {
            name: self._predict(
                fit, target, None, name, options if name == "bootstrap" else {}, at is not None
            ).mse
            for name in self._applicable(fit, target)
            if name != "linear"
        }
        return pd.DataFrame(table, index=rows.labels)

    def predict_target(
        self, mean: Any, cov: Any, variance: Any, method: str = "auto", **options: Any
    ) -> PredictionResults:
        """Predict any variable U from its moments, which are taken as known.

        Parameters
        ----------
        mean : array_like, shape (k,), or callable
            f in ``E(U) = f'params``; for a nonlinear trend, also a function of
            ``params``.
        cov : array_like, shape (nobs,)
            The covariances of U with the observations, in their order.
        variance : float
            The variance of U.
        method : str
            ``"plugin"``, which ``"auto"`` means here, or a second-order method of a
            nonlinear trend.

        Returns
        -------
        PredictionResults
            With one row.
        """
        data = self._require_data()
        fit = self._valid
        if fit.transform is not IDENTITY:
            raise ValueError(
                "predict_target takes moments on the response's own scale, so it does not go "
                "with boxcox. Transform the response in the formula instead."
            )
        if fit.linear_model.solver.levels:
            raise ValueError(
                "predict_target takes covariances, which the groups' flat levels do not have. Use "
                "get_prediction and combine."
            )
        r = numbers(cov, "cov").ravel()
        total = numbers(variance, "variance").ravel()
        if (
            r.shape != (self.nobs,)
            or total.shape != (1,)
            or not np.isfinite([*total, r.sum()]).all()
        ):
            raise ValueError(
                f"cov must be {self.nobs} finite numbers, one for each observation, and "
                "variance one."
            )
        column = data.sort(r)[:, None]
        weights = residuals.solve(residuals.on_rows(fit.linear_model, fit.theta), column)
        unexplained = total - column.T @ weights
        if unexplained < -1e-8 * np.abs(total):
            raise ValueError(
                f"variance is {total[0]:.6g}, but cov implies at least "
                f"{(total - unexplained).item():.6g}. The two must come from one covariance."
            )
        given = Given(weights, np.maximum(unexplained, 0) / fit.sigma2)
        target = self._given_target(fit, mean, weights.T @ data.sort(data.common_re), given)
        labels = None if data.index is None else pd.RangeIndex(1)
        return self._predict(fit, target, labels, method, options)
