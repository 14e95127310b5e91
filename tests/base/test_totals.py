"""Totals by calendar period."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

import kriging_sm as ks

DAYS = pd.date_range("2024-01-01", "2024-03-10")


def frame(index):
    z = np.random.default_rng(0).standard_normal(len(index) + 1)
    return pd.DataFrame({"y": 20 + z[1:] + 0.6 * z[:-1], "x": np.cos(np.arange(len(index)))}, index)


def fitted(data, formula="y ~ 1", **options):
    return ks.AR1Regression.from_formula(formula, data, **options).fit()


@pytest.mark.parametrize("index", [DAYS, DAYS.to_period(), DAYS.tz_localize("Europe/Berlin")])
def test_the_first_period_is_partly_observed_and_the_last_left_out(index):
    data = frame(index)
    forecast = fitted(data).get_forecast(60)
    months = forecast.aggregate(freq="ME")
    assert list(months.row_labels.astype(str)) == ["2024-03", "2024-04"]
    matrix = np.array([np.arange(60) < 21, (np.arange(60) >= 21) & (np.arange(60) < 51)], float)
    known = [data["y"].iloc[-10:].sum(), 0]
    assert_allclose(months.predicted_mean, known + matrix @ forecast.predicted_mean.to_numpy())
    assert_allclose(months.cov(), matrix @ forecast.cov().to_numpy() @ matrix.T)


def test_a_gap_in_the_first_period_is_predicted():
    res = fitted(frame(DAYS).drop(DAYS[[-2, -5]]))
    march = res.get_prediction(start="2024-03-01", end="2024-03-31", which="filled")
    expected = march.combine(np.ones(31)).summary_frame()
    assert_allclose(res.get_forecast(21).aggregate(freq="M").summary_frame(), expected)


def test_a_gap_with_no_regressors_leaves_its_period_out():
    forecast = fitted(frame(DAYS).drop(DAYS[-2]), "y ~ x").get_forecast(51, {"x": np.zeros(51)})
    with pytest.warns(ValueWarning, match="2024-03 is left out"):
        assert list(forecast.aggregate(freq="M").row_labels.astype(str)) == ["2024-04"]


def test_closed_hours_are_no_gaps():
    hours = pd.date_range("2024-02-26", "2024-03-29 12:00", freq="h", tz="Europe/Berlin")
    data = frame(hours[(hours.hour >= 9) & (hours.hour < 17) & (hours.day_of_week < 5)])
    forecast = fitted(data, freq="local").get_forecast(12)
    both = pd.concat([data["y"], forecast.predicted_mean])
    expected = both.groupby(both.index.date).sum().iloc[-2:]
    assert_allclose(forecast.aggregate(freq="D").predicted_mean, expected)


@pytest.mark.parametrize(
    ("index", "freq", "text"),
    [
        (DAYS, "Y", "more steps"),
        (DAYS, "h", "shorter than a step"),
        (DAYS, "2W", "one calendar period"),
        (DAYS, "monthly", "one calendar period"),
        (pd.RangeIndex(50), "M", "dates or periods"),
    ],
)
def test_refusals(index, freq, text):
    with pytest.raises(ValueError, match=text):
        fitted(frame(index)).get_forecast(30).aggregate(freq=freq)


@pytest.mark.parametrize("unseen", [2, 3, 4])
def test_the_day_on_which_the_clocks_go_back_has_25_hours(unseen):
    hours = pd.date_range("2024-10-20", "2024-10-27 03:00", freq="h", tz="Europe/Berlin")
    data = frame(hours[:-unseen])
    forecast = fitted(data, freq="local").get_forecast(30)
    day = pd.concat([data["y"], forecast.predicted_mean])["2024-10-27":"2024-10-27"]
    assert len(day) == 25
    assert_allclose(forecast.aggregate(freq="D").predicted_mean, [day.sum()])
