"""The table of Student's t and the quantiles of mixtures, against scipy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from kriging_sm.numerics.mixture import Mixture
from kriging_sm.numerics.power import LogOfPowers
from kriging_sm.numerics.student import t_cdf_and_density

PROBABILITIES = np.array([1e-8, 1e-3, 0.025, 0.5, 0.9, 0.999])


def student(degrees):
    return stats.norm() if np.isinf(degrees) else stats.t(degrees)


@pytest.mark.parametrize("degrees", [1, 2, 3, 7.5, 40, 1e5, np.inf])
def test_the_table(degrees):
    z = np.r_[-np.inf, np.sinh(np.linspace(-25, 25, 4001)), np.inf]
    cdf, density = t_cdf_and_density(degrees, z, 0.025)
    assert_allclose(cdf, student(degrees).cdf(z), rtol=0, atol=1e-10)
    assert_allclose(density, student(degrees).pdf(z), rtol=0, atol=1e-7)


@pytest.mark.parametrize("degrees", [1, 4, np.inf])
@pytest.mark.parametrize("apart", [0.1, 30])
@pytest.mark.parametrize("first", [0, 1], ids=["exact", "table"])
def test_quantiles(degrees, apart, first, rng):
    weights = rng.dirichlet(np.ones(9))
    centres, scales = apart * rng.normal(size=(9, 5)), rng.lognormal(size=(9, 5))
    found = Mixture(weights, centres, scales, degrees).quantiles(PROBABILITIES[first:])
    below = student(degrees).cdf((found.T[:, None] - centres) / scales)
    assert_allclose(weights @ below, np.outer(PROBABILITIES[first:], np.ones(5)), rtol=1e-6)


def test_quantiles_over_powers_put_the_mass_out_of_range_at_zero(rng):
    weights, powers = rng.dirichlet(np.ones(9)), np.linspace(0, 1, 9)
    centres, scales = rng.normal(size=(9, 1)), rng.lognormal(size=(9, 1))
    link = LogOfPowers(powers)
    found = np.exp(Mixture(weights, centres, scales, 5).quantiles(PROBABILITIES, link)[0])
    below = weights @ stats.t.cdf((special.boxcox(found, powers[:, None]) - centres) / scales, 5)
    at_zero = found == 0
    assert 0 < at_zero.sum() < len(found)
    assert (below[at_zero] >= PROBABILITIES[at_zero]).all()
    assert_allclose(below[~at_zero], PROBABILITIES[~at_zero], rtol=1e-6)
