"""What a result does next, with groups and weights."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.stats import chi2

import kriging_sm as ks

from ... import dense
from .panels import balanced, panel

LEVEL = ks.White() + ks.RandomWalk()
MODELS = {
    "AR1Regression": (ks.AR1Regression, "y ~ step + x", {}),
    "weighted ARMA": (
        ks.KrigingRegression,
        "y ~ center(x)",
        {"cov": ks.ARMA(0, 1), "weights": "w"},
    ),
    "weighted white": (ks.KrigingRegression, "y ~ x", {"weights": "w"}),
    "flat levels": (ks.KrigingRegression, "y ~ x", {"cov": LEVEL, "weights": "w", "boxcox": 0.5}),
    "intercept": (ks.FDSLRM, "y ~ step + x", {"weights": "w"}),
    "intercept and AR(1)": (ks.FDSLRM, "y ~ step + x", {"cov": ks.AR1(), "boxcox": "auto"}),
    "nonlinear": (
        ks.NonlinearPRM,
        "y ~ a * exp(b * step) + c * x",
        {"cov": ks.AR1(), "weights": "w", "start": {"a": 20, "b": 0.01, "c": 1}},
    ),
}
NEW = pd.DataFrame({"g": list("cbb"), "t": [13, 14, 15], "x": [0.5, -1, 0]})
EVERY = pytest.mark.parametrize("name", MODELS)


def make(name, data):
    model, formula, options = MODELS[name]
    return model.from_formula(formula, data, time="t", groups="g", **options)


@EVERY
def test_append_and_apply(name):
    data = panel()
    later = (data["t"] > 8) | (data["g"] == "e")
    first = make(name, data[~later]).fit()
    model, formula, options = MODELS[name]
    held = options | ({} if first.boxcox is None else {"boxcox": first.boxcox})
    whole = model.from_formula(formula, data, time="t", groups="g", **held).fit(vcomp=first.vcomp)
    for res in (first.append(data[later]), first.apply(data)):
        assert_allclose(res.predict(NEW), whole.predict(NEW), rtol=1e-6)
        estimated, known = (np.diff(own.get_prediction(NEW).conf_int()) for own in (res, whole))
        assert (estimated > known).all()
    refitted = first.append(data[later], refit=True)
    assert_allclose(refitted.predict(NEW), make(name, data).fit().predict(NEW), rtol=1e-5)
    with pytest.raises(ValueError, match="overlap the data in group 'a'"):
        first.append(data.query("g == 'a' and t == 7 or g == 'c' and t > 8"))
    if "weights" in options:
        with pytest.raises(ValueError, match=r"need weights.*column 'w'"):
            first.append(data[later].drop(columns="w"))


def test_append_to_arrays_in_row_order():
    data = balanced(4, 8).sort_values("t", kind="stable")
    y, g, w = data["y"].to_numpy(), data["g"].to_numpy(), 1 + data["x"].to_numpy() ** 2
    first = ks.FDSLRM(y[:26], cov=ks.AR1(), groups=g[:26], weights=w[:26]).fit()
    res = first.append(y[26:], groups=g[26:], weights=w[26:])
    whole = ks.FDSLRM(y, cov=ks.AR1(), groups=g, weights=w).fit(vcomp=first.vcomp)
    assert_allclose(res.forecast(2), whole.forecast(2))


@pytest.mark.parametrize("name", ["weighted ARMA", "flat levels", "intercept"])
def test_a_backtest_is_the_loop(name, plt):
    data = panel()
    data.loc[data["g"] == "d", "t"] = 10  # It is new at the first origins.
    tested = make(name, data).fit().backtest(2, start=9, every=2)
    for origin, found in tested.forecasts.groupby("origin"):
        ahead = data[data["t"].between(origin + 1, origin + 2)]
        past = data[data["t"] <= origin]
        if name == "flat levels":
            ahead = ahead[ahead["g"].isin(past["g"])]
        ahead = ahead.sort_values(["t", "g"])
        expected = make(name, past).fit().get_prediction(ahead, weights="w")
        found = found.sort_values(["step", "group"])
        assert found["group"].tolist() == ahead["g"].tolist()
        assert_allclose(found[["lower", "upper"]], expected.conf_int(), rtol=1e-5)
    assert np.isfinite(tested.scores()).all(axis=None)
    assert "group 'c'" in tested.plot(group="c").axes[0].get_ylabel()


@EVERY
@pytest.mark.parametrize("remove_data", [False, True])
def test_saving(name, remove_data):
    res = make(name, panel()).fit()
    file = io.BytesIO()
    res.save(file, remove_data=remove_data)
    other = ks.load(io.BytesIO(file.getvalue()))
    expected = res.get_forecast(2, NEW[1:], weights=2).summary_frame()
    pd.testing.assert_frame_equal(
        other.get_forecast(2, NEW[1:], weights=2).summary_frame(), expected
    )
    assert_allclose(other.conf_int(), res.conf_int())
    assert "No. Groups:" in str(other.summary())


@EVERY
def test_pictures_simulation_and_least_squares(name, plt):
    res = make(name, panel()).fit()
    new = pd.DataFrame({"g": list("aabb"), "x": 0.0})
    panels = res.plot_forecast(2, new).axes
    assert [ax.get_title() for ax in panels] == ["a", "b"]
    observed, _, forecast = panels[1].lines
    assert np.isfinite(observed.get_ydata()).sum() == 8
    assert_allclose(forecast.get_xydata().T, [[14, 15], res.forecast(2, new)["b"]])
    assert "within groups" in res.plot_diagnostics().axes[3].get_title()
    assert "group 'c'" in res.plot_components(group="c").axes[0].get_ylabel()
    assert_allclose(res.simulate(500, rng=0).median(axis=1), res.fitted_trend, atol=0.7)
    ols = res.to_ols()
    assert ols.df_resid == res.df_resid
    assert_allclose(ols.params, res.params, rtol=1e-5)
    assert_allclose(ols.bse, res.bse, rtol=1e-4)


@pytest.mark.parametrize("name", ["AR1Regression", "intercept", "flat levels"])
def test_the_error_methods_agree_on_many_groups(name):
    res = make(name, balanced(30, 6).assign(w=lambda frame: 1.0 + frame["t"] % 2)).fit()
    new = pd.DataFrame({"g": [0, 1], "t": [7, 9], "x": 0.0})
    plugin = res.mse(new, method="plugin")
    for method in ("integrated", "kackar-harville", "taylor", "bootstrap"):
        options = {"reps": 60, "rng": 0} if method == "bootstrap" else {}
        assert (res.mse(new, method=method, **options) / plugin).between(0.99, 1.15).all()
    assert_allclose(res.model.fit("bayes").predict(new), res.predict(new), atol=0.1)


def test_intervals_average_over_the_variance_of_a_random_intercept():
    """With balanced groups, a grid over the one ratio of variances gives the exact mixture."""
    from scipy import optimize, stats

    data = balanced(6, 4, rho=0).assign(treated=lambda frame: frame["g"] % 2)
    res = ks.FDSLRM.from_formula("y ~ treated", data, groups="g").fit(inference="integrated")
    y, F = data["y"].to_numpy(), np.column_stack([np.ones(24), data["treated"]])
    nodes = []
    for log_ratio in np.linspace(-15, 15, 601):
        S = np.eye(24) + np.exp(log_ratio) * np.equal.outer(*[data["g"].to_numpy()] * 2)
        S *= y @ dense.projector(F, S) @ y / 22
        weight = np.exp(dense.loglike(y, F, S, True) - log_ratio**2 / 18)
        A = dense.estimator(F, S)[1]
        nodes.append([weight, A @ y, np.sqrt(A @ S @ A)])
    weights, centres, scales = np.transpose(nodes)
    upper = optimize.brentq(
        lambda at: np.average(stats.t.cdf(at, 22, centres, scales), weights=weights) - 0.975,
        -50,
        50,
    )
    assert_allclose(res.conf_int().loc["treated", 1] - centres[0], upper - centres[0], rtol=0.01)


def test_diagnostics_pair_rows_within_groups_only():
    data = balanced(6, 5)
    res = ks.KrigingRegression.from_formula("y ~ x", data, groups="g").fit()
    e = (res.wresid - res.wresid.mean()).to_numpy().reshape(6, 5)
    r = np.array([(e[:, h:] * e[:, :-h]).sum() for h in (1, 2)]) / (e**2).sum()
    statistic = np.cumsum(30 * 32 * r**2 / [24, 18])
    assert_allclose(res.test_serial_correlation(lags=2)[0], [statistic, chi2.sf(statistic, [1, 2])])
    renamed = data.assign(g=data["g"].map(dict(enumerate([3, 5, 0, 2, 4, 1]))))
    other = ks.KrigingRegression.from_formula("y ~ x", renamed, groups="g").fit()
    for method in ("boxpierce", "breuschgodfrey"):
        assert_allclose(other.test_serial_correlation(method), res.test_serial_correlation(method))
    with pytest.raises(ValueError, match="5 observations of the longest group"):
        res.test_serial_correlation(lags=5)


def test_tests_between_grouped_models():
    data = balanced(8, 6)
    options = {"time": "t", "groups": "g"}
    full = ks.FDSLRM.from_formula("y ~ t + x", data, cov=ks.AR1(), **options).fit()
    no_intercept = ks.AR1Regression.from_formula("y ~ t + x", data, **options).fit()
    statistic, pvalue, degrees = full.compare_lr_test(no_intercept)
    assert_allclose([statistic, degrees], [2 * (full.llf - no_intercept.llf), 1], atol=1e-8)
    assert_allclose(pvalue, chi2.sf(statistic, 1) / 2 if statistic else 1)
    white = ks.FDSLRM.from_formula("y ~ t + x", data, **options).fit()
    statistic, pvalue, _ = full.compare_lr_test(white)
    assert_allclose(pvalue, chi2.sf(statistic, 1))
    for typ in (1, 2):
        assert_allclose(
            sm.stats.anova_lm(full, typ=typ).loc["x", "F"], full.tvalues["x"] ** 2, 1e-5
        )
    by_ml = full.model.fit("ml")
    assert_allclose(full.model.loglike(by_ml.params), by_ml.llf)
