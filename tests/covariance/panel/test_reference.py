"""Groups and weights against statsmodels, and against R's nlme through reference/groups.R."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import kriging_sm as ks

from ... import dense
from ...reference.make_inputs import inputs
from ...shared import shared

R = json.loads((Path(__file__).parents[2] / "reference/groups.json").read_text())["fits"]
DATA = dict(inputs())["panel"].assign(w=lambda frame: 1 / frame["v"])
CORRELATIONS = {
    "none": (None, "t"),
    "corAR1": (ks.AR1(), "t"),
    "corCAR1": (ks.Exponential(), "u"),
    "corARMA": (ks.ARMA(1, 1), "t"),
    "corExp": (ks.Exponential() + ks.White(), "u"),
}


def in_our_terms(name, variance, correlation):
    """The noise's parameters from nlme's, whose variance is that of the noise itself."""
    if name == "none":
        return {"sigma2": variance}
    first, last = correlation[0], correlation[-1]
    if name == "corAR1":
        return {"rho": first, "sigma2": variance * (1 - first**2)}
    if name == "corCAR1":
        return {"alpha": -np.log(first), "sigma2": variance}
    if name == "corARMA":
        unit = dense.arma(np.zeros(1), [first], [last]).item()
        return {"ar.L1": first, "ma.L1": last, "sigma2": variance / unit}
    return {
        "exponential.alpha": 1 / first,
        "exponential.sigma2": variance * (1 - last),
        "white.sigma2": variance * last,
    }


@pytest.mark.parametrize("case", R)
def test_nlme(case):
    fitter, name, weights = case.split()
    expected = R[case]
    cov, time = CORRELATIONS[name]
    options = {"cov": cov, "time": time, "groups": "g"}
    options["weights"] = "w" if weights == "varFixed" else None
    data = DATA.sample(frac=1, random_state=0)
    if fitter == "gnls":
        start = {"a": 5, "b": 0.04}
        model = ks.NonlinearPRM.from_formula("y ~ a * exp(b * t)", data, start=start, **options)
    elif fitter.startswith("gls"):
        model = ks.KrigingRegression.from_formula("y ~ t", data, **options)
    else:
        random = "t" if fitter == "lme" else None
        model = ks.FDSLRM.from_formula("y ~ t", data, re_formula=random, **options)
    method = "reml" if fitter in ("gls", "lme") else "ml"
    res = model.fit(method)

    # nlme stops short of the maximum, so ours may be a little higher.
    assert -1e-6 < res.llf - expected["llf"] < 1e-4
    assert_allclose((res.params - expected["params"]) / res.bse, 0, atol=5e-3)
    # Under ML, gls and gnls scale their covariance by n / (n - k).
    scaled = np.sqrt(res.nobs / res.df_resid) if fitter in ("gls_ml", "gnls") else 1
    assert_allclose(res.bse * scaled, expected["bse"], rtol=3e-3)
    vcomp = in_our_terms(name, expected["variance"], expected["correlation"])
    vcomp |= dict(zip(["Intercept", "t"], expected["amplitudes"]))
    assert set(vcomp) == set(res.vcomp.index)
    # nlme searches a variance's logarithm, and so only comes near a maximum at zero.
    vcomp = {own: value * (abs(value) > 1e-3) for own, value in vcomp.items()}
    assert_allclose(res.vcomp[list(vcomp)], list(vcomp.values()), rtol=5e-3)
    if expected["effects"]:
        assert_allclose(res.random_effects.to_numpy().T.ravel(), expected["effects"], atol=2e-3)


def test_the_mares():
    data = pd.read_csv(shared("ovary.csv"))
    formula = "follicles ~ np.sin(2 * np.pi * Time) + np.cos(2 * np.pi * Time)"
    gls = ks.AR1Regression.from_formula(formula, data, groups="Mare").fit()
    expected = [12.216398, -2.774712, -0.899605, 0.753208, -780.727255]
    assert_allclose([*gls.params, gls.vcomp["rho"], gls.llf], expected, atol=2e-6)
    lme = ks.FDSLRM.from_formula(formula, data, cov=ks.AR1(), groups="Mare").fit()
    expected = [12.189583, -2.947283, -0.880716, 0.607442, -775.223349]
    assert_allclose([*lme.params, lme.vcomp["rho"], lme.llf], expected, atol=2e-6)
    assert_allclose(lme.vcomp["Intercept"], 7.88075, atol=1e-4)


def test_white_noise_with_weights_is_wls():
    wls = smf.wls("y ~ t", DATA, weights=DATA["w"]).fit()
    model = ks.KrigingRegression.from_formula("y ~ t", DATA, weights="w")
    res = model.fit()
    for name in ("params", "bse", "pvalues", "scale", "ssr", "fittedvalues", "resid", "wresid"):
        assert_allclose(getattr(res, name), getattr(wls, name), rtol=1e-7, err_msg=name)
    assert_allclose(res.conf_int(), wls.conf_int(), rtol=1e-7)
    assert_allclose(res.fvalue, wls.fvalue)
    assert_allclose(model.fit("ml").llf, wls.llf)
    assert_allclose(res.to_ols().HC3_se, wls.HC3_se)
    assert_allclose(res.get_prediction().conf_int(), wls.get_prediction().conf_int(obs=True))
    new = pd.DataFrame({"t": [21, 25, 30]})
    for weights in (None, np.array([0.5, 4, 1])):
        expected = wls.get_prediction(new, weights=np.ones(3) if weights is None else weights)
        found = res.get_prediction(new, weights=weights)
        assert_allclose(found.conf_int(), expected.conf_int(obs=True))


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_a_random_intercept_is_mixedlm(method):
    mixed = smf.mixedlm("y ~ t", DATA, groups="g").fit(reml=method == "reml", gtol=1e-9)
    res = ks.FDSLRM.from_formula("y ~ t", DATA, groups="g").fit(method)
    assert_allclose(res.params, mixed.fe_params, rtol=1e-6)
    assert_allclose(
        res.vcomp[["sigma2", "Intercept"]], [mixed.scale, mixed.cov_re.iloc[0, 0]], 1e-5
    )
    assert_allclose([res.llf, res.scale], [mixed.llf, mixed.scale], rtol=1e-6)
    assert_allclose(res.fittedvalues, mixed.fittedvalues, rtol=1e-6)
    assert_allclose(res.random_effects, pd.DataFrame(mixed.random_effects).T, atol=1e-5)
    arrays = ks.FDSLRM(DATA["y"].to_numpy(), mixed.model.exog, groups=DATA["g"].to_numpy()).fit(
        method
    )
    assert_allclose(arrays.llf, res.llf)
    assert_allclose(arrays.predict([[1, 30]], groups=[3]), res.predict({"t": 30, "g": 3}))
