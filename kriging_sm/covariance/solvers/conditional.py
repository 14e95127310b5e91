"""The noise at new times, given the noise at the observed times."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from ..._typing import Array
from .cholesky import Cholesky


class Conditional(ABC):
    """The weights w = R^-1 r of m new values, and their `variance` (batch, m) left."""

    variance: Array

    @abstractmethod
    def predict(self, x: Array) -> Array:
        """w'x: from (batch, n, c) at the observed times to (batch, m, c)."""

    @abstractmethod
    def weights(self, u: Array) -> Array:
        """w u: from (m, c) to (batch, n, c)."""


class DenseConditional(Conditional):
    """From the n by m covariances r themselves."""

    def __init__(self, cholesky: Cholesky, cross: Array, prior: Array) -> None:
        whitened = cholesky.whiten(cross)
        self.matrix = cholesky.whiten(whitened, transpose=True)
        self.variance = prior - (whitened**2).sum(axis=1)

    def predict(self, x: Array) -> Array:
        return self.matrix.swapaxes(1, 2) @ x

    def weights(self, u: Array) -> Array:
        return self.matrix @ u


class OneStep(Conditional):
    """Observed `rows`, each from the rows before it."""

    def __init__(self, cholesky: Cholesky, rows: Array) -> None:
        self.cholesky, self.rows = cholesky, rows
        self.scale = cholesky.scale[:, rows, None]
        self.variance = self.scale[:, :, 0] ** 2

    def predict(self, x: Array) -> Array:
        return x[:, self.rows] - self.scale * self.cholesky.whiten(x)[:, self.rows]

    def weights(self, u: Array) -> Array:
        n = self.cholesky.scale.shape[1]
        scaled = scatter(self.scale * u, self.rows, n)
        return scatter(u[None], self.rows, n) - self.cholesky.whiten(scaled, True)


def scatter(x: Array, rows: Array, n: int) -> Array:
    """Add the rows of `x` into those `rows` of n rows of zeros."""
    out = np.zeros((len(x), n, x.shape[2]))
    np.add.at(out.swapaxes(0, 1), rows, x.swapaxes(0, 1))
    return out


def merge(observed: Array, new: Array) -> tuple[Array, Array, Array]:
    """The sorted union of two sets of times, and where each set lies in it."""
    union, where = np.unique(np.concatenate([observed, new]), return_inverse=True)
    return union, where[: len(observed)], where[len(observed) :]
