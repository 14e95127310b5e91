"""Least squares that end where the mean has no derivative, as at the corner of a broken stick.

A search by derivatives stalls there, and neither side's Jacobian is orthogonal to the residuals.
One between the two is, and the model is linearised with that.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from .._typing import Array

# In standard errors: the step of the differences on either side of a kink.
_ASIDE = 1e-3
_RESTARTS = 5

# From the parameters to the mean, or to whitened residuals, (n,).
Values = Callable[[Array], Array]


def descend(squares: Callable[[Array], float], start: Array, axes: Array) -> Array:
    """A minimum near `start`, found without derivatives. `axes`, (k, m), are standard errors."""
    count = axes.shape[1]
    for _ in range(_RESTARTS):  # A simplex may collapse along a crease, short of its lowest point.
        simplex = 0.1 * np.eye(count + 1, count, -1)
        found = minimize(
            lambda z, centre: squares(centre + axes @ z),
            simplex[0],
            args=(start,),
            method="Nelder-Mead",
            options={"initial_simplex": simplex, "xatol": 1e-6, "maxfev": 500 * count},
        )
        start = start + axes @ found.x
        if np.linalg.norm(found.x) < 1e-4:
            break
    return start


def _slopes(values: Values, params: Array, j: int, step: float) -> tuple[Array, Array]:
    """The mean of the slopes on both sides in parameter `j`, and half their difference."""
    move = step * np.eye(len(params))[j]
    below, at, above = values(params - move), values(params), values(params + move)
    return (above - below) / (2 * step), (above - 2 * at + below) / (2 * step)


def find(residuals: Values, params: Array, errors: Array) -> Array:
    """The kinks at `params`, (2, k): each parameter's step and tilt, or zeros where it has none.

    The tilt goes from -1 for the slope below to 1 for that above. `errors` are the parameters'
    standard errors given the others, or 0 for those that are held.
    """
    kinks = np.zeros((2, len(params)))
    at = residuals(params)
    for j in np.flatnonzero(errors).tolist():
        step = _ASIDE * errors[j]
        slope, jump = _slopes(residuals, params, j, step)
        nearer = np.linalg.norm(_slopes(residuals, params, j, step / 10)[1])
        # Where the mean only bends, the slopes on both sides close in with the step.
        if nearer > max(np.linalg.norm(jump) / 2, 1e-4 * np.linalg.norm(slope)) and jump @ at > 0:
            kinks[:, j] = step, np.clip(-(slope @ at) / (jump @ at), -1, 1)
    return kinks


def between_sides(jacobian: Array, mean: Values, params: Array, kinks: Array) -> Array:
    """`jacobian`, with the tilted slope for each parameter that is at one of the `kinks`."""
    jacobian = jacobian.copy()
    for j in np.flatnonzero(kinks[0]).tolist():
        slope, jump = _slopes(mean, params, j, kinks[0, j])
        jacobian[:, j] = slope + kinks[1, j] * jump
    return jacobian
