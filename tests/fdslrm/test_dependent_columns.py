"""Random factors beside an intercept, and responses that are fitted exactly."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import kriging_sm as ks

from .. import dense


@pytest.fixture
def panel(rng):
    g, h = rng.integers(6, size=60), rng.integers(4, size=60)
    x = rng.normal(size=60)
    y = 3 + x + 2 * rng.normal(size=6)[g] + 2 * rng.normal(size=4)[h] + rng.normal(size=60)
    return pd.DataFrame({"y": y, "x": x, "g": g, "h": h})


@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.parametrize("arrays", [False, True])
def test_a_tied_factor_is_mixedlm(panel, method, arrays):
    theirs = smf.mixedlm("y ~ x", panel, groups="g").fit(reml=method == "reml", gtol=1e-10)
    model = ks.FDSLRM.from_formula("y ~ x", panel, re_formula="C(g)", tied=True)
    if arrays:
        model = ks.FDSLRM(panel["y"], model.exog, pd.get_dummies(panel["g"]), tied=True)
    res = model.fit(method)
    assert_allclose(res.llf, theirs.llf)
    assert_allclose(res.vcomp, [theirs.scale, theirs.cov_re.iloc[0, 0]], rtol=1e-5)
    assert_allclose(res.params, theirs.fe_params, rtol=1e-5)
    assert_allclose(res.random_effects, np.ravel(list(theirs.random_effects.values())), rtol=1e-4)


@pytest.mark.parametrize("cov", [None, ks.AR1()])
def test_a_variance_for_each_level_against_the_dense_formulas(panel, cov):
    past, future = panel[:55], panel[55:]
    res = ks.FDSLRM.from_formula("y ~ x", past, re_formula="C(g)", cov=cov).fit()
    X, V = np.column_stack([np.ones(60), panel["x"]]), np.eye(6)[panel["g"]]

    def covariance(theta):
        noise = dense.ar1(np.arange(60), theta[7]) if cov else np.eye(60)
        return theta[0] * noise + V * theta[1:7] @ V.T

    model, theta = dense.Dense(X, covariance, 55), res.vcomp.to_numpy()
    assert_allclose(res.llf, dense.loglike(past["y"], model.F, model.S(theta), True))
    for own in (res, pickle.loads(pickle.dumps(res))):
        assert_allclose(own.forecast(5, future), model.weights(theta).T @ past["y"])
    plugin, g3 = model.mse(theta).diagonal(), model.g3(theta, True).diagonal()
    assert_allclose(res.mse(future, steps=5, method="plugin"), plugin)
    assert_allclose(res.mse(future, steps=5, method="kackar-harville"), plugin + g3, rtol=1e-5)
    if cov is None:
        bounded = res.mse(future, steps=5)
        assert ((bounded > plugin) & (bounded <= (plugin + g3) * (1 + 1e-6))).all()


def test_crossed_factors_by_following_the_advice(panel):
    with pytest.raises(ValueError, match="get_dummies"):
        ks.FDSLRM.from_formula("y ~ 1", panel, re_formula="C(g) + C(h)", tied=True)
    res = ks.FDSLRM(
        panel["y"], None, pd.get_dummies(panel[["g", "h"]].astype(str)), tied=True
    ).fit()
    parts = {"g": "0 + C(g)", "h": "0 + C(h)"}
    theirs = smf.mixedlm("y ~ 1", panel, groups=np.ones(60), vc_formula=parts).fit(gtol=1e-10)
    assert_allclose(res.vcomp, [theirs.scale, *theirs.vcomp], rtol=1e-4)


def test_what_a_factor_cannot_give_is_named(panel):
    model = ks.FDSLRM.from_formula("y ~ 1", panel, re_formula="C(g)", tied=True)
    for method in ("ne", "mne", "eblup-ne"):
        with pytest.raises(ValueError, match="'minque'"):
            model.fit(method)
    assert (model.fit("minque").vcomp > 0).all()
    two = ks.FDSLRM.from_formula("y ~ 1", panel, re_formula="C(g > 2)").fit()
    assert "determine only a sum" in str(two.summary())
    with pytest.raises(ValueError, match="collinear"):
        ks.FDSLRM.from_formula("y ~ 1", panel, re_formula="x + I(2 * x)")


X = np.array([[1.0, 1], [1, 2], [1, 3]])
KNOWN = {
    "vcomp": (None, {"vcomp": {"sigma2": 1}}),
    "Known": (ks.Known(lambda s, t: 1.0 * (s == t)), {}),
}


@pytest.mark.parametrize("how", KNOWN)
@pytest.mark.parametrize("linear", [True, False])
@pytest.mark.parametrize(
    ("line", "noise"), [([0, 2], 0), ([0, 2], 1e-12), ([5, 0], 0), ([0, 0], 0)]
)
def test_an_exact_fit_with_a_known_variance(how, linear, line, noise):
    (cov, options), y = KNOWN[how], X @ line + [0, noise, 0]
    if linear:
        model = ks.KrigingRegression(y, X, cov=cov)
    else:
        model = ks.NonlinearPRM(y, X[:, 1], lambda p, x: p[0] + p[1] * x, [1, 1], cov=cov)
    res = model.fit(**options)
    assert_allclose(res.params, line, atol=1e-9)
    assert_allclose(res.bse, np.sqrt(np.linalg.inv(X.T @ X).diagonal()))
    assert_allclose(res.mse([[1, 4]] if linear else [4], steps=1), 1 + 7 / 3)
    assert "Log-Likelihood" in str(res.summary())
