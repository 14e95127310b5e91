"""Whitened cross-products of Z, as a function of the noise parameters.

Each class holds one or more series on the same design (the data, or bootstrap
replicates). `series` says which of them each row of `params` is for.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from .._typing import Array
from ..covariance.solvers.markov import MarkovSolver
from ..covariance.solvers.solver import Solver
from ..numerics.linalg import batches, transposed

# Slices of rows, each with Z' of shape (series, q, rows).
Blocks = Iterable[tuple[slice, Array]]
_FEW_GAPS = 64


def pick(values: Array, series: Array | None) -> Array:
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

    With D and S the difference and the sum of neighbouring rows, a row whitens to
    ((1 + r) D + (1 - r) S) / 2. Nothing cancels at r = 1 or at r = -1. `sums` holds
    the first row's square, then D'D, S'S and D'S + S'D for each gap.
    """

    def __init__(self, solver: MarkovSolver, gaps: Array, counts: Array, sums: Array) -> None:
        self.solver, self.gaps, self.counts, self.sums = solver, gaps, counts, sums
        self.plain = sums[:, 0] + sums[:, 1:].sum(axis=1) / 4

    @classmethod
    def of(
        cls, solver: MarkovSolver, gaps: Array, counts: Array, blocks: Blocks
    ) -> MarkovReduction:
        previous = None
        for rows, z in blocks:
            count, q, _ = z.shape
            if previous is None:
                first = z[:, :, :1] * transposed(z[:, :, :1])
                sums = np.zeros((count, len(gaps), 2 * q, 2 * q))
                previous, z, rows = z[:, :, :1], z[:, :, 1:], slice(1, rows.stop)
            both = np.empty((count, 2 * q, z.shape[2]))
            for half, combine in ((both[:, :q], np.subtract), (both[:, q:], np.add)):
                combine(z[:, :, :1], previous, out=half[:, :, :1])
                combine(z[:, :, 1:], z[:, :, :-1], out=half[:, :, 1:])
            previous = z[:, :, -1:]
            if len(gaps) == 1:
                sums[:, 0] += both @ transposed(both)
                continue
            lengths = np.diff(solver.times[rows.start - 1 : rows.stop])
            for gap in np.unique(lengths):
                part = both.compress(lengths == gap, axis=2)
                sums[:, np.searchsorted(gaps, gap)] += part @ transposed(part)
        cross = sums[:, :, :q, q:] + sums[:, :, q:, :q]
        parts = [first[:, None], sums[:, :, :q, :q], sums[:, :, q:, q:], cross]
        return cls(solver, gaps, counts, np.concatenate(parts, axis=1))

    def gram(self, params: Array, series: Array | None) -> tuple[Array, Array]:
        carry, fresh, variance = self.solver.transition(self.gaps, params)
        large = 1 + np.abs(carry)
        ratio = fresh / large**2  # (1 - |r|) / (1 + |r|), without the subtraction
        ratio = np.where(carry > 0, ratio, 1 / ratio)
        ones = np.ones((len(params), ratio.shape[1] + 1))
        ones[:, 0] = 4
        weights = np.concatenate([ones[:, :1], 1 / ratio, ratio, ones[:, 1:]], axis=1)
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
    """Any noise: whiten all rows anew for each value of the parameters."""

    def __init__(self, solver: Solver, rows: Array) -> None:
        self.solver, self.rows = solver, rows
        self.plain = transposed(rows) @ rows

    def gram(self, params: Array, series: Array | None) -> tuple[Array, Array]:
        _, n, q = self.rows.shape
        gram, logdet = np.empty((len(params), q, q)), np.empty(len(params))
        series = np.arange(len(params)) if series is None else series
        for part in batches(len(params), n * q + self.solver.cells()):
            rows = pick(self.rows, series[part])
            gram[part], logdet[part] = self.solver.gram(params[part], rows)
        return gram, logdet


Reduction = WhiteReduction | MarkovReduction | RowReduction


def count_gaps(times: Array) -> tuple[Array, Array]:
    gaps = np.diff(times)
    shortest = gaps.min()
    longer = gaps[gaps != shortest]
    if not len(longer):
        return np.array([shortest]), np.array([len(gaps)])
    lengths, counts = np.unique(longer, return_counts=True)
    return np.r_[shortest, lengths], np.r_[len(gaps) - len(longer), counts]


def reduce(solver: Solver, blocks: Blocks) -> Reduction:
    """One pass over Z."""
    if solver.white:
        return WhiteReduction(np.sum([z @ transposed(z) for _, z in blocks], axis=0))
    if isinstance(solver, MarkovSolver):
        gaps, counts = count_gaps(solver.times)
        if len(gaps) <= _FEW_GAPS:
            return MarkovReduction.of(solver, gaps, counts, blocks)
    rows = np.concatenate([z for _, z in blocks], axis=2)
    return RowReduction(solver, transposed(rows))
