"""Integrated intervals where the likelihood has ridges and several peaks."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import kriging_sm as ks

from ..shared import shared


def hard(name, p, q):
    data = pd.read_csv(shared("hard_arma.csv")).query("series == @name")
    return ks.KrigingRegression.from_formula(
        "y ~ step", {"y": data["y"].to_numpy()}, cov=ks.ARMA(p, q)
    )


# The limits are sums over 2^21 Sobol points, of a likelihood by the Durbin-Levinson recursion.
@pytest.mark.parametrize(
    ("name", "p", "q", "limits"),
    [("QRC7", 2, 2, (85.01, 138.11)), ("QRG13", 3, 2, (6487.28, 6639.65))],
)
@pytest.mark.filterwarnings("ignore:.*outside their own")
def test_the_width_is_that_of_a_dense_integral(name, p, q, limits):
    found = hard(name, p, q).fit().get_forecast(1).conf_int()
    assert_allclose(np.diff(found).item(), np.diff(limits).item(), rtol=0.02)


def test_a_point_at_a_poor_peak_warns_and_the_advice_works():
    model = hard("QRC7", 2, 2)
    with pytest.warns(ks.EstimateWarning, match=r"fit\('bayes'\)"):
        model.fit().get_forecast(8)
    table = model.fit("bayes").get_forecast(8).summary_frame(0.5)
    assert table["mean"].between(table["mean_ci_lower"], table["mean_ci_upper"]).all()


@pytest.mark.parametrize("n", [255, 256, 1001, 5000])
def test_the_interval_does_not_jump_with_the_length(n):
    """From a few hundred rows on, averaging adds little to the plug-in interval."""
    y = lfilter([1, 0.4], [1, -0.6], np.random.default_rng(1).normal(size=n))
    res = ks.KrigingRegression(y, cov=ks.ARMA(1, 1)).fit()
    found, plugin = (res.get_forecast(4, method=method) for method in ("auto", "kackar-harville"))
    assert found.method == "integrated"
    assert_allclose(np.diff(found.conf_int()), np.diff(plugin.conf_int()), rtol=0.02)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("cov", [ks.AR1(), ks.ARMA(1, 1)], ids=repr)
def test_a_levels_standard_error_is_in_keeping_with_its_interval(cov, seed):
    rng = np.random.default_rng(seed)
    y = rng.normal(size=80).cumsum() + 2 * rng.normal(size=80)
    res = ks.KrigingRegression.from_formula("y ~ step", {"y": y}, cov=cov).fit()
    for prediction in (res.get_forecast(2, which="trend"), res.get_prediction(end=1)):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            ratio = np.diff(prediction.conf_int())[:, 0] / 4 / prediction.se
        assert ((ratio > 0.6) & (ratio < 1.5)).all()
        assert_allclose(np.diag(prediction.cov()), prediction.mse)


def test_a_standard_error_far_beyond_its_interval_warns():
    y = np.random.default_rng(1).normal(size=30).cumsum().cumsum()
    res = ks.KrigingRegression.from_formula("y ~ step", {"y": y}, cov=ks.ARMA(3, 0)).fit()
    with pytest.warns(ks.EstimateWarning, match="Go by conf_int"):
        row = res.get_prediction().summary_frame().iloc[1]
    assert row["mean_se"] > 0.75 * (row["mean_ci_upper"] - row["mean_ci_lower"])
