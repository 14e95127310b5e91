"""What the fitting code asks of a covariance structure, with dense defaults.

A structure with a faster form subclasses `Solver`. Parameters come in batches, of
shape (batch, d), and exclude sigma2.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from .._typing import Array
from .conditional import Conditional, DenseConditional
from .factor import DenseFactor, Factor
from .probes import probes

if TYPE_CHECKING:
    from .structure import CovarianceStructure

DENSE_LIMIT = 5_000
# A correlation of 1 is computed at this distance, which gives its limit to rounding.
EDGE = 1 - 1e-10
# Derivatives at a unit root are limits too. They are taken this far inside, over n. Under
# a linear trend the information falls as its fourth power, and any closer is lost in rounding.
INSIDE = 0.05
RELATIVE_STEP = 2e-5

Chart = Callable[[Array], Array]


def correlation(x: Array, edge: float = EDGE) -> Array:
    """Map [0, 1] to a correlation, uniformly in its arcsine."""
    return -edge * np.cos(np.pi * x)


class Solver:
    """A structure at fixed, sorted times."""

    white = False

    def __init__(self, structure: CovarianceStructure, times: Array) -> None:
        self.structure, self.times = structure, times
        self.names = tuple(structure.param_names)
        self.lower, self.upper = np.array(structure.bounds, float).reshape(-1, 2).T
        self.check_setup()

    def check_setup(self) -> None:
        ranges = self.upper - self.lower
        if len(ranges) != len(self.names) or not all(0 < r < np.inf for r in ranges):
            raise ValueError(
                f"{self.structure!r} needs one finite (lower, upper) pair in `bounds` "
                f"for each of its parameters {list(self.names)}."
            )
        self._check_size(len(self.times))

    def _check_size(self, rows: int) -> None:
        if rows > DENSE_LIMIT:
            raise ValueError(
                f"{self.structure!r} is dense, with a limit of {DENSE_LIMIT:,} times, "
                f"but got {rows:,}. Use fewer rows, or AR1, Exponential or ARMA."
            )

    def cells(self, new: int = 0, conditional: bool = False) -> int:
        """Roughly how many numbers one parameter value takes, with `new` targets.

        If `conditional`, only the rows that are `relevant` to them count.
        """
        return (len(self.times) + new) ** 2

    def kernel(self, s: Array, t: Array, params: Array) -> Array:
        shape = np.broadcast_shapes(s.shape, t.shape)
        values = [self.structure.covariance(s, t, row) for row in params]
        return np.array([np.broadcast_to(v, shape) for v in values], dtype=float)

    def factor(self, params: Array, times: Array | None = None) -> Factor:
        times = self.times if times is None else times
        self._check_size(len(times))
        matrix = self.kernel(times[:, None], times[None, :], params)
        size = np.abs(matrix).max()
        if not np.isfinite(size):
            fault = "not finite"
        elif np.abs(matrix - matrix.swapaxes(1, 2)).max() > 1e-12 * size:
            fault = "not symmetric"
        else:
            try:
                return DenseFactor(np.linalg.cholesky(matrix))
            except np.linalg.LinAlgError:
                fault = "not positive definite"
        raise ValueError(
            f"The covariance matrix of {self.structure!r} is {fault} at these times. "
            "It must be symmetric and positive definite: correct the function"
            + (" or narrow its `bounds`." if self.names else ".")
        )

    def gram(self, params: Array, x: Array) -> tuple[Array, Array]:
        """x' R^-1 x and log det R."""
        same = (params == params[0]).all()
        factor = self.factor(params[:1] if same else params)
        whitened = factor.whiten(x)
        return whitened.swapaxes(1, 2) @ whitened, factor.logdet

    def innovation(self, params: Array) -> Array:
        """The scale of one step's innovation over sigma2, (batch, 1).

        Unlike a stationary variance, it stays finite at a unit root.
        """
        return np.ones((len(params), 1))

    def relevant(self, new: Array) -> Array | slice:
        """The observed rows that bear on the noise at `new` times."""
        return slice(None)

    def condition(self, params: Array, observed: Array, new: Array) -> Conditional:
        """For `new` times that are not among the relevant `observed` ones."""
        self._check_size(len(new))
        prior = self.kernel(new, new, params)
        cross = self.kernel(observed[:, None], new[None, :], params)
        result = DenseConditional(self.factor(params, observed), cross, prior)
        if not (result.variance >= -1e-10 * np.abs(prior)).all():
            raise ValueError(
                f"The covariance of {self.structure!r} is not positive definite once "
                "the new times are included. Correct the function."
            )
        return result

    def from_unit(self, x: Array) -> Array:
        """Map the unit cube onto the parameter space; a positive range by its logarithm."""
        linear = self.lower + (self.upper - self.lower) * x
        ratio = np.where(self.lower > 0, self.upper, 1) / np.where(self.lower > 0, self.lower, 1)
        return np.where(self.lower > 0, np.minimum(self.lower * ratio**x, self.upper), linear)

    def chart(self, known: Array) -> Chart:
        """Map a unit cube onto the parameters that are NaN in `known`."""
        free = np.isnan(known)
        if free.all():
            return self.from_unit

        def to_params(x: Array) -> Array:
            full = np.full((len(x), len(known)), 0.5)
            full[:, free] = x
            return np.where(free, self.from_unit(full), known)

        return to_params

    def coupled(self, index: int) -> bool:
        """Whether the range of this parameter depends on the others."""
        return False

    def limits(self) -> Array:
        """The least and the greatest value that each parameter is given, (2, d)."""
        return np.sort(self.from_unit(np.outer([0, 1], np.ones(len(self.names)))), 0)

    def fault(self, params: Array) -> str | None:
        """Say what is wrong with one vector of parameters, ignoring NaN."""
        for name, value, low, high in zip(self.names, params, self.lower, self.upper):
            if value < low or value > high:
                return f"{name} = {value:.6g} is outside [{low:g}, {high:g}]"
        return None

    def at_bound(self, params: Array) -> Array:
        low, high = self.limits()
        return (params <= low) | (params >= high)

    def report(self, params: Array) -> Array:
        """The values that users see: a limit, where `params` stand in for one."""
        return params

    def adopt(self, params: Array) -> Array:
        """The inverse of `report`."""
        return params

    def unit_roots(self, params: Array) -> list[int]:
        """Which of +1 and -1 are autoregressive roots."""
        return []

    def stencil(self, params: Array) -> tuple[Array, Array]:
        """A point at or beside `params` where derivatives exist, and steps for them."""
        width = np.where(
            self.lower > 0, np.minimum(params, self.upper - self.lower), self.upper - self.lower
        )
        margin = 1e-4 * width
        return np.clip(params, self.lower + margin, self.upper - margin), 1e-5 * width

    def trace(self, params: Array, around: Factor, pairs: Array, steps: Array) -> Array:
        """tr(G_i), which is the slope of log det R. `around` is the factor at `pairs`."""
        return difference(around.logdet, steps)

    def traces(self, params: Array, pairs: Array, steps: Array) -> Array:
        """tr(G_i G_j), for the whitened derivatives G of `derivatives`."""
        centre, around = self.factor(params[None]), self.factor(pairs)
        total = np.zeros((len(steps), len(steps)))
        for block in probes(len(self.times)):
            moved = derivatives(centre, around, steps, block)
            total += np.tensordot(moved, moved, axes=([1, 2], [1, 2]))
        return total


def difference(values: Array, steps: Array) -> Array:
    """Central differences, from the values at all forward, then all backward steps."""
    forward, backward = np.split(values, 2)
    return (forward - backward) / (2 * steps.reshape(-1, *[1] * (values.ndim - 1)))


def derivatives(centre: Factor, around: Factor, steps: Array, x: Array) -> Array:
    """G_i x, where G_i = L^-1 (dR / d params_i) L^-T = -(E + E') and E = d(L^-1) L."""
    lower = difference(around.whiten(centre.colour(x[None])), steps)
    upper = centre.colour(difference(around.whiten(x[None], True), steps), True)
    return -(lower + upper)
