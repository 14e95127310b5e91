"""The periodogram, Fisher's test, and waves fitted between the Fourier frequencies.

A wave is a cosine and a sine of one frequency, in cycles per unit of `times`. Its power is half
the sum of squares that it explains in `e`, a series of shape (n,) less its trend.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import gammaln

from .._typing import Array
from ..numerics.linalg import batches

UNEVEN_LIMIT = 20_000  # Rows, where the FFT does not apply.
_SPARSEST = 10  # Grid points a row for the FFT; also the cap on a gap, in median gaps.
_TERMS = 80  # Of the alternating series for Fisher's p-value.
_MOST = 5  # Free waves tried. Leakage comes from the strongest, and each costs a periodogram.
_STRONG = 6.0  # The gap in BIC that Kass and Raftery (1995) call strong evidence.


def _power(sums: Array, doubled: Array, n: int) -> Array:
    """Half the squares that a cosine and sine explain (Lomb 1976).

    `sums` are those of e exp(-i w t), and `doubled` those of exp(-2 i w t).
    """
    turned = sums * np.exp(-0.5j * np.angle(doubled))
    wide = n + np.abs(doubled)
    narrow = n - np.abs(doubled)
    sine = np.where(narrow > 1e-9 * n, turned.imag**2 / np.maximum(narrow, 1e-9 * n), 0)
    return turned.real**2 / wide + sine


def power_at(e: Array, times: Array, frequencies: Array) -> Array:
    """The power of `e` at any `frequencies`, by direct sums."""
    power = np.empty(len(frequencies))
    for part in batches(len(frequencies), len(e)):
        waves = np.exp(-2j * np.pi * np.outer(frequencies[part], times - times[0]))
        power[part] = _power(waves @ e, (waves**2).sum(axis=1), len(e))
    return power


def fourier_power(e: Array, times: Array) -> tuple[Array, Array]:
    """Frequencies in cycles per unit, and their power, for sorted `times`."""
    n = len(e)
    offsets = times - times[0]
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
    """For falling `power`, the p-value of Fisher's g for each among those from it on.

    With g the share of the largest in the sum of m powers, it is::

        sum over 1 <= j < 1 / g of (-1)^(j-1) C(m, j) (1 - j g)^(m-1)
    """
    pvalues = np.ones(len(power))
    count = min(int((power > 1e-20 * power[0]).sum()), len(power) - 1)  # Not rounding.
    m = len(power) - np.arange(float(count))
    g = power[:count] / np.cumsum(power[::-1])[::-1][:count]
    # Where the first term is large the series cancels badly, and its sum is 1.
    rows = np.flatnonzero(m * (1 - g) ** (m - 1) < 12)
    j = np.arange(1, _TERMS + 1)
    for part in batches(len(rows), _TERMS):
        size = m[rows[part], None]
        base = 1 - j * g[rows[part], None]
        used = (base > 0) & (j <= size)
        log_binomial = gammaln(size + 1) - gammaln(j + 1) - gammaln(np.maximum(size - j, 0) + 1)
        terms = np.where(used, log_binomial + (size - 1) * np.log(np.where(used, base, 1)), -np.inf)
        pvalues[rows[part]] = np.exp(terms) @ (-1.0) ** (j - 1)
    return np.clip(pvalues, 0, 1)


def fit_waves(y: Array, trend: Array, times: Array, frequencies: Array) -> tuple[Array, Array]:
    """Least squares on `trend`, then a cosine and a sine each: coefficients and residuals."""
    angles = 2 * np.pi * np.outer(times, frequencies)
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(y), -1)
    design = np.hstack([trend, waves])
    coefficients = np.linalg.lstsq(design, y, rcond=None)[0]
    return coefficients, y - design @ coefficients


def free_waves(y: Array, trend: Array, times: Array) -> Iterator[tuple[Array, Array]]:
    """Ever more frequencies, each the peak of what the others leave, and the residuals."""
    found = np.zeros(0)
    e = fit_waves(y, trend, times, found)[1]
    while True:
        frequencies, power = fourier_power(e, times)
        peak = frequencies[power.argmax()]
        width = 0.75 * frequencies[0]
        best = minimize_scalar(
            lambda f, e=e: -power_at(e, times, np.array([f]))[0],
            bounds=(peak - width, peak + width),
            options={"xatol": 1e-4 * width},
        )
        found = np.append(found, best.x)
        e = fit_waves(y, trend, times, found)[1]
        yield found, e


def better_frequencies(y: Array, trend: Array, times: Array, ranked: Array, most: int) -> Array:
    """Up to `most` free frequencies that fit much better by BIC than Fourier ones, if any do.

    `ranked` are the Fourier frequencies, strongest first. A wave between two of them leaks
    into both, so m free waves have to beat up to 2 m Fourier ones. Any more would be
    fitting the noise's own correlation, and hide the leak.
    """
    n = len(y)

    def bic(e: Array, parameters: int) -> float:
        return float(n * np.log(max(e @ e, 1e-24 * (y @ y))) + parameters * np.log(n))

    count = min(most, _MOST, (n - trend.shape[1]) // 6)
    fourier = [bic(fit_waves(y, trend, times, ranked[:m])[1], 2 * m) for m in range(2 * count + 1)]
    best = np.zeros(0)
    margin = _STRONG
    for found, e in islice(free_waves(y, trend, times), count):
        gain = min(fourier[: 2 * len(found) + 1]) - bic(e, 3 * len(found))
        if gain > margin:
            best = found
            margin = gain
    return best
