"""Nodes and weights for a density on the unit cube, without random numbers."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander
from scipy.special import gammaln, logsumexp, stdtrit

from .._typing import Array
from .sampling import effective_size, normalized
from .search import lattice

# From points (batch, d) to the logarithm of a density, (batch,), up to a constant.
LogDensity = Callable[[Array], Array]

_POINTS, _WEIGHTS = leggauss(8)
# From values at the points to Legendre coefficients 2 to 7, each times half its degree.
_DEGREES = np.arange(2, 8)
_BENDS = _WEIGHTS[:, None] * legvander(_POINTS, 7)[:, 2:] * (_DEGREES + 0.5) * _DEGREES / 2
# Nodes whose log weight is this far below the greatest are dropped.
_NEGLIGIBLE = 21.0
# The points in one round of importance sampling, in two dimensions.
_ROUND = 256
# The degrees of freedom of the proposals.
_DF = 4


def nodes(log_density: LogDensity, d: int) -> tuple[Array, Array]:
    """Points (nodes, d), and weights that add up to 1.

    ``weights @ f(points)`` approximates the mean of f under the density. A log density of
    NaN counts as a density of zero.
    """

    def defined(x: Array) -> Array:
        values = log_density(x) if len(x) else np.empty(0)
        return np.where(np.isnan(values), -1e300, values)

    x, log_weights = _line(defined) if d == 1 else _cube(defined, d)
    kept = log_weights > log_weights.max() - _NEGLIGIBLE
    return x[kept], normalized(log_weights[kept])


def _line(log_density: LogDensity) -> tuple[Array, Array]:
    """Gauss-Legendre panels, halved wherever one spans over four standard deviations.

    So the nodes follow every peak, however narrow a long series makes it.

    Returns the points and their log weights, as `_cube` does.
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


def _cube(log_density: LogDensity, d: int) -> tuple[Array, Array]:
    """Adaptive multiple importance sampling (Cornuet et al. 2012) on a lattice.

    The first round is uniform. Each later one is a t distribution fitted to the points
    so far, until they are worth about half a round of exact draws.
    """
    count = _ROUND * (1 + d // 3)
    x = lattice(count, d)
    values = log_density(x)
    log_weights = values
    proposals = []
    standard_draws = stdtrit(_DF, lattice(31 * count, d)[count:]).reshape(30, count, d)
    constant = gammaln((_DF + 1) / 2) - gammaln(_DF / 2) - np.log(_DF * np.pi) / 2
    for draws in standard_draws:
        weights = normalized(log_weights)
        temper = 1.0
        if effective_size(weights) >= 0.4 * count:
            break
        # Flatten the weights until enough points count to give a covariance.
        while effective_size(weights) < 4 * d and temper > 1e-12:
            temper /= 2
            weights = normalized(temper * log_weights)
        centre = weights @ x
        root = np.linalg.cholesky((x - centre).T * weights @ (x - centre))
        proposals.append((centre, root))
        new = centre + draws @ root.T
        new = new[((new > 0) & (new < 1)).all(axis=1)]
        x = np.concatenate([x, new])
        values = np.append(values, log_density(new))
        log_proposals = [np.zeros(len(x))]
        for centre, root in proposals:
            z = np.linalg.solve(root, (x - centre).T)
            each = constant - (_DF + 1) / 2 * np.log1p(z**2 / _DF)
            log_proposals.append(each.sum(axis=0) - np.log(root.diagonal()).sum())
        log_weights = values - logsumexp(log_proposals, axis=0)
    return x, log_weights
