"""ARMA noise, by four exact methods.

- The Kalman filter takes gaps and groups, which the next two cannot.
- Band matrices give the Cholesky factor without gaps. At 100,000 rows Taylor's MSE takes half the
  Kalman filter's time. They need no numba, whose loading takes longer than a fit.
- A fixed filter gives the likelihood from 2,000 rows without gaps. From 10,000, a fit by
  either of the others takes 1.3 to 5 times as long.
- Those three subtract covariances. Parameters at which that would cost digits are *fragile*, and
  go through the lattice form and the square-root filter.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from ..._typing import Array
from .cholesky import Banded, BandedCholesky, Cholesky
from .conditional import Conditional, Union
from .lattice import FRAGILE, Lattice, amplification
from .reduction import Cost
from .rows import Rows
from .solver import EDGE, Solver, by_kind
from .squareroot import RootConditional, RootSystem
from .stamps import grouped, time_of, together
from .statespace import BlockMaker, FilterCholesky, FilterConditional, Moving, System, across

# Up to this many new times, dense weights are used and not the Kalman smoother.
_FEW_TARGETS = 64

# From this many rows, `gram` whitens with a fixed filter.
_LONG = 2_000


def _lagged(read: Array, transition: Array, start: Array, lags: Array) -> Array:
    """read' T^h start, (batch, *the shape of `lags`), for whole lags h and vectors (batch, r)."""
    unique, where = np.unique(lags.astype(np.int64), return_inverse=True)
    state = np.repeat(start[:, None, :], len(unique), axis=1)
    power = transition.swapaxes(1, 2)
    for bit in range(int(unique[-1]).bit_length()):
        odd = (unique >> bit) & 1 == 1
        state[:, odd] = state[:, odd] @ power
        power = power @ power
    return (state @ read[:, :, None])[:, where.reshape(lags.shape), 0]


def _has_gaps(times: Array) -> bool:
    return grouped(times) or bool(times[-1] - times[0] >= len(times))


class ARMAState:
    """a_(t+1) = T a_t + shock, with the noise as the first entry of a. Not for fragile ones.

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

    def first_lags(self) -> tuple[Array, Array]:
        """The impulse response and the autocovariance at lags below r, each (batch, r)."""
        state = np.stack([self.loading, self.stationary[:, :, 0]], axis=2)
        both = np.empty((2, *self.loading.shape))
        for lag in range(self.order):
            both[:, :, lag] = state[:, 0].T
            state = self.transition @ state
        return both[0], both[1]

    def autocovariance(self, lags: Array) -> Array:
        """The covariance of the noise at whole `lags`, (batch, *their shape)."""
        return _lagged(np.eye(1, self.order), self.transition, self.stationary[:, :, 0], lags)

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

    def cost(self, columns: int, moving: int) -> Cost:
        return super().cost(columns, moving)._replace(information=15_000 / moving)

    def _system(self, params: Array) -> ARMAState:
        return ARMAState(params[:, : self.p], params[:, self.p :])

    def _filtered(self, params: Array) -> tuple[BlockMaker, Array]:
        """The noise as the Kalman filter takes it: one block, and no nugget."""
        state = self._system(params)
        return lambda rows, gaps: [state.block(gaps)], np.zeros(len(params))

    def lattice(self, params: Array) -> Lattice:
        """The form for fragile parameters."""
        return Lattice(params[:, : self.p], params[:, self.p :])

    def _rooted(self, params: Array) -> tuple[BlockMaker, Array]:
        """The noise as the square-root filter takes it."""
        lattice = self.lattice(params)
        batch = len(params)
        return lambda rows, gaps: [lattice.block(gaps, np.ones(batch))], np.zeros(batch)

    def fragile(self, params: Array) -> Array:
        """Which members of the batch need square roots. Unusable ones are among them."""
        size = amplification(params[:, : self.p], params[:, self.p :], len(self.times))
        return ~(size <= FRAGILE)

    def kernel(self, s: Array, t: Array, params: Array) -> Array:
        lags = np.abs(time_of(s - t))
        if not self.fragile(params).any():
            return self._system(params).autocovariance(lags) * together(s, t)
        lattice = self.lattice(params)
        return _lagged(lattice.weights, lattice.transition, lattice.weights, lags) * together(s, t)

    def cholesky(self, params: Array) -> Cholesky:
        if self.fragile(params).any():
            return FilterCholesky(RootSystem(*self._rooted(params), self.rows))
        if _has_gaps(self.times):
            return FilterCholesky(System(*self._filtered(params), self.rows))
        return self._banded(params, len(self.rows))

    def _banded(self, params: Array, n: int) -> Cholesky:
        """The factor of R for n rows without gaps, after Ansley (1979).

        Applying the autoregressive filter to all rows but the first p leaves a banded
        covariance. Should rounding leave it indefinite, the square-root filter takes over.
        """
        p = self.p
        q = self.q
        batch = len(params)
        system = self._system(params)
        width = system.order
        ma = np.concatenate([system.loading, np.zeros((batch, width))], axis=1)
        shifted = ma[:, np.add.outer(np.arange(width), np.arange(width))]
        impulse, autocovariance = system.first_lags()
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
        root, failed = lapack.dpbtrf(band.reshape(-1, width).T, lower=1)
        if failed:
            return FilterCholesky(RootSystem(*self._rooted(params), self.rows[:n]))
        return BandedCholesky(Banded(filter_), Banded(root.T.reshape(band.shape)))

    def gram(self, params: Array, x: Array) -> tuple[Array, Array]:
        return by_kind(self.fragile(params), self._root_gram, self._plain_gram, params, x)

    def _root_gram(self, params: Array, x: Array) -> tuple[Array, Array]:
        return RootSystem(*self._rooted(params), self.rows).filter(x)[:2]

    def _plain_gram(self, params: Array, x: Array) -> tuple[Array, Array]:
        """Far from the start, whitening is a fixed filter, which scipy runs faster."""
        n, columns = x.shape[1:]
        if _has_gaps(self.times):
            return System(*self._filtered(params), self.rows).filter(x)[:2]
        if n < _LONG:
            same = (params == params[0]).all()
            return self._banded(params[:1] if same else params, n).gram(x)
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
            cholesky = self._banded(member[None], head)
            first = cholesky.whiten(rows[None, :head])[0]
            rest = lfilter(ar, ma, rows.T)[:, head:] if head < n else rows.T[:, :0]
            gram[i] = first.T @ first + rest @ rest.T
            logdet[i] = cholesky.logdet[0]
        return gram, logdet

    def condition(self, params: Array, new: Rows) -> Conditional:
        if self.fragile(params).any():
            return RootConditional(*self._rooted(params), self.rows, new)
        if len(new) > _FEW_TARGETS or grouped(new.times):
            return FilterConditional(*self._filtered(params), self.rows, new)
        return super().condition(params, new)

    def union(self, params: Array, new: Rows) -> Union:
        """It draws by the filter, which goes through only the new rows of a forecast."""

        def draw(count: int, rng: np.random.Generator) -> Array:
            return FilterConditional(*self._filtered(params), self.rows, new).draw(count, rng)

        return super().union(params, new)._replace(draw=draw)
