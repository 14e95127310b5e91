"""``freq="local"``: clock changes, business calendars and opening hours."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

import kriging_sm as ks

BERLIN = "Europe/Berlin"
HOLIDAYS = ["2024-01-15", "2024-02-19", "2024-03-04"]


def series(times, signal=0.0):
    return pd.Series(100 + signal + np.random.default_rng(0).normal(size=len(times)), times)


def fit(y, freq="local", **options):
    """A quick fit, for tests of the axis alone."""
    cov = ks.White() + ks.Slope()
    known = {"white.sigma2": 1.0, "slope.sigma2": 0.1, "slope.phi": 0.5}
    return ks.KrigingRegression(y, cov=cov, freq=freq, **options).fit(vcomp=known)


def axis_of(times):
    return ks.AutoKriging(series(times))._observations.axis


def bare(times):
    return pd.DatetimeIndex(list(times))


def shop(days=28, hours=range(9, 17), saturday=range(9, 17), start="2024-01-01", tz=None):
    times = pd.date_range(start, periods=24 * days, freq="h", tz=tz)
    day = times.day_of_week
    return times[(day < 5) & times.hour.isin(hours) | (day == 5) & times.hour.isin(saturday)]


def assert_times(found, expected):
    assert list(map(str, found)) == list(map(str, expected))


@pytest.mark.parametrize("end", ["2024-04-01 23:00", "2024-10-28 23:00"])
def test_eight_o_clock_stays_eight_o_clock(end):
    times = pd.date_range(end=end, periods=168, freq="h", tz=BERLIN)
    signal = 60.0 * ((times.hour >= 8) & (times.hour < 17))
    found = ks.AutoKriging(series(times, signal)[:-48], boxcox=None).fit().forecast(48)
    assert_times(found.index, times[-48:])
    assert_allclose(found, 100 + signal[-48:], atol=6)


def test_a_day_of_business_hours_has_eight_rows():
    times = pd.date_range("2024-01-01 09:00", periods=56, freq="bh")
    signal = 20 * np.cos(0.8 * (times.hour.to_numpy() - 13))
    found = ks.AutoKriging(series(times, signal)[:40]).fit().forecast(16)
    assert_times(found.index, times[40:])
    assert_allclose(found, 100 + signal[40:], atol=3)


def test_a_friday_stays_a_friday_after_holidays():
    days = pd.date_range("2024-01-02", periods=50, freq=pd.offsets.CDay(holidays=HOLIDAYS))
    signal = 30.0 * (days.day_of_week == 4)
    found = ks.AutoKriging(series(days, signal)[:40]).fit().forecast(10)
    assert_times(found.index, days[40:])
    assert_allclose(found, 100 + signal[40:], atol=3)


def test_short_saturdays_are_forecast_right():
    times = shop(35, range(9, 13), range(9, 11))
    signal = 20.0 * (times.hour == 10)
    found = ks.AutoKriging(series(times, signal)[:-22], period="day").fit().forecast(22)
    assert_times(found.index, times[-22:])
    assert_allclose(found, 100 + signal[-22:], atol=3)


def offset_range(offset, start="2024-01-02 09:00", tz=None):
    return pd.date_range(start, periods=120, freq=offset, tz=tz)


EVERY_DAY = pd.date_range("2024-01-01", periods=70)
CALENDARS = {
    "bh": (offset_range("bh"), 8, 40, "1 hour, 40 open a week"),
    "bh stamps": (bare(offset_range("bh")), 8, 40, "1 hour, 40 open a week"),
    "bh in a zone": (
        offset_range("bh", "2024-03-18 09:00", BERLIN),
        8,
        40,
        "1 local hour, 40 open a week",
    ),
    "custom hours": (
        offset_range(pd.offsets.CustomBusinessHour(start="09:00", end="13:00", holidays=HOLIDAYS)),
        4,
        20,
        "1 hour, 20 open a week",
    ),
    "six and a half hours": (
        offset_range(pd.offsets.BusinessHour(start="09:30", end="16:00"), "2024-01-02 09:30"),
        6.5,
        32.5,
        pd.offsets.BusinessHour().freqstr,
    ),
    "nights": (
        offset_range(
            pd.offsets.CustomBusinessHour(start="22:00", end="02:00", holidays=["2024-02-06"]),
            "2024-01-02 22:00",
        ),
        4,
        20,
        "1 hour, 20 open a week",
    ),
    "sunday to thursday": (
        offset_range(pd.offsets.CDay(weekmask="Sun Mon Tue Wed Thu", holidays=["2024-06-10"])),
        1,
        5,
        "1 day, 5 open a week",
    ),
    "no sundays": (EVERY_DAY[EVERY_DAY.day_of_week < 6], 1, 6, "1 day, 6 open a week"),
    "shop": (shop(), 8, 48, "1 hour, 48 open a week"),
    "short saturdays": (shop(35, saturday=range(9, 12)), 24, 168, "1 hour, 43/168 open a week"),
    "three local hours": (
        pd.date_range("2024-03-20", "2024-04-05", freq="3h").tz_localize(BERLIN),
        8,
        56,
        "3 local hours",
    ),
    "six local hours, before the change": (
        pd.date_range("2024-10-10", "2024-10-29", freq="6h").tz_localize(BERLIN),
        4,
        28,
        "6 local hours",
    ),
    "six hours of UTC": (
        bare(pd.date_range("2024-03-20", "2024-04-09", freq="6h", tz="UTC").tz_convert(BERLIN)),
        4,
        28,
        "6 hours",
    ),
    "three hours of UTC, before the change": (
        bare(pd.date_range("2024-03-20", "2024-04-01", freq="3h", tz="UTC").tz_convert(BERLIN)),
        8,
        56,
        "3 hours",
    ),
    "a half-hour zone": (
        pd.date_range("2024-04-03", "2024-04-07 12:00", freq="h", tz="Australia/Adelaide"),
        24,
        168,
        "1 local hour",
    ),
    "a change of half an hour": (
        pd.date_range("2024-04-05", "2024-04-07 08:00", freq="30min", tz="Australia/Lord_Howe"),
        48,
        336,
        "30 local minutes",
    ),
}


@pytest.mark.parametrize(("times", "day", "week", "step"), CALENDARS.values(), ids=CALENDARS)
def test_a_calendar_goes_on_as_it_was(times, day, week, step):
    axis = axis_of(times[:-20])
    assert (axis.steps_in("day"), axis.steps_in("week")) == (day, week)
    assert axis.steps_in("year") == pytest.approx(week * 365.25 / 7)
    y = series(times)
    res = fit(y[:-20])
    assert axis.describe_step() == step
    assert step in str(res.summary())
    assert_times(res.forecast(20).index, times[-20:])
    assert_times(res.forecast(times[-1]).index, times[-20:])
    assert_times(res.predict(start=len(y) - 20, end=len(y) - 1).index, times[-20:])
    assert_times(res.append(y[-20:]).predict(which="filled").index, times)
    file = io.BytesIO()
    res.save(file)
    file.seek(0)
    pd.testing.assert_series_equal(type(res).load(file).forecast(20), res.forecast(20))


@pytest.mark.parametrize("step", ["h", "30min"])
@pytest.mark.parametrize("night", ["2024-03-31", "2024-10-27"])
def test_data_may_end_anywhere_in_a_clock_change(night, step):
    times = pd.date_range(end=f"{night} 05:00", periods=30, freq=step, tz=BERLIN)
    y = series(times)
    whole = fit(y).forecast(2)
    for n in range(21, 29):
        res = fit(y[:n])
        assert_times(res.forecast(30 - n).index, times[n:])
        assert_times(res.forecast(1).index, times[n : n + 1])
        assert_times(res.forecast(times[n]).index, times[n : n + 1])
        assert_times(res.predict(start=times[n], end=times[-1]).index, times[n:])
        assert_times(res.predict(time=times[n:]).index, times[n:])
        for rows in y[n:], y.to_numpy()[n:]:
            longer = res.append(rows)
            assert_times(longer.fittedvalues.index, times)
            pd.testing.assert_series_equal(longer.forecast(2), whole)
        with pytest.raises(ValueError, match="overlap"):
            res.append(y[n - 1 :])


def test_the_doubled_hour_is_two_rows_at_one_time():
    times = pd.date_range("2024-10-26", periods=40, freq="h", tz=BERLIN)
    y = series(times)
    on_the_wall = fit(y.tz_localize(None), freq="h")
    assert_allclose(fit(y).forecast(3), on_the_wall.forecast(3))
    assert_allclose(fit(y[:20]).apply(y).forecast(3), on_the_wall.forecast(3))
    assert len(fit(y).backtest(1, start=20, refit=False).forecasts) == 20
    with pytest.raises(ValueError, match=r"repeated.*White"):
        ks.AR1Regression(y, freq="local")


def test_regressors_follow_the_rows_through_the_doubled_hour():
    times = pd.date_range("2024-10-26", periods=60, freq="30min", tz=BERLIN)
    data = pd.DataFrame({"x": np.random.default_rng(1).normal(size=60), "when": times})
    data["y"] = series(times).to_numpy() + 50 * data["x"]
    res = ks.KrigingRegression.from_formula("y ~ x", data[:48], time="when", freq="local").fit()
    assert_allclose(res.forecast(12, data[48:]), data["y"][48:], atol=4)


def test_missing_rows_are_not_taken_for_closed_hours():
    times = pd.date_range("2024-01-01", periods=24 * 10, freq="h")
    rng = np.random.default_rng(0)
    for kept in times.day_of_week < 5, *(rng.random((20, len(times))) < 0.4):
        assert axis_of(times[kept]).describe_step() == "1 hour"


def test_a_closed_hour_is_predicted_if_it_is_named():
    res = fit(series(shop()))
    with pytest.warns(ValueWarning, match="nearest step"):
        found = res.predict(time=["2024-01-29 07:00", "2024-01-29 09:00"])
    assert found.index.hour.tolist() == [7, 9]
    assert_allclose(found, res.forecast(1).iloc[0])


def test_a_forecast_takes_regressors_at_closed_hours():
    data = pd.DataFrame({"x": np.arange(192.0) % 5, "y": series(shop())})
    res = ks.KrigingRegression.from_formula("y ~ x", data, freq="local").fit()
    later = pd.DataFrame({"x": 1.0}, pd.date_range("2024-01-27 17:00", periods=3, freq="h"))
    with pytest.warns(ValueWarning, match="nearest step"):
        assert_times(res.forecast(3, later).index, later.index)


def test_a_row_in_a_closed_slot_opens_it():
    res = fit(series(shop(saturday=range(9, 12))))
    longer = res.append(series(pd.DatetimeIndex(["2024-01-27 12:00"])))
    assert pd.Timestamp("2024-02-03 12:00") in longer.forecast(44).index


def test_the_clock_is_read_again_when_later_rows_keep_the_other():
    times = bare(pd.date_range("2024-03-25", "2024-04-03", freq="3h", tz=BERLIN))
    y = series(times)
    assert_times(fit(y[:30]).append(y[30:-4]).forecast(4).index, times[-4:])


def test_what_the_caller_counts_in_steps_keeps_its_meaning():
    data = pd.DataFrame({"x": np.arange(192.0) % 5, "y": series(shop())})
    steps = {
        "1 hour, 48/168 open a week": [
            ks.AutoKriging(data["y"], period=24),
            ks.AutoKriging.from_formula("y ~ harmonic(step, 24)", data),
        ],
        "1 hour": [
            ks.AutoKriging(data["y"], freq="h"),
            ks.AutoKriging.from_formula("y ~ lag(x)", data),
            ks.KrigingRegression(data["y"], freq="auto"),
        ],
    }
    for step, models in steps.items():
        assert {model._observations.axis.describe_step() for model in models} == {step}


def test_a_harmonic_of_a_day_counts_business_hours():
    data = series(offset_range("bh")).to_frame("y")
    model = ks.AR1Regression.from_formula("y ~ harmonic(step, 'day')", data, freq="local")
    assert model.exog_names[1] == "cos(step, 8)"


def test_each_of_many_series_has_its_own_opening_hours():
    times = {"a": shop(8, range(9, 12), ()), "b": shop(8, range(14, 17), ())}
    long = pd.concat({key: series(own) for key, own in times.items()}, names=["id", "when"])
    fits = ks.fit_many(
        ks.AutoKriging, "y ~ 1", long.rename("y").reset_index(), by="id", time="when"
    )
    hours = fits.forecast(4).index.get_level_values(-1).hour
    assert hours.tolist() == [9, 10, 11, 9, 14, 15, 16, 14]


def test_a_first_sunday_makes_the_week_seven_days():
    times = EVERY_DAY[:35][(EVERY_DAY[:35].day_of_week < 6) | (EVERY_DAY[:35] > "2024-02-03")]
    y = series(times, 30.0 * (times.day_of_week == 4))
    res = ks.AutoKriging(y[:-1]).fit()
    expected = ks.AutoKriging(y).fit().forecast(7)
    for update, rows in (res.append, y[-1:]), (res.apply, y):
        with pytest.warns(ValueWarning, match="fitted again"):
            pd.testing.assert_series_equal(update(rows).forecast(7), expected)


def test_a_formula_in_steps_refuses_to_be_counted_anew():
    data = series(shop()).to_frame("y")
    res = ks.KrigingRegression.from_formula("y ~ step", data, freq="local").fit()
    with pytest.raises(ValueError, match="counts in steps"):
        res.append(series(pd.DatetimeIndex(["2024-01-28 10:00"])).to_frame("y"))


def test_a_backtest_steps_over_the_hour_that_spring_skips():
    times = pd.date_range("2024-03-30", periods=30, freq="h", tz=BERLIN)
    found = fit(series(times)).backtest(1, start=20, refit=False).forecasts
    assert_times(found["origin"], times[19:-1])


@pytest.mark.parametrize("tz", [None, BERLIN])
def test_a_stretch_that_is_closed_throughout_is_predicted_as_if_its_times_were_named(tz):
    res = fit(series(shop(tz=tz)))
    sunday = pd.date_range("2024-01-28", periods=24, freq="h", tz=tz)
    evening = pd.date_range("2024-01-27 17:00", periods=4, freq="h", tz=tz)
    for times, call in [
        (sunday, lambda: res.predict(start="2024-01-28", end="2024-01-28")),
        (sunday[3:9], lambda: res.predict(start=sunday[3], end=sunday[8])),
        (evening, lambda: res.forecast(evening[-1])),
    ]:
        with pytest.warns(ValueWarning, match="nearest step"):
            found = call()
        assert_times(found.index, times)
        with pytest.warns(ValueWarning, match="nearest step"):
            assert_allclose(found, res.predict(time=times))
    with pytest.raises(ValueError, match="no step from"):
        res.predict(start=sunday[8], end=sunday[3])
    with pytest.raises(ValueError, match="No step lies after"):
        res.forecast("2024-01-20")


@pytest.mark.parametrize(
    ("freq", "periods"), [("bh", (8, 40)), (pd.offsets.CDay(holidays=HOLIDAYS), (1, 5))]
)
def test_a_stated_business_calendar_has_whole_days_and_weeks(freq, periods):
    times = pd.date_range("2024-01-02 09:00", periods=90, freq=freq)
    model = ks.AutoKriging(series(bare(times[:40])), freq=freq)
    assert tuple(map(model._observations.axis.steps_in, ["day", "week"])) == periods
    longer = model.fit().append(series(bare(times[40:42])))
    assert_times(longer.forecast(48).index, times[42:])
