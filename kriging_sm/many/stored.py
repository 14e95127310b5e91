"""How a batch holds a series' result: as it is, as a member of a cohort, or as saved bytes."""

from __future__ import annotations

import pickle
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array
from ..base.access import coefficients_of, data_of, fit_of, fresh, results_on
from ..data.observations import Observations
from ..data.time.infer import row_axis
from ..estimation.estimate import ThetaEstimate


def _with_own_arrays(data: Observations) -> Observations:
    """With copies of the arrays that a model hands out, and that a user might change."""
    return replace(
        data, endog=data.endog.copy(), exog=data.exog.copy("K"), exog_re=data.exog_re.copy("K")
    )


class Live:
    """A result in this process. It is saved only on leaving, and arrives as bytes."""

    __slots__ = ("results",)

    def __init__(self, results: Any) -> None:
        self.results = fresh(results)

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

    @property
    def data(self) -> Any:
        """That of `first`."""
        return data_of(self.first.model)

    def observations(self, i: int) -> Observations:
        data = self.data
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
        endog = self.data.sort(self.endog[members].T).T
        return fit_of(self.first).linear_model.with_responses(endog)

    def results(self, i: int) -> Any:
        return results_on(self.first, self.observations(i), ThetaEstimate.final(self.theta[[i]]))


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
    if isinstance(stored, Live):
        return fresh(stored.results, _with_own_arrays(data_of(stored.results.model)))
    return pickle.loads(stored)


def saved(stored: Stored) -> bytes:
    return stored if isinstance(stored, bytes) else pickle.dumps(opened(stored))


def entry(results: Any) -> Entry:
    fit = fit_of(results)
    vcomp = dict(zip(fit.layout.names, fit.layout.show(fit.theta).tolist()))
    return Live(results), coefficients_of(results) if np.isnan(results.ess) else None, vcomp
