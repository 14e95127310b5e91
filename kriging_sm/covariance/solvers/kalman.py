"""The Kalman filter and its recursions, compiled. This module is imported on first use.

The model, for a state a of d entries, is::

    x[t] = z[t]' a[t] + nugget noise
    a[t] = T a[t - 1] + shock

The first r entries of the state *move*: they have a dense transition T and shock
covariance Q for each length of gap. The others *stay*: their transition is the identity,
and each gains an independent variance in proportion to the gap. A walk, a drift and the
amplitudes of a season all stay, so most of a step is one pass over the state's covariance P.

The nugget's variance at row t is ``nugget * dispersion[t]``. After an infinite gap, which lies
between two groups, the state starts anew.

With M[t] = P[t] z[t], the innovation's variance is F[t] = z[t]' M[t] + nugget. All linear
work is done by one strictly lower triangular map A, which `recursion` applies::

    (A u)[t] = z[t]' a[t],    a[t + 1] = T (a[t] + M[t] (u[t] - gain[t] (A u)[t]))

With gain = 1 / F at the observed rows, A (x / F) is the prediction from the earlier rows.
The arrays of a batch of parameter values have the batch as their last axis; `System` in
``statespace.py`` gives their shapes.
"""

from __future__ import annotations

import numpy as np

from ..._typing import Array
from .compiler import compiled

# Members of a batch that are filtered together, as the lanes of vector instructions.
_LANES = 128
# Unused lanes, without which the rows would compete for the same few places in the cache.
_PADDING = 8
# Logarithms are slow, so one is taken of the product of this many variances.
_PRODUCT = 8


@compiled
def _move(transition: Array, values: Array, scratch: Array, lanes: int) -> None:
    """Multiply the moving rows of `values`, (d, columns, lanes), by `transition` in place."""
    r = transition.shape[0]
    for c in range(values.shape[1]):
        if r == 2:  # As for a slope: one pass, with no copies.
            for b in range(lanes):
                upper, lower = values[0, c, b], values[1, c, b]
                values[0, c, b] = transition[0, 0, b] * upper + transition[0, 1, b] * lower
                values[1, c, b] = transition[1, 0, b] * upper + transition[1, 1, b] * lower
            continue
        for i in range(r):
            for b in range(lanes):
                scratch[i, b] = transition[i, 0, b] * values[0, c, b]
            for j in range(1, r):
                for b in range(lanes):
                    scratch[i, b] += transition[i, j, b] * values[j, c, b]
        for i in range(r):
            for b in range(lanes):
                values[i, c, b] = scratch[i, b]


@compiled
def run_filter(
    transition: Array,
    shock: Array,
    moving_start: Array,
    staying_start: Array,
    rate: Array,
    nugget: Array,
    dispersion: Array,
    loading: Array,
    gap_index: Array,
    gaps: Array,
    observed: Array,
    x: Array,
    gram: Array,
    logdet: Array,
    variance: Array,
    predicted: Array,
    covariance: Array,
) -> None:
    """Filter the columns `x`, (n, c, batch or 1), with no update where not `observed`.

    The last five arguments are filled: x' R^-1 x, (c, c, batch); log det R, (batch,); for as
    many of the last rows as they have, F, (rows, batch), and the predictions of `x`,
    (rows, c, batch); and M, (batch, rows, d), unless it is empty. Where F is not positive,
    it and all that follows are NaN.
    """
    n, d = loading.shape
    r = transition.shape[1]
    columns = x.shape[1]
    shared = x.shape[2] == 1
    first_kept = n - variance.shape[0]
    width = min(_LANES, len(nugget)) + _PADDING
    p = np.empty((d, d, width))  # Only the upper triangle is kept up.
    state = np.empty((d, columns, width))
    update = np.empty((d, 2, width))  # M / F and M, whose product the next row takes off P.
    m = np.empty((d, width))
    scratch = np.empty((d, width))
    move = np.empty((r, r, width))
    error = np.empty((columns, width))
    squares = np.empty((columns, columns, width))
    f = np.empty(width)
    precision = np.empty(width)
    total = np.empty(width)
    product = np.empty(width)
    unit = np.empty(width)

    for first in range(0, len(nugget), _LANES):
        lanes = min(_LANES, len(nugget) - first)
        at = np.uint64(first)
        for b in range(lanes):
            product[b] = 1.0
            logdet[first + b] = 0.0
            for c in range(columns):
                for j in range(columns):
                    squares[c, j, b] = 0.0
        loaded = -1
        factors = 0

        for t in range(n):
            if t == 0 or gaps[gap_index[t]] == np.inf:
                for b in range(lanes):
                    for i in range(d):
                        for j in range(d):
                            p[i, j, b] = moving_start[i, j, first + b] if i < r and j < r else 0.0
                        if i >= r:
                            p[i, i, b] = staying_start[i - r, first + b]
                        update[i, 0, b] = update[i, 1, b] = 0.0
                        for c in range(columns):
                            state[i, c, b] = 0.0
            else:
                g = gap_index[t]
                if g != loaded:
                    loaded = g
                    for i in range(r):
                        for j in range(r):
                            for b in range(lanes):
                                move[i, j, b] = transition[g, i, j, at + np.uint64(b)]
                # T P T' + Q. The last update is still to be taken off, so it moves too.
                for i in range(r):
                    for j in range(i):
                        for b in range(lanes):
                            p[i, j, b] = p[j, i, b]
                _move(move, p, scratch, lanes)
                _move(move, update, scratch, lanes)
                _move(move, state, scratch, lanes)
                for i in range(r):
                    for j in range(i, r):
                        for b in range(lanes):
                            scratch[j, b] = shock[g, i, j, at + np.uint64(b)]
                        for k in range(r):
                            for b in range(lanes):
                                scratch[j, b] += p[i, k, b] * move[j, k, b]
                    for j in range(i, r):
                        for b in range(lanes):
                            p[i, j, b] = scratch[j, b]
                gap = gaps[g]
                for i in range(d - r):
                    for b in range(lanes):
                        p[r + i, r + i, b] += gap * rate[i, at + np.uint64(b)]

            # One pass over P takes the last update off, and finds M = P z.
            for i in range(d):
                for b in range(lanes):
                    m[i, b] = 0.0
            share = dispersion[t]
            for b in range(lanes):
                f[b] = share * nugget[at + np.uint64(b)]
            for i in range(d):
                z_i = loading[t, i]
                for b in range(lanes):
                    entry = p[i, i, b] - update[i, 0, b] * update[i, 1, b]
                    p[i, i, b] = entry
                    total[b] = m[i, b] + entry * z_i
                for j in range(i + 1, d):
                    z_j = loading[t, j]
                    for b in range(lanes):
                        entry = p[i, j, b] - update[i, 0, b] * update[j, 1, b]
                        p[i, j, b] = entry
                        total[b] += entry * z_j
                        m[j, b] += entry * z_i
                for b in range(lanes):
                    m[i, b] = total[b]
                    f[b] += total[b] * z_i

            for c in range(columns):
                for b in range(lanes):
                    error[c, b] = 0.0
                for i in range(d):
                    z_i = loading[t, i]
                    for b in range(lanes):
                        error[c, b] += z_i * state[i, c, b]
            if observed[t]:
                for b in range(lanes):
                    f[b] = f[b] if f[b] > 0 else np.nan
            if t >= first_kept:
                for b in range(lanes):
                    variance[t - first_kept, first + b] = f[b]
                    for c in range(columns):
                        predicted[t - first_kept, c, first + b] = error[c, b]
            if t >= first_kept and len(covariance):
                for b in range(lanes):
                    for i in range(d):
                        covariance[first + b, t - first_kept, i] = m[i, b]
            if not observed[t]:
                for i in range(d):
                    for b in range(lanes):
                        update[i, 0, b] = 0.0
                continue

            for b in range(lanes):
                precision[b] = 1 / f[b]
            for i in range(d):
                for b in range(lanes):
                    update[i, 0, b] = m[i, b] * precision[b]
                    update[i, 1, b] = m[i, b]
            for c in range(columns):
                if shared:
                    value = x[t, c, 0]
                    for b in range(lanes):
                        error[c, b] = value - error[c, b]
                else:
                    for b in range(lanes):
                        error[c, b] = x[t, c, at + np.uint64(b)] - error[c, b]
                for i in range(d):
                    for b in range(lanes):
                        state[i, c, b] += update[i, 0, b] * error[c, b]
                for b in range(lanes):
                    total[b] = error[c, b] * precision[b]
                for j in range(c + 1):
                    for b in range(lanes):
                        squares[c, j, b] += total[b] * error[j, b]
            # The product is of ratios to its first factor, so that it cannot overflow.
            if factors == 0:
                for b in range(lanes):
                    unit[b] = f[b]
            for b in range(lanes):
                product[b] *= f[b] / unit[b]
            factors += 1
            if factors == _PRODUCT:
                for b in range(lanes):
                    logdet[first + b] += np.log(product[b]) + factors * np.log(unit[b])
                    product[b] = 1.0
                factors = 0

        for b in range(lanes):
            logdet[first + b] += np.log(product[b]) + factors * np.log(unit[b])
            for c in range(columns):
                for j in range(c + 1):
                    gram[c, j, first + b] = gram[j, c, first + b] = squares[c, j, b]


@compiled
def _carry(transition: Array, state: Array, scratch: Array) -> None:
    """Multiply the moving rows of `state`, (d, c), by one member's `transition` in place.

    That is given by its diagonals, (r, 2 w + 1), as in ``statespace.as_bands``.
    """
    r = transition.shape[0]
    w = transition.shape[1] // 2
    for i in range(r):
        for c in range(state.shape[1]):
            scratch[i, c] = 0.0
        for j in range(max(i - w, 0), min(i + w + 1, r)):
            entry = transition[i, j - i + w]
            for c in range(state.shape[1]):
                scratch[i, c] += entry * state[j, c]
    for i in range(r):
        for c in range(state.shape[1]):
            state[i, c] = scratch[i, c]


@compiled
def recursion(
    transition: Array,
    gap_index: Array,
    gaps: Array,
    loading: Array,
    covariance: Array,
    gain: Array,
    u: Array,
    transpose: bool,
    out: Array,
) -> None:
    """Fill `out`, (batch, n, c), with A u, or with A'u.

    A' is the same recursion backwards in time, with z and M in each other's places.
    `transition` is (members, gaps, r, 2 w + 1), already transposed for A'. It, `covariance` and
    `gain` may have one member for all, and so may `u`.
    """
    batch, n, columns = out.shape
    d = loading.shape[1]
    state = np.empty((d, columns))
    scratch = np.empty((d, columns))
    fed = np.empty(columns)
    for b in range(batch):
        member = b % len(covariance)
        series = b % len(u)
        reads = covariance[member] if transpose else loading
        feeds = loading if transpose else covariance[member]
        for step in range(n):
            t = n - 1 - step if transpose else step
            if step == 0 or gaps[gap_index[t + transpose]] == np.inf:
                for i in range(d):
                    for c in range(columns):
                        state[i, c] = 0.0
            else:
                _carry(transition[member, gap_index[t + transpose]], state, scratch)
            for c in range(columns):
                fed[c] = 0.0
            for i in range(d):
                weight = reads[t, i]
                for c in range(columns):
                    fed[c] += weight * state[i, c]
            for c in range(columns):
                out[b, t, c] = fed[c]
                fed[c] = u[series, t, c] - gain[member, t] * fed[c]
            for i in range(d):
                weight = feeds[t, i]
                for c in range(columns):
                    state[i, c] += weight * fed[c]


@compiled
def explained_later(
    transposed: Array,
    gap_index: Array,
    gaps: Array,
    loading: Array,
    covariance: Array,
    gain: Array,
    out: Array,
) -> None:
    """Fill the last rows, `out` (batch, rows), with the variance that later rows explain.

    That is M[t]' N[t] M[t], for the N of Durbin and Koopman's smoother.
    """
    batch, n, d = covariance.shape
    first = n - out.shape[1]
    weight = np.empty((d, d))
    scratch = np.empty((d, d))
    w = np.empty(d)
    for b in range(batch):
        for t in range(n - 1, first - 1, -1):
            if t == n - 1 or gaps[gap_index[t + 1]] == np.inf:
                for i in range(d):
                    for j in range(d):
                        weight[i, j] = 0.0
            else:  # T'N T, as T' times the transpose of T'N.
                _carry(transposed[b, gap_index[t + 1]], weight, scratch)
                for i in range(transposed.shape[2]):
                    for j in range(i + 1, d):
                        weight[i, j], weight[j, i] = weight[j, i], weight[i, j]
                _carry(transposed[b, gap_index[t + 1]], weight, scratch)
            total = 0.0
            for i in range(d):
                w[i] = 0.0
            for i in range(d):
                entry = covariance[b, t, i]
                for j in range(d):
                    w[j] += weight[i, j] * entry
            for i in range(d):
                total += w[i] * covariance[b, t, i]
            out[b, t - first] = total
            g = gain[b, t]
            for i in range(d):
                z_i = g * loading[t, i]
                on_z = z_i * (1 + g * total) - g * w[i]
                for j in range(d):
                    weight[i, j] += on_z * loading[t, j] - z_i * w[j]
