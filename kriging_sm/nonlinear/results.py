"""The result of a nonlinear model."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from ..base.results.description import read_params
from ..base.results.results import KrigingResults
from ..core.target import Given, Target
from ..core.theta import as_mapping
from ..covariance.solvers.rows import Rows
from ..estimation.fit import Fit
from .curve import Curve
from .means import Function
from .mse import METHODS


def _on_rows(curve: Curve, x: Array, params: Array, order: int) -> Array:
    """The mean or its derivative at the rows `x`; NaN where a regressor is missing."""
    present = ~np.isnan(x).any(axis=1)
    values = np.full((len(x), *[len(params)] * order), np.nan)
    values[present] = curve.at(params, order, x[present], " at the new rows")
    return values


def _linear(vector: Array, params: Array) -> Array:
    return vector @ params


def _ignoring(function: Callable[[Any], Any], params: Array, x: Array) -> Any:
    return function(params)


class NonlinearResults(KrigingResults):
    """A fitted `NonlinearPRM`: all of `KrigingResults`, and the following.

    Errors and tests are those of the model linearised at the estimate. In ``at=``, the
    mean's parameters may be given beside the covariance's.
    """

    _methods = METHODS

    def _true(self, at: Mapping[str, float] | None) -> Fit:
        values = as_mapping({} if at is None else at, "at")
        names = self._description.param_names
        own = {name: values.pop(name) for name in names if name in values}
        fit = super()._true(None if at is None else values)
        if not own:
            return fit
        params = read_params({**dict(zip(names, fit.params)), **own}, names)
        return fit.at(fit.theta, params)

    def _over_futures(self, *arguments: Any, **options: Any) -> Any:
        raise ValueError(
            "exog_paths does not go with a nonlinear mean. Forecast each future in turn, with "
            "exog, and pool their samples."
        )

    def _mean_target(self, fit: Any, design: Array, **rest: Any) -> Target:
        mean = partial(_on_rows, fit.curve, design)
        return fit.retarget(Target(design, design[:, :0], mean=mean, **rest))

    def _given_target(self, fit: Any, mean: Any, random: Array, given: Given) -> Target:
        if not callable(mean):
            mean = partial(_linear, super()._given_target(fit, mean, random, given).design)
        function = Function(
            (partial(_ignoring, mean), None, None), np.asarray, fit.point, fit.curve.bounds
        )
        at = partial(_on_rows, replace(fit.curve, mean=function), random)
        return fit.retarget(
            Target(random, random, given=given, mean=at, rows=Rows(np.zeros(len(random))))
        )

    def bllup(
        self,
        at: Mapping[str, float] | None = None,
        exog: Any = None,
        *,
        steps: int | None = None,
        time: Any = None,
        groups: Any = None,
        weights: Any = None,
    ) -> pd.DataFrame:
        """The best linear locally unbiased predictor (7), and the lower bound (8).

        It takes the mean's parameters as known, so its error is the least that any
        predictor can have where they are true.

        Parameters
        ----------
        at : mapping, optional
            The parameters; the estimates stand in for those left out.
        exog, steps, time, groups, weights
            As in `mse`.

        Returns
        -------
        DataFrame
            Columns ``mean`` and ``mse``.
        """
        fit = self._true(at)
        rows = self._rows(self._request(exog, time=time, groups=groups, weights=weights), steps)
        best = fit.krige(self._target(fit, rows, "observed"))
        return pd.DataFrame({"mean": best.mean[0], "mse": fit.sigma2 * best.noise[0]}, rows.labels)
