"""Nonlinear means, with their first and second derivatives in the parameters.

Each is called as ``mean(x, params, order)`` on regressors of shape (n, c), and gives
the shape (n,), (n, k) or (n, k, k). Values that overflow come back as they are.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._typing import Array
from ..numerics.search import stencil
from . import expression

# A step is this share of the distance over which the mean bends.
_BEND = 1e-3
_DIFFERENCES = np.array([[0, -1, 0, 1, 0], [0, 2, -4, 2, 0], [-1, 2, 0, -2, 1]]) / 2
_CENTRAL = np.array([-2, -1, 1, 2]), np.array([1, -8, 8, -1]) / 12
_ONE_SIDED = np.arange(5), np.array([-25, 48, -36, 16, -3]) / 12


@dataclass(frozen=True)
class Formula:
    """A mean given as `text`, with exact derivatives.

    `parameters` names the k entries of ``params``, and `columns` the c columns of ``x``.
    A singular value of the scaled Jacobian below `accuracy` counts as zero.
    """

    text: str
    parameters: tuple[str, ...]
    columns: tuple[str, ...]

    accuracy = 1e-11

    def __call__(self, x: Array, params: Array, order: int) -> Array:
        tree = expression.parse(self.text)
        n = len(x)
        k = len(params)
        values = {"pi": np.float64(np.pi), **dict(zip(self.columns, x.T))}
        with np.errstate(all="ignore"):
            if order == 0:
                values.update(zip(self.parameters, params))
                return np.zeros(n) + expression.evaluate(tree, values)
            from .symbolic import derivatives

            function, parts = derivatives(tree, self.parameters, order)
            found = function(*params, *[expression.evaluate(part, values) for part in parts])
        out = np.empty((k,) * order + (n,))
        if order == 1:
            for i, value in enumerate(found):
                out[i] = value
        else:
            for row, col, value in zip(*np.tril_indices(k), found):
                out[row, col] = out[col, row] = value
        return self._limits(out.T, x, params, order)

    def _limits(self, exact: Array, x: Array, params: Array, order: int) -> Array:
        """Where a finite mean's derivative comes out as inf / inf, take differences.

        That happens where it has levelled off, as a logistic curve does far out.
        """
        undefined = np.isnan(exact)
        if undefined.any():
            rows = undefined.reshape(len(x), -1).any(axis=1)
            unbounded = np.outer([-np.inf, np.inf], np.ones(len(params)))
            with np.errstate(all="ignore"):
                found = numeric_derivative(
                    lambda point, derivative=0: self(x[rows], point, derivative),
                    params,
                    order,
                    params,
                    unbounded,
                )
            exact[rows] = np.where(undefined[rows], found, exact[rows])
        return exact


@dataclass(frozen=True)
class Function:
    """The caller's `func`, `jac` and `hess`; `present` shapes x as they expect it."""

    functions: tuple[Any, Any, Any]
    present: Callable[[Array], Any]
    start: Array
    bounds: Array

    @property
    def accuracy(self) -> float:
        return 1e-8 if self.functions[1] is None else 1e-11

    def __call__(self, x: Array, params: Array, order: int) -> Array:
        given = self.present(x)
        n = len(x)

        def call(point: Array, derivative: int = 0) -> Array:
            shape = (n, *[len(point)] * derivative)
            name = ("func", "jac", "hess")[derivative]
            value = np.asarray(self.functions[derivative](point.copy(), given), dtype=float)
            if value.size != math.prod(shape) or (
                derivative and value.ndim > 1 and value.shape != shape
            ):
                if derivative or value.ndim:
                    raise ValueError(f"{name} must return shape {shape}; got {value.shape}.")
                return np.full(n, value)
            return value.reshape(shape)

        with np.errstate(all="ignore"):
            if self.functions[order] is not None:
                return call(params, order)
            return numeric_derivative(
                call, params, order, self.start, self.bounds, self.functions[1] is not None
            )


def _bend(values: Array) -> float | None:
    """A step over the distance in which the mean bends, from its values at -2..2 steps.

    It is None where the step is too short to show more than rounding.
    """
    slope, second, third = (np.linalg.norm(weights @ values) for weights in _DIFFERENCES)
    size = np.linalg.norm(values[2])
    if not np.isfinite(slope + second + third):
        return np.inf
    if max(slope, second, third) <= 1e-6 * size or not slope:
        return None
    return float(max(second / slope, np.sqrt(third / slope)))


def _step(around: Callable[[float], Array], first: float, widest: float) -> float:
    """A step that is short of the mean's curvature and clear of rounding."""
    step = first
    blind = False
    for _ in range(12):
        bend = _bend(around(step))
        if bend is None:
            factor = 30.0
            blind = True
        elif blind and bend > 30 * _BEND:
            return first  # The mean is level here, and bends only far away.
        else:
            factor = 1.0 if bend < _BEND / 100 else float(np.clip(_BEND / bend, 1e-3, 30))
        if 1 / 3 < factor < 3 or (factor > 1 and step == widest):
            return step
        step = min(step * factor, widest)
    return first if blind else step


def _steps(call: Callable[..., Array], params: Array, start: Array, bounds: Array) -> Array:
    """The finite-difference step for each parameter, (k,)."""

    def around(unit: Array, h: float) -> Array:
        inside = np.clip(params, bounds[0] + 2.1 * h, bounds[1] - 2.1 * h)
        centre = np.where(unit, inside, params)
        return np.array([call(centre + i * h * unit) for i in range(-2, 3)])

    sizes = np.where(params != 0, np.abs(params), np.where(start != 0, np.abs(start), 1))
    widest = (bounds[1] - bounds[0]) / 8
    units = np.eye(len(params))
    firsts = np.minimum(_BEND * sizes, widest)
    return np.array([_step(partial(around, u), *own) for u, *own in zip(units, firsts, widest)])


def numeric_derivative(
    call: Callable[..., Array],
    params: Array,
    order: int,
    start: Array,
    bounds: Array,
    has_gradient: bool = False,
) -> Array:
    """Finite differences that stay inside `bounds`; the gradient's are of fourth order."""
    steps = _steps(call, params, start, bounds)
    k = len(params)
    if order == 2 and not has_gradient:
        centre = np.clip(params, bounds[0] + steps, bounds[1] - steps)
        offsets, _, weights = stencil(k)
        values = np.array([call(centre + offset * steps) for offset in offsets])
        return ((values - values[0]).T @ weights).reshape(-1, k, k) / np.outer(steps, steps)
    columns = []
    for j, unit in enumerate(np.eye(k)):
        room = np.abs(bounds[:, j] - params[j])
        offsets, weights = _CENTRAL if room.min() >= 2 * steps[j] else _ONE_SIDED
        h = steps[j] if room[1] >= room[0] else -steps[j]
        values = np.array([call(params + i * h * unit, order - 1) for i in offsets])
        columns.append(np.tensordot(weights, values - values[0], 1) / h)
    result = np.stack(columns, axis=-1)
    return result if order == 1 else (result + result.swapaxes(1, 2)) / 2


Mean = Formula | Function
