"""How the series of a batch move together, in memory that is linear in their number.

The correlations of T past innovations are ``Z Z' / T``, for Z of series by T. So ``Z g / sqrt(T)``
has them for a normal vector g, and the matrix itself is never needed.

They are shrunk towards their average, and not towards zero: the variance of a large total is
nearly all covariance, and would shrink in proportion.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array

# Only so many of the latest times count.
WINDOW = 500
# The average correlation weighs as much as so many times.
_PRIOR_TIMES = 10
# A series with fewer innovations is taken to be an average one.
_FEWEST = 4
# The common shocks are picked from so many vectors, so that their cost does not grow with T.
_POOL = 2**13


class Comovement(NamedTuple):
    """Correlations across series, and their `average`.

    They are ``L L'`` off its diagonal, for the `loadings` L, (series, T + 1). The last column is
    that of a shock which all series share.
    """

    loadings: Array
    average: float

    def loading(self, series: int, wanted: float) -> Array:
        """That of a series, with enough of the shared shock to raise the average to `wanted`."""
        share = np.clip((wanted - self.average) / (1 - self.average), 0, 1)
        loading = self.loadings[series] * np.sqrt(1 - share)
        loading[-1] = np.sqrt(loading[-1] ** 2 + share)
        return loading / max(np.linalg.norm(loading), 1)


def comovement(innovations: Sequence[tuple[pd.Index, Array]]) -> Comovement:
    """The estimate from each series' times and innovations.

    Where a series has no innovation, it takes the one to be expected from the others', under the
    average correlation.
    """
    z, seen = _table(innovations)
    present, sums, times = seen.sum(axis=0), z.sum(axis=0), z.shape[1]
    pairs = present @ (present - 1)
    average = np.clip((sums @ sums - np.vdot(z, z)) / max(pairs, 1), 0, 1 - 1e-9)
    spread = 1 + (present - 1) * average
    np.copyto(z, average * sums / spread, where=~seen)
    # Series that are missing at one time also share what the others do not tell of it.
    untold = ~seen @ (average * (1 - average) / spread)
    common = np.sqrt(_PRIOR_TIMES * average + untold)
    return Comovement(np.column_stack([z, common]) / np.sqrt(times + _PRIOR_TIMES), average)


def _table(innovations: Sequence[tuple[pd.Index, Array]]) -> tuple[Array, Array]:
    """The standardised innovations, (series, T), with 0 for none; and where there is one."""
    first, *others = [times for times, _ in innovations if len(times)] or [pd.Index([])]
    codes, times = first.append(others).factorize(sort=True)
    codes = codes - max(len(times) - WINDOW, 0)
    z = np.zeros((len(innovations), min(len(times), WINDOW)))
    seen = np.zeros(z.shape, bool)
    edges = np.cumsum([len(values) for _, values in innovations])
    for i, (own, (_, values)) in enumerate(zip(np.split(codes, edges[:-1]), innovations)):
        own, values = own[own >= 0], values[own >= 0]
        if len(own) >= _FEWEST and values.std() > 0:
            z[i, own], seen[i, own] = (values - values.mean()) / values.std(), True
    used = seen.any(axis=0)
    return z[:, used], seen[:, used]


class Shocks:
    """Standard normal shocks for `count` paths: correlated across series, but not over time."""

    def __init__(self, moves: Comovement, count: int, rng: np.random.Generator) -> None:
        self._moves = moves
        self._count = count
        self._seed = int(rng.integers(2**62))
        self._rng = np.random.default_rng(self._seed)
        half: Array = self._rng.standard_normal((moves.loadings.shape[1], _POOL // 2))
        # The pool's mean and covariance are made exact.
        half = np.linalg.solve(np.linalg.cholesky(half @ half.T / half.shape[1]), half)
        self._pool = np.hstack([half, -half])
        self._picks: dict[Hashable, Array] = {}

    def of(self, series: int, times: pd.Index, wanted: float) -> Array:
        """Those of one series, (times, count); see `Comovement.loading`."""
        loading = self._moves.loading(series, wanted)
        # A time that has several rows has a shock for each.
        turns: dict[Hashable, int] = {}
        picks = []
        for time in times:
            turns[time] = turns.get(time, 0) + 1
            picks.append(self._picked((time, turns[time])))
        own = np.random.default_rng([self._seed, series + 1]).standard_normal(np.shape(picks))
        return (loading @ self._pool)[np.array(picks)] + own * np.sqrt(
            max(1 - loading @ loading, 0)
        )

    def _picked(self, key: Hashable) -> Array:
        if key not in self._picks:
            self._picks[key] = self._rng.integers(_POOL, size=self._count)
        return self._picks[key]
