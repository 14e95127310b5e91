"""Waves whose frequencies are free to lie between the Fourier ones."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.optimize import minimize_scalar

from .._typing import Array
from .spectrum import periodogram, power_at

_MOST = 5  # Free waves tried. Leakage comes from the strongest, and each costs a periodogram.
_STRONG = 6.0  # The gap in BIC that Kass and Raftery (1995) call strong evidence.


def fit_waves(y: Array, trend: Array, times: Array, frequencies: Array) -> tuple[Array, Array]:
    """Least squares on `trend`, then a cosine and a sine each: the weights and residuals."""
    angles = 2 * np.pi * np.outer(times, frequencies)
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(y), -1)
    design = np.hstack([trend, waves])
    weights = np.linalg.lstsq(design, y, rcond=None)[0]
    return weights, y - design @ weights


def free_waves(y: Array, trend: Array, times: Array) -> Iterator[tuple[Array, Array]]:
    """Ever more frequencies, each the peak of what the others leave, and the residuals."""
    found = np.zeros(0)
    e = fit_waves(y, trend, times, found)[1]
    while True:
        frequencies, power = periodogram(e, times)
        peak, width = frequencies[power.argmax()], 0.75 * frequencies[0]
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

    def criterion(e: Array, parameters: int) -> float:
        return float(n * np.log(max(e @ e, 1e-24 * (y @ y))) + parameters * np.log(n))

    count = min(most, _MOST, (n - trend.shape[1]) // 6)
    fourier = [
        criterion(fit_waves(y, trend, times, ranked[:m])[1], 2 * m) for m in range(2 * count + 1)
    ]
    best, margin = np.zeros(0), _STRONG
    for found, e in islice(free_waves(y, trend, times), count):
        gain = min(fourier[: 2 * len(found) + 1]) - criterion(e, 3 * len(found))
        if gain > margin:
            best, margin = found, gain
    return best
