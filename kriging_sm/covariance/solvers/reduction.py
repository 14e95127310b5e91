"""The data reduced to what the likelihood needs: the whitened cross-products of columns Z."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, NamedTuple

from ..._typing import Array

# Slices of rows, in time order, each with Z' of shape (series, q, rows).
Blocks = Iterable[tuple[slice, Array]]


def pick(values: Array, series: Array | None) -> Array:
    """`values[series]`; all of `values` if `series` is None, or if one row serves for all."""
    return values if series is None or len(values) == 1 else values[series]


class Cost(NamedTuple):
    """The most rows on which a `refit` takes milliseconds, and the `information` under a second."""

    refit: float
    information: float


class Reduction(ABC):
    """One or more series on the same design: the data, or bootstrap replicates.

    Attributes
    ----------
    plain : ndarray, shape (series, q, q)
        The Gram matrix Z'Z, not whitened.
    rows : ndarray, shape (series, n, q), or None
        Z itself, unless a few sums stand in for it.
    """

    plain: Array
    rows: Array | None = None

    @abstractmethod
    def gram(self, params: Array, series: Array | None) -> tuple[Array, Array]:
        """Z' R^-1 Z, (batch, q, q), and log det R, (batch,), at each row of `params`.

        `series` says which series each row is for.
        """

    @abstractmethod
    def cost(self, moving: int) -> Cost:
        """With so many parameters of the noise to estimate."""

    def state(self) -> Any:
        """The sums that `Solver.restored` takes, or None if the rows are needed."""
        return None
