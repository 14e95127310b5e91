"""The data and the calls that speed.py times."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.optimize import curve_fit
from scipy.signal import lfilter

import kriging_sm as ks

ENSO_FILE = Path(__file__).parents[2] / "shared/data/nist/ENSO.dat"
ENSO = (
    "y ~ b1 + b2*cos(2*pi*x/12) + b3*sin(2*pi*x/12) + b5*cos(2*pi*x/b4)"
    " + b6*sin(2*pi*x/b4) + b8*cos(2*pi*x/b7) + b9*sin(2*pi*x/b7)"
)
ENSO_START = {f"b{j}": v for j, v in enumerate([10, 3, 0.5, 44, -1.5, 0.5, 26, -0.1, 1.5], 1)}


@dataclass
class Peer:
    """`call` is a function, or the name of a job in speed.R. `target` is for our time
    over the peer's, and `likelihood` names our method with the same likelihood."""

    name: str
    call: Callable | str
    target: float | None = None
    likelihood: str | None = None


@dataclass
class Job:
    """`model` makes our model; `finish` takes its result to the end of the job."""

    name: str
    model: Callable
    peers: list[Peer]
    frame: pd.DataFrame | None = None
    finish: Callable = field(default=lambda results: results.bse)

    def ours(self):
        return self.finish(self.model().fit())


def regression(n, k=5, ar=(0.6,), ma=(), seed=0):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, k))
    x[:, 0], x[:, 1] = 1, np.arange(n) / n
    return x.sum(axis=1) + lfilter([1, *ma], [1, *-np.array(ar)], rng.standard_normal(n)), x


def spectral(n, periods, seed=0):
    rng, t = np.random.default_rng(seed), np.arange(1, n + 1)
    waves = [f(2 * np.pi * t / p) for p in periods for f in (np.cos, np.sin)]
    x = np.column_stack([np.ones(n), *waves])
    return x @ (2 * rng.standard_normal(x.shape[1])) + rng.standard_normal(n), x


def for_r(y, x):
    return pd.DataFrame({"y": y, **{f"x{j}": x[:, j] for j in range(1, x.shape[1])}})


def with_errors(results):
    assert len(results.bse)
    return results


def sarimax(y, x, order=(1, 0, 0)):
    return with_errors(sm.tsa.SARIMAX(y, x, order=order).fit(disp=False))


def ols(y, x):
    return lambda: with_errors(sm.OLS(y, x).fit())


def autoregressive(n):
    y, x = regression(n)
    peers = [Peer("OLS", ols(y, x), 0.7 if n >= 10**6 else None)]
    if n <= 10**5:
        peers += [
            Peer("SARIMAX", lambda: sarimax(y, x), 1 / 10 if n == 100 else 1 / 500, "ml"),
            Peer("GLSAR", lambda: with_errors(sm.GLSAR(y, x).iterative_fit(10))),
            Peer("R arima", "arima", likelihood="ml"),
        ]
    peers += [Peer("R gls", "gls", likelihood="reml")] * (n == 100)
    peers += [Peer("X'X", lambda: x.T @ x, 5)] * (n >= 10**6)
    frame = for_r(y, x) if n <= 10**5 else None
    return Job(f"AR1Regression, n = {n:,}", lambda: ks.AR1Regression(y, x), peers, frame)


def forecast():
    y, x = regression(108)

    def finish(results):
        return results.bse, results.get_forecast(8, exog=x[100:]).conf_int()

    peers = [Peer("SARIMAX", lambda: finish(sarimax(y[:100], x[:100])), 1 / 5)]
    name = "AR1Regression, n = 100, with a forecast"
    return Job(name, lambda: ks.AR1Regression(y[:100], x[:100]), peers, finish=finish)


def mixed():
    y, x = spectral(24, (24, 8, 6))
    random = sm.regression.mixed_linear_model.VCSpec(
        list("abcd"), [[["u"]]] * 4, [[x[:, [j]]] for j in range(3, 7)]
    )
    peers = [
        Peer("R lme", "lme", 1 / 5, "reml"),
        Peer("R lmer", "lmer", likelihood="reml"),
        Peer(
            "MixedLM",
            lambda: with_errors(sm.MixedLM(y, x[:, :3], np.ones(24), exog_vc=random).fit()),
            likelihood="reml",
        ),
    ]
    return Job("FDSLRM, n = 24", lambda: ks.FDSLRM(y, x[:, :3], x[:, 3:]), peers, for_r(y, x))


def nonorthogonal(n=240_000):
    y, x = spectral(n, (n / 1.3, n / 3.4, n / 4.1))
    name = f"FDSLRM, nonorthogonal, n = {n:,}"
    return Job(name, lambda: ks.FDSLRM(y, x[:, :3], x[:, 3:]), [Peer("OLS", ols(y, x), 0.7)])


def enso():
    frame = pd.read_csv(ENSO_FILE, skiprows=60, sep=r"\s+", names=["y", "x"])

    def mean(x, b1, b2, b3, b4, b5, b6, b7, b8, b9):
        waves = ((12, b2, b3), (b4, b5, b6), (b7, b8, b9))
        return b1 + sum(
            a * np.cos(2 * np.pi * x / p) + b * np.sin(2 * np.pi * x / p) for p, a, b in waves
        )

    def model():
        return ks.NonlinearPRM.from_formula(ENSO, frame, start=ENSO_START, cov=ks.AR1(), time="x")

    start, (y, x) = list(ENSO_START.values()), frame.to_numpy().T.copy()
    peers = [
        Peer("R gnls", "gnls", 1 / 3, "ml"),
        Peer("curve_fit", lambda: curve_fit(mean, x, y, start)),
    ]
    return Job("NonlinearPRM with AR(1), ENSO", model, peers, frame)


def arma(n=10_000):
    y, x = regression(n, ar=(0.5, 0.3), ma=(0.4,))
    peers = [
        Peer("SARIMAX", lambda: sarimax(y, x, (2, 0, 1)), 1 / 5, "ml"),
        Peer("R arima", "arma", likelihood="ml"),
    ]
    name = f"KrigingRegression, ARMA(2, 1), n = {n:,}"
    return Job(name, lambda: ks.KrigingRegression(y, x, cov=ks.ARMA(2, 1)), peers, for_r(y, x))


def jobs(quick):
    yield from (autoregressive(100), forecast(), mixed())
    if ENSO_FILE.exists():
        yield enso()
    if not quick:
        yield from (autoregressive(10**5), autoregressive(10**6), nonorthogonal(), arma())
