"""The shift for zeros, and the tangent above the data, against the formulas themselves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import kriging_sm as ks

Y = np.random.default_rng(0).lognormal(0, 1.5, 15)
PROBABILITIES = [0.01, 0.3, 0.5, 0.9, 0.999]


def quantiles(z):
    """Those of a new value under white noise about an unknown mean."""
    return stats.t.ppf(PROBABILITIES, len(z) - 1, z.mean(), z.std(ddof=1) * np.sqrt(1 + 1 / len(z)))


def test_zeros_are_shifted_by_a_tenth_of_the_mean():
    y = np.append(Y, 0)
    shift = y.mean() / 10
    found = ks.KrigingRegression(y, boxcox=0.5).fit().get_forecast(1).quantile(PROBABILITIES)[0]
    inverse = np.maximum(1 + quantiles(special.boxcox(y + shift, 0.5)) / 2, 0) ** 2
    assert_allclose(found, np.maximum(inverse - shift, 0), rtol=1e-5)
    with pytest.raises(ValueError, match=r"positive response.*a positive power"):
        ks.KrigingRegression(y, boxcox=0)


def test_above_the_highest_observation_the_inverse_is_its_tangent():
    y = np.sort(Y)  # No value is far below its neighbours, so there is no shift.
    res = ks.KrigingRegression(y, boxcox="guarded").fit()
    z, top = quantiles(special.boxcox(y, res.boxcox)), special.boxcox(y.max(), res.boxcox)
    tangent = y.max() + (z - top) * y.max() ** (1 - res.boxcox)
    expected = np.where(z > top, tangent, special.inv_boxcox(z, res.boxcox))
    assert (z > top).any()
    assert_allclose(res.get_forecast(1).quantile(PROBABILITIES)[0], expected, rtol=1e-5)


def test_paths_and_quantiles_agree_where_each_node_has_its_own_power():
    forecast = ks.KrigingRegression(np.sort(Y), boxcox="guarded").fit("bayes").get_forecast(1)
    paths = forecast.sample(100_000, rng=0)[0]
    limits = forecast.quantile(PROBABILITIES)[0]
    assert limits[-1] > Y.max()
    errors = np.sqrt(np.multiply(PROBABILITIES, np.subtract(1, PROBABILITIES)) / len(paths))
    assert (abs((paths[:, None] <= limits).mean(axis=0) - PROBABILITIES) < 4 * errors).all()
