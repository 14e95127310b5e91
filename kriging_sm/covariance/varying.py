"""A regressor whose coefficient wanders."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._typing import Array
from .parts import Part, Steps, Variance
from .solvers.rows import Rows
from .solvers.statespace import Block, Staying
from .solvers.terms import AnyWalkTerm
from .structure import Component


class Varying(Component):
    """A regressor times a coefficient that walks, by a variance of ``sigma2`` a step.

    The walk is zero one step before the first observation. So with the regressor in the formula
    too, its fixed coefficient is the unknown start. Forecasts take the regressor from ``exog``.
    In a sum the variance is ``varying_x.sigma2``, for a regressor ``x``.

    Parameters
    ----------
    name : str
        A column of the data, or an expression such as ``"np.log(price)"``. For a model made from
        arrays, a column of ``exog``.

    Examples
    --------
    >>> import kriging_sm as ks
    >>> cov = ks.White() + ks.Varying("money")
    >>> data = ks.datasets.load_money()
    >>> res = ks.KrigingRegression.from_formula("expenditure ~ money", data, cov=cov).fit()
    >>> list(res.vcomp.index)
    ['white.sigma2', 'varying_money.sigma2']
    """

    def __init__(self, name: str) -> None:
        if not isinstance(name, str):
            raise TypeError(f"Varying takes the name of a column, such as 'price'; got {name!r}.")
        self.name = name
        self._covariates = (name,)

    @property
    def _stem(self) -> str:
        return f"varying_{self.name}"

    def _part(self, steps: Steps) -> Part:
        square = float(np.mean(steps.rows.covariates.get(self.name, 1.0) ** 2))
        if not square:
            raise ValueError(f"{self.name!r} is zero in every row. Leave out {self!r}.")
        term = VaryingTerm(self.name, np.sqrt(square))
        return Part(self._stem, term, (Variance(factor=steps.unit * square),))

    def _arguments(self) -> tuple[Any, ...]:
        return (self.name,)


class VaryingTerm(AnyWalkTerm):
    """A walk times the covariate `name`, which is `typical` where only times are given."""

    def __init__(self, name: str, typical: float) -> None:
        self._name = name
        self._typical = typical

    def _loading(self, rows: Rows) -> Array:
        """Where the covariate is missing, so is the prediction. Zero keeps that from the others."""
        given = rows.covariates.get(self._name)
        return np.full(rows.times.shape, self._typical) if given is None else np.nan_to_num(given)

    def covariance(self, s: Rows, t: Rows, values: Array) -> Array:
        return super().covariance(s, t, values) * self._loading(s) * self._loading(t)

    def block(self, rows: Rows, gaps: Array, values: Array) -> Block:
        return Staying(self._loading(rows)[:, None], values * rows.times[0], values)
