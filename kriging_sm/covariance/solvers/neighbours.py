"""The likelihood of Markov noise, from sums over neighbouring rows."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._typing import Array
from ...numerics.linalg import transposed
from .reduction import Blocks, Cost, Reduction, pick
from .stamps import gaps_of

# From gaps and parameters to a ``markov.Transition``.
Law = Callable[[Array, Array], tuple[Array, Array, Array]]


def count_gaps(times: Array) -> tuple[Array, Array]:
    """The distinct gaps between neighbouring `times`, ascending, and their counts."""
    gaps = gaps_of(times)
    shortest = gaps.min()
    longer = gaps[gaps != shortest]
    if not len(longer):
        return np.array([shortest]), np.array([len(gaps)])
    lengths, counts = np.unique(longer, return_counts=True)
    return np.r_[shortest, lengths], np.r_[len(gaps) - len(longer), counts]


class MarkovReduction(Reduction):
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

    def __init__(self, law: Law, gaps: Array, counts: Array, sums: Array) -> None:
        self.law = law
        self.gaps = gaps
        self.counts = counts
        self.sums = sums
        self.plain = sums[:, 0] + sums[:, 1:].sum(axis=1) / 4

    @classmethod
    def of(
        cls, law: Law, times: Array, gaps: Array, counts: Array, blocks: Blocks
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
            lengths = gaps_of(times[rows.start - 1 : rows.stop])
            for gap in np.unique(lengths):
                part = both.compress(lengths == gap, axis=2)
                sums[:, np.searchsorted(gaps, gap)] += part @ transposed(part)
        cross = sums[:, :, :q, q:] + sums[:, :, q:, :q]
        parts = [first[:, None], sums[:, :, :q, :q], sums[:, :, q:, q:], cross]
        return cls(law, gaps, counts, np.concatenate(parts, axis=1))

    def gram(self, params: Array, series: Array | None) -> tuple[Array, Array]:
        carry, fresh, variance = self.law(self.gaps, params)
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

    def cost(self, moving: int) -> Cost:
        return Cost(np.inf, 1_000_000 / self.plain.shape[1])

    def state(self) -> Any:
        return self.gaps, self.counts, self.sums
