"""Joint paths of a batch, and their totals."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

import kriging_sm as ks
from kriging_sm.many.comovement import Shocks, comovement
from kriging_sm.many.joint import Drawn
from kriging_sm.many.totals import add_up

DAYS = pd.date_range("2024-01-01", periods=130, name="day")  # The last is 9 May.


def long(values):
    ids = pd.MultiIndex.from_product(
        [["n", "s"], ["a", "b"], DAYS], names=["region", "item", "day"]
    )
    return pd.DataFrame({"y": np.ravel(values)}, ids).reset_index()


def shocks(series, times, correlation):
    z = np.random.default_rng(0).standard_normal((series + 1, times))
    return np.sqrt(correlation) * z[0] + np.sqrt(1 - correlation) * z[1:]


def fitted(frame, **options):
    return ks.fit_many(
        ks.AR1Regression, "y ~ 1", frame, by=["region", "item"], time="day", **options
    )


@pytest.fixture(scope="module")
def frame():
    z = shocks(4, len(DAYS) + 1, 0.6)
    return long(20 + z[:, 1:] + 0.5 * z[:, :-1])


@pytest.fixture(scope="module")
def fits(frame):
    return fitted(frame)


def test_paths_keep_each_series_own_errors_and_the_past_correlation(fits):
    paths = fits.get_forecast(3).sample(20_000, rng=0)
    own = fits["n", "a"].get_forecast(3)
    # The standard error of a covariance is at most 1% of the variance, and of a limit 0.025.
    assert_allclose(np.cov(paths.loc["n", "a"]), own.cov(), atol=0.04 * own.mse.max())
    limits = paths.loc["n", "a"].quantile([0.025, 0.975], axis=1).T
    assert_allclose(limits, own.conf_int(), atol=0.1)
    past = np.corrcoef([res.wresid for res in fits.values()])
    assert_allclose(np.corrcoef(paths.iloc[::3]), past, atol=0.03)


def test_totals_add_up_at_every_level_and_repeat(fits):
    forecast = fits.get_forecast(3)
    regions, whole = forecast.aggregate("region"), forecast.aggregate()
    paths = forecast.sample(5, rng=1)
    assert_allclose(regions.sample(5, rng=1), paths.groupby(["region", "day"]).sum())
    assert_allclose(whole.sample(5, rng=1), paths.groupby("day").sum())
    assert_allclose(whole.predicted_mean, forecast.predicted_mean.groupby("day").sum())
    mapped = forecast.aggregate({key: key[0] for key in fits})
    assert np.array_equal(mapped.summary_frame(), regions.summary_frame())
    assert_allclose(regions.quantile([0.1, 0.9]), regions.conf_int(0.2))


def test_a_series_own_months_are_those_of_its_result(frame):
    fits = fitted(frame.drop(index=126))
    months = fits.get_forecast(30).aggregate(["region", "item"], freq="M").summary_frame()
    own = fits["n", "a"].get_forecast(30).aggregate(freq="M").summary_frame()
    assert_allclose(months.loc["n", "a"]["mean"], own["mean"])
    # A limit of 4,000 paths has a standard error of 0.042 deviations.
    assert_allclose(months.loc["n", "a"], own, atol=0.15 * own["mean_se"].max())


def test_the_point_after_a_transform_is_the_sum_of_the_means(frame):
    fits = fitted(frame.assign(y=np.exp(frame["y"] - 20)), boxcox=0)
    means = fits.get_forecast(2, point="mean").predicted_mean.groupby("day").sum()
    assert_allclose(fits.get_forecast(2).aggregate().predicted_mean, means)


def test_small_counts_stay_whole_and_keep_their_correlation():
    values = (shocks(4, len(DAYS), 0.6) > 0.5) + (shocks(4, len(DAYS), 0.6) > 1.5) * 1.0
    forecast = fitted(long(values), counts=True).get_forecast(25)
    total = forecast.aggregate(freq="M")
    for found in (total.conf_int(), total.quantile([0.33]), total.sample(9, rng=0)):
        assert (found % 1 == 0).all(axis=None)
    pairs = np.triu_indices(4, 1)
    drawn = np.corrcoef(forecast.sample(4000, rng=0).iloc[::25])[pairs].mean()
    assert drawn == pytest.approx(np.corrcoef(values)[pairs].mean(), abs=0.05)


@pytest.mark.parametrize("correlation", [0.05, 0.5])
def test_short_series_do_not_thin_the_correlation(correlation):
    z, times = shocks(200, 400, correlation), pd.RangeIndex(400)
    starts = [0, 300] * 100
    found = comovement([(times[first:], own[first:]) for first, own in zip(starts, z)])
    assert found.loadings.shape == (200, 401)
    drawn = Shocks(found, 4000, np.random.default_rng(0))
    total = sum(drawn.of(i, times[:1], found.average) for i in range(200))
    # A variance from 400 times has a standard error of 7%.
    assert total.var() == pytest.approx(200 + 200 * 199 * correlation, rel=0.2)


def test_a_total_has_only_the_times_of_all_its_series(frame):
    fits = fitted(frame.iloc[:-2])
    with pytest.warns(ValueWarning, match="only some"):
        assert list(fits.get_forecast(3).aggregate().conf_int().index.day) == [10]
    with pytest.raises(ValueError, match="start="):
        fits.get_forecast(2).aggregate()
    filled = fits.get_prediction(start="2024-05-08", end="2024-05-10", which="filled")
    assert_allclose(filled.aggregate().predicted_mean, filled.predicted_mean.groupby("day").sum())


def test_a_total_names_the_series_that_it_lacks(frame):
    with pytest.warns(ks.FailedFitWarning):
        fits = fitted(frame.iloc[:-129])
    with pytest.warns(ValueWarning, match=r"leave out 1 series.*'s', 'b'"):
        fits.get_forecast(1).aggregate()


@pytest.mark.parametrize(("point", "expected"), [(1.0, [100, 102]), (50.0, [np.nan] * 2)])
def test_a_series_with_no_interval_is_named(point, expected):
    known = Drawn(DAYS[:1], np.array([100.0]), np.array([[99.0, 101.0]]), False)
    new = Drawn(DAYS[:1], np.array([point]), np.full((1, 2), np.nan), False)
    with pytest.warns(ValueWarning, match="no interval, such as 'new'"):
        (total,) = add_up([("old", 0, known), ("new", 0, new)])
    assert total.means == 100 + point
    assert_allclose(total.paths[0], expected)


@pytest.mark.parametrize(
    ("options", "text"),
    [({"by": "shop"}, "id columns"), ({"by": {}}, "no label"), ({"freq": "Y"}, "more steps")],
)
def test_refusals(fits, options, text):
    with pytest.raises(ValueError, match=text):
        fits.get_forecast(1).aggregate(**options)


def test_series_that_fell_back_are_in_their_totals(frame):
    fits = fitted(frame.assign(y=frame["y"].where(frame["region"] == "n", 0)), fallback=True)
    forecast = fits.get_forecast(1)
    with pytest.warns(ValueWarning, match="2 series have no interval"):
        regions, whole = forecast.aggregate("region").conf_int(), forecast.aggregate().conf_int()
    assert regions.loc["s"].isna().all(axis=None)
    assert_allclose(whole, regions.loc["n"])


def test_totals_take_a_shared_future_that_is_longer_than_the_forecast(frame):
    past = frame.assign(x=np.cos(frame["day"].dt.day))
    fits = ks.fit_many(ks.AR1Regression, "y ~ x", past, by=["region", "item"], time="day")
    future = pd.DataFrame({"day": pd.date_range("2024-05-08", periods=9), "x": np.arange(9.0)})
    forecast = fits.get_forecast(3, future)
    assert_allclose(
        forecast.aggregate().predicted_mean, forecast.predicted_mean.groupby("day").sum()
    )
