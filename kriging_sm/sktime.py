"""The models as a forecaster of sktime, which ``import kriging_sm`` does not load."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from keyword import iskeyword
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ._warn import warn
from .ar1.model import AR1Regression
from .auto.model import AutoKriging
from .base.access import data_of, family_of, linear_model_of
from .base.model import KrigingModel
from .exceptions import EstimateWarning
from .regression.model import KrigingRegression

try:
    from sktime.forecasting.base import BaseForecaster
except ImportError as error:
    raise ImportError(
        "kriging_sm.sktime needs sktime, which is in the extra kriging_sm[sktime]: run "
        'pip install ".[sktime]" in the project\'s folder.'
    ) from error

__all__ = ["KrigingForecaster"]


class KrigingForecaster(BaseForecaster):
    """Any of the models, with sktime's interface.

    The time is the index of ``y``, and NaN is a gap. In the sample, a prediction is the fitted
    value. ``update`` estimates again, or with ``update_params=False`` holds the covariance
    parameters, as ``append`` does. A series that a linear trend fits exactly gets that trend, with
    a warning and with no interval.

    Parameters
    ----------
    model : type, optional
        A model class; by default `~kriging_sm.AutoKriging`.
    formula : str, optional
        It calls the response ``y``, and may read the columns of ``X``, ``step`` and NumPy as
        ``np``. By default every column of ``X`` is a regressor, beside a constant.
    model_kwargs : mapping, optional
        For ``from_formula``. Give other names that the formula reads as ``eval_env``.
    fit_kwargs : mapping, optional
        For ``fit``.

    Attributes
    ----------
    results_ : KrigingResults
        The fitted model.

    Examples
    --------
    >>> import kriging_sm as ks
    >>> from kriging_sm.sktime import KrigingForecaster
    >>> money = ks.datasets.load_money()["money"]
    >>> KrigingForecaster(ks.AR1Regression, "y ~ step").fit(money).predict(fh=1).round(1).item()
    185.6
    """

    _tags: ClassVar[dict[str, Any]] = {
        "authors": "The kriging_sm developers",
        "maintainers": "The kriging_sm developers",
        "y_inner_mtype": "pd.Series",
        "X_inner_mtype": "pd.DataFrame",
        "requires-fh-in-fit": False,
        "capability:exogenous": True,
        "capability:categorical_in_X": True,
        "capability:missing_values": True,
        "capability:insample": True,
        "capability:pred_int": True,
        "capability:pred_int:insample": True,
        "capability:update": True,
    }

    def __init__(
        self,
        model: Any = None,
        formula: str | None = None,
        model_kwargs: Mapping[str, Any] | None = None,
        fit_kwargs: Mapping[str, Any] | None = None,
    ) -> None:
        self.model = model
        self.formula = formula
        self.model_kwargs = model_kwargs
        self.fit_kwargs = fit_kwargs
        super().__init__()

    def _fit(
        self, y: pd.Series, X: pd.DataFrame | None = None, fh: Any = None
    ) -> KrigingForecaster:
        self._name = y.name
        self._estimate(_joined(y, X))
        return self

    def _formula(self, frame: pd.DataFrame, options: Mapping[str, Any]) -> str:
        if self.formula is None:
            names = (name for name in frame.columns[1:] if name != options.get("weights"))
            terms = (
                own if own.isidentifier() and not iskeyword(own) else f"Q({own!r})" for own in names
            )
            return f"y ~ {' + '.join(terms) or 1}"
        if self.formula.partition("~")[0].strip() != "y":
            raise ValueError(
                "sktime expects forecasts of y itself, so the formula must start with 'y ~'. For a "
                "logarithm, pass model_kwargs={'boxcox': 0}."
            )
        return self.formula

    def _estimate(self, frame: pd.DataFrame) -> None:
        """Fit `frame`, and keep it and the result only if that works."""
        model = AutoKriging if self.model is None else self.model
        if not (isinstance(model, type) and issubclass(model, KrigingModel)):
            raise TypeError(f"model must be a class such as ks.AR1Regression; got {model!r}.")
        options = {"eval_env": {}, **(self.model_kwargs or {})}
        if taken := sorted({"time", "groups", "subset"} & set(options)):
            raise ValueError(
                f"sktime gives one series, on the index of y. Leave {taken} out of model_kwargs."
            )
        if frame.index.dtype.kind in "iu":  # In sktime, one step is one unit of such an index.
            options.setdefault("freq", 1)
        made = model.from_formula(self._formula(frame, options), frame, time=frame.index, **options)
        no_variance = None
        try:
            results = made.fit(**(self.fit_kwargs or {}))
        except ValueError as error:
            # sktime expects a forecast of any series, and an exact fit has one.
            plain = KrigingRegression(data_of(made)) if family_of(model).linear else None
            if plain is None or data_of(plain).re_names or not linear_model_of(plain).exact_fit:
                raise
            no_variance = f"{error} Once later rows vary, update with update_params=True."
            warn(f"{error} The forecast is the trend alone, and has no interval.", EstimateWarning)
            results = plain.fit(vcomp={"sigma2": 1.0})
        self._frame, self.results_, self._no_variance = frame, results, no_variance

    def _update(
        self, y: pd.Series, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> KrigingForecaster:
        """New rows replace any that have their time, and keep those regressors that X lacks."""
        old = self._frame
        new = _joined(y, X)
        kept = old[old.columns.difference(new.columns)].reindex(new.index)
        needed = set(kept.columns) & set(data_of(self.results_.model).recipe.columns)
        if needed and not new.index.isin(old.index).all():
            raise ValueError(f"The model needs {sorted(needed)} at the new times. Pass them as X.")
        new = new.join(kept)[old.columns]
        frame = pd.concat([old[~old.index.isin(new.index)], new]).sort_index()
        if update_params:
            self._estimate(frame)
        elif new.index.min() > old.index.max():
            self.results_ = self.results_.append(new, time=new.index)
        else:
            self.results_ = self.results_.apply(frame, time=frame.index)
        self._frame = frame
        return self

    def _where(self, times: pd.Index, X: pd.DataFrame | None) -> tuple[Any, dict[str, Any]]:
        """The result and the arguments that predict at `times`.

        Times in the sample whose regressors are missing are left out.
        """
        results = self.results_
        cutoff = self.cutoff[0]
        if cutoff < self._frame.index.max():
            # sktime has set the cutoff back, and the later rows must not be seen.
            past = self._frame.loc[:cutoff]
            results = results.apply(past, time=past.index)
        needs = data_of(results.model).recipe.needs(data_of(results.model).axis)
        if X is None and not needs:
            return results, {"time": times}
        known = self._frame.drop(columns="y")
        if X is not None:
            X = _named(X)
            known = pd.concat([known[~known.index.isin(X.index)], X]).sort_index()
        if data_of(results.model).lagged and len(later := known[known.index > cutoff]):
            # A lag may reach a row between the cutoff and the horizon.
            results = results.append(later.assign(y=np.nan), time=later.index)
        data = data_of(results.model)
        exog = known.reindex(times)
        absent = np.isnan(data.recipe.build(exog, data.axis.positions(times), data.axis)).any(
            axis=1
        )
        if len(ahead := times[absent & (times > cutoff)]):
            raise ValueError(
                f"The model needs {needs} to forecast {ahead[0]}. Pass them as X, with no NaN."
            )
        exog = exog[~absent]
        weights = data.weights and data.weights.name
        weighted = weights in exog.columns and exog[weights].gt(0).all()
        return results, {"exog": exog, "time": exog.index, "weights": weights if weighted else None}

    def _table(
        self, fh: Any, X: pd.DataFrame | None, read: Callable[..., Any], columns: Any
    ) -> pd.DataFrame:
        """``read(results, **where)`` on the horizon, with NaN where nothing can be predicted."""
        times = fh.to_absolute_index(self.cutoff)
        results, where = self._where(times, X)
        columns = where["time"] if columns is None else columns
        table = pd.DataFrame(np.nan, times, columns)
        if len(where["time"]):
            table.loc[where["time"]] = np.asarray(read(results, **where)).reshape(-1, len(columns))
        return table

    def _errors(
        self, fh: Any, X: pd.DataFrame | None, read: Callable[[Any], Any], columns: Any
    ) -> pd.DataFrame:
        """`_table` of what `read` takes from a `PredictionResults`."""
        if self._no_variance is not None:
            raise ValueError(self._no_variance)
        return self._table(fh, X, lambda own, **where: read(own.get_prediction(**where)), columns)

    def _predict(self, fh: Any, X: pd.DataFrame | None = None) -> pd.Series:
        return self._table(fh, X, lambda own, **where: own.predict(**where), [0])[0].rename(
            self._name
        )

    def _predict_quantiles(self, fh: Any, X: pd.DataFrame | None, alpha: Any) -> pd.DataFrame:
        columns = self._get_columns(method="predict_quantiles", alpha=alpha)
        return self._errors(fh, X, lambda found: found.quantile(list(alpha)), columns)

    def _predict_var(
        self, fh: Any, X: pd.DataFrame | None = None, cov: bool = False
    ) -> pd.DataFrame:
        if cov:
            table = self._errors(fh, X, lambda found: found.cov(), None)
            return table.reindex(columns=table.index)
        return self._errors(fh, X, lambda found: found.mse, self._get_columns(method="predict_var"))

    def _get_fitted_params(self) -> dict[str, Any]:
        vcomp = self.results_.vcomp * (np.nan if self._no_variance else 1)
        return {"params": self.results_.params, "vcomp": vcomp, "results": self.results_}

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """The settings that sktime's ``check_estimator`` tries."""
        return [{}, {"model": AR1Regression, "fit_kwargs": {"method": "ml"}}]


def _named(X: pd.DataFrame) -> pd.DataFrame:
    """With names that a formula can read."""
    X = X.rename(columns=str)
    if "y" in X.columns:
        raise ValueError(
            "X has a column 'y', which is the formula's name for the response. Rename it."
        )
    return X


def _joined(y: pd.Series, X: pd.DataFrame | None) -> pd.DataFrame:
    frame = y.to_frame("y").copy()
    return frame if X is None else frame.join(_named(X))
