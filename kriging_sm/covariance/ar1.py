"""First-order autoregressive noise."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._typing import Array
from .parts import Part, Steps
from .solvers.markov import AR1Solver
from .solvers.solver import EDGE, Solver
from .solvers.terms import MarkovTerm
from .space import INSIDE, RELATIVE_STEP, ParameterSpace, correlation, from_correlation
from .structure import FastStructure


class AR1(FastStructure):
    """Stationary AR(1) noise: ``sigma2 * rho**|s - t| / (1 - rho**2)``.

    ``sigma2`` is the variance of the innovations. Times lie on a grid, with any
    gaps.

    Examples
    --------
    >>> import kriging_sm as ks
    >>> float(ks.AR1().covariance(3, 1, [0.5]).round(4))
    0.3333
    """

    param_names = ("rho",)
    bounds = ((-1.0, 1.0),)
    on_grid = True

    def _solver(self, times: Array) -> Solver:
        return AR1Solver(repr(self), times)

    def _space(self, times: Array) -> ParameterSpace:
        return AR1Space(self.param_names, self.bounds, times)

    def _part(self, steps: Steps) -> Part:
        term = MarkovTerm(AR1Solver(repr(self), steps.times), tick=1.0)
        return Part(self._stem, term, space=self._space(steps.times))


class AR1Space(ParameterSpace):
    """rho, searched uniformly in its arcsine. `EDGE` stands in for a unit root.

    Attributes
    ----------
    steps : float
        The length of the grid that the times span, gaps included.
    """

    def __init__(
        self, names: Sequence[str], bounds: Sequence[tuple[float, float]], times: Array
    ) -> None:
        super().__init__(names, bounds)
        self.steps = times[-1] - times[0] + 1
        self._times = times

    @property
    def mirrored(self) -> Array:
        return np.array([not (np.diff(self._times) % 2).any()])

    def from_unit(self, x: Array) -> Array:
        return correlation(x)

    def to_unit(self, params: Array) -> Array:
        return from_correlation(params)

    def report(self, params: Array) -> Array:
        return np.where(np.abs(params) == EDGE, np.sign(params), params)

    def adopt(self, params: Array) -> Array:
        return np.where(np.abs(params) == 1, EDGE * params, params)

    def unit_roots(self, params: Array) -> list[int]:
        return [int(np.sign(params[0]))] if abs(params[0]) == EDGE else []

    def stencil(self, params: Array) -> tuple[Array, Array]:
        limit = 1 - INSIDE / self.steps
        centre = np.clip(params, -min(limit, 1 - 1e-8), min(limit, 1 - 1e-8))
        return centre, RELATIVE_STEP * (1 - np.abs(centre))
