"""What the package's other folders may have of a model or a result.

The attributes of those are private, since every public one is a promise to users. So batches,
pictures and the sktime forecaster come here.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from ..core.linear_model import LinearModel
from ..core.target import Target
from ..core.transform import Transform
from ..data.observations import Observations
from ..data.request import Requested, observed_rows
from ..estimation.estimate import ThetaEstimate
from ..estimation.estimator import Estimator
from ..estimation.fit import Fit
from .state import MODELS


class Family(NamedTuple):
    """A class of models: its `estimators`, whether its trend is `linear`, and if it is `ours`."""

    estimators: Mapping[str, Estimator]
    linear: bool
    ours: bool


def family_of(kind: Any) -> Family:
    return Family(kind._estimators, kind._linear, kind is MODELS[kind._kind])


def data_of(model: Any) -> Any:
    """Its `Observations`."""
    return model._observations


def transform_of(model: Any) -> Transform:
    return model._transform


def is_unrestricted(results: Any) -> bool:
    """Whether the response may take any value: it has no bounds, and is no count."""
    support = results._description.support
    return not (support.bounded or support.counts)


def linear_model_of(model: Any) -> LinearModel:
    return model._linear_model


def fit_of(results: Any) -> Fit:
    return results._fit


def coefficients_of(results: Any) -> dict[Any, float]:
    """The trend's parameters by name, or none if the estimate of theta does not allow them."""
    usable = not results._fault or results._fit.needs_no_covariance
    return dict(zip(results.model._param_names, results._params.tolist())) if usable else {}


def requested(results: Any, steps: int | None, exog: Any, **where: Any) -> Requested:
    """The rows of a forecast of so many `steps`, or else those of ``get_prediction``."""
    return results._rows(results._request(exog, **where), steps)


def target_at(results: Any, rows: Requested) -> Target:
    return results._target(results._fit, rows, "observed")


def columns_of(prediction: Any, alpha: float | None, quantiles: tuple[float, ...]) -> Array:
    """The `quantiles` if there are any, else the columns of ``summary_frame``, with no labels."""
    return prediction._quantiles(quantiles) if quantiles else prediction._table(alpha)


def origin_of(prediction: Any) -> Any:
    """Its `Origin`."""
    return prediction._origin


def innovations_of(results: Any) -> tuple[Requested, Array]:
    """In time order, the rows that have a standardised innovation, and its value at each."""
    used, data = results._informative, results._data
    rows = observed_rows(data).part(data.sort(np.arange(len(used)))[used])
    return rows, results._residuals[1][used]


def fresh(results: Any, data: Observations | None = None) -> Any:
    """The same result, without what has been worked out from it and kept.

    Given a copy of its `data`, it has a model of its own, which holds that copy.
    """
    twin = results._twin()
    twin._fit = replace(twin._fit)
    if data is not None:
        twin.model = copy.copy(twin.model)
        vars(twin.model).pop("data", None)
        twin.model._observations = data
        twin._description = twin.model._describe()
    return twin


def model_on(model: Any, data: Observations) -> Any:
    """The model that the same arguments would have made of `data`."""
    other = model._anew(data)
    other._check()
    return other


def results_on(results: Any, data: Observations, estimate: ThetaEstimate) -> Any:
    """The like of `results` for `data`, which is known to be sound and to give `estimate`."""
    model = results.model._anew(data)
    return model._results(results._fit.with_estimate(model._linear_model, estimate))
