"""ARMA noise: band matrices without gaps, and a state-space form with them."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from ..._typing import Array
from .cholesky import Banded, BandedCholesky, Cholesky
from .conditional import Conditional
from .solver import EDGE, Solver
from .statespace import BlockMaker, FilterCholesky, FilterConditional, Moving, System, across

# Up to this many new times, dense weights are used and not the Kalman smoother.
_FEW_TARGETS = 64

# From this many rows, `gram` whitens with a fixed filter.
_LONG = 2_000


class ARMAState:
    """a_(t+1) = T a_t + shock, with the noise as the first entry of a.

    Attributes
    ----------
    order : int
        The length of the state, r = max(p, q + 1).
    transition : ndarray, shape (batch, r, r)
        T, the companion matrix of the autoregressive coefficients.
    loading : ndarray, shape (batch, r)
        The effect of one innovation on the state: 1, then the moving-average coefficients.
    shock : ndarray, shape (batch, r, r)
        The covariance of the shock: the outer product of `loading`.
    stationary : ndarray, shape (batch, r, r)
        The covariance P of the state, which solves P = T P T' + `shock`.
    """

    def __init__(self, ar: Array, ma: Array) -> None:
        batch = len(ar)
        r = self.order = max(ar.shape[1], ma.shape[1] + 1)
        self.transition = np.tile(np.eye(r, k=1), (batch, 1, 1))
        self.transition[:, : ar.shape[1], 0] = ar
        loading = np.zeros((batch, r))
        loading[:, 0] = 1
        loading[:, 1 : ma.shape[1] + 1] = ma
        self.loading = loading
        self.shock = loading[:, :, None] * loading[:, None, :]
        square = np.einsum("bij,bkl->bikjl", self.transition, self.transition)
        self.stationary = np.linalg.solve(
            np.eye(r * r) - square.reshape(batch, r * r, r * r), self.shock.reshape(batch, r * r, 1)
        ).reshape(batch, r, r)

    def advance(self, start: Array, lags: Array) -> Array:
        """The first entry of T^h start, (batch, lags), for whole lags h."""
        unique, where = np.unique(lags.astype(np.int64), return_inverse=True)
        state = np.repeat(start[:, None, :], len(unique), axis=1)
        power = self.transition.swapaxes(1, 2)
        for bit in range(int(unique[-1]).bit_length()):
            odd = (unique >> bit) & 1 == 1
            state[:, odd] = state[:, odd] @ power
            power = power @ power
        return state[:, where.reshape(lags.shape), 0]

    def autocovariance(self, lags: Array) -> Array:
        """The covariance of the noise at whole `lags`, (batch, *their shape)."""
        return self.advance(self.stationary[:, :, 0], lags)

    def block(self, gaps: Array) -> Moving:
        """The state over these distinct `gaps`, from its stationary distribution."""
        return Moving(*across(self.transition, self.shock, gaps), self.stationary)


class ARMASolver(Solver):
    """The parameters are the `p` autoregressive coefficients, then the `q` moving-average ones."""

    def __init__(self, p: int, q: int, label: str, times: Array) -> None:
        super().__init__(label, times)
        self.p = p
        self.q = q

    def cells(self, new: int = 0, conditional: bool = False) -> int:
        r = max(self.p, self.q + 1)
        return (len(self.times) + new) * (r + min(new, _FEW_TARGETS)) + r**4

    def _system(self, params: Array) -> ARMAState:
        return ARMAState(params[:, : self.p], params[:, self.p :])

    def _filtered(self, params: Array) -> tuple[BlockMaker, Array]:
        """The noise as the Kalman filter takes it: one block, and no nugget."""
        state = self._system(params)
        return lambda times, gaps: [state.block(gaps)], np.zeros(len(params))

    def kernel(self, s: Array, t: Array, params: Array) -> Array:
        return self._system(params).autocovariance(np.abs(s - t))

    def cholesky(self, params: Array, times: Array | None = None) -> Cholesky:
        times = self.times if times is None else times
        invalid = np.isnan(params.sum(axis=1))
        if invalid.any():
            params = np.where(invalid[:, None], 0.0, params)
        cholesky: Cholesky
        if times[-1] - times[0] >= len(times):
            cholesky = FilterCholesky(System(*self._filtered(params), times))
        else:
            cholesky = self._banded(params, len(times), invalid)
        if invalid.any():
            cholesky.scale = np.where(invalid[:, None], np.nan, cholesky.scale)
        return cholesky

    def _banded(self, params: Array, n: int, invalid: Array) -> Cholesky:
        """The factor of R for n rows without gaps, after Ansley (1979).

        Applying the autoregressive filter to all rows but the first p leaves a banded
        covariance. Members of the batch that rounding leaves indefinite are marked in
        `invalid`, in place.
        """
        p = self.p
        q = self.q
        batch = len(params)
        system = self._system(params)
        width = system.order
        ma = np.pad(system.loading, ((0, 0), (0, width)))
        shifted = ma[:, np.add.outer(np.arange(width), np.arange(width))]
        impulse = system.advance(system.loading, np.arange(width))
        autocovariance = system.autocovariance(np.arange(width))
        cross_covariance = (shifted @ impulse[:, :, None])[:, :, 0]

        # Filtered rows have the covariance of an MA(q); the first p rows keep their own.
        band = np.empty((batch, n, width))
        band[:] = (shifted @ system.loading[:, :, None]).swapaxes(1, 2)
        head = np.add.outer(np.arange(min(p, n)), np.arange(width))
        band[:, :p] = np.where(head < p, autocovariance[:, None], cross_covariance[:, None])
        filter_ = np.empty((batch, n, p + 1))
        filter_[:, :, 0] = 1
        filter_[:, :, 1:] = -params[:, None, :p]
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
        """x' R^-1 x and log det R, as in `Solver.gram`.

        Far from the start, whitening is a fixed filter, which scipy runs faster.
        """
        n, columns = x.shape[1:]
        if self.times[-1] - self.times[0] >= n and not np.isnan(params).any():
            return System(*self._filtered(params), self.times).filter(x)[:2]
        if n < _LONG or np.isnan(params).any():
            return super().gram(params, x)
        from scipy.signal import lfilter

        gram = np.empty((len(params), columns, columns))
        logdet = np.empty(len(params))
        for i, member in enumerate(params):
            ar = np.r_[1, -member[: self.p]]
            ma = np.r_[1, member[self.p :]]
            # The start's influence dies away at the rate of the largest MA root.
            radius = np.clip(np.abs(np.roots(ma)).max(initial=0), 0.5, EDGE)
            head = min(n, len(member) + int(np.log(1e-20) / np.log(radius)))
            rows = x[i % len(x)]
            cholesky = self.cholesky(member[None], self.times[:head])
            first = cholesky.whiten(rows[None, :head])[0]
            rest = lfilter(ar, ma, rows.T)[:, head:] if head < n else rows.T[:, :0]
            gram[i] = first.T @ first + rest @ rest.T
            logdet[i] = cholesky.logdet[0]
        return gram, logdet

    def condition(self, params: Array, observed: Array, new: Array) -> Conditional:
        if len(new) > _FEW_TARGETS:
            return FilterConditional(*self._filtered(params), observed, new)
        return super().condition(params, observed, new)
