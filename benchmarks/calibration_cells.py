"""The settings of the calibration study. Every truth is written out densely here."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import toeplitz
from statsmodels.tsa.arima_process import arma_acovf

import kriging_sm as ks

HORIZON = 8


@dataclass
class Cell:
    """`mean` and `covariance` cover the n times and the horizon; `seen` are observed."""

    family: str
    name: str
    n: int
    rho: float
    model: Callable
    mean: np.ndarray
    covariance: np.ndarray
    seen: np.ndarray
    future_exog: np.ndarray | None = None
    order: tuple | None = None
    sarimax_exog: np.ndarray | None = None
    gaussian: bool = True
    quick: bool = False
    reps: int = 200
    thinning: int = 4  # The bootstrap sees one in so many of the rivals' series.

    def draw(self, count, rng):
        """Series, and the mean and deviation of the future given each."""
        rows = np.r_[self.seen, self.n : self.n + HORIZON]
        root, past = (np.linalg.cholesky(self.covariance[np.ix_(rows, rows)]), len(self.seen))
        if self.gaussian:
            shocks = rng.standard_normal((count, len(rows)))
            shocks[:, past:] = 0
        else:
            shocks = rng.standard_t(5, (count, len(rows))) * np.sqrt(3 / 5)
        values = self.mean[rows] + shocks @ root.T
        spread = np.linalg.norm(root[past:, past:], axis=1) * self.gaussian
        return values[:, :past], values[:, past:], spread


def clock(n):
    return np.arange(1.0, n + HORIZON + 1)


def arma(n, ar=0.0, ma=0.0):
    return toeplitz(arma_acovf([1, -ar], [1, ma], n + HORIZON))


def waves(t, *periods):
    return np.column_stack([f(2 * np.pi * t / p) for p in periods for f in (np.cos, np.sin)])


def trend(kind, t):
    columns = [np.ones(len(t))] + [t] * (kind != "constant")
    return np.column_stack(columns + [t % 4 == j for j in (1, 2, 3) if kind == "seasonal"])


def linear(family, n, rho, kind="linear", ma=0.0, gaps=False, **rest):
    t, seen = clock(n), np.arange(n)
    if gaps:  # A fifth of the rows, in runs of one and of three.
        seen = seen[~np.isin(seen % 20, [3, 12, 13, 14])]
    exog = trend(kind, t)
    model = partial(ks.AR1Regression, exog=exog[seen], time=t[seen])
    name = f"n={n}, rho={rho}, {kind}" + ", gaps" * gaps
    if family == "ARMA(1,1)":
        model = partial(ks.KrigingRegression, exog=exog[seen], cov=ks.ARMA(1, 1))
        name, rest = (f"n={n}, ar={rho}, ma={ma}, {kind}", {**rest, "thinning": 20, "reps": 100})
    name += ", t errors" * (not rest.get("gaussian", True))
    order, mean = (1, 0, int(family != "AR(1)")), exog.sum(axis=1)
    return Cell(
        family, name, n, rho, model, mean, arma(n, rho, ma), seen, exog[n:], order, exog, **rest
    )


def spectral(n, periods, variances, label, rho=None, **rest):
    t = clock(n)
    exog, random = np.column_stack([np.ones(len(t)), waves(t, 24)]), waves(t, *periods)
    cov, family = (None, "FDSLRM") if rho is None else (ks.AR1(), "FDSLRM, AR(1)")
    model = partial(ks.FDSLRM, exog=exog[:n], exog_re=random[:n], cov=cov)
    covariance = arma(n, rho or 0.0) + random * variances @ random.T
    name = f"n={n}, {label}" + f", rho={rho}" * (rho is not None)
    name += ", t errors" * (not rest.get("gaussian", True))
    both = np.hstack([exog, random])  # SARIMAX has to take the amplitudes as fixed.
    order = (int(rho is not None), 0, 0)
    rest |= {"thinning": 20, "reps": 100} if rho is not None or "non" in label else {}
    return Cell(
        family,
        name,
        n,
        rho or 0,
        model,
        exog.sum(axis=1),
        covariance,
        np.arange(n),
        both[n:],
        order,
        both,
        **rest,
    )


def cosine(p, t):
    return p[0] * np.cos(p[2] * t + p[1])


def growth(p, t):
    return p[0] * np.exp(p[1] * t)


def logistic(p, t):
    return p[0] / (1 + np.exp((p[1] - t) / p[2]))


FORMULAS = {
    cosine: "y ~ a * cos(c * step + b)",
    growth: "y ~ a * exp(b * step)",
    logistic: "y ~ a / (1 + exp((b - step) / c))",
}


def curved(func, truth, n, deviation, rho=0.5, **rest):
    t = clock(n)

    def model(y):
        start = dict(zip("abc", truth))
        return ks.NonlinearPRM.from_formula(FORMULAS[func], {"y": y}, start=start, cov=ks.AR1())

    covariance = deviation**2 * (1 - rho**2) * arma(n, rho)
    name = f"n={n}, {func.__name__}, rho={rho}"
    return Cell(
        "nonlinear",
        name,
        n,
        rho,
        model,
        func(truth, t),
        covariance,
        np.arange(n),
        reps=50,
        thinning=50,
        **rest,
    )


def cells():
    for n in (15, 20, 50, 200):
        for rho in (-0.5, 0.0, 0.5, 0.8, 0.95):
            yield linear("AR(1)", n, rho, quick=(n, rho) in ((20, 0.8), (50, 0.0)))
    for kind in ("constant", "seasonal"):
        for n, rho in ((20, -0.5), (20, 0.5), (20, 0.8), (20, 0.95), (50, 0.8)):
            yield linear("AR(1)", n, rho, kind)
    for n, rho in ((20, 0.8), (50, -0.5)):
        yield linear("AR(1)", n, rho, gaps=True)
    for n in (20, 50):
        yield linear("AR(1)", n, 0.5, gaussian=False)

    usual, tiny = np.array([0.1, 0.5, 2.0, 3.0]), np.array([0, 0.01, 0.01, 1.0])
    yield spectral(24, (8, 6), usual, "orthogonal", quick=True)
    yield spectral(24, (8, 6), 0 * usual, "orthogonal, zero variances")
    yield spectral(24, (8, 6), tiny, "orthogonal, tiny variances")
    yield spectral(24, (8, 6), usual, "orthogonal", gaussian=False)
    for n in (15, 20, 50, 200):
        yield spectral(n, (8.7, 7.1), usual, "nonorthogonal")
    yield spectral(20, (8.7, 7.1), tiny, "nonorthogonal, tiny variances")
    for n, rho in ((24, 0.0), (24, 0.8), (48, 0.5), (48, 0.95)):
        yield spectral(n, (8, 6), usual, "orthogonal", rho, quick=(n, rho) == (48, 0.5))

    for n, ar, ma in (
        (20, 0.5, 0.3),
        (20, 0.8, -0.4),
        (50, 0.8, 0.3),
        (50, -0.5, -0.3),
        (200, 0.95, -0.4),
    ):
        yield linear("ARMA(1,1)", n, ar, ma=ma, quick=(n, ar) == (50, 0.8))

    yield curved(cosine, (3, 0.5, 0.6), 24, 1.0, quick=True)
    yield curved(growth, (2, 0.08), 20, 0.8)
    yield curved(logistic, (10, 10, 3), 20, 0.4)
    yield curved(logistic, (10, 25, 7.5), 50, 0.4, rho=0.8)
