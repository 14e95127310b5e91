"""The moment estimator takes a user's structure only if autocovariances define it."""

import numpy as np
import pytest
from scipy.signal import lfilter

import kriging_sm as ks

Y = lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=80))


def model(function):
    class Own(ks.CovarianceStructure):
        param_names = ("q",)
        bounds = ((0.01, 0.95),)

        def covariance(self, s, t, params):
            return function(s, t, params[0])

    return ks.KrigingRegression(Y, cov=Own())


@pytest.mark.parametrize(
    "function",
    [
        lambda s, t, q: (s == t) + q * np.minimum(s, t),
        lambda s, t, q: (s == t) * (1 + q * (s > 70)),
        lambda s, t, q: q ** abs(np.sqrt(s) - np.sqrt(t)),
    ],
    ids=["a walk", "a late change of variance", "a changing correlation"],
)
def test_a_nonstationary_structure_is_refused(function):
    with pytest.raises(ValueError, match=r"not stationary.*'reml'"):
        model(function).fit("moment")
    assert np.isfinite(model(function).fit("reml").llf)


def test_a_parameter_beyond_the_lags_is_refused_until_they_reach_it():
    seasonal = model(lambda s, t, q: (s == t) + q / 2 * (abs(s - t) == 2))
    with pytest.raises(ValueError, match="Raise lags"):
        seasonal.fit("moment")
    e = Y - Y.mean()
    correlation = np.mean(e[2:] * e[:-2]) / np.mean(e**2)
    assert seasonal.fit("moment", lags=2).vcomp["q"] == pytest.approx(2 * correlation, rel=1e-5)


def test_a_stationary_structure_matches_the_sample_autocorrelation():
    e = Y - Y.mean()
    found = model(lambda s, t, q: q ** abs(s - t)).fit("moment").vcomp["q"]
    assert found == pytest.approx(np.mean(e[1:] * e[:-1]) / np.mean(e**2), rel=1e-5)
