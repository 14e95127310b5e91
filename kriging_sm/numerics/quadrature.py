"""Nodes and weights for a density on the unit cube, without random numbers."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander
from scipy.special import gammaln, logsumexp, stdtrit

from .._typing import Array
from .search import lattice

LogDensity = Callable[[Array], Array]

_POINTS, _WEIGHTS = leggauss(8)
# From values at the points to Legendre coefficients 2 to 7, each times half its degree.
_DEGREES = np.arange(2, 8)
_BENDS = _WEIGHTS[:, None] * legvander(_POINTS, 7)[:, 2:] * (_DEGREES + 0.5) * _DEGREES / 2
_NEGLIGIBLE = 21.0
_ROUND = 256
_TAILS = 4


def nodes(log_density: LogDensity, d: int) -> tuple[Array, Array]:
    """Points (nodes, d), and weights that add up to 1."""

    def defined(x: Array) -> Array:
        values = log_density(x) if len(x) else np.empty(0)
        return np.where(np.isnan(values), -1e300, values)

    x, log_weights = _line(defined) if d == 1 else _cube(defined, d)
    kept = log_weights > log_weights.max() - _NEGLIGIBLE
    return x[kept], _normalized(log_weights[kept])


def _normalized(log_weights: Array) -> Array:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def _line(log_density: LogDensity) -> tuple[Array, Array]:
    """Gauss-Legendre panels, halved wherever one spans over four standard deviations.

    So the nodes follow every peak, however narrow a long series makes it.
    """
    half = 1 / 16
    middles = np.arange(half, 1, 2 * half)
    points, weights, best = [], [], -np.inf
    while len(middles):
        x = middles[:, None] + half * _POINTS
        values = log_density(x.reshape(-1, 1)).reshape(x.shape)
        best = max(best, values.max())
        bend = np.abs(np.maximum(values, best - 1e12) @ _BENDS).max(axis=1)
        matters = values.max(axis=1) + 0.1 * bend > best - _NEGLIGIBLE
        split = matters & (bend > 1.5) & (half > 1e-7)
        points.append(x[~split])
        weights.append(values[~split] + np.log(half * _WEIGHTS))
        half /= 2
        middles = np.concatenate([middles[split] - half, middles[split] + half])
    return np.concatenate(points).reshape(-1, 1), np.concatenate(weights).ravel()


def _effective(weights: Array) -> float:
    return float(1 / (weights @ weights))


def _cube(log_density: LogDensity, d: int) -> tuple[Array, Array]:
    """Adaptive multiple importance sampling (Cornuet et al. 2012) on a lattice.

    The first round is uniform. Each later one is a t distribution fitted to the points
    so far, until they are worth about half a round of exact draws.
    """
    count = _ROUND * (1 + d // 3)
    x = lattice(count, d)
    values = log_density(x)
    log_weights, proposals = values, []
    spread = stdtrit(_TAILS, lattice(31 * count, d)[count:]).reshape(30, count, d)
    constant = gammaln((_TAILS + 1) / 2) - gammaln(_TAILS / 2) - np.log(_TAILS * np.pi) / 2
    for draws in spread:
        weights, temper = _normalized(log_weights), 1.0
        if _effective(weights) >= 0.4 * count:
            break
        while _effective(weights) < 4 * d and temper > 1e-12:
            temper /= 2
            weights = _normalized(temper * log_weights)
        centre = weights @ x
        root = np.linalg.cholesky((x - centre).T * weights @ (x - centre))
        proposals.append((centre, root))
        new = centre + draws @ root.T
        new = new[((new > 0) & (new < 1)).all(axis=1)]
        x, values = np.concatenate([x, new]), np.append(values, log_density(new))
        offered = [np.zeros(len(x))]
        for centre, root in proposals:
            z = np.linalg.solve(root, (x - centre).T)
            each = constant - (_TAILS + 1) / 2 * np.log1p(z**2 / _TAILS)
            offered.append(each.sum(axis=0) - np.log(root.diagonal()).sum())
        log_weights = values - logsumexp(offered, axis=0)
    return x, log_weights
