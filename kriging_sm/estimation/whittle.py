"""Starts for a long ARMA series, from Whittle's approximation to the likelihood.

On a binned periodogram its cost is free of n, so the whole cube can be searched. Only
the summits that are worth it are then climbed on the exact likelihood. It is used above 1,000
rows. At 10,000, a fit that surveys the exact likelihood instead takes 5 to 11 times as long.
"""

from __future__ import annotations

import numpy as np
from scipy.fft import next_fast_len

from .._typing import Array
from ..core.linear_model import LinearModel
from ..covariance.space import Chart
from ..numerics.search import climb_cube, peaks, survey
from .orders import arma_order

_SHORTEST = 1000
_BINS = 400
_LONGEST_GAP = 1000


def _places(times: Array) -> Array:
    """Each row's position on the grid, with gaps cut to `_LONGEST_GAP`."""
    return np.r_[0, np.minimum(np.diff(times), _LONGEST_GAP).cumsum()].astype(int)


def applies(linear_model: LinearModel) -> bool:
    """Whether the noise is ARMA, and the series long and over a quarter observed."""
    return bool(
        linear_model.n > _SHORTEST
        and any(arma_order(linear_model))
        and _places(linear_model.solver.times)[-1] < 4 * linear_model.n
    )


def _spectrum(residuals: Array, places: Array) -> tuple[Array, Array, Array]:
    """Each bin's frequency, mean power and share; lags are corrected for gaps."""
    span = places[-1] + 1
    size = next_fast_len(2 * span)

    def products(values: Array) -> Array:
        return np.fft.irfft(np.abs(np.fft.rfft(np.bincount(places, values), size)) ** 2, size)

    lags = np.minimum(np.arange(size), size - np.arange(size))
    pairs = np.maximum(products(np.ones(len(places))), 1)
    power = np.fft.rfft(products(residuals) / pairs * np.maximum(span - lags, 0)).real[1:]
    # Bins are narrowest at the two ends, where a root near the circle shows.
    edges = np.unique((len(power) * np.sin(np.linspace(0, np.pi / 2, _BINS)) ** 2).astype(int))
    counts = np.diff(edges)
    power = np.add.reduceat(power, edges[:-1]) / counts
    frequency = np.pi * (edges[:-1] + edges[1:] + 1) / size
    return frequency, np.maximum(power, 1e-12 * power.max()), counts / counts.sum()


def summits(linear_model: LinearModel, series: int, chart: Chart, d: int) -> Array:
    """The best distinct maxima of Whittle's likelihood on the cube, (summits, d).

    With periodogram I and spectral shape g, and sigma2 profiled out, it is -n (log mean(I /
    g) + mean(log g)) / 2.
    """
    p, q = arma_order(linear_model)
    times = linear_model.solver.times
    residuals = linear_model.basis_rows()[series, :, -1]
    frequency, power, share = _spectrum(residuals, _places(times))
    waves = np.exp(1j * np.outer(np.arange(1, p + q + 1), frequency))

    def loglike(x: Array, _: Array) -> Array:
        params = chart(x)
        ar = np.abs(1 - params[:, :p] @ waves[:p]) ** 2
        ma = np.abs(1 + params[:, p:] @ waves[:q]) ** 2
        return -linear_model.n / 2 * (np.log((ar / ma * power) @ share) - np.log(ar / ma) @ share)

    starts = peaks(loglike(survey(d), survey(d))[None], d)[0]
    ends = climb_cube(loglike, starts, np.arange(len(starts)), 1e-3, 60).x
    heights = np.nan_to_num(loglike(ends, ends), nan=-np.inf)
    # Gaps make the approximation rougher, so more of its summits stay in the race.
    slack = 6 + (times[-1] - times[0] + 1 - linear_model.n) / 20
    kept = [ends[heights.argmax()]]
    for i in np.argsort(-heights):
        if heights[i] > heights.max() - slack and np.abs(ends[i] - kept).max(axis=1).min() > 0.02:
            kept.append(ends[i])
    return np.array(kept)
