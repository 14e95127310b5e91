"""What an estimator is given, and what it returns."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..core.linear_model import LinearModel
from ..core.transform import IDENTITY, Transform


class Problem(NamedTuple):
    """The data of a fit, and what the caller has said of theta.

    Attributes
    ----------
    linear_model : LinearModel
        The design, and the response on the scale of `transform`.
    known : ndarray, shape (size,)
        theta with NaN for what is to be estimated.
    transform : Transform
    reduce : callable or None
        Gives the linear model on the scale of another transform, if this one has parameters.
    """

    linear_model: LinearModel
    known: Array
    transform: Transform = IDENTITY
    reduce: Callable[[Transform], LinearModel] | None = None

    def at(self, values: Array) -> Problem:
        """With these parameters of the transform, (t,)."""
        if not len(values):
            return self
        assert self.reduce is not None
        transform = self.transform.at(values)
        return self._replace(linear_model=self.reduce(transform), transform=transform)


class ThetaEstimate(NamedTuple):
    """What an estimator returns.

    Attributes
    ----------
    theta : ndarray, shape (series, size)
        The estimate for each series.
    converged : ndarray of bool, shape (series,)
        Whether its iteration converged.
    path : ndarray, shape (iterations, size)
        theta at each iteration, for the first series.
    prior : ndarray, shape (size,), or None
        The theta at which a locally optimal estimator was last linearised.
    stages : ndarray, shape (iterations, k), or None
        The trend that went with each row of `path`, where that is not the GLS trend there.
    """

    theta: Array
    converged: Array
    path: Array
    prior: Array | None = None
    stages: Array | None = None

    @classmethod
    def final(cls, theta: Array, converged: Array | None = None) -> ThetaEstimate:
        """An estimate with no path but its end. By default every series has converged."""
        converged = np.ones(len(theta), bool) if converged is None else converged
        return cls(theta, converged, theta[:1])

    @property
    def first(self) -> Array:
        """theta for the first series, which outside a simulation is the only one."""
        return self.theta[0]
