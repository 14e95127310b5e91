"""The noise at new times, given the noise at the observed times."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from ..._typing import Array
from .cholesky import Cholesky


class Conditional(ABC):
    """The best linear predictor w'x of m new values from n observed ones.

    The weights are w = R^-1 r, where r, (n, m), holds the covariances of the observed
    values with the new ones.

    Attributes
    ----------
    variance : ndarray, shape (batch, m)
        The variance of each new value given the observed ones, when sigma2 is 1.
    """

    variance: Array

    @abstractmethod
    def predict(self, x: Array) -> Array:
        """w'x: from (batch, n, c) at the observed times to (batch, m, c)."""

    @abstractmethod
    def weights(self, u: Array) -> Array:
        """w u: from (m, c) to (batch, n, c)."""


class DenseConditional(Conditional):
    """Weights stored in full as `matrix`, (batch, n, m).

    `cross` is r, and `prior`, (batch, m), the unconditional variance of the new values.
    """

    def __init__(self, cholesky: Cholesky, cross: Array, prior: Array) -> None:
        whitened = cholesky.whiten(cross)
        self.matrix = cholesky.whiten(whitened, transpose=True)
        self.variance = prior - (whitened**2).sum(axis=1)

    def predict(self, x: Array) -> Array:
        return self.matrix.swapaxes(1, 2) @ x

    def weights(self, u: Array) -> Array:
        return self.matrix @ u


class OneStep(Conditional):
    """The prediction of each of the observed `rows` from the rows before it.

    It is the value less its innovation: x_t - L_tt (L^-1 x)_t.
    """

    def __init__(self, cholesky: Cholesky, rows: Array) -> None:
        self.cholesky = cholesky
        self.rows = rows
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
