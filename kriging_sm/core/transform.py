"""The scale on which a response is modelled: its own, or that of a power.

The Box-Cox transform is z = (y^power - 1) / power, which is log y at a power of 0. For a response
far from 1 that subtraction would lose its digits. So where the trend has a constant, all work is
done on z - `offset` = (y^power - g^power) / power, with g the geometric mean of the response, and
only the reported constant gets the offset back.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._typing import Array
from ..numerics.mixture import Mixture
from ..numerics.power import LogOfPowers, log_of, power_of
from .linear_model import LinearModel

POWER = "boxcox"
_LARGEST_LOG = np.log(1e150)  # Its square is still a float.


class Transform:
    """The identity, whose methods every other transform redefines.

    `at` with the nodes of a posterior gives a *batch*: a transform for each node.

    Attributes
    ----------
    power : float or None
        The Box-Cox power, if there is one.
    offset : float
        What `forward` leaves out of the transform, and the trend's constant gets back.
    """

    power: Any = None

    @property
    def offset(self) -> float:
        return 0.0

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of its t parameters that come from the data."""
        return ()

    @property
    def argument(self) -> float | str | None:
        """The ``boxcox`` that asks for it."""
        return None

    def __reduce_ex__(self, protocol: Any) -> Any:
        return "IDENTITY" if self is IDENTITY else super().__reduce_ex__(protocol)

    def at(self, values: Array) -> Transform:
        """With these `parameters`, (t,); or a batch, from (nodes, t)."""
        return self

    def held_from(self, other: Transform) -> Transform:
        """With the parameters of `other`, which is of the same kind but for other rows."""
        return self

    def take(self, nodes: Array | slice) -> Transform:
        """Some members of a batch."""
        return self

    def compact(self) -> Transform:
        """Without what it keeps of each row."""
        return self

    def forward(self, y: Array) -> Array:
        """From the response to the model's scale."""
        return y

    def inverse(self, values: Array) -> Array:
        """The inverse of `forward`. A batch has its nodes along the first axis."""
        return values

    def differences(self, y: Array, errors: Array) -> Array:
        """`y` less the values that lie `errors` below it on the model's scale."""
        return errors.copy()

    def slope(self, y: Array) -> Array | float:
        """The derivative of `forward`."""
        return 1.0

    def log_jacobian(self, degrees: int) -> Any:
        """The sum of log `slope` over the rows, times `degrees` over their number."""
        return 0.0

    def restate(self, linear_model: LinearModel) -> LinearModel:
        """For a batch, `linear_model` with a series for each node, on that node's scale."""
        return linear_model

    def quantiles(self, point: Array, mixture: Mixture, probabilities: Any) -> Array:
        """Those of the response, (m, probabilities), if `forward` less `point` has `mixture`."""
        return self.inverse(point[:, None] + mixture.quantiles(probabilities))

    def remarks(self, averaged: bool) -> list[str]:
        """What a summary says of it. `averaged` is whether the fit averages over `parameters`."""
        return []


IDENTITY = Transform()


@dataclass(frozen=True)
class BoxCox(Transform):
    """A power of one series.

    Attributes
    ----------
    estimated : bool
        Whether the power comes from the data.
    log_centre : float
        log g, or 0 where the trend has no constant.
    mean_log : float
        The mean of log y.
    logs : ndarray, shape (n,), or None
        log y - `log_centre` in time order, kept while other powers may be needed.
    """

    power: Any = 1.0
    estimated: bool = False
    log_centre: float = 0.0
    mean_log: float = 0.0
    logs: Array | None = None

    @property
    def offset(self) -> float:
        return float(power_of(np.array(self.log_centre), self.power))

    @property
    def parameters(self) -> tuple[str, ...]:
        return (POWER,) * self.estimated

    @property
    def argument(self) -> float | str:
        return "auto" if self.estimated else self.power

    @property
    def _unit(self) -> Array:
        """g^power."""
        return np.exp(np.multiply(self.power, self.log_centre))

    def at(self, values: Array) -> Transform:
        if not values.shape[-1]:
            return self
        if values.ndim == 1:
            return replace(self, power=values.item())
        return _Powers(values, self.estimated, self.log_centre, self.mean_log, self.logs)

    def held_from(self, other: Transform) -> Transform:
        return replace(self, power=other.power)

    def compact(self) -> Transform:
        return replace(self, logs=None)

    def forward(self, y: Array) -> Array:
        return self._unit * power_of(np.log(y) - self.log_centre, self.power)

    def inverse(self, values: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(self.log_centre + log_of(values / self._unit, self.power))

    def differences(self, y: Array, errors: Array) -> Array:
        return y - self.inverse(self.forward(y) - errors)

    def slope(self, y: Array) -> Array:
        with np.errstate(divide="ignore"):
            return y ** (self.power - 1)

    def log_jacobian(self, degrees: int) -> Any:
        return degrees * (self.power - 1) * self.mean_log

    def remarks(self, averaged: bool) -> list[str]:
        power = f"{self.power:.3g}"
        scale = "log(y)" if self.power == 0 else f"(y^{power} - 1) / {power}"
        note = (
            f"Coefficients and covariance parameters are those of {scale}. "
            "Forecasts are in the response's own units."
        )
        if averaged:
            return [note + " That is the median power; forecasts average over all from 0 to 1."]
        return [note + " Intervals take the estimated power as known." * self.estimated]


class _Powers(BoxCox):
    """A batch, whose `power` has the shape (nodes, 1)."""

    def take(self, nodes: Array | slice) -> Transform:
        return replace(self, power=self.power[nodes])

    def inverse(self, values: Array) -> Array:
        return super().inverse(values.reshape(len(values), -1)).reshape(values.shape)

    def log_jacobian(self, degrees: int) -> Array:
        return super().log_jacobian(degrees)[:, 0]

    def restate(self, linear_model: LinearModel) -> LinearModel:
        assert self.logs is not None
        return linear_model.with_responses(self._unit * power_of(self.logs, self.power))

    def quantiles(self, point: Array, mixture: Mixture, probabilities: Any) -> Array:
        unit = self._unit
        centres = (point + mixture.centres) / unit
        relative = mixture._replace(centres=centres, scales=mixture.scales / unit)
        logs = self.log_centre + relative.quantiles(probabilities, LogOfPowers(self.power[:, 0]))
        # The true quantile is finite unless the power is negative, however large it is.
        return np.exp(np.minimum(logs, _LARGEST_LOG) if self.power.min() >= 0 else logs)
