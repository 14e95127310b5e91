"""The search reaches the highest maximum, from its own starts or from given ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import kriging_sm as ks
from kriging_sm.estimation.likelihood import maximum_likelihood
from kriging_sm.estimation.sums import SumSurface
from kriging_sm.estimation.surface import Surface


def line(n):
    return np.column_stack([np.ones(n), np.arange(1.0, n + 1)])


def noise(seed, n, ar=(0.6,), ma=()):
    shocks = np.random.default_rng(seed).standard_normal(n + 50)
    return lfilter([1, *ma], [1, *-np.array(ar)], shocks)[50:]


@pytest.mark.parametrize(
    ("cov", "fixed"),
    [
        (ks.AR1(), {}),
        (ks.Exponential(), {}),
        (ks.Matern(1.5), {}),
        (ks.ARMA(2, 1), {}),
        (ks.ARMA(2, 1), {"ar.L2": 0.1}),
        (ks.AR1() + ks.White(), {}),
    ],
    ids=repr,
)
def test_a_given_start_is_where_the_search_sets_out(cov, fixed):
    y = noise(0, 80, (0.8,)) + noise(1, 80, (0.0,))
    fit = ks.KrigingRegression(y, line(80), cov=cov).fit()._fit
    known = fit.layout.read(fixed, "fixed")
    best = maximum_likelihood(fit.linear_model, known, True).first
    start = np.where(np.isnan(known), 0.9 * best, known)[None]
    surface = (Surface if fit.layout.has_scale else SumSurface)(fit.linear_model, known, True)
    theta = surface.evaluate(*surface.starts_at(start))[1]
    assert_allclose(theta[:, 1:], start[:, 1:], rtol=1e-9)
    found = maximum_likelihood(fit.linear_model, known, True, start=start)
    assert_allclose(found.first, best, rtol=1e-4)
