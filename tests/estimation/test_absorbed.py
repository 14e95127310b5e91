"""A variance whose covariance lies in the span of the trend is held at zero."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import kriging_sm as ks

from ..models import series


class Wave(ks.CovarianceStructure):
    param_names = ("period",)
    bounds = ((2.0, 10.0),)

    def covariance(self, s, t, params):
        return np.cos(2 * np.pi * (s - t) / params[0])


def fit(formula, part, vcomp, data=None, **options):
    data = series() if data is None else data
    cov = ks.White() + part
    model = ks.KrigingRegression.from_formula(formula, data, time="t", cov=cov, **options)
    return model.fit(vcomp=vcomp)


@pytest.mark.parametrize(
    ("formula", "part", "vcomp", "name"),
    [
        ("y ~ t", ks.Slope(), {"slope.phi": 1}, "slope.sigma2"),
        ("y ~ t", ks.Drift(), {}, "drift.sigma2"),
        ("y ~ t", ks.Matern(2.5), {"matern.length": 1e12}, "matern.sigma2"),
        ("y ~ g", ks.Seasonal(3), {"seasonal_3.sigma2": 0}, "seasonal_3.start"),
        ("y ~ g", ks.FadingSeasonal(3), {"seasonal_3.sigma2": 0}, "seasonal_3.start"),
        ("y ~ g", Wave(), {"wave.period": 3}, "wave.sigma2"),
    ],
)
def test_an_absorbed_part_leaves_least_squares(formula, part, vcomp, name):
    res = fit(formula, part, vcomp)
    assert res.vcomp[name] == 0
    assert_allclose(res.bse, smf.ols(formula, series()).fit().bse, rtol=1e-6)
    assert f"its columns already: {name}" in " ".join(str(res.summary()).split())


@pytest.mark.parametrize(
    ("formula", "part", "vcomp", "name"),
    [
        ("y ~ x", ks.Slope(), {"slope.phi": 1}, "slope.sigma2"),
        ("y ~ x", ks.AR1(), {"ar1.rho": 1}, "ar1.sigma2"),
        ("y ~ g", ks.FadingSeasonal(3), {}, "seasonal_3.start"),
        ("y ~ t + x + g", Wave(), {"wave.period": 7}, "wave.sigma2"),
        ("y ~ t + x + np.sin(2 * np.pi * t / 7)", Wave(), {"wave.period": 7}, "wave.sigma2"),
    ],
)
def test_a_part_that_reaches_beyond_the_trend_is_estimated(formula, part, vcomp, name):
    data = series()
    if isinstance(part, ks.FadingSeasonal):
        data["y"] += 20 * np.sin(data["t"] / 2) * np.cos(2 * np.pi * data["t"] / 3)
    assert fit(formula, part, vcomp, data).vcomp[name] > 1e-3


def test_a_trend_that_holds_only_the_early_rows_absorbs_nothing():
    res = fit("y ~ x + np.minimum(t, 25)", ks.Drift(), {}, series(80))
    assert res.vcomp["drift.sigma2"] > 1e-3


def test_each_group_needs_its_own_line():
    data = pd.concat([series(20, i).assign(id=i).eval("y = y + id * t") for i in range(3)])
    shared, own = (
        fit(formula, ks.Slope(), {"slope.phi": 1}, data, groups="id").vcomp["slope.sigma2"]
        for formula in ("y ~ t", "y ~ t:C(id)")
    )
    assert shared > 0.1
    assert own == 0
