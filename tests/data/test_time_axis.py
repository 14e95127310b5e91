"""Each line of the time axis's contract, for every model."""

import datetime
import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

import kriging_sm as ks

from ..models import future, make, numbers, series, waves

GAPS = [3, 9, 10, 25]
CALENDAR = pd.offsets.CustomBusinessDay(weekmask="Mon Tue Thu")
ONE = pd.DateOffset(months=1)


def dates(start, freq, **options):
    return pd.date_range(start, periods=43, freq=freq, **options)


TIMES = {
    "fives": pd.Index(1950 + 5 * np.arange(43)),
    "quarters": pd.Index(1952 + np.arange(43) / 4),
    "tenths": pd.Index(np.cumsum(np.full(43, 0.1))),
    "wide": pd.Index(0.7 + 2.5 * np.arange(43)),
    "months": pd.period_range("2001-01", periods=43, freq="M"),
    "month starts": dates("2001-01-01", "MS"),
    "month ends": dates("2001-01-31", pd.offsets.MonthEnd()),
    "mid months": dates("2001-01-15 08:00", ONE),
    "quarter ends": dates("2001-06-30", pd.offsets.QuarterEnd()),
    "years": dates("1951-01-01", pd.offsets.YearBegin()),
    "last weekdays": dates("2001-01-31", pd.offsets.BMonthEnd()),
    "weeks": dates("2020-01-05", "W"),
    "weekdays": dates("2020-01-01", "B"),
    "days in seconds": dates("2020-01-01", "D").as_unit("s"),
    "days in nanoseconds": dates("2020-01-01", "D").as_unit("ns"),
    "zoned days": dates("2020-03-10", "D", tz="Europe/Bratislava"),
    "zoned hours": dates("2020-10-24 06:00", "h", tz="Europe/Bratislava"),
    "milliseconds": dates("2020-01-01", "250ms"),
}


@pytest.fixture(scope="module")
def clean():
    """Each model on plain step numbers, with gaps."""
    kinds = ("FDSLRM", "AR1Regression", "KrigingRegression", "NonlinearPRM")
    return {kind: numbers(make(kind, series().drop(GAPS), time="t").fit()) for kind in kinds}


@pytest.mark.filterwarnings(r"ignore:harmonic\(step, 7\) counts steps of 1 weekday")
@pytest.mark.parametrize("name", TIMES)
def test_the_step_is_found_and_labels_go_on(name, kind, clean):
    times = TIMES[name]
    data = series().assign(when=times[:40]).drop(GAPS).sample(frac=1, random_state=0)
    res = make(kind, data, time="when").fit()
    assert_allclose(numbers(res), clean[kind], rtol=1e-6)
    labels = res.forecast(3, future()).index
    if labels.dtype == float:
        assert_allclose(labels, times[40:])
    else:
        assert list(labels) == list(times[40:])
    assert res.resid.index.equals(data.index)
    assert_allclose(res.predict(future().assign(when=times[40:])), res.forecast(3, future()))
    assert_allclose(res.predict(data.iloc[:4]), res.fittedvalues.iloc[:4])


@pytest.mark.parametrize("name", [*list(TIMES)[4:], "calendar"])
def test_an_index_with_a_frequency_and_missing_values(name, clean):
    times = dates("2020-01-06", CALENDAR) if name == "calendar" else TIMES[name]
    data = series().set_axis(times[:40])
    data.iloc[GAPS, 2] = np.nan
    res = make("AR1Regression", data).fit()
    assert_allclose(numbers(res), clean["AR1Regression"], rtol=1e-6)
    assert list(res.forecast(3, future()).index) == list(times[40:])
    filled = res.predict(start=times[8], end=times[11])
    assert list(filled.index) == list(times[8:12])
    assert_allclose(filled, res.predict(data).iloc[8:12])


MONTHS = TIMES["month starts"][:40]
SPELLINGS = {
    "three decimals": (1920 + np.arange(40) / 12).round(3),
    "two decimals": (1920 + np.arange(40) / 12).round(2),
    "cut decimals": np.floor((1920 + np.arange(40) / 12) * 1000) / 1000,
    "mid-month decimals": (1920 + (np.arange(40) + 0.5) / 12).round(3),
    "float32": (1920 + np.arange(40) / 12).astype(np.float32),
    "nullable": pd.array(np.arange(40), dtype="Int64"),
    "objects": np.arange(40).astype(object),
    "date objects": [day.date() for day in MONTHS],
    "period objects": np.array(list(MONTHS.to_period("M")), object),
    "ISO": MONTHS.strftime("%Y-%m-%d"),
    "ISO months": MONTHS.strftime(" %Y-%m "),
    "slashes": MONTHS.strftime("%Y/%m/%d"),
    "day first": TIMES["mid months"][:40].strftime("%d.%m.%Y %H:%M"),
    "month first": TIMES["month ends"][:40].strftime("%m/%d/%Y"),
    "quarter names": pd.period_range("1952Q1", periods=40, freq="Q").astype(str),
    "zoned day text": TIMES["zoned days"][:40].astype(str),
    "zoned hour text": TIMES["zoned hours"][:40].astype(str),
    "mixed offsets": pd.Series(
        [datetime.datetime.fromisoformat(str(t)) for t in TIMES["zoned days"][:40]], dtype=object
    ),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_times_as_files_hold_them(name, kind, clean):
    data = series().assign(when=SPELLINGS[name]).drop(GAPS).iloc[::-1]
    assert_allclose(numbers(make(kind, data, time="when").fit()), clean[kind], rtol=1e-6)


@pytest.mark.parametrize("name", ["date objects", "ISO", "slashes"])
def test_an_index_of_dates_in_disguise(name, clean):
    data = series().set_axis(SPELLINGS[name]).iloc[np.delete(np.arange(40), GAPS)[::-1]]
    assert_allclose(numbers(make("AR1Regression", data).fit()), clean["AR1Regression"], rtol=1e-6)


def test_harmonics_of_rounded_decimal_years(data):
    fits = [
        ks.AR1Regression.from_formula("y ~ harmonic(t, 1, 6)", data.assign(t=t), time="t").fit()
        for t in (SPELLINGS["three decimals"], 1920 + np.arange(40) / 12)
    ]
    assert_allclose(*(res.forecast(3) for res in fits), rtol=1e-7)
    assert_allclose(fits[0].forecast(3).index, 1920 + np.arange(40, 43) / 12)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (MONTHS.strftime("%d/%m/%Y"), "day and month.*ambiguous"),
        (MONTHS.strftime("%b %y"), "not an ISO date"),
        ([*MONTHS.strftime("%Y-%m-%d")[:39], "2004-13-01"], "2004-13-01"),
        (MONTHS.year * 100 + MONTHS.month, "look like dates"),
        (MONTHS.year * 100.0 + MONTHS.month, "look like dates"),
        (np.arange(40) > 9, "numbers, dates or periods"),
        (np.r_[np.arange(39), np.inf], "infinite"),
        (np.full(40, np.nan), "Every time is missing"),
        (np.arange(40) // 2, "repeated"),
        (np.sqrt(np.arange(40)), "Exponential"),
        (MONTHS + pd.to_timedelta(np.arange(40) ** 4, unit="s"), "Exponential"),
    ],
)
def test_times_that_are_refused(times, message, data):
    with pytest.raises((ValueError, TypeError), match=message):
        ks.AR1Regression.from_formula("y ~ x", data.assign(t=times), time="t")


@pytest.mark.parametrize(
    ("times", "freq"),
    [
        (2 * np.arange(1, 41), 1),
        (dates("2020-01-01", "2D")[:40], "D"),
        (dates("2020-01-01", "2MS")[:40], "MS"),
        (dates("2020-01-01", "2h")[:40], "h"),
    ],
)
def test_freq_makes_the_step_shorter(times, freq, data):
    long, short = (ks.AR1Regression(data["y"], time=times, freq=f).fit("ml") for f in (None, freq))
    assert_allclose(short.vcomp["rho"] ** 2, long.vcomp["rho"], rtol=1e-6)
    assert short.forecast(2).index[1] == long.forecast(1).index[0]
    assert_allclose(short.forecast(2).iloc[1], long.forecast(1), rtol=1e-6)


@pytest.mark.parametrize(
    ("times", "freq"),
    [
        (None, 1),
        (np.arange(40), "D"),
        (MONTHS, 3),
        (MONTHS, "-1D"),
        (TIMES["months"][:40], "D"),
        (TIMES["months"][:40], "?"),
        (MONTHS, pd.offsets.BMonthEnd()),
    ],
)
def test_a_freq_that_does_not_fit(times, freq, data):
    with pytest.raises(ValueError, match="freq"):
        ks.AR1Regression(data["y"], time=times, freq=freq)


@pytest.mark.parametrize("column", ["y", "x", "t"])
def test_a_missing_value_is_a_gap(kind, column, clean, data):
    data[column] = data[column].mask(data.index.isin(GAPS))
    res = make(kind, data, time="t").fit()
    assert_allclose(numbers(res), clean[kind], rtol=1e-6)
    assert res.predict(data).isna().sum() == (0 if column == "y" else len(GAPS))
    if column != "t":
        assert_allclose(numbers(make(kind, data).fit()), clean[kind], rtol=1e-6)


def test_subset_leaves_gaps(kind, clean, data):
    mask = ~data.index.isin(GAPS)
    for time in (None, "t", data["t"].to_numpy(), data["t"].iloc[::-1]):
        assert_allclose(
            numbers(make(kind, data, subset=mask, time=time).fit()), clean[kind], rtol=1e-6
        )
    assert_allclose(
        numbers(make(kind, data, subset=data.index[mask]).fit()), clean[kind], rtol=1e-6
    )


def test_forecasts_start_after_a_last_row_that_is_missing(kind, data):
    res = make(kind, data.assign(y=data["y"].mask(data["t"] > 38))).fit()
    shorter = make(kind, data.iloc[:38]).fit()
    pd.testing.assert_series_equal(
        res.forecast(3, future()), shorter.forecast(5, {"x": [0, 0, -1, 0, 1]}).iloc[2:]
    )


@pytest.mark.parametrize(
    ("index", "labels"),
    [
        (np.zeros(40, int), [40, 41, 42]),
        ([f"{2000 + i}-{i + 1:02d}" for i in range(40)], [40, 41, 42]),
        (np.arange(40)[::-1], [40, 41, 42]),
        ([f"row {i}" for i in range(40)], [40, 41, 42]),
        (pd.MultiIndex.from_product([range(20), ["a", "b"]]), [40, 41, 42]),
        (np.arange(1950, 1990), [1990, 1991, 1992]),
    ],
)
def test_other_indexes_are_row_order(kind, index, labels, data):
    res = make(kind, data.set_axis(index)).fit()
    assert_allclose(numbers(res), numbers(make(kind, data).fit()))
    assert list(res.forecast(3, future()).index) == labels


def test_new_rows_in_row_order(kind, data):
    res = make(kind, data).fit()
    ahead = res.forecast(3, future())
    assert_allclose(res.predict(future()), ahead)
    assert_allclose(res.predict(future().iloc[2:], time=43), ahead.iloc[2:])
    assert_allclose(res.predict(future().iloc[0]), ahead.iloc[:1])
    assert_allclose(res.predict([{"x": -1}]), ahead.iloc[:1])
    assert_allclose(res.predict(data.iloc[:, ::-1].copy()), res.fittedvalues)
    assert_allclose(res.predict(future(), start=38, end=42), [*res.fittedvalues[38:], *ahead])
    assert_allclose(res.predict(start=-2), res.fittedvalues[38:])
    for recycled in (data.assign(x=-1.0), data.iloc[5:8].assign(x=-1.0)):
        with pytest.warns(ValueWarning, match="taken as the next steps"):
            assert_allclose(res.predict(recycled).iloc[0], ahead.iloc[0])
    assert_allclose(res.predict(future().assign(y=7.0)), ahead)


def test_the_training_rows_are_recognised_in_other_frames(kind, data):
    part = make(kind, data, subset=data["t"] <= 37).fit()
    assert_allclose(part.predict(data), [*part.fittedvalues, *part.forecast(3, data.iloc[37:])])
    holes = data.assign(y=data["y"].mask(data["t"] == 5))
    res = make(kind, holes).fit()
    assert_allclose(res.predict(holes.dropna()), res.fittedvalues)


def test_start_and_end_as_partial_dates_and_labels(data):
    res = ks.AR1Regression(data["y"].set_axis(TIMES["month ends"][:40])).fit()
    ahead = res.forecast(3)
    pd.testing.assert_series_equal(res.predict(start="2004-05", end="2004-07"), ahead)
    pd.testing.assert_series_equal(res.forecast("2004-07"), ahead)
    assert len(res.predict(start="2002", end="2002")) == 12
    assert len(res.predict(start=pd.Timestamp("2002-01-10"), end=pd.Timestamp("2002-03-10"))) == 2
    years = ks.AR1Regression(data["y"].set_axis(range(1950, 1990))).fit()
    assert_allclose(years.predict(start=1990, end=1992), ahead)
    assert list(years.predict(time=[1949, 1990]).index) == [1949, 1990]
    quarters = ks.AR1Regression(ks.datasets.load_money()["money"]).fit()
    assert len(quarters.forecast("1957")) == len(quarters.predict(start="1953", end="1953")) == 4
    assert_allclose(quarters.predict(time=["1957Q2", "1957Q1"]), quarters.forecast(2).iloc[::-1])
    assert_allclose(quarters.predict(time=pd.Timestamp("1957-02-01")), quarters.forecast(1))


def test_steps_and_labels_are_never_mixed_up(data):
    tail = ks.AR1Regression(data["y"].set_axis(range(45, 85))).fit()
    assert_allclose(tail.predict(time=range(41, 51)), tail.forecast(10))
    assert_allclose(tail.predict(start=40, end=49), tail.forecast(10))
    assert len(tail.predict(start=0, end=49)) == 50
    years = ks.AR1Regression(data["y"].set_axis(range(1950, 1990)).drop(1954)).fit()
    assert list(years.forecast().index) == [39]
    for call in (lambda: tail.predict(time=[85]), lambda: years.predict(start=1990, end=1990)):
        with pytest.raises(ValueError, match="steps or be a label"):
            call()


def test_dates_in_a_level_or_in_the_indexs_column_are_read(data):
    times = pd.date_range("2020-01-01", periods=43, freq="MS", name="date")
    plain = make("AR1Regression", data.set_axis(times[:40])).fit()
    levels = data.set_axis(pd.MultiIndex.from_product([["a"], times[:40]]))
    assert_allclose(
        make("AR1Regression", levels.sample(frac=1, random_state=0)).fit().vcomp, plain.vcomp
    )
    backwards = future().assign(date=times[40:]).iloc[::-1]
    assert_allclose(plain.predict(backwards), plain.forecast(3, future()).iloc[::-1])
    assert_allclose(plain.forecast(3, backwards), plain.forecast(3, future()))


def test_a_step_finer_than_any_gap_is_pointed_out(data):
    days = pd.date_range("2021-03-15", periods=40, tz="Europe/Paris")
    utc = pd.DatetimeIndex(list(days.tz_convert("UTC")))
    with pytest.warns(ValueWarning, match="found to be 1 hour.*closer than 23 steps"):
        ks.AR1Regression(data["y"], time=utc)
    assert ks.AR1Regression(data["y"], time=utc, freq="60min").fit().converged


@pytest.mark.parametrize(
    ("times", "step"),
    [
        (None, "1 row"),
        (1950 + 5 * np.arange(40), "5"),
        (np.sqrt(np.arange(40)), "none"),
        (pd.period_range("2000Q1", periods=40, freq="Q"), "Q-DEC"),
        (pd.date_range("2000-01-01", periods=40, freq="QS"), "3 months"),
        (pd.date_range("2000-01-03", periods=40, freq="B"), "1 weekday"),
        (pd.date_range("2000-01-03", periods=40, freq="15min"), "15 minutes"),
        (pd.date_range("2000-01-03", periods=40, freq="BMS"), "BMS"),
    ],
)
def test_the_summary_shows_the_step(times, step, data):
    text = str(ks.KrigingRegression(data["y"], time=times).fit().summary())
    assert re.search(r"Time step: +(.*)", text)[1] == step


@pytest.mark.parametrize(("parts", "digits"), [(4, 10), (12, 100), (30, 100)])
@pytest.mark.parametrize("decimal", [False, True])
def test_a_year_packed_with_its_part_is_refused(parts, digits, decimal, data):
    years, part = np.divmod(np.arange(40), parts)
    packed = (2000 + years) * digits + part + 1
    with pytest.raises(ValueError, match="look like"):
        ks.AR1Regression(data["y"], time=packed / digits if decimal else packed)


def test_uneven_times_and_times_between_dates(data):
    uneven = data.assign(t=np.sqrt(data["t"]) * 9)
    res = ks.KrigingRegression.from_formula("y ~ t", uneven, time="t", cov=ks.Exponential()).fit()
    for call in (
        res.forecast,
        lambda: res.predict(start=60),
        lambda: make("FDSLRM", uneven, time="t"),
    ):
        with pytest.raises(ValueError, match=r"no grid.*freq="):
            call()
    stamps = pd.Timestamp("2020-01-01") + pd.to_timedelta(uneven["t"], unit="D")
    by_date = ks.KrigingRegression(
        data["y"], np.column_stack([np.ones(40), uneven["t"]]), time=stamps, cov=ks.Exponential()
    )
    assert_allclose(by_date.fit().vcomp, res.vcomp, rtol=1e-6)

    daily = ks.KrigingRegression(
        data["y"].set_axis(dates("2020-01-01", "D")[:40]), cov=ks.Exponential()
    ).fit()
    hours = pd.date_range("2020-02-09 06:00", periods=4, freq="6h")
    found = daily.predict(time=hours)
    assert found.index.equals(hours)
    decay = np.exp(-daily.vcomp["alpha"] * np.arange(1, 5) / 4)
    assert_allclose(found, daily.params["const"] + decay * daily.resid_trend.iloc[-1])


def test_white_noise_allows_repeated_times(data):
    res = ks.FDSLRM.from_formula(
        "y ~ x", data.assign(t=data["t"] // 2), re_formula="harmonic(t, 7)", time="t"
    ).fit()
    expected = ks.FDSLRM(data["y"], res.model.exog, waves(data["t"] // 2, 7)).fit()
    assert_allclose(res.vcomp, expected.vcomp)
    with pytest.raises(ValueError, match="Several rows"):
        res.predict(time=3)


def test_a_huge_gap_costs_no_memory(kind, data):
    formula = {"formula": "y ~ x"} if kind != "NonlinearPRM" else {}
    far = data.assign(t=data["t"] + 10**12 * (data["t"] > 20), step=data["t"])
    new = future().assign(step=[41, 42, 43])
    make(kind, far, time="t", **formula).fit().get_forecast(3, new)  # Load what is imported late.
    tracemalloc.start()
    found = numbers(make(kind, far, time="t", **formula).fit(), new)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    nearer = far.assign(t=data["t"] + 2000 * (data["t"] > 20))
    assert peak < 2e7
    assert_allclose(
        found[:8], numbers(make(kind, nearer, time="t", **formula).fit(), new)[:8], rtol=1e-5
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.predict(future()), "carry no time.*column 'when'"),
        (lambda r: r.forecast(3, future().assign(when=MONTHS[:3])), "not the next 3 steps"),
        (lambda r: r.predict(future().assign(when=MONTHS[:3]), time=MONTHS[3:6]), "times in exog"),
        (lambda r: r.predict(future(1), time="2005-01-15"), "off it"),
        (lambda r: r.predict(future(1), time=5), "dates"),
        (lambda r: r.predict(future(1), time=[pd.NaT]), "missing"),
        (lambda r: r.predict(future(1), time=pd.Timestamp("2005", tz="UTC")), "time zone"),
        (lambda r: r.predict(time=[]), "empty"),
        (lambda r: r.predict(time=np.ones((2, 2))), "one column"),
        (lambda r: r.predict(start=5, end=2), "no step"),
        (lambda r: r.predict(start=5, time=MONTHS), "either"),
        (lambda r: r.mse(steps=1, time=MONTHS), "either"),
        (lambda r: r.forecast("2002-01"), "not after"),
        (lambda r: r.get_prediction(dynamic=True), "Dynamic"),
    ],
)
def test_new_times_that_are_refused(call, message, data):
    res = make("AR1Regression", data.assign(when=MONTHS), time="when").fit()
    with pytest.raises((ValueError, TypeError), match=message):
        call(res)


def test_one_zoned_text_keeps_its_instant(data):
    hours = TIMES["zoned hours"]
    res = ks.AR1Regression(data["y"], time=hours[:40].astype(str)).fit()
    assert_allclose(res.predict(time=str(hours[40])), res.forecast(1))
