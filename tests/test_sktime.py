"""The sktime forecaster gives the numbers of the models. check_sktime.py has sktime's checks."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import kriging_sm as ks

from .models import series

pytest.importorskip("sktime")
from kriging_sm.sktime import KrigingForecaster

INDEXES = {
    "periods": pd.period_range("2001Q1", periods=30, freq="Q"),
    "dates": pd.date_range("2001-01-01", periods=30, freq="MS"),
    "numbers": pd.RangeIndex(5, 35),
}


def data(index="periods"):
    frame = series(30)[["y", "x", "g"]].set_axis(INDEXES[index])
    frame.iloc[7, 0] = np.nan
    return frame


def direct(frame, formula="y ~ x + g", model=ks.AR1Regression, **options):
    return model.from_formula(formula, frame, time=frame.index, **options).fit()


@pytest.mark.parametrize("index", INDEXES)
def test_regressors_gaps_intervals_and_the_sample(index):
    frame = data(index)
    past, X = frame[:24], frame[["x", "g"]]
    forecaster = KrigingForecaster(ks.AR1Regression).fit(past["y"].rename("sales"), X[:24])
    rows = frame.iloc[[7, 23, 25, 28]]
    expected = direct(past).get_prediction(rows, time=rows.index)
    where = {"fh": [-16, 0, 2, 5], "X": X[24:]}
    found = forecaster.predict(**where)
    assert (found.name, list(found.index)) == ("sales", list(rows.index))
    assert_allclose(found, expected.predicted_mean)
    assert_allclose(forecaster.predict_interval(coverage=0.8, **where), expected.conf_int(0.2))
    assert_allclose(
        forecaster.predict_quantiles(alpha=[0.1, 0.7], **where), expected.quantile([0.1, 0.7])
    )
    assert_allclose(forecaster.predict_var(**where).iloc[:, 0], expected.mse)
    assert_allclose(forecaster.predict_var(cov=True, **where), expected.cov())
    assert_allclose(forecaster.get_fitted_params()["vcomp"], direct(past).vcomp)


def test_the_default_is_auto_kriging():
    names = ("model", "formula", "model_kwargs", "fit_kwargs")
    assert KrigingForecaster().get_params() == dict.fromkeys(names)
    y = data()["y"]
    assert_allclose(KrigingForecaster().fit(y).predict([1, 2]), ks.AutoKriging(y).fit().forecast(2))


@pytest.mark.parametrize("first", [20, 15])
def test_update_with_later_or_revised_rows(first):
    frame = data()
    revised = frame.assign(y=frame["y"] + (np.arange(30) >= first))
    start = direct(frame[:20], "y ~ step + x")
    for again in (True, False):
        forecaster = KrigingForecaster(ks.AR1Regression, "y ~ step + x").fit(
            frame["y"][:20], frame[["x"]][:20]
        )
        forecaster.update(revised["y"][first:26], frame[["x"]][first:26], update_params=again)
        model = ks.AR1Regression.from_formula("y ~ step + x", revised[:26])
        expected = model.fit(vcomp=None if again else start.vcomp).forecast(2, frame[26:28])
        assert_allclose(forecaster.predict([1, 2], frame[["x"]][26:]), expected)
    with pytest.raises(ValueError, match=r"needs \['x'\] at the new times"):
        forecaster.update(frame["y"][26:])


def test_a_lag_reaches_rows_that_are_not_in_the_horizon():
    frame = data()
    forecaster = KrigingForecaster(ks.AR1Regression, "y ~ lag(x)").fit(
        frame["y"][:24], frame[["x"]][:24]
    )
    expected = direct(frame[:24], "y ~ lag(x)").forecast(3, frame[24:27])
    assert_allclose(forecaster.predict([3], frame[["x"]][24:]), expected[2:])


def test_any_names_and_a_nonlinear_model():
    frame = data()
    X = pd.DataFrame({0: frame["x"], "unit price": frame["x"] ** 2})
    found = KrigingForecaster(ks.AR1Regression).fit(frame["y"], X).results_
    assert_allclose(found.params, direct(frame, "y ~ x + I(x ** 2)").params)
    formula, options = "y ~ a * exp(b * step)", {"start": {"a": 5, "b": 0.01}}
    curve = KrigingForecaster(ks.NonlinearPRM, formula, options).fit(frame["y"])
    assert_allclose(
        curve.predict([1]), direct(frame, formula, ks.NonlinearPRM, **options).forecast(1)
    )
    with pytest.raises(ValueError, match="X has a column 'y'"):
        KrigingForecaster().fit(frame["y"], frame[["y"]].fillna(0))
    with pytest.raises(TypeError, match="must be a class"):
        KrigingForecaster("AR1").fit(frame["y"])


def test_an_exact_fit_has_a_forecast_and_no_interval():
    X = data()[["x"]]
    with pytest.warns(ks.EstimateWarning, match="exact fit.*no interval"):
        forecaster = KrigingForecaster().fit(10 + X["x"][:28], X[:28])
    assert_allclose(forecaster.predict([1, 2], X[28:]), 10 + X["x"][28:])
    with pytest.raises(ValueError, match="exact fit"):
        forecaster.predict_interval([1, 2], X[28:])


def test_missing_regressors():
    frame = data()
    X = frame[["x"]].mask(frame[["x"]].index.isin(frame.index[[3]])[:, None])
    forecaster = KrigingForecaster(ks.AR1Regression).fit(frame["y"][:28], X[:28])
    found = forecaster.predict_residuals(frame["y"][:28], X[:28])
    assert_allclose(found.dropna(), forecaster.results_.resid)
    assert found.isna().sum() == 2
    with pytest.raises(ValueError, match=r"needs \['x'\] to forecast 2008Q1. Pass them as X"):
        forecaster.predict([1])
    with pytest.raises(ValueError, match="infinite"):
        forecaster.update(frame["y"][28:29], X[28:29] * np.inf)
    assert forecaster.update(frame["y"][29:], X[29:]).results_.nobs == 27


def test_weights_are_no_regressor_and_the_response_is_y():
    frame = data().assign(w=lambda own: 1 + own["x"] ** 2)
    forecaster = KrigingForecaster(ks.AR1Regression, None, {"weights": "w"})
    forecaster.fit(frame["y"][:28], frame[["x", "w"]][:28])
    expected = direct(frame[:28], "y ~ x", weights="w").get_forecast(2, frame[28:], weights="w")
    assert_allclose(forecaster.predict_var([1, 2], frame[["x", "w"]][28:]).iloc[:, 0], expected.mse)
    with pytest.raises(ValueError, match="boxcox"):
        KrigingForecaster(formula="np.log(y) ~ 1").fit(frame["y"])
    with pytest.raises(ValueError, match=r"Leave \['time'\] out"):
        KrigingForecaster(model_kwargs={"time": "t"}).fit(frame["y"])
