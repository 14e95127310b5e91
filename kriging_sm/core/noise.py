"""The part of a target's noise that the sample explains."""

from __future__ import annotations

from functools import cached_property
from typing import Protocol

import numpy as np

from .._typing import Array
from ..covariance.solvers.conditional import Conditional, OneStep, scatter
from ..covariance.solvers.solver import Solver
from ..covariance.solvers.sums import SumSolver
from ..numerics.linalg import draw_normal, in_turn, inner
from .target import Target

JOINT_CELLS = 10**8


class Forecast(Protocol):
    """What kriging asks of a forecast of the noise. `NoiseForecast` says what each means."""

    rows: Array | slice | None

    def predict(self, x: Array) -> Array: ...

    def weights(self) -> Array: ...

    def variance(self, joint: bool) -> Array: ...

    def draw(self, count: int, rng: np.random.Generator) -> Array: ...


class NoiseForecast:
    """The forecast w'e of a target's noise from the sample's noise e.

    Attributes
    ----------
    params : ndarray, shape (batch, d)
        The noise parameters.
    rows : ndarray, slice or None
        The observed rows where w may be non-zero, or None if there is none.
    observed : ndarray
        Their times; set only where there are `parts`.
    parts : list of (ndarray of bool, Conditional)
        A mask of the m values and its forecast: one for observed times, one for new.
    """

    def __init__(self, solver: Solver, params: Array, target: Target) -> None:
        self.solver = solver
        self.params = params
        self.target = target
        self.rows: Array | slice | None = None if target.given is None else slice(None)
        self.parts: list[tuple[Array, Conditional]] = []
        times = target.times
        if times is None or solver.independent:
            return
        if target.terms is not None:
            assert isinstance(solver, SumSolver)
            self.rows = slice(None)
            self.observed = solver.times
            self.parts = solver.of_terms(params, target.terms, times)
            return
        self.rows = solver.relevant(times)
        observed = self.observed = solver.times[self.rows]
        if times.min() > observed[-1]:
            self.parts = [(np.ones(len(times), bool), solver.condition(params, observed, times))]
            return
        where = np.minimum(np.searchsorted(observed, times), len(observed) - 1)
        in_sample = observed[where] == times
        if in_sample.any():
            step = OneStep(solver.cholesky(params, observed), in_turn(observed, where[in_sample]))
            self.parts.append((in_sample, step))
        if not in_sample.all():
            self.parts.append((~in_sample, solver.condition(params, observed, times[~in_sample])))

    @cached_property
    def _left_out(self) -> Array:
        """The white variance that `parts` give each value and the target does not: (batch, m)."""
        target = self.target
        solver = self.solver
        if not solver.has_nugget:
            return np.zeros((1, 1))
        given = np.ones(len(target.design))
        if isinstance(solver, SumSolver) and solver.spread is not None:
            for chosen, part in self.parts:
                if isinstance(part, OneStep):
                    given[chosen] = solver.spread[part.rows]
        wanted = 0.0 if target.signal else given if target.spread is None else target.spread
        return np.outer(solver.nugget(self.params), given - wanted)

    @cached_property
    def _fresh(self) -> Array:
        """The variance of each value where there are no `parts`: (batch or 1, m)."""
        target = self.target
        if target.times is None:
            return np.zeros((1, len(target.design)))
        spread = np.ones(len(target.design)) if target.spread is None else target.spread
        return (
            spread[None] if self.solver.white else np.outer(self.solver.nugget(self.params), spread)
        )

    def _assemble(self, pieces: list[Array]) -> Array:
        """Put one array for each of `parts` back in the order of the m values."""
        if len(pieces) == 1:
            return pieces[0]
        whole = np.empty((len(pieces[0]), len(self.target.design), *pieces[0].shape[2:]))
        for (chosen, _), piece in zip(self.parts, pieces):
            whole[:, chosen] = piece
        return whole

    def predict(self, x: Array) -> Array:
        """w'x for columns `x` at `rows`."""
        if self.target.given is not None:
            return self.target.collapse(self.target.given.weights.T @ x)
        pieces = [part.predict(x) for _, part in self.parts]
        return self.target.collapse(self._assemble(pieces))

    def weights(self) -> Array:
        """w at all observed rows: (batch, n, targets)."""
        u = self.target.in_each()
        full = np.zeros((len(self.params), len(self.solver.times), u.shape[1]))
        for chosen, part in self.parts:
            full[:, self.rows] += part.weights(u[chosen])
        return full

    def variance(self, joint: bool) -> Array:
        """The error's variance over sigma2: (batch, targets), or a matrix each if `joint`."""
        target = self.target
        if target.given is not None:
            u = self.target.in_each()
            return inner(u, target.given.covariance @ u, joint)[None]
        if not joint and target.combination is None:
            if not self.parts:
                return self._fresh
            return self._assemble([part.variance for _, part in self.parts]) - self._left_out
        if self.parts and (len(self.observed) + len(target.design)) * len(target) > JOINT_CELLS:
            raise ValueError(
                f"A joint covariance under {self.solver.label} has a limit of "
                f"{JOINT_CELLS:,} for observations times predictions. Predict fewer "
                "rows, or use combine()."
            )
        u = self.target.in_each()
        if not self.parts:
            return inner(u, self._fresh[:, :, None] * u, joint)
        parts = [self._covariance(part, chosen, u[chosen], joint) for chosen, part in self.parts]
        total = np.sum(parts, axis=0)
        if self._left_out.any():
            return total - inner(u, self._left_out[:, :, None] * u, joint)
        return total

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """`count` draws of the error when sigma2 is 1: (batch, targets, count)."""
        target = self.target
        batch = len(self.params)
        if target.given is not None or (self.parts and (self._left_out > 0).any()):
            covariance = self.variance(joint=True)
            return draw_normal(
                np.broadcast_to(covariance, (batch, *covariance.shape[1:])), count, rng
            )
        if not self.parts:
            white = rng.standard_normal((batch, len(target.design), count))
            return target.collapse(white * np.sqrt(self._fresh)[:, :, None])
        assert target.times is not None
        pieces = [
            part.scale * rng.standard_normal((batch, len(part.rows), count))
            if isinstance(part, OneStep)
            else self.solver.draw_errors(
                self.params, self.observed, target.times[chosen], part, count, rng
            )
            for chosen, part in self.parts
        ]
        errors = self._assemble(pieces)
        if self._left_out.any():
            errors = errors + np.sqrt(-self._left_out)[:, :, None] * rng.standard_normal(
                errors.shape
            )
        return target.collapse(errors)

    def _covariance(self, part: Conditional, chosen: Array, u: Array, joint: bool) -> Array:
        """The covariance of the sums `u` of one part's errors."""
        assert self.target.times is not None
        if isinstance(part, OneStep):
            root = scatter(part.scale * u, part.rows, len(self.observed))
            return inner(root, root, joint)
        new = self.target.times[chosen]
        return self.solver.error_covariance(self.params, self.observed, new, part, u, joint)
