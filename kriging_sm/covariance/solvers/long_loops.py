"""The loops for long series, compiled. This module is imported on first use."""

from __future__ import annotations

import numpy as np

from ..._typing import Array
from .compiler import vectorised


@vectorised
def durbin(r: Array, n: int, last: Array, variances: Array, later: Array) -> None:
    """Durbin's recursion on the autocovariances `r` of a stationary series d.

    It fills `variances`, those of d[t] given the earlier values, which are NaN from where one is
    not positive; `last`, (n,), the filter a whose sum of a[j] d[n - 1 - j] is the error of
    predicting d[n - 1]; and row j of `later`, the weights of d[0], ..., d[n + j] in the error for
    d[n + j]. `r` has one more entry than `variances`.
    """
    total = len(variances)
    forward = np.zeros(total + 1)
    # The same filter reversed, which grows to the left. Both are then read in one direction.
    backward = np.zeros(total + 1)
    forward[0] = backward[total] = 1.0
    variance = r[0]
    overlap = r[1]
    following = r[1:]
    for t in range(total):
        variances[t] = variance = variance if variance > 0 else np.nan
        if t == n - 1:
            for j in range(n):
                last[j] = forward[j]
        if t >= n:
            for j in range(t + 1):
                later[t - n, j] = forward[t - j]
        if t == total - 1:
            break
        reflection = -overlap / variance
        variance *= (1 - reflection) * (1 + reflection)
        window = backward[total - t - 1 :]
        overlap = 0.0
        for j in range(t + 2):
            ahead, behind = forward[j], window[j]
            forward[j] = ahead + reflection * behind
            window[j] = behind = behind + reflection * ahead
            overlap += behind * following[j]


@vectorised
def _times(bands: Array, padded: Array, out: Array) -> None:
    """`out` = T x, for T by its diagonals, (2 w + 1, d), and x `padded` by w zeros at each end."""
    for j in range(len(out)):
        out[j] = 0.0
    for o in range(len(bands)):
        band, shifted = bands[o], padded[o:]
        for j in range(len(out)):
            out[j] += band[j] * shifted[j]


@vectorised
def run_band_filter(
    transition: Array,
    shock: Array,
    start: Array,
    white: Array,
    loading: Array,
    gap_index: Array,
    gaps: Array,
    observed: Array,
    x: Array,
    variance: Array,
    predicted: Array,
    covariance: Array,
) -> None:
    """The filter of ``kalman.py`` for one member, whose T and Q are band matrices.

    Entry [o, i] of each is that of row i and column i + o - w. `white`, (n,), is each row's own
    variance. It fills F, (n,), and the predictions of `x`, (n, c); and M for as many of the last
    rows as `covariance` has.
    """
    n, d = loading.shape
    width = start.shape[0]
    w = width // 2
    columns = x.shape[1]
    p = np.zeros((d, d))
    moved = np.zeros((d, d))
    state = np.zeros((columns, d))
    padded = np.zeros(d + 2 * w)
    inside = padded[w : w + d]
    m = np.zeros(d)
    carried = np.zeros(d)
    precision = 0.0
    for t in range(n):
        z = loading[t]
        anew = t == 0 or gaps[gap_index[t]] == np.inf
        added = start if anew else shock[gap_index[t]]
        bands = start if anew else transition[gap_index[t]]
        for c in range(columns + 1):  # The states, and M, whose update is still to be taken off.
            source = m if c == columns else state[c]
            for j in range(d):
                inside[j] = 0.0 if anew else source[j]
            _times(bands, padded, carried if c == columns else source)
        f = white[t]
        for i in range(d):
            for j in range(d):
                inside[j] = 0.0
            for o in range(0 if anew else width):
                entry = bands[o, i]
                if entry != 0:
                    source = p[i + o - w]
                    for j in range(d):
                        inside[j] += entry * source[j]
            row = moved[i]
            _times(bands, padded, row)
            for o in range(max(w - i, 0), min(width, d + w - i)):
                row[i + o - w] += added[o, i]
            update = carried[i] * precision
            total = 0.0
            for j in range(d):
                row[j] = entry = row[j] - update * carried[j]
                total += entry * z[j]
            m[i] = total
            f += total * z[i]
        p, moved = moved, p
        variance[t] = f = f if f > 0 or not observed[t] else np.nan
        precision = 1 / f if observed[t] else 0.0
        if t >= n - len(covariance):
            for j in range(d):
                covariance[t - n + len(covariance), j] = m[j]
        for c in range(columns):
            source = state[c]
            total = 0.0
            for j in range(d):
                total += source[j] * z[j]
            predicted[t, c] = total
            update = (x[t, c] - total) * precision
            for j in range(d):
                source[j] += update * m[j]
