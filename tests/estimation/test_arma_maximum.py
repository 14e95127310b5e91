"""ARMA fits reach the highest of many maxima, and converge where that lies at an edge."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import kriging_sm as ks
from kriging_sm.covariance.arma import from_partial
from kriging_sm.estimation import presample
from kriging_sm.estimation.likelihood import maximum_likelihood
from kriging_sm.estimation.profile import Profile
from kriging_sm.numerics.race import race

from .. import dense
from ..shared import shared
from .test_maximum import line, noise

# New Haven's mean temperatures from 1912 to 1971: R's nhtemp.
NEW_HAVEN = """
49.9 52.3 49.4 51.1 49.4 47.9 49.8 50.9 49.3 51.9 50.8 49.6 49.3 50.6 48.4 50.7 50.9 50.6 51.5 52.8
51.8 51.1 49.8 50.2 50.4 51.6 51.8 50.9 48.8 51.7 51.0 50.6 51.7 51.5 52.1 51.3 51.0 54.0 51.4 52.7
53.1 54.6 52.0 52.0 50.9 52.6 50.2 52.6 51.6 51.9 50.5 50.9 51.7 51.4 51.7 50.8 51.9 51.8 51.9 53.0
"""


def hard(name):
    return pd.read_csv(shared("hard_arma.csv")).query("series == @name").y.to_numpy(float)


def fit(y, p, q, method):
    return ks.KrigingRegression(y, line(len(y)), cov=ks.ARMA(p, q)).fit(method)


def profiled(y, times, ar, ma, restricted):
    """The dense log-likelihood at the best line and scale."""
    design = np.column_stack([np.ones(len(y)), times])
    shape = dense.arma(times, ar, ma)
    scale = y @ dense.projector(design, shape) @ y / (len(y) - 2 * restricted)
    return dense.loglike(y, design, scale * shape, restricted)


@pytest.mark.parametrize("missing", [[], [1, 7, 8]])
@pytest.mark.parametrize("restricted", [False, True])
@pytest.mark.parametrize(("p", "q"), [(2, 0), (0, 2), (1, 1), (3, 2), (1, 3)])
def test_the_quick_likelihood_is_the_dense_one_up_to_a_constant(p, q, restricted, missing):
    rng = np.random.default_rng(0)
    n = 20
    partials = rng.uniform(-0.9, 0.9, (70, p + q))
    responses = rng.standard_normal((2, n))
    series = rng.integers(2, size=len(partials))
    rows = np.array([[*np.eye(n)[missing], *line(n).T, y] for y in responses])
    quick = presample.loglike(partials, p, rows, series, len(missing) + 2 * restricted)
    times = np.delete(np.arange(n), missing)
    coefficients = zip(series, from_partial(partials[:, :p]), -from_partial(partials[:, p:]))
    slow = [profiled(responses[i, times], times, ar, ma, restricted) for i, ar, ma in coefficients]
    assert np.ptp(quick - slow) < 1e-7


def test_a_race_finds_each_series_own_summit():
    centres = np.array([[0.3, 0.6], [0.7, 0.2]])

    def objective(x, series):
        values = -(((x - centres[series]) @ [[10, 9], [0, 3]]) ** 2).sum(axis=1)
        return np.where(x[:, 0] > 0.95, np.nan, values)

    starts = np.array([[0.5, 0.5], [0.5, 0.5], [1, 0]])
    ends, heights = race(objective, starts, np.array([0, 1, 1]), 100)
    assert_allclose(ends[:2], centres, atol=1e-3)
    assert heights[2] == -np.inf


def test_a_peak_of_nearly_cancelling_roots_is_found():
    """statsmodels' ARIMA reaches -259.230, and there is a broad peak at -264.594."""
    y = hard("QRG13")
    res = fit(y, 2, 2, "ml")
    assert res.converged
    assert res.llf > -259.2305
    ar, ma = np.asarray(res.vcomp)[:4].reshape(2, 2)
    assert_allclose(res.llf, profiled(y, np.arange(len(y)), ar, ma, False), atol=1e-6)


def test_the_profile_passes_through_that_peak():
    found = fit(hard("QRG13"), 2, 2, "ml")._fit
    drops = [Profile(found).point(j, value)[1] for j, value in enumerate(found.theta)]
    assert_allclose(drops, 0, atol=1e-4)


@pytest.mark.parametrize(("name", "method"), [("YAI10", "reml"), ("QND20", "ml")])
def test_no_order_is_below_one_nested_in_it(name, method):
    y = hard(name)
    fits = [fit(y, p, q, method) for p, q in product(range(4), range(3))]
    assert all(res.converged for res in fits)
    heights = np.reshape([res.llf for res in fits], (4, 3))
    assert min(np.diff(heights, axis=axis).min() for axis in (0, 1)) > -1e-4


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_roots_that_cancel_on_the_circle_are_a_converged_answer(method):
    """The likelihood rises along a narrow ridge to ar = -1 and ma = 1."""
    y = np.array(NEW_HAVEN.split(), float)
    res = fit(y, 1, 1, method)
    assert res.converged
    assert np.asarray(res.vcomp)[0] == -1
    on_the_ridge = profiled(y, np.arange(len(y)), [-0.9999988], [0.999528], method == "reml")
    assert on_the_ridge <= res.llf < on_the_ridge + 0.01


def test_a_series_with_gaps_is_no_lower_than_a_dense_grid():
    times = np.delete(np.arange(30), [4, 5, 17])
    y = noise(3, 30, (0.0,))[times]
    design = np.column_stack([np.ones(len(y)), times])
    res = ks.KrigingRegression(y, design, time=times, cov=ks.ARMA(1, 1)).fit("ml")
    side = 0.999 * np.cos(np.linspace(0, np.pi, 25))
    assert res.llf >= max(profiled(y, times, [a], [b], False) for a, b in product(side, side))


def test_series_in_a_batch_end_where_they_do_alone():
    responses = np.array([noise(seed, 30) for seed in range(3)])
    alone = [fit(y, 2, 1, "reml")._fit for y in responses]
    batch = alone[0].linear_model.with_responses(responses)
    together = maximum_likelihood(batch, alone[0].known, True)
    assert_allclose(together.theta, [each.theta for each in alone], atol=2e-3)
