"""append, apply and backtest, against fits made by hand."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import kriging_sm as ks

from ..models import design, from_arrays, future, make, numbers, series

LEVEL = ks.White() + ks.RandomWalk()
CASES = [
    ("AR1Regression", {}),
    ("AR1Regression", {"boxcox": "auto"}),
    ("KrigingRegression", {"cov": ks.ARMA(1, 1)}),
    ("KrigingRegression", {"cov": LEVEL, "boxcox": 0}),
    ("KrigingRegression", {"cov": ks.Exponential()}),
    ("FDSLRM", {}),
    ("FDSLRM", {"cov": ks.AR1()}),
    ("NonlinearPRM", {}),
]
cases = pytest.mark.parametrize(("kind", "options"), CASES, ids=str)


def monthly(n=40, seed=3):
    data = series(n, seed).set_axis(pd.period_range("2000-01", periods=n, freq="M"))
    data["y"] += 5
    data.iloc[[7, n - 4], 2] = np.nan
    return data.drop(data.index[[12, n - 7]])


def saved(res, **options):
    file = io.BytesIO()
    res.save(file, **options)
    return ks.load(io.BytesIO(file.getvalue()))


def held(kind, options, data, res):
    power = {"boxcox": res.boxcox} if "boxcox" in options else {}
    return make(kind, data, **options | power).fit(vcomp=res.vcomp)


@cases
def test_append_is_a_fit_to_all_rows_with_vcomp_held(kind, options):
    data = monthly()
    res = make(kind, data[:28], **options).fit()
    before = numbers(res)
    later = saved(res).append(data[28:33]).append(data[33:])
    whole = held(kind, options, data, res)
    assert_allclose(later.forecast(3, future()), whole.forecast(3, future()), rtol=1e-6)
    assert_allclose(later.fittedvalues, whole.fittedvalues, rtol=1e-6)
    assert later.fittedvalues.index.equals(whole.fittedvalues.index)
    assert later.vcomp_table().equals(saved(res).vcomp_table())
    assert (later.get_forecast(3, future()).se > whole.get_forecast(3, future()).se * 0.999).all()
    assert "held from a fit to 27" in " ".join(str(later.summary()).split())
    for remove_data in (False, True):
        assert_allclose(numbers(saved(later, remove_data=remove_data)), numbers(later), rtol=1e-6)
    res.append(data[28:]).remove_data()
    assert np.array_equal(numbers(res), before)


@cases
def test_refit_and_apply_equal_new_models(kind, options):
    data, other = monthly(), monthly(30, seed=5).shift(7, freq="M")
    res = make(kind, data[:28], **options).fit()
    assert_allclose(
        numbers(res.append(data[28:], refit=True)), numbers(make(kind, data, **options).fit()), 1e-6
    )
    applied = res.apply(other).forecast(3, future())
    expected = held(kind, options, other, res).forecast(3, future())
    assert_allclose(applied, expected, rtol=1e-6)
    assert applied.index.equals(expected.index)


@pytest.mark.parametrize("kind", ["AR1Regression", "AutoKriging"])
@pytest.mark.parametrize("method", ["reml", "bayes"])
def test_apply_to_the_same_series_changes_nothing(kind, method):
    data = monthly(24)
    res = make(kind, data, "y ~ x", boxcox="auto").fit(method)
    again = res.apply(data)
    assert_allclose(numbers(again), numbers(res), rtol=1e-7)
    assert_allclose(again.conf_int(), res.conf_int(), rtol=1e-7)


def test_a_held_interval_keeps_the_scale_and_the_doubt_of_its_source(rng):
    short = rng.normal(size=8)
    res = ks.KrigingRegression(short).fit().apply(100 * rng.normal(size=500))
    half = stats.t.ppf(0.975, 7) * short.std(ddof=1) * np.sqrt(1 + 1 / 500)
    assert_allclose(np.diff(res.get_forecast(1).conf_int()) / 2, half)
    with pytest.raises(ValueError, match="refit=True"):
        res.get_forecast(1, method="bootstrap")


def test_arrays(kind):
    data = series()
    y, X = data["y"].to_numpy(), design(data)
    whole = from_arrays(kind, y, X)
    columns = np.hstack([X, whole.exog_re]) if kind == "FDSLRM" else X
    res = from_arrays(kind, y[:30], X[:30]).fit()
    assert_allclose(
        res.append(y[30:], columns[30:]).params, whole.fit(vcomp=res.vcomp).params, 1e-6
    )
    assert_allclose(res.apply(endog=y, exog=columns, refit=True).params, whole.fit().params, 1e-6)


def test_one_value_continues_a_dated_series():
    y = monthly()["y"].dropna()
    res = ks.AR1Regression(y).fit().append(12.0)
    assert res.fittedvalues.index[-1] == y.index[-1] + 1
    assert res.forecast(1).index[0] == y.index[-1] + 2


def test_stateful_terms_keep_their_state(data):
    res = ks.AR1Regression.from_formula("center(y) ~ center(x)", data[:20]).fit()
    model = res.append(data[20:]).model
    assert_allclose(model.exog[:, 1], data["x"] - data["x"][:20].mean())
    assert_allclose(model.endog, data["y"] - data["y"][:20].mean())


@pytest.mark.parametrize("time", [None, "t"])
def test_rows_that_cannot_be_appended(data, time):
    res = make("AR1Regression", data[10:30], time=time).fit()
    with pytest.raises(ValueError, match="overlap"):
        res.append(data[28:])
    with pytest.raises(ValueError, match="no column 'x'"):
        res.append(data[30:].drop(columns="x"))
    with pytest.raises(ValueError, match="no column 'y'"):
        res.append(data[30:].drop(columns="y"))
    if time:
        with pytest.raises(ValueError, match="come before"):
            res.append(data[:5])
    assert res.append(data[30:].reset_index(drop=True)).resid.index.equals(data.index[10:])


def test_apply_refuses_another_step():
    res = ks.AR1Regression(monthly()["y"].dropna()).fit()
    with pytest.raises(ValueError, match="step"):
        res.apply(series()["y"].set_axis(pd.date_range("2020-01-01", periods=40)))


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
