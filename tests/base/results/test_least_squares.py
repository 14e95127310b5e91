"""to_ols, the overall F test and aicc, against statsmodels on dense covariances."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import boxcox
from statsmodels.regression.linear_model import RegressionResultsWrapper
from statsmodels.stats.outliers_influence import reset_ramsey
from statsmodels.tools.eval_measures import aicc
from statsmodels.tools.sm_exceptions import ValueWarning

import kriging_sm as ks

from ...models import design, from_arrays, make, series, waves


@pytest.fixture
def gappy():
    """Positive, shuffled, with two gaps and labels that are not row numbers."""
    frame = series().drop([7, 20])
    return (
        frame.assign(y=frame["y"] + 20).set_axis(frame.index + 100).sample(frac=1, random_state=0)
    )


def ar1(res, t):
    return res.vcomp["rho"] ** np.abs(np.subtract.outer(t, t))


def test_whitened_rows_have_the_names_and_residuals_of_the_fit(kind, gappy):
    res = make(kind, gappy, time="t").fit()
    ols = res.to_ols()
    assert type(ols) is RegressionResultsWrapper
    pd.testing.assert_series_equal(ols.params, res.params, rtol=1e-6)
    pd.testing.assert_series_equal(ols.resid, res.wresid, atol=1e-6)
    assert_allclose(ols.normalized_cov_params, res.normalized_cov_params, rtol=1e-6)
    assert ols.get_influence().summary_frame().index.equals(gappy.index)
    assert ols.model.endog_names == "y"
    assert not np.isnan(ols.get_robustcov_results("HC3").bse).any()


def test_arrays_give_arrays(kind, data):
    res = from_arrays(kind, data["y"].to_numpy(), design(data)).fit()
    ols = res.to_ols()
    assert isinstance(ols.params, np.ndarray)
    assert_allclose(ols.params, res.params, rtol=1e-6)
    assert ols.model.exog_names == list(res.summary2().tables[1].index)


@pytest.mark.parametrize("power", [None, 0, 0.5])
def test_influence_and_robust_errors_are_those_of_dense_whitening(gappy, power):
    res = make("AR1Regression", gappy, time="t", boxcox=power).fit()
    rows = gappy.sort_values("t")
    root = np.linalg.cholesky(ar1(res, rows["t"].to_numpy()))
    y = rows["y"] if power is None else boxcox(rows["y"], power)
    dense = sm.OLS(np.linalg.solve(root, y), np.linalg.solve(root, design(rows))).fit()
    ols = res.to_ols()
    assert_allclose([ols.params, res.params], [dense.params] * 2)
    assert_allclose(ols.HC3_se, dense.HC3_se)
    cooks = ols.get_influence().summary_frame()["cooks_d"]
    assert_allclose(cooks[rows.index], dense.get_influence().cooks_distance[0])
    assert_allclose(reset_ramsey(ols, 3).pvalue, reset_ramsey(dense, 3).pvalue)


def test_random_columns_are_whitened_too(data):
    res = make("FDSLRM", data).fit()
    assert res.vcomp.iloc[1] > 0
    random = waves(data["t"], 7)
    sigma = res.scale * np.eye(len(data)) + random * res.vcomp.to_numpy()[1:] @ random.T
    gls = sm.GLS(data["y"], design(data), sigma).fit()
    assert_allclose([res.to_ols().params, res.to_ols().bse], [gls.params, gls.bse])


def test_bayes_is_whitened_at_vcomp(gappy):
    cov = ks.White() + ks.RandomWalk()
    res = make("KrigingRegression", gappy, time="t", cov=cov, boxcox="auto").fit("bayes")
    t = gappy["t"].to_numpy()
    white, walk = res.vcomp
    sigma = white * np.eye(len(t)) + walk * np.minimum.outer(t, t)
    gls = sm.GLS(boxcox(gappy["y"], res.boxcox), design(gappy), sigma).fit()
    assert_allclose([res.to_ols().params, res.to_ols().bse], [gls.params, gls.bse], rtol=1e-6)
    assert np.isnan(res.aicc)
    assert res.f_pvalue == res.f_test("step, x").pvalue


def test_a_curve_is_linearised_without_a_parameter_on_its_bound(data):
    model = make("NonlinearPRM", data, bounds={"c": (2.5, 9)}, start={"a": 5, "b": 0.01, "c": 3})
    with pytest.warns(ks.EstimateWarning, match="on its bound"):
        res = model.fit()
    a, b, c = res.params
    t = data["t"].to_numpy()
    jacobian = np.column_stack([np.exp(b * t), a * t * np.exp(b * t)])
    working = data["y"] - a * np.exp(b * t) - c * data["x"] + jacobian @ [a, b]
    gls = sm.GLS(working, jacobian, ar1(res, t)).fit()
    ols = res.to_ols()
    assert list(ols.params.index) == ["a", "b"]
    assert_allclose([ols.params, ols.bse], [gls.params, gls.bse], rtol=1e-6)
    assert np.isnan([res.fvalue, res.f_pvalue]).all()


def test_a_unit_root_keeps_the_other_coefficients():
    res = ks.AR1Regression.from_formula("expenditure ~ money", ks.datasets.load_money()).fit()
    assert np.isinf(res.bse["Intercept"])
    changes = ks.datasets.load_money()[["expenditure", "money"]].diff().dropna()
    slope = sm.OLS(changes["expenditure"], changes["money"]).fit()
    ols = res.to_ols()
    assert_allclose(ols.params["money"], slope.params["money"], rtol=1e-6)
    assert_allclose([ols.tvalues["money"] ** 2, res.fvalue], slope.fvalue, rtol=1e-6)


@pytest.mark.parametrize(
    "formula", ["y ~ t + x", "y ~ 0 + g + x", "y ~ 0 + x + t", "y ~ 0 + x + g"]
)
def test_overall_f(formula, data):
    plain = smf.ols(formula, data).fit()
    white = ks.KrigingRegression.from_formula(formula, data, cov=ks.White()).fit()
    for own in (white, white.to_ols()):
        assert_allclose([own.fvalue, own.f_pvalue], [plain.fvalue, plain.f_pvalue], rtol=1e-5)
    res = ks.AR1Regression.from_formula(formula, data).fit()
    gls = sm.GLS(plain.model.endog, plain.model.exog, ar1(res, data["t"].to_numpy())).fit()
    assert_allclose(res.fvalue, gls.fvalue)
    file = io.BytesIO()
    res.save(file, remove_data=True)
    loaded = ks.load(io.BytesIO(file.getvalue()))
    assert_allclose([loaded.fvalue, loaded.f_pvalue], [res.fvalue, res.f_pvalue])
    with pytest.raises(ValueError, match="remove_data"):
        loaded.to_ols()


def test_nothing_to_test_or_to_regress_on(data):
    assert np.isnan(make("AR1Regression", data, "y ~ 1").fit().fvalue)
    with pytest.raises(ValueError, match="wresid"):
        make("AR1Regression", data, "y ~ 0").fit().to_ols()
    with pytest.raises(ValueError, match="rescale"):
        make("AR1Regression", data, "y ~ I(1e18 * x)").fit().to_ols()


def test_aicc(data):
    res = make("AR1Regression", data).fit("ml")
    assert_allclose(res.aicc, aicc(res.llf, 40, 5))
    assert make("AR1Regression", data[:6]).fit("ml").aicc == np.inf


def test_refusals_name_the_way(data):
    res = make("AR1Regression", data).fit()
    for name in ("get_influence", "outlier_test", "get_robustcov_results", "HC3_se", "cov_HC0"):
        assert not hasattr(res, name)
        with pytest.raises(ValueError, match="to_ols"):
            getattr(res, name)
    with pytest.warns(ValueWarning, match="to_ols"):
        reset_ramsey(res)
