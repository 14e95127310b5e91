"""The scale on which a response is modelled: its own, or that of a power.

The Box-Cox transform is z = (y^power - 1) / power, which is log y at a power of 0. For a response
far from 1 that subtraction would lose its digits. So where the trend has a constant, all work is
done on z - `offset` = (y^power - g^power) / power, with g the geometric mean of the response, and
only the reported constant gets the offset back.

A response with zeros is first *shifted* up by a constant, and its forecasts are floored at zero.
A *guarded* transform cannot explode. Above the *knee*, which is the larger of the highest
observation and the point forecast, its inverse goes on as its tangent.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._typing import Array
from ..numerics.linalg import batches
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
    shift : float
        What is added to the response before that power is taken.
    offset : float
        What `forward` leaves out of the transform, and the trend's constant gets back.
    """

    power: Any = None
    shift: float = 0.0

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

    def held_for(self, y: Array) -> Transform:
        """The same function, for another response `y` in time order, which it must accept."""
        return self

    def reaching(self, y: float) -> Transform:
        """With no knee below `y`."""
        return self

    def knees(self, point: Array) -> Array | None:
        """Those of a guarded transform, for m predictions on the model's scale."""
        return None

    def bent(self, knees: Array | None) -> Transform:
        """With `inverse` straight above these `knees`, (m,). It then takes (..., m, columns)."""
        return self

    def take(self, nodes: Array | slice) -> Transform:
        """Some members of a batch."""
        return self

    def accepts(self, y: Array) -> Array:
        """Which values of a response it can transform."""
        return np.ones(len(y), bool)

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
    highest : float
        The highest observation if the transform is guarded, and otherwise infinite.
    knee : ndarray, shape (m, 1), or None
        The y above which `inverse` is straight, for each of m predictions.
    """

    power: Any = 1.0
    estimated: bool = False
    log_centre: float = 0.0
    mean_log: float = 0.0
    logs: Array | None = None
    shift: float = 0.0
    highest: float = np.inf
    knee: Array | None = None

    @classmethod
    def of(
        cls, y: Array, power: float | None, centred: bool, shift: float, guarded: bool
    ) -> BoxCox:
        """That of the response `y`, in time order. A `power` of None is estimated, from 1."""
        logs = np.log(y + shift)
        mean_log = float(logs.mean())
        centre = mean_log if centred else 0.0
        return cls(
            1.0 if power is None else power,
            power is None,
            centre,
            mean_log,
            logs - centre if power is None else None,
            shift,
            float(y.max()) if guarded else np.inf,
        )

    @property
    def offset(self) -> float:
        return float(power_of(np.array(self.log_centre), self.power))

    @property
    def parameters(self) -> tuple[str, ...]:
        return (POWER,) * self.estimated

    @property
    def argument(self) -> float | str:
        estimated = "auto" if np.isinf(self.highest) else "guarded"
        return estimated if self.estimated else self.power

    @property
    def _unit(self) -> Array:
        """g^power."""
        return np.exp(np.multiply(self.power, self.log_centre))

    def at(self, values: Array) -> Transform:
        if not values.shape[-1]:
            return self
        if values.ndim == 1:
            return replace(self, power=values.item())
        return replace(_Powers(**vars(self)), power=values)

    def held_for(self, y: Array) -> Transform:
        power = None if self.estimated else self.power
        guarded = np.isfinite(self.highest)
        return replace(
            self.of(y, power, self.log_centre != 0, self.shift, guarded), power=self.power
        )

    def accepts(self, y: Array) -> Array:
        return y >= 0 if self.shift else y > 0

    def reaching(self, y: float) -> Transform:
        return replace(self, highest=max(self.highest, float(y)))

    def knees(self, point: Array) -> Array | None:
        return None if np.isinf(self.highest) else np.fmax(self.inverse(point), self.highest)

    def bent(self, knees: Array | None) -> Transform:
        return self if knees is None else replace(self, knee=knees[..., None] + self.shift)

    def compact(self) -> Transform:
        return replace(self, logs=None)

    def forward(self, y: Array) -> Array:
        return self._unit * power_of(np.log(y + self.shift) - self.log_centre, self.power)

    def inverse(self, values: Array) -> Array:
        with np.errstate(over="ignore"):
            y = np.exp(self.log_centre + log_of(values / self._unit, self.power))
        if self.knee is not None:
            y = np.where(y > self.knee, self.knee * (1 + self._from(self.knee, values)), y)
        return np.maximum(y - self.shift, 0) if self.shift else y

    def _from(self, base: Array, values: Array) -> Array:
        """From `values` on the model's scale to ((y / base)^power - 1) / power."""
        logs = np.log(base) - self.log_centre
        return (values / self._unit - power_of(logs, self.power)) * np.exp(-self.power * logs)

    def differences(self, y: Array, errors: Array) -> Array:
        return y - self.inverse(self.forward(y) - errors)

    def slope(self, y: Array) -> Array:
        with np.errstate(divide="ignore"):
            return (y + self.shift) ** (self.power - 1)

    def log_jacobian(self, degrees: int) -> Any:
        return degrees * (self.power - 1) * self.mean_log

    def remarks(self, averaged: bool) -> list[str]:
        power = f"{self.power:.3g}"
        y = f"(y + {self.shift:.3g})" if self.shift else "y"
        scale = f"log({y.strip('()')})" if self.power == 0 else f"({y}^{power} - 1) / {power}"
        note = (
            f"Coefficients and covariance parameters are those of {scale}. "
            "Forecasts are in the response's own units."
            + " The shift allows for zeros, and forecasts are floored at zero."
            * bool(self.shift)
        )
        if averaged:
            return [note + " That is the median power; forecasts average over all from 0 to 1."]
        return [note + " Intervals take the estimated power as known." * self.estimated]


class _Powers(BoxCox):
    """A batch, whose `power` has the shape (nodes, 1)."""

    def take(self, nodes: Array | slice) -> Transform:
        return replace(self, power=self.power[nodes])

    def inverse(self, values: Array) -> Array:
        """`values` has the shape (nodes, m, columns)."""
        return BoxCox.inverse(replace(self, power=self.power[:, :, None]), values)

    def log_jacobian(self, degrees: int) -> Array:
        return super().log_jacobian(degrees)[:, 0]

    def restate(self, linear_model: LinearModel) -> LinearModel:
        assert self.logs is not None
        return linear_model.with_responses(self._unit * power_of(self.logs, self.power))

    def quantiles(self, point: Array, mixture: Mixture, probabilities: Any) -> Array:
        # The search is for log(y / base), so that the knee lies at zero in every row.
        base = np.exp(np.full(1, self.log_centre)) if self.knee is None else self.knee[:, 0]
        base = np.broadcast_to(base, point.shape)
        link = LogOfPowers(self.power[:, 0], straight=self.knee is not None)
        logs = np.empty((len(point), len(probabilities)))
        for rows in batches(len(point), len(self.power)):
            relative = mixture._replace(
                centres=self._from(base[rows], point[rows] + mixture.centres[:, rows]),
                scales=mixture.scales[:, rows] / base[rows] ** self.power,
            )
            logs[rows] = np.log(base[rows, None]) + relative.quantiles(probabilities, link)
        # The true quantile is finite unless the power is negative, however large it is.
        y = np.exp(np.minimum(logs, _LARGEST_LOG) if self.power.min() >= 0 else logs)
        return np.maximum(y - self.shift, 0)
