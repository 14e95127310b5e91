"""The values that a response can take: a range, and perhaps only whole numbers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._typing import Array


class Support(NamedTuple):
    """The model is fitted as if there were no bounds, and what falls beyond one counts as on it.

    Attributes
    ----------
    lower, upper : float
        The ends, which may be infinite.
    counts : bool
        Whether the values are whole. Their distribution is then that of ``numerics/counts.py``.
    """

    lower: float = -np.inf
    upper: float = np.inf
    counts: bool = False

    @property
    def bounded(self) -> bool:
        return self.lower > -np.inf or self.upper < np.inf

    def clip(self, values: Array) -> Array:
        return np.clip(values, self.lower, self.upper) if self.bounded else values

    def nearest(self, values: Array) -> Array:
        """The possible values that are nearest to `values`."""
        return self.clip(np.rint(values) if self.counts else values)

    def remarks(self) -> list[str]:
        if self.counts:
            return [
                "The response is a count. Forecasts are means, and their limits are those of a "
                "negative binomial distribution with the model's mean and variance."
            ]
        ends = f"from {self.lower:g} to {self.upper:g}"
        return [f"Predictions stay within the bounds, {ends}."] * self.bounded


UNBOUNDED = Support()
