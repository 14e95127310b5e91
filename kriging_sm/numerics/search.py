"""Maximisation in a box, on many starts and series at once.

`survey` lays points over the unit cube, `peaks` picks starts among them, and `maximize` climbs
from those by projected Newton steps. `climb_cube` does so with finite differences. A series is
one of several separate problems, numbered from 0; each start belongs to one.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from .._typing import Array

# From points (batch, d) and their series to values, gradients and Hessians.
Objective = Callable[[Array, Array], tuple[Array, Array, Array]]

MAXITER = 200
# The longest step along one coordinate of the unit cube.
CUBE_REACH = 0.15
# A climb ends when its next step promises less than this.
_GAIN = 1e-9
# It also ends when so many steps have together gained less than this.
_CRAWL_STEPS = 20
_CRAWL_GAIN = 1e-5
# A distance that counts as small: to a bound, or of a last step.
_NEAR = 1e-3
# Climbs that come this close are taken to be the same.
_MERGED = 5e-3
# The intervals of the survey in one dimension.
_LINE = 32
# The most starts that one series gets, for each dimension.
_PEAKS = 3


class Summit(NamedTuple):
    """The result of a search.

    Attributes
    ----------
    x : ndarray, shape (series, d)
        The best end point of each series.
    converged : ndarray of bool, shape (series,)
        Whether the climb to it converged.
    path : ndarray, shape (points, d)
        The points visited on the way to ``x[0]``, from its start.
    """

    x: Array
    converged: Array
    path: Array


@cache
def stencil(d: int) -> tuple[Array, Array, Array]:
    """Offsets for central differences, and the weights of the two derivatives.

    The shapes are (points, d), (points, d) for the gradient and (points, d * d) for the
    Hessian, all for a step of 1. The first offset is zero.
    """
    eye = np.eye(d)
    pairs = [(i, j) for i in range(d) for j in range(i)]
    forward = np.array([*eye, *(eye[i] + eye[j] for i, j in pairs)])
    forward = forward.reshape(d + len(pairs), d)
    offsets = np.concatenate([np.zeros((1, d)), forward, -forward])
    gradient = np.zeros((len(offsets), d))
    gradient[1 : d + 1] = eye / 2
    gradient[len(forward) + 1 :][:d] = -eye / 2
    curvature = np.zeros((len(offsets), len(forward)))
    curvature[0] = -2
    curvature[1:] = np.tile(np.eye(len(forward)), (2, 1))
    hessian = np.zeros((len(offsets), d, d))
    hessian[:, range(d), range(d)] = curvature[:, :d]
    for column, (i, j) in enumerate(pairs, start=d):
        mixed = (curvature[:, column] - curvature[:, i] - curvature[:, j]) / 2
        hessian[:, i, j] = hessian[:, j, i] = mixed
    return offsets, gradient, hessian.reshape(len(offsets), d * d)


def differentiate(values: Array, d: int, step: float) -> tuple[Array, Array]:
    """Gradients and Hessians from `values` (batch, points) on the stencil."""
    _, gradient, hessian = stencil(d)
    centred = values - values[:, :1]
    second = (centred @ hessian / step**2).reshape(len(values), d, d)
    return centred @ gradient / step, second


def _direction(x: Array, g: Array, h: Array, lower: Array, upper: Array) -> Array:
    """Newton's step, with the curvature made negative.

    Coordinates that are pushed against a bound are decoupled from the rest, so that
    projecting the step cannot turn it downhill (Bertsekas 1982).
    """
    d = x.shape[1]
    if d == 1:
        return g / np.maximum(np.abs(h[:, 0]), 1e-10)
    interior = ~np.where(g < 0, x - lower < _NEAR, upper - x < _NEAR)
    coupled = (interior[:, :, None] & interior[:, None, :]) | np.eye(d, dtype=bool)
    values, vectors = np.linalg.eigh(h * coupled)
    along = (g[:, None] @ vectors)[:, 0] / np.maximum(np.abs(values), 1e-10)
    step = (vectors @ along[:, :, None])[:, :, 0]
    return np.where(np.where(step < 0, x <= lower, x >= upper), 0.0, step)


def maximize(
    derivatives: Objective,
    starts: Array,
    series: Array,
    lower: Array,
    upper: Array,
    reach: Array,
    maxiter: int = MAXITER,
    gain: float = _GAIN,
) -> Summit:
    """Climb from every start; no step moves a coordinate by more than `reach`.

    A start has converged when its projected step promises no gain, which includes
    that the slope at each active bound points outwards. So has one that only crawls, along
    a level ridge that is too narrow for finite differences.

    `starts` is (batch, d), and `series`, (batch,), says whose each is. `lower`, `upper` and
    `reach` are (d,).
    """
    x = starts.copy()
    value, g, h = derivatives(x, series)
    abandoned = ~np.isfinite(h.sum(axis=(1, 2)))
    value[abandoned] = -np.inf
    g[abandoned] = 0
    h[abandoned] = 0
    step_fraction = np.ones(len(x))
    active = ~abandoned
    path = [x.copy()]
    one_series = len(x) > 1 and not series.any()
    earlier = deque([value.copy()], _CRAWL_STEPS + 1)
    for _ in range(maxiter):
        step = _direction(x, g, h, lower, upper)
        step /= np.maximum(np.abs(step / reach).max(axis=1, keepdims=True), 1)
        trial = np.minimum(np.maximum(x + step_fraction[:, None] * step, lower), upper)
        promised = np.abs(g * (trial - x)).sum(axis=1)
        # Rounding in the value grows with its size, and hides any smaller gain.
        done = active & (promised < gain + 1e-14 * np.abs(value))
        last = done & (step_fraction == 1) & (np.abs(step).max(axis=1) < _NEAR)
        x[last] = trial[last]
        active &= ~done
        if len(earlier) > _CRAWL_STEPS:
            active &= value > earlier[0] + _CRAWL_GAIN
        moving = active.nonzero()[0]
        if not len(moving):
            break
        new, new_g, new_h = derivatives(trial[moving], series[moving])
        better = (new > value[moving]) & np.isfinite(new_h.sum(axis=(1, 2)))
        taken = moving[better]
        x[taken] = trial[taken]
        value[taken] = new[better]
        g[taken] = new_g[better]
        h[taken] = new_h[better]
        step_fraction[moving] = np.minimum(step_fraction[moving] * np.where(better, 4, 0.25), 1)
        path.append(x.copy())
        earlier.append(value.copy())
        if one_series:  # A start that has caught up with a better one will end where it does.
            close = np.abs(x[:, None] - x).max(axis=2) < _MERGED
            merged = active & (close & (value > value[:, None])).any(axis=1)
            active &= ~merged
            abandoned |= merged
    settled = ~active & ~abandoned
    # Of starts that tie to rounding, prefer one that has converged.
    ranked = np.lexsort((-(value + 1e-7 * settled), series))
    best = ranked[np.concatenate([[True], series[ranked][1:] != series[ranked][:-1]])]
    trail = np.array([point[best[0]] for point in path] + [x[best[0]]])
    moved = np.concatenate([[True], (trail[1:] != trail[:-1]).any(axis=1)])
    return Summit(x[best], settled[best], trail[moved])


def climb_cube(
    objective: Callable[[Array, Array], Array],
    starts: Array,
    series: Array,
    near: float,
    maxiter: int,
) -> Summit:
    """Maximise ``objective(x, series)`` over the unit cube, to within `near` of a face."""
    d = starts.shape[1]
    step = near / 5
    offsets = step * stencil(d)[0]

    def derivatives(x: Array, of_series: Array) -> tuple[Array, Array, Array]:
        points = (x[:, None] + offsets).reshape(-1, d)
        values = objective(points, np.repeat(of_series, len(offsets))).reshape(len(x), -1)
        return values[:, 0], *differentiate(values, d, step)

    box = np.full(d, near), np.full(d, 1 - near), np.full(d, CUBE_REACH)
    return maximize(derivatives, starts, series, *box, maxiter)


@cache
def even_points(count: int, d: int) -> Array:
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
    return even_points(32 * d if d else 1, d)


@cache
def _neighbours(d: int) -> Array:
    """The indices of the 2 d nearest points to each of `survey`."""
    points = survey(d)
    distance = np.linalg.norm(points[:, None] - points, axis=2)
    nearest = np.argsort(distance, axis=1, kind="stable")[:, 1 : 2 * d + 1]
    if d == 1:
        nearest[[0, -1], 1] = nearest[[0, -1], 0]
    return nearest


def highest_peaks(values: Array, d: int, most: int) -> tuple[Array, Array]:
    """Up to `most` local maxima a series, highest first: their rows of `survey`, and series."""
    values = np.where(np.isnan(values), -np.inf, values)
    around = values[:, _neighbours(d)]
    height = np.where((values[:, :, None] >= around).all(axis=2), values, -np.inf)
    top = np.argsort(-height, axis=1)[:, :most]
    kept = height[np.arange(len(values))[:, None], top] > -np.inf
    kept[:, 0] = True
    series, rank = np.nonzero(kept)
    index = top[series, rank]
    return index, series


def peaks(values: Array, d: int) -> tuple[Array, Array]:
    """The highest local maxima of `values` (series, points) over `survey`.

    Returns the points, and the series of each.
    """
    points = survey(d)
    values = np.where(np.isnan(values), -np.inf, values)
    index, series = highest_peaks(values, d, _PEAKS * max(d, 1))
    if d != 1:
        return points[index], series
    # The vertex of the parabola through three points saves an iteration.
    centre = np.minimum(np.maximum(index, 1), _LINE - 1)
    left, middle, right = (values[series, centre + j] for j in (-1, 0, 1))
    with np.errstate(all="ignore"):
        offset = (right - left) / (2 * (2 * middle - left - right))
    offset = np.where((index == centre) & (np.abs(offset) <= 0.5), offset, 0)
    return points[index] + offset[:, None] / _LINE, series
