"""Every series of a catalogue gets a forecast, from week to week."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import ValueWarning

import kriging_sm as ks

WEEKS = pd.date_range("2024-01-07", periods=40, freq="W")
SALES = np.random.default_rng(0).poisson(20, 40)


def rows(key, values, weeks):
    return pd.DataFrame({"unique_id": key, "ds": WEEKS[weeks], "y": values})


def long(*frames):
    return pd.concat(frames, ignore_index=True)


USUAL = rows("usual", SALES[:30], slice(30))
DATA = long(
    USUAL,
    rows("flat", 5, slice(30)),
    rows("zero", 0, slice(30)),
    rows("one", 7, [29]),
    rows("two", [1, 5], [27, 29]),
)


def batch(data=DATA, formula="y ~ 1", model=ks.AR1Regression, **options):
    return ks.fit_many(model, formula, data, **options)


@pytest.mark.parametrize("options", [{}, {"counts": True}, {"model": ks.AutoKriging}], ids=str)
def test_every_series_gets_its_mean_on_the_common_step(options):
    fits = pickle.loads(pickle.dumps(batch(fallback=True, **options)))
    assert (set(fits.fallbacks), fits.errors) == ({"flat", "zero", "one", "two"}, {})
    forecast = fits.get_forecast(2)
    table = forecast.summary_frame()
    assert table.index.get_level_values("ds").equals(WEEKS[[30, 31] * 5])
    assert_allclose(fits.forecast(2), table["mean"])
    for key, value in (("flat", 5), ("zero", 0), ("one", 7)):
        assert table.loc[key, "mean"].tolist() == [value] * 2
        assert table.loc[key].iloc[:, 1:].isna().all(axis=None)
        assert forecast.quantile(0.9)[key].isna().all()
        assert "NaN" in fits.fallbacks[key]
        assert fits.params.loc[key, "Intercept"] == pytest.approx(value)
        own = fits[key].get_forecast(2)
        assert (own.sample(3, rng=0) == value).all(axis=None)
        assert own.combine([1, 1]).predicted_mean.item() == 2 * value
        assert "No two values differ" in str(fits[key].summary())
    assert fits["one"].nobs == 1
    if options:
        assert table.loc["two", "mean_ci_lower"].tolist() == [0, 0]
    else:
        half = stats.t.ppf(0.975, 1) * np.std([1, 5], ddof=1) * np.sqrt(1 + 1 / 2)
        assert_allclose(table.loc["two"].iloc[0, [0, 2, 3]], [3, 3 - half, 3 + half])


def test_without_the_option_the_warning_names_it():
    with pytest.warns(ks.FailedFitWarning, match="4 of 5.*fallback=True"):
        assert batch().fallbacks == {}
    with pytest.warns(ks.FailedFitWarning, match="Every series fell back"):
        fits = batch(DATA[30:], fallback=True)
    assert fits.forecast(1)["one"].index[0] == WEEKS[30]


def test_a_fallback_is_backtested_and_takes_later_rows():
    fits = batch(DATA[:60], fallback=True)
    assert fits.backtest(1, start=WEEKS[28]).scores().loc["flat", "mae"].item() == 0
    later = fits["flat"].append(rows("flat", 36, [30])).get_forecast(1)
    assert_allclose([later.predicted_mean.item(), later.mse.item()], [6, 31 + 1])


@pytest.mark.parametrize("options", [{"bounds": (0, 22)}, {"counts": True}], ids=str)
def test_series_that_share_a_design_keep_to_their_bounds(options):
    values = {"a": SALES % 20, "b": SALES % 3, "c": SALES % 4, "wrong": SALES + 0.5}
    data = long(*(rows(key, own, slice(40)) for key, own in values.items()))
    with pytest.warns(ks.FailedFitWarning, match="1 of 4"):
        fits = batch(data, fallback=True, **options)
    assert list(fits.errors) == ["wrong"]
    alone = ks.AR1Regression.from_formula("y ~ 1", data[40:80], time="ds", **options).fit()
    assert_allclose(fits.summary_frame(2).loc["b"], alone.get_forecast(2).summary_frame())
    assert_allclose(fits.forecast(2, point="mean")["b"], alone.forecast(2, point="mean"))


@pytest.mark.filterwarnings("ignore::kriging_sm.FailedFitWarning")
@pytest.mark.parametrize("fallback", [False, True])
def test_append_fits_new_ids_and_those_that_failed(fallback):
    first = pickle.loads(pickle.dumps(batch(fallback=fallback)))
    later = long(*(rows(key, SALES[30:], slice(30, 40)) for key in ("flat", "new", "two")))
    fits = first.append(long(later, rows("newest", 4, [39]), rows("zero", 1, [29])))
    fresh = batch(long(DATA, later), fallback=fallback)
    for key in ("flat", "new", "two"):
        assert key not in fits.fallbacks | fits.errors
        assert_allclose(fits[key].forecast(2), fresh[key].forecast(2))
    assert list(fits) == sorted(fits)
    assert "overlap" in str(fits.errors["zero"])
    assert "flat" in first.fallbacks | first.errors
    if fallback:
        assert fits["newest"].forecast(1).to_dict() == {WEEKS[39] + WEEKS.freq: 4}


def test_a_series_goes_on_after_rows_that_were_refused():
    first = batch(long(USUAL, USUAL.assign(unique_id="other")), counts=True)
    with pytest.warns(ks.FailedFitWarning, match="whole numbers"):
        fits = first.append(long(rows("usual", -1, [30]), rows("other", 3, [30])))
    fits = pickle.loads(pickle.dumps(fits)).append(rows("usual", 9, [31]))
    assert not fits.errors
    assert_allclose(fits.forecast(1)["usual"], first["usual"].append(rows("", 9, [31])).forecast(1))


def test_append_takes_a_first_zero():
    first = batch(USUAL, model=ks.AutoKriging)
    new = rows("usual", 0, [30])
    assert_allclose(first.append(new).forecast(1), first["usual"].append(new).forecast(1))


def test_series_that_ended_long_ago():
    fits = batch(long(USUAL, rows("old", SALES[:15], slice(15))))
    with pytest.warns(ValueWarning, match=r"1 of 2 .*'old'.*start=.*end="):
        fits.forecast(2)
    found = fits.get_prediction(start=WEEKS[30], end=WEEKS[31]).predicted_mean
    assert found["old"].index.equals(WEEKS[30:32])


def test_one_calendar_of_regressors_serves_all_series():
    calendar = pd.DataFrame({"ds": WEEKS, "x": np.cos(np.arange(40))})
    twins = (USUAL.assign(unique_id=key, y=SALES[i : i + 30]) for i, key in enumerate("ab"))
    data = long(DATA, *twins, rows("short", SALES[:28], slice(28))).merge(calendar)
    fits = batch(data, "y ~ x", fallback=True)
    found = fits.summary_frame(3, calendar[::-1])
    for key in fits:
        own = calendar[28:31] if key == "short" else calendar[30:33]
        assert_allclose(found.loc[key], fits[key].get_forecast(3, own).summary_frame(), rtol=1e-5)
    with pytest.raises(ValueError, match="unique_id"):
        fits.get_prediction(data.drop(columns="unique_id"))
