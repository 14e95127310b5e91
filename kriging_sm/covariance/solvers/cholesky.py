"""Triangular roots of covariance matrices, a batch of parameter values at a time.

Every operand has the shape (batch, rows, columns). A batch of one, in the factor or
in the operand, broadcasts.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from scipy.linalg import lapack, solve_triangular

from ..._typing import Array


class Cholesky(ABC):
    """The lower triangular L of R = L L'.

    Attributes
    ----------
    scale : ndarray, shape (batch, rows)
        The diagonal of L: the standard deviation of each row given the earlier ones.
        It is NaN where the parameters are not valid.
    """

    scale: Array

    @property
    def logdet(self) -> Array:
        """log det R, (batch,)."""
        return 2 * np.log(self.scale).sum(axis=1)

    @abstractmethod
    def whiten(self, x: Array, transpose: bool = False) -> Array:
        """Multiply by the inverse of L, or of L'."""

    @abstractmethod
    def colour(self, x: Array, transpose: bool = False) -> Array:
        """Multiply by L, or by L'."""

    def gram(self, x: Array) -> tuple[Array, Array]:
        """x' R^-1 x and log det R."""
        whitened = self.whiten(x)
        return whitened.swapaxes(1, 2) @ whitened, self.logdet

    def solve(self, x: Array) -> Array:
        """Multiply by the inverse of R."""
        return self.whiten(self.whiten(x), transpose=True)


class Identity(Cholesky):
    """The factor of white noise: L = I."""

    def __init__(self, rows: int) -> None:
        self.scale = np.broadcast_to(1.0, (1, rows))

    def whiten(self, x: Array, transpose: bool = False) -> Array:
        return x

    colour = whiten


class DenseCholesky(Cholesky):
    """L stored in full as `root`, (batch, rows, rows)."""

    def __init__(self, root: Array) -> None:
        self.root = root
        self.scale = np.diagonal(root, axis1=1, axis2=2)

    def whiten(self, x: Array, transpose: bool = False) -> Array:
        return np.stack(
            [
                solve_triangular(
                    self.root[i % len(self.root)],
                    x[i % len(x)],
                    trans=int(transpose),
                    lower=True,
                    check_finite=False,
                )
                for i in range(max(len(self.root), len(x)))
            ]
        )

    def colour(self, x: Array, transpose: bool = False) -> Array:
        return (self.root.swapaxes(1, 2) if transpose else self.root) @ x


class Banded:
    """Lower triangular band matrices: ``band[b, t, j]`` is entry (t + j, t).

    Entries past the last row must be zero. The batch is then one long band matrix,
    and LAPACK solves all of it in one call.
    """

    def __init__(self, band: Array) -> None:
        self.band = band

    def times(self, x: Array, transpose: bool = False) -> Array:
        """Multiply by the matrix, or by its transpose."""
        out = self.band[:, :, :1] * x
        for j in range(1, min(self.band.shape[1:])):
            if transpose:
                out[:, :-j] += self.band[:, :-j, j, None] * x[:, j:]
            else:
                out[:, j:] += self.band[:, :-j, j, None] * x[:, :-j]
        return out

    def solve(self, x: Array, transpose: bool = False) -> Array:
        """Multiply by the inverse of the matrix, or of its transpose."""
        batch, rows, width = self.band.shape
        shape = (max(batch, len(x)), rows, x.shape[2])
        if not shape[2]:
            return np.empty(shape)
        right = np.empty((shape[2], shape[0], rows))
        right[...] = x.transpose(2, 0, 1)
        solution, _ = lapack.dtbtrs(
            self.band.reshape(-1, width).T,
            right.reshape(-1, batch * rows).T,
            uplo="L",
            trans="T" if transpose else "N",
            overwrite_b=True,
        )
        return solution.T.reshape(right.shape).transpose(1, 2, 0)


class BandedCholesky(Cholesky):
    """L = A^-1 C, for a unit band filter A that leaves a banded covariance C C'.

    Attributes
    ----------
    filter : Banded
        A, with ones on its diagonal.
    root : Banded
        C, the Cholesky factor of A R A'.
    """

    def __init__(self, filter_: Banded, root: Banded) -> None:
        self.filter = filter_
        self.root = root
        self.scale = root.band[:, :, 0]

    def _solve_root(self, x: Array, transpose: bool) -> Array:
        """Multiply by the inverse of C, or of C'."""
        if self.root.band.shape[2] == 1:
            return x / self.root.band
        return self.root.solve(x, transpose)

    def whiten(self, x: Array, transpose: bool = False) -> Array:
        if transpose:
            return self.filter.times(self._solve_root(x, True), True)
        return self._solve_root(self.filter.times(x), False)

    def colour(self, x: Array, transpose: bool = False) -> Array:
        if transpose:
            return self.root.times(self.filter.solve(x, True), True)
        return self.filter.solve(self.root.times(x))


class ScaledCholesky(Cholesky):
    """The factor of `inner`'s noise with each row times its `deviations`, (batch or 1, rows)."""

    def __init__(self, inner: Cholesky, deviations: Array) -> None:
        self._inner = inner
        self._deviations = deviations[:, :, None]
        self.scale = inner.scale * deviations

    def whiten(self, x: Array, transpose: bool = False) -> Array:
        if transpose:
            return self._inner.whiten(x, True) / self._deviations
        return self._inner.whiten(x / self._deviations)

    def colour(self, x: Array, transpose: bool = False) -> Array:
        if transpose:
            return self._inner.colour(x * self._deviations, True)
        return self._inner.colour(x) * self._deviations
