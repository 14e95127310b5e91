"""The square-root Kalman filter, compiled. This module is imported on first use.

It is the slower filter, and runs only at ARMA parameters where the other would keep fewer than
seven digits.

The model is that of ``kalman.py``, and ``squareroot.py`` has the symbols.
"""

from __future__ import annotations

import numpy as np

from ..._typing import Array
from .compiler import compiled


@compiled
def _triangulate(work: Array, size: int, rows: int) -> None:
    """Rotate the columns of the first `rows` rows until the first `size` are lower triangular."""
    for i in range(size):
        for j in range(i + 1, work.shape[1]):
            if work[i, j] == 0 and work[i, i] >= 0:
                continue
            length = np.sqrt(work[i, i] ** 2 + work[i, j] ** 2)
            if length > 1e-150:  # Squares of less lose their digits, and it is nothing.
                cosine = work[i, i] / length
                sine = work[i, j] / length
                for k in range(i + 1, rows):
                    left = work[k, i]
                    work[k, i] = cosine * left + sine * work[k, j]
                    work[k, j] = cosine * work[k, j] - sine * left
            work[i, i] = length
            work[i, j] = 0.0


@compiled
def run_root_filter(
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
    links: Array,
) -> None:
    """`run_filter`, where `shock` and `moving_start` are roots.

    Unless it is empty, `links`, (batch, rows, d + 1, 2 d + 2), is filled with [U V].
    """
    n, d = loading.shape
    r = transition.shape[1]
    columns = x.shape[1]
    size = d + 1
    first_kept = n - variance.shape[0]
    # The rows are x[t], a[t] and e[t - 1]; the columns, e[t - 1], the shocks and the nugget.
    work = np.empty((2 * size, 2 * size))
    root = np.empty((d, size))
    state = np.empty((d, columns))
    scratch = np.empty(d)
    error = np.empty(columns)

    for b in range(len(nugget)):
        logdet[b] = 0.0
        for c in range(columns):
            for j in range(columns):
                gram[c, j, b] = 0.0

        for t in range(n):
            kept = t - first_kept
            rows = 2 * size if kept >= 0 and len(links) else size
            for i in range(rows):
                for j in range(2 * size):
                    work[i, j] = 1.0 if i == size + j else 0.0
            g = gap_index[t]
            if t == 0 or gaps[g] == np.inf:
                for i in range(d):
                    for c in range(columns):
                        state[i, c] = 0.0
                for i in range(r):
                    for j in range(r):
                        work[1 + i, size + j] = moving_start[i, j, b]
                for i in range(r, d):
                    work[1 + i, size + i] = np.sqrt(staying_start[i - r, b])
            else:
                for i in range(r):
                    for k in range(r):
                        work[1 + i, size + k] = shock[g, i, k, b]
                        entry = transition[g, i, k, b]
                        if entry != 0:
                            for j in range(k + 2):
                                work[1 + i, j] += entry * root[k, j]
                for i in range(r, d):
                    work[1 + i, size + i] = np.sqrt(gaps[g] * rate[i - r, b])
                    for j in range(size):
                        work[1 + i, j] = root[i, j]
                for c in range(columns):
                    for i in range(r):
                        total = 0.0
                        for k in range(r):
                            total += transition[g, i, k, b] * state[k, c]
                        scratch[i] = total
                    for i in range(r):
                        state[i, c] = scratch[i]
            work[0, size + d] = np.sqrt(nugget[b] * dispersion[t])
            for i in range(d):
                if loading[t, i] != 0:
                    for j in range(size + d):
                        work[0, j] += loading[t, i] * work[1 + i, j]

            _triangulate(work, size, rows)
            f = work[0, 0]
            if observed[t] and not f > 0:
                f = np.nan
            for i in range(d):
                for j in range(size):
                    root[i, j] = work[1 + i, j]
            for c in range(columns):
                error[c] = 0.0
                for i in range(d):
                    error[c] += loading[t, i] * state[i, c]
            if kept >= 0:
                variance[kept, b] = f * f
                for c in range(columns):
                    predicted[kept, c, b] = error[c]
                if len(covariance):
                    for i in range(d):
                        covariance[b, kept, i] = f * root[i, 0]
                for i in range(rows - size):
                    for j in range(2 * size):
                        links[b, kept, i, j] = work[size + i, j]
            if not observed[t]:
                continue

            logdet[b] += np.log(f * f)
            for c in range(columns):
                error[c] = (x[t, c, b % x.shape[2]] - error[c]) / f
                for i in range(d):
                    state[i, c] += root[i, 0] * error[c]
                for j in range(c + 1):
                    gram[c, j, b] += error[c] * error[j]
                    gram[j, c, b] = gram[c, j, b]
            for i in range(d):
                root[i, 0] = 0.0
