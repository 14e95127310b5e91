import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.tsa.arima.model import ARIMA

import kriging_sm as ks

from .. import dense


def simulated(n, ar, ma, missing=0.0, seed=1):
    rng = np.random.default_rng(seed)
    y = 3 + lfilter([1, *ma], np.r_[1, -np.array(ar)], rng.normal(size=n + 100))[100:]
    y[1:-1][rng.random(n - 2) < missing] = np.nan
    return y


@pytest.mark.parametrize(
    ("n", "ar", "ma", "missing"),
    [
        (120, [0.6], [0.3], 0),
        (120, [0.9, -0.4], [0.4], 0.15),
        (120, [], [0.5, 0.3], 0.1),
        (2500, [0.5, -0.3], [0.4], 0),
        (1300, [0.7], [-0.3], 0.1),
    ],
)
def test_against_statsmodels(n, ar, ma, missing):
    y = simulated(n, ar, ma, missing)
    res = ks.KrigingRegression(y, cov=ks.ARMA(len(ar), len(ma)), missing="drop").fit("ml")
    other = ARIMA(y, order=(len(ar), 0, len(ma)))
    other.ssm.tolerance = 0
    ours = np.r_[res.params, res.vcomp]
    assert list(res.vcomp.index) == other.param_names[1:]
    assert_allclose(res.llf, other.loglike(ours), rtol=1e-10)
    expected = other.filter(ours).get_forecast(5)
    found = res.get_forecast(5, method="plugin")
    assert_allclose(found.predicted_mean, expected.predicted_mean, rtol=1e-8)
    assert_allclose(found.mse_components["noise"], expected.var_pred_mean, rtol=1e-8)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert res.llf >= other.fit().llf - 1e-7


@pytest.mark.parametrize("seed", range(8))
def test_estimates_are_stationary_and_invertible(seed):
    y = np.random.default_rng(seed).normal(size=25)
    res = ks.KrigingRegression(np.diff(y) if seed % 2 else y.cumsum(), cov=ks.ARMA(2, 2)).fit()
    for polynomial in (np.r_[1, -res.vcomp.iloc[:2]], np.r_[1, res.vcomp.iloc[2:4]]):
        assert np.abs(np.roots(polynomial)).max() < 1
    assert np.isfinite(res.get_forecast(3).conf_int()).all()


def test_first_order_is_ar1():
    y = simulated(30, [0.5], [], 0.1)
    general = ks.KrigingRegression(y, cov=ks.ARMA(1, 0), missing="drop").fit()
    special = ks.AR1Regression(y, missing="drop").fit()
    assert_allclose(general.vcomp_table().iloc[:, :4], special.vcomp_table().iloc[:, :4], rtol=1e-6)
    assert_allclose(
        general.get_forecast(4).conf_int(), special.get_forecast(4).conf_int(), rtol=1e-6
    )


def test_one_known_coefficient_of_two():
    y = simulated(80, [0.9, -0.4], [])
    res = ks.KrigingRegression(y, cov=ks.ARMA(2, 0)).fit("ml", vcomp={"ar.L2": -0.3})

    def loglike(p):
        return dense.loglike(
            y, np.ones((80, 1)), dense.arma(np.arange(80), [p[0], -0.3], [], p[1]), False
        )

    assert res.vcomp["ar.L2"] == -0.3
    assert_allclose(dense.derivative(loglike, res.vcomp.iloc[[0, 2]]), 0, atol=1e-5)


def test_information_of_a_long_series_is_within_two_percent():
    """Beyond 512 rows its traces are probed, and no longer exact."""
    n, theta = 900, np.array([0.8, -0.3, 1.0])
    res = ks.KrigingRegression(simulated(n, [0.8], [-0.3]), cov=ks.ARMA(1, 1)).fit()
    reference = dense.Dense(
        np.ones((n + 1, 1)), lambda p: dense.arma(np.arange(n + 1), p[:1], p[1:2], p[2]), n
    )
    at = dict(zip(res.vcomp.index, theta))
    g3 = res.mse(steps=1, method="kackar-harville", at=at) - res.mse(
        steps=1, method="plugin", at=at
    )
    d = dense.derivative(reference.weights, theta)[:, :, 0]
    expected = np.sum(
        np.linalg.inv(reference.information(theta, True)) * (d @ reference.S(theta) @ d.T)
    )
    assert_allclose(g3, expected, rtol=0.02)


@pytest.mark.parametrize(
    ("cov", "lags", "shape"),
    [
        (ks.Exponential(), 4, lambda h, p: p[1] * np.exp(-p[0] * h)),
        (ks.AR1(), 3, lambda h, p: dense.ar1(h, *p)[0]),
        (ks.ARMA(1, 1), 5, lambda h, p: dense.arma(h, p[:1], p[1:2], p[2])[0]),
    ],
)
def test_moment_estimator_is_least_squares_on_autocovariances(cov, lags, shape):
    y = simulated(70, [0.6], [0.2], 0.1)
    res = ks.KrigingRegression(y, cov=cov, missing="drop").fit("moment", lags=lags)
    e, h = y - np.nanmean(y), np.arange(lags + 1)
    observed = np.array([np.nanmean(e[j:] * e[: 70 - j]) for j in h])
    theta = res.vcomp.to_numpy()
    assert_allclose(
        dense.derivative(lambda p: np.sum((observed - shape(h, p)) ** 2), theta), 0, atol=1e-6
    )
    assert_allclose(res.params, np.nanmean(y))

    t = np.flatnonzero(~np.isnan(y))
    n, every = len(t), np.r_[t, 70, 71]
    M, apart = np.eye(n) - 1 / n, np.abs(np.subtract.outer(t, t))
    forms = np.array([M @ ((apart == j) / (apart == j).sum()) @ M for j in h])
    inverse = np.linalg.pinv(dense.derivative(lambda p: shape(h, p), theta).T)
    lag = np.abs(np.subtract.outer(every, every))
    reference = dense.Dense(np.ones((n + 2, 1)), lambda p: shape(np.arange(72), p)[lag], n, "ols")
    expected = reference.taylor(theta, np.tensordot(inverse, forms, 1), -inverse @ shape(h, theta))
    assert_allclose(res.mse(steps=2, method="taylor"), expected, rtol=1e-6)


def test_moment_estimator_refusals(rng):
    y = rng.normal(size=12)
    with pytest.raises(ValueError, match="lags must be"):
        ks.KrigingRegression(y, cov=ks.ARMA(1, 1)).fit("moment", lags=1)
    with pytest.raises(ValueError, match="grid"):
        ks.KrigingRegression(y, cov=ks.Exponential(), time=rng.random(12)).fit("moment")
    with pytest.raises(ValueError, match="1 steps apart"):
        ks.AR1Regression(y, time=2 * np.arange(12), freq=1).fit("moment")
    assert_allclose(ks.KrigingRegression(y).fit("moment").scale, y.var())


def test_exponential_at_both_ends_of_its_range(rng):
    money = ks.datasets.load_money()
    walk = ks.KrigingRegression.from_formula(
        "expenditure ~ money", money, cov=ks.Exponential()
    ).fit()
    assert "Only the product" in str(walk.summary())
    assert_allclose(2 * walk.vcomp.prod(), 5.1921, atol=1e-4)
    assert walk.vcomp_table().loc["sigma2", "upper"] == np.inf
    y = np.diff(rng.normal(size=40))
    white = ks.KrigingRegression(y, cov=ks.Exponential()).fit()
    assert white.vcomp_table().loc["alpha", ["upper", "at_bound"]].tolist() == [np.inf, True]
    assert_allclose(white.scale, y.var(ddof=1))


def test_profile_intervals_of_coefficients_that_share_a_polynomial():
    model = ks.KrigingRegression(simulated(80, [0.9, -0.4], []), cov=ks.ARMA(2, 0))
    res = model.fit("ml")
    for name, limits in res.vcomp_table()[["lower", "upper"]].iterrows():
        drops = [2 * (res.llf - model.fit("ml", vcomp={name: x}).llf) for x in limits]
        assert_allclose(drops, 3.841459, rtol=1e-5)
