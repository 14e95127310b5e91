"""Where the searches over a unit cube start."""

from __future__ import annotations

from functools import cache

import numpy as np

from .._typing import Array

_LINE = 32
_PEAKS = 3


@cache
def lattice(count: int, d: int) -> Array:
    """Evenly spread points in the unit cube: multiples of a generalised golden ratio."""
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (d + 1))
    return (0.5 + np.outer(np.arange(count), ratio ** -np.arange(1.0, d + 1))) % 1


@cache
def survey(d: int) -> Array:
    """The points that are tried before any climb."""
    if d == 1:
        return np.clip(np.linspace(0, 1, _LINE + 1), 0.004, 0.996)[:, None]
    if d == 2:
        side = np.array([0.02, 0.14, 0.26, 0.38, 0.5, 0.62, 0.74, 0.86, 0.98])
        return np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)
    return lattice(32 * d if d else 1, d)


@cache
def _neighbours(d: int) -> Array:
    points = survey(d)
    distance = np.linalg.norm(points[:, None] - points, axis=2)
    nearest = np.argsort(distance, axis=1, kind="stable")[:, 1 : 2 * d + 1]
    if d == 1:
        nearest[[0, -1], 1] = nearest[[0, -1], 0]
    return nearest


def peaks(values: Array, d: int) -> tuple[Array, Array]:
    """The highest local maxima of `values` (series, points) over `survey`.

    Returns the points, and the series of each.
    """
    points = survey(d)
    values = np.where(np.isnan(values), -np.inf, values)
    around = values[:, _neighbours(d)]
    height = np.where((values[:, :, None] >= around).all(axis=2), values, -np.inf)
    top = np.argsort(-height, axis=1)[:, : _PEAKS * max(d, 1)]
    kept = height[np.arange(len(values))[:, None], top] > -np.inf
    kept[:, 0] = True
    series, rank = np.nonzero(kept)
    index = top[series, rank]
    if d != 1:
        return points[index], series
    # The vertex of the parabola through three points saves an iteration.
    centre = np.minimum(np.maximum(index, 1), _LINE - 1)
    left, middle, right = (values[series, centre + j] for j in (-1, 0, 1))
    with np.errstate(all="ignore"):
        offset = (right - left) / (2 * (2 * middle - left - right))
    offset = np.where((index == centre) & (np.abs(offset) <= 0.5), offset, 0)
    return points[index] + offset[:, None] / _LINE, series
