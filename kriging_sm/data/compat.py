"""What statsmodels' tools and conventions expect of a model and a result.

The functions that read a caller's variables or function name from its frame are here too.
"""

from __future__ import annotations

import copy
import sys
import traceback
from collections import ChainMap
from collections.abc import Mapping
from types import FrameType
from typing import Any

import numpy as np
import pandas as pd
import patsy
from scipy.special import boxcox, stdtrit
from statsmodels.base.data import ModelData, PandasData
from statsmodels.tools.sm_exceptions import ValueWarning

from .._warn import warn
from .formula.design import Design
from .observations import Observations

NO_ROBUST = (
    "Robust covariances assume independent errors, so this model has none. Those of the whitened "
    "data are in to_ols().get_robustcov_results(). In anova_lm, leave out robust."
)
_NO_INFLUENCE = (
    "Influence measures assume independent errors, so this model has none. Those of the whitened "
    "data are in to_ols().get_influence() and to_ols().outlier_test()."
)
# What only a result of least squares has, and the message that refuses it.
LEAST_SQUARES_ONLY = {
    "get_influence": _NO_INFLUENCE,
    "outlier_test": _NO_INFLUENCE,
    "get_robustcov_results": NO_ROBUST,
    **{name: NO_ROBUST for i in range(4) for name in (f"cov_HC{i}", f"HC{i}_se")},
}


class SpecTerm(patsy.Term):
    """A term that both patsy's and formulaic's intercept can be compared with."""

    def __eq__(self, other: Any) -> bool:
        if isinstance(other, patsy.Term):
            return bool(super().__eq__(other))
        return not self.factors and str(other) == "1"

    __hash__ = patsy.Term.__hash__

    def __str__(self) -> str:
        return str(self.name())


class Spec:
    """The part of patsy's DesignInfo and formulaic's ModelSpec that anova_lm reads."""

    def __init__(self, design: Design) -> None:
        self.column_names = list(design.names)
        self.term_names = [term.name for term in design.terms]
        self.terms = [SpecTerm(map(patsy.LookupFactor, t.factors)) for t in design.terms]
        self.term_name_slices = {t.name: slice(t.start, t.stop) for t in design.terms}
        self.term_slices = dict(zip(self.terms, self.term_name_slices.values()))

    def slice(self, term: Any) -> Any:
        return self.term_name_slices[str(term)]

    get_slice = slice

    @property
    def design_info(self) -> Spec:
        """statsmodels 0.15 asks any object of another class for its spec."""
        return self

    model_spec = design_info


class NotAvailableError(AttributeError, ValueError):
    """Also an AttributeError, for the tools that only ask whether it is there."""


class _Terms:
    spec: Spec | None

    @property
    def model_spec(self) -> Spec:
        if self.spec is None:
            raise NotAvailableError(
                "This needs the terms of a linear formula, which the model does not "
                "have. Use wald_test_terms(), or f_test with a constraint."
            )
        return self.spec

    design_info = model_spec  # Its name up to statsmodels 0.14.


class _Arrays(_Terms, ModelData):
    pass


class _Frames(_Terms, PandasData):
    pass


def model_data(data: Observations, names: list[Any], design: Design | None) -> Any:
    """statsmodels' `model.data`, without its search for a constant."""
    if data.labels is None:
        result = _Arrays(data.endog, data.exog, hasconst=False)
    else:
        endog = pd.Series(data.endog, data.labels, name=data.endog_name, copy=False)
        exog = pd.DataFrame(data.exog, data.labels, list(data.exog_names), copy=False)
        result = _Frames(endog, exog, hasconst=False)
    result.ynames = data.endog_name
    result.xnames = list(data.exog_names)
    result.param_names = names
    result.spec = None if design is None else Spec(design)
    return result


def caller_scope(eval_env: Any) -> Mapping[str, Any]:
    """The names that a formula may use: by default those of the package's caller.

    `eval_env` is a mapping, a patsy environment, -1 for no names, or the number of
    frames to go up from the first one outside this package.
    """
    if isinstance(eval_env, Mapping):
        return eval_env
    if hasattr(eval_env, "namespace"):
        return eval_env.namespace
    if eval_env == -1:
        return {}
    frame: FrameType = sys._getframe()
    skip = eval_env or 0
    while frame.f_back is not None:
        inside = str(frame.f_globals.get("__name__")).startswith("kriging_sm.")
        if not inside and (skip := skip - 1) < 0:
            break
        frame = frame.f_back
    return ChainMap(dict(frame.f_locals), frame.f_globals)


def compared_in_anova() -> tuple[Any, ...]:
    """The fits that a running `anova_lm` compares. It has no hook for refusing them."""
    frame: FrameType | None = sys._getframe(3)
    for _ in range(2):  # Before Python 3.12, a comprehension has a frame of its own.
        if frame is None:
            break
        if frame.f_code.co_name == "anova_lm":
            if frame.f_locals.get("kwargs", {}).get("robust"):
                raise ValueError(NO_ROBUST)
            return tuple(frame.f_locals.get("args", ()))
        frame = frame.f_back
    return ()


def in_type_2_anova() -> bool:
    """Whether a type 2 `anova_lm` is running.

    It picks blocks of the covariance by multiplying with zeros and ones, so an infinite
    variance would turn them all to NaN.
    """
    stack = traceback.walk_stack(sys._getframe())
    return any(frame.f_code.co_name == "anova2_lm_single" for frame, _ in stack)


def warn_in_reset() -> None:
    """Warn if `reset_ramsey` is reading `fittedvalues`. It has no hook for refusing a result."""
    if sys._getframe(2).f_code.co_name == "reset_ramsey":
        warn(
            "reset_ramsey takes fittedvalues for the trend, but here they hold the predicted "
            "noise too, so it may reject a true model. Give it to_ols() of this result.",
            ValueWarning,
        )


def sequential_terms() -> Spec | None:
    """The terms, if a type 1 `anova_lm` is asking for its p-values' degrees of freedom.

    It reads `df_resid` for its mean squares first, and has no other way to be told.
    """
    frame = sys._getframe(2)
    if frame.f_code.co_name != "anova1_lm_single":
        return None
    if frame.f_locals["robust"]:  # Type 1 takes this option, and does nothing with it.
        raise ValueError(NO_ROBUST)
    table = frame.f_locals["table"]
    if "F" not in table or not table["F"].any():
        return None
    return frame.f_locals["model"].model.data.model_spec


class PlotView:
    """A result as statsmodels' regression plots read it: arrays, not pandas.

    `plot_fit` draws fitted +- t sqrt(mse_resid / weights + x'Cx), which holds for least
    squares only. The pieces are set so that it draws our intervals instead.

    `plot_ccpr` draws x_j b_j + resid, and so needs resid = y - X b on the scale of b.
    """

    mse_resid = 1.0

    def __init__(self, results: Any, linear: bool) -> None:
        self._source = results
        self._linear = linear
        self.model = copy.copy(results.model)
        if results.boxcox is not None:
            return
        half = np.diff(np.asarray(results.get_prediction().conf_int()))[:, 0] / 2
        self.model.weights = (stdtrit(results.df_resid, 0.975) / half) ** 2
        self.model.weights[np.isinf(half)] = np.nan

    def cov_params(self) -> Any:
        if self._source.boxcox is not None:
            raise ValueError(
                "This plot draws symmetric intervals, and those after a Box-Cox transform are "
                "not. Use plot_fit with vlines=False, and get_prediction().conf_int() for the "
                "intervals."
            )
        return np.zeros((self.model.exog.shape[1],) * 2)

    @property
    def resid(self) -> Any:
        """The response, transformed if the model does so, less the trend."""
        results = self._source
        response = self.model.endog
        if results.boxcox is not None:
            response = boxcox(response, results.boxcox)
        return response - self.model.exog @ self.params

    @property
    def params(self) -> Any:
        if not self._linear:
            raise ValueError(
                "This plot needs a coefficient for each regressor, which a nonlinear trend does "
                "not have. Plot resid_trend against the regressor, or use plot_fit."
            )
        return np.asarray(self._source.params)

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._source, name)
        return value.to_numpy() if isinstance(value, pd.Series) else value
