"""Against R's nlme; reference/reference.R wrote the expected values."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kriging_sm as ks
from benchmarks.nist import read

from .models import waves
from .reference.make_inputs import inputs
from .shared import numbered, shared

R = json.loads((Path(__file__).parent / "reference/reference.json").read_text())
INPUTS = dict(inputs())


def mixed(data, trend, random, **options):
    """`trend` and `random` list (period, 0 for the cosine or 1 for the sine)."""
    t = data["t"]
    columns = [
        [t if p is None else waves(t, p[0])[:, p[1]] for p in side] for side in (trend, random)
    ]
    exog = np.column_stack([np.ones(len(t)), *columns[0]])
    return ks.FDSLRM(
        data["y"].to_numpy(), exog, np.transpose(columns[1]), time=t.to_numpy(), **options
    )


def general(name, formula, cov, gaps=False):
    data = INPUTS[name].drop(INPUTS[name].index[[3, 4, 10, 16] * gaps])
    return ks.KrigingRegression.from_formula(formula, data, cov=cov, time="t")


def attacks():
    data = numbered("cyberattacks")
    return data.assign(y=np.log(data["y"]))


MODELS = {
    "tourism": lambda: mixed(numbered("tourism"), [(76, 0), (38, 1)], [(4, 0), (4, 1), (2, 0)]),
    "cyberattacks": lambda: mixed(attacks(), [(24, 0), (24, 1), (18, 1)], [(12, 1), (72 / 7, 1)]),
    "nonorthogonal": lambda: mixed(INPUTS["nonorthogonal"], [None], [(11.3, 0), (9.1, 1), (14, 0)]),
    "elnino_lme": lambda: mixed(INPUTS["elnino"], [], [(12, 0), (12, 1), (6, 1)], cov=ks.AR1()),
    "nile": lambda: general("nile", "y ~ t", ks.AR1()),
    "nile_gaps": lambda: general("nile", "y ~ t", ks.AR1(), gaps=True),
    "elnino": lambda: general("elnino", "y ~ harmonic(t, 12)", ks.AR1()),
    "elnino_gaps": lambda: general("elnino", "y ~ harmonic(t, 12)", ks.AR1(), gaps=True),
    "arma": lambda: general("nile", "y ~ 1", ks.ARMA(1, 1)),
    "arma_gaps": lambda: general("nile", "y ~ 1", ks.ARMA(1, 1), gaps=True),
    "uneven": lambda: general("uneven", "y ~ t", ks.Exponential()),
}


@pytest.mark.parametrize("method", ["ML", "REML"])
@pytest.mark.parametrize("name", MODELS)
def test_at_nlmes_estimates(name, method):
    model, expected = MODELS[name](), R[method][name]
    res = model.fit(method, vcomp=dict(zip(model.fit().vcomp.index, expected["vcomp"])))
    assert_allclose(res.llf, expected["llf"], rtol=1e-10)
    assert_allclose(res.params, expected["params"], rtol=1e-8)
    # gls scales its errors by n / (n - k) under ML; lme's vcov does not.
    widened = method == "ML" and "random_effects" not in expected
    assert_allclose(
        res.bse * np.sqrt(res.nobs / res.df_resid) ** widened, expected["bse"], rtol=1e-8
    )
    if "random_effects" in expected:
        assert_allclose(res.random_effects, expected["random_effects"], atol=1e-9)


@pytest.mark.parametrize("method", ["ML", "REML"])
@pytest.mark.parametrize("name", MODELS)
def test_our_maximum_is_nlmes(name, method):
    res, expected = MODELS[name]().fit(method), R[method][name]
    assert 1e-6 > res.llf - expected["llf"] > -1e-9
    assert_allclose(res.vcomp, expected["vcomp"], rtol=1e-3, atol=1e-6)
    assert_allclose([res.aic, res.bic], [expected["aic"], expected["bic"]], atol=2e-6)


def test_money():
    res = ks.AR1Regression.from_formula("expenditure ~ money", ks.datasets.load_money()).fit("ml")
    assert_allclose(res.vcomp, R["ML"]["money"]["vcomp"], rtol=1e-5)


def test_enso_against_gnls():
    formula, data, table = read(shared("nist/ENSO.dat"))
    model = ks.NonlinearPRM.from_formula(
        formula, data, start=table["start2"], cov=ks.AR1(), time="x"
    )
    res, expected = model.fit("ml"), R["ML"]["enso"]
    assert_allclose(expected["llf"], -365.5473, atol=1e-4)
    assert 0.01 > res.llf - expected["llf"] >= 0
    assert_allclose(res.vcomp["rho"], 0.178, atol=1e-3)
    assert (np.abs(res.params - expected["params"]) < 0.1 * res.bse).all()
    assert_allclose(model.loglike(expected["params"]), expected["llf"], atol=1e-4)
