"""First-order autoregressive noise."""

from __future__ import annotations

import numpy as np

from .._typing import Array
from .markov import MarkovSolver, Transition
from .solver import EDGE, INSIDE, RELATIVE_STEP, Solver, correlation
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
        return AR1Solver(self, times)


class AR1Solver(MarkovSolver):
    def transition(self, gaps: Array, params: Array) -> Transition:
        # The floor only keeps the logarithm of zero finite.
        log_rho = np.log(np.maximum(np.abs(params), 1e-300))
        return Transition(params**gaps, -np.expm1(2 * gaps * log_rho), -1 / np.expm1(2 * log_rho))

    def from_unit(self, x: Array) -> Array:
        return correlation(x)

    def report(self, params: Array) -> Array:
        return np.where(np.abs(params) == EDGE, np.sign(params), params)

    def adopt(self, params: Array) -> Array:
        return np.where(np.abs(params) == 1, EDGE * params, params)

    def unit_roots(self, params: Array) -> list[int]:
        return [int(np.sign(params[0]))] if abs(params[0]) == EDGE else []

    def stencil(self, params: Array) -> tuple[Array, Array]:
        limit = 1 - INSIDE / (self.times[-1] - self.times[0] + 1)
        centre = np.clip(params, -min(limit, 1 - 1e-8), min(limit, 1 - 1e-8))
        return centre, RELATIVE_STEP * (1 - np.abs(centre))
