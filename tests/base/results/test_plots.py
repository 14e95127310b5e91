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
