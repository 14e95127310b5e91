"""append and apply, against fits made by hand."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import kriging_sm as ks

from ...models import design, from_arrays, future, make, numbers, series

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
