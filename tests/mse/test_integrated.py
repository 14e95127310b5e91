"""The integrated method against slow quadratures written from its definition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import brentq
from scipy.signal import lfilter
from scipy.special import softmax

import kriging_sm as ks
from kriging_sm.estimation import posterior

from .. import dense
from ..models import future, make


def simulated(n, rho, seed=0):
    X = np.column_stack([np.ones(n + 3), np.arange(n + 3) / n])
    return X[:n] @ [1, 2] + lfilter([1], [1, -rho], np.random.default_rng(seed).normal(size=n)), X


def dense_node(y, X, covariance, sigma2=None):
    reference = dense.Dense(X, lambda _: covariance, len(y))
    F, S = reference.F, reference.S(None)
    scale = sigma2 or y @ dense.projector(F, S) @ y / (len(y) - 2)
    return (
        dense.loglike(y, F, scale * S, True),
        y @ reference.weights(None),
        scale * reference.mse(None),
    )


def whitened_node(y, X, rho):
    n, power = len(y), rho ** np.arange(1, 4)
    both = np.column_stack([X[:n], y])
    white = np.vstack([np.sqrt(1 - rho**2) * both[0], both[1:] - rho * both[:-1]])
    gram = white[:, :2].T @ white[:, :2]
    beta = np.linalg.solve(gram, white[:, :2].T @ white[:, 2])
    scale = np.sum((white @ [*beta, -1]) ** 2) / (n - 2)
    q = X[n:] - np.outer(power, X[n - 1])
    noise = dense.ar1(np.arange(3), rho) - np.outer(power, power) / (1 - rho**2)
    height = -((n - 2) * np.log(scale) - np.log(1 - rho**2) + np.linalg.slogdet(gram)[1]) / 2
    return (height, q @ beta + power * y[-1], scale * (noise + q @ np.linalg.solve(gram, q.T)))


def check(found, nodes, df, rtol):
    heights, means, errors = map(np.array, zip(*nodes))
    weights = np.exp(heights - heights.max())
    weights /= weights.sum()
    shifts = means - found.predicted_mean
    joint = np.tensordot(weights, errors + shifts[:, :, None] * shifts[:, None], 1)
    assert_allclose(found.cov(), joint, rtol=rtol, atol=rtol * joint.max())
    assert_allclose(found.mse, np.diag(joint), rtol=rtol)
    for w in (*np.eye(3), np.ones(3)):
        scales, total = np.sqrt(errors @ w @ w), found.combine(w)

        def below(x, p, w=w, scales=scales):
            return weights @ stats.t.cdf((x - means @ w) / scales, df) - p

        limits = [brentq(below, -1e4, 1e4, args=(p,)) for p in (0.05, 0.95)]
        assert_allclose(total.conf_int(0.1)[0], limits, atol=rtol * total.se[0], rtol=0)
        assert_allclose(total.mse, w @ joint @ w, rtol=rtol)
        if w.sum() == 1:
            assert_allclose(w @ found.conf_int(0.1), limits, atol=rtol * total.se[0], rtol=0)


def arcsine(count):
    return np.sin(np.pi * ((np.arange(count) + 0.5) / count - 0.5))


@pytest.mark.parametrize(("n", "rho"), [(8, 0.5), (20, 0.95), (20, -0.8), (100, 0.6)])
@pytest.mark.parametrize("sigma2", [None, 1.5])
def test_against_dense_quadrature(n, rho, sigma2):
    y, X = simulated(n, rho)
    res = ks.AR1Regression(y, X[:n]).fit(vcomp=sigma2 and {"sigma2": sigma2})
    nodes = [
        dense_node(y, X, dense.ar1(np.arange(n + 3), r), sigma2)
        for r in arcsine(1500 if n < 50 else 200)
    ]
    check(res.get_forecast(3, X[n:]), nodes, np.inf if sigma2 else n - 2, 2e-5)


@pytest.mark.parametrize(
    ("n", "rho"), [(1000, 0.3), (1000, 1.0), (100_000, -0.7), (100_000, 0.999)]
)
def test_long_series_against_a_fine_grid(n, rho):
    y, X = simulated(n, rho)
    res = ks.AR1Regression(y, X[:n]).fit("ml")
    centre, width = np.arcsin(res.vcomp["rho"]), 9 / np.sqrt(n)
    edges = np.linspace(centre - width, min(centre + width, np.pi / 2), 201)
    nodes = [whitened_node(y, X, r) for r in np.sin((edges[1:] + edges[:-1]) / 2)]
    check(res.get_forecast(3, X[n:]), nodes, n - 2, 2e-5)


@pytest.mark.parametrize("n", [20, 70])
def test_two_parameters_to_two_percent(n):
    """Importance sampling is not exact."""
    y, X = simulated(n, 0.6)
    res = ks.KrigingRegression(y, X[:n], cov=ks.ARMA(1, 1)).fit()
    nodes = [
        dense_node(y, X, dense.arma(np.arange(n + 3), [a], [m]))
        for a in arcsine(36)
        for m in arcsine(36)
    ]
    check(res.get_forecast(3, X[n:]), nodes, n - 2, 0.02)


def test_few_degrees_of_freedom_give_the_integrated_length():
    y, X = simulated(20, 0.9, seed=1)
    res = ks.AR1Regression(y, X[:20]).fit(inference="satterthwaite")
    nodes = []
    for rho in arcsine(1500):
        S = dense.ar1(np.arange(20), rho)
        unit = np.linalg.inv(X[:20].T @ np.linalg.solve(S, X[:20]))
        scale = y @ dense.projector(X[:20], S) @ y / 18
        slope = unit[1] @ X[:20].T @ np.linalg.solve(S, y)
        nodes.append([dense.loglike(y, X[:20], scale * S, True), slope, scale * unit[1, 1]])
    heights, slopes, variances = np.transpose(nodes)

    def below(x, p):
        return softmax(heights) @ stats.t.cdf((x - slopes) / np.sqrt(variances), 18) - p

    limits = [brentq(below, -1e3, 1e3, args=(p,)) for p in (0.025, 0.975)]
    assert res._satterthwaite.rule(res._fit.linear_model.to_user)[1] < res.df_params[1] < 10
    assert_allclose(np.diff(res.conf_int()[1]), np.diff(limits), rtol=2e-5)


def test_at_true_values_it_is_the_mean_over_series():
    y, X = simulated(20, 0.5)
    at = {"rho": 0.5, "sigma2": 1.0}
    series = ks.AR1Regression(y, X[:20]).fit(vcomp=at).simulate(300, rng=1).T
    values = [ks.AR1Regression(own, X[:20]).fit().mse(X[20:21], steps=1) for own in series]
    found = ks.AR1Regression(y, X[:20]).fit().mse(X[20:21], steps=1, at=at, reps=300)
    assert abs(found - np.mean(values)) < 4 * np.std(values) * np.sqrt(2 / 300)


@pytest.mark.parametrize(
    ("kind", "options", "known", "expected"),
    [
        ("AR1Regression", {}, None, "integrated"),
        ("AR1Regression", {}, {"rho": 0.5}, "kackar-harville"),
        ("AR1Regression", {}, {"rho": 0.5, "sigma2": 1}, "plugin"),
        ("KrigingRegression", {"cov": ks.ARMA(1, 1)}, None, "integrated"),
        ("KrigingRegression", {"cov": ks.ARMA(3, 2)}, None, "integrated"),
        ("FDSLRM", {}, None, "bounded"),
        (
            "FDSLRM",
            {"formula": "y ~ 1", "re_formula": "harmonic(step, 8)"},
            None,
            "kackar-harville",
        ),
        ("FDSLRM", {"cov": ks.AR1()}, None, "integrated"),
        ("NonlinearPRM", {}, None, "integrated"),
    ],
)
def test_what_auto_means(kind, options, known, expected, data):
    assert make(kind, data, **options).fit(vcomp=known).get_forecast(3, future()).method == expected


def test_a_forecast_its_covariance_and_its_total_integrate_once(monkeypatch, data):
    calls, nodes = [], posterior.nodes
    monkeypatch.setattr(posterior, "nodes", lambda *args: calls.append(args) or nodes(*args))
    forecast = ks.AR1Regression.from_formula("y ~ step", data).fit().get_forecast(4)
    assert_allclose(forecast.combine(np.ones(4)).mse, forecast.cov().to_numpy().sum())
    assert len(calls) == 1
