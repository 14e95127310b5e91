"""statsmodels' tests and options give a right answer or a reason."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter
from statsmodels.tools.sm_exceptions import ValueWarning

import kriging_sm as ks

from ... import dense


def fit(frame, formula="y ~ x + z", method="reml", **options):
    return ks.KrigingRegression.from_formula(formula, frame, **options).fit(method)


def test_use_t_is_that_of_least_squares(frame):
    res = fit(frame, "y ~ g + x")
    ols = sm.OLS.from_formula("y ~ g + x", frame).fit(use_t=False)
    before = res.pvalues
    res.use_t = False
    assert_allclose(res.pvalues, ols.pvalues)
    assert_allclose(res.conf_int(), ols.conf_int())
    assert_allclose(res.t_test("g[T.b]").pvalue, ols.t_test("g[T.b]").pvalue)
    assert_allclose(res.t_test("g[T.b]", use_t=True).pvalue, before["g[T.b]"])
    ours, theirs = res.wald_test_terms().table, ols.wald_test_terms(scalar=True).table
    assert list(ours) == list(theirs)
    assert_allclose(ours.to_numpy(float), theirs.to_numpy(float))
    assert_allclose(sm.stats.anova_lm(res), sm.stats.anova_lm(ols))
    assert "P>|z|" in str(res.summary())
    assert "Satterthwaite" not in str(res.summary())
    res.use_t = True
    assert_allclose(res.pvalues, before)


def test_bayes_follows_use_t_and_has_no_sequential_sums(frame):
    res = fit(frame, method="bayes", cov=ks.AR1())
    with pytest.raises(ValueError, match="typ=2"):
        sm.stats.anova_lm(res)
    assert_allclose(sm.stats.anova_lm(res, typ=2).loc["z", "PR(>F)"], res.pvalues["z"])
    res.use_t = False
    assert_allclose(res.pvalues, 2 * stats.norm.sf(abs(res.params / res.bse)))
    assert_allclose(res.conf_int()[1], res.params + stats.norm.ppf(0.975) * res.bse)


def test_robust_is_refused_by_every_anova(frame):
    small, full = fit(frame, "y ~ x"), fit(frame)
    for fits, typ in (([full], 1), ([full], 2), ([full], 3), ([small, full], 1)):
        with pytest.raises(ValueError, match="leave out robust"):
            sm.stats.anova_lm(*fits, typ=typ, robust="hc3")


def test_options_act_or_say_that_they_do_not(frame, plt):
    res = fit(frame)
    ols = sm.OLS.from_formula("y ~ x + z", frame).fit()
    assert f"{ols.params['x']:.7f}" in res.summary2(float_format="%.7f").as_text()
    assert res.wald_test("x, z", scalar=False).statistic.shape == (1, 1)
    with pytest.raises(ValueError, match="no direction"):
        res.test_heteroskedasticity("breuschpagan", "increasing")
    assert_allclose(res.plot_diagnostics(plt.figure(), figsize=(7, 5)).get_size_inches(), (7, 5))
    for call in (
        lambda: res.test_heteroskedasticity("breuschpagan", use_f=False),
        lambda: res.cov_params(scale=2, cov_p=np.eye(3)),
        lambda: res.wald_test("x", cov_p=np.eye(3), invcov=np.eye(1)),
        lambda: ks.graphics.plot_periodogram(ks.periodogram(frame["y"]), frame["x"]),
    ):
        with pytest.warns(ValueWarning, match="no effect"):
            call()


def test_only_reml_says_that_its_aic_cannot_compare_formulas(frame):
    for method in ("reml", "ml"):
        text = " ".join(str(fit(frame, method=method).summary()).split())
        assert ("AIC and BIC cannot compare formulas" in text) == (method == "reml")
    assert_allclose(fit(frame, "y ~ x", "ml").aic, fit(frame, "y ~ I(1e6 * x)", "ml").aic)


def reset(y):
    """The manual's RESET test, and the wider fit."""
    data = pd.DataFrame({"y": y})
    res = ks.AR1Regression.from_formula("y ~ step", data).fit()
    trend = res.model.exog @ res.params.to_numpy()
    data["z"] = (trend - trend.mean()) / trend.std()
    wide = ks.AR1Regression.from_formula("y ~ step + I(z**2) + I(z**3)", data).fit()
    return wide.f_test("I(z ** 2), I(z ** 3)"), wide


def test_the_manuals_reset_has_its_size_and_finds_a_curve():
    t = np.arange(100)
    noise = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(60, 200)))[:, 100:]
    rejected = sum(reset(0.05 * t + row)[0].pvalue < 0.05 for row in noise)
    assert rejected <= stats.binom.ppf(0.99, 60, 0.05)
    y = 0.005 * t**2 + noise[0]
    test, wide = reset(y)
    gls = sm.GLS(y, np.vander(t / 100, 4), dense.ar1(t, wide.vcomp["rho"])).fit()
    assert_allclose(test.fvalue, gls.f_test(np.eye(4)[:2]).fvalue, rtol=1e-6)
    assert test.pvalue < 0.05


def test_the_advice_for_fits_that_anova_cannot_compare_works(frame):
    formulas = ("y ~ x", "y ~ x + z")
    small, full = (fit(frame, formula, cov=ks.AR1()) for formula in formulas)
    with pytest.raises(ValueError, match=r"f_test.*method='ml'.*compare_lr_test"):
        sm.stats.anova_lm(small, full)
    assert_allclose(full.f_test("z").pvalue, full.pvalues["z"])
    small, full = (fit(frame, formula, "ml", cov=ks.AR1()) for formula in formulas)
    assert_allclose(full.compare_lr_test(small)[0], 2 * (full.llf - small.llf))


def test_a_term_on_its_bound_leaves_the_others_their_tests(frame):
    model = ks.NonlinearPRM.from_formula(
        "y ~ a * exp(b * x) * z", frame, start={"a": 1, "b": 0.3}, bounds={"b": (0, 0.4)}
    )
    with pytest.warns(ks.exceptions.EstimateWarning, match="on its bound"):
        res = model.fit()
    column = np.exp(0.4 * frame["x"]) * frame["z"]
    table = res.wald_test_terms().table
    assert np.isnan(table.loc["b", "pvalue"])
    assert_allclose(res.params["a"], sm.OLS(frame["y"], column).fit().params.iloc[0])
    assert_allclose(table.loc["a", "statistic"], res.tvalues["a"] ** 2)
