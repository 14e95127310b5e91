"""Štulajter's nonlinear predictor, against the n by n forms of his paper."""

import numpy as np
import pytest
from numpy.linalg import inv
from numpy.testing import assert_allclose

import kriging_sm as ks

from .. import dense
from ..models import future, make

MEANS = {
    "cosine": (
        "a * cos(c * t + b)",
        lambda p, t: p[0] * np.cos(p[2] * t + p[1]),
        [3, 0.5, 0.6],
        24,
        1.0,
    ),
    "growth": ("a * exp(b * t)", lambda p, t: p[0] * np.exp(p[1] * t), [2, 0.08], 20, 0.8),
    "logistic": (
        "a / (1 + exp((b - t) / c))",
        lambda p, t: p[0] / (1 + np.exp((p[1] - t) / p[2])),
        [10, 10, 3],
        20,
        0.4,
    ),
}
TABLE = {
    "cosine": [1.21134, 0.08091, 0.00924, 0.04944, 0.04596, 0.050],
    "growth": [4.16925, 0.09262, 0.23582, 0.05417, 0.11644, 0.121],
    "logistic": [0.33443, 0.00027, 0.00708, 0.00495, 0.00885, 0.0090],
}
METHODS = ["quadratic-linear", "linear-quadratic", "quadratic", "second-order"]


def fitted(name, mean="gls", source="formula"):
    formula, func, truth, n, s = MEANS[name]
    t, at = np.arange(1.0, n + 1), dict(zip("abc", truth))
    y = func(truth, t) + 0.3 * s * np.random.default_rng(1).normal(size=n)
    cov = ks.Known(lambda u, v: s**2 * 0.5 ** abs(u - v))
    if source == "formula":
        model = ks.NonlinearPRM.from_formula(
            f"y ~ {formula}", {"y": y, "t": t}, start=at, cov=cov, time="t"
        )
    else:
        model = ks.NonlinearPRM(y, t, func, at, cov=cov, time=t)
    return model.fit(mean=mean), at


@pytest.mark.parametrize("source", ["formula", "function"])
@pytest.mark.parametrize("name", MEANS)
def test_reference_table(name, source):
    res, at = fitted(name, source=source)
    linear, *others = (
        np.asarray(res.mse(steps=6, method=m, at=at))[-1] for m in ["linear", *METHODS]
    )
    assert_allclose([linear, *(others - linear)], TABLE[name][:5], atol=5e-6, rtol=0)


def test_simulated_error():
    res, at = fitted("growth")
    runs = [res.mse(steps=6, method="bootstrap", at=at, reps=150, rng=i).iloc[-1] for i in range(8)]
    assert abs(np.mean(runs) - TABLE["growth"][0] - TABLE["growth"][5]) < 4 * np.std(
        runs, ddof=1
    ) / np.sqrt(8)


@pytest.mark.parametrize("mean", ["gls", "ols"])
@pytest.mark.parametrize("name", MEANS)
def test_against_the_papers_forms(name, mean):
    res, (_, func, _, n, s) = fitted(name, mean)[0], MEANS[name]
    t, theta, y = np.arange(1.0, n + 4), res.params.to_numpy(), res.model.endog
    whole = s**2 * 0.5 ** np.abs(t[:, None] - t)
    X = dense.derivative(lambda p: func(p, t), theta).T
    H = dense.derivative(lambda p: dense.derivative(lambda r: func(r, t), p, 3e-4), theta, 3e-4).T
    F, S, w = X[:n], whole[:n, :n], np.linalg.solve(whole[:n, :n], whole[:n, n:])
    W = inv(S) if mean == "gls" else np.eye(n)
    D, K = inv(F.T @ W @ F), F.T @ W
    A, e = D @ K, y - func(theta, t[:n])
    assert_allclose(A @ e / res.bse, 0, atol=1e-6)
    assert_allclose(res.cov_params(), A @ S @ A.T, rtol=1e-6)
    linear = dense.Dense(X, lambda _: whole, n, mean).mse(None)
    assert_allclose(res.forecast(3), func(theta, t[n:]) + e @ w)
    assert_allclose(res.get_forecast(3).cov(), linear, rtol=1e-6)

    C = A.T @ H[:n] @ A
    N = np.einsum("tia,aj,tl->ijl", H[:n], A, W @ (np.eye(n) - F @ A))
    c = (X[n:] - w.T @ F) @ D
    first = (A.T @ H[n:] @ A - np.tensordot(w.T, C, 1)) / 2
    second = np.tensordot(c, N + N.swapaxes(1, 2), 1) / 2 - np.tensordot(c @ K, C, 1) / 2
    for method, B in zip(METHODS, (first, second, first + second)):
        bias = np.trace(B @ S, axis1=1, axis2=2)
        excess = 2 * np.einsum("aij,bji->ab", B @ S, B @ S) + np.outer(bias, bias)
        found = res.get_forecast(3, method=method)
        assert_allclose(found.bias, bias, rtol=1e-4, atol=1e-7)
        assert_allclose(found.cov() - linear, excess, rtol=1e-4, atol=1e-7)

    given = res.predict_target(lambda p: func(p, t[-1]), whole[:n, -1], whole[-1, -1], "quadratic")
    assert_allclose(given.summary_frame(), found.summary_frame().iloc[-1:], rtol=1e-6)
    assert_allclose(res.predict_target(np.eye(len(theta))[0], np.zeros(n), 0).se, res.bse.iloc[0])


@pytest.mark.parametrize("name", MEANS)
def test_bllup_and_lemma_1(name):
    (weighted, at), (ordinary, _) = fitted(name), fitted(name, "ols")
    _, func, truth, n, s = MEANS[name]
    best, decay = weighted.bllup(at, steps=4), 0.5 ** np.arange(1, 5)
    assert_allclose(
        best["mean"],
        func(truth, n + np.arange(1, 5)) + decay * (weighted.model.endog[-1] - func(truth, n)),
    )
    assert_allclose(best["mse"], s**2 * (1 - decay**2))
    assert (best["mse"] < weighted.mse(steps=4, at=at)).all()
    assert (weighted.mse(steps=4, at=at) < ordinary.mse(steps=4, at=at)).all()
    with pytest.raises(ValueError, match="weighted"):
        ordinary.mse(steps=1, method="second-order")


@pytest.mark.parametrize("fit", [{}, {"method": "ml"}, {"method": "moment"}, {"mean": "ols"}])
def test_a_linear_mean_gives_the_linear_model(fit, data):
    model = ks.NonlinearPRM.from_formula(
        "y ~ a + b * step + c * x", data, start=dict.fromkeys("abc", 0), cov=ks.AR1()
    )
    ours, linear = model.fit(**fit), make("AR1Regression", data).fit(**fit)
    assert_allclose(ours.conf_int(), linear.conf_int(), rtol=1e-6)
    assert_allclose([ours.llf, *ours.vcomp], [linear.llf, *linear.vcomp], rtol=1e-6)
    assert_allclose(
        *(r.get_forecast(3, future()).summary_frame() for r in (ours, linear)), rtol=1e-6
    )
    for method in METHODS[: 4 if not fit else 3]:
        found = ours.get_forecast(3, future(), method=method)
        assert_allclose([found.mse_components["correction"], found.bias], 0, atol=1e-12)
    assert (model.k_constant, ours.df_model) == (1, 2)
