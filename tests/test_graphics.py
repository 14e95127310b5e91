import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import kriging_sm as ks

from .models import future, make, waves

MONEY = ks.AR1Regression.from_formula("expenditure ~ money", ks.datasets.load_money())


def labelled(ax):
    return {artist.get_label(): artist for artist in [*ax.lines, *ax.collections]}


@pytest.mark.parametrize(
    "index", [pd.RangeIndex(40), pd.period_range("2000Q1", periods=40, freq="Q")]
)
def test_forecast(kind, index, data, plt):
    res = make(kind, data.assign(y=data["y"].mask(data["t"] == 9)).set_axis(index)).fit()
    ax = res.plot_forecast(3, future(), alpha=0.2).axes[0]
    drawn, table = labelled(ax), res.get_forecast(3, future()).summary_frame(0.2)
    assert_allclose(drawn["Forecast"].get_ydata(), table["mean"])
    assert_allclose(
        np.unique(drawn["80% interval"].get_paths()[0].vertices[:, 1]), np.unique(table.iloc[:, 2:])
    )
    assert_allclose(drawn["Observed"].get_ydata(), data["y"].mask(data["t"] == 9))
    assert (ax.get_ylabel(), len(ax.get_legend().texts)) == ("y", 4)
    assert (np.asarray(drawn["Forecast"].get_xdata()).dtype.kind == "M") == isinstance(
        index, pd.PeriodIndex
    )
    assert res.plot_forecast(1, future(1), ax=ax) is ax.figure


def test_diagnostics(kind, data, plt):
    res = make(kind, data).fit()
    series, _, quantiles, _ = axes = res.plot_diagnostics().axes
    assert_allclose(series.lines[0].get_ydata(), res.wresid / np.sqrt(res.scale))
    assert_allclose(quantiles.lines[0].get_ydata(), np.sort(series.lines[0].get_ydata()))
    assert all(ax.get_xlabel() and ax.get_ylabel() for ax in axes)


def test_periodogram(rng, plt):
    y = waves(np.arange(48), 24, 6) @ [5, 0, 0, 3] + rng.normal(size=48)
    for given in (y, ks.periodogram(y)):
        assert [
            text.get_text() for text in ks.graphics.plot_periodogram(given, n_peaks=2).axes[0].texts
        ] == ["24", "6"]


def test_profile(plt):
    values, heights = labelled(ks.graphics.plot_profile(MONEY.fit("ml")).axes[0])[
        "Profile"
    ].get_data()
    assert_allclose(heights[::9], [MONEY.fit("ml", vcomp={"rho": rho}).llf for rho in values[::9]])
    with pytest.raises(ValueError, match="one of"):
        ks.graphics.plot_profile(MONEY.fit(), "money")


def test_prior_sensitivity(plt, data):
    drawn = labelled(ks.graphics.plot_prior_sensitivity(MONEY.fit()).axes[0])
    for rule in ("I", "II", "III"):
        priors, estimates = drawn[f"Estimator {rule}"].get_data()
        assert_allclose(
            estimates[90],
            MONEY.fit("lminqe", prior={"rho": priors[90], "sigma2": rule}).vcomp["rho"],
        )
    assert_allclose(drawn["ML"].get_ydata(), 0.84536287)
    with pytest.raises(TypeError, match="AR1Regression"):
        ks.graphics.plot_prior_sensitivity(make("FDSLRM", data))


def test_distribution(data, plt):
    res = make("FDSLRM", data).fit("ne")
    axes = ks.graphics.plot_vcomp_distribution(res, 200, at={"sigma2": 3}, rng=0).axes
    assert [ax.get_xlabel() for ax in axes] == list(res.vcomp.index)
    assert sum(bar.get_height() for bar in axes[0].patches) == 200
    assert axes[0].lines[0].get_xdata()[0] == 3


def test_without_matplotlib_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    for call in (MONEY.fit().plot_diagnostics, lambda: ks.graphics.plot_prior_sensitivity(MONEY)):
        with pytest.raises(ImportError, match=r"kriging_sm\[plot\]"):
            call()
