"""The least-squares periodogram, and Fisher's test of its peaks."""

from __future__ import annotations

import numpy as np
from scipy.special import gammaln

from .._typing import Array
from .linalg import batches

UNEVEN_LIMIT = 20_000
_SPARSEST = 10
_TERMS = 80


def _power(sums: Array, doubled: Array, n: int) -> Array:
    """Half the squares that a cosine and sine explain (Lomb 1976).

    `sums` are those of e exp(-i w t), and `doubled` those of exp(-2 i w t).
    """
    turned = sums * np.exp(-0.5j * np.angle(doubled))
    wide, narrow = n + np.abs(doubled), n - np.abs(doubled)
    sine = np.where(narrow > 1e-9 * n, turned.imag**2 / np.maximum(narrow, 1e-9 * n), 0)
    return turned.real**2 / wide + sine


def power_at(e: Array, times: Array, frequencies: Array) -> Array:
    power = np.empty(len(frequencies))
    for part in batches(len(frequencies), len(e)):
        waves = np.exp(-2j * np.pi * np.outer(frequencies[part], times - times[0]))
        power[part] = _power(waves @ e, (waves**2).sum(axis=1), len(e))
    return power


def periodogram(e: Array, times: Array) -> tuple[Array, Array]:
    """Frequencies in cycles per unit, and their power, for sorted `times`."""
    n, offsets = len(e), times - times[0]
    if (offsets == np.rint(offsets)).all() and offsets[-1] < _SPARSEST * n:
        places = offsets.astype(int)
        span = places[-1] + 1
        j = np.arange(1, span // 2 + 1)
        sums = np.fft.rfft(np.bincount(places, e))[j]
        return j / span, _power(sums, np.fft.fft(np.bincount(places))[2 * j % span], n)
    if n > UNEVEN_LIMIT:
        raise ValueError(
            f"Off a grid, or across very long gaps, the periodogram takes time n^2 and "
            f"has a limit of {UNEVEN_LIMIT:,} rows; there are {n:,}. Use part of them."
        )
    gaps = np.diff(np.unique(offsets))
    span = np.minimum(gaps, _SPARSEST * np.median(gaps)).mean() * (len(gaps) + 1)
    frequencies = np.arange(1, (len(gaps) + 1) // 2 + 1) / span
    return frequencies, power_at(e, times, frequencies)


def fisher(power: Array) -> Array:
    """For falling `power`, the p-value of Fisher's g for each among those from it on."""
    pvalues = np.ones(len(power))
    count = min(int((power > 1e-20 * power[0]).sum()), len(power) - 1)  # Not rounding.
    m = len(power) - np.arange(float(count))
    g = power[:count] / np.cumsum(power[::-1])[::-1][:count]
    # Where the first term is large the series cancels badly, and its sum is 1.
    rows = np.flatnonzero(m * (1 - g) ** (m - 1) < 12)
    j = np.arange(1, _TERMS + 1)
    for part in batches(len(rows), _TERMS):
        own, left = m[rows[part], None], 1 - j * g[rows[part], None]
        used = (left > 0) & (j <= own)
        ways = gammaln(own + 1) - gammaln(j + 1) - gammaln(np.maximum(own - j, 0) + 1)
        terms = np.where(used, ways + (own - 1) * np.log(np.where(used, left, 1)), -np.inf)
        pvalues[rows[part]] = np.exp(terms) @ (-1.0) ** (j - 1)
    return np.clip(pvalues, 0, 1)
