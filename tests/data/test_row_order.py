"""Row order warns where the data speaks against it, and nowhere else."""

import pickle

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.sm_exceptions import ValueWarning

import kriging_sm as ks

N = 40
STEP = np.arange(1, N + 1)
Y = 0.5 * STEP + np.random.default_rng(0).normal(size=N)
MONTHS = pd.date_range("2020-01-01", periods=N, freq="MS")
YEARS = np.r_[1950:1970, 1980:2000]
make = ks.AR1Regression.from_formula


def frame(**columns):
    return pd.DataFrame({"y": Y, **columns})


def panel(time):
    return frame(firm=np.repeat(list("abcd"), 10), year=np.tile(time[:10], 4))


DOUBTFUL = {
    "newest first": frame(when=MONTHS[::-1]),
    "zoned": frame(when=MONTHS[::-1].tz_localize("Europe/Prague")),
    "text": frame(when=MONTHS[::-1].strftime("%Y-%m-%d")),
    "date objects": frame(when=MONTHS[::-1].date),
    "periods": frame(when=MONTHS[::-1].to_period("M")),
    "one month absent": frame(when=pd.date_range("2020", periods=N + 1, freq="MS").delete(9)),
    "beside a row counter": frame(when=MONTHS[::-1], t=STEP).rename_axis("row"),
    "index with a gap": frame(when=YEARS).set_index("when"),
    "index backwards": frame(when=STEP[::-1]).set_index("when"),
}


@pytest.mark.parametrize("name", DOUBTFUL)
def test_the_warning_names_a_time_that_works(name):
    data = DOUBTFUL[name]
    with pytest.warns(ValueWarning, match=r"time='when'.*time=range\(40\)"):
        make("y ~ step", data)
    make("y ~ step", data, time="when")
    make("y ~ step", data, time=range(40))


@pytest.mark.parametrize(
    "data",
    [
        panel(YEARS),
        panel(YEARS).sort_values(["year", "firm"]),
        panel(YEARS).set_index(["firm", "year"]),
        panel(YEARS).set_index(["year", "firm"]).sort_index(),
        panel(MONTHS),
        panel(MONTHS).sort_values(["year", "firm"]).assign(month=lambda d: d["year"].dt.month),
        panel(MONTHS).sort_values(["year", "firm"]),
    ],
)
def test_a_panel_warns(data):
    with pytest.warns(ValueWarning, match=r"repeats.*fit_many.*time='year'"):
        make("y ~ 1", data)
    assert len(ks.fit_many(ks.AR1Regression, "y ~ 1", data, by="firm", time="year")) == 4


ORDINARY = {
    "plain": frame(name=list("ab") * 20),
    "months": frame(when=MONTHS, year=MONTHS.year),
    "weekdays": frame(when=pd.bdate_range("2020-01-01", periods=N)),
    "business hours": frame(when=pd.date_range("2020-01-01", periods=N, freq="bh")),
    "summer time": frame(when=pd.date_range("2020-03-20", periods=N, tz="Europe/Prague")),
    "retail months": frame(
        when=MONTHS[0] + pd.to_timedelta(np.resize([28, 28, 35], N).cumsum(), "D")
    ),
    "day first": frame(when=MONTHS.strftime("%d/%m/%Y")),
    "year and month": frame(year=MONTHS.year, month=MONTHS.month).set_index(["year", "month"]),
    "year alone": frame(year=MONTHS.year),
    "date and hour": frame(date=MONTHS[STEP // 24], hour=STEP % 24),
    "a second date": frame(when=MONTHS, revised=MONTHS[::-1]),
    "a constant date": frame(downloaded=MONTHS[0]),
    "a duration": frame(time=np.random.default_rng(1).exponential(size=N)),
    "dates as integers": frame(date=100 * MONTHS.year + MONTHS.month),
    "a dummy": frame(leap_year=1 * (STEP % 4 == 0)),
    "day and time": frame(day=STEP // 12, time=STEP % 12),
    "lists": frame(year=MONTHS.year, tags=[[1]] * N),
    "over midnight": frame(day=(STEP + 80) // 100, time=(STEP + 80) % 100),
    "filtered": frame().drop([3, 7]),
    "even years": frame(year=1900 + 5 * STEP).set_index("year"),
    "phone numbers": frame(phone="555-0100-22"),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_frame_is_quiet(name):
    make("y ~ step", ORDINARY[name])


@pytest.mark.parametrize(
    "values", [100 * MONTHS.year + MONTHS.month, MONTHS.strftime("%d/%m/%y")], ids=["int", "text"]
)
def test_the_warning_converts_what_time_cannot_read(values):
    data = frame(date=values).iloc[::-1]
    with pytest.warns(ValueWarning, match="out of order") as caught:
        make("y ~ step", data)
    advice = str(caught[0].message).split("pass time=")[1].split(". If")[0]
    res = make("y ~ step", data, time=eval(advice, {"pd": pd, "data": data})).fit()
    np.testing.assert_allclose(res.params, make("y ~ step", frame()).fit().params)


def test_a_month_absent_from_its_year_warns():
    with pytest.warns(ValueWarning, match="gaps"):
        make("y ~ step", frame(year=MONTHS.year, month=MONTHS.month).drop(5))


def test_gaps_that_row_order_keeps_are_quiet():
    make("y ~ step", frame(when=MONTHS), subset=STEP % 7 > 0)
    make("y ~ step", frame(when=MONTHS, y=np.where(STEP % 7, Y, np.nan)), missing="drop")


def test_it_warns_only_if_order_matters():
    data = frame(when=MONTHS[::-1], x=np.sin(STEP))
    model = ks.KrigingRegression.from_formula("y ~ x", data)
    assert b"when" not in pickle.dumps(model._observations)
    with pytest.warns(ValueWarning, match="time='when'"):
        ks.KrigingRegression.from_formula("y ~ step", data)


@pytest.mark.parametrize("model", [ks.AR1Regression, ks.AutoKriging])
def test_arrays_with_an_index_warn(model):
    endog = pd.Series(Y, pd.Index(YEARS, name="year"))
    with pytest.warns(ValueWarning, match=r"time=endog\.index"):
        model(endog)
    model(endog, time=endog.index)


def test_each_of_many_series_warns():
    long = pd.concat([frame(when=MONTHS[::-1], id=k) for k in range(2)])
    with pytest.warns(Warning):
        fits = ks.fit_many(ks.AR1Regression, "y ~ step", long, by="id")
    assert "time='when'" in str(fits.warnings[1][0])


@pytest.mark.parametrize("term", ["year", "center(year)", "np.log(year)", "I(-year / 12)"])
def test_a_trend_regressor_must_continue_the_series(term):
    res = make(f"y ~ {term}", frame(year=1979 + STEP)).fit()
    res.predict({"year": [2020, 2021]})
    res.predict({"year": 2019 + STEP})
    with pytest.warns(ValueWarning, match="does not continue.*time="):
        res.predict({"year": [2050]})
    with pytest.warns(ValueWarning, match="does not continue.*time="):
        res.forecast(1, {"year": [2050]})
    far = res.predict({"year": [2050]}, time=[71])
    assert far.item() == pytest.approx(res.predict({"year": [2050]}, which="trend").item())


def test_a_trend_in_arrays_must_continue_the_series():
    res = ks.AR1Regression(Y, np.column_stack([np.ones(N), 10 * STEP])).fit()
    res.predict([[1, 410]])
    with pytest.warns(ValueWarning, match="does not continue"):
        res.predict([[1, 500]])


def test_new_rows_whose_own_times_disagree_warn():
    res = make("y ~ x", frame(x=np.sin(STEP), year=1979 + STEP).set_index("year")).fit()
    new = pd.DataFrame({"x": [0.0, 1.0]}, pd.Index([2020, 2021], name="year"))
    res.predict(new)
    for wrong in (new.iloc[::-1], new.rename(lambda year: year + 5)):
        with pytest.warns(ValueWarning, match="'year'.*time="):
            res.predict(wrong)


def test_new_rows_with_the_training_index_warn():
    res = make("y ~ step + policy", frame(policy=1.0 * (STEP > 20))).fit()
    without = pd.DataFrame({"policy": np.zeros(N)})
    for rows in (without, without.iloc[25:]):
        with pytest.warns(ValueWarning, match="taken as the next steps.*time="):
            res.predict(rows, which="trend")
    res.predict(without.iloc[:3])
    res.forecast(N, without)
    expected = res.params["Intercept"] + res.params["step"] * STEP
    np.testing.assert_allclose(res.predict(without, time=STEP, which="trend"), expected)
