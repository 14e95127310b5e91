"""How a batch holds a series' result: as it is, as a member of a cohort, or as saved bytes."""

from __future__ import annotations

import copy
import pickle
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from .._typing import Array
from ..data.observations import Observations
from ..data.time.infer import row_axis
from ..estimation.fit import ThetaEstimate


def _fresh(results: Any) -> Any:
    """The same result, without what has been worked out from it and kept."""
    twin = results._twin()
    twin._fit = replace(twin._fit)
    return twin


def _with_own_arrays(data: Observations) -> Observations:
    """With copies of the arrays that a model hands out, and that a user might change."""
    return replace(
        data, endog=data.endog.copy(), exog=data.exog.copy("K"), exog_re=data.exog_re.copy("K")
    )


def _separate(results: Any) -> Any:
    """`_fresh`, and with a model of its own."""
    twin = _fresh(results)
    twin.model = copy.copy(twin.model)
    vars(twin.model).pop("data", None)
    twin.model._observations = _with_own_arrays(results._data)
    twin._description = twin.model._describe()
    return twin


class Live:
    """A result in this process. It is saved only on leaving, and arrives as bytes."""

    __slots__ = ("results",)

    def __init__(self, results: Any) -> None:
        self.results = _fresh(results)

    def __reduce__(self) -> Any:
        return bytes, (pickle.dumps(self.results),)


class Cohort(NamedTuple):
    """Series that differ in nothing but their response and their rows' labels.

    Attributes
    ----------
    first : KrigingResults
        The result of one of them, fitted alone.
    frame : DataFrame
        The columns of the response, for one series after another.
    endog : ndarray, shape (series, n)
        The response at the rows that are used.
    theta : ndarray, shape (series, size), or None
        The estimates, if the series were fitted together.
    """

    first: Any
    frame: pd.DataFrame
    endog: Array
    theta: Any = None

    def observations(self, i: int) -> Observations:
        data = self.first._data
        rows = slice(i * len(data.places), (i + 1) * len(data.places))
        index = self.frame.index[rows]
        by_order = data.axis.source == "rows" and data.groups is None
        inputs = data.inputs
        if inputs is not None:
            inputs = inputs.assign(**{name: own.array[rows] for name, own in self.frame.items()})
        axis = row_axis(data.places, index) if by_order else data.axis
        return _with_own_arrays(
            replace(data, endog=self.endog[i], index=index, axis=axis, inputs=inputs)
        )

    def linear_model(self, members: Any) -> Any:
        """The design with these members' responses."""
        endog = self.first._data.sort(self.endog[members].T).T
        return self.first._fit.linear_model.with_responses(endog)

    def results(self, i: int) -> Any:
        model = self.first.model._anew(self.observations(i))
        estimate = ThetaEstimate.final(self.theta[[i]])
        fields = {"linear_model": model._linear_model, "estimate": estimate}
        return model._results(replace(self.first._fit, theta=estimate.first, **fields))


class Member(NamedTuple):
    cohort: Cohort
    number: int


Stored = Live | Member | bytes
# A result, with its coefficients and its covariance parameters by name. Posterior medians of the
# coefficients take work and are seldom wanted, so they are None until then.
Entry = tuple[Stored, dict[Any, float] | None, dict[Any, float]]


def opened(stored: Stored) -> Any:
    """A new object each time."""
    if isinstance(stored, Member):
        return stored.cohort.results(stored.number)
    return _separate(stored.results) if isinstance(stored, Live) else pickle.loads(stored)


def saved(stored: Stored) -> bytes:
    return stored if isinstance(stored, bytes) else pickle.dumps(opened(stored))


def coefficients(results: Any) -> dict[Any, float]:
    usable = not results._fault or results._fit.needs_no_covariance
    return dict(zip(results._description.param_names, results._params.tolist())) if usable else {}


def entry(results: Any) -> Entry:
    layout = results._layout
    vcomp = dict(zip(layout.names, layout.show(results._fit.theta).tolist()))
    return Live(results), coefficients(results) if results._fit.nodes is None else None, vcomp
