"""What is to be predicted, and the part of its noise that the sample explains."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..covariance.solvers.conditional import Conditional, OneStep, scatter
from ..covariance.solvers.solver import Solver
from ..covariance.solvers.sums import SumSolver
from ..numerics.linalg import draw_normal, in_turn, inner

JOINT_CELLS = 10**8

# From a mean's parameters and an order to its derivative of that order at each row.
MeanFunction = Callable[[Array, int], Array]


class Given(NamedTuple):
    """Kriging of the noise that the caller has worked out.

    Attributes
    ----------
    weights : ndarray, shape (n, m)
        The weights of the sample's noise in the forecast of the target's.
    covariance : ndarray, shape (m, m)
        The covariance of that forecast's error, in units of sigma2.
    """

    weights: Array
    covariance: Array


@dataclass(frozen=True)
class Target:
    """m values ``offset + design (b, u) + noise``, or linear combinations of them.

    Attributes
    ----------
    design : ndarray, shape (m, p)
        Their rows of [F V].
    offset : ndarray, shape (m,)
        A known term.
    times : ndarray, shape (m,), or None
        The times of the noise. Without times there is none, unless it is `given`. At an
        observed time the target is a fresh draw given the earlier rows, which makes its
        prediction the fitted value.
    trend_only : bool
        Whether the target is the trend itself.
    given : Given or None
        Takes the place of `times`.
    combination : ndarray, shape (targets, m), or None
        The weights of the sums that are predicted in place of the m values.
    mean : callable or None
        The function behind `offset` and `design` where the trend is nonlinear.
    signal : bool
        Whether the white part of a sum is left out.
    terms : tuple of int, or None
        If given, the noise is only these terms of a sum, and is smoothed at observed times too.
    """

    design: Array
    offset: Array
    times: Array | None
    trend_only: bool = False
    given: Given | None = None
    combination: Array | None = None
    mean: MeanFunction | None = None
    signal: bool = False
    terms: tuple[int, ...] | None = None

    def __len__(self) -> int:
        return len(self.design if self.combination is None else self.combination)

    def combine(self, weights: Array) -> Target:
        """The sums of these targets with `weights`, (sums, targets)."""
        if self.combination is not None:
            weights = weights @ self.combination
        return replace(self, combination=weights)

    def collapse(self, rows: Array) -> Array:
        """From (..., m, c) at the m values to the same for what is predicted."""
        return rows if self.combination is None else self.combination @ rows

    def part(self, rows: Array | slice) -> Target:
        """Some of what is predicted."""
        if self.combination is not None:
            return replace(self, combination=self.combination[rows])
        times = None if self.times is None else self.times[rows]
        return replace(self, design=self.design[rows], offset=self.offset[rows], times=times)

    def on_level(self, solver: Solver) -> Array:
        """Which predictions no observation anchors: the trend, the first row, a given one."""
        flags = np.full(len(self.design), self.trend_only or self.given is not None)
        if self.times is not None and not solver.white:
            flags = self.times == solver.times[0]
        return flags if self.combination is None else (self.combination != 0) @ flags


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
        if times is None or solver.white:
            return
        if target.terms is not None:
            assert isinstance(solver, SumSolver)
            self.rows = slice(None)
            self.observed = solver.times
            self.parts = solver.of_terms(params, target.terms, times)
            return
        self.rows = solver.relevant(times)
        observed = self.observed = solver.times[self.rows]
        where = np.minimum(np.searchsorted(observed, times), len(observed) - 1)
        in_sample = observed[where] == times
        if in_sample.any():
            step = OneStep(solver.cholesky(params, observed), in_turn(observed, where[in_sample]))
            self.parts.append((in_sample, step))
        if not in_sample.all():
            self.parts.append((~in_sample, solver.condition(params, observed, times[~in_sample])))

    @property
    def _left_out(self) -> Array:
        """The white variance that the target does not have, (batch,)."""
        return self.solver.nugget(self.params) * self.target.signal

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

    def _combination(self) -> Array:
        """The weights of the m values in each target, (m, targets)."""
        weights = self.target.combination
        return np.eye(len(self.target)) if weights is None else weights.T

    def weights(self) -> Array:
        """w at all observed rows: (batch, n, targets)."""
        u = self._combination()
        full = np.zeros((len(self.params), len(self.solver.times), u.shape[1]))
        for chosen, part in self.parts:
            full[:, self.rows] += part.weights(u[chosen])
        return full

    def variance(self, joint: bool) -> Array:
        """The error's variance over sigma2: (batch, targets), or a matrix each if `joint`."""
        target = self.target
        if target.given is not None:
            u = self._combination()
            return inner(u, target.given.covariance @ u, joint)[None]
        if not joint and target.combination is None:
            if not self.parts:
                return np.full((1, len(target)), float(target.times is not None))
            return (
                self._assemble([part.variance for _, part in self.parts]) - self._left_out[:, None]
            )
        if self.parts and (len(self.observed) + len(target.design)) * len(target) > JOINT_CELLS:
            raise ValueError(
                f"A joint covariance under {self.solver.label} has a limit of "
                f"{JOINT_CELLS:,} for observations times predictions. Predict fewer "
                "rows, or use combine()."
            )
        u = self._combination()
        if not self.parts:
            return inner(u, u, joint)[None] * (target.times is not None)
        parts = [self._covariance(part, chosen, u[chosen], joint) for chosen, part in self.parts]
        return np.sum(parts, axis=0) - np.multiply.outer(self._left_out, inner(u, u, joint))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """`count` draws of the error when sigma2 is 1: (batch, targets, count)."""
        target = self.target
        batch = len(self.params)
        if target.given is not None or self._left_out.any():
            covariance = self.variance(joint=True)
            return draw_normal(
                np.broadcast_to(covariance, (batch, *covariance.shape[1:])), count, rng
            )
        if not self.parts:
            white = rng.standard_normal((batch, len(target.design), count))
            return target.collapse(white * (target.times is not None))
        assert target.times is not None
        pieces = [
            part.scale * rng.standard_normal((batch, len(part.rows), count))
            if isinstance(part, OneStep)
            else self.solver.draw_errors(
                self.params, self.observed, target.times[chosen], part, count, rng
            )
            for chosen, part in self.parts
        ]
        return target.collapse(self._assemble(pieces))

    def _covariance(self, part: Conditional, chosen: Array, u: Array, joint: bool) -> Array:
        """The covariance of the sums `u` of one part's errors."""
        assert self.target.times is not None
        if isinstance(part, OneStep):
            root = scatter(part.scale * u, part.rows, len(self.observed))
            return inner(root, root, joint)
        new = self.target.times[chosen]
        return self.solver.error_covariance(self.params, self.observed, new, part, u, joint)
