"""ARMA noise across gaps, through statsmodels' Kalman filter.

A gap is one transition, so its length costs nothing. A batch is filtered as one long
series whose state is drawn afresh where the next member starts.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._typing import Array
from .cholesky import Banded, Cholesky
from .conditional import Conditional, merge, scatter


class StateSpace:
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

    def across(self, times: Array) -> tuple[Array, Array]:
        """The transition and its shock covariance out of each time, by doubling.

        Both are (batch, n, r, r). Gaps are crossed by repeated squaring of T.
        """
        gaps, where = np.unique(np.diff(times).astype(np.int64), return_inverse=True)
        batch, r = self.loading.shape
        move = np.tile(np.eye(r), (batch, len(gaps) + 1, 1, 1))
        shock = np.zeros_like(move)
        power = self.transition[:, None]
        added = self.shock[:, None]
        for bit in range(int(gaps.max(initial=0)).bit_length()):
            odd = np.flatnonzero((gaps >> bit) & 1)
            move[:, odd] = power @ move[:, odd]
            shock[:, odd] = power @ shock[:, odd] @ power.swapaxes(2, 3) + added
            added = power @ added @ power.swapaxes(2, 3) + added
            power = power @ power
        # After its last time, each member hands over to the next one's stationary state.
        move[:, -1] = 0
        shock[:, -1] = np.roll(self.stationary, -1, axis=0)
        where = np.append(where, len(gaps))
        return move[:, where], shock[:, where]

    def kalman(self, times: Array, missing: Array | None = None) -> tuple[Any, Array]:
        """A filter over the whole batch, and the transitions that it uses."""
        from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

        move, shock = self.across(times)
        r = self.order
        values = np.zeros(move.shape[:2])
        if missing is not None:
            values[:, missing] = np.nan
        # Only covariances are read, and those do not depend on the values.
        kalman = KalmanSmoother(k_endog=1, k_states=r, tolerance=0)
        kalman.bind(values.reshape(-1, 1))
        kalman["design"] = np.eye(1, r)
        kalman["selection"] = np.eye(r)
        kalman["transition"] = move.reshape(-1, r, r).transpose(1, 2, 0)
        kalman["state_cov"] = shock.reshape(-1, r, r).transpose(1, 2, 0)
        kalman.initialize_known(np.zeros(r), self.stationary[0])
        return kalman, move


class InnovationsCholesky(Cholesky):
    """The factor of R from the Kalman filter's innovations v.

    The recursions x_t = a_t[0] + v_t and a_(t+1) = T_t a_t + K_t v_t, for the predicted
    state a, are solved as band systems.

    Attributes
    ----------
    move : ndarray, shape (batch, n, r, r)
        The transitions T_t.
    gain : ndarray, shape (batch, n, r, 1)
        The Kalman gains K_t.
    scale : ndarray, shape (batch, n)
        The standard deviations of the innovations.
    """

    def __init__(self, system: StateSpace, times: Array) -> None:
        kalman, self.move = system.kalman(times)
        predicted = kalman.filter().predicted_state_cov[:, 0, :-1]
        first = predicted.T.reshape(self.move.shape[:3])
        with np.errstate(invalid="ignore"):
            self.scale = np.sqrt(first[:, :, 0])
        self.gain = self.move @ (first / first[:, :, :1])[..., None]

    def _state(self, move: Array, u: Array, transpose: bool) -> Array:
        """a_t[0], where a_(t+1) = move_t a_t + K_t u_t; or that map's transpose."""
        batch, n, r, _ = move.shape
        band = np.zeros((batch, n, r, 2 * r))
        band[..., 0] = 1
        for j in range(r):
            band[:, :, j, r - j : 2 * r - j] = -move[..., j]
        system = Banded(band.reshape(batch, n * r, 2 * r))
        right = np.zeros((max(batch, len(u)), n, r, u.shape[2]))
        if transpose:
            right[:, :, 0] = u
        else:
            right[:, 1:] = self.gain[:, :-1] * u[:, :-1, None]
        state = system.solve(right.reshape(len(right), n * r, -1), transpose)
        state = state.reshape(right.shape)
        if transpose:
            return (self.gain * np.roll(state, -1, axis=1)).sum(axis=2)
        return state[:, :, 0]

    def whiten(self, x: Array, transpose: bool = False) -> Array:
        closed_loop = self.move.copy()
        closed_loop[..., :1] -= self.gain
        scale = self.scale[:, :, None]
        if transpose:
            return x / scale - self._state(closed_loop, x / scale, True)
        return (x - self._state(closed_loop, x, False)) / scale

    def colour(self, x: Array, transpose: bool = False) -> Array:
        scale = self.scale[:, :, None]
        if transpose:
            return (x + self._state(self.move, x, True)) * scale
        return x * scale + self._state(self.move, x * scale, False)


class Smoothed(Conditional):
    """Many new times at once, in time linear in their number.

    Attributes
    ----------
    old, new : ndarray of int
        Where the observed and the new times lie in their union, which has `n` times.
    cholesky, joint : Cholesky
        The factors of R at the observed times, and at the union.
    """

    def __init__(self, system: StateSpace, cholesky: Cholesky, observed: Array, new: Array) -> None:
        union, self.old, self.new = merge(observed, new)
        self.cholesky = cholesky
        self.joint = InnovationsCholesky(system, union)
        self.n = len(union)
        kalman, _ = system.kalman(union, missing=self.new)
        smoothed = kalman.smooth(smoother_output=0x03).smoothed_state_cov[0, 0]
        self.variance = smoothed.reshape(-1, self.n)[:, self.new]

    def _covariance(self, x: Array, source: Array, to: Array) -> Array:
        """R[to, source] x, where R is the covariance at all the times."""
        padded = scatter(x, source, self.n)
        return self.joint.colour(self.joint.colour(padded, True))[:, to]

    def predict(self, x: Array) -> Array:
        return self._covariance(self.cholesky.solve(x), self.old, self.new)

    def weights(self, u: Array) -> Array:
        return self.cholesky.solve(self._covariance(u[None], self.new, self.old))
