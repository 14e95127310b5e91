"""Which rows a prediction is asked for, and the advice when that is unclear."""

import numpy as np
import pandas as pd
import pytest

import kriging_sm as ks

N = 60
X, Y = np.random.default_rng(0).normal(size=(2, N))
DAYS = pd.date_range("2020-01-01", periods=N, name="date")
make = ks.AR1Regression.from_formula


def fitted(index):
    return ks.AR1Regression(pd.Series(Y, index)).fit()


@pytest.mark.parametrize("freq", ["Q-MAR", "Q-JUN", "Q-NOV", "Q-DEC"])
@pytest.mark.parametrize("form", ["{}Q{}", "{}-q{}", "Q{1} {0}"])
def test_quarters_are_those_of_the_index(freq, form):
    res = fitted(pd.period_range("2010Q1", periods=N, freq=freq))
    span = res.predict(start=form.format(2012, 1), end=form.format(2012, 2))
    assert list(span.index.astype(str)) == ["2012Q1", "2012Q2"]
    assert list(res.forecast(form.format(2025, 2)).index.astype(str)) == ["2025Q1", "2025Q2"]
    assert str(res.predict(time=form.format(2026, 3)).index[0]) == "2026Q3"


def test_an_index_of_text_is_read_in_the_fiscal_calendar():
    data = pd.DataFrame({"y": Y, "x": X}, pd.period_range("2010Q1", periods=N, freq="Q-MAR"))
    res = make("y ~ x", data).fit()
    new = pd.DataFrame({"x": [1.0]}, ["2025Q1"])
    assert res.predict(new).item() == res.forecast(1, {"x": [1.0]}).item()


def test_fiscal_years_are_those_of_the_index():
    res = fitted(pd.period_range("1960", periods=N, freq=pd.offsets.YearEnd(month=6)))
    assert list(res.predict(start="1970", end="1971").index.astype(str)) == ["1970", "1971"]


@pytest.mark.parametrize(
    "text", ["2020/02", "2020-2", "Feb 2020", "02/2020", "2020", "20200203", "3 Feb 2020"]
)
def test_a_partial_date_covers_what_it_does_in_pandas(text):
    index = pd.date_range("2019-12-01", periods=N, freq="12h") + pd.Timedelta(days=45)
    whole = pd.Series(0, pd.date_range("2019", "2022", freq="12h"))
    found = fitted(index).predict(start=text, end=text).index
    assert list(found) == list(whole.loc[text:text].index)


def test_a_quarter_names_its_one_date():
    res = fitted(pd.date_range("2000-01-01", periods=N, freq=pd.offsets.QuarterEnd()))
    assert res.predict(time="2015Q2").index[0] == pd.Timestamp("2015-06-30")


def test_an_ambiguous_date_is_refused():
    with pytest.raises(ValueError, match="ambiguous"):
        fitted(DAYS).predict(start="01/02/2020")


@pytest.mark.parametrize("kind", ["column", "index", "numbers", "arrays"])
def test_future_rows_may_come_in_any_order(kind):
    data = pd.DataFrame({"y": Y, "x": X, "t": np.arange(N) if kind == "numbers" else DAYS})
    data = data if kind == "column" else data.set_index("t")
    past, future = data.iloc[:-3], data.iloc[-3:].drop(columns="y")
    if kind == "arrays":
        res = ks.AR1Regression(past["y"], past[["x"]]).fit()
    else:
        time = {"column": "t", "index": None, "numbers": past.index}[kind]
        res = make("y ~ 0 + x", past, time=time).fit()
    slope = res.params["x"]
    expected = slope * X[-3:] + res.vcomp["rho"] ** np.arange(1, 4) * (Y[-4] - slope * X[-4])
    found = res.forecast(3, future.iloc[[2, 0, 1]])
    np.testing.assert_allclose(found, expected)
    assert found.index.is_monotonic_increasing
    span = res.predict(future.iloc[::-1], start=found.index[0], end=found.index[-1])
    np.testing.assert_allclose(span, expected)


@pytest.mark.parametrize("time", ["t", None])
def test_an_instant_is_the_same_in_any_zone(time):
    hours = pd.date_range("2020-01-01", periods=N, freq="h", tz="America/New_York")
    data = pd.DataFrame({"t": hours, "y": 10.0 * (hours.hour >= 12) + Y})
    new = pd.DataFrame({"t": pd.to_datetime(["2020-01-11 13:00"], utc=True)})  # 8 in New York.
    if time is None:
        data, new = data.set_index("t"), new.set_index("t")
    res = make("y ~ I(t.dt.hour >= 12)", data, time=time).fit()
    assert res.predict(new, which="trend").item() == pytest.approx(res.params["Intercept"])


def test_a_formula_may_read_the_date_index():
    data = pd.DataFrame({"y": Y}, DAYS)
    res = make("y ~ date.dt.day_of_week", data).fit()
    expected = res.params.iloc[0] + res.params.iloc[1] * np.array([6, 0])  # 1 March is a Sunday.
    np.testing.assert_allclose(res.forecast(2, which="trend"), expected)


def test_the_advice_works():
    res = fitted(DAYS)
    for method in (res.predict, res.get_prediction):
        with pytest.raises(TypeError, match=r"\(start=58, end=62\)"):
            method(58, 62)
    assert len(res.predict(start=58, end=62)) == 5
    with pytest.raises(TypeError, match=r"summary_frame\(alpha=0.2\)"):
        res.get_forecast(3, alpha=0.2)
    assert len(res.get_forecast(3).summary_frame(alpha=0.2)) == 3
    with pytest.raises(ValueError, match=r"predict\(end='2020-01-05'\)"):
        res.forecast("2020-01-05")
    assert len(res.predict(end="2020-01-05")) == 5


def test_the_advice_on_exog_works():
    res = make("y ~ x", pd.DataFrame({"y": Y, "x": X}, DAYS)).fit()
    new = pd.DataFrame({"x": [1.0, 2.0]}, pd.date_range("2020-03-01", periods=2))
    with pytest.raises(ValueError, match="steps=2"):
        res.get_forecast(exog=new)
    with pytest.raises(TypeError, match=r"forecast\(len\(exog\), exog\)"):
        res.forecast(new)
    assert len(res.forecast(steps=2, exog=new)) == 2
    later = new.shift(5, freq="D")
    with pytest.raises(ValueError, match="exog alone"):
        res.forecast(2, later)
    assert res.predict(later).index.equals(later.index)
    with pytest.raises(ValueError, match=r"carry no time\. Pass time="):
        res.predict({"x": [1.0, 2.0]})
    np.testing.assert_allclose(res.predict({"x": [1.0, 2.0]}, time=new.index), res.forecast(2, new))
