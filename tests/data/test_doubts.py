"""Guesses that the data speaks against warn, their remedies work, and sound data passes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

import kriging_sm as ks

LEVEL = ks.White() + ks.RandomWalk()


def monthly(n=36, freq="MS", seed=0):
    y = np.random.default_rng(seed).normal(50, 2, n)
    return pd.DataFrame({"date": pd.date_range("2023-01-01", periods=n, freq=freq), "y": y})


def regression(data, formula="y ~ 1", **options):
    return ks.KrigingRegression.from_formula(formula, data, time="date", **options)


@pytest.mark.parametrize("layout", [None, "%Y-%m-%d", "%b %Y"])
def test_dates_that_would_give_a_season_are_pointed_out(layout):
    data = monthly()
    data["date"] = data["date"].dt.strftime(layout) if layout else data["date"]
    with pytest.warns(ValueWarning, match="no season.*1 month. Pass time='date'"):
        ks.AutoKriging.from_formula("y ~ 1", data)
    assert "Seasonal(12)" in repr(ks.AutoKriging.from_formula("y ~ 1", data, time="date").cov)
    ks.AutoKriging.from_formula("y ~ 1", data, period=None)
    ks.AutoKriging.from_formula("y ~ 1", data[:12])
    ks.AutoKriging.from_formula("y ~ 1", monthly(freq="YS"))


@pytest.mark.parametrize(
    ("year", "nearest"), [(2205, "2025-12"), (2035, "2025-12"), (1925, "2023")]
)
def test_a_stray_time_is_named(year, nearest):
    data = monthly().set_axis(range(100, 136))
    data.loc[128, "date"] = pd.Timestamp(year, 5, 1)
    with pytest.warns(ValueWarning, match=f"{year}-05-01.* in row 128 .*nearest is {nearest}"):
        regression(data)
    assert regression(data.drop(128)).fit().forecast(1).index[0] == pd.Timestamp("2026-01-01")


def test_a_stray_time_is_named_by_append():
    with pytest.warns(ValueWarning, match="2206-01-01.* is far from"):
        regression(monthly()).fit().append({"date": ["2206-01-01"], "y": [50.0]})


@pytest.mark.parametrize("times", [2 ** np.arange(12), np.r_[0:20, 500:520], np.r_[0:100, 150]])
def test_gaps_and_widening_times_are_no_strays(times):
    assert ks.KrigingRegression(np.sin(times), time=times).nobs == len(times)


@pytest.mark.parametrize(
    ("one", "other", "period"),
    [("MS", pd.offsets.MonthEnd(), "M"), ("W-MON", "W-THU", "W"), ("QS-JAN", "QS-FEB", "Q")],
)
def test_groups_on_other_days(one, other, period):
    data = pd.concat([monthly(freq=f).assign(g=str(f)) for f in (one, other)], ignore_index=True)
    with pytest.warns(ValueWarning, match=rf"each group has a row.*to_period\('{period}'\)"):
        regression(data, groups="g", cov=LEVEL)
    regression(data, groups="g", cov=LEVEL, freq="D")
    data["date"] = pd.DatetimeIndex(data["date"]).to_period(period)
    ahead = regression(data, groups="g").fit().forecast(2)[one].index
    assert list(ahead) == [data["date"][35] + 1, data["date"][35] + 2]


@pytest.mark.parametrize("other", ["North ", "north"])
def test_ids_that_differ_in_spaces_or_case(other):
    data = monthly().assign(id=["North"] * 20 + [other] * 16, region=1)
    match = f"'North' and '{other}', which differ only"
    with pytest.warns(ValueWarning, match=match):
        regression(data, groups="id")
    with pytest.warns(ValueWarning, match=match):
        ks.KrigingRegression(data["y"], groups=data["id"].astype("category"))
    with pytest.warns(ValueWarning, match=match):
        ks.fit_many(ks.KrigingRegression, "y ~ 1", data, by=["region", "id"])
    merged, apart = data["id"].str.split().str.join("").str.casefold(), data["id"].factorize()[0]
    for ids, count in (merged, 1), (apart, 2):
        assert len(regression(data, groups=ids).fit().forecast(1)) == count


def test_a_future_column_of_weights_is_pointed_out():
    data = monthly().assign(n=np.arange(300, 336))
    past, future = data[:35], data[35:]
    res = regression(past, weights="n").fit()
    with pytest.warns(ValueWarning, match="Pass weights='n'"):
        unused = res.mse(future)
    assert_allclose(res.mse(future, weights=1), unused)
    assert_allclose(res.mse(future, weights="n"), res.scale * (1 / 335 + 1 / past["n"].sum()))
    res.forecast(1, future)
    res.get_forecast(1, future, which="trend")
    res.get_prediction(past)

    long = pd.concat([data.assign(id=j, y=monthly(seed=j)["y"]) for j in range(48)])
    options = {"by": "id", "time": "date", "weights": "n"}
    fits = ks.fit_many(ks.AR1Regression, "y ~ 1", long.drop(35), **options)
    with pytest.warns(ks.FailedFitWarning, match="48 of 48.*Pass weights='n'"):
        fits.summary_frame(1, long.loc[35])


@pytest.mark.parametrize("layout", ["%G-W%V", "%GW%V", "%G-W%V-%u"])
def test_iso_weeks_are_read(layout):
    mondays = pd.date_range("2020-11-02", periods=20, freq="W-MON")
    data = monthly(20).assign(date=mondays.strftime(layout))
    res = regression(data[:15]).fit().append(data[15:])
    assert res.forecast(1).index[0] == pd.Timestamp("2021-03-22")


def test_labels_that_are_not_months_get_advice_that_works():
    data = monthly(60, "W-MON")
    weeks = data["date"].dt.strftime("%G-%V")
    with pytest.raises(ValueError, match=r"ISO weeks.*\.str\.replace\('-', '-W'\)"):
        regression(data.assign(date=weeks))
    res = regression(data.assign(date=weeks.str.replace("-", "-W"))).fit()
    assert res.forecast(1).index[0] == data["date"][59] + pd.Timedelta(days=7)
    with pytest.raises(ValueError, match=r"'2019-W53'. That year has no such"):
        regression(data[:3].assign(date=["2019-W51", "2019-W52", "2019-W53"]))
    with pytest.raises(ValueError, match="fiscal years"):
        regression(data[:3].assign(date=["2011-12", "2012-13", "2013-14"]))


@pytest.mark.parametrize("model", [ks.AutoKriging, ks.AR1Regression])
def test_append_finds_the_finer_step_of_a_fresh_fit(model):
    y = monthly(freq="QS").set_index("date")["y"]
    old, new = y[:20:2], y[20:]
    res = model(old).fit("reml")
    with pytest.raises(ValueError, match=r"off the step of 6 months.*refit=True"):
        res.append(new)
    with pytest.warns(ValueWarning, match="from 6 months to 3 months"):
        found = res.append(new, refit=True).forecast(2)
    pd.testing.assert_series_equal(found, model(pd.concat([old, new])).fit("reml").forecast(2))


def test_append_finds_a_finer_step_of_numbers_unless_the_formula_counts_steps():
    data = monthly(20).assign(date=np.r_[0:20:2, 20:30])
    with pytest.warns(ValueWarning, match="change the step"):
        found = regression(data[:10], "y ~ date", cov=ks.AR1()).fit().append(data[10:], refit=True)
    assert_allclose(found.forecast(2), regression(data, "y ~ date", cov=ks.AR1()).fit().forecast(2))
    with pytest.raises(ValueError, match=r"counts in steps. Make a new model"):
        regression(data[:10], "y ~ step", cov=ks.AR1()).fit().append(data[10:], refit=True)


def test_copied_rows_are_named():
    data = monthly()
    twice = pd.concat([data, data.tail(6)], ignore_index=True)
    match = "6 rows, from row 36 to row 41, .* from 2025-07-01.* to 2025-12-01.*drop_duplicates"
    with pytest.warns(ValueWarning, match=match):
        ks.AutoKriging.from_formula("y ~ 1", twice, time="date")
    assert regression(twice.drop_duplicates()).nobs == 36
    y = twice.set_index("date")["y"]
    with pytest.warns(ValueWarning, match=r"6 rows.*reset_index\(\).duplicated"):
        ks.AutoKriging(y)
    assert ks.AutoKriging(y[~y.reset_index().duplicated().to_numpy()]).nobs == 36


def test_copies_are_found_among_groups_and_replicates():
    data = pd.concat([monthly(seed=j).assign(g=j) for j in range(3)])
    twice = pd.concat([data, data[data["date"] > "2025-06"]])
    for groups in "g", None:
        with pytest.warns(ValueWarning, match="18 rows"):
            regression(twice, groups=groups)


@pytest.mark.parametrize("mean", [0.05, 0.5, 3])
def test_counts_that_agree_by_chance_are_no_copies(mean):
    rng = np.random.default_rng(0)
    for _ in range(20):
        times = np.arange(100).repeat(rng.integers(1, 4, 100))
        assert ks.KrigingRegression(rng.poisson(mean, len(times)), time=times).nobs == len(times)


def test_errors_count_rows_as_the_caller_does():
    data = monthly().assign(x=np.arange(36.0) ** 2)
    res = regression(data[:28], "y ~ x").fit()
    data.loc[30, "x"] = np.nan
    with pytest.raises(ValueError, match=r"\(NaN\) in row 30\."):
        regression(data, "y ~ x", subset=data.index > 9, missing="raise")
    with pytest.raises(ValueError, match=r"in new row 30\."):
        res.forecast(8, data[28:][::-1])
    data.loc[30, "x"] = np.inf
    with pytest.raises(ValueError, match=r"infinite in row 30\."):
        regression(data[10:], "y ~ x")
    with pytest.raises(ValueError, match=r"infinite in row 2\."):
        res.append(data[28:].reset_index(drop=True))
    with pytest.raises(ValueError, match=r"2 observations \(of 36 rows; the others have a missing"):
        ks.AutoKriging(data["y"].where(data.index < 2))


def test_polars_frames_of_any_kind():
    pl = pytest.importorskip("polars")
    plain = pl.DataFrame({"y": monthly()["y"].to_numpy(), "k": range(36)})
    expected = np.polyfit(range(36), plain["y"], 1)[::-1]
    odd = plain.with_columns(
        s=pl.struct("k", "y"),
        a=pl.concat_list("k", "k").list.to_array(2),
        k=pl.col("k").cast(pl.Int128),
    )
    for frame in odd, plain.lazy():
        assert_allclose(ks.KrigingRegression.from_formula("y ~ k", frame).fit().params, expected)
