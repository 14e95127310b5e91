"""A power and its inverse, accurate as the exponent goes to 0."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._typing import Array

# It stands in for an exponent of 0, and gives the limit to rounding.
_TINY = 1e-150
# A logarithm beyond this size stands for 0 or infinity.
_LOG_RANGE = 700.0


def power_of(logs: Array, power: Any) -> Array:
    """(x^power - 1) / power from log x."""
    tiny = np.where(power == 0, _TINY, power)
    values = np.expm1(logs * tiny)
    values *= 1 / tiny
    return values


def log_of(values: Array, power: Any) -> Array:
    """The inverse of `power_of`. Beyond the transform's range, x is 0 or infinite."""
    tiny = np.where(power == 0, _TINY, power)
    with np.errstate(divide="ignore"):
        return np.log1p(np.maximum(values * tiny, -1)) / tiny


class LogOfPowers(NamedTuple):
    """A mixture's link: the variable is log x, and each node has (x^power - 1) / power.

    What lies beyond the range of that puts x at 0, or at infinity. If `straight`, each node has
    x - 1 above an x of 1.
    """

    powers: Array
    straight: bool = False

    def _powers(self, signs: Array) -> Array:
        return np.where(signs > 0, 1.0, self.powers) if self.straight else self.powers

    def bracket(self, own: Array) -> tuple[Array, Array]:
        logs = np.clip(log_of(own, self._powers(own)), -_LOG_RANGE, _LOG_RANGE)
        return logs, np.maximum(logs, -3)

    def to_nodes(self, x: Array) -> tuple[Array, Array]:
        powers = self._powers(x)
        values = power_of(x, powers)
        return values, 1 + powers * values

    def finish(self, x: Array) -> Array:
        return np.where(np.abs(x) > 0.999 * _LOG_RANGE, np.copysign(np.inf, x), x)
