"""Student's t distribution, with a fast form for many values at once."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.special import betaln, ndtr, ndtri, stdtr, stdtrit

from .._typing import Array


def t_quantile(degrees: Array | float, probability: Array | float) -> Array:
    """The quantile of Student's t, or of the normal where `degrees` is infinite."""
    finite = np.isfinite(degrees)
    if finite.all():
        return stdtrit(degrees, probability)
    student = stdtrit(np.where(finite, degrees, 1), probability)
    return np.where(finite, student, ndtri(probability))


# The table has this many intervals on each side of 0, in v = z / (_BEND + |z|).
_INTERVALS = 512
_BEND = 4.0
# It is good to about 1e-11, which serves for quantiles up to this far into a tail.
_TABLE_TAIL = 1e-4


def t_density(degrees: float, z: Array) -> Array:
    if np.isinf(degrees):
        return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    constant = -betaln(degrees / 2, 0.5) - np.log(degrees) / 2
    return np.exp(constant - (degrees + 1) / 2 * np.log1p(z**2 / degrees))


def t_cdf(degrees: float, z: Array) -> Array:
    return ndtr(z) if np.isinf(degrees) else stdtr(degrees, z)


@lru_cache(maxsize=512)
def _cubics(degrees: float) -> tuple[Array, ...]:
    """The coefficients of Hermite's cubic for the distribution function, on each interval."""
    v = np.maximum(np.arange(-_INTERVALS, 1) / _INTERVALS, 1e-12 - 1)
    z = _BEND * v / (1 + v)
    lower = t_cdf(degrees, z)
    slope = t_density(degrees, z) * _BEND / (1 + v) ** 2 / _INTERVALS
    values = np.concatenate([lower, 1 - lower[-2::-1], [1.0]])
    slopes = np.concatenate([slope, slope[-2::-1], [0.0]])
    rise = np.diff(values)
    left = slopes[:-1]
    right = slopes[1:]
    return values[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise


def t_cdf_and_density(degrees: float, z: Array, tail: float) -> tuple[Array, Array]:
    """Both at once, accurate enough to find a quantile of probability `tail`."""
    if tail < _TABLE_TAIL:
        return t_cdf(degrees, z), t_density(degrees, z)
    z = np.minimum(np.maximum(z, -1e15), 1e15)
    inverse = 1 / (_BEND + np.abs(z))
    place = (z * inverse + 1) * _INTERVALS
    index = place.astype(np.intp)
    place -= index
    a, b, c, d = (column.take(index, mode="clip") for column in _cubics(float(degrees)))
    d *= place
    c += d
    b += c * place
    slope = b + (c + d) * place
    return a + b * place, slope * inverse**2 * (_BEND * _INTERVALS)
