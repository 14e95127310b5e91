"""Calendar periods, shared frequencies, awkward names and columns, and the errors' remedies."""

import pickle
import re

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tools.sm_exceptions import ValueWarning

import kriging_sm as ks


def frame(n=60, freq="D"):
    values = np.random.default_rng(0).normal(size=(n, 2))
    return pd.DataFrame(values, pd.date_range("2020-01-01", periods=n, freq=freq), ["y", "x"])


def model(right, data, time=None, **scope):
    return ks.KrigingRegression.from_formula(f"y ~ {right}", data, time=time, eval_env=scope)


def cycle(steps, *periods):
    angles = [2 * np.pi * np.asarray(steps) / period for period in periods]
    return np.column_stack([wave(angle) for angle in angles for wave in (np.cos, np.sin)])


@pytest.mark.parametrize("kind", [np.array, list, pd.Index])
def test_the_callers_step_is_used(kind):
    dummy = (np.arange(60) >= 20) * 1.0
    assert_array_equal(model("step", frame(), step=kind(dummy)).exog[:, 1], dummy)


def test_a_callers_step_that_counts_the_rows_carries_into_forecasts():
    res = model("step", frame(), step=np.arange(1, 61)).fit()
    assert_allclose(res.forecast(1), res.params @ [1, 61])


def test_a_variable_named_as_the_index():
    data = frame().set_axis(pd.Index(range(100, 160), name="t"))
    with pytest.raises(ValueError, match="both the data's index and a variable"):
        model("t", data, "t", t=np.linspace(0, 1, 60))
    assert model("t", data, "t", t=np.arange(100.0, 160)).exog[0, 1] == 100


@pytest.mark.parametrize(
    "term", ["other.x", "C(other.x > 0)", "center(other.x)", "harmonic(other.x, 3)"]
)
def test_a_term_with_another_index(term):
    data = frame()
    with pytest.raises(ValueError, match=r"index of the formula's term.*Make it a column"):
        model(term, data, other=data.iloc[::-1])
    assert_allclose(
        model(term, data, other=data).exog, model(term.replace("other.", ""), data).exog
    )


def test_a_function_may_number_its_result_afresh():
    data = frame()
    found = model("f(x)", data, f=lambda x: pd.Series(x.to_numpy() ** 2))
    assert_allclose(found.exog[:, 1], data["x"] ** 2)


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float16"])
@pytest.mark.parametrize("term", ["I(u <= 0.2)", "np.where(u == 0.3, x, 0)", "np.floor(u * 10)"])
def test_narrow_floats_compare_as_in_patsy(term, dtype):
    data = frame().assign(u=np.array([0.1, 0.2, 0.3, 0.7] * 15, dtype.lower()))
    expected = np.asarray(patsy.dmatrix(term, data))
    data = data.astype({"u": dtype})
    res = model(term, data).fit()
    assert_allclose(res.model.exog, expected)
    new = data.iloc[:4].reset_index(drop=True)
    assert_allclose(res.forecast(4, new), expected[:4] @ res.params)


def test_float32_arithmetic_is_in_float64():
    data = frame().astype({"x": "float32"})
    exact = data["x"].astype(float)
    found = model("I(x ** 3) + np.arctan(x)", data).exog[:, 1:]
    assert_allclose(found, np.column_stack([exact**3, np.arctan(exact)]), rtol=1e-14)


@pytest.mark.parametrize("odd", [" none ", "None", "no ne"])
def test_categories_spelt_alike(odd):
    data = frame().assign(g=[odd, "web"] + ["none", "web"] * 29)
    with pytest.warns(ValueWarning, match="only in spaces or case"):
        model("g", data)
    merged = data.assign(g=data["g"].str.split().str.join("").str.casefold())
    assert model("g", merged).exog_names == ["Intercept", "g[T.web]"]
    assert model("C(g, levels=own)", data, own=[odd, "none", "web"]).exog.shape[1] == 3


@pytest.mark.parametrize(
    ("freq", "word", "steps"),
    [("30min", "day", 48), ("B", "week", 5), ("MS", "year", 12), ("W", "year", 365.25 / 7)],
)
def test_calendar_periods(freq, word, steps):
    res = model("0 + harmonic(step, order=2, period=word)", frame(freq=freq), word=word).fit()
    expected = cycle(range(1, 64), steps, steps / 2)
    assert_allclose(res.model.exog, expected[:60], atol=1e-9)
    for own in (res, pickle.loads(pickle.dumps(res))):
        assert_allclose(own.forecast(3), expected[60:] @ res.params, atol=1e-9)


def test_a_random_calendar_period_is_tied():
    res = ks.FDSLRM.from_formula(
        "y ~ harmonic(step, 12)",
        frame(freq="MS"),
        re_formula="harmonic(step, 'year', 3)",
        tied=True,
    ).fit()
    assert list(res.vcomp.index) == ["sigma2", "harmonic(step, 6)", "harmonic(step, 4)"]
    assert_allclose(res.model.exog_re, cycle(range(1, 61), 6, 4), atol=1e-12)


@pytest.mark.parametrize(("period", "order", "days"), [(365.25, 1, 365.25), (7, 3, 7)])
def test_a_period_in_days_on_weekdays(period, order, days):
    data = frame(800, "B")
    data["y"] = 10 * np.sin(2 * np.pi * (data.index - data.index[0]).days / days)
    with pytest.warns(ValueWarning, match="counts steps of 1 weekday") as caught:
        model(f"harmonic(step, {period}, {order})", data)
    advice = re.search(r"write (.*)\.$", str(caught[0].message))[1]
    exog = model(advice, data).exog
    assert_allclose(exog @ np.linalg.lstsq(exog, data["y"], rcond=None)[0], data["y"], atol=0.2)
    model(f"harmonic(step, {period}, {order})", frame(800))


def test_shared_frequencies_are_kept_once():
    data = frame()
    expected = cycle(range(1, 61), 5, 2.5, 15, 7.5, 3.75)
    both = "(harmonic(step, 5, 2) + harmonic(step, 15, 4) + harmonic(step, 2.5))"
    assert_allclose(model(f"0 + {both}", data).exog, expected, atol=1e-12)
    assert model(f"0 + {both} * x", data).exog.shape[1] == 21
    assert model("0 + harmonic(step, 5):x + harmonic(step, 15, 3)", data).exog.shape[1] == 8
    assert model("0 + harmonic(step, 5) + harmonic(x, 5)", data).exog.shape[1] == 4


def test_a_high_order_that_repeats_nothing_keeps_its_columns():
    assert model("0 + harmonic(x, 7, 4) + harmonic(step, 7.5, 4)", frame()).exog.shape[1] == 16


@pytest.mark.parametrize(
    ("right", "message", "mended"),
    [
        ("harmonic(step, 7, 4)", "at most 3", "harmonic(step, 7, 3)"),
        ("harmonic(step, 'week', 4)", "at most 3", "harmonic(step, 'week', 3)"),
        ("harmonic(step, 'day')", "two steps", "1"),
        ("harmonic(step, 'month')", "one of", "harmonic(step, 30)"),
        ("harmonic(x, 'week')", r"harmonic\(step, 'week', 1\)", "harmonic(step, 'week', 1)"),
        ("shift(x, 1)", r"no such function.*lag\(x, 1\)", "lag(x, 1)"),
        ("date", "dates as text.*time=", "step"),
        ("C(date.dt.month)", "dates as text.*time=", "step"),
        ("x + nothing", "'nothing' is empty", "x"),
        ("bs(nothing, df=4)", "'nothing' is empty", "x"),
        ("lapse", r"pd.Timedelta\(days=1\)", "I(lapse / pd.Timedelta(days=1))"),
        ("marked", "errors='coerce'", "pd.to_numeric(marked, errors='coerce')"),
        ("comma", "str.replace", "pd.to_numeric(comma.str.replace(',', '.'))"),
    ],
)
def test_following_the_advice(right, message, mended):
    data = frame()
    data = data.assign(
        date=data.index.strftime("%Y-%m-%d"),
        nothing=np.nan,
        lapse=data.index - data.index[0],
        marked=["?", *map(str, data["x"].iloc[1:])],
        comma=[f"{x:.3f}".replace(".", ",") for x in data["x"]],
    )
    with pytest.raises((ValueError, TypeError), match=message):
        model(right, data, "date")
    assert np.isfinite(model(mended, data, "date", pd=pd).fit().llf)


def test_a_day_of_business_hours_is_never_a_mean_number_of_steps():
    with pytest.raises(ValueError, match="no fixed number of steps"):
        model("harmonic(step, 'day')", frame(200, "bh"))
