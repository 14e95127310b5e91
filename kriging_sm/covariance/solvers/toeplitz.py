"""The algebra of a stretch of a series whose first differences are stationary.

The covariance T of n differences is a Toeplitz matrix. Durbin's recursion gives log det T, and
the filter a of the last prediction error, whose variance is v. By the formula of Gohberg and
Semencul::

    v T^-1 = A A' - B B'

where A and B are lower triangular Toeplitz matrices, with the first columns a and
b = (0, a[n - 1], ..., a[1]). So a product with T^-1 is a few fast Fourier transforms. Arrays
here have time as their last axis. The *halves* of x are A'x and B'x, over the root of v.

A missing value is an unknown with a flat prior, whose column is the difference of a unit pulse.
Projecting those columns out gives the exact likelihood of the differences that were observed.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import irfft, next_fast_len, rfft
from scipy.linalg import solve_triangular

from ..._typing import Array
from ...numerics.linalg import upper_root


def cross(first: Array, second: Array) -> Array:
    """x' T^-1 y, from the halves, (2, ..., columns, n), of each."""
    products = first @ second.swapaxes(-1, -2)
    return products[0] - products[1]


class Toeplitz:
    """T for `n` differences with the autocovariances `r`, and the filters for `ahead` more.

    Attributes
    ----------
    logdet : float
        NaN if T is not positive definite.
    unexplained : float
        The share of the last difference's variance that the earlier ones leave.
    later : ndarray, shape (ahead, n + ahead)
        The weights of all the differences in the error of predicting each later one.
    variances : ndarray, shape (ahead,)
        Those of these errors.
    """

    def __init__(self, r: Array, n: int, ahead: int = 0) -> None:
        from .long_loops import durbin

        self.n = n
        a = np.empty(n)
        variances = np.empty(n + ahead)
        self.later = np.zeros((ahead, n + ahead))
        durbin(np.append(r[: n + ahead], 0.0), n, a, variances, self.later)
        self.logdet = float(np.log(variances[:n]).sum())
        self.unexplained = float(variances[n - 1] / r[0])
        self.variances = variances[n:]
        self._filters = np.array([a, np.append(0.0, a[:0:-1])]) / np.sqrt(variances[n - 1])
        self._size = next_fast_len(2 * n, real=True)
        self._spectra = rfft(self._filters, self._size)

    def halves(self, x: Array) -> Array:
        halves = np.zeros((2, *x.shape))
        used = x.any(axis=-1)  # A constant has no differences.
        spectra = self._spectra[:, None].conj() * rfft(x[used], self._size)
        halves[:, used] = irfft(spectra, self._size)[..., : self.n]
        return halves

    def halves_of_pulses(self, places: Array) -> Array:
        """`halves` of the differences of series that are 1 at one of `places` each, and else 0."""
        steps = -np.diff(self._filters, prepend=0.0)[:, ::-1]
        padded = np.concatenate([steps, np.zeros_like(steps)], axis=1)
        return sliding_window_view(padded, self.n, axis=1)[:, self.n - 1 - places]

    def solve(self, halves: Array) -> Array:
        """T^-1 x, from the `halves` of x."""
        both = self._spectra.reshape(2, *[1] * (halves.ndim - 2), -1) * rfft(halves, self._size)
        return irfft(both[0] - both[1], self._size)[..., : self.n]

    def lag_products(self, y: Array) -> Array:
        """The sum of y[t] y[t + h] over t and over all the series in `y`, for each lag h."""
        spectra = rfft(y.reshape(-1, self.n), self._size)
        return irfft((spectra.real**2 + spectra.imag**2).sum(axis=0), self._size)[: self.n]

    @cached_property
    def diagonal_sums(self) -> Array:
        """Those of T^-1: the sum over j of (n - h - 2 j) a[j] a[j + h] / v, at each lag h."""
        lags = np.arange(self.n)
        weighted = rfft(lags * self._filters[0], self._size)
        pairs = np.array([self._spectra[0], weighted]).conj() * self._spectra[0]
        plain, moment = irfft(pairs, self._size)[:, : self.n]
        return (self.n - lags) * plain - 2 * moment


class Stretch:
    """Some windows that have one `toeplitz`, and are missing the same `gaps` among their steps.

    Attributes
    ----------
    logdet : float
        That of the observed differences of one window.
    pulses : ndarray, shape (2, gaps, n)
        The halves of a basis of the gaps' columns, orthonormal under T^-1.
    """

    def __init__(self, toeplitz: Toeplitz, gaps: Array) -> None:
        self.toeplitz = toeplitz
        self.gaps = gaps
        self.logdet = toeplitz.logdet
        self.pulses = np.empty((2, 0, toeplitz.n))
        self._basis = np.empty((0, 0))
        if len(gaps):
            pulses = toeplitz.halves_of_pulses(gaps)
            root = upper_root(cross(pulses, pulses)[None])[0]
            self._basis = solve_triangular(root, np.eye(len(gaps)), check_finite=False).T
            self.pulses = self._basis @ pulses
            self.logdet += 2 * float(np.log(root.diagonal()).sum())

    def pulse_differences(self) -> Array:
        """The differences, (gaps, n), whose halves are `pulses`."""
        levels = np.zeros((len(self.gaps), self.toeplitz.n + 1))
        levels[:, self.gaps] = self._basis
        return np.diff(levels)

    def fill(self, differences: Array) -> tuple[Array, Array]:
        """For `differences`, (windows, columns, n), with any values in the gaps: their halves once
        the gaps are kriged, and the multiples of `pulses` that this takes off.
        """
        halves = self.toeplitz.halves(differences)
        if not len(self.gaps):
            return halves, differences[..., :0]
        pulses = self.pulses[:, None]
        amounts = cross(halves, pulses)
        return halves - amounts @ pulses, amounts

    def solve(self, halves: Array) -> Array:
        """The precision of the observed differences times those that `fill` gave `halves` for."""
        return self.toeplitz.solve(halves)

    def diagonal_sums(self) -> Array:
        """Those of that precision."""
        toeplitz = self.toeplitz
        if not len(self.gaps):
            return toeplitz.diagonal_sums
        return toeplitz.diagonal_sums - toeplitz.lag_products(toeplitz.solve(self.pulses))


class SparseStretch:
    """As `Stretch`, for windows that are mostly gaps, and are observed only at `offsets`.

    It factors the covariance of the changes between those. The second of its halves is zero.
    """

    def __init__(self, toeplitz: Toeplitz, r: Array, offsets: Array) -> None:
        self.toeplitz = toeplitz
        self._offsets = offsets
        # Half the variance of the sum of so many differences.
        variogram = np.append(0.0, (r.cumsum() - r[0] / 2).cumsum())
        between = variogram[np.abs(offsets[:, None] - offsets)]
        root = upper_root(-np.diff(np.diff(between), axis=0)[None])[0]
        self.logdet = 2 * float(np.log(root.diagonal()).sum())
        self._inverse = solve_triangular(root, np.eye(len(root)), check_finite=False)

    def fill(self, differences: Array) -> tuple[Array, Array]:
        white = np.add.reduceat(differences, self._offsets[:-1], axis=-1) @ self._inverse
        return np.array([white, np.zeros_like(white)]), white[..., :0]

    def solve(self, halves: Array) -> Array:
        return (halves[0] @ self._inverse.T).repeat(np.diff(self._offsets), axis=-1)

    def diagonal_sums(self) -> Array:
        return self.toeplitz.lag_products(self._inverse.T.repeat(np.diff(self._offsets), axis=-1))
