"""statsmodels' own tools, on every model."""

import csv
import io
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter
from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults
from statsmodels.iolib import summary, summary2
from statsmodels.stats.diagnostic import acorr_breusch_godfrey, acorr_ljungbox, het_breuschpagan
from statsmodels.tsa.forecasting.stl import STLForecast

import kriging_sm as ks

from .. import dense
from ..models import LINEAR, design, from_arrays, future, make

linear = pytest.mark.parametrize("kind", LINEAR)


@pytest.fixture
def res(kind, data):
    return make(kind, data).fit()


def test_classes_and_likelihood(kind, data):
    model = make(kind, data)
    res = model.fit("ml", disp=0, maxiter=100)
    assert isinstance(model, LikelihoodModel)
    assert isinstance(res, LikelihoodModelResults)
    assert (model.df_resid, res.df_resid, res.nobs) == (37, 37, 40)
    assert model.df_model == res.df_model
    assert_allclose(model.loglike(res.params), res.llf)
    point, size = res.params.to_numpy() + 0.5 * res.bse.to_numpy(), res.bse.to_numpy()
    assert_allclose(
        model.score(point) * size,
        dense.derivative(lambda z: model.loglike(point + z * size), np.zeros(3), 1e-2),
        rtol=1e-5,
    )
    assert_allclose(
        model.hessian(point) * size[:, None],
        dense.derivative(lambda z: model.score(point + z * size), np.zeros(3), 1e-2),
        rtol=1e-3,
    )
    assert_allclose(res.fitted_trend, model.predict(res.params))
    assert_allclose(res.resid_trend + res.fitted_trend, data["y"])
    assert_allclose(res.history.iloc[-1], [*res.vcomp, *res.params, res.llf])


def test_tests_agree_with_the_summary(res):
    names = list(res.params.index)
    table = res.t_test(", ".join(names)).summary_frame()
    assert_allclose(
        table, np.column_stack([res.params, res.bse, res.tvalues, res.pvalues, res.conf_int()])
    )
    assert_allclose([res.f_test(f"{name} = 0").pvalue for name in names], res.pvalues)
    assert_allclose(res.wald_test_terms().table["pvalue"], res.pvalues)
    assert (res.df_params < res.df_resid).all()
    by_rule = res.model.fit(inference="satterthwaite")
    assert_allclose(by_rule.pvalues, 2 * stats.t.sf(abs(res.tvalues), res.df_params))

    R, q = np.array([[0, 1, -1], [1, 0, 0]]), np.array([0.5, 4])
    miss, cov = R @ res.params - q, res.cov_params().to_numpy()
    statistic = miss @ np.linalg.solve(R @ cov @ R.T, miss)
    text = f"{names[1]} - {names[2]} = 0.5, {names[0]} = 4"
    assert_allclose(
        [res.f_test(text).fvalue * 2, res.wald_test((R, q), use_f=False).statistic], statistic
    )
    assert_allclose(
        [res.f_test(text, cov_p=4 * cov).fvalue * 8, res.t_test(text, cov_p=4 * cov).sd[1] / 2],
        [statistic, res.bse.iloc[0]],
    )
    assert_allclose(
        res.t_test(pd.DataFrame(R), use_t=False).pvalue,
        2 * stats.norm.sf(abs(res.t_test(R).tvalue)),
    )
    assert_allclose(
        [
            res.cov_params(column=1),
            res.cov_params(np.eye(3)[1]),
            res.normalized_cov_params.iloc[1, 1] * res.scale,
        ],
        cov[1, 1],
    )
    with pytest.raises(ValueError, match="follow from the others"):
        res.f_test(R[[0, 0]])
    with pytest.raises(ValueError, match="the coefficients are"):
        res.t_test("nothing = 0")


def test_denominator_of_a_joint_test(data):
    res = make("AR1Regression", data, "y ~ x + I(x ** 2)").fit()
    R = np.eye(3)[1:] / res.bse.to_numpy()[1:, None]
    own = res.t_test(np.linalg.eigh(res.cov_params(R))[1].T @ R).df_denom
    total = np.sum(own / (own - 2))
    assert_allclose(res.f_test("x, I(x ** 2)").df_denom, 2 * total / (total - 2))


def test_degrees_of_freedom_do_not_collapse_near_a_unit_root():
    t, widths, edges = np.arange(20), [], []
    for seed in range(40):
        y = t + lfilter([1], [1, -0.9], np.random.default_rng(seed).normal(size=20))
        model = ks.AR1Regression(y, sm.add_constant(t))
        res, walk = model.fit(), model.fit(vcomp={"rho": 1})
        widths.append(np.diff(res.conf_int()[1]) / np.diff(walk.conf_int()[1]))
        edges.append(res.vcomp["rho"] == 1)
        assert edges[-1] == (walk.llf > res.llf - 1e-7)
    assert max(widths) < 1.2
    assert 4 < sum(edges) < 20


@linear
def test_terms_and_pairs(kind, data):
    res = make(kind, data, "y ~ g + x").fit()
    table = res.wald_test_terms(
        skip_single=True, combine_terms=["x"], extra_constraints=[("own", "x = 2")]
    ).table
    assert_allclose(
        table["pvalue"], [res.f_test(text).pvalue for text in ("g[T.b], g[T.c]", "x", "x = 2")]
    )
    pairs = res.t_test_pairwise("g").result_frame
    assert list(pairs.index) == ["b-a", "c-a", "c-b"]
    assert_allclose(pairs["P>|t|"], res.t_test("g[T.b], g[T.c], g[T.c] - g[T.b]").pvalue)
    for call in (
        lambda: res.t_test_pairwise("x"),
        lambda: res.t_test_pairwise("g", factor_labels="ab"),
        lambda: res.wald_test_terms(combine_terms="z"),
    ):
        with pytest.raises(ValueError, match=r"categorical|3 entries|contains"):
            call()


@linear
@pytest.mark.parametrize("typ", [1, 2, 3])
def test_anova(kind, typ, data):
    formula = "y ~ g * x + t"
    res = make(kind, data, formula).fit()
    v, t = res.vcomp.to_numpy(), np.arange(40)
    if kind == "FDSLRM":
        S = np.eye(40) + res.model.exog_re * v[1:] @ res.model.exog_re.T / v[0]
    else:
        S = dense.ar1(t, v[0]) if kind == "AR1Regression" else dense.arma(t, [], v[:1])
    whitened = np.linalg.solve(np.linalg.cholesky(S), np.column_stack([res.model.exog, data["y"]]))

    def rss(columns):
        return np.linalg.lstsq(whitened[:, columns], whitened[:, -1], rcond=None)[1][0]

    # The columns are the intercept, g (2), x, g:x (2) and t.
    larger = {1: range(4), 2: [0, 1, 2, 3, 6], 3: range(7)}[typ]
    table = sm.stats.anova_lm(res, typ=typ)
    assert_allclose(
        table.loc["x", "sum_sq"], rss([j for j in larger if j != 3]) - rss(list(larger))
    )
    assert_allclose(table.loc["Residual", ["sum_sq", "df"]], [rss(list(range(7))), 33])
    assert_allclose(table.loc["t", ["F", "PR(>F)"]], [res.tvalues["t"] ** 2, res.pvalues["t"]])


@pytest.mark.parametrize("formula", ["y ~ g * x", "y ~ 0 + g * x"])
def test_type_2_anova_at_a_unit_root_is_that_of_the_differences(formula, data):
    data = data.assign(y=data["x"] + np.cumsum(np.cumsum(data["y"] - data["y"].mean())))
    res = make("AR1Regression", data, formula).fit()
    assert res.vcomp["rho"] == 1
    g = pd.get_dummies(data["g"], drop_first=True).to_numpy(float)
    x, y = data[["x"]].to_numpy(), np.diff(data["y"])
    without, main = (sm.OLS(y, np.diff(np.hstack(c), axis=0)).fit().ssr for c in ([g], [g, x]))
    assert_allclose(sm.stats.anova_lm(res, typ=2).loc["x", "sum_sq"], without - main, rtol=1e-6)
    assert np.isinf(res.cov_params().iloc[0, 0])


def test_anova_refuses_what_it_would_get_wrong(data):
    small, full = (make("AR1Regression", data, f) for f in ("y ~ step", "y ~ step + x"))
    with pytest.raises(ValueError, match="compare_lr_test"):
        sm.stats.anova_lm(small.fit(), full.fit())
    with pytest.raises(ValueError, match="compare_lr_test"):
        sm.stats.anova_lm(sm.OLS.from_formula("y ~ t", data).fit(), full.fit())
    fits = [model.fit(vcomp={"rho": 0.4}) for model in (small, full)]
    assert_allclose(sm.stats.anova_lm(*fits)["F"].iloc[1], fits[1].tvalues["x"] ** 2)
    with pytest.raises(ValueError, match="GLS trend"):
        sm.stats.anova_lm(full.fit("moment"))
    with pytest.raises(ValueError, match="Robust"):
        sm.stats.anova_lm(full.fit(), typ=2, robust="hc3")
    with pytest.raises(ValueError, match="linear formula"):
        sm.stats.anova_lm(make("NonlinearPRM", data).fit())


def test_likelihood_ratios(data):
    def fit(formula="y ~ step + x", method="reml", frame=data, **options):
        return ks.FDSLRM.from_formula(formula, frame, **options).fit(method)

    def expected(full, small, weights):
        statistic = 2 * (full.llf - small.llf)
        return (
            statistic,
            sum(w * stats.chi2.sf(statistic, df) for df, w in weights.items()),
            max(weights),
        )

    waves, plain, correlated = (fit(re_formula="harmonic(t, 7)"), fit(), fit(cov=ks.AR1()))
    both, tied = (
        fit(re_formula="harmonic(t, 7)", cov=ks.AR1()),
        fit(re_formula="harmonic(t, 7)", tied=True),
    )
    for full, small, weights in (
        (correlated, plain, {1: 1}),
        (fit(cov=ks.Exponential()), plain, {1: 0.5}),
        (waves, plain, {1: 0.5, 2: 0.25}),
        (both, plain, {1: 0.25, 2: 0.5, 3: 0.25}),
        (waves, tied, {1: 1}),
        (fit(method="ml"), fit("y ~ x", "ml"), {1: 1}),
    ):
        assert_allclose(full.compare_lr_test(small), expected(full, small, weights))
    assert_allclose(
        correlated.compare_lr_test(fit("y ~ I(10 * step) + x")), correlated.compare_lr_test(plain)
    )
    curved, white = (make("NonlinearPRM", data, cov=cov).fit() for cov in (ks.AR1(), None))
    assert_allclose(curved.compare_lr_test(white), expected(curved, white, {1: 1}))
    for full, small, message in (
        (plain, fit("y ~ x"), "different trends"),
        (curved, plain, "different trends"),
        (plain, correlated, "special case"),
        (both, fit(re_formula="harmonic(t, 5)"), "special case"),
        (plain, fit(method="ml"), "both by REML"),
        (correlated, fit(frame=data[1:]), "same series"),
        (plain, sm.OLS(data["y"], data["x"]).fit(), "KrigingRegression"),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            full.compare_lr_test(small)


def test_summary(res):
    text = str(res.summary())
    assert isinstance(res.summary(), summary.Summary)
    assert max(map(len, text.splitlines())) <= 80
    assert all(f"{value:.4f}" in text for value in res.params if abs(value) > 0.01)
    assert all(str(name) in text for name in res.vcomp.index)
    assert "Jarque" in text
    assert "Jarque" not in str(res.summary(slim=True))
    second = res.summary2()
    assert isinstance(second, summary2.Summary)
    assert_allclose(second.tables[1]["Coef."], res.params)
    assert (
        "Satterthwaite" if isinstance(res.model, ks.FDSLRM) else "integrated"
    ) in second.as_text()
    base = summary2.Summary()
    base.add_base(res)
    assert_allclose(base.tables[1]["P>|t|"], res.pvalues)


def test_summary_col(res, data):
    table = summary2.summary_col(
        [sm.OLS.from_formula("y ~ x", data).fit(), res], stars=True
    ).tables[0]
    assert table.loc[res.params.index[-1]].iloc[1] == f"{res.params.iloc[-1]:.4f}***"


@linear
def test_names_stay_text_in_every_format(kind, data):
    long = "a very long name, with a comma, that cannot fit"
    exog = pd.DataFrame(design(data), columns=["<b>a&b", "cost_%", long])
    res = from_arrays(kind, data["y"].rename("<i>" + long), exog).fit()
    for out in (res.summary(), res.summary2()):
        html, latex = out._repr_html_(), out.as_latex()
        assert "&lt;b&gt;a&amp;b" in html
        assert "<b>" not in html
        assert "<i>" not in html
        assert r"cost\_\%" in latex
        assert r"\textless{}b$>$a\&b" in latex
    rows = {row[0]: row[1:] for row in csv.reader(io.StringIO(res.summary().as_csv())) if row}
    assert_allclose(float(rows[long][0]), res.params[long], atol=1e-4)
    assert max(map(len, str(res.summary()).splitlines())) <= 80


def test_diagnostics_use_whitened_residuals_in_time_order(kind, data):
    res = make(kind, data.sample(frac=1, random_state=0), time="t").fit()
    e = res.wresid.sort_index().to_numpy()
    assert_allclose(res.test_serial_correlation("ljungbox", lags=4)[0].T, acorr_ljungbox(e, 4))
    white = sm.tsa.SARIMAX(e, order=(0, 0, 0)).filter([1.0])
    assert_allclose(
        res.test_serial_correlation("boxpierce"), white.test_serial_correlation("boxpierce")
    )
    assert_allclose(res.test_normality("jarquebera"), white.test_normality("jarquebera"))
    assert_allclose(
        res.test_heteroskedasticity("breakvar"), white.test_heteroskedasticity("breakvar")
    )
    for call in (
        lambda: res.test_normality("shapiro"),
        lambda: res.test_serial_correlation(lags=40),
    ):
        with pytest.raises(ValueError, match="must be"):
            call()


def test_breusch_tests(data):
    res = make("AR1Regression", data).fit()
    root = np.linalg.cholesky(dense.ar1(np.arange(40), res.vcomp["rho"]))
    assert_allclose(
        res.test_heteroskedasticity("breuschpagan")[0],
        het_breuschpagan(res.wresid, design(data))[:2],
    )
    X = np.linalg.solve(root, design(data))
    lagged = np.column_stack([X, res.wresid.shift(1).fillna(0), res.wresid.shift(2).fillna(0)])
    statistic = 40 * (1 - sm.OLS(res.wresid, lagged).fit().ssr / res.ssr)
    assert_allclose(
        res.test_serial_correlation("breuschgodfrey", lags=2)[0, :, 1],
        [statistic, stats.chi2.sf(statistic, 2)],
    )
    plain = ks.KrigingRegression.from_formula("y ~ x", data).fit()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # statsmodels 0.15, on its return type.
        assert_allclose(
            plain.test_serial_correlation("breuschgodfrey", lags=3)[0, :, 2],
            acorr_breusch_godfrey(plain, 3)[:2],
        )
    with pytest.raises(ValueError, match="not constant"):
        ks.AR1Regression(data["y"]).fit().test_heteroskedasticity("breuschpagan")


def test_plot_fit_draws_our_intervals(kind, data, plt):
    res = make(kind, data.set_axis(pd.period_range("2000", periods=40, freq="M"))).fit()
    segments = np.array(sm.graphics.plot_fit(res, "x").axes[0].collections[0].get_segments())
    order = np.argsort(res.model.exog[:, res.model.exog_names.index("x")])
    assert_allclose(np.diff(segments[:, :, 1]), np.diff(res.get_prediction().conf_int())[order])
    assert_allclose(sm.qqplot(res.wresid).axes[0].lines[0].get_ydata(), np.sort(res.wresid))


@pytest.mark.parametrize("model", [ks.AR1Regression, ks.KrigingRegression, ks.FDSLRM])
def test_stl_forecast(model):
    sea = sm.datasets.elnino.load_pandas().data.set_index("YEAR").loc[2005:].to_numpy().ravel()
    y = pd.Series(sea, pd.date_range("2005", periods=72, freq="MS"))
    res = STLForecast(y, model).fit()
    inner, season = model(y - res.result.seasonal).fit(), res.result.seasonal.to_numpy()
    assert_allclose(res.forecast(3), inner.forecast(3) + season[60:63])
    found = res.get_prediction("2010-11-01", "2011-03-01")
    assert_allclose(found.predicted_mean, [*(inner.fittedvalues + season)[-2:], *res.forecast(3)])
    assert_allclose(found.var_pred_mean[2:], inner.mse(steps=3))
    assert "STL Decomposition and" in res.summary().as_text()


def test_every_method_has_one_point_and_consistent_errors(res):
    table = res.mse_table(3, future(), reps=20, rng=0)
    weights = pd.Series([3.0, 1, -2], [42, 41, 40])
    for method in table:
        found = res.get_forecast(
            3, future(), method=method, **({"reps": 20, "rng": 0} if method == "bootstrap" else {})
        )
        assert_allclose(found.predicted_mean, res.forecast(3, future()))
        assert_allclose(
            [
                found.var_pred_mean,
                found.se_mean**2,
                found.mse_components.sum(axis=1),
                np.diag(found.cov()),
            ],
            [table[method]] * 4,
        )
        total = found.combine(weights)
        assert_allclose(total.predicted_mean, weights @ found.predicted_mean)
        assert_allclose(total.combine([2]).mse, 4 * weights @ found.cov() @ weights)
        assert (found.conf_int(0.2)["upper"] < found.conf_int()["upper"]).all()
    assert_allclose(table["prasad-rao"] + table["plugin"], 2 * table["kackar-harville"])


@pytest.mark.parametrize("which", ["observed", "trend"])
def test_sums_are_consistent_where_the_level_enters(res, which, rng):
    found, weights = res.get_prediction(which=which), rng.normal(size=(2, 40))
    assert_allclose(found.combine(weights).cov(), weights @ found.cov().to_numpy() @ weights.T)
    assert np.linalg.eigvalsh(found.cov()).min() > -1e-9
