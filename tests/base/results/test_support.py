"""`bounds` and `counts`."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import kriging_sm as ks
from kriging_sm.numerics.counts import Counts

from ...models import LINEAR, future, make, series

LEVELS = np.array([0.001, 0.025, 0.5, 0.9, 0.999])
KINDS = (*LINEAR, "AutoKriging")


def weekly(values):
    return pd.Series(values, pd.date_range("2024-01-07", periods=len(values), freq="W"), float)


def test_what_falls_beyond_a_bound_counts_as_on_it():
    y = np.random.default_rng(0).uniform(0.5, 1, 30)
    law = stats.t(29, y.mean(), y.std(ddof=1) * np.sqrt(1 + 1 / 30))
    res = ks.KrigingRegression(y, bounds=(None, y.max())).fit()
    assert_allclose(
        res.get_forecast(1).quantile(LEVELS)[0], np.minimum(law.ppf(LEVELS), y.max()), 1e-6
    )
    mean = law.expect(lambda x: min(x, y.max()))
    assert_allclose(res.forecast(1, point="mean"), mean, rtol=1e-3)


@pytest.mark.parametrize(("mean", "variance"), [(0.1, 0.3), (3, 1), (40, 900), (2e6, 1e11)])
def test_the_negative_binomial_is_scipys(mean, variance):
    size = mean**2 / (variance - mean)
    law = stats.nbinom(size, mean / variance) if variance > mean else stats.poisson(mean)
    counts = Counts(np.array([mean]), np.array([variance]))
    assert_allclose(counts.quantiles(LEVELS[None])[0], law.ppf(LEVELS), rtol=0)
    assert_allclose(counts.at_scores(stats.norm.ppf(LEVELS)[None])[0], law.ppf(LEVELS), rtol=1e-5)


def test_counts_have_the_mean_and_the_variance_of_the_model():
    y = np.random.default_rng(0).negative_binomial(5, 0.2, 60)
    plain = ks.AR1Regression(y).fit().get_forecast(3)
    found = ks.AR1Regression(y, counts=True).fit().get_forecast(3)
    assert_allclose([found.predicted_mean, found.mse], [plain.predicted_mean, plain.mse])
    paths = found.sample(40_000, rng=0)
    assert (abs(paths.mean(axis=1) - plain.predicted_mean) < 4 * plain.se / 200).all()
    assert_allclose(found.combine(np.ones(3)).mse, plain.combine(np.ones(3)).mse, rtol=0.05)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "options", [{"bounds": (0, 12)}, {"counts": True}, {"counts": True, "boxcox": 0.5}]
)
def test_every_prediction_stays_inside(kind, options, plt):
    data = series(24)
    data["y"] = data["y"].round().clip(3, 15) - 3
    upper = 12 if "bounds" in options else np.inf
    res = make(kind, data[:22], **options).fit().append(data[22:])
    res.save(file := io.BytesIO())
    res = ks.load(io.BytesIO(file.getvalue()))
    wide = future().assign(x=[-9, 0, 9])
    forecast = res.get_forecast(3, wide)
    limits = [forecast.conf_int(), forecast.sample(50, rng=0), res.simulate(2, rng=0)]
    limits += [res.backtest(1, start=22, refit=False).forecasts[["lower", "upper"]]]
    points = [res.forecast(3, wide), res.fittedvalues, res.predict(wide, which="trend")]
    axis = res.plot_forecast(3, wide).axes[0].get_ylim()
    for values in (*limits, *points, axis):
        assert 0 <= np.min(np.asarray(values)) <= np.max(np.asarray(values)) <= upper
    assert_allclose(res.forecast(3, wide), forecast.predicted_mean)
    if "counts" in options:
        total = forecast.combine(np.ones(3))
        assert not any((np.asarray(own) % 1).any() for own in (*limits, total.conf_int()))
        assert_allclose(total.predicted_mean, forecast.predicted_mean.sum())


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"bounds": (0, 5)}, ValueError, "from 0 to 5, but 'y' is 7.5 in row 2"),
        ({"counts": True}, ValueError, "whole numbers.*7.5 in row 2"),
        ({"bounds": (3, 3)}, ValueError, "leave room"),
        ({"bounds": 3}, TypeError, r"\(lower, upper\)"),
        ({"counts": "yes"}, TypeError, "True or False"),
    ],
)
def test_refusals(options, error, message):
    with pytest.raises(error, match=message):
        ks.AutoKriging([1, 2, 7.5, 3, 4], **options)


def test_a_later_row_outside_the_bounds_is_refused():
    res = ks.KrigingRegression([1.0, 2, 4, 3], bounds=(0, 5)).fit()
    with pytest.raises(ValueError, match="from 0 to 5"):
        res.append([6.0])


@pytest.mark.parametrize("counts", [False, True])
def test_slow_products(counts):
    one_sale = ks.AutoKriging(weekly([0] * 45 + [1]), counts=counts).fit().get_forecast(4)
    assert (one_sale.predicted_mean < 0.2).all() and not one_sale.conf_int()["lower"].any()
    sales = np.r_[np.random.default_rng(0).poisson(8, 20), np.zeros(26)]
    stopped = ks.AutoKriging(weekly(sales), counts=counts).fit().forecast(4)
    assert stopped.between(0, 1).all()


@pytest.mark.parametrize("seed", range(3))
def test_the_mean_of_sales_with_a_small_offset(seed):
    rng = np.random.default_rng(seed)
    y = rng.poisson(8, 48) * (rng.random(48) < 0.35) + 0.01
    mean = ks.AutoKriging(y, period=12).fit().forecast(12, point="mean").mean()
    assert y.mean() / 2 < mean < 2 * y.mean()


def test_one_zero_in_a_dying_epidemic_leaves_the_forecast_small():
    y = np.rint(np.exp(np.linspace(11, 3.5, 60) + np.random.default_rng(0).normal(0, 0.5, 60)))
    y[-2] = 0
    table = ks.AutoKriging(y).fit().get_forecast(1).summary_frame().iloc[0]
    assert 5 < table["mean"] < 100 and table["mean_ci_upper"] < 1000
