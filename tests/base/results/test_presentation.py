"""What people look at: the forecast's picture, seasonal diagnostics and the summary's numbers."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.stats.diagnostic import acorr_ljungbox

import kriging_sm as ks

from ...models import make
from ...test_graphics import labelled


def seasonal(rng, n, freq, period):
    values = 2 * (np.arange(n) % period == 0) + rng.normal(size=n) / 2
    return pd.Series(values, pd.date_range("2001-01-01", periods=n, freq=freq), name="y")


@pytest.mark.parametrize(
    ("n", "steps", "history", "shown"),
    [(2000, 12, None, 100), (2000, 50, None, 200), (144, 12, None, 144), (200, 3, 7, 7)],
)
def test_history(n, steps, history, shown, rng, plt):
    y = rng.normal(size=n)
    drawn = labelled(ks.AR1Regression(y).fit().plot_forecast(steps, history=history).axes[0])
    assert_allclose(drawn["Observed"].get_ydata(), y[-shown:])
    assert len(drawn["Fitted"].get_ydata()) == shown


@pytest.mark.parametrize("steps", [1, 4])
def test_fan(steps, rng, plt):
    res = ks.AR1Regression(np.exp(rng.normal(size=30)), boxcox=0).fit()
    ax = res.plot_forecast(steps, alpha=(0.5, 0.05), history=0).axes[0]
    drawn = labelled(ax)
    assert list(drawn) == ["Forecast", "95% interval", "50% interval"]
    for name, alpha in (("95% interval", 0.05), ("50% interval", 0.5)):
        limits = res.get_forecast(steps).conf_int(alpha)
        assert_allclose(np.unique(drawn[name].get_paths()[0].vertices[:, 1]), np.unique(limits))
    wide, narrow = ax.get_legend().legend_handles[1:]
    assert wide.get_alpha() < narrow.get_alpha()


@pytest.mark.parametrize(
    "bad", [{"alpha": []}, {"alpha": [0.05, 95]}, {"alpha": "x"}, {"history": -1}, {"history": 0.5}]
)
def test_bad_options_are_named(bad, rng, plt):
    with pytest.raises(ValueError, match=next(iter(bad))):
        ks.AR1Regression(rng.normal(size=30)).fit().plot_forecast(2, **bad)


@pytest.mark.parametrize(
    ("n", "freq", "period", "lags"), [(60, "MS", 12, 13), (240, "h", 24, 48), (1000, "h", 168, 200)]
)
def test_a_missed_season_shows(n, freq, period, lags, rng, plt):
    y = seasonal(rng, n, freq, period)
    res = ks.AR1Regression(y + 3 * (np.arange(n) % period == 0)).fit()
    expected = acorr_ljungbox(res.wresid, [lags]).iloc[0]
    assert expected["lb_pvalue"] < 0.001
    row = [str(cell.data) for cell in res.summary().tables[-1][-1]]
    assert row[:2] == [f"Ljung-Box (L{lags}) (Q):", f"{expected['lb_stat']:.2f}"]
    assert row[3] == "0.00"
    assert row[0] in res.summary2().as_text()
    x, heights = res.plot_diagnostics().axes[3].lines[1].get_data()
    assert (x[-1], x[np.argmax(heights)]) == (lags, period)
    assert res.test_serial_correlation().shape == (1, 2, 10)


def test_a_rejection_beside_many_coefficients_gets_a_note(rng):
    frame = seasonal(rng, 48, "MS", 4).to_frame()
    for formula, noted in (("y ~ 1", False), ("y ~ harmonic(step, 12, 2)", True)):
        res = ks.AR1Regression.from_formula(formula, frame).fit()
        assert res.test_serial_correlation(lags=13)[0, 1, -1] < 0.05
        assert ("too often" in " ".join(str(res.summary()).split())) == noted
        assert "Ljung" not in str(res.summary(slim=True))


def test_the_season_of_the_model_counts_and_outlives_the_data(rng):
    y = seasonal(rng, 90, "D", 9).to_numpy()
    assert len(ks.AR1Regression(y).fit().summary().tables[-1]) == 4
    res = ks.KrigingRegression(y, cov=ks.White() + ks.Seasonal(9)).fit()
    res.remove_data()
    assert "Ljung-Box (L18)" in str(res.summary())


@pytest.mark.parametrize("size", [1e-9, 1e-3, 1e5, 1e8, 1e12])
@pytest.mark.parametrize("level", [0, -1e6])
def test_numbers_of_any_size_are_readable(size, level, data):
    res = make("AR1Regression", data.assign(y=(data["y"] + level) * size)).fit()
    summary = res.summary()
    table = summary.tables[1]
    lines = [line for line in str(table).splitlines() if line != "Intercept"]
    assert {len(line) for line in lines} == {78}
    assert (
        len({tuple(m.end() for m in re.finditer(r"\S+", line))[-6:] for line in lines[3:-1]}) == 1
    )
    assert max(map(len, str(summary).splitlines())) == 78
    shown = np.array([[float(cell.data) for cell in row[1:]] for row in table[1:]])
    exact = np.column_stack([res.params, res.conf_int()])
    assert (np.abs(shown[:, [0, 4, 5]] - exact) <= res.bse.to_numpy()[:, None] / 2).all()
    assert_allclose(shown[:, 1], res.bse, rtol=0.05)
    line = next(line for line in res.summary2().as_text().splitlines() if line.startswith("x "))
    assert_allclose(float(line.split()[1]), res.params["x"], rtol=1e-3)
    assert f"{res.params['x']:.1f}" in res.summary2(float_format="%.1f").as_text()
