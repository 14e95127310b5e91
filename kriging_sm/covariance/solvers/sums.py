"""The algebra of a sum of independent terms, whose parameters are their own variances."""

from __future__ import annotations

import numpy as np

from ..._typing import Array
from ...numerics.linalg import draw_normal, inner, transposed, upper_root
from .cholesky import Cholesky, DenseCholesky
from .conditional import Conditional, DenseConditional
from .dense import check_dense_size
from .solver import Solver
from .statespace import Block, BlockMaker, FilterCholesky, FilterConditional, System
from .terms import Nugget, StateTerm, Term

# Backcasts of a term that starts at the origin take time in rows times backcasts.
_BACKCAST_CELLS = 10**8


class KernelConditional(DenseConditional):
    """From the covariances themselves, with white noise of its own at each new time."""

    def __init__(self, solver: SumSolver, params: Array, observed: Array, new: Array) -> None:
        self._solver = solver
        self._params = params
        self._new = new
        self._cross = solver.signal(observed[:, None], new, params)
        prior = solver.kernel(new, new, params)
        super().__init__(solver.cholesky(params, observed), self._cross, prior)

    def covariance(self, u: Array, joint: bool) -> Array:
        prior = self._solver.matrix(self._new, self._params)
        return inner(u, prior @ u, joint) - inner(self._cross @ u, self.matrix @ u, joint)


class SumSolver(Solver):
    """Any terms, through the n by n matrix.

    Attributes
    ----------
    terms : list of (Term, slice)
        Each with the columns of the parameters that are its values.
    origin : float
        The time from which the terms count.
    """

    def __init__(
        self, terms: list[tuple[Term, slice]], origin: float, label: str, times: Array
    ) -> None:
        super().__init__(label, times)
        self.terms = terms
        self.origin = origin

    def cells(self, new: int = 0, conditional: bool = False) -> int:
        return (len(self.times) + new) ** 2

    def nugget(self, params: Array) -> Array:
        total = np.zeros(len(params))
        for term, own in self.terms:
            if isinstance(term, Nugget):
                total += params[:, own.start]
        return total

    def signal(self, s: Array, t: Array, params: Array) -> Array:
        """`kernel` without the white terms."""
        s = s - self.origin
        t = t - self.origin
        return np.sum([term.kernel(s, t, params[:, own]) for term, own in self.terms], axis=0)

    def kernel(self, s: Array, t: Array, params: Array) -> Array:
        return self.signal(s, t, params) + np.multiply.outer(self.nugget(params), s == t)

    def matrix(self, times: Array, params: Array) -> Array:
        """R at `times`, (batch, n, n), where each row has white noise of its own."""
        check_dense_size(self.label, len(times))
        white = np.multiply.outer(self.nugget(params), np.eye(len(times)))
        return self.signal(times[:, None], times[None, :], params) + white

    def cholesky(self, params: Array, times: Array | None = None) -> Cholesky:
        matrix = self.matrix(self.times if times is None else times, params)
        return DenseCholesky(transposed(upper_root(matrix)))

    def condition(self, params: Array, observed: Array, new: Array) -> Conditional:
        return KernelConditional(self, params, observed, new)

    def error_covariance(
        self,
        params: Array,
        observed: Array,
        new: Array,
        conditional: Conditional,
        u: Array,
        joint: bool,
    ) -> Array:
        assert isinstance(conditional, KernelConditional | FilterConditional)
        return conditional.covariance(u, joint)

    def draw_errors(
        self,
        params: Array,
        observed: Array,
        new: Array,
        conditional: Conditional,
        count: int,
        rng: np.random.Generator,
    ) -> Array:
        if isinstance(conditional, KernelConditional):
            return draw_normal(conditional.covariance(np.eye(len(new)), joint=True), count, rng)
        return super().draw_errors(params, observed, new, conditional, count, rng)


class FilterSumSolver(SumSolver):
    """Terms that all have a state: linear in the rows."""

    least_batch = 96

    def cells(self, new: int = 0, conditional: bool = False) -> int:
        return 2 * (len(self.times) + new)

    def _filtered(self, params: Array) -> tuple[BlockMaker, Array]:
        def blocks(times: Array, gaps: Array) -> list[Block]:
            return [
                term.block(times - self.origin, gaps, params[:, own])
                for term, own in self.terms
                if isinstance(term, StateTerm)
            ]

        return blocks, self.nugget(params)

    def gram(self, params: Array, x: Array) -> tuple[Array, Array]:
        return System(*self._filtered(params), self.times).filter(x)[:2]

    def cholesky(self, params: Array, times: Array | None = None) -> Cholesky:
        times = self.times if times is None else times
        return FilterCholesky(System(*self._filtered(params), times))

    def condition(self, params: Array, observed: Array, new: Array) -> Conditional:
        if new.min() >= observed[0] or not any(term.anchored for term, _ in self.terms):
            return FilterConditional(*self._filtered(params), observed, new)
        if len(observed) * len(new) > _BACKCAST_CELLS:
            raise ValueError(
                f"With times before the first observation, {self.label} has a limit of "
                f"{_BACKCAST_CELLS:,} for observations times predictions. Predict those times "
                "in a call of their own, or fewer of them."
            )
        return super().condition(params, observed, new)
