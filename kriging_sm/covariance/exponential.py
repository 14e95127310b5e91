"""Exponentially decaying correlation, at any real times."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._typing import Array
from .parts import Part, Steps
from .solvers.markov import ExponentialSolver
from .solvers.solver import EDGE, Solver
from .solvers.terms import MarkovTerm
from .space import INSIDE, RELATIVE_STEP, ParameterSpace, Spacing
from .structure import FastStructure


class Exponential(FastStructure):
    """Noise with covariance ``sigma2 * exp(-alpha * |s - t|)``, at any real times.

    ``alpha`` is per unit of a numeric time. For dates it is per step, or per day
    where they lie on no grid.

    Examples
    --------
    >>> import kriging_sm as ks
    >>> float(ks.Exponential().covariance(0.0, 2.5, [0.4]).round(4))
    0.3679
    """

    param_names = ("alpha",)
    bounds = ((0.0, np.inf),)

    def _solver(self, times: Array) -> Solver:
        return ExponentialSolver(repr(self), times)

    def _space(self, times: Array) -> ParameterSpace:
        return DecaySpace(self.param_names, self.bounds, times)

    def _part(self, steps: Steps) -> Part:
        times = steps.on_clock(steps.times)
        term = MarkovTerm(ExponentialSolver(repr(self), times), steps.calendar.tick)
        return Part(self._stem, term, space=self._space(times))


class DecaySpace(ParameterSpace):
    """A rate of decay, searched uniformly in the arcsine of the neighbours' correlation."""

    def __init__(
        self, names: Sequence[str], bounds: Sequence[tuple[float, float]], times: Array
    ) -> None:
        super().__init__(names, bounds)
        self.times = times

    @cached_property
    def _spacing(self) -> Spacing:
        return Spacing.of(self.times)

    def innovation(self, params: Array) -> Array:
        """1 - exp(-2 alpha gap) at the median gap, (batch, 1)."""
        return -np.expm1(-2 * params * self._spacing.typical) * self._dispersion

    @property
    def _unevenness(self) -> float:
        return max(1 - self._spacing.shortest / self._spacing.typical, 1e-9)

    def from_unit(self, x: Array) -> Array:
        # sin(pi x / 2) is the mean correlation of neighbours. With even gaps that is
        # exp(-alpha gap); with gamma distributed ones, the power law inverted here.
        unevenness, median = self._unevenness, self._spacing.typical
        mean_correlation = (1 - EDGE) + (2 * EDGE - 1) * np.sin(np.pi * x / 2)
        return np.expm1(-unevenness * np.log(mean_correlation)) / (unevenness * median)

    def to_unit(self, params: Array) -> Array:
        unevenness, median = self._unevenness, self._spacing.typical
        mean_correlation = np.exp(-np.log1p(params * unevenness * median) / unevenness)
        sine = (mean_correlation - (1 - EDGE)) / (2 * EDGE - 1)
        return np.arcsin(np.clip(sine, 0, 1)) * 2 / np.pi

    def fault(self, params: Array) -> str | None:
        return f"alpha = {params[0]:.6g} is not positive" if params[0] <= 0 else None

    def unit_roots(self, params: Array) -> list[int]:
        return [1] if params[0] <= self.limits()[0, 0] else []

    def stencil(self, params: Array) -> tuple[Array, Array]:
        span = self.times[-1] - self.times[0]
        centre = np.clip(params, INSIDE / span, 10 / self._spacing.shortest)
        return centre, RELATIVE_STEP * centre
