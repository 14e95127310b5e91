"""Sums of structures against their dense matrices, and against statsmodels' filter."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import kriging_sm as ks

from ... import dense
from ...models import waves
from ..test_structures import Matern, matern

GRID = np.delete(np.arange(1.0, 37), [3, 9, 10, 11, 20, 33])
UNEVEN = np.cumsum(np.random.default_rng(1).gamma(2, 0.5, 30)) + 1000
REPEATED = np.repeat(np.arange(1.0, 16), 2)


def white(t):
    return np.eye(len(t))


def walk(t):
    return dense.walk(t - t[0] + 1)


# The structure, the times, the true values, and the matrix from times and those values.
CASES = {
    "walk": (ks.RandomWalk(), GRID, [0.7], lambda t, v: v * walk(t)),
    "level": (
        ks.White() + ks.RandomWalk(),
        GRID,
        [1, 0.3],
        lambda t, e, v: e * white(t) + v * walk(t),
    ),
    "repeated times": (
        ks.White() + ks.RandomWalk(),
        REPEATED,
        [1, 0.3],
        lambda t, e, v: e * white(t) + v * walk(t),
    ),
    "uneven": (
        ks.White() + ks.RandomWalk() + ks.Exponential(),
        UNEVEN,
        [1, 0.3, 2, 0.4],
        lambda t, e, v, s, a: (
            e * white(t)
            + v * dense.walk(t - t[0] + np.median(np.diff(UNEVEN)))
            + dense.exponential(t, a, s)
        ),
    ),
    "slope and drift": (
        ks.White() + ks.Slope() + ks.Drift(),
        GRID,
        [1, 0.2, 0.6, 0.1],
        lambda t, e, v, phi, d: e * white(t) + v * dense.slope(t, phi) + d * np.outer(t, t),
    ),
    "seasons": (
        ks.White() + ks.Seasonal(4) + ks.Seasonal(12, 4) + ks.Seasonal(7.3, 2),
        GRID,
        [1, 2, 0.1, 3, 0.2, 1, 0.05],
        lambda t, e, *v: (
            e * white(t)
            + dense.seasonal(t, 4, [1, 2], *v[:2])
            + dense.seasonal(t, 12, [1, 2, 4], *v[2:4])
            + dense.seasonal(t, 7.3, [1, 2], *v[4:])
        ),
    ),
    "matern 1.5": (
        ks.Matern(1.5),
        UNEVEN,
        [2, 1.5],
        lambda t, v, length: v * dense.matern(t, 1.5, length),
    ),
    "matern 2.5": (
        ks.Matern(2.5) + ks.White(),
        UNEVEN,
        [2, 3, 0.5],
        lambda t, v, length, e: v * dense.matern(t, 2.5, length) + e * white(t),
    ),
    "ar1 and arma": (
        ks.AR1() + ks.ARMA(1, 1) + ks.RandomWalk(),
        GRID,
        [1, -0.6, 0.5, 0.5, 0.3, 0.2],
        lambda t, s, rho, v, a, m, w: (
            dense.ar1(t, rho, s) + dense.arma(t, [a], [m], v) + w * walk(t)
        ),
    ),
    "user": (
        Matern() + ks.White() + ks.RandomWalk(),
        GRID,
        [2, 1.5, 0.5, 0.2],
        lambda t, v, length, e, w: v * matern(t, length) + e * white(t) + w * walk(t),
    ),
    "known": (
        ks.Known(lambda s, t: 0.5 ** abs(s - t)) + ks.RandomWalk(),
        GRID,
        [0.4],
        lambda t, w: dense.ar1(t, 0.5, 0.75) + w * walk(t),
    ),
}
NEW = {"ahead": [38, 37, 45, 45.0], "inside": [38, 4, 11, 10, 45.0], "before": [-2, 0, 11, 40.0]}


class Setting:
    def __init__(self, case, new="ahead", random=False):
        self.cov, self.t, values, matrix = CASES[case]
        self.new = np.array(NEW[new]) + self.t[0] - 1
        if case == "repeated times":
            self.new[np.isin(self.new, self.t)] += 0.5
        if "White" not in repr(self.cov):
            self.new = np.unique(self.new)
        every = np.r_[self.t, self.new]
        self.X = np.column_stack([np.ones(len(every)), np.sin(every)])
        self.V = waves(every, 5.1)[:, : 2 * random]
        self.theta = np.array([*[0.8, 0.2][: 2 * random], *values], float)

        def covariance(theta):
            return matrix(every, *theta[2 * random :]) + self.V * theta[: 2 * random] @ self.V.T

        self.dense = dense.Dense(self.X, covariance, 30)
        self.S = self.dense.S(self.theta)
        noise = np.linalg.cholesky(self.S) @ np.random.default_rng(5).normal(size=30)
        self.y = self.X[:30] @ [2, 0.5] + noise
        self.model = ks.FDSLRM(self.y, self.X[:30], self.V[:30], cov=self.cov, time=self.t)
        self.rows = {"exog": np.hstack([self.X, self.V])[30:], "time": self.new}
        self.at = dict(zip(self.model._layout.names, self.theta))


every_case = pytest.mark.parametrize("case", CASES)


@every_case
@pytest.mark.parametrize("new", NEW)
@pytest.mark.parametrize("random", [False, True])
def test_everything_at_known_parameters(case, new, random):
    s = Setting(case, new, random)
    res = s.model.fit(vcomp=s.at)
    assert_allclose(res.llf, dense.loglike(s.y, s.dense.F, s.S, True))
    assert_allclose(res.params, dense.estimator(s.dense.F, s.S) @ s.y)
    found, mse = res.get_prediction(**s.rows), s.dense.mse(s.theta)
    assert_allclose(found.predicted_mean, s.dense.weights(s.theta).T @ s.y)
    assert_allclose(found.mse, mse.diagonal())
    assert_allclose(found.cov(), mse, atol=1e-9)
    assert_allclose(found.combine(np.ones(len(mse))).mse, mse.sum())
    assert_allclose(res.predict(), res.fittedvalues)
    signal = res.get_prediction(**s.rows, which="signal")
    assert_allclose(signal.cov(), mse - s.at.get("white.sigma2", 0) * np.eye(len(mse)), atol=1e-9)
    assert_allclose(signal.mse, signal.cov().diagonal())
    for prediction in (found, signal):
        paths, scale = prediction._paths(40_000, np.random.default_rng(0)), prediction.se
        error = (np.cov(paths) - prediction.cov()) / np.outer(scale, scale)
        assert np.abs(error).max() < 4 * np.sqrt(2 / 40_000)


@every_case
@pytest.mark.parametrize("method", ["reml", "ml"])
def test_no_search_of_the_dense_likelihood_gets_higher(case, method):
    s = Setting(case, random=case == "level")
    res = s.model.fit(method)
    assert res.converged

    def height(theta):
        return dense.loglike(s.y, s.dense.F, s.dense.S(theta), method == "reml")

    layout = s.model._layout
    limits = (
        layout.join(0, 0, layout.space.limits()[0]),
        layout.join(1, np.inf, layout.space.limits()[1]),
    )
    bounds = np.transpose([0.999 * end[layout.order] + 1e-6 for end in limits])
    best = minimize(lambda x: -height(x), s.theta, bounds=bounds, options={"maxfun": 400})
    assert res.llf > -best.fun - 1e-6
    if not res._fit.unidentified and (np.abs(res.vcomp) != 1).all():
        assert_allclose(res.llf, height(res.vcomp.to_numpy()), rtol=1e-7)


@pytest.mark.parametrize("case", ["level", "slope and drift", "matern 2.5", "user"])
@pytest.mark.parametrize("new", NEW)
def test_g3(case, new):
    s = Setting(case, new, random=True)
    found = s.model.fit().mse(**s.rows, method="kackar-harville", at=s.at)
    assert_allclose(found, (s.dense.mse(s.theta) + s.dense.g3(s.theta, True)).diagonal(), rtol=1e-5)


def test_g3_counts_a_variance_of_zero():
    s = Setting("level")
    theta = np.array([1.0, 0.0])
    found = s.model.fit().mse(**s.rows, method="kackar-harville", at=dict(zip(s.at, theta)))
    assert_allclose(found, (s.dense.mse(theta) + s.dense.g3(theta, True)).diagonal(), rtol=1e-5)


def test_the_nile_as_in_durbin_and_koopman():
    nile = sm.datasets.nile.load_pandas().data["volume"].to_numpy(copy=True)
    res = ks.KrigingRegression(nile, cov=ks.White() + ks.RandomWalk()).fit()
    assert_allclose(res.vcomp, [15099, 1469.1], rtol=1e-4)
    nile[20:40] = np.nan
    res = ks.KrigingRegression(nile, cov=ks.White() + ks.RandomWalk(), missing="drop").fit()
    theirs = sm.tsa.UnobservedComponents(nile, "llevel", use_exact_diffuse=True).smooth(
        res.vcomp.to_numpy()
    )
    assert_allclose(res.llf, theirs.llf_obs[1:].sum())
    ours = res.get_forecast(5, method="plugin")
    assert_allclose(ours.predicted_mean, theirs.forecast(5))
    assert_allclose(ours.mse, theirs.get_forecast(5).var_pred_mean)
    gap = res.get_prediction(start=20, end=39, which="signal", method="plugin")
    assert_allclose(gap.predicted_mean, theirs.smoothed_state[0, 20:40])
    assert_allclose(gap.mse, theirs.smoothed_state_cov[0, 0, 20:40])
