"""Smooth stationary noise, at any real times."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._typing import Array
from .parts import Part, Steps
from .solvers.terms import MaternTerm
from .space import RELATIVE_STEP, ParameterSpace, Spacing
from .structure import Component


class Matern(Component):
    """Noise with Matérn's covariance, which is smoother than `Exponential`.

    With ``u = sqrt(2 nu) |s - t| / length``, it is ``sigma2 * (1 + u) exp(-u)`` for
    ``nu=1.5``, and ``sigma2 * (1 + u + u**2 / 3) exp(-u)`` for ``nu=2.5``. ``length`` is in the
    units of a numeric time; for dates it is in steps, or in days where they lie on no grid.
    It is searched from a tenth of the median gap to ten times the span. Add `White` for a
    nugget.

    Parameters
    ----------
    nu : {1.5, 2.5}

    Examples
    --------
    >>> import kriging_sm as ks
    >>> float(ks.Matern(1.5).covariance(0, 2, [3.0]).round(4))
    0.6791
    """

    param_names = ("length",)
    bounds = ((0.0, np.inf),)

    def __init__(self, nu: float) -> None:
        if nu not in (1.5, 2.5):
            raise ValueError(f"nu must be 1.5 or 2.5; got {nu!r}. For 0.5, use ks.Exponential().")
        self.nu = float(nu)

    def _part(self, steps: Steps) -> Part:
        space = LengthSpace(self.param_names, self.bounds, Spacing.of(steps.on_clock(steps.times)))
        return Part(self._stem, MaternTerm(self.nu, steps.calendar.tick), space=space)

    def _arguments(self) -> tuple[Any, ...]:
        return (self.nu,)


class LengthSpace(ParameterSpace):
    """A positive length, searched uniformly in its logarithm."""

    def __init__(
        self, names: Sequence[str], bounds: Sequence[tuple[float, float]], spacing: Spacing
    ) -> None:
        super().__init__(names, bounds)
        self._shortest = spacing.typical / 10
        self._longest = spacing.span * 10

    def from_unit(self, x: Array) -> Array:
        return self._shortest * (self._longest / self._shortest) ** x

    def to_unit(self, params: Array) -> Array:
        return np.log(params / self._shortest) / np.log(self._longest / self._shortest)

    def fault(self, params: Array) -> str | None:
        return f"length = {params[0]:.6g} is not positive" if params[0] <= 0 else None

    def stencil(self, params: Array) -> tuple[Array, Array]:
        return params, RELATIVE_STEP * params
