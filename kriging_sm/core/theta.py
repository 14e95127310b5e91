"""theta, the vector of all covariance parameters: where each lies, and what it is called.

theta holds sigma2, then the variances of the random amplitudes, then the parameters of the
noise's structure. `known` (NaN for what is to be estimated) and `free` (a mask) have the
same layout. Only `Layout` knows these positions, so all other code indexes through it::

    theta[..., layout.sigma2]        the scale of the noise
    theta[..., layout.variances]     the amplitudes' variances
    theta[..., layout.noise_params]  the structure's own parameters

A sum of structures has its variances among its own parameters, and its sigma2 is 1.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from .._typing import Array
from ..covariance.space import ParameterSpace

_NO_COLUMNS = np.zeros(0, int)


def as_mapping(values: Any, what: str) -> dict[Any, Any]:
    if not isinstance(values, Mapping) and not hasattr(values, "to_dict"):
        raise TypeError(f"{what} must map names to values; got {values!r}.")
    return dict(values.items())


class Layout:
    """The positions and the names in theta.

    Parameters
    ----------
    space : ParameterSpace
        That of the noise's parameters.
    variance_names : sequence
        One for each variance of the amplitudes.
    variance_index : ndarray of int, shape (l,)
        Which of those variances each random column has.
    has_scale : bool
        If false, sigma2 is 1 and users do not see it.
    scale_first : bool
        Whether users see sigma2 first or last.

    Attributes
    ----------
    sigma2, variances, noise_params
        Indices of the three blocks.
    linear : slice
        The first two blocks, in which the covariance is linear.
    internal : list
        The name of each entry of theta.
    order, names : list
        The entries that users see, in the order in which they see them, and their names.
    """

    sigma2 = 0

    def __init__(
        self,
        space: ParameterSpace,
        variance_names: Sequence[Any] = (),
        variance_index: Array = _NO_COLUMNS,
        has_scale: bool = True,
        scale_first: bool = False,
    ) -> None:
        self.space = space
        self.variance_names = tuple(variance_names)
        self.variance_index = variance_index
        self.has_scale = has_scale
        self.internal = ["sigma2" if has_scale else "(unit scale)", *variance_names, *space.names]
        self.size = len(self.internal)
        if len(set(self.internal)) < self.size:
            raise ValueError(
                f"Two covariance parameters share a name: {self.internal}. Rename the column."
            )
        count = len(variance_names)
        self.variances = slice(1, 1 + count)
        self.linear = slice(0, 1 + count)
        self.noise_params = slice(1 + count, self.size)
        self._of_columns = 1 + variance_index

        scale = [self.sigma2] if has_scale else []
        rest = list(range(1, self.size))
        self.order = scale + rest if scale_first else rest + scale
        self.names = [self.internal[i] for i in self.order]

    @cached_property
    def members(self) -> Array:
        """(l, variances): 1 where a random column has that variance, else 0."""
        return np.eye(len(self.variance_names))[self.variance_index]

    def join(self, sigma2: Any, variances: Any = 0.0, noise_params: Any = 0.0) -> Array:
        """theta from its blocks. `sigma2` gives the leading axes, and the others broadcast."""
        theta = np.empty((*np.shape(sigma2), self.size))
        theta[..., self.sigma2] = sigma2
        theta[..., self.variances] = variances
        theta[..., self.noise_params] = noise_params
        return theta

    def entries(self, block: slice) -> range:
        """The positions in theta of one block."""
        return range(self.size)[block]

    def only(self, mask: Array, block: slice) -> Array:
        """`mask`, false outside one block."""
        kept = np.zeros(self.size, bool)
        kept[block] = mask[block]
        return kept

    def amplitude_variances(self, theta: Array) -> Array:
        """The variance of each random column's amplitude, (..., l)."""
        return theta[..., self._of_columns]

    def ratios(self, theta: Array) -> Array:
        """Each random column's variance over sigma2, (..., l)."""
        return self.amplitude_variances(theta) / theta[..., self.sigma2, None]

    @cached_property
    def is_variance(self) -> Array:
        """Which entries that users see are variances: sigma2, the amplitudes', and a sum's."""
        return self.join(self.has_scale, True, self.space.is_variance) > 0

    @cached_property
    def is_joint(self) -> Array:
        """Which entries `show` turns into other quantities; see ``ParameterSpace.joint``."""
        return self.join(False, False, self.space.joint) > 0

    def scale_is_free(self, known: Array) -> bool:
        """Whether the noise's overall scale is estimated.

        In a sum, where sigma2 is 1, that is so unless a variance is known and not zero.
        """
        if self.has_scale:
            return bool(np.isnan(known[self.sigma2]))
        return not (self.space.known_scale or (known[self.is_variance] > 0).any())

    def shapes_predictor(self, free: Array) -> bool:
        """Whether anything but sigma2 is marked."""
        return bool(free[self.variances].any() or free[self.noise_params].any())

    def at_bound(self, theta: Array) -> Array:
        """Which entries are a variance of zero, or at the edge of their range."""
        flags = theta == 0
        flags[self.noise_params] = self.space.at_bound(theta[self.noise_params])
        return flags

    def valid(self, theta: Array, free: Array) -> Array:
        """Which rows of `theta`, (batch, size), are a covariance. Known entries are trusted."""
        params = theta[:, self.noise_params]
        low, high = self.space.limits()
        inside = (params >= low) & (params <= high) | ~free[self.noise_params]
        positive = (theta[:, self.variances] >= 0).all(axis=1) & (theta[:, self.sigma2] > 0)
        return positive & inside.all(axis=1)

    def fault(self, theta: Array) -> str | None:
        """What keeps theta from being a valid covariance, ignoring NaN."""
        faults = [self.space.fault(theta[self.noise_params])]
        if theta[self.sigma2] <= 0:
            faults.append(f"sigma2 = {theta[self.sigma2]:.6g} is not positive")
        for name, value in zip(self.variance_names, theta[self.variances]):
            if value < 0:
                faults.append(f"the variance of {name} = {value:.6g} is negative")
        return "; ".join(fault for fault in faults if fault) or None

    def show(self, theta: Array) -> Array:
        """The values that users see, in the order of `names`."""
        shown = theta.copy()
        shown[..., self.noise_params] = self.space.report(theta[..., self.noise_params])
        return shown[..., self.order]

    def read(self, values: Any, what: str, base: Array | None = None) -> Array:
        """theta with the `values` that a user gave as `what`, and otherwise `base`, or NaN."""
        theta = np.full(self.size, np.nan) if base is None else base.copy()
        if not self.has_scale:
            theta[self.sigma2] = 1.0
        if values is None:
            return theta
        params = theta[self.noise_params]
        np.copyto(params, self.space.report(params), where=self.space.joint)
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
        theta[self.noise_params] = self.space.adopt(theta[self.noise_params])
        return theta
