"""The term lag, against columns shifted by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import kriging_sm as ks

from ..base.results.test_updating import saved
from ..models import series


def fit(formula, data, **options):
    return ks.AR1Regression.from_formula(formula, data, time="t", **options).fit()


@pytest.fixture
def shifted():
    data = series(44)
    return data.assign(x1=data["x"].shift(1), x2=data["x"].shift(2), g1=data["g"].shift(1))


@pytest.mark.parametrize(
    ("lagged", "plain"),
    [
        ("x + lag(x)", "x + x1"),
        ("lag(np.exp(x), k=2)", "np.exp(x2)"),
        ("center(lag(lag(x))):step", "center(x2):step"),
        ("C(lag(g)) + I(lag(x) > 0)", "C(g1) + I(x1 > 0)"),
    ],
)
def test_it_equals_a_shifted_column(shifted, lagged, plain):
    past = shifted[:36].sample(frac=1, random_state=0)
    ours, theirs = fit(f"y ~ {lagged}", past[["t", "x", "y", "g"]]), fit(f"y ~ {plain}", past)
    assert_allclose(ours.params, theirs.params)
    assert "lag(" in ours.params.index[-1]
    assert_allclose(ours.predict(past), theirs.predict(past))
    for res in (ours, saved(ours), saved(ours, remove_data=True)):
        assert_allclose(res.forecast(4, shifted[36:40]), theirs.forecast(4, shifted[36:40]))
    later = [res.append(shifted[36:40]).forecast(4, shifted[40:]) for res in (ours, theirs)]
    assert_allclose(*later)
    tests = [res.backtest(3, start=30, every=3).forecasts for res in (ours, theirs)]
    pd.testing.assert_frame_equal(*tests)


def test_it_is_missing_across_a_gap_but_not_after_a_missing_response(shifted):
    data = shifted.drop(10)
    data.loc[20, "y"] = np.nan
    assert set(data.index) - set(fit("y ~ lag(x)", data).resid.index) == {0, 11, 20}


def test_a_forecast_asks_only_for_what_is_not_known(shifted):
    ours, theirs = fit("y ~ lag(x, 2)", shifted[:36]), fit("y ~ x2", shifted[:36])
    expected = theirs.forecast(5, shifted[36:41])
    assert_allclose(ours.forecast(2), expected[:2])
    assert_allclose(ours.forecast(5, shifted[36:39]), expected)
    assert_allclose(ours.forecast(5, {"x": [*shifted["x"][36:39], np.nan, np.nan]}), expected)
    with pytest.raises(ValueError, match="needs 'x' from 37 to 39"):
        ours.forecast(5)


def test_another_series_has_no_past(shifted):
    assert fit("y ~ lag(x)", shifted[:20]).apply(shifted[20:]).nobs == 23


def test_your_own_lag_wins_but_a_number_of_that_name_does_not(shifted):
    own = fit("y ~ lag(x)", shifted, eval_env={"lag": np.abs})
    assert_allclose(own.model.exog[:, 1], shifted["x"].abs())
    counted = fit("y ~ lag(x, lag)", shifted, eval_env={"lag": 2})
    assert_allclose(counted.model.exog[:, 1], shifted["x2"][2:])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("np.exp(y) ~ lag(y)", r"ARMA\(1, 0\)"),
        ("y ~ lag(x, -1)", "0 or more"),
        ("y ~ lag(3)", "column"),
    ],
)
def test_refusals(shifted, formula, message):
    with pytest.raises(ValueError, match=message):
        fit(formula, shifted)


def test_each_of_many_series_has_its_own(shifted):
    long = shifted.assign(id=np.repeat([0, 1], 22))
    fits = ks.fit_many(ks.AR1Regression, "y ~ lag(x)", long, by="id", time="t")
    assert_allclose(fits.forecast(1)[1], fit("y ~ lag(x)", shifted[22:]).forecast(1))
