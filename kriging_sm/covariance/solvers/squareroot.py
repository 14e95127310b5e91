"""Filtering and smoothing by rotations, for noise whose variance dwarfs its innovations.

The errors of predicting x[t] and the state a[t] from the earlier rows are a lower triangular
matrix times e[t], which has d + 1 independent standard entries. So the first entry is the
innovation over its deviation f[t], and is known once the row is observed. The rotation that
finds the next triangle also gives the *link*::

    e[t - 1] = U[t] e[t] + V[t] (standard variables that no later row depends on)

Smoothing follows the links. Every variance is a sum of squares, so none can be negative.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..._typing import Array
from ...numerics.linalg import inner, semidefinite_root, transposed, triangle
from .statespace import Block, FilterConditional, Filtered, Moving, Rooted, System


class RootSystem(System):
    """A `System` that carries roots of its covariances."""

    def _adopt(self, block: Block) -> Block:
        if isinstance(block, Rooted) or not isinstance(block, Moving):
            return block
        return Rooted(block.transition, *map(semidefinite_root, block[1:]))

    def filter(self, x: Array | None = None, rows: int = 0, covariance: bool = False) -> Filtered:
        from .rotations import run_root_filter

        return self._run(run_root_filter, x, rows, covariance, np.empty((0, 0, 0, 0)))

    def links(self, rows: int) -> tuple[Array, Array, Array]:
        """f, (batch, rows), then U and V, (batch, rows, d + 1, d + 1), for the last `rows`."""
        from .rotations import run_root_filter

        size = self.loading.shape[1] + 1
        links = np.empty((len(self.nugget), rows, size, 2 * size))
        variance = self._run(run_root_filter, None, rows, False, links).variance
        return np.sqrt(variance), links[..., :size], links[..., size:]


class RootConditional(FilterConditional):
    """`FilterConditional` on a `RootSystem`. The links are those from the first new time on."""

    _system_type = RootSystem
    _system: RootSystem

    @cached_property
    def _first(self) -> int:
        return int(self._new.min())

    @cached_property
    def _observed(self) -> Array:
        return self._system.observed[self._first :]

    @cached_property
    def _links(self) -> tuple[Array, Array, Array]:
        return self._system.links(len(self._observed))

    def _smoothed_variance(self) -> Array:
        f, kept, dropped = self._links
        left = np.empty(f.shape)
        root = np.tile(np.eye(kept.shape[2]), (len(f), 1, 1))  # Of e[t], given all the rows.
        for t in reversed(range(f.shape[1])):
            if self._observed[t]:
                root[:, 0] = 0
            left[:, t] = (root[:, 0] ** 2).sum(axis=1)
            both = np.concatenate([kept[:, t] @ root, dropped[:, t]], axis=2)
            root = transposed(triangle(transposed(both)))
        return (f**2 * left)[:, self._new - self._first]

    def _from_later(self, innovations: Array) -> Array:
        f, kept, _ = self._links
        later = np.zeros(innovations.shape)
        mean = np.zeros((len(later), kept.shape[2], innovations.shape[2]))  # Of e[t], given all.
        for t in reversed(range(f.shape[1])):
            if self._observed[t]:
                mean[:, 0] = innovations[:, self._first + t] / f[:, t, None]
            later[:, self._first + t] = f[:, t, None] * mean[:, 0]
            mean = kept[:, t] @ mean
        return later

    def _split(self, u: Array) -> tuple[Array, Array]:
        """Split u' times the errors given earlier rows, for `u` at all the rows.

        Returns its weights on the innovations, (batch, rows, c), and on the standard
        variables that stay unknown, (batch, any, c).
        """
        f, kept, dropped = self._links
        seen = np.zeros((len(f), *u.shape[1:]))
        unseen = []
        weights = np.zeros((len(f), kept.shape[2], u.shape[2]))  # On e[t].
        for t in range(f.shape[1]):
            unseen.append(transposed(dropped[:, t]) @ weights)
            weights = transposed(kept[:, t]) @ weights
            weights[:, 0] += f[:, t, None] * u[:, self._first + t]
            if self._observed[t]:
                seen[:, self._first + t] = weights[:, 0] / f[:, t, None]
                weights[:, 0] = 0
        return seen, np.concatenate([*unseen, weights], axis=1)

    def _on_innovations(self, u: Array) -> Array:
        return self._split(u)[0]

    def covariance(self, u: Array, joint: bool) -> Array:
        root = self._split(self._padded(u[None], self._new))[1]
        return inner(root, root, joint)
