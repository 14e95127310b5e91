"""A power and its inverse, accurate as the exponent goes to 0."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._typing import Array

# It stands in for an exponent of 0, and gives the limit to rounding.
_TINY = 1e-150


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
