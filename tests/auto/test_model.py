"""`AutoKriging`: what it chooses, and awkward series."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import kriging_sm as ks

PARTS = ks.White() + ks.RandomWalk() + ks.Slope() + ks.Drift()


def dated(values, freq="QS", start="2001-01-01"):
    return pd.Series(values, pd.date_range(start, periods=len(values), freq=freq), float)


def noisy(n):
    return 50 + np.random.default_rng(n).normal(size=n).cumsum() / 2


def frame(model, steps=4, exog=None):
    return model.fit().get_forecast(steps, exog).summary_frame().to_numpy()


def test_it_is_a_preset():
    y = dated(noisy(24))
    spelled = ks.KrigingRegression(y, cov=PARTS + ks.Seasonal(4), boxcox="guarded").fit("bayes")
    expected = spelled.get_forecast(4).summary_frame()
    assert_allclose(frame(ks.AutoKriging(y)), expected)
    assert_allclose(frame(ks.AutoKriging.from_formula("y ~ 1", y.to_frame("y"))), expected)
    assert_allclose(frame(ks.AutoKriging(y.to_numpy(), period=4)), expected)


@pytest.mark.parametrize(
    ("freq", "n", "periods"),
    [
        ("YS", 20, []),
        ("MS", 17, []),
        ("MS", 18, [12]),
        ("W", 120, [365.25 / 7]),
        ("B", 30, [5]),
        ("D", 60, [7]),
        ("D", 800, [7, 365.25]),
        ("h", 400, [24, 168]),
    ],
)
def test_periods_come_from_the_dates(freq, n, periods):
    model = ks.AutoKriging(dated(noisy(n), freq).drop(dated(noisy(n), freq).index[[3, 8]]))
    seasons = [part for part in model.cov.parts if type(part) in (ks.Seasonal, ks.FadingSeasonal)]
    assert [part.period for part in seasons] == pytest.approx(periods, rel=1e-4)


@pytest.mark.parametrize(("unit", "start"), [(1e-9, "1901-07-01"), (1e12, "2101-04-01")])
def test_units_and_the_time_origin_do_not_matter(unit, start):
    other = frame(ks.AutoKriging(dated(unit * noisy(20), start=start)))
    assert_allclose(other / unit, frame(ks.AutoKriging(dated(noisy(20)))), rtol=1e-6)


def test_regressors_and_gaps(rng):
    x = rng.normal(size=44)
    truth = 20 * x + np.resize([3, -1, 0, -2], 44)
    y = dated(truth[:40] + 0.1 * rng.normal(size=40))
    y.iloc[[0, 7, 8, 30]] = np.nan
    res = ks.AutoKriging(y, pd.DataFrame({"x": x[:40]}, y.index)).fit()
    assert res.params["x"] == pytest.approx(20, abs=0.1)
    assert_allclose(res.forecast(4, {"x": x[40:]}), truth[40:], atol=0.3)
    assert "No transform" in str(res.summary())


@pytest.mark.parametrize(
    "values",
    [
        [3, 4, 6, 5, 8],
        [0, 0, 1, 0, 0, 0, 2, 0, 0, 1, 0, 0],
        -noisy(12),
        [1] * 19 + [1e6],
        [1e-9, 1e9, 1e-9, 1e6],
    ],
    ids=["five rows", "zeros", "negative", "spike", "wild"],
)
def test_awkward_series_have_finite_forecasts(values):
    res = ks.AutoKriging(dated(values, "D")).fit()
    table = res.get_forecast(40).summary_frame(0.01)
    assert np.isfinite(table.to_numpy()).all()
    assert table["mean"].between(table["mean_ci_lower"], table["mean_ci_upper"]).all()
    assert np.isfinite(res.get_forecast(2, point="mean").predicted_mean).all()


STEPS = np.arange(36.0)


@pytest.mark.filterwarnings("ignore:The posterior is worth only")
@pytest.mark.parametrize(
    "truth",
    [STEPS + 1, STEPS - 9, 1.1**STEPS, np.resize([1, 5, 3, 8], 36), np.resize([0, 5, 3, 8], 64)],
    ids=["line", "line through zero", "growth", "season", "season with zeros"],
)
def test_a_series_with_no_noise_is_continued(truth):
    """Zeros bring the model for long series, whose priors take more rows to give way."""
    table = frame(ks.AutoKriging(dated(truth[:-4])))
    assert_allclose(table[:, [0, 2, 3]], np.outer(truth[-4:], np.ones(3)), atol=0.01)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([5] * 12, {}, "is constant"),
        ([0] * 12, {}, "is constant"),
        ([1, 2, 4], {}, "at least 4"),
        (noisy(9), {"period": "month"}, "period must be"),
        (noisy(9), {"period": True}, "period must be"),
        (noisy(9), {"period": [4, "year"]}, "Two seasons"),
        (noisy(9), {"period": "week"}, "needs 2 or more"),
        (-noisy(9), {"boxcox": 0}, "positive response"),
    ],
)
def test_refusals(values, options, message):
    with pytest.raises(ValueError, match=message):
        ks.AutoKriging(dated(values), **options).fit()


def test_fit_many():
    frames = {name: dated(noisy(n)).to_frame("y") for name, n in (("a", 12), ("b", 15))}
    long = pd.concat([own.assign(id=name) for name, own in frames.items()])
    batch = ks.fit_many(ks.AutoKriging, "y ~ 1", long, by="id")
    expected = np.vstack([frame(ks.AutoKriging(own["y"])) for own in frames.values()])
    assert_allclose(batch.summary_frame(4), expected)
