"""ARMA noise: band matrices without gaps, and a state-space form with them."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from ..._typing import Array
from .cholesky import Banded, BandedCholesky, Cholesky
from .conditional import Conditional, DenseConditional
from .solver import EDGE, Solver
from .statespace import InnovationsCholesky, Smoothed, StateSpace

_FEW_TARGETS = 64

_LONG = 2_000


class ARMASolver(Solver):
    """The parameters are the `p` autoregressive coefficients, then the `q` moving-average ones."""

    def __init__(self, p: int, q: int, label: str, times: Array) -> None:
        super().__init__(label, times)
        self.p = p
        self.q = q

    def cells(self, new: int = 0, conditional: bool = False) -> int:
        r = max(self.p, self.q + 1)
        return (len(self.times) + new) * (r + min(new, _FEW_TARGETS)) + r**4

    def _system(self, params: Array) -> StateSpace:
        return StateSpace(params[:, : self.p], params[:, self.p :])

    def kernel(self, s: Array, t: Array, params: Array) -> Array:
        return self._system(params).autocovariance(np.abs(s - t))

    def cholesky(self, params: Array, times: Array | None = None) -> Cholesky:
        times = self.times if times is None else times
        invalid = np.isnan(params.sum(axis=1))
        if invalid.any():
            params = np.where(invalid[:, None], 0.0, params)
        cholesky: Cholesky
        if times[-1] - times[0] >= len(times):
            cholesky = InnovationsCholesky(self._system(params), times)
        else:
            cholesky = self._banded(params, len(times), invalid)
        if invalid.any():
            cholesky.scale = np.where(invalid[:, None], np.nan, cholesky.scale)
        return cholesky

    def _banded(self, params: Array, n: int, invalid: Array) -> Cholesky:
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
                return BandedCholesky(Banded(filter_), Banded(root.T.reshape(band.shape)))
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
            rows, cholesky = x[i % len(x)], self.cholesky(own[None], self.times[:head])
            first = cholesky.whiten(rows[None, :head])[0]
            rest = lfilter(ar, ma, rows.T)[:, head:] if head < n else rows.T[:, :0]
            gram[i], logdet[i] = first.T @ first + rest @ rest.T, cholesky.logdet[0]
        return gram, logdet

    def condition(self, params: Array, observed: Array, new: Array) -> Conditional:
        system, cholesky = self._system(params), self.cholesky(params, observed)
        if len(new) > _FEW_TARGETS:
            return Smoothed(system, cholesky, observed, new)
        cross = system.autocovariance(np.abs(observed[:, None] - new))
        return DenseConditional(cholesky, cross, system.stationary[:, :1, 0])
