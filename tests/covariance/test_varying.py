"""A coefficient that walks, against statsmodels' Kalman filter and the dense formulas."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.mlemodel import MLEModel

import kriging_sm as ks

COV = ks.White() + ks.Varying("x")
VCOMP = {"white.sigma2": 0.3, "varying_x.sigma2": 0.05}
FUTURE = pd.DataFrame({"x": [2.0, 0.0, -1.5]})


def series(n=60, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(1, 1, n)
    return pd.DataFrame(
        {"x": x, "y": 3 + x * (2 + rng.normal(0, 0.25, n).cumsum()) + rng.normal(0, 0.5, n)}
    )


class Filter(MLEModel):
    """A constant and a walking coefficient, both with a flat start."""

    start_params = np.array([0.5, 0.2])

    def __init__(self, frame):
        super().__init__(frame["y"].to_numpy(), k_states=2, initialization="diffuse")
        self["design"] = np.array([[np.ones(len(frame)), frame["x"].fillna(0)]])
        self["transition"] = self["selection"] = np.eye(2)

    def update(self, params, **options):
        params = super().update(params, **options)
        self["obs_cov", 0, 0] = params[0] ** 2
        self["state_cov", 1, 1] = params[1] ** 2


def fit(data, formula="y ~ x", vcomp=VCOMP, **options):
    return ks.KrigingRegression.from_formula(formula, data, cov=COV, **options).fit(vcomp=vcomp)


def test_forecasts_and_the_smoothed_coefficient_match_statsmodels():
    data = series()
    data.loc[20, "y"] = data.loc[30, ["x", "y"]] = np.nan
    res = fit(data)
    other = Filter(pd.concat([data, FUTURE])).smooth(np.sqrt(list(VCOMP.values())))
    forecast = res.get_forecast(3, FUTURE)
    assert_allclose(forecast.predicted_mean, other.forecasts[0, -3:], rtol=1e-8)
    assert_allclose(forecast.mse, other.forecasts_error_cov[0, 0, -3:], rtol=1e-8)
    coefficient = res.params["x"] + res.decompose()["varying_x"] / data["x"]
    assert_allclose(coefficient, other.smoothed_state[1, :60] + 0 * data["x"], rtol=1e-8)


def test_the_estimates_match_statsmodels():
    data = series(200)
    other = Filter(data).fit(method="nm", xtol=1e-8, ftol=1e-12, maxiter=500, disp=False)
    assert_allclose(fit(data, vcomp=None).vcomp, other.params**2, rtol=1e-4)


@pytest.mark.parametrize("times", [[61, 62, 65], [-3, -1, 61]])
def test_outside_the_formula_it_starts_from_zero(times):
    data = series().assign(t=np.arange(1, 61), w=np.linspace(1, 3, 60))
    t, x = np.r_[data["t"], times], np.r_[data["x"], FUTURE["x"]]
    walk = np.minimum.outer(abs(t), abs(t)) * (np.outer(t, t) > 0)
    whole = 0.05 * walk * np.outer(x, x) + np.diag(0.3 / np.r_[data["w"], 1, 1, 1])
    weights = np.linalg.solve(whole[:60, :60], whole[:60, 60:])
    found = fit(data, "y ~ 0", time="t", weights="w").get_prediction(FUTURE.assign(t=times))
    assert_allclose(found.predicted_mean, data["y"] @ weights, atol=1e-10)
    assert_allclose(found.cov(), whole[60:, 60:] - whole[60:, :60] @ weights, atol=1e-10)


def test_each_group_has_its_own_walk():
    frames = [series(30, seed).assign(g=seed) for seed in range(3)]
    res = fit(pd.concat(frames, ignore_index=True), "y ~ 0", groups="g")
    assert_allclose(res.llf, sum(fit(frame, "y ~ 0").llf for frame in frames))
    found = res.forecast(3, FUTURE.assign(g=1))
    assert_allclose(found, fit(frames[1], "y ~ 0").forecast(3, FUTURE), atol=1e-12)


def test_append_backtest_and_saving_carry_the_regressor():
    data = series()
    res = fit(data, "y ~ 1")
    expected = res.forecast(3, FUTURE)
    assert_allclose(fit(data[:50], "y ~ 1").append(data[50:]).forecast(3, FUTURE), expected)
    last = res.backtest(1, start=59).forecasts["mean"]
    assert_allclose(last, fit(data[:59], "y ~ 1").forecast(1, data[59:]))
    for remove_data in (False, True):
        res.save(file := io.BytesIO(), remove_data)
        assert_allclose(ks.load(io.BytesIO(file.getvalue())).forecast(3, FUTURE), expected)


def test_series_with_their_own_regressor_are_not_fitted_as_one_design():
    frames = [series(30, seed).assign(id=seed) for seed in range(3)]
    fits = ks.fit_many(ks.KrigingRegression, "y ~ 1", pd.concat(frames), by="id", cov=COV)
    assert_allclose(fits.vcomp, [fit(frame, "y ~ 1", None).vcomp for frame in frames], rtol=1e-6)


def test_from_arrays_and_without_the_column():
    data = series()
    res = ks.KrigingRegression(data["y"], data[["x"]], cov=COV).fit(vcomp=VCOMP)
    assert_allclose(res.forecast(3, FUTURE), fit(data, "y ~ 0 + x").forecast(3, FUTURE))
    with pytest.raises(ValueError, match="'x'"):
        ks.KrigingRegression(data["y"], cov=COV)
    with pytest.raises(ValueError, match="exog"):
        fit(data, "y ~ 1").forecast(3)
    with pytest.raises(ValueError, match="zero in every row"):
        fit(data.assign(x=0.0), "y ~ 1")
