"""Terms that are stationary, and so can carry a long series: swings, and seasons that fade."""

from __future__ import annotations

from abc import abstractmethod
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..._typing import Array
from .rows import Rows
from .statespace import Block, Moving, Repeated
from .terms import FixedTerm, MaternTerm, RegularTerm, StateTerm, of_increments


class SwingTerm(MaternTerm, RegularTerm):
    """exp(-h / L) for `nu` of 0.5, and (1 + 2 h / L) exp(-2 h / L) for 1.5, times a variance."""

    def __init__(self, nu: float) -> None:
        super().__init__(nu, (nu + 0.5) / np.sqrt(2 * nu))

    def autocovariance(self, count: int, values: Array) -> Array:
        """That at the first `count` lags, and below it its derivative in each of `values`."""
        variance, length = values
        u = np.arange(count) * (self.order / length)
        decay = np.exp(-u)
        correlation, slope = (
            (decay, u * decay) if self.order == 1 else ((1 + u) * decay, u * u * decay)
        )
        return np.array([variance * correlation, correlation, variance / length * slope])

    def increments(self, count: int, values: Array) -> Array:
        return of_increments(self.autocovariance(count + 1, values))


@lru_cache(maxsize=8)
def _cosines(period: float, harmonics: tuple[float, ...], count: int) -> Array:
    """Each harmonic at the first `count` lags, or over one period if that is whole and shorter."""
    lags = np.arange(min(count, period) if period % 1 == 0 else count)
    return np.cos(np.outer(harmonics, lags) % period * (2 * np.pi / period))


class CycleTerm(StateTerm, RegularTerm):
    """Harmonics whose amplitudes are independent and stationary, with one correlation function.

    Its covariance is that of the amplitudes, the *envelope*, times the sum of
    w_j cos(2 pi j h / period). The shares w_j add up to 1, in proportion to j^-exponent. The
    values are two of the envelope, and then the exponent.
    """

    def __init__(self, period: float, harmonics: Array) -> None:
        self.period = period
        self.harmonics = harmonics

    @abstractmethod
    def _envelope(self, lags: Array, values: Array) -> Array:
        """Its covariance, (batch, *the shape of `lags`)."""

    @abstractmethod
    def _envelope_slopes(self, count: int, values: Array) -> Array:
        """As `SwingTerm.autocovariance`."""

    @abstractmethod
    def _amplitude(self, rows: Rows, gaps: Array, values: Array) -> Moving:
        """The state of one amplitude that has all the variance."""

    def shares(self, exponent: Array) -> Array:
        """w, (..., harmonics)."""
        shares = self.harmonics ** -np.asarray(exponent)[..., None]
        return shares / shares.sum(axis=-1, keepdims=True)

    def log_slopes(self, shares: Array) -> Array:
        """The derivative of log w in the exponent."""
        logs = np.log(self.harmonics)
        return shares @ logs - logs

    def _angles(self, times: Array) -> Array:
        return np.multiply.outer(times, self.harmonics) % self.period * (2 * np.pi / self.period)

    def waves(self, times: Array) -> Array:
        """The cosines and then the sines, (times, 2 harmonics)."""
        angles = self._angles(times)
        return np.hstack([np.cos(angles), np.sin(angles)])

    def kernel(self, s: Array, t: Array, values: Array) -> Array:
        distances = np.abs(s - t)
        lags, where = np.unique(distances, return_inverse=True)
        cycle = self.shares(values[:, 2]) @ np.cos(self._angles(lags)).T
        return (self._envelope(lags, values[:, :2]) * cycle)[:, where.reshape(distances.shape)]

    def block(self, rows: Rows, gaps: Array, values: Array) -> Block:
        shares = np.tile(self.shares(values[:, 2]), 2)
        return Repeated(self._amplitude(rows, gaps, values[:, :2]), self.waves(rows.times), shares)

    def autocovariance(self, count: int, values: Array) -> Array:
        """As that of a `SwingTerm`."""
        shares = self.shares(values[2])
        table = _cosines(self.period, tuple(self.harmonics), -(-count // 512) * 512)
        both = np.array([shares, shares * self.log_slopes(shares)]) @ table
        cycle, slope = np.tile(both, -(-count // both.shape[1]))[:, :count]
        envelope = self._envelope_slopes(count, values[:2])
        return np.vstack([envelope * cycle, envelope[0] * slope])

    def increments(self, count: int, values: Array) -> Array:
        return of_increments(self.autocovariance(count + 1, values))


class FadingTerm(CycleTerm, FixedTerm):
    """The amplitudes have a variance V, and take steps of variance q while they fade to zero.

    So their correlation is exp(-h / L), with L = 2 V / q. They are fixed if q is zero.
    """

    def columns(self, times: Array) -> Any:
        return csr_array(self.waves(times))

    def variances(self, values: Array) -> Array:
        return np.tile(values[0] * self.shares(values[2]), 2)

    def log_gradient(self, values: Array) -> Array:
        found = np.zeros((2 * len(self.harmonics), len(values)))
        found[:, 0] = values[0] and 1 / values[0]
        found[:, 2] = np.tile(self.log_slopes(self.shares(values[2])), 2)
        return found

    def _rate(self, values: Array) -> Array:
        variance, renewal = values.T
        # Finite differences step just below zero, in both.
        return np.maximum(renewal / np.maximum(2 * np.abs(variance), 1e-100), -1e-3)

    def _envelope(self, lags: Array, values: Array) -> Array:
        return values[:, :1] * np.exp(-np.outer(self._rate(values), lags))

    def _envelope_slopes(self, count: int, values: Array) -> Array:
        lags = np.arange(count)
        u = self._rate(values) * lags
        decay = np.exp(-u)
        return np.array([values[0] * decay, (1 + u) * decay, -lags / 2 * decay])

    def _amplitude(self, rows: Rows, gaps: Array, values: Array) -> Moving:
        u = np.outer(self._rate(values), gaps)[..., None, None]
        variance = values[:, 0, None, None]
        return Moving(np.exp(-u), -np.expm1(-2 * u) * variance[:, None], variance)


class PassingTerm(CycleTerm):
    """The amplitudes are smooth swings."""

    _swing = SwingTerm(1.5)

    def _envelope(self, lags: Array, values: Array) -> Array:
        return self._swing.kernel(lags, 0 * lags, values)

    def _envelope_slopes(self, count: int, values: Array) -> Array:
        return self._swing.autocovariance(count, values)

    def _amplitude(self, rows: Rows, gaps: Array, values: Array) -> Moving:
        return self._swing.block(rows, gaps, values)
