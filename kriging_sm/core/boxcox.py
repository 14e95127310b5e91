"""The Box-Cox transform z = (y^power - 1) / power, which is log y at a power of 0.

For a response far from 1 that subtraction would lose its digits. So where the trend has a
constant, all work is done on z - `offset` = (y^power - g^power) / power, with g the geometric
mean of the response, and only the reported constant gets the offset back.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array
from ..numerics.power import log_of, power_of


@dataclass(frozen=True)
class BoxCox:
    """The transform of one series.

    Attributes
    ----------
    power : float
    estimated : bool
        Whether the power comes from the data.
    log_centre : float
        log g, or 0 where the trend has no constant.
    mean_log : float
        The mean of log y.
    logs : ndarray, shape (n,), or None
        log y - `log_centre` in time order, kept while other powers may be needed.
    """

    power: float
    estimated: bool
    log_centre: float
    mean_log: float
    logs: Array | None

    @property
    def offset(self) -> float:
        return float(power_of(np.array(self.log_centre), self.power))

    def unit(self, power: Any) -> Array:
        """g^power."""
        return np.exp(np.multiply(power, self.log_centre))

    def forward(self, y: Array) -> Array:
        """z - `offset`."""
        return self.unit(self.power) * power_of(np.log(y) - self.log_centre, self.power)

    def inverse(self, values: Array, power: Any = None) -> Array:
        """y from z - `offset`, at this `power` if one is given."""
        power = self.power if power is None else power
        with np.errstate(over="ignore"):
            return np.exp(self.log_centre + log_of(values / self.unit(power), power))

    def responses(self, powers: Array) -> Array:
        """`forward` of the observed series at each of `powers`: (powers, n)."""
        assert self.logs is not None
        return self.unit(powers)[:, None] * power_of(self.logs, powers[:, None])

    def log_jacobian(self, degrees: int, power: Any = None) -> Any:
        """The sum of log dz/dy over the rows, times `degrees` over their number."""
        return degrees * ((self.power if power is None else power) - 1) * self.mean_log
