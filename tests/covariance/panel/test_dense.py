"""Groups and weights against the dense formulas, under every kind of structure."""

import numpy as np
import pandas as pd
import pytest
from numpy.linalg import inv
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import kriging_sm as ks

from ... import dense
from .panels import FLAT, STRUCTURES, balanced, covariance, panel, trend

# After the end, in a gap, before the start, of the group of one row, and of two new groups.
NEW = pd.DataFrame(
    {
        "g": list("abbcbdcyzz"),
        "t": [9, 14, 6, 3, 1, 7, 15, 3, 1, 4],
        "x": np.linspace(-1, 1.5, 10),
        "w": np.linspace(0.5, 3, 10),
    }
)
EFFECTS = {"Intercept": 1.3, "x": 0.4}
CASES = pytest.mark.parametrize(
    ("weighted", "effects"), [(False, False), (True, False), (False, True), (True, True)]
)


def fitted(name, weighted, effects, data=None):
    cov, vcomp = STRUCTURES[name][:2]
    model = ks.FDSLRM.from_formula(
        "y ~ t + x",
        panel() if data is None else data,
        re_formula="x" if effects else "0",
        cov=cov,
        time="t",
        groups="g",
        weights="w" if weighted else None,
    )
    return model.fit(vcomp=vcomp | (EFFECTS if effects else {}))


def by_formula(name, weighted, effects, new):
    old = panel().sort_values(["g", "t"])
    rows = pd.concat([old, new], ignore_index=True)
    whole = covariance(name, rows, weighted, 0.4 * effects, 1.3 * effects)
    return old, dense.Dense(trend(name, rows), lambda _: whole, len(old))


@CASES
@pytest.mark.parametrize("name", STRUCTURES)
def test_estimates_and_predictions(name, weighted, effects):
    new = NEW[NEW["g"] < "y"] if name in FLAT else NEW
    if name == "season and drift":  # A new group counts from the first time of all.
        new = NEW[NEW["g"] != "y"]
    res = fitted(name, weighted, effects)
    old, model = by_formula(name, weighted, effects, new)
    y, F, S = old["y"].to_numpy(), model.F, model.S(None)
    assert_allclose(res.params, (dense.estimator(F, S) @ y)[:3], rtol=1e-7)
    assert_allclose(res.cov_params(), inv(F.T @ inv(S) @ F)[:3, :3], rtol=1e-6, atol=1e-10)
    assert_allclose(res.llf, dense.loglike(y, F, S, True), rtol=1e-8)
    assert res.df_resid == len(y) - F.shape[1]
    assert_allclose((res.wresid**2).sum() / res.scale, y @ dense.projector(F, S) @ y, rtol=1e-7)

    found = res.get_prediction(new, weights="w" if weighted else None)
    mse = model.mse(None)
    assert_allclose(found.predicted_mean, y @ model.weights(None), rtol=1e-7)
    assert_allclose(found.mse, np.diag(mse), rtol=1e-6)
    assert_allclose(found.cov(), mse, rtol=1e-6, atol=1e-7)
    sums = np.array([np.ones(len(new)), np.cos(np.arange(len(new)))])
    assert_allclose(found.combine(sums).cov(), sums @ mse @ sums.T, rtol=1e-6)
    assert_allclose(found.combine(sums).predicted_mean, sums @ found.predicted_mean, rtol=1e-9)
    paths = found.sample(4000, rng=0).to_numpy()
    scale = np.sqrt(np.outer(np.diag(mse), np.diag(mse)))
    assert np.abs((np.cov(paths) - mse) / scale).max() < 4.5 * np.sqrt(2 / 4000)

    assert_allclose(res.predict(), res.fittedvalues, rtol=1e-8)
    assert_allclose(res.predict(panel()), res.fittedvalues, rtol=1e-8)
    assert_allclose(res.predict(which="trend"), res.fitted_trend, rtol=1e-8)
    assert_allclose(res.fitted_trend[old.index], F @ dense.estimator(F, S) @ y, rtol=1e-7)
    parts = res.decompose().loc[pd.MultiIndex.from_frame(old[["g", "t"]])]
    assert_allclose(parts.sum(axis=1), y, rtol=1e-7)
    if effects:
        pulled = pd.Series(dense.projector(F, S) @ y, old.index)
        expected = [
            1.3 * pulled.groupby(old["g"]).sum(),
            0.4 * (pulled * old["x"]).groupby(old["g"]).sum(),
        ]
        assert_allclose(res.random_effects, np.transpose(expected), atol=1e-6)


@pytest.mark.parametrize("name", STRUCTURES)
def test_weights_on_one_series(name):
    old = panel().query("g == 'c'").sort_values("t")
    new = NEW.assign(g="c").iloc[[1, 3, 4, 6]]
    cov, vcomp, white, _ = STRUCTURES[name]
    model = ks.KrigingRegression.from_formula(
        "y ~ t + x", old[::-1], cov=cov, time="t", weights="w"
    )
    res = model.fit(vcomp=vcomp)
    rows = pd.concat([old, new], ignore_index=True)
    whole = covariance(name, rows, True)
    expected = dense.Dense(trend("ar1", rows), lambda _: whole, len(old))
    found = res.get_prediction(new, weights=new["w"])
    assert_allclose(res.llf, dense.loglike(old["y"], expected.F, expected.S(None), True), rtol=1e-8)
    assert_allclose(found.predicted_mean, old["y"] @ expected.weights(None), rtol=1e-7)
    assert_allclose(found.cov(), expected.mse(None), rtol=1e-6, atol=1e-7)
    signal = res.mse(new, which="signal", weights="w")
    assert_allclose(signal, found.mse - white / new["w"], rtol=1e-6)
    assert_allclose(res.mse(new.drop(columns="w")), res.mse(new, weights=1), rtol=1e-12)


def flexible(rows, flat):
    """White noise with weights, a random slope, and a walk or else AR(1) noise."""
    same = np.equal.outer(*[rows["g"].to_numpy()] * 2)
    t, x = rows["t"].to_numpy(), rows["x"].to_numpy()

    def whole(theta):
        rest = theta[1] * dense.walk(t) if flat else dense.ar1(t, theta[2], theta[1])
        return np.diag(theta[0] / rows["w"]) + same * (rest + theta[-1] * np.outer(x, x))

    return whole


@pytest.mark.parametrize("flat", [False, True])
def test_the_maximum_and_what_rests_on_derivatives(flat):
    data = panel(7)
    data["y"] += data["x"] * data["g"].map(dict(zip("abcde", [1, -1, 0.5, 2, -2])))
    cov = ks.White() + (ks.RandomWalk() if flat else ks.AR1())
    model = ks.FDSLRM.from_formula(
        "y ~ t + x", data, re_formula="0 + x", cov=cov, time="t", groups="g", weights="w"
    )
    res = model.fit()
    theta = res.vcomp.to_numpy()
    assert (theta > 0.05).all()
    new = NEW[:7]
    rows = pd.concat([data, new], ignore_index=True)
    expected = dense.Dense(trend("level" if flat else "ar1", rows), flexible(rows, flat), len(data))
    search = minimize(
        lambda point: -dense.loglike(data["y"], expected.F, expected.S(point), True),
        0.8 * theta,
        bounds=[(1e-3, 0.999 if name.endswith("rho") else None) for name in res.vcomp.index],
        method="Nelder-Mead",
        options={"xatol": 1e-6, "fatol": 1e-10, "maxiter": 3000},
    )
    assert_allclose(theta, search.x, rtol=1e-3)
    errors = np.sqrt(np.diag(inv(expected.information(theta, True))))
    assert_allclose(res._vcomp_table(None)["std_err"], errors, rtol=1e-4)
    found = res.get_prediction(new, weights="w", method="kackar-harville")
    assert_allclose(
        found.cov(), expected.mse(theta) + expected.g3(theta, True), rtol=1e-4, atol=1e-6
    )
    slope = np.eye(expected.F.shape[1])[1]
    degrees = model.fit(inference="satterthwaite")._satterthwaite.rule(
        slope[None, :3] @ res._fit.to_user
    )
    assert_allclose(degrees, expected.satterthwaite(theta, slope), rtol=1e-4)


@pytest.mark.parametrize("name", ["arma", "level", "season and drift", "white"])
def test_groups_that_share_a_pattern_give_the_same_likelihood(name):
    data = balanced(90, 4).drop([1, 6, 7]).assign(w=lambda frame: 1.0 + frame["t"] % 2)
    data["t"] += data["g"] % 3
    cov, vcomp = STRUCTURES[name][:2]
    model = ks.FDSLRM.from_formula("y ~ t + x", data, cov=cov, time="t", groups="g", weights="w")
    res = model.fit(vcomp=vcomp | {"Intercept": 1.3})
    assert len(res._fit.linear_model.reduction._patterns.rows) < len(data) / 2
    F = trend("ar1", data)
    if name in FLAT:
        F = np.hstack([F, pd.get_dummies(data["g"], drop_first=True, dtype=float)])
    S = covariance(name, data.reset_index(), True, 0, 1.3)
    assert_allclose(res.llf, dense.loglike(data["y"], F, S, True), rtol=1e-9)
    assert_allclose(res.params, (dense.estimator(F, S) @ data["y"])[:3], rtol=1e-7)
