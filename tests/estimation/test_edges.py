"""Estimates on the edge of their space, and likelihoods of awkward shape."""

import mpmath
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import kriging_sm as ks

from .. import dense
from ..covariance.test_structures import Matern, matern


def normal(seed, n):
    return np.random.default_rng(seed).normal(size=n)


def test_a_flat_maximum_on_the_edge_is_recognised():
    y = normal(105, 20).cumsum() + 10 * np.arange(20)
    res = ks.AR1Regression.from_formula("y ~ step", {"y": y}).fit()
    assert res.vcomp["rho"] == 1
    assert_allclose(res.bse["step"], np.diff(y).std(ddof=1) / np.sqrt(19), rtol=1e-6)
    moving = ks.KrigingRegression(np.diff(normal(0, 101)), cov=ks.ARMA(0, 1)).fit("ml")
    assert moving.vcomp["ma.L1"] == -1
    assert_allclose(moving.vcomp_table()["std_err"], [np.nan, moving.scale * np.sqrt(2 / 100)])


@pytest.mark.parametrize("seed", [0, 3])
def test_exponential_is_ar1_in_other_terms_with_amplitudes_too(seed):
    t = np.arange(1, 41)
    data = {"y": normal(seed, 40).cumsum() + 10 * np.cos(2 * np.pi * t / 8)}
    fits = [
        ks.FDSLRM.from_formula("y ~ step", data, re_formula="harmonic(step, 8)", cov=cov).fit()
        for cov in (ks.Exponential(), ks.AR1())
    ]
    assert_allclose(fits[0].llf, fits[1].llf, atol=1e-6)
    # Negative correlation, which only AR1 has, carries no weight here.
    for which in ("observed", "trend"):
        assert_allclose(*(res.mse(steps=12, which=which) for res in fits), rtol=0.01)


def test_profile_of_a_stationary_variance_at_a_unit_root():
    model = ks.KrigingRegression.from_formula(
        "expenditure ~ money", ks.datasets.load_money(), cov=ks.Exponential()
    )
    res = model.fit()
    lower = res.vcomp_table().loc["sigma2", "lower"]
    assert_allclose(2 * (res.llf - model.fit(vcomp={"sigma2": lower}).llf), 3.841459, rtol=1e-5)
    with pytest.warns(ConvergenceWarning):
        model.fit(vcomp={"sigma2": 1e9})


def exact_g3(t, new, rho):
    """Over sigma2, for AR(1) under a linear trend by REML. Floats have too few digits."""
    F, f = (mpmath.matrix([[1, int(time)] for time in times]) for times in (t, new))

    def kernel(rho, times):
        return mpmath.matrix([[rho ** abs(int(a - b)) / (1 - rho**2) for b in t] for a in times])

    def parts(rho):
        inverse = kernel(rho, t) ** -1
        gls = (F.T * inverse * F) ** -1 * F.T * inverse
        P = inverse - inverse * F * gls
        return kernel(rho, t), P, f * gls + kernel(rho, new) * P

    h = mpmath.mpf("1e-18")
    (S, P, _), up, down = (parts(rho + shift) for shift in (0, h, -h))
    moves, slopes = [P * S, P * (up[0] - down[0]) / (2 * h)], (up[2] - down[2]) / (2 * h)
    traces = [[sum((a * b)[i, i] for i in range(len(t))) / 2 for a in moves] for b in moves]
    g3 = (mpmath.matrix(traces) ** -1)[1, 1] * slopes * S * slopes.T
    return [float(g3[i, i]) for i in range(len(new))]


@pytest.mark.parametrize("gaps", [[], [7, 8, 15]])
def test_g3_at_a_unit_root_under_a_linear_trend_is_near_its_limit(gaps):
    t = np.delete(np.arange(1, 21), gaps)
    data = {"t": t, "y": 0.2 * t**2 + normal(0, len(t))}
    with mpmath.workdps(60):
        limit = exact_g3(t, [21, 28], 1 - mpmath.mpf("1e-6"))
    sigma2 = ks.AR1Regression.from_formula("y ~ t", data, time="t").fit().scale
    for cov in (ks.AR1(), ks.ARMA(1, 0), ks.Exponential()):
        res = ks.KrigingRegression.from_formula("y ~ t", data, time="t", cov=cov).fit()
        g3 = res.get_forecast(8, method="kackar-harville").mse_components["correction"] / sigma2
        assert g3.iloc[0] == pytest.approx(limit[0], rel=0.02)
        assert g3.iloc[7] == pytest.approx(limit[1], rel=0.05)


def test_the_level_at_a_unit_root_has_no_finite_error_however_it_is_asked_for():
    res = ks.AR1Regression.from_formula("expenditure ~ money", ks.datasets.load_money()).fit()
    assert np.isinf(res.predict_target([1, 185], np.zeros(20), 0).se).all()
    assert_allclose(res.predict_target([0, 1], np.zeros(20), 0).se, res.bse["money"])
    trend = res.get_forecast(2, {"money": [185, 186]}, which="trend", method="plugin")
    np.testing.assert_array_equal(trend.cov(), [[np.inf, np.nan], [np.nan, np.inf]])


def test_a_nonlinear_bootstrap_at_a_unit_root_loses_no_replicate():
    t = np.arange(1.0, 31)
    data = {"y": lfilter([1], [1, -0.9], normal(8, 30)) + 100 * np.exp(-0.1 * t)}
    start = {"a": 100, "b": -0.1, "c": 0}
    res = ks.NonlinearPRM.from_formula(
        "y ~ c + a * exp(b * step)", data, start=start, cov=ks.AR1()
    ).fit()
    assert res.vcomp["rho"] == 1
    assert res.get_forecast(3, method="bootstrap", reps=20, rng=0).n_failed == 0


def test_a_users_scale_parameter_with_wide_bounds():
    class Wide(Matern):
        bounds = ((0.01, 300.0),)

    y, t = lfilter([1], [1, -0.6], normal(0, 24)), np.arange(25.0)
    res, heights, errors = ks.KrigingRegression(y, cov=Wide()).fit(), [], []
    for length in np.geomspace(0.01, 300, 601)[1::2]:
        node = dense.Dense(np.ones((25, 1)), lambda p: matern(t, p), 24)
        S = node.S(length)
        scale = y @ dense.projector(node.F, S) @ y / 23
        heights.append(dense.loglike(y, node.F, scale * S, True))
        errors.append(
            scale * node.mse(length)[0] + (y @ node.weights(length) - res.forecast()) ** 2
        )
    assert res.llf >= max(heights)
    assert_allclose(res.mse(steps=1), np.average(errors, 0, np.exp(heights)), rtol=1e-4)


def test_what_was_known_stays_known_at_other_true_values():
    res = ks.AR1Regression(normal(0, 30)).fit(vcomp={"rho": 0.2})
    expected = dense.Dense(np.ones((31, 1)), lambda p: dense.ar1(np.arange(31), *p), 30).mse(
        [0.9, 1]
    )[0]
    assert_allclose(res.mse_table(1, at={"rho": 0.9, "sigma2": 1}, reps=20).iloc[0], expected[0])


@pytest.mark.parametrize(
    ("right", "func", "start", "x"),
    [
        (
            "a / (1 + exp(-b * (x - c)))",
            lambda p, x: p[0] / (1 + np.exp(-p[1] * (x - p[2]))),
            [10, 1, 900],
            np.arange(1.0, 1001),
        ),
        (
            "a / (1 + (c / x) ^ b)",
            lambda p, x: p[0] / (1 + (p[2] / x) ** p[1]),
            [10, 2, 5],
            np.arange(30.0),
        ),
    ],
)
def test_a_mean_that_has_levelled_off_has_derivatives(right, func, start, x):
    with np.errstate(all="ignore"):
        data = pd.DataFrame({"x": x, "y": func(start, x) + 0.1 * normal(0, len(x))})
    formula = ks.NonlinearPRM.from_formula(
        f"y ~ {right}", data, start=dict(zip("abc", start)), time="x"
    ).fit()
    function = ks.NonlinearPRM(data["y"], x, func, start, time=x).fit()
    assert_allclose(formula.conf_int(), function.conf_int(), rtol=1e-7)
    assert_allclose(*(r.mse(steps=2, method="quadratic") for r in (formula, function)), rtol=1e-6)


def test_a_constant_that_a_subsample_mistakes():
    rare = np.arange(6000) == 17
    assert ks.AR1Regression(normal(0, 6000), np.column_stack([~rare, rare])).k_constant == 1
    assert ks.AR1Regression(normal(0, 6000), ~rare).k_constant == 0


def test_second_order_error_of_a_function_survives_a_large_offset():
    t = np.arange(1.0, 31)
    y, errors = 2 * np.exp(0.08 * t) + normal(0, 30), []
    for c in (0, 1e9):
        res = ks.NonlinearPRM(
            c + y, t, lambda p, x: p[0] + p[1] * np.exp(p[2] * x), [c, 1, 0.05]
        ).fit()
        errors.append(res.mse([36.0], method="second-order"))
    assert_allclose(*errors, rtol=0.01)
