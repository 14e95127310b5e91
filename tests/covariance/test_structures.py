"""The one suite that every structure passes against its own dense matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kriging_sm as ks

from .. import dense
from ..models import waves


class Matern(ks.CovarianceStructure):
    """A structure that a user defines."""

    param_names = ("length",)
    bounds = ((0.2, 6.0),)

    def covariance(self, s, t, params):
        h = abs(s - t) / params[0]
        return (1 + h) * np.exp(-h)


def matern(t, length):
    h = np.abs(np.subtract.outer(t, t)) / length
    return (1 + h) * np.exp(-h)


CASES = {
    "white": (ks.White(), [], lambda t: np.eye(len(t))),
    "ar1": (ks.AR1(), [0.6], dense.ar1),
    "ar1 negative": (ks.AR1(), [-0.7], dense.ar1),
    "exponential": (ks.Exponential(), [0.4], dense.exponential),
    "arma11": (ks.ARMA(1, 1), [0.7, 0.3], lambda t, a, m: dense.arma(t, [a], [m])),
    "arma21": (ks.ARMA(2, 1), [0.9, -0.4, 0.5], lambda t, *p: dense.arma(t, p[:2], p[2:])),
    "arma30": (ks.ARMA(3, 0), [0.5, -0.3, 0.2], lambda t, *p: dense.arma(t, p, [])),
    "arma02": (ks.ARMA(0, 2), [0.5, -0.3], lambda t, *p: dense.arma(t, [], p)),
    "user": (Matern(), [1.5], matern),
}
TIMES = {
    "regular": np.arange(1.0, 31),
    "gaps": np.delete(np.arange(1.0, 37), [3, 9, 10, 11, 20, 33]),
}
NEW = np.array([38, 37, 45, -2, 0, 43.0])


class Setting:
    def __init__(self, case, times, random=False, mean="gls", new=NEW):
        self.cov, params, unit = CASES[case]
        self.t, n = TIMES[times], 30
        self.new = np.r_[new, [10, 11, 21] if times == "gaps" else []]
        every = np.r_[self.t, self.new]
        self.X = np.column_stack([np.ones(len(every)), every])
        self.V = waves(every, 7.3)[:, : 2 * random]
        self.names = ["sigma2", *["v1", "v2"][: 2 * random], *self.cov.param_names]
        self.theta = np.array([1.3, *[0.8, 0.2][: 2 * random], *params])

        def covariance(theta):
            variances, noise = np.split(theta[1:], [2 * random])
            return theta[0] * unit(every, *noise) + self.V * variances @ self.V.T

        self.dense = dense.Dense(self.X, covariance, n, mean)
        self.S = self.dense.S(self.theta)
        rng = np.random.default_rng(5)
        self.y = self.X[:n] @ [2, 0.1] + np.linalg.cholesky(self.S) @ rng.normal(size=n)
        self.order = order = rng.permutation(n)
        arrays = self.y[order], self.X[order], self.V[order]
        self.model = ks.FDSLRM(*arrays, cov=self.cov, time=self.t[order])
        self.at = dict(zip(self.names, self.theta))
        self.rows = {"exog": np.hstack([self.X, self.V])[n:], "time": self.new}


every_case = pytest.mark.parametrize("case", CASES)
every_time = pytest.mark.parametrize("times", TIMES)


@every_case
def test_covariance_function(case):
    cov, params, unit = CASES[case]
    t = TIMES["gaps"]
    assert_allclose(cov.covariance(t[:, None], t, params), unit(t, *params), atol=1e-12)


@every_case
@every_time
@pytest.mark.parametrize("random", [False, True])
@pytest.mark.parametrize("mean", ["gls", "ols"])
def test_everything_at_known_parameters(case, times, random, mean):
    s = Setting(case, times, random, mean)
    res, F = s.model.fit(vcomp=s.at, mean=mean), s.dense.F
    A = dense.estimator(F, s.S, mean)
    assert_allclose(res.params, A @ s.y, rtol=1e-9)
    assert_allclose(res.cov_params(), A @ s.S @ A.T, rtol=1e-9)
    assert_allclose(res.llf, dense.loglike(s.y, F, s.S, True), rtol=1e-11)
    e = s.y - F @ res.params
    assert_allclose(res.wresid @ res.wresid, 1.3 * e @ np.linalg.solve(s.S, e), rtol=1e-9)
    assert_allclose(res.ssr, res.wresid @ res.wresid)

    found, mse = res.get_prediction(**s.rows), s.dense.mse(s.theta)
    assert found.method == "plugin"
    assert_allclose(found.predicted_mean, s.y @ s.dense.weights(s.theta), rtol=1e-9)
    assert_allclose(found.mse, np.diag(mse), rtol=1e-9)
    assert_allclose(found.cov(), mse, atol=1e-9)
    assert_allclose(found.mse_components["noise"], np.diag(s.dense.noise(s.theta)), rtol=1e-9)
    weights = np.arange(len(mse)) - 2.0
    assert_allclose(found.combine(weights).mse, weights @ mse @ weights, rtol=1e-9)

    whole = s.dense.covariance(s.theta)
    given = res.predict_target(s.X[30], whole[30, s.order], whole[30, 30])
    assert_allclose(
        [given.predicted_mean, given.mse], [found.predicted_mean[:1], mse[0, :1]], rtol=1e-8
    )


@every_case
@every_time
def test_likelihood_and_its_derivatives(case, times):
    s = Setting(case, times, random=True)
    beta, F, W = np.array([1.5, 0.2]), s.dense.F, np.linalg.inv(s.S)
    assert_allclose(s.model.loglike(beta, s.at), dense.loglike(s.y, F, s.S, False, beta))
    assert_allclose(s.model.score(beta, s.at), F.T @ W @ (s.y - F @ beta))
    assert_allclose(s.model.hessian(beta, s.at), -F.T @ W @ F)


@every_case
@every_time
def test_fitted_values_predict_from_earlier_rows(case, times):
    s = Setting(case, times)
    res = s.model.fit(vcomp=s.at)
    e, root = s.y - s.dense.F @ res.params, np.linalg.cholesky(s.S)
    innovations = np.linalg.solve(root, e)
    assert_allclose(res.wresid, np.sqrt(1.3) * innovations[s.order], atol=1e-9)
    assert_allclose(res.resid, (np.diag(root) * innovations)[s.order], atol=1e-9)
    found = res.get_prediction()
    assert_allclose(found.predicted_mean, res.fittedvalues, atol=1e-9)
    left = np.diag(root)[:, None] * np.linalg.solve(root, s.dense.F)
    expected = np.diag(np.diag(root) ** 2) + left @ res.cov_params() @ left.T
    assert_allclose(found.cov(), expected[np.ix_(s.order, s.order)], atol=1e-9)


@every_case
@every_time
@pytest.mark.parametrize(
    ("method", "mean", "random"), [("reml", "gls", True), ("ml", "ols", True), ("ml", "gls", False)]
)
def test_corrections(case, times, method, mean, random):
    s = Setting(case, times, random, mean)
    res, restricted = s.model.fit(method, mean=mean), method == "reml"
    plugin, g3 = np.diag(s.dense.mse(s.theta)), np.diag(s.dense.g3(s.theta, restricted))
    expected = {
        "kackar-harville": plugin + g3,
        "prasad-rao": plugin + 2 * g3,
        "taylor": s.dense.taylor(s.theta, *s.dense.scoring(s.theta, restricted)),
    }
    for name, values in expected.items():
        assert_allclose(res.mse(**s.rows, method=name, at=s.at), values, rtol=1e-6)


@every_case
@every_time
@pytest.mark.parametrize("method", ["ml", "reml"])
def test_estimate_is_a_maximum_with_the_right_errors(case, times, method):
    s = Setting(case, times)
    res, restricted = s.model.fit(method), method == "reml"
    theta = res.vcomp[s.names].to_numpy()

    def loglike(point):
        return dense.loglike(s.y, s.dense.F, s.dense.S(point), restricted)

    assert res.converged
    assert res.llf >= loglike(s.theta)
    if res._fit.at_bound.any():
        return
    assert_allclose(res.llf, loglike(theta), rtol=1e-10)
    assert_allclose(dense.derivative(loglike, theta), 0, atol=1e-5)
    errors = np.sqrt(np.diag(np.linalg.inv(s.dense.information(theta, restricted))))
    assert_allclose(res._vcomp_errors, errors, rtol=1e-5)  # The table's, without its profiles.
    if restricted:
        expected = np.array([s.dense.satterthwaite(theta, c) for c in np.eye(2)])
        assert_allclose(res._satterthwaite.rule(res._fit.linear_model.to_user), expected, rtol=1e-5)
        # Below 10 a floor applies, which test_integrated.py checks.
        assert_allclose(np.maximum(res.df_params, 10), np.maximum(expected, 10), rtol=1e-5)


@every_time
@pytest.mark.parametrize("case", ["arma21", "ar1"])
def test_many_targets_take_another_path_to_the_same_numbers(case, times):
    s = Setting(case, times, new=np.r_[37:110, -5:0].astype(float))
    res = s.model.fit()
    found = s.model.fit(vcomp=s.at).get_prediction(**s.rows)
    assert_allclose(found.predicted_mean, s.y @ s.dense.weights(s.theta), rtol=1e-8)
    assert_allclose(found.mse, np.diag(s.dense.mse(s.theta)), rtol=1e-8)
    assert_allclose(found.cov(), s.dense.mse(s.theta), atol=1e-8)
    expected = np.diag(s.dense.mse(s.theta) + s.dense.g3(s.theta, True))
    assert_allclose(res.mse(**s.rows, method="kackar-harville", at=s.at), expected, rtol=1e-6)


@every_case
def test_simulated_series_have_the_covariance(case):
    s, count = Setting(case, "gaps", random=True), 4000
    res = s.model.fit(vcomp=s.at)
    errors = (res.simulate(count, rng=1) - res.fitted_trend[:, None])[np.argsort(s.order)]
    z = np.linalg.solve(np.linalg.cholesky(s.S), errors)
    assert np.abs(z @ z.T / count - np.eye(30)).max() < 5 * np.sqrt(2 / count)


def test_known_covariance():
    s = Setting("exponential", "gaps")
    cov = ks.Known(lambda a, b: 1.3 * np.exp(-0.4 * abs(a - b)))
    res = ks.KrigingRegression(s.y, s.dense.F, cov=cov, time=s.t).fit("ml")
    assert res.vcomp.empty
    assert res.vcomp_table().empty
    assert "Known" in str(res.summary())
    assert_allclose(res.llf, dense.loglike(s.y, s.dense.F, s.S, False))
    assert_allclose(res.get_prediction(**s.rows).cov(), s.dense.mse(s.theta), atol=1e-10)


@pytest.mark.parametrize(
    ("func", "message"),
    [
        (lambda s, t: 0.5 ** abs(s - t) + 0.1 * (s > t), "not symmetric"),
        (lambda s, t: 1.0 - 2 * (s != t), "not positive definite"),
        (lambda s, t: np.where(s == t, np.inf, 0), "not finite"),
    ],
)
def test_known_refuses_what_is_no_covariance(func, message, rng):
    with pytest.raises(ValueError, match=message):
        ks.KrigingRegression(rng.normal(size=9), cov=ks.Known(func)).fit()


def test_known_must_stay_positive_at_new_times(rng):
    cov = ks.Known(lambda s, t: np.where(np.maximum(s, t) > 9, 1.0, s == t))
    with pytest.raises(ValueError, match="once the new times"):
        ks.KrigingRegression(rng.normal(size=9), cov=cov).fit().forecast()


def test_bad_structures_are_named(rng):
    class Unbounded(Matern):
        bounds = ((0, np.inf),)

    y = rng.normal(size=9)
    with pytest.raises(ValueError, match="bounds"):
        ks.KrigingRegression(y, cov=Unbounded())
    with pytest.raises(TypeError, match=r"ks\.AR1\(\)"):
        ks.KrigingRegression(y, cov=ks.AR1)
    with pytest.raises(TypeError, match="function"):
        ks.Known(np.eye(9))
    with pytest.raises(ValueError, match="whole numbers"):
        ks.ARMA(1.5, 0)
    with pytest.raises(ValueError, match="not positive"):
        ks.KrigingRegression(y, cov=ks.Exponential()).fit(vcomp={"alpha": 0})
    with pytest.raises(ValueError, match="not stationary"):
        ks.KrigingRegression(y, cov=ks.ARMA(2, 0)).fit(vcomp={"ar.L1": 0.9, "ar.L2": 0.5})


def test_a_subclass_with_its_own_covariance_is_not_taken_for_its_parent(rng):
    class Nugget(ks.AR1):
        def covariance(self, s, t, params):
            return super().covariance(s, t, params) + (s == t)

    y, t = rng.normal(size=20), np.arange(20)
    res = ks.KrigingRegression(y, cov=Nugget()).fit(vcomp={"rho": 0.5, "sigma2": 1})
    assert_allclose(
        res.llf, dense.loglike(y, np.ones((20, 1)), dense.ar1(t, 0.5) + np.eye(20), True)
    )
    with pytest.raises(TypeError, match=r"Subclass ks\.CovarianceStructure"):
        ks.KrigingRegression(y, cov=Nugget() + ks.White())
