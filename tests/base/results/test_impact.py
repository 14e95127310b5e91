"""Later rows against their forecast, and the same test at earlier dates."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.iolib.summary2 import summary_col

import kriging_sm as ks
from tests.models import KINDS, make, series

LIMITS = ["effect", "lower", "upper"]


def words(summary):
    return " ".join(str(summary).split())


def check_against_forecast(impact, forecast, actual):
    table, totals = impact.summary_frame(0.1), impact.totals(0.1)
    assert table.index.equals(forecast.row_labels)
    assert_allclose(table["actual"], actual)
    assert_allclose(table["expected"], forecast.predicted_mean)
    columns = ["mean", "mean_ci_upper", "mean_ci_lower"]
    rows = forecast.summary_frame(0.1)[columns].to_numpy()
    assert_allclose(table[LIMITS], np.asarray(actual)[:, None] - rows, atol=1e-6)
    total = forecast.combine(np.ones(len(actual))).summary_frame(0.1)[columns].iloc[0]
    assert_allclose(totals.loc["sum", LIMITS], actual.sum() - total, atol=1e-6)


def test_white_noise_gives_the_prediction_interval_of_a_mean():
    y = series()["y"].to_numpy()
    totals = ks.KrigingRegression(y[:30], np.ones(30)).fit().impact(y[30:]).totals()
    difference, error = y[30:].mean() - y[:30].mean(), y[:30].std(ddof=1) * np.sqrt(1 / 30 + 1 / 10)
    mean = difference + error * stats.t.ppf([0.5, 0.025, 0.975], 29)
    assert_allclose(totals[LIMITS], [10 * mean, mean, mean / (y[30:].mean() - mean)])
    assert_allclose(totals["pvalue"], 2 * stats.t.sf(abs(difference) / error, 29))


def test_one_row_under_the_logarithm_is_a_t_test_of_the_logs():
    logs = series()["x"].to_numpy()
    impact = ks.KrigingRegression(np.exp(logs[:30]), boxcox=0).fit().impact(np.exp(logs[30:31]))
    test, found = stats.ttest_ind(logs[30:31], logs[:30]), impact.totals().loc["relative"]
    # Each is within four Monte Carlo errors of 20,000 paths.
    assert_allclose(np.log1p(found[["lower", "upper"]]), test.confidence_interval(), atol=0.1)
    assert_allclose(found["pvalue"], test.pvalue, atol=0.03)


@pytest.mark.parametrize("kind", KINDS)
def test_every_model_with_a_control(kind):
    data = series()
    res = make(kind, data[:34]).fit()
    impact = res.impact(data[34:])
    check_against_forecast(impact, res.get_forecast(6, data[34:]), data["y"][34:])
    at_the_edge = impact.totals(impact.totals().loc["sum", "pvalue"]).loc["sum"]
    assert at_the_edge[["lower", "upper"]].abs().min() < 1e-4


@pytest.mark.parametrize("options", [{"boxcox": "auto"}, {"counts": True}, {"bounds": (0, 30)}])
def test_transforms_counts_and_bounds(options):
    data = series().eval("y = y // 1 + 3")
    res = make("AR1Regression", data[:36], **options).fit()
    check_against_forecast(res.impact(data[36:]), res.get_forecast(4, data[36:]), data["y"][36:])
    means = res.impact(data[36:], point="mean")
    assert_allclose(means.summary_frame()["effect"].sum(), means.totals().loc["sum", "effect"])
    assert "medians" not in words(means.summary())


@pytest.mark.parametrize("boxcox", [None, "auto"])
def test_holidays_and_an_outlier_that_is_allowed_for(boxcox):
    y = pd.Series(50 + series(120)["x"].to_numpy(), pd.date_range("2023-09-01", periods=120))
    y.iloc[40] += 12
    days = pd.DataFrame({"holiday": "fair", "ds": y.index[5::22]})
    y.iloc[5::22] += 4
    res = ks.AutoKriging(y[:112], holidays=days, boxcox=boxcox).fit(outliers="auto")
    assert y.index[40] in set(res.outliers()["end"])
    impact = res.impact(y[112:])
    check_against_forecast(impact, res.get_forecast(8), y[112:])
    if boxcox is None:
        at_the_edge = impact.totals(impact.totals().loc["sum", "pvalue"]).loc["sum"]
        assert at_the_edge[["lower", "upper"]].abs().min() < 1e-4


def test_hours_by_the_local_clock():
    times = pd.date_range("2023-10-24", periods=140, freq="h", tz="Europe/Berlin")
    y = pd.Series(series(140)["x"].to_numpy(), times)
    res = ks.AR1Regression(y[:115], freq="local").fit()  # The later rows have the doubled hour.
    check_against_forecast(res.impact(y[115:]), res.get_forecast(25), y[115:])


def test_later_rows_that_change_the_timetable():
    times = pd.date_range("2023-05-01", periods=24 * 25, freq="h")
    times = times[(times.hour >= 9) & (times.hour < 15 + 2 * (times.day == 25))]
    y = pd.Series(series(len(times))["x"].to_numpy(), times)
    res = ks.KrigingRegression(y[:-8], freq="local").fit()
    with pytest.warns(UserWarning, match="change the step"):
        table = res.impact(y[-8:]).summary_frame()
    assert table.index.equals(times[-8:])
    assert_allclose(table["effect"], y[-8:] - y[:-8].mean())


def test_gaps_are_left_out_and_rows_are_sorted():
    data = series()
    res = make("AR1Regression", data[:32], "y ~ x", time="t").fit()
    later = data[34:].assign(y=lambda d: d["y"].mask(d["t"] == 37))
    impact = res.impact(later[::-1])
    table = impact.summary_frame()
    assert list(table.index) == list(range(35, 41)) and table.loc[37].isna().all()
    assert_allclose(table["expected"].dropna(), res.predict(later.dropna()))
    assert_allclose(impact.totals().loc["mean", "effect"], table["effect"].mean())
    assert "weight of zero: 1." in words(impact.summary())
    first = impact.placebo(start=21).iloc[0]  # Its window keeps the distance from the fit.
    alone = make("AR1Regression", data[:20], "y ~ x", time="t").fit().impact(data[22:28])
    assert (first.name, first["end"]) == (23, 28)
    assert_allclose(first[LIMITS].astype(float), alone.totals().loc["sum", LIMITS], rtol=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_a_placebo_is_the_impact_at_an_earlier_date(kind):
    data = series()
    impact = make(kind, data[:36]).fit().impact(data[36:])
    table = impact.placebo(0.3, start=26, every=6)
    assert list(table.index) == [26, 32] and list(table["end"]) == [29, 35]
    alone = make(kind, data[:26]).fit().impact(data[26:30]).totals(0.3).loc["sum"]
    assert_allclose(table.loc[26, alone.index].astype(float), alone, rtol=1e-4)
    assert table["alarm"].equals(table["pvalue"] < 0.3)


def test_a_placebo_reports_failed_dates_and_progress(capsys):
    data = series()
    impact = make("AR1Regression", data[:36]).fit().impact(data[36:])
    with pytest.warns(ks.FailedFitWarning, match="1 of 3 placebo dates"):
        table = impact.placebo(start=1, every=15, progress=True)
    assert list(table.index) == [16, 31] and list(table.attrs["errors"]) == ["1"]
    assert "dates" in capsys.readouterr().err


def test_groups_and_weights(plt):
    data = series(60).assign(t=np.arange(60) // 3, w=np.tile([1, 2], 30))
    options = {"time": "t", "groups": "g", "weights": "w"}
    res = make("AR1Regression", data[:51], "y ~ x", **options).fit()
    later = data[51:].sort_values(["g", "t"])
    impact = res.impact(data[51:])
    forecast = res.get_forecast(3, later, weights="w")
    found = impact.summary_frame().sort_index()
    assert_allclose(found["actual"], later["y"])
    limits = forecast.conf_int().sort_index()
    assert_allclose(found["lower"], later["y"].to_numpy() - limits["upper"])
    running = impact.plot(group="c").axes[2].lines[0].get_ydata()
    assert_allclose(running, found.loc["c", "effect"].cumsum())
    assert impact.placebo(every=7)["end"].tolist() == [10]  # Half way is 8.


def test_the_picture_and_the_words(plt):
    data = series(120)
    res = make("AR1Regression", data[:40]).fit()
    impact = res.impact(data[40:].eval("y = y - 50"))
    res.remove_data()
    total = impact.totals().loc["sum"]
    running = impact.plot().axes[2]
    band = running.collections[0].get_paths()[0].vertices
    assert_allclose(running.lines[0].get_ydata()[-1], total["effect"])
    assert_allclose(np.unique(band[band[:, 0] == 119, 1]), total[["lower", "upper"]])
    assert f"{-total['effect']:,.0f} (" in words(impact.summary())
    assert "lower, and" in words(impact.summary()) and "p < 0.001" in words(impact.summary())


def test_a_total_that_may_be_zero_has_no_relative_limits(plt):
    x = series()["x"].to_numpy()
    impact = ks.KrigingRegression(x[:39]).fit().impact(x[39:])
    assert impact.totals().loc["relative", ["lower", "upper"]].isna().all()
    assert "may be chance" in words(impact.summary()) and len(impact.plot().axes) == 3


def test_refusals():
    data = series()
    res = make("AR1Regression", data[:24], time="t", formula="y ~ x").fit()
    with pytest.raises(ValueError, match="overlap"):
        res.impact(data)
    with pytest.raises(ValueError, match="nothing to compare"):
        res.impact(data[24:].assign(y=np.nan))
    with pytest.raises(ValueError, match="earlier start"):
        res.impact(data[24:]).placebo()
    assert len(res.impact(data[24:]).placebo(start=9)) == 1
    res.remove_data()
    with pytest.raises(ValueError, match="remove_data"):
        res.impact(data[24:])


def test_summary_col_gains_the_covariance_parameters():
    data = series()
    fits = [sm.OLS.from_formula("y ~ x", data).fit()]
    fits += [make(kind, data).fit() for kind in ("AR1Regression", "KrigingRegression")]
    table = summary_col(fits, info_dict=ks.vcomp_rows(fits, "%.2f")).tables[0]
    assert table.loc["rho"].tolist() == ["", f"{fits[1].vcomp['rho']:.2f}", ""]
    assert table.loc["sigma2"].tolist()[1:] == [f"{r.vcomp['sigma2']:.2f}" for r in fits[1:]]
    assert list(ks.vcomp_rows(fits[1])) == ["rho", "sigma2"]


@pytest.mark.parametrize(
    ("formula", "boxcox", "least", "pointers"),
    [
        ("y ~ x", "auto", 1, [True, True]),
        ("y ~ x", "auto", 0, [True, False]),
        ("y ~ x", 0, 1, [False, False]),
        ("y ~ 1", "auto", 1, [False, False]),
    ],
)
def test_the_summary_points_to_a_figure_to_quote(formula, boxcox, least, pointers):
    data = series().assign(y=lambda d: d["y"] - d["y"].min() + least)
    text = words(ks.KrigingRegression.from_formula(formula, data, boxcox=boxcox).fit().summary())
    assert ["impact()" in text, "boxcox=0" in text] == pointers
