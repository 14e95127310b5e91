"""The columns [F V y] of a model, read in time order without copying them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._typing import Array

_BLOCK_CELLS = 2**15


@dataclass(frozen=True)
class Sample:
    """`order` sorts the rows by time, and is None where they are sorted already."""

    trend: Array
    random: Array
    response: Array
    order: Array | None = None

    def __len__(self) -> int:
        return len(self.response)

    @property
    def width(self) -> int:
        return self.trend.shape[1] + self.random.shape[1] + 1

    def take(self, rows: Array | slice) -> Array:
        """Those rows of [F V y], transposed so that each column is contiguous."""
        if self.order is not None:
            rows = self.order[rows]
        response = self.response[rows]
        k = self.trend.shape[1]
        block = np.empty((self.width, len(response)))
        block[:k], block[k:-1] = self.trend[rows].T, self.random[rows].T
        block[-1] = response
        return block

    def blocks(self) -> Iterator[slice]:
        """Slices that fit in the processor's cache."""
        size = max(_BLOCK_CELLS // self.width, 4 * self.width)
        return (slice(i, min(i + size, len(self))) for i in range(0, len(self), size))
