"""Means with corners, whose least squares may end at one."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import kriging_sm as ks

from .. import dense
from ..models import make, series

START = {"a": 0, "b": 0.1, "c": 0.5, "tau": 17.5}
STICK = "y ~ a + b * t + c * maximum(t - tau, 0)"


@pytest.fixture
def stick():
    """The dip at 20 draws the corner to that very row."""
    t = np.arange(1.0, 41)
    noise = np.linalg.cholesky(dense.ar1(t, 0.4)) @ np.random.default_rng(1).normal(size=40)
    return pd.DataFrame({"t": t, "y": np.maximum(t - 20, 0) + 0.3 * noise - 3 * (t == 20)})


def broken(p, t):
    return p[0] + p[1] * t + p[2] * np.maximum(t - p[3], 0)


def density(res, y, mean):
    cov = res.vcomp["sigma2"] * dense.ar1(np.arange(len(y)), res.vcomp["rho"])
    return stats.multivariate_normal.logpdf(y, mean, cov)


@pytest.mark.parametrize(
    "form",
    [
        STICK,
        "y ~ a + b * t + c * (t - np.minimum(t, tau))",
        "y ~ a + b * t + c * (t - tau + abs(t - tau)) / 2",
        broken,
    ],
)
def test_a_fit_at_a_kink_is_the_linear_fit_with_its_corner_there(stick, form):
    if callable(form):
        model = ks.NonlinearPRM(stick["y"], stick["t"], form, START, cov=ks.AR1())
    else:
        model = ks.NonlinearPRM.from_formula(form, stick, start=START, cov=ks.AR1())
    res = model.fit("ml")
    linear = ks.AR1Regression.from_formula("y ~ t + np.maximum(t - 20, 0)", stick).fit("ml")
    assert res.converged
    assert_allclose(res.params, [*linear.params, 20], atol=1e-4)
    assert_allclose(res.llf, linear.llf, atol=1e-6)
    mean = broken(res.params.to_numpy(), stick["t"])
    assert_allclose(res.llf, density(res, stick["y"], mean), atol=1e-6)


def test_a_kink_in_several_parameters_at_once(stick):
    start = {"a": 0.1, "b": -15, "c": 0.8}
    res = ks.NonlinearPRM.from_formula("y ~ maximum(a, b + c * t)", stick, start=start).fit("ml")
    linear = ks.KrigingRegression.from_formula("y ~ np.maximum(t - 20, 0)", stick).fit("ml")
    assert res.converged
    assert_allclose(res.params[["a", "c"]], linear.params, atol=1e-5)
    assert_allclose(res.llf, linear.llf, atol=1e-6)


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_a_fit_at_a_kink_is_saved(stick, method):
    res = ks.NonlinearPRM.from_formula(STICK, stick, start=START, cov=ks.AR1()).fit(method)
    file = io.BytesIO()
    res.save(file)
    loaded = ks.load(io.BytesIO(file.getvalue()))
    assert_allclose([loaded.llf, *loaded.bse], [res.llf, *res.bse], rtol=1e-9)


def test_a_fit_that_stops_short_has_the_likelihood_of_its_parameters(stick):
    model = ks.NonlinearPRM.from_formula(STICK, stick, start=START, cov=ks.AR1())
    with pytest.warns(ConvergenceWarning):
        res = model.fit("ml", maxiter=2)
    mean = broken(res.params.to_numpy(), stick["t"])
    assert_allclose(res.llf, density(res, stick["y"], mean))


def test_the_advice_works_where_the_mean_stands_in_for_a_level():
    model = make("NonlinearPRM", series(25, 827), time="t")
    with pytest.warns(ConvergenceWarning, match="method='ml'"):
        model.fit()
    assert model.fit("ml").converged
