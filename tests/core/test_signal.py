"""The joint errors of predictions before, inside and after the data, against dense algebra."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import kriging_sm as ks
from kriging_sm.covariance.solvers import solver

from .. import dense
from ..covariance.panel.panels import STRUCTURES, covariance, panel
from ..covariance.panel.test_dense import CASES, fitted
from ..models import make, series, waves

SUMS = ["fragile", "dense sum", "season and drift", "level", "slope"]


def weights_of(predict, n):
    """A predictor at known variances is linear, so a change of 1 in a row shows its weight."""
    y = np.cos(np.arange(n) ** 2)
    return np.array([predict(y + unit) for unit in np.eye(n)]) - np.asarray(predict(y))


def check(found, weights, whole):
    """`whole` covers the observations and then the true values that are predicted."""
    error = np.vstack([-weights, np.eye(weights.shape[1])])
    expected = error.T @ whole @ error
    assert_allclose(found.cov(), expected, rtol=1e-6, atol=1e-7)
    assert_allclose(found.mse, expected.diagonal(), rtol=1e-6)
    sums = np.array([np.ones(len(found)), np.cos(np.arange(len(found)))])
    assert_allclose(found.combine(sums).mse, np.diag(sums @ expected @ sums.T), rtol=1e-6)
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    paths = np.asarray(found.sample(4000, rng=0))
    assert np.abs((np.cov(paths) - expected) / scale).max() < 4.5 * np.sqrt(2 / 4000)


@pytest.mark.parametrize("mean", ["gls", "ols"])
@pytest.mark.parametrize("which", ["signal", "trend", "filled"])
def test_one_series_with_amplitudes(which, mean):
    t = np.setdiff1d(np.arange(1, 16), [7])
    new = np.array([-1, 1, 2, 5, 7, 14, 15, 17])
    every = np.r_[t, new]
    x = np.column_stack([np.ones(len(every)), np.sin(every), waves(every, 5.1)])
    vcomp = {"white.sigma2": 2.0, "walk.sigma2": 0.5, "z1": 0.8, "z2": 0.2}

    def predict(y):
        random = pd.DataFrame(x[:14, 2:], columns=["z1", "z2"])
        model = ks.FDSLRM(y, x[:14, :2], random, cov=ks.White() + ks.RandomWalk(), time=t)
        rows = {"exog": x[14:, :2], "exog_re": x[14:, 2:], "time": new}
        return model.fit(vcomp=vcomp, mean=mean).get_prediction(**rows, which=which)

    whole = 0.5 * dense.walk(every) + x[:, 2:] * [0.8, 0.2] @ x[:, 2:].T
    white = 2.0 * np.equal.outer(every, every)
    if which == "signal":
        white[14:] = white[:, 14:] = 0
    whole += white
    if which == "trend":
        whole[14:] = whole[:, 14:] = 0
    weights = weights_of(lambda y: predict(y).predicted_mean, 14)
    found = predict(np.cos(t**2.0))
    if which == "filled":  # The observed rows have no error, so only the others have paths.
        error = np.vstack([-weights, np.eye(8)])
        assert_allclose(found.cov(), error.T @ whole @ error, atol=1e-9)
    else:
        check(found, weights, whole)


@CASES
@pytest.mark.parametrize("name", SUMS)
def test_the_signal_in_groups(name, weighted, effects):
    old = panel().sort_values(["g", "t"]).reset_index(drop=True)
    later = old.groupby("g").tail(1).assign(t=lambda frame: frame["t"] + 2)
    new = pd.concat([old.iloc[[0, 1, 3, 9, 10, 20]], later], ignore_index=True)

    def predict(y):
        return fitted(name, weighted, effects, old.assign(y=y)).get_prediction(new, which="signal")

    rows = pd.concat([old, new], ignore_index=True)
    whole = covariance(name, rows, weighted, 0.4 * effects, 1.3 * effects)
    white = STRUCTURES[name][2] / (new["w"] if weighted else np.ones(len(new)))
    whole[len(old) :, len(old) :] -= np.diag(white)
    weights = weights_of(lambda y: predict(y).predicted_mean, len(old))
    check(predict(old["y"]), weights, whole)


def test_the_mean_of_twenty_rows_of_a_level():
    level = ks.KrigingRegression(np.sin(np.arange(100.0) ** 2), cov=ks.White() + ks.RandomWalk())
    res = level.fit(vcomp={"white.sigma2": 15099, "walk.sigma2": 1469})
    rows = res.get_prediction(start=50, end=69, which="signal")
    # In the steady state, the predicted level's variance is P, and the filtered one's P - 1469.
    steady = (1469 + np.sqrt(1469**2 + 4 * 1469 * 15099)) / 2
    assert_allclose(rows.cov()[10, 10:12], [steady, steady - 1469], rtol=1e-6)


@CASES
@pytest.mark.parametrize("name", STRUCTURES)
def test_many_totals_in_parts_are_those_at_once(monkeypatch, name, weighted, effects):
    forecast = fitted(name, weighted, effects).get_forecast(2, future_of(panel()))
    sums = np.vstack([np.kron(np.eye(len(forecast) // 2), [1, 2]), np.ones(len(forecast))])
    expected = np.diag(sums @ forecast.cov() @ sums.T)
    monkeypatch.setattr(solver, "_SUM_CELLS", 1)
    assert_allclose(forecast.combine(sums).mse, expected, rtol=1e-8)


def future_of(data):
    groups = np.unique(data["g"])
    return pd.DataFrame({"g": groups.repeat(2), "x": np.sin(np.arange(2 * len(groups)))})


@pytest.mark.filterwarnings("ignore:.*(exact draws|copies|repeat)")
def test_a_forecast_is_never_nan_without_a_reason():
    data = series(30)
    data.loc[29, "x"] = np.nan
    for formula, future in ("y ~ x", [1, np.nan]), ("y ~ lag(x)", [1, 2]):
        with pytest.raises(ValueError, match="missing"):
            make("AR1Regression", data, formula).fit().forecast(2, {"x": future})
    twice = ks.KrigingRegression(
        [1.0, 1, 3, 2], cov=ks.White() + ks.RandomWalk(), time=[1, 1, 2, 3]
    )
    with pytest.raises(ValueError, match=r"singular|positive definite"):
        twice.fit(vcomp={"white.sigma2": 0, "walk.sigma2": 1}).forecast(1)
