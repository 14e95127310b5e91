"""The Box-Cox power that maximises the likelihood."""

from __future__ import annotations

import numpy as np

from .._typing import Array
from ..core.gls import GLS
from .estimate import Problem
from .likelihood import maximum_likelihood

_GRID = np.linspace(0, 1, 5)


def best_power(problem: Problem, restricted: bool) -> float:
    """The power in [0, 1] with the highest likelihood, maximised over theta."""
    linear_model, known = problem.linear_model, problem.known

    def heights(powers: Array) -> Array:
        transform = problem.transform.at(powers[:, None])
        transformed = transform.restate(linear_model)
        theta = maximum_likelihood(transformed, known, restricted).theta
        gls = GLS.at(transformed, theta)
        values = gls.loglike(theta[:, linear_model.layout.sigma2], restricted)
        return values + transform.log_jacobian(gls.degrees(restricted))

    # Each round fits several powers as one batch, and closes in on the best.
    powers = _GRID
    for _ in range(3):
        values = heights(powers)
        middle = np.clip(np.nanargmax(values), 1, len(powers) - 2)
        around = slice(middle - 1, middle + 2)
        (low, centre, high), (left, top, right) = powers[around], values[around]
        bend = 2 * top - left - right
        vertex = (
            centre + (high - low) / 4 * (right - left) / bend
            if bend > 0
            else powers[np.nanargmax(values)]
        )
        best = float(np.clip(vertex, low, high))
        half = (high - low) / 8
        powers = np.clip(best, half, 1 - half) + half * (2 * _GRID - 1)
    return best
