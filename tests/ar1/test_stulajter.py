"""Štulajter's AR(1) paper: its examples, its limit, and the corrections of section 3."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kriging_sm as ks

from .. import dense


def fit(n, formula, method="moment", **options):
    y = np.random.default_rng(0).normal(size=n)
    return y, ks.AR1Regression.from_formula(formula, {"y": y}).fit(method, **options)


def test_lemma_1():
    y, res = fit(30, "y ~ 1")
    e = y - y.mean()
    r0, r1 = e @ e / 30, e[1:] @ e[:-1] / 29
    assert_allclose(res.vcomp, [r1 / r0, (r0**2 - r1**2) / r0])
    assert_allclose(res.forecast(), y.mean() + r1 / r0 * e[-1])


@pytest.mark.parametrize("rho", [-0.6, 0.8])
def test_examples_1_and_2(rho):
    n, known = 25, {"vcomp": {"rho": rho, "sigma2": 2}}
    t = np.arange(1, n + 1)
    R = 2 * rho ** np.arange(n + 1) / (1 - rho**2)
    y, res = fit(n, "y ~ 1", **known)
    assert_allclose(res.forecast(), y.mean() + rho * (y[-1] - y.mean()))
    assert_allclose(res.mse(steps=1), 2 + (1 - rho) ** 2 * (R[0] + 2 * (1 - t / n) @ R[1:]) / n)

    y, res = fit(n, "y ~ step", **known)
    F, g = np.column_stack([np.ones(n), t]), np.array([1 - rho, n + 1 - n * rho])
    inverse = np.array([[2 * (2 * n + 1), -6], [-6, 12 / (n + 1)]]) / (n * (n - 1))
    beta = inverse @ F.T @ y
    assert_allclose(res.forecast(), g @ beta + rho * y[-1])
    assert_allclose(
        res.mse(steps=1), 2 + g @ inverse @ F.T @ dense.ar1(t, rho, 2) @ F @ inverse @ g
    )
    assert fit(n, "y ~ step", mean="gls", **known)[1].mse(steps=1).item() < res.mse(steps=1).item()


@pytest.mark.parametrize(("formula", "constant"), [("y ~ 1", 1), ("y ~ step", 4)])
def test_limit_of_theorem_1(formula, constant):
    for n in (1000, 100_000):
        excess = fit(n, formula, vcomp={"rho": 0.7, "sigma2": 1})[1].mse(steps=1).item() - 1
        assert_allclose(n * excess, constant, rtol=10 / n)


@pytest.mark.parametrize(
    ("n", "rho", "formula", "formulas", "simulated"),
    [
        (50, 0.0, "y ~ 1", [1.0200, 1.0200, 1.0404], 1.039),
        (50, 0.5, "y ~ step", [1.0815, 1.0923, 1.1066], 1.117),
        (20, 0.8, "y ~ step", [1.1815, 1.2773, 1.2658], 1.483),
    ],
)
def test_reference_figures(n, rho, formula, formulas, simulated):
    at = {"rho": rho, "sigma2": 1}
    res = fit(n, formula)[1]
    found = [res.mse(steps=1, method=m, at=at).item() for m in ("plugin", "stulajter", "taylor")]
    assert_allclose(found, formulas, atol=5e-5, rtol=0)
    runs = [
        res.mse(steps=1, method="bootstrap", at=at, reps=2000, rng=seed).item() for seed in range(8)
    ]
    assert abs(np.mean(runs) - simulated) < 4 * np.std(runs, ddof=1) / np.sqrt(8) + 5e-4


@pytest.mark.parametrize(("n", "rtol"), [(25, 1e-7), (700, 1e-5)])
def test_against_dense_formulas_at_any_horizon(n, rtol):
    """Beyond 512 rows the traces are probed."""
    theta, t = np.array([0.6, 1.5]), np.arange(1, n + 5)
    X = np.column_stack([np.ones(n + 4), t])
    reference = dense.Dense(X, lambda p: dense.ar1(t, *p), n, "ols")
    S, M = reference.S(theta), dense.projector(X[:n], np.eye(n))
    lagged = (np.eye(n, k=1) + np.eye(n, k=-1)) / (2 * (n - 1))
    A = M @ (lagged - 0.6 * np.eye(n) / n) @ M / S[0, 0]
    res, at = fit(n, "y ~ step")[1], {"rho": 0.6, "sigma2": 1.5}
    assert_allclose(
        res.mse(steps=4, method="taylor", at=at), reference.taylor(theta, A[None], [0]), rtol=rtol
    )

    d = dense.derivative(reference.weights, theta)[0]
    with_error = (reference.covariance(theta) @ reference.error(theta))[:n]
    cross = np.diag(with_error.T @ (np.trace(A @ S) * d + 2 * A @ S @ d))
    expected = np.diag(reference.mse(theta)) - 2 * 2 * cross
    assert_allclose(res.mse(steps=4, method="stulajter", at=at), expected, rtol=rtol)
