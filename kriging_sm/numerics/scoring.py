"""Fisher scoring within a box, with a trust region."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._typing import Array

_MOST_STEPS = 150
# Scoring crawls where the model is wrong, so after so many steps the last few correct it.
_PLAIN_STEPS = 6
_REMEMBERED = 5
_RADIUS = 2.0
_LEAST_RADIUS = 1e-3
# What is added to the information's diagonal to shorten a step.
_DAMPING = np.append(0, np.geomspace(1e-2, 1e9, 110))[:, None]


class Score(NamedTuple):
    """A function's value and gradient, and a positive definite stand-in for its Hessian."""

    value: float
    gradient: Array
    information: Array


def _corrected(information: Array, secants: list[tuple[Array, Array]]) -> Array:
    """After a BFGS update for each step and the gradient's change, with Powell's damping."""
    for step, change in secants:
        expected = information @ step
        assumed, seen = step @ expected, step @ change
        if seen < 0.2 * assumed:
            change = expected + 0.8 * assumed / (assumed - seen) * (change - expected)
        information = information + np.outer(change, change) / (step @ change)
        information -= np.outer(expected, expected) / assumed
    return information


def descend(
    score: Callable[[Array], Score], x: Array, box: tuple[float, float], gain: float
) -> tuple[Array, Score, bool]:
    """The least point from `x` on, the score there, and whether the search has settled.

    It has when a full step promises less than `gain`, or when no short step gains anything.
    """
    here = score(x)
    radius = _RADIUS
    secants: list[tuple[Array, Array]] = []
    for turn in range(_MOST_STEPS):
        free = ~((x <= box[0]) & (here.gradient > 0) | (x >= box[1]) & (here.gradient < 0))
        hessian = _corrected(here.information, secants[-_REMEMBERED:])
        curvatures, axes = np.linalg.eigh(hessian[free][:, free])
        slopes = here.gradient[free] @ axes
        if slopes @ (slopes / curvatures) < 2 * gain or radius < _LEAST_RADIUS:
            return x, here, bool(np.isfinite(here.value))
        steps = -slopes / (curvatures + _DAMPING)
        step = np.zeros(len(x))
        step[free] = axes @ steps[np.argmax((steps**2).sum(axis=1) <= radius**2)]
        step = np.clip(x + step, *box) - x
        there = score(x + step)
        promised = -here.gradient @ step - step @ hessian @ step / 2
        gained = here.value - there.value
        if turn >= _PLAIN_STEPS and step.any() and np.isfinite(there.value):
            secants.append((step, there.gradient - here.gradient))
        length = float(np.linalg.norm(step))
        if not gained > max(float(promised) / 4, 0.0):
            radius = min(length, radius) / 2
        elif gained > 0.6 * promised:
            radius = min(max(radius, 2 * length), _RADIUS)
        if gained > 0:
            x, here = x + step, there
    return x, here, False
