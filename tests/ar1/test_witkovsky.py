"""Witkovský (1996), against his table and his dense equations (13)-(15)."""

import numpy as np
import pytest
from numpy.linalg import inv
from numpy.testing import assert_allclose

import kriging_sm as ks

from .. import dense

MONEY = ks.datasets.load_money()
Y, F = MONEY["expenditure"].to_numpy(), np.column_stack([np.ones(20), MONEY["money"]])
TABLE_2 = [
    [0.7915, 14.2593, -154.7929, 2.3008, -48.7363],
    [0.8588, 4.5273, -157.7919, 2.3255, -44.0237],
    [0.8483, 4.4785, -156.2356, 2.3192, -44.0010],
    [0.8470, 4.4771, -156.6078, 2.3209, -44.0003],
    [0.8470, 4.4771, -156.6474, 2.3210, -44.0003],
    [0.8470, 4.4771, -156.6496, 2.3211, -44.0003],
]


def money(data=MONEY):
    return ks.AR1Regression.from_formula("expenditure ~ money", data)


def test_table_2_comes_from_234_0():
    history = money(MONEY.replace(234.1, 234.0)).fit("ilminqe").history
    assert list(history.columns) == ["rho", "sigma2", "Intercept", "money", "llf"]
    assert_allclose(history.iloc[:6], TABLE_2, atol=5e-5, rtol=0)
    assert abs(money().fit("ilminqe").history["rho"].iloc[0] - TABLE_2[0][0]) > 1e-3


def test_money_figures():
    step = money().fit("two-step")
    assert_allclose(step.vcomp, [0.79011816, 14.2755467], atol=5e-9, rtol=5e-9)
    assert_allclose(step.history.iloc[0, 2:4], [-154.71916, 2.30037], atol=5e-6, rtol=0)
    assert_allclose(money().fit("moment").vcomp["rho"], step.vcomp["rho"])
    assert_allclose(money().fit("two-stage").vcomp, money().fit("ilminqe").history.iloc[1, :2])
    ml = money().fit("ML")
    assert_allclose(
        [*ml.params, *ml.vcomp], [-156.53702, 2.3203498, 0.84536287, 4.5200442], rtol=3e-8
    )
    assert_allclose(ml.llf, -44.09098744, atol=5e-9, rtol=0)
    reml = money().fit()
    assert_allclose(
        [*reml.params, *reml.vcomp, reml.llf], [-136.319, 2.22013, 1, 5.1921, -42.19487], rtol=2e-6
    )


def equations(rows, rho, sigma2):
    """K for invariant and for unbiased estimation, and q, in the order (rho, sigma2)."""
    V, slopes = (
        dense.ar1(rows, rho, sigma2),
        dense.derivative(lambda p: dense.ar1(rows, *p), [rho, sigma2]),
    )
    P = dense.projector(F[rows], V)
    K = [np.einsum("aij,bji->ab", W @ slopes, W @ slopes) for W in (inv(V), P)]
    return *K, P @ slopes @ P


ROWS = {"all": np.arange(20), "gaps": np.delete(np.arange(20), [4, 9, 10])}


@pytest.mark.parametrize("rows", ROWS)
@pytest.mark.parametrize("method", ["lminqe", "lminque"])
@pytest.mark.parametrize(("rho", "sigma2"), [(0.0, 30.0), (0.7, 30.0), (-0.5, 90.0)])
def test_against_the_dense_equations(rows, method, rho, sigma2):
    rows = ROWS[rows]
    res = ks.AR1Regression(Y[rows], F[rows], time=rows).fit(
        method, prior={"rho": rho, "sigma2": sigma2}
    )
    invariant, unbiased, forms = equations(rows, rho, sigma2)
    inverse = inv(invariant if method == "lminqe" else unbiased)
    assert_allclose(res.vcomp, [rho, 0] + inverse @ (forms @ Y[rows] @ Y[rows]), rtol=1e-7)
    mean, cov = res.local_moments()
    assert_allclose(mean, [rho, 0] + inverse @ unbiased @ [0, sigma2], rtol=1e-7, atol=1e-9)
    assert_allclose(cov, 2 * inverse @ unbiased @ inverse, rtol=1e-6, atol=1e-9)
    assert_allclose(res.vcomp_table()["std_err"], np.sqrt(np.diag(cov)))

    theta, new = np.array([0.5, 6.0]), np.array([[1, 185.0], [1, 186]])
    reference = dense.Dense(
        np.vstack([F[rows], new]), lambda p: dense.ar1(np.r_[rows, 20, 21], *p), len(rows)
    )
    expected = reference.taylor(theta, np.tensordot(inverse, forms, 1), [rho, 0] - theta)
    found = res.mse(new, steps=2, method="taylor", at={"rho": 0.5, "sigma2": 6})
    assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize("rule", ["I", "II", "III"])
def test_formulas_11_and_12_and_the_three_estimators(rule):
    rho, n = 0.75, 20
    e = Y - F @ dense.estimator(F, dense.ar1(np.arange(n), rho)) @ Y
    whole, lagged, inner = e @ e, e[1:] @ e[:-1], e[1:-1] @ e[1:-1]
    kappa = n - (n - 2) * rho**2
    delta = (1 - rho**2) / kappa
    sigma2 = ((1 - delta) * whole - 2 * rho * lagged + (1 + delta) * rho**2 * inner) / (n - 1)
    ordinary = np.linalg.lstsq(F, Y, rcond=None)[1][0] / n
    prior = {"I": sigma2, "II": ordinary, "III": (1 - rho**2) * ordinary}[rule]
    braces = -rho * whole + kappa * lagged - rho * (kappa - rho**2) * inner
    res = money().fit("lminqe", prior={"rho": rho, "sigma2": rule})
    assert_allclose(res.vcomp, [rho + delta / (prior * (n - 1)) * braces, sigma2], rtol=1e-10)


def test_taylor_for_a_prior_scale_that_is_estimated():
    rows, theta = np.arange(20), np.array([0.5, 6.0])
    invariant, _, forms = equations(rows, 0.75, 1.0)
    numerator, scale = np.tensordot(inv(invariant), forms, 1)
    first = (numerator + 0.25 * scale) / np.trace(scale @ dense.ar1(rows, *theta))
    reference = dense.Dense(np.vstack([F, [1, 185]]), lambda p: dense.ar1(np.arange(21), *p), 20)
    res = ks.AR1Regression(Y, F).fit("two-step", prior={"rho": 0.75})
    found = res.mse([1, 185], steps=1, method="taylor", at={"rho": 0.5, "sigma2": 6})
    assert_allclose(
        found, reference.taylor(theta, np.array([first, scale]), np.array([0, -6])), rtol=1e-6
    )


@pytest.mark.parametrize(("method", "limit"), [("lminqe", "ml"), ("lminque", "reml")])
def test_iterating_reaches_the_likelihoods_maximum(method, limit, data):
    model = ks.AR1Regression.from_formula("y ~ t + x", data.drop([5, 20, 21]), time="t")
    prior = {"rho": 0.0, "sigma2": 1.0}
    for _ in range(30):
        prior = model.fit(method, prior=prior).vcomp
    assert_allclose(prior, model.fit(limit).vcomp, rtol=1e-7)
    assert_allclose(model.fit("ilminqe").vcomp, model.fit("ml").vcomp, rtol=1e-7)


@pytest.mark.parametrize("known", [{"rho": 0.7}, {"sigma2": 5.0}, {"rho": 0.7, "sigma2": 5.0}])
def test_known_parameters(known):
    ml = money().fit("ml", vcomp=known)
    iterated = money().fit("ilminqe", vcomp=known, prior={"rho": 0.8})
    assert ml.vcomp[list(known)].to_dict() == known
    assert_allclose(iterated.vcomp, ml.vcomp, rtol=1e-7)
    assert (iterated.vcomp_table().loc[list(known), "std_err"] == 0).all()


def test_rho_outside_its_space():
    with pytest.warns(ks.EstimateWarning, match="rho"):
        res = money().fit("lminqe", prior={"rho": 0, "sigma2": 2})
    assert res.vcomp["rho"] > 1
    with pytest.raises(ValueError, match=r"rho = .* is outside.*another prior"):
        res.forecast(1, {"money": 185})


@pytest.mark.parametrize("prior", [{"rho": 1}, {"sigma2": -1}, {"sigma2": "IV"}, {"phi": 0}, 0.5])
def test_bad_priors(prior):
    with pytest.raises(ValueError, match="prior"):
        money().fit("lminqe", prior=prior)


def test_what_has_no_answer():
    with pytest.raises(ValueError, match="adjacent"):
        ks.AR1Regression(Y, time=2 * np.arange(20), freq=1).fit("two-step")
    with pytest.raises(ValueError, match="lminqe"):
        money().fit().local_moments()
