"""A batch does for every series what one result does."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import kriging_sm as ks

from ..covariance.panel.panels import balanced
from ..models import series

FORMULA = "y ~ step + center(x)"
FRAMES = {key: series(n, seed=n) for key, n in (("a", 20), ("b", 22), ("c", 21))}
DATA = pd.concat([own.assign(id=key) for key, own in FRAMES.items()], ignore_index=True)


def batch(data=DATA, **options):
    return ks.fit_many(ks.AR1Regression, FORMULA, data, by="id", **{"time": "t", **options})


def alone(key, last=99):
    return ks.AR1Regression.from_formula(FORMULA, FRAMES[key].query("t <= @last"), time="t").fit()


def test_errors_and_intervals_of_the_coefficients():
    fits = batch()
    limits = fits.conf_int(0.1)
    assert limits.index.names == ["id", "term"]
    for key in FRAMES:
        pd.testing.assert_series_equal(fits.bse.loc[key], alone(key).bse, check_names=False)
        pd.testing.assert_frame_equal(limits.loc[key].rename_axis(None), alone(key).conf_int(0.1))
    assert pickle.loads(pickle.dumps(fits)).bse.equals(fits.bse)


def test_predictions_on_id_and_time():
    fits = batch()
    inside = fits.get_prediction()
    assert inside.predicted_mean.index.equals(pd.MultiIndex.from_frame(DATA[["id", "t"]]))
    expected = alone("b").get_prediction()
    for name in ("predicted_mean", "se", "se_mean", "mse"):
        assert_allclose(getattr(inside, name)["b"], getattr(expected, name))
    assert_allclose(inside.conf_int(0.3).loc["b"], expected.conf_int(0.3))
    assert_allclose(inside.quantile(0.9)["b"], expected.quantile(0.9))
    trend = fits.get_prediction(start=3, end=4, which="trend").summary_frame()
    assert_allclose(trend.loc["c", "mean"], alone("c").fitted_trend[2:4])

    new = pd.DataFrame({"id": list("ccz"), "t": [30, 25, 1], "x": [0.5, 1, 0]})
    with pytest.warns(ks.FailedFitWarning, match="no fit of 'z'"):
        found = fits.get_prediction(new).summary_frame()
    assert found.index.tolist() == [("c", 30), ("c", 25)]
    assert_allclose(found, alone("c").get_prediction(new[:2]).summary_frame())
    assert batch(time=None).get_prediction().predicted_mean["b"].index.tolist() == list(range(22))


def test_every_pass_of_a_bootstrap_draws_alike():
    found = ks.fit_many(ks.AR1Regression, "y ~ 1", DATA, by="id").get_forecast(
        method="bootstrap", reps=20
    )
    assert found.summary_frame(0.5)["mean_se"].equals(found.summary_frame()["mean_se"])


@pytest.mark.parametrize("time", ["t", None])
@pytest.mark.parametrize("refit", [False, True])
def test_append(refit, time):
    first = batch(DATA[DATA["t"] <= 18].reset_index(drop=True), time=time)
    later = DATA[(DATA["t"] > 18) & (DATA["id"] != "a")].reset_index(drop=True)
    fits = pickle.loads(pickle.dumps(first.append(later, refit=refit)))
    assert [fits[key].nobs for key in fits] == [18, 22, 21]
    assert first["b"].nobs == 18
    expected = alone("b", 18).append(FRAMES["b"][18:], refit=refit).get_forecast(1, {"x": 1})
    found = fits.summary_frame(1, {"id": list("abc"), "x": [1] * 3})
    assert_allclose(found.loc["b"], expected.summary_frame())


def test_a_series_whose_new_rows_are_refused_is_not_forecast_from_its_old_ones():
    later = pd.DataFrame({"id": list("abz"), "t": [20, 23, 1], "x": 0.0, "y": 5.0})
    with pytest.warns(ks.FailedFitWarning, match="2 of 4"):
        fits = batch().append(later)
    assert list(fits) == ["b", "c"]
    assert "overlap" in str(fits.errors["a"])
    assert "fit_many" in str(fits.errors["z"])
    with pytest.raises(ValueError, match="no column 'y'"):
        batch().append(later.drop(columns="y"))


def test_a_prediction_keeps_its_arguments_and_pickles():
    times = np.array([30, 31])
    found = ks.fit_many(ks.AR1Regression, "y ~ 1", DATA, by="id", time="t").get_prediction(
        time=times
    )
    expected = found.conf_int(0.1)
    times += 100
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(found)).conf_int(0.1), expected)


def test_backtest(plt):
    with pytest.warns(ks.FailedFitWarning, match="1 of 3 series could not be backtested"):
        tests = batch().backtest(2, start=21, alpha=0.2)
    assert (list(tests), list(tests.errors)) == (["b", "c"], ["a"])
    assert tests.forecasts.index.tolist() == [("b", 21), ("b", 22), ("b", 22), ("c", 21)]
    expected = alone("b").backtest(2, start=21, alpha=0.2)
    assert_allclose(tests.forecasts.loc["b"], expected.forecasts)
    assert_allclose(tests.scores().loc["b"], expected.scores())
    errors = (tests.forecasts["actual"] - tests.forecasts["mean"]).abs().to_numpy()
    assert_allclose(tests.scores(pooled=True)["mae"], [errors[[0, 2, 3]].mean(), errors[1]])
    assert tests["b"].plot().axes


@pytest.mark.parametrize("form", [lambda ds: ds, lambda ds: ds.strftime("%Y-%m-%d")])
def test_the_usual_long_frame_works_as_it_is(form):
    quarters = pd.date_range("2010-01-01", periods=22, freq="QS")
    data = pd.DataFrame(
        {"unique_id": DATA["id"], "ds": form(quarters[DATA["t"] - 1]), "y": DATA["y"]}
    )
    expected = ks.AutoKriging(FRAMES["b"]["y"].set_axis(quarters)).fit().forecast(2)
    for options in ({}, {"by": "unique_id"}):
        found = ks.fit_many(ks.AutoKriging, "y ~ 1", data[::-1], **options).forecast(2)
        assert found.index.names == ["unique_id", "ds"]
        assert found["b"].index.tolist() == expected.index.tolist()
        assert_allclose(found["b"], expected)
    with pytest.raises(TypeError, match="by="):
        ks.fit_many(ks.AutoKriging, "y ~ 1", DATA)


def test_groups_and_weights_within_each_series():
    data = balanced(6, 5).eval("region = g // 3").eval("w = 1 + x ** 2")
    options = {"time": "t", "groups": "g", "weights": "w"}
    fits = ks.fit_many(ks.AR1Regression, "y ~ step", data, by="region", **options)
    expected = ks.AR1Regression.from_formula("y ~ step", data[15:], **options).fit()
    pd.testing.assert_frame_equal(
        fits.summary_frame(2).loc[1], expected.get_forecast(2).summary_frame()
    )
    assert fits.get_prediction().se.index.names == ["region", "g", "t"]
    with pytest.raises(TypeError, match="weights is a column's name"):
        ks.fit_many(ks.AR1Regression, "y ~ step", data, by="region", weights=data["w"])
