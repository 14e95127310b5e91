"""Nodes and weights for a density on the unit interval."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

from .._typing import Array

# From points (batch, 1) and the series of each to the logarithm of its density, up to a constant.
LogDensity = Callable[[Array, Array], Array]

_POINTS, _WEIGHTS = leggauss(8)
# From values at the points to Legendre coefficients 2 to 7, each times half its degree.
_DEGREES = np.arange(2, 8)
_BENDS = _WEIGHTS[:, None] * legvander(_POINTS, 7)[:, 2:] * (_DEGREES + 0.5) * _DEGREES / 2
# Nodes whose log weight is this far below the greatest are dropped.
_NEGLIGIBLE = 21.0


def nodes(log_density: LogDensity, count: int = 1) -> tuple[Array, Array, Array]:
    """For `count` densities: points (nodes, 1), weights, and the series that each is for.

    Over one series' nodes, ``weights @ f(points)`` approximates the mean of f. A log density of
    NaN counts as a density of zero.

    They are Gauss-Legendre panels, halved wherever one spans over four standard deviations. So the
    nodes follow every peak, however narrow a long series makes it.
    """
    half = 1 / 16
    owner, middles = np.divmod(np.arange(8 * count), 8)
    middles = (2 * middles + 1) * half
    panels = []
    best = np.full(count, -np.inf)
    while len(middles):
        x = middles[:, None] + half * _POINTS
        values = log_density(x.reshape(-1, 1), owner.repeat(len(_POINTS))).reshape(x.shape)
        values[np.isnan(values)] = -1e300
        top = values.max(axis=1)
        np.maximum.at(best, owner, top)
        bend = np.abs(np.maximum(values, best[owner, None] - 1e12) @ _BENDS).max(axis=1)
        split = (top + 0.1 * bend > best[owner] - _NEGLIGIBLE) & (bend > 1.5) & (half > 1e-7)
        done = ~split
        panels.append((x[done], values[done] + np.log(half * _WEIGHTS), owner[done]))
        half /= 2
        middles = np.concatenate([middles[split] - half, middles[split] + half])
        owner = np.concatenate([owner[split]] * 2)
    x, log_weights, owner = map(np.concatenate, zip(*panels))
    best[:] = -np.inf
    np.maximum.at(best, owner, log_weights.max(axis=1))
    log_weights -= best[owner, None]
    kept = log_weights > -_NEGLIGIBLE
    series = owner[kept.nonzero()[0]]
    weights = np.exp(log_weights[kept])
    return x[kept][:, None], weights / np.bincount(series, weights)[series], series
