"""The ARMA likelihood in a form that is quick for a short series. Imported on first use.

The noise is the moving average of a pure autoregression w. Given the q values of w before the
first row, the rows determine the rest, with a Jacobian of 1. So those q values are integrated
out like coefficients with a flat prior, and the partial autocorrelations whiten w exactly.

Only the search in ``orders.py`` uses it. With the Kalman filter in its place, a fit to 60 rows
takes 3 times as long for ARMA(2, 1), and 7 times for ARMA(3, 2).
"""

from __future__ import annotations

import numpy as np

from .._typing import Array
from ..covariance.solvers.compiler import compiled

# Points that are worked on together, as the lanes of vector instructions.
_LANES = 64


@compiled
def _subtract(target: Array, factor: Array, source: Array, lanes: int) -> None:
    """target -= factor * source, for (rows, lanes) and a factor for each lane."""
    for t in range(target.shape[0]):
        for b in range(lanes):
            target[t, b] -= factor[b] * source[t, b]


@compiled
def _recur(partial: Array, table: Array, lanes: int) -> None:
    """Durbin-Levinson: row m of `table` becomes the coefficients of the first m partials."""
    for m in range(partial.shape[0]):
        for b in range(lanes):
            table[m + 1, m, b] = partial[m, b]
            for j in range(m):
                table[m + 1, j, b] = table[m, j, b] - partial[m, b] * table[m, m - 1 - j, b]


@compiled
def _pivots(partials: Array, p: int, rows: Array, series: Array, out: Array) -> None:
    """Fill `out` with each whitened column's squared distance from the span of those before.

    The q columns of the values before the first row come first.
    """
    q = partials.shape[1] - p
    length = q + rows.shape[2]
    columns = q + rows.shape[1]
    partial = np.empty((p + q, _LANES))
    ar = np.empty((p + 1, p, _LANES))
    ma = np.empty((q + 1, q, _LANES))
    e = np.empty((columns, length, _LANES))
    w = np.empty((length, _LANES))
    sums = np.empty((2, _LANES))
    for first in range(0, len(partials), _LANES):
        lanes = min(_LANES, len(partials) - first)
        for b in range(lanes):
            for j in range(p + q):
                partial[j, b] = partials[first + b, j]
        _recur(partial[:p], ar, lanes)
        _recur(partial[p:], ma, lanes)
        for c in range(columns):
            own = e[c]
            for t in range(length):
                if c < q or t < q or len(rows) == 1:
                    value = 1.0 * (t == c < q) if c < q or t < q else rows[0, c - q, t - q]
                    for b in range(lanes):
                        w[t, b] = value
                else:
                    for b in range(lanes):
                        w[t, b] = rows[series[first + b], c - q, t - q]
                now = w[t]
                for j in range(q if t >= q else 0):
                    factor, before = ma[q, j], w[t - 1 - j]
                    for b in range(lanes):
                        now[b] += factor[b] * before[b]
                white = own[t]
                for b in range(lanes):
                    white[b] = now[b]
                m = min(t, p)
                for j in range(m):
                    factor, before = ar[m, j], w[t - 1 - j]
                    for b in range(lanes):
                        white[b] -= factor[b] * before[b]
                for j in range(t, p):
                    for b in range(lanes):
                        white[b] *= np.sqrt(1 - partial[j, b] ** 2)
            # Modified Gram-Schmidt keeps its digits where a root on the circle makes w grow.
            for j in range(c + 1):
                other = e[j]
                for b in range(lanes):
                    sums[0, b] = 0.0
                for t in range(length):
                    for b in range(lanes):
                        sums[0, b] += other[t, b] * own[t, b]
                for b in range(lanes):
                    if j == c:
                        out[first + b, c] = sums[0, b]
                    sums[1, b] = sums[0, b] / out[first + b, j]
                if j < c:
                    _subtract(own, sums[1], other, lanes)


def loglike(partials: Array, p: int, rows: Array, series: Array, diffuse: int) -> Array:
    """The log-likelihood with the scale and the trend at their best, up to a constant.

    Parameters
    ----------
    partials : ndarray, shape (batch, p + q)
        The partial autocorrelations of the two polynomials, each in autoregressive form.
    rows : ndarray, shape (series, columns, n)
        The columns of the trend, then the response, without gaps.
    series : ndarray of int, shape (batch,)
    diffuse : int
        So many leading columns are integrated out, as by REML, and not maximised over.
    """
    q = partials.shape[1] - p
    pivots = np.empty((len(partials), q + rows.shape[1]))
    _pivots(partials, p, rows, series, pivots)
    n = rows.shape[2]
    with np.errstate(all="ignore"):
        logdet = np.log(pivots[:, : q + diffuse]).sum(axis=1)
        logdet -= np.log1p(-(partials[:, :p] ** 2)) @ np.minimum(np.arange(1.0, p + 1), n + q)
        return -(logdet + (n - diffuse) * np.log(pivots[:, -1])) / 2
