"""The algebra of a sum of independent terms, whose parameters are their own variances."""

from __future__ import annotations

from functools import cached_property
from typing import Any, Self

import numpy as np

from ..._typing import Array
from ...numerics.linalg import (
    batches,
    draw_normal,
    inner,
    semidefinite_root,
    transposed,
    triangle,
    upper_root,
)
from .cholesky import Cholesky, DenseCholesky, Identity, ScaledCholesky
from .conditional import Conditional, DenseConditional
from .dense import check_dense_size
from .solver import Solver, by_kind
from .squareroot import RootConditional, RootSystem
from .stamps import group_of, grouped, stamp, time_of, together
from .statespace import Block, BlockMaker, FilterCholesky, FilterConditional, Staying, System
from .terms import ARMATerm, Nugget, SolverTerm, StateTerm, Term

# Backcasts of a term that starts at the origin take time in rows times backcasts.
_BACKCAST_CELLS = 10**8
# The rows of all members of a batch together, beyond which groups get a smaller batch.
_BATCH_ROWS = 2**20


class KernelConditional(DenseConditional):
    """From the covariances themselves, with white noise of its own at each new time.

    Fragile members of the batch are read off the factor at all the times instead.
    """

    def __init__(self, solver: SumSolver, params: Array, observed: Array, new: Array) -> None:
        self._solver = solver
        self._params = params
        self._new = new
        self._cross = solver.signal(observed[:, None], new, params)
        prior = solver.kernel(new, new, params)
        super().__init__(solver.cholesky(params, observed), self._cross, prior)
        n = len(observed)
        times = np.concatenate([observed, new])
        spread = None if solver.spread is None else np.append(solver.spread, np.ones(len(new)))
        fragile = np.flatnonzero(solver.fragile(params))
        self._error_roots = []
        for part in batches(len(fragile), len(times) ** 2):
            members = fragile[part]
            root = solver.factor(times, params[members], spread)
            whitened = transposed(root[:, n:, :n])
            self.matrix[members] = DenseCholesky(root[:, :n, :n]).whiten(whitened, transpose=True)
            self.variance[members] = (root[:, n:, n:] ** 2).sum(axis=2)
            self._error_roots.append((members, root[:, n:, n:].copy()))

    def covariance(self, u: Array, joint: bool) -> Array:
        prior = self._solver.matrix(self._new, self._params)
        total = inner(u, prior @ u, joint) - inner(self._cross @ u, self.matrix @ u, joint)
        for members, root in self._error_roots:
            errors = transposed(root) @ u
            total[members] = inner(errors, errors, joint)
        return total


class SumSolver(Solver):
    """Any terms, through the n by n matrix.

    Attributes
    ----------
    terms : list of (Term, slice)
        Each with the columns of the parameters that are its values.
    is_variance : ndarray of bool, shape (d,)
    origin : float
        The time from which the terms count. Each group that has rows has an origin of its own,
        as far before its first row as this is before the first of all.
    spread : ndarray, shape (n,), or None
        What multiplies the white variance at each observed row.
    """

    spread: Array | None = None

    def __init__(
        self,
        terms: list[tuple[Term, slice]],
        is_variance: Array,
        origin: float,
        label: str,
        times: Array,
    ) -> None:
        super().__init__(label, times)
        self.terms = terms
        self.is_variance = is_variance
        self.origin = origin
        self._arma = [(term, own) for term, own in terms if isinstance(term, ARMATerm)]
        self.has_nugget = any(isinstance(term, Nugget) for term, _ in terms)
        self._lead = times[0] - origin

    def at(self, times: Array, rows: Array | None = None) -> Self:
        other = super().at(times)
        if grouped(times):
            other.least_batch = int(np.clip(_BATCH_ROWS // len(times), 1, type(self).least_batch))
        if self.spread is not None:
            other.spread = self.spread[rows]
        return other

    def traits(self) -> Array | None:
        return None

    def since_origin(self, times: Array, term: Term | None = None) -> Array:
        """`times` as `term` takes them. A user's own covariance has one origin in all groups."""
        if not grouped(times) or isinstance(term, SolverTerm):
            return time_of(times) - self.origin
        origins = np.append(self.times.imag[self.runs.starts] - self._lead, self.origin)
        return times.imag - origins[self.runs.find(group_of(times))]

    def _kernel_of(
        self, terms: list[tuple[Term, slice]], s: Array, t: Array, params: Array
    ) -> Array:
        """The covariance of these `terms` together, which has no white part."""
        parts = [
            term.kernel(self.since_origin(s, term), self.since_origin(t, term), params[:, own])
            for term, own in terms
        ]
        return np.sum(parts, axis=0) * together(s, t)

    def _shortfall(self, params: Array) -> Array:
        """How far each variance lies below zero, where finite differences step: (batch, d)."""
        return np.fmax(-params, 0) * self.is_variance

    def fragile(self, params: Array) -> Array:
        """Which members go by square roots: none, if a variance is negative and so has none."""
        return self._needs_roots(params) & ~self._shortfall(params).any()

    def _needs_roots(self, params: Array) -> Array:
        """Which members have an ARMA term that needs square roots."""
        fragile = np.zeros(len(params), bool)
        for term, own in self._arma:
            fragile |= term.fragile(params[:, own])
        return fragile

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
        return self._kernel_of(self.terms, s, t, params)

    def kernel(self, s: Array, t: Array, params: Array) -> Array:
        return self.signal(s, t, params) + np.multiply.outer(self.nugget(params), s == t)

    def matrix(self, times: Array, params: Array, spread: Array | None = None) -> Array:
        """R at `times`, (batch, n, n), where each row has white noise of its own."""
        check_dense_size(self.label, len(times))
        own = np.eye(len(times)) if spread is None else np.diag(spread)
        white = np.multiply.outer(self.nugget(params), own)
        return self.signal(times[:, None], times[None, :], params) + white

    def factor(self, times: Array, params: Array, spread: Array | None) -> Array:
        """The Cholesky factor of `matrix`, found from the roots of the ARMA terms."""
        others = params.copy()
        others[:, [own.start for _, own in self._arma]] = 0
        roots = [semidefinite_root(self.matrix(times, others, spread))]
        steps = stamp(group_of(times) if grouped(times) else None, time_of(times) - self.origin)
        roots += [term.root(steps, params[:, own]) for term, own in self._arma]
        upper = triangle(transposed(np.concatenate(roots[::-1], axis=2)))
        diagonal = np.diagonal(upper, axis1=1, axis2=2)[:, None]
        return transposed(upper) * np.where(diagonal == 0, np.nan, np.sign(diagonal))

    def cholesky(self, params: Array, times: Array | None = None) -> Cholesky:
        times = self.times if times is None else times
        if self.fragile(params).any():
            return DenseCholesky(self.factor(times, params, self.spread))
        return DenseCholesky(transposed(upper_root(self.matrix(times, params, self.spread))))

    def _gram(self, params: Array, x: Array) -> tuple[Array, Array]:
        return super().gram(params, x)

    def gram(self, params: Array, x: Array) -> tuple[Array, Array]:
        if not self._arma:
            return self._gram(params, x)
        return by_kind(self._needs_roots(params), self._root_gram, self._gram, params, x)

    def _root_gram(self, params: Array, x: Array) -> tuple[Array, Array]:
        below = self._shortfall(params).max(axis=1) > 0
        return by_kind(below, self._continued_gram, self._gram, params, x)

    def _continued_gram(self, params: Array, x: Array) -> tuple[Array, Array]:
        """A step below zero, on the parabola through zero and two such steps above it."""
        step = self._shortfall(params)
        grams, logdets = zip(*(self._gram(params + j * step, x) for j in (1, 2, 3)))
        return 3 * (grams[0] - grams[1]) + grams[2], 3 * (logdets[0] - logdets[1]) + logdets[2]

    def condition(self, params: Array, observed: Array, new: Array) -> Conditional:
        return KernelConditional(self, params, observed, new)

    def of_terms(
        self, params: Array, chosen: tuple[int, ...], new: Array
    ) -> list[tuple[Array, Conditional]]:
        """The `chosen` terms together at `new` times, with white noise of their own.

        Each `Conditional` is given all the rows, and comes with the mask of its times.
        """
        terms = [self.terms[i] for i in chosen]
        prior = self._kernel_of(terms, new, new, params) + self.nugget(params)[:, None]
        cross = self._kernel_of(terms, self.times[:, None], new[None, :], params)
        return [(np.ones(len(new), bool), DenseConditional(self.cholesky(params), cross, prior))]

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


class NuggetSolver(SumSolver):
    """White terms alone, as beside the groups' random effects."""

    independent = True

    def traits(self) -> Array:
        return (np.ones(len(self.times)) if self.spread is None else self.spread)[:, None]

    def cells(self, new: int = 0, conditional: bool = False) -> int:
        return len(self.times) + new

    def cholesky(self, params: Array, times: Array | None = None) -> Cholesky:
        n = len(self.times)
        nugget = self.nugget(params)
        spread = np.ones(n) if self.spread is None else self.spread
        variances = np.outer(np.where(nugget > 0, nugget, np.nan), spread)
        return ScaledCholesky(Identity(n), np.sqrt(variances))


class FilterSumSolver(SumSolver):
    """Terms that all have a state: linear in the rows."""

    least_batch = 96

    def traits(self) -> Array | None:
        times: Any = Solver.traits(self)
        return times if self.spread is None else np.column_stack([times, self.spread])

    def cells(self, new: int = 0, conditional: bool = False) -> int:
        # The square-root smoother keeps two matrices a row, so its batches must be smaller.
        each = max(2, self._states**2 // 4) if new and self._arma else 2
        each += self._states if new and grouped(self.times) else 0  # The smoother's gains.
        return each * (len(self.times) + new)

    @cached_property
    def _states(self) -> int:
        """The length of the state, which any parameters will tell."""
        params = np.full((1, len(self.is_variance)), 0.5)
        return int(self._system(params, self.times).loading.shape[1])

    def _filtered(self, params: Array) -> tuple[BlockMaker, Array]:
        def blocks(times: Array, gaps: Array) -> list[Block]:
            steps = self.since_origin(times)
            return [
                term.block(steps, gaps, params[:, own])
                for term, own in self.terms
                if isinstance(term, StateTerm)
            ]

        return blocks, self.nugget(params)

    def _system(self, params: Array, times: Array) -> System:
        rooted = self._arma and self.fragile(params).any()
        return (RootSystem if rooted else System)(
            *self._filtered(params), times, spread=self.spread
        )

    def _gram(self, params: Array, x: Array) -> tuple[Array, Array]:
        return self._system(params, self.times).filter(x)[:2]

    def gram_with(
        self, params: Array, x: Array, random: Array, variances: Array
    ) -> tuple[Array, Array] | None:
        if self._needs_roots(params).any():
            return None
        blocks, nugget = self._filtered(params)
        effects = Staying(random, variances, np.zeros_like(variances))
        system = System(lambda *at: [*blocks(*at), effects], nugget, self.times, spread=self.spread)
        gram, logdet = system.filter(x)[:2]
        # Forecasts go through the noise alone, so the effects must not hide that it is singular.
        suspect = np.flatnonzero((nugget <= 0) & (params[:, self.is_variance] <= 0).any(axis=1))
        if len(suspect):
            logdet[suspect[np.isnan(self._gram(params[suspect], x[:1, :, :0])[1])]] = np.nan
        return gram, logdet

    def cholesky(self, params: Array, times: Array | None = None) -> Cholesky:
        times = self.times if times is None else times
        return FilterCholesky(self._system(params, times))

    def _early(self, new: Array) -> Array:
        """Which times have no observation of their group at or before them."""
        before = np.searchsorted(self.times, new, side="right") - 1
        return (before < 0) | np.logical_not(together(self.times[before], new))

    def condition(self, params: Array, observed: Array, new: Array) -> Conditional:
        if not (any(term.anchored for term, _ in self.terms) and self._early(new).any()):
            kind = RootConditional if self.fragile(params).any() else FilterConditional
            return kind(*self._filtered(params), observed, new, spread=self.spread)
        if len(observed) * len(new) > _BACKCAST_CELLS:
            raise ValueError(
                f"With times before the first observation, {self.label} has a limit of "
                f"{_BACKCAST_CELLS:,} for observations times predictions. Predict those times "
                "in a call of their own, or fewer of them."
            )
        return super().condition(params, observed, new)

    def of_terms(
        self, params: Array, chosen: tuple[int, ...], new: Array
    ) -> list[tuple[Array, Conditional]]:
        states = [i for i, (term, _) in enumerate(self.terms) if isinstance(term, StateTerm)]
        hidden = [block for block, i in enumerate(states) if i not in chosen]
        kind = RootConditional if self.fragile(params).any() else FilterConditional
        early = self._early(new)  # The filter starts with the first observation.
        parts = [
            (~early, kind(*self._filtered(params), self.times, new[~early], hidden, self.spread))
        ]
        if early.any():
            return [*parts, (early, super().of_terms(params, chosen, new[early])[0][1])]
        return [*parts]
