"""statsmodels' tools give a right answer or a reason, and names stay text."""

import csv
import html
import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter
from statsmodels.iolib.summary import summary_params_frame
from statsmodels.tools.sm_exceptions import ValueWarning

import kriging_sm as ks

from .. import dense


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    x, z = np.linspace(1, 5, 40), rng.uniform(1, 2, 40)
    y = 2 * z * np.exp(0.5 * x) + rng.normal(size=40)
    return pd.DataFrame({"x": x, "z": z, "y": y, "g": list("abcd") * 10})


def fit(frame, formula="y ~ x + z", method="reml", **options):
    return ks.KrigingRegression.from_formula(formula, frame, **options).fit(method)


@pytest.mark.parametrize("name", ["=1+1", "+a", "-1", "@a,b", " =a", "\t=a"])
def test_csv_names_are_inert_and_numbers_are_numbers(frame, name):
    res = ks.AR1Regression(-frame["y"].rename("=2+2"), frame[["x"]].set_axis([name], axis=1)).fit()
    out = res.summary(title="=title")
    for text in (out.as_csv(), "\n".join(table.as_csv() for table in out.tables)):
        rows = {row[0]: row[1:] for row in csv.reader(io.StringIO(text))}
        assert "'=title" in rows
        assert rows["Dep. Variable:"][0] == "'=2+2"
        assert_allclose(float(rows["'" + name.strip()][0]), res.params.iloc[0], atol=1e-4)
    assert "'=2+2" in out.tables[0].as_csv(colsep=";")


def test_each_table_escapes_names_once(frame):
    name = "<b>{x}&"
    res = ks.AR1Regression(frame["y"].rename(name), frame[["x"]].set_axis([name], axis=1)).fit()
    out, second = res.summary(title=name), res.summary2(title="<i>")
    for part in (out, *out.tables[:2], second, *second.tables[:2]):
        assert html.escape(name) in part._repr_html_()
        assert "<b>" not in part._repr_html_()
    assert "<caption>&lt;i&gt;</caption>" in second.as_html()
    assert r"\textless{}b$>$\{x\}\&" in out.tables[1].as_latex_tabular()
    assert name in str(out)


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


@pytest.mark.parametrize(
    ("options", "transform"),
    [
        ({"cov": ks.AR1()}, lambda y: y),
        ({"cov": ks.AR1(), "method": "bayes"}, lambda y: y),
        ({"cov": ks.AR1() + ks.White()}, lambda y: y),
        ({"cov": ks.AR1(), "boxcox": 0}, np.log),
        ({"cov": ks.AR1(), "boxcox": 0.5}, lambda y: 2 * (np.sqrt(y) - 1)),
    ],
)
def test_ccpr_draws_the_response_less_the_other_terms(frame, plt, options, transform):
    res = fit(frame, **options)
    others = res.params["Intercept"] + res.params["z"] * frame["z"]
    drawn = sm.graphics.plot_ccpr(res, "x").axes[0].lines[0].get_ydata()
    assert_allclose(drawn, transform(frame["y"]) - others)


def test_symmetric_bars_are_refused_after_a_transform(frame, plt):
    res = fit(frame, boxcox=0)
    with pytest.raises(ValueError, match="vlines=False"):
        sm.graphics.plot_fit(res, "x")
    drawn = sm.graphics.plot_fit(res, "x", vlines=False).axes[0].lines[1].get_ydata()
    ols = sm.OLS.from_formula("np.log(y) ~ x + z", frame).fit()
    assert_allclose(drawn, np.exp(ols.fittedvalues))


def test_a_nonlinear_trend_has_no_components(frame, plt):
    start = {"a": 1, "b": 0.4}
    res = ks.NonlinearPRM.from_formula("y ~ a * exp(b * x) * z", frame, start=start).fit()
    for plot in (sm.graphics.plot_ccpr, sm.graphics.plot_regress_exog):
        with pytest.raises(ValueError, match="nonlinear trend"):
            plot(res, "x")
    assert sm.graphics.plot_fit(res, "x").axes[0].get_xlabel() == "x"
    assert list(summary_params_frame(res, xname=list(res.params.index)).index) == ["a", "b"]
    assert list(res.summary2().tables[1].index) == ["a", "b"]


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


def test_every_plot_draws_names_as_they_are(frame, plt):
    name = "price_$ / cost_$"
    y = frame["y"].rename(name).set_axis(pd.date_range("2020", periods=40, name=name))
    res = ks.AR1Regression(y).fit()
    random = ks.FDSLRM(y, np.ones(40), pd.DataFrame({name: frame["x"].to_numpy()}, y.index)).fit()
    (variance,) = (key for key in random.vcomp.index if name in key)
    for fig in (
        res.plot_forecast(2),
        res.plot_diagnostics(),
        ks.graphics.plot_profile(random, variance),
        ks.graphics.plot_vcomp_distribution(random, 5, rng=0),
    ):
        fig.canvas.draw()
        assert any(name in ax.get_xlabel() for ax in fig.axes)


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "America/St_Johns"])
def test_ticks_read_local_time(frame, plt, zone):
    from matplotlib.dates import num2date

    y = frame["y"].set_axis(pd.date_range("2020", periods=40, freq="h", tz=zone))
    res = ks.AR1Regression(y).fit()
    for fig in (res.plot_forecast(3), res.plot_diagnostics()):
        fig.draw_without_rendering()
        ticks = fig.axes[0].get_xticklabels()
        local = [pd.Timestamp(num2date(tick.get_position()[0])).tz_convert(zone) for tick in ticks]
        expected = [f"{time:%H:%M}" if time.hour else f"{time:%b-%d}" for time in local]
        assert [tick.get_text() for tick in ticks] == expected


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
