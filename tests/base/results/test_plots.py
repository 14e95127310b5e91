"""statsmodels' regression plots and our time axes draw the right thing, or refuse."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.iolib.summary import summary_params_frame

import kriging_sm as ks

from .test_tools import fit


@pytest.mark.parametrize(
    ("options", "transform"),
    [
        ({"cov": ks.AR1()}, lambda y: y),
        ({"cov": ks.AR1(), "method": "bayes"}, lambda y: y),
        ({"cov": ks.AR1() + ks.White()}, lambda y: y),
        ({"cov": ks.AR1(), "boxcox": 0}, np.log),
        ({"cov": ks.AR1(), "boxcox": 0.5}, lambda y: 2 * (np.sqrt(y) - 1)),
    ],
)
def test_ccpr_draws_the_response_less_the_other_terms(frame, plt, options, transform):
    res = fit(frame, **options)
    others = res.params["Intercept"] + res.params["z"] * frame["z"]
    drawn = sm.graphics.plot_ccpr(res, "x").axes[0].lines[0].get_ydata()
    assert_allclose(drawn, transform(frame["y"]) - others)


def test_symmetric_bars_are_refused_after_a_transform(frame, plt):
    res = fit(frame, boxcox=0)
    with pytest.raises(ValueError, match="vlines=False"):
        sm.graphics.plot_fit(res, "x")
    drawn = sm.graphics.plot_fit(res, "x", vlines=False).axes[0].lines[1].get_ydata()
    ols = sm.OLS.from_formula("np.log(y) ~ x + z", frame).fit()
    assert_allclose(drawn, np.exp(ols.fittedvalues))


def test_a_nonlinear_trend_has_no_components(frame, plt):
    start = {"a": 1, "b": 0.4}
    res = ks.NonlinearPRM.from_formula("y ~ a * exp(b * x) * z", frame, start=start).fit()
    for plot in (sm.graphics.plot_ccpr, sm.graphics.plot_regress_exog):
        with pytest.raises(ValueError, match="nonlinear trend"):
            plot(res, "x")
    assert sm.graphics.plot_fit(res, "x").axes[0].get_xlabel() == "x"
    assert list(summary_params_frame(res, xname=list(res.params.index)).index) == ["a", "b"]
    assert list(res.summary2().tables[1].index) == ["a", "b"]


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "America/St_Johns"])
def test_ticks_read_local_time(frame, plt, zone):
    from matplotlib.dates import num2date

    y = frame["y"].set_axis(pd.date_range("2020", periods=40, freq="h", tz=zone))
    res = ks.AR1Regression(y).fit()
    for fig in (res.plot_forecast(3), res.plot_diagnostics()):
        fig.draw_without_rendering()
        ticks = fig.axes[0].get_xticklabels()
        local = [pd.Timestamp(num2date(tick.get_position()[0])).tz_convert(zone) for tick in ticks]
        expected = [f"{time:%H:%M}" if time.hour else f"{time:%b-%d}" for time in local]
        assert [tick.get_text() for tick in ticks] == expected


def seasonal_fit(freq, period, gaps=()):
    t = np.arange(1500)
    y = 10 + 3 * np.sin(2 * np.pi * t / period) + np.random.default_rng(0).normal(size=len(t))
    y[list(gaps)] = np.nan
    data = pd.DataFrame({"y": y}, pd.date_range("2020", periods=len(t), freq=freq))
    return y, ks.AR1Regression.from_formula(
        f"y ~ harmonic(step, {period})", data, missing="drop"
    ).fit()


def lines_of(ax):
    return {line.get_label(): line for line in ax.lines}


@pytest.mark.parametrize(
    ("freq", "period", "steps", "word"), [("D", 7, 365, "week"), ("h", 24, 730, "day")]
)
def test_a_crowded_season_is_drawn_as_its_mean_and_extremes(plt, freq, period, steps, word):
    y, res = seasonal_fit(freq, period)
    ax = res.plot_forecast(steps, history=40 * period, alpha=[0.05, 0.2]).axes[0]
    assert ax.texts[0].get_text().endswith(f"every {word}")

    def by_season(values):
        """The rest is made up to a whole season, and the two ends are drawn twice."""
        values = np.asarray(values)
        whole = list(values[: len(values) // period * period].reshape(-1, period))
        rest = [values[-period:]] if len(values) % period else []
        return np.array([whole[0], *whole, *rest, values[-period:]])

    def assert_band(band, lower, upper):
        edges = np.append(by_season(lower).min(axis=1), by_season(upper).max(axis=1))
        assert_allclose(np.unique(band.get_paths()[0].vertices[:, 1]), np.unique(edges))

    forecast, past = res.get_forecast(steps), y[-40 * period :]
    seasons = by_season(forecast.predicted_mean)
    assert_allclose(lines_of(ax)["Observed"].get_ydata(), by_season(past).mean(axis=1))
    assert_allclose(lines_of(ax)["Forecast"].get_ydata(), seasons.mean(axis=1))
    dotted = [line.get_ydata() for line in ax.lines if line.get_linestyle() == ":"]
    assert_allclose(dotted, [seasons.min(axis=1), seasons.max(axis=1)])
    assert_band(ax.collections[0], past, past)
    for band, alpha in zip(ax.collections[1:], [0.05, 0.2], strict=True):
        assert_band(band, *np.asarray(forecast.conf_int(alpha)).T)


def test_a_long_gap_breaks_the_envelope(plt):
    _, res = seasonal_fit("D", 7, gaps=range(1500 - 70, 1500 - 49))
    drawn = lines_of(res.plot_forecast(365, history=700).axes[0])["Observed"].get_ydata()
    assert np.flatnonzero(np.isnan(drawn[1:-1])).tolist() == [90, 91, 92]


@pytest.mark.parametrize(("steps", "width", "marker"), [(48, 8, "."), (336, 8, ""), (730, 24, "")])
def test_every_step_is_drawn_where_the_season_has_room(plt, steps, width, marker):
    _, res = seasonal_fit("h", 24)
    ax = plt.subplots(figsize=(width, 4))[1]
    res.plot_forecast(steps, ax=ax)
    line = lines_of(ax)["Forecast"]
    assert_allclose(line.get_ydata(), res.forecast(steps))
    assert line.get_marker() == (marker or "None")
    assert not ax.texts


def test_a_value_between_two_gaps_keeps_its_marker(plt):
    y, res = seasonal_fit("h", 24, gaps=[1400, 1402])
    line = lines_of(res.plot_forecast(336).axes[0])["Observed"]
    assert line.get_ydata()[line.get_markevery()].tolist() == [y[1401]]
