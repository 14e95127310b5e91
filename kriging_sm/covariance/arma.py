"""Autoregressive moving-average noise."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np
from scipy.special import comb

from .._typing import Array
from .parts import Part, Steps
from .solvers.arma import ARMASolver
from .solvers.lattice import step_down, within_reach
from .solvers.solver import EDGE, Solver
from .solvers.terms import ARMATerm
from .space import INSIDE, RELATIVE_STEP, Chart, ParameterSpace, correlation, from_correlation
from .structure import FastStructure

ORDER_LIMIT = 24
# Several roots can reach the unit circle together, and their variances multiply.
SHARED_EDGE = 1 - 1e-6


class ARMA(FastStructure):
    """Stationary, invertible ARMA(p, q) noise, on a grid with any gaps.

    The parameters are ``ar.L1``, ..., ``ma.L1``, ... and ``sigma2``, the variance of
    the innovations ``u``, with the signs of statsmodels::

        e[t] = ar.L1 * e[t - 1] + ... + u[t] + ma.L1 * u[t - 1] + ...

    Parameters
    ----------
    p, q : int
        The orders, each from 0 to 24.

    Examples
    --------
    >>> import kriging_sm as ks
    >>> ks.ARMA(2, 1).param_names
    ('ar.L1', 'ar.L2', 'ma.L1')
    >>> ks.ARMA(0, 1).covariance(0, [0, 1, 2], [0.5])
    array([1.25, 0.5 , 0.  ])
    """

    on_grid = True

    def __init__(self, p: int, q: int) -> None:
        if not all(isinstance(n, Integral) and 0 <= n <= ORDER_LIMIT for n in (p, q)):
            raise ValueError(
                f"The orders of ARMA are whole numbers from 0 to a limit of "
                f"{ORDER_LIMIT}; got p={p!r}, q={q!r}."
            )
        self.p = int(p)
        self.q = int(q)
        orders = {"ar": self.p, "ma": self.q}
        terms = [(kind, n, j + 1) for kind, n in orders.items() for j in range(n)]
        self.param_names = tuple(f"{kind}.L{j}" for kind, _, j in terms)
        self.bounds = tuple((-comb(n, j), comb(n, j)) for _, n, j in terms)

    def _solver(self, times: Array) -> Solver:
        return ARMASolver(self.p, self.q, repr(self), times)

    def _space(self, times: Array) -> ParameterSpace:
        return ARMASpace(self, len(times))

    def _part(self, steps: Steps) -> Part:
        term = ARMATerm(ARMASolver(self.p, self.q, repr(self), steps.times))
        return Part(self._stem, term, space=self._space(steps.times))

    def _arguments(self) -> tuple[Any, ...]:
        return self.p, self.q


def from_partial(partial: Array) -> Array:
    """Autoregressive coefficients from partial autocorrelations (Durbin-Levinson).

    Both have the shape (batch, order).
    """
    coefficients = partial.copy()
    for j in range(1, partial.shape[1]):
        coefficients[:, :j] -= partial[:, j : j + 1] * coefficients[:, j - 1 :: -1]
    return coefficients


def to_partial(coefficients: Array) -> Array:
    """The inverse of `from_partial`. Those before one of size 1 are not defined."""
    partial = coefficients.copy()
    with np.errstate(all="ignore"):
        for predictor in step_down(coefficients):
            partial[:, predictor.shape[1] - 1] = predictor[:, -1]
    return partial


def largest_partial(coefficients: Array) -> Array:
    """The largest partial autocorrelation in size: below 1 where stationary."""
    return np.fmax.reduce(np.abs(to_partial(coefficients)), axis=1, initial=0)


class ARMASpace(ParameterSpace):
    """The stationary and invertible region, for a series of `n` rows.

    Attributes
    ----------
    p, q : int
        The autoregressive and moving-average orders.
    n : int
        The number of observations.
    parts : tuple of (slice, int)
        Each polynomial's columns, and the sign that puts it in autoregressive form.
    """

    def __init__(self, structure: ARMA, n: int) -> None:
        super().__init__(structure.param_names, structure.bounds)
        self.p = structure.p
        self.q = structure.q
        self.n = n
        self.parts = ((slice(0, self.p), 1), (slice(self.p, self.p + self.q), -1))

    @staticmethod
    def _edge(part: slice) -> float:
        """The largest partial autocorrelation that this polynomial is given."""
        return EDGE if part.stop - part.start == 1 else SHARED_EDGE

    def chart(self, known: Array) -> Chart:
        """Partial autocorrelations, which keep a polynomial in its region.

        A polynomial with a known coefficient is searched in its coefficients
        instead, and points outside the region come back as NaN.
        """
        free = np.isnan(known)

        def to_params(x: Array) -> Array:
            params = np.tile(known, (len(x), 1))
            params[:, free] = x
            for part, sign in self.parts:
                block = params[:, part]
                edge = self._edge(part)
                if free[part].all():
                    block[:] = sign * from_partial(correlation(block, edge))
                elif free[part].any():
                    coefficients = self.upper[part] * correlation(block, edge)
                    block[:] = np.where(free[part], coefficients, block)
                    block[largest_partial(sign * block) >= 1] = np.nan
            return params

        return to_params

    def coordinates(self, params: Array, known: Array) -> Array:
        free = np.isnan(known)
        x = np.empty(params.shape)
        for part, sign in self.parts:
            block = params[:, part]
            scaled = to_partial(sign * block) if free[part].all() else block / self.upper[part]
            x[:, part] = from_correlation(np.nan_to_num(scaled), self._edge(part))
        return x[:, free]

    def coupled(self, index: int) -> bool:
        return (self.p if index < self.p else self.q) > 1

    def limits(self) -> Array:
        return EDGE * np.array([self.lower, self.upper])

    def fault(self, params: Array) -> str | None:
        for (part, sign), kind in zip(self.parts, ("stationary", "invertible")):
            block = sign * self.adopt(params)[None, part]
            if np.isnan(block).any():
                continue
            outside = largest_partial(block)[0] >= 1
            if not within_reach(block)[0] if sign > 0 else outside:
                values = zip(self.names[part], params[part])
                listed = ", ".join(f"{name} = {value:.6g}" for name, value in values)
                close = "has roots too near the unit circle for six correct digits"
                return f"{listed} is not {kind}" if outside else f"{listed} {close}"
        return super().fault(params)

    def at_bound(self, params: Array) -> Array:
        flags = np.zeros(len(params), bool)
        for part, sign in self.parts:
            room = 1 - largest_partial(sign * params[None, part])[0]
            flags[part] = room < 2 * (1 - self._edge(part))
        return flags

    def report(self, params: Array) -> Array:
        return np.where(np.abs(params) == EDGE, np.sign(params), params)

    def adopt(self, params: Array) -> Array:
        first_order = np.repeat([self.p == 1, self.q == 1], [self.p, self.q])
        return np.where(first_order & (np.abs(params) == 1), EDGE * params, params)

    def unit_roots(self, params: Array) -> list[int]:
        if not self.at_bound(params)[: self.p].any():
            return []
        lags = np.arange(1, self.p + 1)
        return [z for z in (1, -1) if abs(1 - params[: self.p] @ z**lags) < 1e-4]

    def stencil(self, params: Array) -> tuple[Array, Array]:
        centre = params.copy()
        steps = np.full(len(params), RELATIVE_STEP)
        limit = 1 - INSIDE / self.n
        for part, sign in self.parts:
            radius = np.abs(np.roots(np.r_[1, -sign * params[part]])).max(initial=0)
            if radius > limit:  # Scaling lag j by c**j scales every root by c.
                centre[part] *= (limit / radius) ** np.arange(1, len(centre[part]) + 1)
            if sign > 0:
                steps[part] *= 1 - min(radius, limit)
        return centre, steps
