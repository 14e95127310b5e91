"""Whitened cross-products of Z, as a function of the noise parameters.

Each class holds one or more series on the same design (the data, or bootstrap
replicates), and offers the same two things:

plain
    The Gram matrix Z'Z, not whitened, (series, q, q).
gram(params, series)
    Z' R^-1 Z, (batch, q, q), and log det R, (batch,), at each row of the noise
    parameters `params`. `series` says which series each row is for.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from .._typing import Array
from ..covariance.solvers.markov import MarkovSolver
from ..covariance.solvers.solver import Solver
from ..covariance.solvers.stamps import gaps_of, grouped
from ..numerics.linalg import batches, transposed
from .patterns import Patterns, find_patterns

# Slices of rows, each with Z' of shape (series, q, rows).
Blocks = Iterable[tuple[slice, Array]]
_FEW_GAPS = 64


def pick(values: Array, series: Array | None) -> Array:
    """`values[series]`; all of `values` if `series` is None, or if one row serves for all."""
    return values if series is None or len(values) == 1 else values[series]


class WhiteReduction:
    """Uncorrelated noise: one Gram matrix."""

    def __init__(self, plain: Array) -> None:
        self.plain = plain

    def gram(self, params: Array, series: Array | None) -> tuple[Array, Array]:
        gram = pick(self.plain, series)
        shape = (len(params), *gram.shape[1:])
        return np.broadcast_to(gram, shape), np.zeros(len(params))


class MarkovReduction:
    """AR(1) noise: three Gram matrices for each length of gap.

    With D and S the difference and the sum of neighbouring rows, and r their correlation, a
    row whitens to a multiple of ((1 + r) D + (1 - r) S) / 2. Nothing cancels at r = 1 or at
    r = -1.

    Attributes
    ----------
    gaps, counts : ndarray, shape (g,)
        The distinct gaps between neighbouring times, and how often each occurs.
    sums : ndarray, shape (series, 1 + 3 g, q, q)
        The first row's outer product, then D'D for each gap, S'S for each, and D'S + S'D
        for each.
    """

    def __init__(self, solver: MarkovSolver, gaps: Array, counts: Array, sums: Array) -> None:
        self.solver = solver
        self.gaps = gaps
        self.counts = counts
        self.sums = sums
        self.plain = sums[:, 0] + sums[:, 1:].sum(axis=1) / 4

    @classmethod
    def of(
        cls, solver: MarkovSolver, gaps: Array, counts: Array, blocks: Blocks
    ) -> MarkovReduction:
        """Accumulate `sums` over `blocks`, which must come in time order."""
        previous = None
        for rows, z in blocks:
            count, q, _ = z.shape
            if previous is None:
                first = z[:, :, :1] * transposed(z[:, :, :1])
                sums = np.zeros((count, len(gaps), 2 * q, 2 * q))
                previous = z[:, :, :1]
                z = z[:, :, 1:]
                rows = slice(1, rows.stop)
            both = np.empty((count, 2 * q, z.shape[2]))
            for half, combine in ((both[:, :q], np.subtract), (both[:, q:], np.add)):
                combine(z[:, :, :1], previous, out=half[:, :, :1])
                combine(z[:, :, 1:], z[:, :, :-1], out=half[:, :, 1:])
            previous = z[:, :, -1:]
            if len(gaps) == 1:
                sums[:, 0] += both @ transposed(both)
                continue
            lengths = gaps_of(solver.times[rows.start - 1 : rows.stop])
            for gap in np.unique(lengths):
                part = both.compress(lengths == gap, axis=2)
                sums[:, np.searchsorted(gaps, gap)] += part @ transposed(part)
        cross = sums[:, :, :q, q:] + sums[:, :, q:, :q]
        parts = [first[:, None], sums[:, :, :q, :q], sums[:, :, q:, q:], cross]
        return cls(solver, gaps, counts, np.concatenate(parts, axis=1))

    def gram(self, params: Array, series: Array | None) -> tuple[Array, Array]:
        carry, fresh, variance = self.solver.transition(self.gaps, params)
        g = len(self.gaps)
        ratio = fresh / (1 + np.abs(carry)) ** 2  # (1 - |r|) / (1 + |r|), without the subtraction
        np.divide(1, ratio, out=ratio, where=carry <= 0)
        weights = np.empty((len(params), 1 + 3 * g))
        weights[:, 0] = 4
        weights[:, 1 : 1 + g] = 1 / ratio
        weights[:, 1 + g : 1 + 2 * g] = ratio
        weights[:, 1 + 2 * g :] = 1
        weights /= 4 * variance
        sums = pick(self.sums, series)
        count, terms, q, _ = sums.shape
        if count == 1:
            gram = weights @ sums.reshape(terms, -1)
        else:
            gram = weights[:, None] @ sums.reshape(count, terms, -1)
        logdet = np.log(fresh * variance) @ self.counts + np.log(variance[:, 0])
        return gram.reshape(-1, q, q), logdet


class RowReduction:
    """Any noise: keep Z as `rows`, (series, n, q), and whiten it anew each time."""

    def __init__(self, solver: Solver, rows: Array) -> None:
        self.solver = solver
        self.rows = rows

    @cached_property
    def plain(self) -> Array:
        return transposed(self.rows) @ self.rows

    @cached_property
    def _patterns(self) -> Patterns | None:
        if len(self.rows) > 1 or not grouped(self.solver.times):
            return None
        return find_patterns(self.solver, self.rows[0])

    def gram(self, params: Array, series: Array | None) -> tuple[Array, Array]:
        patterns = self._patterns
        solver = self.solver if patterns is None else patterns.solver
        rows = self.rows if patterns is None else patterns.rows[None]
        _, n, q = rows.shape
        gram = np.empty((len(params), q, q))
        logdet = np.empty(len(params))
        series = np.arange(len(params)) if series is None else series
        for part in batches(len(params), n * q + solver.cells(), solver.least_batch):
            gram[part], logdet[part] = solver.gram(params[part], pick(rows, series[part]))
            if patterns is not None:
                logdet[part] += patterns.logdet(params[part])
        return gram, logdet


Reduction = WhiteReduction | MarkovReduction | RowReduction


def count_gaps(times: Array) -> tuple[Array, Array]:
    """The distinct gaps between neighbouring `times`, ascending, and their counts."""
    gaps = gaps_of(times)
    shortest = gaps.min()
    longer = gaps[gaps != shortest]
    if not len(longer):
        return np.array([shortest]), np.array([len(gaps)])
    lengths, counts = np.unique(longer, return_counts=True)
    return np.r_[shortest, lengths], np.r_[len(gaps) - len(longer), counts]


def reduce(solver: Solver, blocks: Blocks) -> Reduction:
    """Make one pass over Z, into the smallest reduction that the noise allows."""
    if solver.white:
        return WhiteReduction(np.sum([z @ transposed(z) for _, z in blocks], axis=0))
    if isinstance(solver, MarkovSolver):
        gaps, counts = count_gaps(solver.times)
        if len(gaps) <= _FEW_GAPS:
            return MarkovReduction.of(solver, gaps, counts, blocks)
    parts = [z for _, z in blocks]
    rows = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)
    return RowReduction(solver, transposed(rows))
