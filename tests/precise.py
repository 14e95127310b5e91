"""Dense kriging under ARMA noise in mpmath, at the floats given."""

import mpmath
import numpy as np

mp = mpmath.mp.clone()
mp.dps = 120


def exact(values):
    return np.frompyfunc(mp.mpf, 1, 1)(np.asarray(values, float))


def arma(times, ar, ma):
    """The covariance matrix for unit innovations, from the Yule-Walker equations."""
    ar, ma = exact(ar), exact([1, *ma])
    p, q = len(ar), len(ma) - 1
    lags = np.abs(np.subtract.outer(times, times)).astype(int)
    equations = mp.eye(p + 1)
    for h in range(p + 1):
        for j in range(p):
            equations[h, abs(h - j - 1)] -= ar[j]
    pure = list(mp.lu_solve(equations, [1] + [0] * p))
    while len(pure) <= lags.max() + q:
        pure.append(mp.fdot(ar, pure[: -p - 1 : -1]))
    pairs = [(ma[i] * ma[j], i - j) for i in range(q + 1) for j in range(q + 1)]
    mixed = {h: mp.fsum(w * pure[abs(h + k)] for w, k in pairs) for h in set(lags.flat)}
    return np.frompyfunc(mixed.get, 1, 1)(lags)


def eliminate(matrix, count):
    """The log determinant of the first `count` rows and columns, and their Schur complement."""
    logdet = 0
    for _ in range(count):
        logdet += mp.log(abs(matrix[0, 0]))
        matrix = matrix[1:, 1:] - np.outer(matrix[1:, 0] / matrix[0, 0], matrix[0, 1:])
    return logdet, matrix


def krige(covariance, design, y):
    """The REML log-likelihood, then the predictions of the rows after `y` and their MSE matrix."""
    n, k = len(y), design.shape[1]
    columns = exact(np.column_stack([design, np.r_[y, np.zeros(len(design) - n)]]))
    bordered = np.block([[covariance, columns], [columns.T, exact(np.zeros((k + 1, k + 1)))]])
    order = np.r_[:n, len(design) : len(design) + k + 1, n : len(design)]
    logdet, rest = eliminate(bordered[np.ix_(order, order)], n + k)
    loglike = -((n - k) * mp.log(2 * mp.pi) + logdet - rest[0, 0]) / 2
    return float(loglike), -rest[1:, 0].astype(float), rest[1:, 1:].astype(float)
