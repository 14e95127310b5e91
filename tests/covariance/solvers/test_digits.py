"""ARMA noise near repeated roots on the unit circle, against 120-digit arithmetic."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kriging_sm as ks
from kriging_sm.covariance.arma import from_partial
from kriging_sm.covariance.solvers.arma import ARMASolver
from kriging_sm.covariance.solvers.rows import Rows

from ... import dense, precise

EDGE = 1 - 1e-6


def roots(*values):
    return np.poly(values)[1:]


def partials(*values):
    return from_partial(np.array([values]))[0]


POLYNOMIALS = {
    "double": (partials(EDGE, -EDGE), []),
    "triple": (partials(EDGE, -EDGE, EDGE), [0.4]),
    "alternating": (-roots(-0.999, -0.999, -0.999), [0.3, 0.2]),
    "cancelling": (partials(EDGE, -EDGE), roots(0.999, 0.999)),
    "first order": ([1 - 1e-10], [-0.99999]),
    "moving average": ([0.5], roots(*[0.99] * 5)),
    "sixfold": (-roots(*[0.7] * 6), []),
}
# The observed times, and the new ones.
TIMES = {
    "ahead": (np.arange(14), [14, 15, 40]),
    "before": (np.arange(14), [-9, -1, 14]),
    "gaps": (np.r_[0, 2, 3, 7:12, 13, 60:65], [-3, 1, 5, 12, 59, 66]),
}
# What is added to the ARMA noise, its variances, and its matrix.
OTHERS = {
    "white": (ks.White(), [0.5], lambda t: 0.5 * np.eye(len(t))),
    "walk": (ks.RandomWalk(), [0.5], lambda t: 0.5 * dense.walk(t + 1.0)),
    "known": (ks.Known(lambda s, t: 0.5 ** abs(s - t)), [], lambda t: dense.ar1(t, 0.5, 0.75)),
}


def check(cov, values, matrix, times, new, y=None):
    """Compare a fit at known `values` with dense kriging under `matrix`, a function of times."""
    n = len(times)
    every = np.r_[times, new]
    X = np.column_stack([np.ones(len(every)), every])
    y = np.random.default_rng(0).normal(size=n).cumsum() if y is None else y
    loglike, mean, mse = precise.krige(matrix(every), X, y)
    model = ks.KrigingRegression(y, X[:n], cov=cov, time=times, freq=1)
    res = model.fit(vcomp=dict(zip(model._layout.names, values)))
    found = res.get_prediction(exog=X[n:], time=new, method="plugin")
    se = np.sqrt(mse.diagonal())
    assert_allclose(res.llf, loglike, rtol=1e-7)
    assert_allclose(found.predicted_mean / se, mean / se, rtol=1e-6, atol=1e-6)
    assert_allclose(found.se**2, se**2, rtol=1e-6)
    assert_allclose(found.cov() / np.outer(se, se), mse / np.outer(se, se), atol=1e-6)


def check_alone(ar, ma, times, new, y=None):
    cov = ks.ARMA(len(ar), len(ma))
    known = dict(zip(cov.param_names, [*ar, *ma])) | {"sigma2": 1.0}
    names = ks.KrigingRegression(np.sin(times), cov=cov)._layout.names
    check(cov, [known[name] for name in names], lambda t: precise.arma(t, ar, ma), times, new, y)


@pytest.mark.parametrize("times", TIMES)
@pytest.mark.parametrize("case", POLYNOMIALS)
def test_six_digits(case, times):
    check_alone(*POLYNOMIALS[case], *TIMES[times])


@pytest.mark.parametrize("y", [100 * 1.05 ** np.arange(1, 41), np.arange(1, 41.0) ** 2])
def test_six_digits_on_series_that_lead_to_a_double_root(y):
    check_alone(*POLYNOMIALS["double"], np.arange(40), [40, 47], y)


@pytest.mark.parametrize("other", OTHERS)
@pytest.mark.parametrize("new", [[65, 80], [1, 5, 59], [-9, -1, 5, 66]])
def test_six_digits_in_a_sum(other, new):
    ar, ma = POLYNOMIALS["triple"]
    part, variances, matrix = OTHERS[other]
    check(
        ks.ARMA(3, 1) + part,
        [2, *ar, *ma, *variances],
        lambda t: 2 * precise.arma(t, ar, ma) + matrix(t),
        TIMES["gaps"][0],
        new,
    )


def test_six_digits_beside_other_moving_states():
    ar, ma = POLYNOMIALS["double"]
    check(
        ks.ARMA(2, 0) + ks.Slope() + ks.Seasonal(4),
        [1, *ar, 0.2, 0.6, 2, 0.1],
        lambda t: (
            precise.arma(t, ar, ma)
            + (0.2 * dense.slope(t + 1.0, 0.6) + dense.seasonal(t + 1.0, 4, [1, 2], 2, 0.1))
        ),
        TIMES["gaps"][0],
        [1, 59, 66],
    )


@pytest.mark.parametrize("times", TIMES)
def test_weights_and_draws(times):
    observed, new = (np.array(t, float) for t in TIMES[times])
    ar, ma = POLYNOMIALS["triple"]
    n = len(observed)
    covariance = precise.arma(np.r_[observed, new], ar, ma)
    weights = precise.mp.matrix(covariance[:n, :n]) ** -1 * precise.mp.matrix(covariance[:n, n:])
    errors = precise.eliminate(covariance, n)[1].astype(float)
    solver = ARMASolver(3, 1, "ARMA", observed)
    params = np.array([[*ar, *ma]])
    conditional = solver.condition(params, Rows(new))
    found = conditional.weights(np.eye(len(new)))[0]
    assert_allclose(found, np.array(weights.tolist(), float), rtol=1e-6, atol=1e-6)
    draws = conditional.draw(20_000, np.random.default_rng(0))
    assert_allclose(draws[0].var(axis=1), errors.diagonal(), rtol=0.04)  # Four standard errors.


@pytest.mark.parametrize("times", ["ahead", "gaps"])
def test_an_unusable_member_is_nan_and_spoils_no_other(times):
    observed, new = (np.array(t, float) for t in TIMES[times])
    solver = ARMASolver(2, 1, "ARMA", observed)
    good = [[0.5, 0.2, 0.3], [*partials(EDGE, -EDGE), 0.3]]
    bad = [[2, -1, 0], [0.5, 0.5, 0], [3, 1, 0], [np.nan, 0, 0], [0, 0, np.nan], [np.inf, 0, 0]]
    params = np.array(good + bad)
    expected = [precise.eliminate(precise.arma(observed, g[:2], g[2:]), 14)[0] for g in good]
    expected = np.array(expected + [np.nan] * len(bad), float)
    assert_allclose(solver.gram(params, np.ones((1, 14, 1)))[1], expected, rtol=1e-9)
    assert_allclose(solver.cholesky(params).logdet, expected, rtol=1e-9)
    for values in solver.condition(params, Rows(new)).variance, solver.kernel(new, new, params):
        assert (np.isnan(values) == np.isnan(expected)[:, None]).all()


@pytest.mark.parametrize("variances", [(1, -1e-5), (-1e-18, 1)])
def test_a_finite_difference_may_step_below_a_variance_of_zero(variances):
    times = TIMES["gaps"][0]
    ar, _ = POLYNOMIALS["double"]
    model = ks.KrigingRegression(np.sin(times), cov=ks.ARMA(2, 0) + ks.White(), time=times, freq=1)
    solver = model._layout.space.solver
    params = np.array([[variances[0], *ar, variances[1]]])
    matrix = variances[0] * precise.arma(times, ar, []) + variances[1] * np.eye(14)
    expected = float(precise.eliminate(matrix, 14)[0])
    assert_allclose(solver.gram(params, np.ones((1, 14, 1)))[1], expected, rtol=1e-9, atol=1e-12)
    assert_allclose(solver.cholesky(params).logdet, expected, rtol=1e-4)


def test_what_rounding_the_coefficients_would_decide_is_refused():
    ar = -roots(*[0.999] * 4)
    neighbour = np.r_[np.nextafter(ar[0], 0), ar[1:]]
    variances = [precise.arma(np.zeros(1), each, [])[0, 0] for each in (ar, neighbour)]
    assert abs(variances[0] / variances[1] - 1) > 1e-4
    cov = ks.ARMA(4, 0)
    with pytest.raises(ValueError, match="too near the unit circle"):
        ks.KrigingRegression(np.sin(np.arange(20.0)), cov=cov).fit(
            vcomp=dict(zip(cov.param_names, ar))
        )
