"""A state of hundreds of entries, each of which moves with only its neighbours."""

from __future__ import annotations

import numpy as np

from ..._typing import Array
from .statespace import (
    Block,
    FilterConditional,
    Filtered,
    Moving,
    Repeated,
    Staying,
    System,
    as_bands,
    plain,
)


class BandSystem(System):
    """A `System` whose matrices are held by their diagonals, so that a row takes time in d^2."""

    def _stack(self, parts: list[Block], finite: slice) -> None:
        batch = len(self.nugget)
        n = len(self.observed)
        sizes = [1 if isinstance(part, Staying) else part.size for part in parts]
        w = max(sizes) - 1
        loadings, transitions, shocks, starts = [], [], [], []
        for part in parts:
            if isinstance(part, Staying):
                diagonal = np.eye(2 * w + 1)[w]
                loadings.append(part.loading)
                starts.append(part.start[..., None] * diagonal)
                rate = part.rate[:, None, :, None] * diagonal
                shocks.append(self.gaps[finite, None, None] * rate)
                transitions.append(np.broadcast_to(diagonal, shocks[-1].shape))
                continue
            if isinstance(part, Moving):
                part = Repeated(part, np.ones((n, 1)), np.ones((batch, 1)))
            copies = part.loading.shape[1]
            loadings.append(np.kron(part.loading, np.eye(1, part.size)))
            shares = part.shares.repeat(part.size, axis=1)[..., None]
            transition, shock, start = (np.tile(as_bands(own, w), (copies, 1)) for own in part.unit)
            transitions.append(transition)
            shocks.append(shock * shares[:, None])
            starts.append(start * shares)
        self.loading = np.concatenate(loadings, axis=1)
        self.owner = np.repeat(range(len(parts)), [own.shape[1] for own in loadings])
        self._start = np.concatenate(starts, axis=1)
        self._transition, self._shock = np.zeros((2, batch, len(self.gaps), *self._start.shape[1:]))
        self._transition[:, finite] = np.concatenate(transitions, axis=2)
        self._shock[:, finite] = np.concatenate(shocks, axis=2)

    @property
    def bands(self) -> Array:
        return self._transition

    def filter(self, x: Array | None = None, rows: int = 0, covariance: bool = False) -> Filtered:
        from .long_loops import run_band_filter

        batch = len(self.nugget)
        n, d = self.loading.shape
        x = np.empty((1, n, 0)) if x is None else x
        variance = np.empty((batch, n))
        predicted = np.empty((batch, *x.shape[1:]))
        stored = np.empty((batch, rows * covariance, d))
        for b in range(batch):
            run_band_filter(
                *(plain(own[b].swapaxes(-1, -2)) for own in (self.bands, self._shock, self._start)),
                self.nugget[b] * self.dispersion,
                plain(self.loading),
                self.gap_index,
                self.gaps,
                self.observed,
                plain(x[b % len(x)]),
                variance[b],
                predicted[b],
                stored[b],
            )
        seen = variance[:, self.observed]
        whitened = (x - predicted)[:, self.observed] / np.sqrt(seen)[:, :, None]
        gram = whitened.swapaxes(1, 2) @ whitened
        kept = slice(n - rows, n)
        return Filtered(
            gram, np.log(seen).sum(axis=1), variance[:, kept], predicted[:, kept], stored
        )


class BandConditional(FilterConditional):
    _system_type = BandSystem
