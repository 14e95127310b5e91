"""Nodes and weights for a density on the unit interval."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

from .._typing import Array
from .sampling import normalized

# From points (batch, 1) to the logarithm of a density, (batch,), up to a constant.
LogDensity = Callable[[Array], Array]

_POINTS, _WEIGHTS = leggauss(8)
# From values at the points to Legendre coefficients 2 to 7, each times half its degree.
_DEGREES = np.arange(2, 8)
_BENDS = _WEIGHTS[:, None] * legvander(_POINTS, 7)[:, 2:] * (_DEGREES + 0.5) * _DEGREES / 2
# Nodes whose log weight is this far below the greatest are dropped.
_NEGLIGIBLE = 21.0


def nodes(log_density: LogDensity) -> tuple[Array, Array]:
    """Points (nodes, 1), and weights that add up to 1.

    ``weights @ f(points)`` approximates the mean of f under the density. A log density of
    NaN counts as a density of zero.
    """

    def defined(x: Array) -> Array:
        values = log_density(x) if len(x) else np.empty(0)
        return np.where(np.isnan(values), -1e300, values)

    x, log_weights = _panels(defined)
    kept = log_weights > log_weights.max() - _NEGLIGIBLE
    return x[kept], normalized(log_weights[kept])


def _panels(log_density: LogDensity) -> tuple[Array, Array]:
    """Gauss-Legendre panels, halved wherever one spans over four standard deviations.

    So the nodes follow every peak, however narrow a long series makes it.

    Returns the points and their log weights.
    """
    half = 1 / 16
    middles = np.arange(half, 1, 2 * half)
    points = []
    log_weights = []
    best = -np.inf
    while len(middles):
        x = middles[:, None] + half * _POINTS
        values = log_density(x.reshape(-1, 1)).reshape(x.shape)
        best = max(best, values.max())
        bend = np.abs(np.maximum(values, best - 1e12) @ _BENDS).max(axis=1)
        matters = values.max(axis=1) + 0.1 * bend > best - _NEGLIGIBLE
        split = matters & (bend > 1.5) & (half > 1e-7)
        points.append(x[~split])
        log_weights.append(values[~split] + np.log(half * _WEIGHTS))
        half /= 2
        middles = np.concatenate([middles[split] - half, middles[split] + half])
    return np.concatenate(points).reshape(-1, 1), np.concatenate(log_weights).ravel()
