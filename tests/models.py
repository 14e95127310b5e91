"""One series, and each of the four models on it."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import kriging_sm as ks

KINDS = ("FDSLRM", "AR1Regression", "KrigingRegression", "NonlinearPRM")
LINEAR = KINDS[:3]


def series(n=40, seed=3):
    rng = np.random.default_rng(seed)
    t, x = np.arange(1, n + 1), rng.normal(size=n).round(2)
    y = (
        5
        + 0.1 * t
        + 2 * x
        + np.cos(2 * np.pi * t / 7)
        + lfilter([1], [1, -0.4], rng.normal(size=n))
    )
    return pd.DataFrame({"t": t, "x": x, "y": y, "g": np.array(list("abc"))[t % 3]})


def future(steps=3):
    return pd.DataFrame({"x": np.linspace(-1, 1, steps)})


def make(kind, data, formula="y ~ step + x", **options):
    """The nonlinear mean has a formula of its own, in `step` and `x`."""
    if kind == "FDSLRM":
        options = {"re_formula": "harmonic(step, 7)", **options}
    if kind == "KrigingRegression":
        options = {"cov": ks.ARMA(0, 1), **options}
    if kind == "NonlinearPRM":
        formula = formula.split("~")[0] + "~ a * exp(b * step) + c * x"
        options = {"start": {"a": 5, "b": 0.01, "c": 2}, "cov": ks.AR1(), **options}
    return getattr(ks, kind).from_formula(formula, data, **options)


def growth(params, x):
    x = np.asarray(x)
    return params[0] * np.exp(params[1] * x[:, 1]) + params[2] * x[:, 2]


def design(frame):
    return np.column_stack([np.ones(len(frame)), frame["t"], frame["x"]])


def waves(t, *periods):
    return np.column_stack(
        [f(2 * np.pi * np.asarray(t) / p) for p in periods for f in (np.cos, np.sin)]
    )


def from_arrays(kind, y, exog, **options):
    """`exog` has the columns of `design`."""
    if kind == "FDSLRM":
        return ks.FDSLRM(y, exog, waves(np.arange(1, len(y) + 1), 7), **options)
    if kind == "NonlinearPRM":
        return ks.NonlinearPRM(y, exog, growth, [5, 0.01, 2], cov=ks.AR1(), **options)
    if kind == "KrigingRegression":
        options = {"cov": ks.ARMA(0, 1), **options}
    return getattr(ks, kind)(y, exog, **options)


def numbers(results, exog=None):
    """All that a user reads off a fit, as one vector."""
    forecast = results.get_forecast(3, future() if exog is None else exog).summary_frame()
    parts = results.params, results.bse, results.vcomp, [results.llf], forecast
    return np.concatenate([np.ravel(part) for part in parts])
