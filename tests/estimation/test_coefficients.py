"""The coefficients' intervals and tests, integrated over the correlation."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import brentq
from scipy.special import softmax

import kriging_sm as ks

from .. import dense
from ..models import design, make, series
from ..mse.test_integrated import arcsine


def dense_limits(y, X, covariances, mean="gls"):
    """The 95% interval and the p-value of each coefficient, from a grid of covariances."""
    df = len(y) - X.shape[1]
    heights, centres, scales = [], [], []
    for S in covariances:
        scale = y @ dense.projector(X, S) @ y / df
        A = dense.estimator(X, S, mean)
        heights.append(dense.loglike(y, X, scale * S, True))
        centres.append(A @ y)
        scales.append(np.sqrt(scale * np.diag(A @ S @ A.T)))

    def below(x, j, p=0):
        z = (x - np.array(centres)[:, j]) / np.array(scales)[:, j]
        return softmax(heights) @ stats.t.cdf(z, df) - p

    columns = range(X.shape[1])
    limits = [[brentq(below, -1e4, 1e4, args=(j, p)) for p in (0.025, 0.975)] for j in columns]
    return np.array(limits), [2 * min(below(0, j), 1 - below(0, j)) for j in columns]


@pytest.mark.parametrize("mean", ["gls", "ols"])
def test_ar1_against_a_dense_grid(mean):
    data = series(16)
    y, X = data["y"].to_numpy(), design(data)
    res = ks.AR1Regression(y, X).fit(mean=mean)
    grid = [dense.ar1(np.arange(16), rho) for rho in arcsine(1500)]
    limits, pvalues = dense_limits(y, X, grid, mean)
    assert_allclose(res.conf_int()[1:], limits[1:], rtol=1e-4)
    assert_allclose(res.conf_int()[0], limits[0], rtol=2e-3)  # Its variance has a pole.
    assert_allclose(res.pvalues[1:], pvalues[1:], rtol=1e-3, atol=1e-7)


def test_arma_against_a_dense_grid_to_two_percent():
    data = series(24)
    y, X = data["y"].to_numpy(), design(data)
    grid = [dense.arma(np.arange(24), [a], [m]) for a in arcsine(40) for m in arcsine(30)]
    limits = dense_limits(y, X, grid)[0][1:]
    found = ks.KrigingRegression(y, X, cov=ks.ARMA(1, 1)).fit().conf_int()[1:]
    assert (np.abs(found - limits) < 0.02 * np.diff(limits)).all()


@pytest.fixture
def correlated(kind, data):
    return make(kind, data, **({"cov": ks.AR1()} if kind == "FDSLRM" else {}))


def test_every_test_of_one_coefficient_agrees(correlated):
    res = correlated.fit()
    eye = np.eye(3)
    assert_allclose(res.t_test(eye).pvalue, res.pvalues)
    assert_allclose(res.t_test(eye).conf_int(0.1), res.conf_int(0.1))
    assert_allclose([res.f_test(row).pvalue for row in eye], res.pvalues, rtol=1e-8)
    assert_allclose(res.summary2().tables[1].iloc[:, -2:], res.conf_int())
    for end in res.conf_int().iloc[1]:
        assert_allclose(res.t_test((eye[1], end)).pvalue, 0.05, rtol=1e-4)
    assert "integrated over the correlation" in " ".join(str(res.summary()).split())


def test_only_the_intervals_depend_on_inference(correlated):
    new, old = correlated.fit(), correlated.fit(inference="satterthwaite")
    for name in ("params", "bse", "vcomp", "df_params"):
        assert getattr(new, name).equals(getattr(old, name))
    half = stats.t.ppf(0.975, old.df_params) * old.bse
    assert_allclose(old.conf_int(), np.c_[old.params - half, old.params + half])
    assert not np.allclose(new.conf_int(), old.conf_int(), rtol=1e-3)
    assert "Satterthwaite" in str(old.summary())


@pytest.mark.parametrize("inference", ["integrated", "satterthwaite"])
@pytest.mark.parametrize("remove_data", [False, True])
def test_the_choice_is_saved(correlated, inference, remove_data):
    res, file = correlated.fit(inference=inference), io.BytesIO()
    res.save(file, remove_data=remove_data)
    assert_allclose(ks.load(io.BytesIO(file.getvalue())).conf_int(), res.conf_int(), rtol=1e-6)


def test_a_file_of_format_1_keeps_its_t_intervals():
    res = ks.load(Path(__file__).parents[1] / "stored/1/KrigingRegression.pickle")
    half = stats.t.ppf(0.975, res.df_params) * res.bse
    assert_allclose(res.conf_int()[1], res.params + half)


def test_it_is_on_request_under_other_estimators(data):
    model = make("AR1Regression", data)
    assert_allclose(model.fit("ml", inference="integrated").conf_int(), model.fit().conf_int())
    ml = model.fit("ml")
    assert_allclose(ml.pvalues, 2 * stats.t.sf(ml.tvalues.abs(), ml.df_resid))


def test_with_nothing_to_average_it_is_ols(data):
    res = ks.KrigingRegression(data["y"], design(data)).fit("ml", inference="integrated")
    assert_allclose(res.conf_int(), sm.OLS(data["y"], design(data)).fit().conf_int())


def test_a_random_factor_leaves_the_intercept_few_degrees(rng):
    """With a dominant factor of four levels, the intercept is a mean of four numbers."""
    level = np.tile(np.arange(4), 15)
    data = pd.DataFrame({"g": level, "y": 30 * rng.normal(size=4)[level] + rng.normal(size=60)})
    model = ks.FDSLRM.from_formula("y ~ 1", data, re_formula="0 + C(g)", tied=True, cov=ks.AR1())
    means = data.groupby("g")["y"].mean()
    expected = np.ptp(stats.t.interval(0.95, 3, scale=means.sem()))
    assert_allclose(np.ptp(model.fit().conf_int().to_numpy()), expected, rtol=0.1)


def test_joint_tests_hold_their_level(rng):
    X = design(series(24))
    noise = np.linalg.cholesky(dense.ar1(np.arange(24), 0.5)) @ rng.normal(size=(24, 400))
    rejected = [ks.AR1Regression(y, X).fit().f_test(np.eye(3)[1:]).pvalue < 0.05 for y in noise.T]
    assert 0.01 <= np.mean(rejected) < 0.05 + 2 * np.sqrt(0.05 * 0.95 / 400)


@pytest.mark.parametrize(
    ("kind", "method", "inference", "message"),
    [
        ("AR1Regression", "bayes", "satterthwaite", "one estimate"),
        ("FDSLRM", "reml", "integrated", "none is estimated"),
        ("AR1Regression", "reml", "exact", "inference"),
    ],
)
def test_refusals(kind, method, inference, message, data):
    with pytest.raises(ValueError, match=message):
        make(kind, data).fit(method, inference=inference)


def test_a_vague_coefficient_does_not_hide_a_clear_one_in_a_joint_test():
    nile = sm.datasets.nile.load_pandas().data.eval("post = 1 * (year > 1898)")
    res = ks.KrigingRegression.from_formula("volume ~ step + post", nile, cov=ks.ARMA(1, 1)).fit()
    pvalues = [res.f_test(f"Intercept = {level}, post = 0").pvalue for level in (1089, 1000, 900)]
    # Bonferroni's bound is twice that of post alone, and Scheffe's is a few times that.
    assert max(pvalues) < 10 * res.pvalues["post"]


def test_a_coefficient_outside_its_interval_warns_and_the_advice_works():
    y = sm.datasets.macrodata.load_pandas().data["cpi"].to_numpy()[20:44]
    t = np.arange(24)
    model = ks.KrigingRegression(y, np.c_[np.ones(24), t, t >= 12], cov=ks.ARMA(2, 1))
    with pytest.warns(ks.EstimateWarning, match="80% interval: const"):
        assert "Use fit('bayes')" in " ".join(str(model.fit().summary()).split())
    res = model.fit("bayes")
    lower, upper = res.conf_int(0.5).T
    assert ((lower < res.params) & (res.params < upper)).all()


@pytest.mark.parametrize("blocks", [2, 3, 6])
def test_a_balanced_split_plot_has_the_exact_tests(blocks):
    rng = np.random.default_rng(4)
    block, whole, sub = np.indices((blocks, 3, 4)).reshape(3, -1)
    y = 30 * block + 3 * rng.normal(size=(blocks, 3))[block, whole] + rng.normal(size=len(block))
    data = pd.DataFrame({"y": y, "block": block, "whole": whole, "sub": sub, "one": 1.0})
    res = ks.FDSLRM.from_formula(
        "y ~ C(whole) + C(sub)", data, groups="block", re_formula="0 + one + C(whole)", tied=True
    ).fit()
    ols = sm.OLS.from_formula("y ~ C(block) * C(whole) + C(sub)", data).fit()
    strata = sm.stats.anova_lm(ols)
    table = res.wald_test_terms().table
    for term, error in ("C(whole)", "C(block):C(whole)"), ("C(sub)", "Residual"):
        ratio = strata["mean_sq"][term] / strata["mean_sq"][error]
        degrees = strata["df"][[term, error]]
        expected = [ratio, stats.f.sf(ratio, *degrees), *degrees]
        assert_allclose(table.loc[term].astype(float), expected, rtol=1e-4)


def test_a_printed_test_has_the_p_of_its_degrees_or_says_that_it_has_not(data):
    model = make("AR1Regression", data)
    plain, averaged = model.fit(inference="satterthwaite"), model.fit()
    test = plain.f_test("step, x")
    assert_allclose(test.pvalue, stats.f.sf(test.fvalue, test.df_num, test.df_denom))
    for res in plain, averaged:
        for shown in res.f_test("step, x"), res.t_test("x"), res.wald_test_terms(), res.summary():
            assert ("integrated" in str(shown)) == (res is averaged)


@pytest.mark.parametrize(("spread", "inference"), [(0, "integrated"), (5, "satterthwaite")])
def test_effects_are_integrated_over_if_their_variance_is_zero(spread, inference, rng):
    noise = rng.normal(size=(4, 5))
    y = noise - noise.mean(axis=1, keepdims=True) + spread * np.arange(4)[:, None]
    data = pd.DataFrame({"y": y.ravel(), "g": np.repeat(np.arange(4), 5)})
    model, file = ks.FDSLRM.from_formula("y ~ 1", data, groups="g", re_formula="1"), io.BytesIO()
    model.fit().save(file)
    expected = model.fit(inference=inference).conf_int()
    assert_allclose(ks.load(io.BytesIO(file.getvalue())).conf_int(), expected)
