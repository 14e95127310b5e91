"""holiday() in formulas, against columns that are made by hand."""

import io
import pickle

import holidays
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import kriging_sm as ks

FAIR = pd.DataFrame({"holiday": "fair", "ds": pd.to_datetime(["2023-03-31", "2024-04-01"])})


def series(index):
    return pd.DataFrame({"y": np.random.default_rng(0).normal(size=len(index))}, index)


DAILY = series(pd.date_range("2023-01-01", "2024-03-28", name="day"))


@pytest.mark.parametrize("model", [ks.AR1Regression, ks.KrigingRegression])
def test_it_is_a_column_for_each_day(model):
    res = model.from_formula("y ~ holiday(FAIR, before=1)", DAILY).fit()
    assert res.model.exog_names == ["Intercept", "holiday[fair -1]", "holiday[fair]"]
    data = DAILY.assign(eve=1.0 * (DAILY.index == "2023-03-30"))
    data["on"] = 1.0 * (DAILY.index == "2023-03-31")
    by_hand = model.from_formula("y ~ eve + on", data).fit()
    future = {"eve": [0, 0, 1, 0], "on": [0, 0, 0, 1]}
    assert_allclose(res.get_forecast(4).conf_int(), by_hand.get_forecast(4, future).conf_int())
    assert_allclose(res.predict(DAILY.iloc[85:95]), by_hand.predict(data.iloc[85:95]))
    later = res.append(series(pd.date_range("2024-03-29", periods=4, name="day")))
    assert_allclose(later.model.exog[-4:, 1:], pd.DataFrame(future))
    assert_allclose(*(own.backtest(2, start="2024-03-25").scores() for own in (res, by_hand)))


@pytest.mark.parametrize(
    ("index", "label", "share"),
    [
        (pd.period_range("2022-01", periods=20, freq="M"), "2023-03", 1 / 31),
        (pd.date_range("2022-01", periods=20, freq="MS"), "2023-03-01", 1 / 31),
        (pd.date_range("2022-01", periods=20, freq=pd.offsets.MonthEnd()), "2023-03-31", 1 / 31),
        (pd.date_range("2020-01", periods=16, freq="QS"), "2023-01-01", 1 / 90),
        (pd.date_range("2020-01", periods=16, freq=pd.offsets.QuarterEnd()), "2023-03-31", 1 / 90),
        (pd.date_range("2023-01", periods=20, freq="W-SUN"), "2023-04-02", 1 / 7),
        (pd.date_range("2023-01", periods=20, freq="W-MON"), "2023-03-27", 1 / 7),
        (pd.bdate_range("2023-03-01", periods=40), "2023-03-31", 1),
    ],
)
def test_a_long_step_has_its_share(index, label, share):
    model = ks.KrigingRegression.from_formula("y ~ holiday(FAIR)", series(index))
    assert_allclose(model.exog[:, 1], share * (index == label))


def test_a_day_that_is_another_holiday_has_no_second_column():
    names = ks.KrigingRegression.from_formula("y ~ holiday('DE', after=1)", DAILY).exog_names
    assert "holiday[Second Day of Christmas]" in names
    assert "holiday[Christmas Day +1]" not in names


def test_in_re_formula_the_effects_are_shrunk():
    calendar = holidays.US()
    data = DAILY.assign(y=DAILY["y"] + [3 * (day in holidays.US()) for day in DAILY.index])
    res = ks.FDSLRM.from_formula("y ~ 1", data, re_formula="holiday(calendar)", tied=True).fit()
    assert not calendar.years
    white, effect = res.vcomp
    day = pd.Timestamp("2023-07-04")
    left = data["y"][day] - res.params.iloc[0]
    assert_allclose(
        res.random_effects["holiday[Independence Day]"], left * effect / (white + effect)
    )
    expected = res.forecast(100)
    res.save(file := io.BytesIO(), remove_data=True)
    assert b"holidays" not in file.getvalue()
    assert_allclose(pickle.loads(file.getvalue()).forecast(100), expected)


def test_groups_and_rows_without_a_time():
    data = pd.concat({"a": DAILY, "b": DAILY.iloc[50:]}, names=["g"]).reset_index()
    data.loc[3, "day"] = pd.NaT
    model = ks.KrigingRegression.from_formula("y ~ holiday(FAIR)", data, time="day", groups="g")
    assert_allclose(model.exog[:, 1], data["day"].dropna() == "2023-03-31")
    res = model.fit()
    assert_allclose(res.forecast(4).iloc[[3, 7]], res.params.sum())


def test_the_callers_own_holiday_wins():
    def holiday(x):
        return x**2

    data = DAILY.assign(x=np.arange(len(DAILY)))
    assert_allclose(ks.AR1Regression.from_formula("y ~ holiday(x)", data).exog[:, 1], data.x**2)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("holiday", "no column 'holiday'"),
        ("holiday('Frnace')", "'FR'"),
        ("holiday('US', -1)", "whole numbers from 0"),
        ("I(2 * holiday('US'))", "a term of its own"),
    ],
)
def test_bad_terms_are_refused(term, message):
    with pytest.raises(ValueError, match=message):
        ks.AR1Regression.from_formula(f"y ~ {term}", DAILY)
