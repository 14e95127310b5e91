"""`AutoKriging` on weeks, days and hours, and on series with zeros."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.signal import lfilter
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import kriging_sm as ks

from .test_model import PARTS, dated, frame

LONG = PARTS + ks.Swings(4, "rough") + ks.Swings(5) + ks.Swings(150)
WEEKLY = LONG + ks.FadingSeasonal(7) + ks.SeasonalSwings(7)


def weather(n, seed=1):
    return lfilter([1], [1, -0.75], np.random.default_rng(seed).normal(0, 2, n))


def days(n=120, seed=1):
    return dated(40 + 9 * (np.arange(n) % 7 == 4) + weather(n, seed), "D")


def sales(n=60):
    return dated(np.random.default_rng(0).poisson(2 + 3 * (np.arange(n) % 7 == 4)), "D")


def test_it_is_a_preset():
    spelled = ks.KrigingRegression(days(), cov=WEEKLY, boxcox="guarded").fit("bayes")
    assert_allclose(frame(ks.AutoKriging(days())), spelled.get_forecast(4).summary_frame())


def test_the_mode_is_that_of_the_dense_posterior():
    y = days(80).to_numpy()
    cov = ks.White() + ks.Swings(4, "rough")
    unit = np.diff(y).var()
    lags = abs(np.subtract.outer(np.arange(80), np.arange(80)))
    differences = np.diff(np.eye(80), axis=0)

    def values(z):
        return np.exp([-2, -1.5, np.log(4)] + z * [3, 3, 1.5]) * [unit, unit, 1]

    def minus_log_posterior(z):
        white, variance, length = values(z)
        matrix = differences @ (white * np.eye(80) + variance * np.exp(-lags / length))
        return z @ z / 2 - stats.multivariate_normal.logpdf(np.diff(y), cov=matrix @ differences.T)

    best = optimize.minimize(minus_log_posterior, np.zeros(3))
    found = ks.KrigingRegression(y, cov=cov).fit("bayes").vcomp.to_numpy()
    z = (np.log(found / [unit, unit, 1]) - [-2, -1.5, np.log(4)]) / [3, 3, 1.5]
    assert minus_log_posterior(z) - best.fun < 0.1  # The search stops at a promised gain of 0.05.


def test_a_yearly_season_of_days_comes_back():
    truth = 11 - 9 * np.cos(2 * np.pi * np.arange(856 + 365) / 365.25)
    y = dated(truth[:856] + weather(856), "D")
    table = frame(ks.AutoKriging(y), 365)
    assert np.abs(table[:, 0] - truth[856:]).mean() < 1.5  # Half the weather's deviation.
    assert (table[:, 3] - table[:, 2]).max() < 2 * 3.92 * 3  # Twice the width with all known.


def test_two_years_of_weeks():
    truth = 100 + 30 * np.cos(2 * np.pi * np.arange(130) * 7 / 365.25)
    y = dated(truth[:104] + np.random.default_rng(0).normal(0, 3, 104), "W")
    assert np.abs(frame(ks.AutoKriging(y), 26)[:, 0] - truth[104:]).mean() < 3


def test_a_year_of_hours_is_a_season_too():
    t = np.arange(14_000 + 2000)
    truth = 50 + 20 * np.cos(2 * np.pi * t / 8766) + 5 * np.sin(2 * np.pi * t / 24)
    res = ks.AutoKriging(dated(truth[:14_000] + weather(14_000), "h"), period=[24, 8766]).fit()
    assert res.vcomp["seasonal_8766.sigma2"] == 0
    assert_allclose(res.forecast(700)[100:], truth[14_100:14_700], atol=1.5)


def test_intervals_cover_and_allow_for_the_estimates():
    """Each of 40 series gives the exact chance that its interval covers a day later."""
    chances, excess = [], []
    for seed in range(40):
        res = ks.AutoKriging(days(60, seed), boxcox=None).fit()
        forecast = res.get_forecast(1)
        truth = stats.norm(49 + 0.75 * weather(60, seed)[-1], 2)
        chances.append(np.diff(truth.cdf(forecast.conf_int().iloc[0]))[0])
        excess.append(forecast.mse_components["correction"].iloc[0])
    assert abs(np.mean(chances) - 0.95) < 3 * stats.sem(chances)
    assert np.mean(excess) > 0


@pytest.mark.parametrize("weighted", [False, True])
def test_the_whole_workflow_with_a_regressor_and_gaps(weighted):
    data = days(70).to_frame("y").assign(x=np.sin(np.arange(70.0) ** 2), w=np.linspace(1, 3, 70))
    data["y"] += 6 * data["x"]
    data.iloc[[0, 20, 21, 22], 0] = np.nan
    options = {"weights": "w"} if weighted else {}
    res = ks.AutoKriging.from_formula("y ~ x", data[:63], boxcox=None, **options).fit()
    assert res.params["x"] == pytest.approx(6, abs=3 * res.bse["x"])
    assert_allclose(res.decompose().sum(axis=1)[1:20], data["y"][1:20])
    forecast = res.get_forecast(7, data[63:][["x"]])
    total = forecast.sample(4000, rng=0).sum()
    assert total.var() == pytest.approx(forecast.combine(np.ones(7)).mse.item(), rel=0.1)
    assert_allclose(res.append(data[63:]).vcomp, res.vcomp)
    assert len(res.backtest(2, start=61, refit=False).forecasts) == 3
    table = res.vcomp_table()
    assert table["estimate"].between(table["lower"], table["upper"]).all()
    assert "long series" in str(res.summary())
    res.save(file := io.BytesIO(), remove_data=True)
    again = ks.load(io.BytesIO(file.getvalue())).get_forecast(7, data[63:][["x"]])
    assert_allclose(again.summary_frame(), forecast.summary_frame())


def test_a_heavy_weight_draws_the_fit_to_its_row():
    y = dated(40 + np.random.default_rng(0).normal(0, 2, 50), "D")
    weights = np.where(np.arange(50) == 49, 1e4, 1)
    res = ks.AutoKriging(y, weights=weights, boxcox=None).fit()
    assert abs(res.decompose()["white"].iloc[-1]) < 0.05 < abs(y.iloc[-1] - 40)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "reml"},
        {"priors": {"slope.phi": stats.beta(2, 2)}},
        {"vcomp": {"slope.phi": 0.5}},
    ],
)
def test_the_basic_model_on_request(options):
    spelled = ks.KrigingRegression(sales(30), cov=PARTS + ks.Seasonal(7))
    res = ks.AutoKriging(sales(30)).fit(**options)
    assert res.boxcox is None
    assert_allclose(res.forecast(3), spelled.fit(**{"method": "bayes", **options}).forecast(3))


def test_its_own_vcomp_gives_the_same_model():
    res = ks.AutoKriging(days(), boxcox=None).fit()
    assert set((PARTS + ks.Seasonal(7)).param_names) < set(res.vcomp.index)
    assert_allclose(
        res.model.fit(vcomp=res.vcomp).forecast(3), res.predict(start=120, end=122), 1e-2
    )


def test_zeros_keep_the_transform_and_the_forecasts_above_zero():
    res = ks.AutoKriging(sales()).fit()
    forecast = res.get_forecast(14)
    assert res.boxcox is not None
    assert forecast.conf_int().min().min() == forecast.sample(500, rng=0).min().min() == 0
    assert_allclose(
        frame(ks.AutoKriging(1e6 * sales())), 1e6 * frame(ks.AutoKriging(sales())), 1e-5
    )
    nearly = frame(ks.AutoKriging(sales().replace(0, 0.001)))
    assert_allclose(nearly, frame(ks.AutoKriging(sales())), rtol=0.02, atol=0.02)


def test_growth_from_small_values_is_not_shifted():
    truth = 0.01 * 1.3 ** np.arange(34)
    y = truth[:30] * np.exp(np.random.default_rng(0).normal(0, 0.01, 30))
    assert_allclose(ks.AutoKriging(y).fit().forecast(4), truth[30:], rtol=0.05)


@pytest.mark.filterwarnings("ignore:The series ends in an outlier")
def test_what_it_chose_gives_way():
    res = ks.AutoKriging(sales()).fit()
    later = res.append([-3.0, 1.0])
    assert later.boxcox is None and "Fitted anew" in str(later.summary())
    assert ks.AutoKriging(days()).fit().append([0.0]).nobs == 121
    with pytest.raises(ValueError, match=r"positive response.*-3"):
        ks.AutoKriging(sales(), boxcox=0.5).fit().append([-3.0])
    target = res.predict_target([1.0], np.zeros(60), 4.0)
    assert target.predicted_mean.item() == pytest.approx(sales().mean(), abs=3 * target.se.item())
    total = res.get_forecast(3).combine(np.ones(3))
    assert_allclose(total.mse_components.sum(axis=1), total.mse)


def test_many_series():
    long = pd.concat([days(40, seed).to_frame("y").assign(id=seed) for seed in range(3)])
    expected = np.vstack([frame(ks.AutoKriging(days(40, seed))) for seed in range(3)])
    assert_allclose(ks.fit_many(ks.AutoKriging, "y ~ 1", long, by="id").summary_frame(4), expected)


@pytest.mark.parametrize(("n", "slope"), [(500, -1.0), (200, -0.1), (2500, -3.0)])
def test_a_straight_line_goes_on(n, slope):
    line = slope * np.arange(n + 5)
    found = ks.AutoKriging(line[:n]).fit().get_forecast(5)
    assert_allclose(found.predicted_mean, line[n:], atol=1e-3)
    assert_allclose(found.conf_int(), np.column_stack([line[n:]] * 2), atol=0.01)


@pytest.mark.parametrize("counts", [np.full(150, 4), np.arange(150) % 5 + 1])
def test_several_readings_at_each_time_have_a_mode_and_an_exact_forecast(counts):
    y = days(150).repeat(counts) + np.random.default_rng(2).normal(0, 3, counts.sum())
    res = ks.AutoKriging(y, boxcox=None).fit()
    assert res.ess == np.inf
    error = 9 * np.sqrt(2 / (len(y) - 150))
    assert abs(res.vcomp["white.sigma2"] - 9) < 3 * error
    means = ks.KrigingRegression(y.groupby(level=0).mean(), cov=WEEKLY, weights=counts)
    rows = ks.KrigingRegression(y, cov=WEEKLY)
    assert_allclose(*(own.fit(vcomp=res.vcomp).forecast(3) for own in (rows, means)))


def test_a_search_that_is_cut_short_does_not_advise_maxiter(monkeypatch):
    monkeypatch.setattr("kriging_sm.numerics.scoring._MOST_STEPS", 1)
    with pytest.warns(ConvergenceWarning, match="estimates. Give some parameters in vcomp"):
        ks.AutoKriging(days()).fit()


def test_the_summary_indents_a_long_sum():
    lines = str(ks.AutoKriging(days()).fit().summary()).splitlines()
    first = next(i for i, line in enumerate(lines) if line.startswith("Noise:"))
    assert lines[first + 1] == "       Swings(150) + FadingSeasonal(7) + SeasonalSwings(7)"


def test_the_parts_are_the_same_without_their_errors():
    res = ks.AutoKriging(days().mask(np.arange(120) % 17 == 5)).fit()
    plain = res.decompose()
    assert_allclose(plain, res.decompose(se=True)[list(plain)])


def test_a_series_that_is_mostly_gaps_has_the_score_of_the_filter():
    rng = np.random.default_rng(0)
    times = np.sort(rng.choice(900, 60, replace=False))
    cov = ks.White() + ks.RandomWalk() + ks.Swings(40, "rough")
    model = ks.KrigingRegression(weather(60), cov=cov, time=times, freq=1)
    res = model.fit("bayes")
    names, params = res.vcomp.index, res.vcomp.to_numpy()
    solver = res._fit.linear_model.solver
    assert solver._windows[0].sparse

    def by_filter(values):
        return -model.fit(vcomp=dict(zip(names, values))).llf

    found = solver.score(params, weather(60)[:, None])
    for step, slope in zip(np.diag(1e-4 * params), found.gradient):
        rise = by_filter(params + step) - by_filter(params - step)
        assert_allclose(2 * step.sum() * slope, rise, rtol=1e-4, atol=1e-10)
        moved = solver.score(params + step, weather(60)[:, None]).value - found.value
        assert_allclose(moved, by_filter(params + step) - by_filter(params), atol=1e-9)
