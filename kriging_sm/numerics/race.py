"""A rough climb from very many starts, on values alone."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._typing import Array
from .search import CUBE_REACH

_STEP = 1e-7
_ROUNDS = 100
# A climb ends when its next step promises less than this.
_GAIN = 1e-6
# A climb is given up if so many steps like its recent ones would leave it behind the leader.
_PATIENCE = 100


def race(
    objective: Callable[[Array, Array], Array], starts: Array, series: Array, curvature: float
) -> tuple[Array, Array]:
    """The ends of BFGS climbs from `starts`, (batch, d), and their heights, which never fall.

    There are no bounds. `curvature` is the typical size of a second derivative of
    ``objective(x, series)``. Where that is NaN at a start, the height is -inf.
    """
    d = starts.shape[1]
    offsets = _STEP * np.eye(d + 1, d, -1)

    def slopes(x: Array, whose: Array) -> tuple[Array, Array]:
        points = (x[:, None] + offsets).reshape(-1, d)
        values = objective(points, np.repeat(whose, d + 1)).reshape(-1, d + 1)
        values[~np.isfinite(values).all(axis=1)] = np.nan
        return values[:, 0], (values[:, 1:] - values[:, :1]) / _STEP

    ends = starts.copy()
    value, g = slopes(starts, series)
    heights = np.where(np.isnan(value), -np.inf, value)
    running = np.flatnonzero(~np.isnan(value))
    x, value, g = starts[running], value[running], g[running]
    inverse = np.tile(np.eye(d) / curvature, (len(x), 1, 1))
    reach = np.full(len(x), CUBE_REACH / 3)
    pace = np.ones(len(x))
    leader = np.full(series.max() + 1, -np.inf)
    for _ in range(_ROUNDS):
        if not len(running):
            break
        step = (inverse @ g[:, :, None])[:, :, 0]
        length = np.abs(step).max(axis=1)
        step *= (reach / np.maximum(length, reach))[:, None]
        new, new_g = slopes(x + step, series[running])
        inverse = _updated(inverse, step, g - new_g)
        better = new > value
        gain = np.where(better, new - value, 0)
        pace = 0.6 * pace + 0.4 * gain
        promised = np.abs((g * step).sum(axis=1))
        reach = np.where(better, np.minimum(2 * reach, CUBE_REACH), np.minimum(length, reach) / 3)
        x = np.where(better[:, None], x + step, x)
        g = np.where(better[:, None], new_g, g)
        value = np.where(better, new, value)
        ends[running], heights[running] = x, value
        np.maximum.at(leader, series[running], value)
        stay = (promised > _GAIN) & (value + _PATIENCE * pace >= leader[series[running]])
        if not stay.all():
            running, x, value, g, inverse, reach, pace = (
                a[stay] for a in (running, x, value, g, inverse, reach, pace)
            )
    return ends, heights


def _updated(inverse: Array, step: Array, fall: Array) -> Array:
    """BFGS's inverse curvature, after `step` lowered the gradient by `fall`.

    Where the surface did not bend down, the next step is made longer instead.
    """
    bend = (step * fall).sum(axis=1, keepdims=True)
    concave = bend > 1e-12
    fall = np.where(concave, fall, 0)
    scaled = step / np.where(concave, bend, np.inf)
    moved = (inverse @ fall[:, :, None])[:, :, 0]
    half = (step + scaled * (fall * moved).sum(axis=1, keepdims=True)) / 2 - moved
    change = scaled[:, :, None] * half[:, None]
    return np.where(concave, 1, 2)[:, :, None] * inverse + change + change.swapaxes(1, 2)
