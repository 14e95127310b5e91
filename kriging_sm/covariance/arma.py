"""Autoregressive moving-average noise."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.special import comb

from .._typing import Array
from .conditional import Conditional, DenseConditional
from .factor import Banded, BandedFactor, Factor
from .solver import EDGE, INSIDE, RELATIVE_STEP, Chart, Solver, correlation
from .statespace import InnovationsFactor, Smoothed, StateSpace
from .structure import FastStructure

ORDER_LIMIT = 24
_FEW_TARGETS = 64
_LONG = 2_000
# Several roots can reach the unit circle together, and their variances multiply.
_SHARED_EDGE = 1 - 1e-6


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
        self.p, self.q = int(p), int(q)
        orders = {"ar": self.p, "ma": self.q}
        terms = [(kind, n, j + 1) for kind, n in orders.items() for j in range(n)]
        self.param_names = tuple(f"{kind}.L{j}" for kind, _, j in terms)
        self.bounds = tuple((-comb(n, j), comb(n, j)) for _, n, j in terms)

    def _solver(self, times: Array) -> Solver:
        return ARMASolver(self, times)

    def _arguments(self) -> tuple[Any, ...]:
        return self.p, self.q


def from_partial(partial: Array) -> Array:
    """Autoregressive coefficients from partial autocorrelations (Durbin-Levinson)."""
    coefficients = partial.copy()
    for j in range(1, partial.shape[1]):
        coefficients[:, :j] -= partial[:, j : j + 1] * coefficients[:, j - 1 :: -1]
    return coefficients


def largest_partial(coefficients: Array) -> Array:
    """The largest partial autocorrelation in size: below 1 where stationary."""
    largest = np.zeros(len(coefficients))
    with np.errstate(all="ignore"):
        while coefficients.shape[1]:
            last, rest = coefficients[:, -1:], coefficients[:, :-1]
            largest = np.fmax(largest, np.abs(last[:, 0]))
            coefficients = (rest + last * rest[:, ::-1]) / (1 - last**2)
    return largest


class ARMASolver(Solver):
    def __init__(self, structure: ARMA, times: Array) -> None:
        super().__init__(structure, times)
        self.p, self.q = structure.p, structure.q
        # Each polynomial's columns, and the sign that makes it autoregressive.
        self.parts = ((slice(0, self.p), 1), (slice(self.p, self.p + self.q), -1))

    def check_setup(self) -> None:
        pass

    def cells(self, new: int = 0, conditional: bool = False) -> int:
        r = max(self.p, self.q + 1)
        return (len(self.times) + new) * (r + min(new, _FEW_TARGETS)) + r**4

    def _system(self, params: Array) -> StateSpace:
        return StateSpace(params[:, : self.p], params[:, self.p :])

    def kernel(self, s: Array, t: Array, params: Array) -> Array:
        return self._system(params).autocovariance(np.abs(s - t))

    def factor(self, params: Array, times: Array | None = None) -> Factor:
        times = self.times if times is None else times
        invalid = np.isnan(params.sum(axis=1))
        if invalid.any():
            params = np.where(invalid[:, None], 0.0, params)
        factor: Factor
        if times[-1] - times[0] >= len(times):
            factor = InnovationsFactor(self._system(params), times)
        else:
            factor = self._banded(params, len(times), invalid)
        if invalid.any():
            factor.scale = np.where(invalid[:, None], np.nan, factor.scale)
        return factor

    def _banded(self, params: Array, n: int, invalid: Array) -> Factor:
        """Ansley (1979): filter all rows but the first p, and a band is left.

        Members that rounding leaves indefinite are marked in `invalid`.
        """
        p, q, batch = self.p, self.q, len(params)
        system = self._system(params)
        width = system.order
        ma = np.pad(system.loading, ((0, 0), (0, width)))
        shifted = ma[:, np.add.outer(np.arange(width), np.arange(width))]
        impulse = system.advance(system.loading, np.arange(width))
        own = system.autocovariance(np.arange(width))
        mixed = (shifted @ impulse[:, :, None])[:, :, 0]

        band = np.empty((batch, n, width))
        band[:] = (shifted @ system.loading[:, :, None]).swapaxes(1, 2)
        head = np.add.outer(np.arange(min(p, n)), np.arange(width))
        band[:, :p] = np.where(head < p, own[:, None], mixed[:, None])
        filter_ = np.empty((batch, n, p + 1))
        filter_[:, :, 0], filter_[:, :, 1:] = 1, -params[:, None, :p]
        for j in range(1, max(p, q) + 1):
            band[:, max(n - j, 0) :, j : j + 1] = 0
            filter_[:, max(n - j, 0) :, j : j + 1] = 0
            filter_[:, : max(p - j, 0), j : j + 1] = 0
        while True:
            root, failed = lapack.dpbtrf(band.reshape(-1, width).T, lower=1)
            if not failed:
                return BandedFactor(Banded(filter_), Banded(root.T.reshape(band.shape)))
            band[(failed - 1) // n] = np.eye(1, width)
            invalid[(failed - 1) // n] = True

    def gram(self, params: Array, x: Array) -> tuple[Array, Array]:
        """Far from the start, whitening is a fixed filter, which scipy runs faster."""
        n, q = x.shape[1:]
        if n < _LONG or self.times[-1] - self.times[0] >= n or np.isnan(params).any():
            return super().gram(params, x)
        from scipy.signal import lfilter

        gram, logdet = np.empty((len(params), q, q)), np.empty(len(params))
        for i, own in enumerate(params):
            ar, ma = np.r_[1, -own[: self.p]], np.r_[1, own[self.p :]]
            # The start's influence dies away at the rate of the largest MA root.
            radius = np.clip(np.abs(np.roots(ma)).max(initial=0), 0.5, EDGE)
            head = min(n, len(own) + int(np.log(1e-20) / np.log(radius)))
            rows, factor = x[i % len(x)], self.factor(own[None], self.times[:head])
            first = factor.whiten(rows[None, :head])[0]
            rest = lfilter(ar, ma, rows.T)[:, head:] if head < n else rows.T[:, :0]
            gram[i], logdet[i] = first.T @ first + rest @ rest.T, factor.logdet[0]
        return gram, logdet

    def condition(self, params: Array, observed: Array, new: Array) -> Conditional:
        system, factor = self._system(params), self.factor(params, observed)
        if len(new) > _FEW_TARGETS:
            return Smoothed(system, factor, observed, new)
        cross = system.autocovariance(np.abs(observed[:, None] - new))
        return DenseConditional(factor, cross, system.stationary[:, :1, 0])

    @staticmethod
    def _edge(part: slice) -> float:
        return EDGE if part.stop - part.start == 1 else _SHARED_EDGE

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
                block, edge = params[:, part], self._edge(part)
                if free[part].all():
                    block[:] = sign * from_partial(correlation(block, edge))
                elif free[part].any():
                    wide = self.upper[part] * correlation(block, edge)
                    block[:] = np.where(free[part], wide, block)
                    block[largest_partial(sign * block) >= 1] = np.nan
            return params

        return to_params

    def coupled(self, index: int) -> bool:
        return (self.p if index < self.p else self.q) > 1

    def limits(self) -> Array:
        return EDGE * np.array([self.lower, self.upper])

    def fault(self, params: Array) -> str | None:
        for (part, sign), kind in zip(self.parts, ("stationary", "invertible")):
            block = sign * self.adopt(params)[None, part]
            if not np.isnan(block).any() and largest_partial(block)[0] >= 1:
                values = zip(self.names[part], params[part])
                listed = ", ".join(f"{name} = {value:.6g}" for name, value in values)
                return f"{listed} is not {kind}"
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
        alone = np.repeat([self.p == 1, self.q == 1], [self.p, self.q])
        return np.where(alone & (np.abs(params) == 1), EDGE * params, params)

    def unit_roots(self, params: Array) -> list[int]:
        if not self.at_bound(params)[: self.p].any():
            return []
        lags = np.arange(1, self.p + 1)
        return [z for z in (1, -1) if abs(1 - params[: self.p] @ z**lags) < 1e-4]

    def stencil(self, params: Array) -> tuple[Array, Array]:
        centre, steps = params.copy(), np.full(len(params), RELATIVE_STEP)
        limit = 1 - INSIDE / len(self.times)
        for part, sign in self.parts:
            radius = np.abs(np.roots(np.r_[1, -sign * params[part]])).max(initial=0)
            if radius > limit:
                centre[part] *= (limit / radius) ** np.arange(1, len(centre[part]) + 1)
            if sign > 0:
                steps[part] *= 1 - min(radius, limit)
        return centre, steps
