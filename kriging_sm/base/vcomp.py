"""The names of the covariance parameters, and reading values given by name."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from .._typing import Array
from ..covariance.solver import Solver


def as_mapping(values: Any, what: str) -> dict[Any, Any]:
    if not isinstance(values, Mapping) and not hasattr(values, "to_dict"):
        raise TypeError(f"{what} must map names to values; got {values!r}.")
    return dict(values.items())


class Layout:
    """Between theta and what users see: `order` picks and sorts its entries."""

    def __init__(self, solver: Solver, variances: Sequence[Any], scale_first: bool) -> None:
        self.solver = solver
        self.internal = ["sigma2", *variances, *solver.names]
        if len(set(self.internal)) < len(self.internal):
            raise ValueError(
                f"Two covariance parameters share a name: {self.internal}. Rename the column."
            )
        self.noise = slice(1 + len(variances), None)
        scale = [0] if solver.structure._has_scale else []
        rest = list(range(1, len(self.internal)))
        self.order = scale + rest if scale_first else rest + scale
        self.names = [self.internal[i] for i in self.order]

    def show(self, theta: Array) -> Array:
        shown = theta.copy()
        shown[..., self.noise] = self.solver.report(theta[..., self.noise])
        return shown[..., self.order]

    def read(self, values: Any, what: str, base: Array | None = None) -> Array:
        """theta with these values, and otherwise `base`, or NaN."""
        theta = np.full(len(self.internal), np.nan) if base is None else base.copy()
        if 0 not in self.order:
            theta[0] = 1.0
        if values is None:
            return theta
        for name, value in as_mapping(values, what).items():
            if name not in self.names:
                raise ValueError(
                    f"{what} names {name!r}, but the covariance parameters are {self.names}."
                )
            if not isinstance(value, Real) or not np.isfinite(float(value)):
                raise ValueError(f"{what}[{name!r}] must be a finite number; got {value!r}.")
            theta[self.internal.index(name)] = value
        if fault := self.fault(theta):
            raise ValueError(f"In {what}, {fault}. Give a value inside the parameter space.")
        theta[self.noise] = self.solver.adopt(theta[self.noise])
        return theta

    def fault(self, theta: Array) -> str | None:
        """What keeps theta from being a valid covariance, ignoring NaN."""
        faults = [self.solver.fault(theta[self.noise])]
        if theta[0] <= 0:
            faults.append(f"sigma2 = {theta[0]:.6g} is not positive")
        for name, value in zip(self.internal[1 : self.noise.start], theta[1:]):
            if value < 0:
                faults.append(f"the variance of {name} = {value:.6g} is negative")
        return "; ".join(fault for fault in faults if fault) or None
