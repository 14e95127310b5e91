import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import kriging_sm as ks

from .. import dense

MONEY = ks.datasets.load_money()


@pytest.mark.parametrize("rho", [-0.99, -0.5, 0.0, 0.3, 0.9, 0.999])
def test_predictions_with_gaps_and_shuffled_rows(rho, rng):
    t = rng.permutation(np.delete(np.arange(30), [2, 7, 8, 9, 20]))
    every = np.r_[t, 30, 35, 8, 7, 20, -1, -4]
    X, y = (np.column_stack([np.ones(32), every, rng.normal(size=32)]), rng.normal(size=25))
    reference = dense.Dense(X, lambda p: dense.ar1(every, *p), 25)
    res = ks.AR1Regression(y, X[:25], time=t).fit(vcomp={"rho": rho, "sigma2": 2})
    found = res.get_prediction(X[25:], time=every[25:])
    assert_allclose(found.predicted_mean, y @ reference.weights([rho, 2]), rtol=1e-8)
    assert_allclose(found.cov(), reference.mse([rho, 2]), atol=1e-8)


def test_likelihood_is_sarimaxs(data):
    y, X = (
        data["y"].mask(data["t"].isin([4, 20, 21])).to_numpy(),
        sm.add_constant(data["x"].to_numpy()),
    )
    model = ks.AR1Regression(y, X, missing="drop")
    res = model.fit("ml")
    assert_allclose(
        res.llf, sm.tsa.SARIMAX(y, X, order=(1, 0, 0)).loglike(np.r_[res.params, res.vcomp])
    )


def test_the_higher_of_two_maxima_is_found():
    """With few odd gaps, rho and -rho are nearly as likely."""
    grid, doubles = np.sin(np.linspace(-1.5, 1.5, 301)), 0
    t = np.r_[0:24:2, 23:45:2]
    for seed in range(12):
        y = np.linalg.cholesky(dense.ar1(t, 0.8)) @ np.random.default_rng(seed).normal(size=23)
        F, heights = np.ones((23, 1)), []
        for rho in grid:
            S = dense.ar1(t, rho)
            heights.append(dense.loglike(y, F, S * (y @ dense.projector(F, S) @ y) / 23, False))
        doubles += (np.diff(np.sign(np.diff(heights))) < 0).sum() > 1
        assert ks.AR1Regression(y, time=t).fit("ml").llf >= max(heights) - 1e-9
    assert doubles >= 6


def test_at_a_unit_root_it_is_the_regression_in_differences():
    res = ks.AR1Regression.from_formula("expenditure ~ money", MONEY).fit(inference="satterthwaite")
    walk = sm.OLS(MONEY["expenditure"].diff()[1:], MONEY["money"].diff()[1:]).fit()
    assert res.vcomp["rho"] == 1
    assert res.converged
    assert res.vcomp_table()["at_bound"].tolist() == [True, False]
    assert_allclose(
        [res.params["money"], res.bse["money"], res.scale],
        [*walk.params, *walk.bse, walk.scale],
        rtol=1e-7,
    )
    assert_allclose(res.conf_int().loc["money"], walk.conf_int().iloc[0], rtol=1e-7)
    assert res.bse["Intercept"] == np.inf
    assert "level is not identified" in " ".join(str(res.summary()).split())

    new, rise = {"money": [185.0, 190.0]}, np.array([0.7, 5.7])
    found = res.get_forecast(2, new, method="plugin")
    assert_allclose(found.predicted_mean, 275.6 + rise * walk.params.item(), rtol=1e-9)
    expected = walk.scale * np.array([[1, 1], [1, 2]]) + np.outer(rise, rise) * walk.bse.item() ** 2
    assert_allclose(found.cov(), expected, rtol=1e-7)
    assert np.isfinite(res.mse_table(2, new, reps=100, rng=0)).all(axis=None)
    assert_allclose(res.simulate(3, rng=0).iloc[0], 214.6)
    assert_allclose(res.model.fit(vcomp=res.vcomp).llf, res.llf)


def test_g3_at_a_unit_root_is_its_limit():
    res = ks.AR1Regression.from_formula("expenditure ~ money", MONEY).fit()
    X = np.column_stack([np.ones(21), np.r_[MONEY["money"] - 170, 15]])
    reference = dense.Dense(X, lambda p: dense.ar1(np.arange(21), 1 - p[0] / 1e3, p[1]), 20)
    theta = [0.3, res.scale]
    expected = reference.mse(theta) + reference.g3(theta, True)
    assert_allclose(
        res.mse({"money": 185}, steps=1, method="kackar-harville"), expected[0], rtol=0.005
    )


def test_the_unidentified_level_has_an_infinite_plugin_error():
    res = ks.AR1Regression.from_formula("expenditure ~ money", MONEY).fit()
    trend = res.get_prediction(which="trend", method="plugin")
    assert np.isinf(trend.mse).all()
    assert np.isinf(trend.mse_components.sum(axis=1)).all()
    rise = trend.combine(np.r_[-1, np.zeros(18), 1])
    assert_allclose(rise.se, 25 * res.bse["money"], rtol=1e-5)
    assert np.isinf(res.mse(method="plugin")).tolist() == [True] + [False] * 19
    averaged = res.get_prediction(which="trend")
    assert np.isfinite(averaged.summary_frame()).all(axis=None)
    assert_allclose(averaged.mse_components.sum(axis=1), averaged.mse)


def test_a_constant_hidden_in_dummies_at_a_unit_root():
    data = MONEY.assign(q=MONEY.index.quarter, y=MONEY["expenditure"].cumsum())
    fits = [ks.AR1Regression.from_formula(f"y ~ {c} + money + C(q)", data).fit() for c in (1, 0)]
    new = {"q": [1, 2], "money": [185, 186]}
    assert [res.vcomp["rho"] for res in fits] == [1, 1]
    assert np.isinf(fits[1].bse).tolist() == [True] * 4 + [False]
    assert_allclose(*(res.get_forecast(2, new).summary_frame() for res in fits), rtol=1e-6)
    assert_allclose(fits[1].t_test("C(q)[2] - C(q)[1]").sd, fits[0].bse["C(q)[T.2]"], rtol=1e-6)


def test_a_root_at_minus_one_mirrors_that_at_one():
    sign = (-1.0) ** np.arange(20)
    X = np.column_stack([np.ones(20), MONEY["money"]])[:, ::-1]
    plus = ks.AR1Regression(MONEY["expenditure"].to_numpy(), X).fit()
    minus = ks.AR1Regression(sign * MONEY["expenditure"].to_numpy(), sign[:, None] * X).fit()
    assert minus.vcomp["rho"] == -1
    assert_allclose(
        [minus.params[0], *minus.bse, minus.llf], [plus.params[0], *plus.bse, plus.llf], rtol=1e-7
    )


def test_a_known_unit_root_needs_reml_and_a_level():
    y = MONEY["money"]
    for model, method in (
        (ks.AR1Regression(y), "ml"),
        (ks.AR1Regression(y, np.empty((20, 0))), "reml"),
    ):
        with pytest.raises(ValueError, match="unit root"):
            model.fit(method, vcomp={"rho": 1})
    with pytest.raises(ValueError, match="outside"):
        ks.AR1Regression(y).fit(vcomp={"rho": 1.5})


def test_longley():
    certified = [
        *(-3482258.63459582, 15.0618722713733, -0.358191792925910e-01, -2.02022980381683),
        *(-1.03322686717359, -0.511041056535807e-01, 1829.15146461355),
    ]
    data = sm.datasets.longley.load_pandas()
    X = sm.add_constant(data.exog)
    ours = ks.AR1Regression(data.endog, X).fit(vcomp={"rho": 0})
    theirs = sm.OLS(data.endog, X).fit()
    assert (ours.params / certified - 1).abs().max() <= (theirs.params / certified - 1).abs().max()
    assert_allclose(ours.bse, theirs.bse, rtol=1e-8)


@pytest.mark.parametrize("gaps", ["none", "few", "many"])
@pytest.mark.parametrize("rare", [False, True])
def test_a_long_series_against_whitened_least_squares(gaps, rare, rng):
    """It is read in blocks, in a basis from a subsample that can miss a rare dummy."""
    n, rho = 20_000, 0.9
    steps = {"none": np.ones(n, int), "few": rng.geometric(0.8, n), "many": rng.geometric(0.1, n)}[
        gaps
    ]
    t = steps.cumsum()
    X = np.column_stack([t, np.ones(n), np.arange(n) == 7 if rare else rng.normal(size=n)])
    y, order = (X @ [1e-3, 5, 2] + lfilter([1], [1, -rho], rng.normal(size=n)), rng.permutation(n))
    res = ks.AR1Regression(y[order], X[order], time=t[order]).fit(vcomp={"rho": rho})
    both, carry = np.column_stack([X, y]), np.r_[0, rho ** steps[1:]][:, None]
    white = (both - carry * np.roll(both, 1, axis=0)) * np.sqrt((1 - rho**2) / (1 - carry**2))
    expected = sm.OLS(white[:, 3], white[:, :3]).fit()
    assert_allclose([res.params, res.bse], [expected.params, expected.bse], rtol=1e-8)
    assert res.k_constant == 1


def test_white_noise_is_ordinary_least_squares(data):
    res = ks.KrigingRegression.from_formula("y ~ x + g", data).fit()
    ols = sm.OLS.from_formula("y ~ x + g", data).fit()
    new = pd.DataFrame({"x": [0.0, 2.0], "g": ["a", "c"]})
    assert_allclose(res.conf_int(), ols.conf_int())
    assert_allclose(res.get_prediction(new).conf_int(), ols.get_prediction(new).conf_int(obs=True))
    assert_allclose(
        res.get_prediction(new, which="trend").conf_int(), ols.get_prediction(new).conf_int()
    )
    assert (res.df_model, res.df_resid) == (ols.df_model, ols.df_resid)


def test_zero_mean(data):
    y = data["x"].to_numpy()
    res = ks.AR1Regression.from_formula("x ~ 0", data).fit()
    assert res.params.empty
    assert_allclose(res.forecast(2), y[-1] * res.vcomp["rho"] ** np.array([1, 2]))
    assert_allclose(
        res.llf, dense.loglike(y, np.empty((40, 0)), dense.ar1(np.arange(40), *res.vcomp), False)
    )
    assert "rho" in str(res.summary())
