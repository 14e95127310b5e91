"""Backtests, against loops of fits made by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import kriging_sm as ks

from ...models import make
from .test_updating import LEVEL, monthly, saved


def by_hand(fit, data, origins, steps):
    rows = []
    for origin in origins:
        ahead = data.loc[origin + 1 : origin + steps].dropna()
        if len(ahead):
            table = fit(data.loc[:origin]).get_prediction(ahead).summary_frame(0.2)
            for time, (mean, _, lower, upper) in table.iterrows():
                rows.append((origin, (time - origin).n, ahead["y"][time], mean, lower, upper))
    return pd.DataFrame(rows, columns=["origin", "step", "actual", "mean", "lower", "upper"])


@pytest.mark.parametrize(
    ("kind", "formula", "options"),
    [
        ("AR1Regression", "y ~ 0 + step + center(x)", {}),
        ("AR1Regression", "y ~ C(g) + x", {"boxcox": "auto"}),
        ("KrigingRegression", "y ~ x", {"cov": LEVEL}),
        ("FDSLRM", "y ~ x", {"tied": True}),
        ("NonlinearPRM", "y ~ x", {}),
        ("AutoKriging", "y ~ x", {}),  # Its first origins have too few cycles for a season.
    ],
)
def test_backtest_is_the_loop(kind, formula, options):
    data = monthly(24 if kind == "AutoKriging" else 32)
    res = saved(make(kind, data, formula, **options).fit())
    found = res.backtest(3, start=16, every=4, alpha=0.2)
    origins = pd.period_range("2001-04", data.index[-2], freq="M")[::4]
    expected = by_hand(lambda past: make(kind, past, formula, **options).fit(), data, origins, 3)
    pd.testing.assert_frame_equal(found.forecasts, expected, rtol=1e-6)


def test_backtest_without_refit_holds_the_first_estimates():
    data = monthly()
    first = make("AR1Regression", data[:"2001-12"], "y ~ center(x)").fit()

    def fit(past):
        return first.append(past["2002-01":]) if len(past["2002-01":]) else first

    res = make("AR1Regression", data, "y ~ center(x)").fit()
    found = res.backtest(2, start="2002-01", refit=False, alpha=0.2)
    expected = by_hand(fit, data, pd.period_range("2001-12", data.index[-2], freq="M"), 2)
    pd.testing.assert_frame_equal(found.forecasts, expected, rtol=1e-6)


def test_backtest_keeps_known_values_and_priors(data):
    arguments = {"vcomp": {"sigma2": 1.0}, "priors": {"rho": stats.beta(8, 2)}}
    res = saved(ks.AR1Regression(data["y"]).fit("bayes", **arguments))
    expected = ks.AR1Regression(data["y"][:39]).fit("bayes", **arguments).get_forecast(1).conf_int()
    assert_allclose(res.backtest(1, start=39).forecasts[["lower", "upper"]], expected, rtol=1e-6)


def test_scores_and_the_picture(data, plt):
    found = ks.AR1Regression(data["y"]).fit().backtest(2, alpha=0.5)
    rows = found.forecasts.query("step == 2")
    error = rows["actual"] - rows["mean"]
    scale = [data["y"].loc[:origin].diff().abs().mean() for origin in rows["origin"]]
    inside = (rows["lower"] <= rows["actual"]) & (rows["actual"] <= rows["upper"])
    beyond = (rows["actual"] - rows["actual"].clip(rows["lower"], rows["upper"])).abs()
    expected = [
        error.abs().mean(),
        np.sqrt((error**2).mean()),
        (error.abs() / scale).mean(),
        inside.mean(),
        (rows["upper"] - rows["lower"] + 4 * beyond).mean(),
    ]
    assert_allclose(found.scores().loc[2], expected)
    assert f"{inside.sum()} of {len(rows)}" in found.plot(2).axes[0].get_title()


def test_a_failed_origin_is_listed_in_parallel_too(data):
    res = make("AR1Regression", data[:12], time="t").fit()
    with pytest.warns(ks.FailedFitWarning, match="2 of 9 origins"):
        serial, parallel = (res.backtest(1, start=4, n_jobs=jobs) for jobs in (1, 2))
    assert list(serial.errors) == list(parallel.errors) == [3, 4]
    pd.testing.assert_frame_equal(serial.forecasts, parallel.forecasts)


def test_backtest_refuses_what_would_leak(data):
    with pytest.raises(ValueError, match="leak"):
        ks.AR1Regression.from_formula("center(y) ~ x", data).fit().backtest(1)
    cycles = {"y": np.tile([3.0, 0, -3, 0], 6) + data["x"][:24]}
    with pytest.raises(ValueError, match="from_spectrum"):
        ks.FDSLRM.from_spectrum("y ~ 1", cycles).fit().backtest(1)
