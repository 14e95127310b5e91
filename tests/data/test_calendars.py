"""Nearly regular calendars, times as text, and the remedies that messages about time name."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tools.sm_exceptions import ValueWarning

import kriging_sm as ks
from kriging_sm.data.observations import place_rows
from kriging_sm.data.time.parse import read_times

MONTHS = pd.period_range("2001-01", periods=132, freq="M")
MIDDLES = MONTHS.start_time + pd.to_timedelta(MONTHS.days_in_month / 2, unit="D")
DECIMALS = np.round(MIDDLES.year + (MIDDLES.day_of_year - 0.5) / (365 + MIDDLES.is_leap_year), 4)
Y = np.cumsum(np.random.default_rng(0).normal(size=60)) * 0.2 + np.cos(np.arange(60) ** 2)


def listed(start, freq, periods=132, **options):
    return pd.DatetimeIndex(list(pd.date_range(start, periods=periods, freq=freq, **options)))


def days_after(starts, days):
    return pd.DatetimeIndex([start + pd.Timedelta(days=int(d)) for start in starts for d in days])


JANUARIES = listed("2015", "YS", 6)
FISCAL = listed("2000", pd.offsets.FY5253(weekday=5, startingMonth=1, variation="nearest"), 20)
# The times, the freq that states their step, and the steps in a year.
CALENDARS = {
    "mid-month": (MIDDLES, "MS", 12),
    "mid-quarter": (MIDDLES[1::3], "QS", 4),
    "first Friday": (listed("2001", "WOM-1FRI"), "ME", 12),
    "third Wednesday": (listed("2001", "WOM-3WED"), "M", 12),
    "last Thursday": (listed("2001", pd.offsets.LastWeekOfMonth(weekday=3)), "MS", 12),
    "third working day": (listed("2001", "BMS") + pd.offsets.BDay(2), "MS", 12),
    "4-4-5": (days_after([pd.Timestamp("2019-02-03")], 7 * np.cumsum([4, 4, 5] * 24)), "MS", 12),
    "long 5-4-4": (days_after(JANUARIES[:1], 7 * np.cumsum([5, 4, 4] * 90)), "MS", 12),
    "53 weeks": (days_after(FISCAL, 7 * np.cumsum([0, *([4, 5, 4] * 4)[:-1]])), "MS", 12),
    "16 days": (days_after(JANUARIES, range(0, 365, 16)), "16D", 23),
    "8 days": (days_after(JANUARIES, range(0, 365, 8))[5:], "8D", 46),
    "52 weeks": (days_after(JANUARIES, range(0, 360, 7)), "7D", 52),
    "dekads": (days_after(MONTHS.start_time[:40], [0, 10, 20])[1:], "auto", 36),
    "half months": (days_after(MONTHS.start_time[:40], [0, 14]), "auto", 24),
    "zoned": (listed("2001", "WOM-2TUE", tz="Europe/Paris"), "MS", 12),
}


def place(times, freq):
    return place_rows(pd.Index(times), "given", None, np.arange(len(times)), freq)


@pytest.mark.parametrize("name", CALENDARS)
def test_a_calendar_is_counted_and_continued(name):
    times, stated, in_year = CALENDARS[name]
    rows = np.random.default_rng(0).permutation(np.delete(np.arange(len(times) - 12), [3, 8, 9]))
    for freq in ("auto", stated):
        axis, places = place(times[rows], freq)
        assert_array_equal(places, rows + 1)
        assert axis.steps_in("year") == in_year
        assert list(axis.times(np.arange(len(times)) + 1.0)) == list(times)
        assert_array_equal(axis.positions(times), np.arange(len(times)) + 1)
        later = axis.bounds(times + pd.Timedelta(days=1))
        assert_array_equal(np.ceil(later), np.arange(len(times)) + 2)


@pytest.mark.parametrize("name", [name for name in CALENDARS if name != "mid-quarter"])
def test_the_default_keeps_the_exact_step_and_names_both(name):
    times = CALENDARS[name][0]
    with pytest.warns(ValueWarning, match="freq='auto' for a step of") as caught:
        _, places = place(times, None)
    assert np.diff(places).min() > 1
    keep = re.search(r"freq='(\w+)' to keep", str(caught[0].message))[1]
    assert_array_equal(place(times, keep)[1], places)


JITTER = pd.to_timedelta(np.random.default_rng(0).integers(0, 40, 132), unit="s")


@pytest.mark.parametrize(
    ("times", "freq"),
    [
        (MIDDLES[1::3], None),
        (DECIMALS, None),
        (DECIMALS, 1 / 12),
        ([float(f"{k / 22:.7g}") for k in range(-3, 26)], None),
        ([float(f"{k / 22:.7g}") for k in range(-3, 26)], 1 / 22),
        (np.round(np.arange(-3, 26) / 22, 6), None),
        (listed("2021", "h") + JITTER, None),
        (listed("2021-03-27", "h", tz="Europe/Paris") + JITTER, "h"),
        (listed("2021", "B") + JITTER, None),
        (listed("2021-03", "D", tz="Europe/Paris").tz_convert("UTC"), "auto"),
        (listed("2021", "W-FRI") - pd.to_timedelta(1 * (np.arange(132) % 17 == 3), "D"), "auto"),
    ],
)
def test_rounded_and_late_times_are_successive_steps(times, freq):
    assert_array_equal(place(times, freq)[1], np.arange(len(times)) + 1)


@pytest.mark.parametrize("seed", range(20))
def test_ordinary_times_are_not_moved(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(8, 60))
    visits = np.cumsum(rng.integers(5, 60, n))
    uneven = np.cumsum(rng.uniform(0.5, 1.5, n))
    for times in (uneven, 1990 + uneven / 12, visits, days_after(JANUARIES[:1], visits)):
        gaps = np.diff(times).astype(float)
        for freq in (None, "auto"):
            assert_allclose(np.diff(p := place(times, freq)[1]) / np.ptp(p), gaps / gaps.sum())
    rows = np.flatnonzero(rng.random(132) < rng.uniform(0.3, 1))
    for step in ("B", "D", "W", "MS", "h", "28D", "30D"):
        for freq in (None, "auto"):
            assert_array_equal(place(listed("2001", step)[rows], freq)[1], rows - rows[0] + 1)


def test_a_fit_is_that_on_step_numbers_and_survives_saving(tmp_path):
    times = CALENDARS["last Thursday"][0]
    res = ks.AR1Regression(pd.Series(Y, times[:60]), freq="auto").fit()
    expected = pd.Series(np.asarray(ks.AR1Regression(Y).fit().forecast(3)), times[60:63])
    res.save(tmp_path / "fit")
    assert res.forecast(3).index.equals(expected.index)
    for own in (res, ks.load(tmp_path / "fit"), pickle.loads(pickle.dumps(res))):
        assert_allclose(own.predict(start="2006-01", end="2006-03"), expected)
        assert_allclose(own.predict(time=times[60:63] - pd.Timedelta(days=1)), expected)


def test_white_noise_warns_too():
    with pytest.warns(ValueWarning, match="12 hours.*1 month.*freq='12h'"):
        ks.KrigingRegression(Y, time=MIDDLES[:60], cov=ks.White())


def test_several_business_months_are_shown_as_such():
    ends = listed("1990", pd.offsets.BQuarterEnd(), 30)
    axis, _ = place(ends, None)
    assert axis.describe_step() == f"3 {pd.offsets.BMonthEnd().freqstr}"
    assert axis.steps_in("year") == 4


@pytest.mark.parametrize(
    "form",
    [
        *("%d %b %Y", "%B %d, %Y", "%d-%b-%Y", "%d%b%Y", "%a, %d %B %Y %H:%M", "%b %Y", "%Y %b"),
        *("%b-%Y", "%YM%m", "%m/%Y", "%Y.%m.%d"),
    ],
)
def test_text_that_leaves_no_doubt_is_read(form):
    dates = MONTHS.start_time[:14]
    assert list(read_times(dates.strftime(form))) == list(dates)
    assert list(read_times(dates.strftime(form).str.upper())) == list(dates)


def test_other_spellings():
    assert list(read_times(["Q4 2020", "Q1 2021"]).astype(str)) == ["2020Q4", "2021Q1"]
    assert list(read_times(["2021/1/5", "2021/1/15"]).day) == [5, 15]
    with pytest.raises(ValueError, match="31 Feb 2021"):
        read_times(["1 Jan 2021", "31 Feb 2021"])


@pytest.mark.parametrize("blank", [None, np.nan, "", " ", pd.NaT, pd.NA])
def test_an_empty_column_is_named(blank):
    with pytest.raises(ValueError, match="'when' is empty"):
        ks.AR1Regression.from_formula("y ~ 1", pd.DataFrame({"y": Y, "when": blank}), time="when")


def test_spreadsheet_serial_numbers_are_named():
    dates = MONTHS.start_time[:60]
    serials = (dates - pd.Timestamp("1899-12-30")).days
    with pytest.warns(ValueWarning, match="serial numbers.*freq=1"):
        place(serials, None)
    with pytest.raises(ValueError, match="serial numbers"):
        read_times(serials.astype(str))
    converted = pd.to_datetime(pd.to_numeric(serials.astype(str)), unit="D", origin="1899-12-30")
    assert list(converted) == list(dates)
    place(serials, 1)
    place(44_000 + np.arange(60), None)


UNEVEN = 9 * np.sqrt(np.arange(60))


@pytest.mark.parametrize(
    ("times", "freq"),
    [(UNEVEN, None), (UNEVEN, 1), (JANUARIES[0] + pd.to_timedelta(UNEVEN, "D"), "D")],
)
def test_the_advice_for_times_off_a_grid_works(times, freq):
    with pytest.raises(ValueError, match="Exponential") as caught:
        ks.AR1Regression(Y, time=times, freq=freq)
    ks.KrigingRegression(Y, time=times, freq=freq, cov=ks.Exponential())
    advice = re.search(r"round them: (.*?)\.( If|$)", str(caught.value))[1]
    ks.AR1Regression(Y, **eval(f"dict({advice})", {"np": np, "pd": pd, "times": times}))


def test_a_range_ends_on_the_day_that_is_named():
    times = CALENDARS["last Thursday"][0]
    res = ks.AR1Regression(pd.Series(Y, times[:60]), freq="auto").fit()
    assert list(res.forecast("2006-02-23").index) == list(times[60:62])
    assert list(res.predict(start="2006-01-27", end="2006-03-29").index) == [times[61]]
