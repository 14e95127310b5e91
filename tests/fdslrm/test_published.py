"""The figures of Gajdoš, Hančová and Hanč (2017) and Štulajter (2007)."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import kriging_sm as ks

from ..models import waves
from ..shared import electricity, numbered


def model(periods=(8, 6)):
    random = " + ".join(f"harmonic(t, {p})" for p in periods)
    return ks.FDSLRM.from_formula(
        "consumption ~ harmonic(t, 24)", electricity(), re_formula=random, time="t"
    )


# The ten-digit figures are those of Hančová, Gajdoš, Hanč and Vozáriková.
TEN_DIGITS = {
    "ne": [3.5323140972, 0.3719349745, 1.8634794261, 0.0044444444, 1.2675],
    "ml": [2.8620320469, 0.1334323039, 1.6249767555, 0, 1.0289973294],
    "reml": [3.3390373881, 0.0936818588, 1.5852263104, 0, 0.9892468843],
    "eblup-ne": [3.5323140972, 0.0235963039, 1.3485217062, 0, 0.7720784206],
}
TEN_DIGITS |= {"doolse": TEN_DIGITS["ml"], "mdoolse": TEN_DIGITS["reml"]}


@pytest.mark.parametrize("method", TEN_DIGITS)
def test_electricity(method):
    res = model().fit(method)
    assert_allclose(res.vcomp, TEN_DIGITS[method], atol=5e-11, rtol=0)
    assert_allclose(res.params, [44.38333, -3.15194, -3.52561], atol=5e-6, rtol=0)
    assert np.isfinite(res.get_forecast(8).summary_frame()).all(axis=None)


@pytest.mark.parametrize(
    ("method", "printed"),
    [("doolse", [3.00, 0.12, 1.61, -0.24, 1.02]), ("mdoolse", [3.53, 0.08, 1.57, -0.29, 0.97])],
)
def test_raw_estimates_of_electricity(method, printed):
    with pytest.warns(ks.EstimateWarning, match=r"cos\(t, 6\)"):
        res = model().fit(method, nonnegative=False)
    # The paper rounds some figures and cuts others.
    assert_allclose(res.vcomp, printed, atol=0.01, rtol=0)
    assert_allclose(res.params, [44.38333, -3.15194, -3.52561], atol=5e-6, rtol=0)


def test_electricity_with_other_periods():
    res = model((8, 12)).fit()
    assert_allclose(
        res.vcomp, [1.093045, 0.280848, 1.772392, 2.874630, 1.670772], atol=5e-7, rtol=0
    )
    assert_allclose(res.llf, -40.241125, atol=5e-7, rtol=0)


def test_tourism():
    formula = "y ~ np.cos(2 * np.pi * t / 76) + np.sin(2 * np.pi * t / 38)"
    data, random = numbered("tourism"), "harmonic(t, 4) + harmonic(t, 2)"
    res = ks.FDSLRM.from_formula(formula, data, re_formula=random).fit()
    assert_allclose(
        res.vcomp, [0.1076678014, 0.0010722571, 0.2274728856, 0.0208564495], atol=5e-11, rtol=0
    )


def test_errors_of_the_electricity_forecast():
    res = model().fit("ne")
    nu, v = np.array(TEN_DIGITS["ne"]), waves([25], 8, 6)[0]
    known = nu[0] * (1 + 3 / 24 + np.sum(v**2 / (nu[0] / nu[1:] + 12)))
    assert_allclose(res.mse(steps=1, method="plugin"), known)
    assert_allclose(res.mse(steps=1, method="taylor"), 6.89, atol=0.005)
    true = res.get_forecast(1, method="bootstrap", reps=20000, rng=0)
    assert abs(true.mse.iloc[0] - 4.460) < 4 * true.mc_error.iloc[0] + 0.005


NU = [1.09, 9.93, 12.43, 2.97, 1.76, 0.37, 1.86]
TABLE_2 = {
    (0, "doolse"): [6.48, 6.76, 13.44, 17.16, 32.68, 16.98],
    (0, "mdoolse"): [6.62, 6.92, 13.84, 17.64, 33.60, 17.30],
    (1, "doolse"): [13.16, 16.36, 32.10, 15.54],
    (1, "mdoolse"): [14.14, 17.82, 34.56, 16.60],
    (2, "doolse"): [29.54, 14.66],
    (2, "mdoolse"): [33.24, 16.64],
}


@pytest.mark.parametrize(("m", "method"), TABLE_2)
def test_table_2(m, method, rng):
    columns = np.column_stack([np.ones(24), waves(np.arange(1, 25), 24, 12, 8)])
    k, nu = 1 + 2 * m, np.array(NU[:1] + NU[1 + 2 * m :])
    y = 10 * columns.sum(axis=1) + rng.normal(size=24)
    res = ks.FDSLRM(y, columns[:, :k], columns[:, k:]).fit(method, nonnegative=False)
    at = dict(zip(res.vcomp.index, nu))
    exact = res.prob_negative(method, at=at).to_numpy()
    c = 1 if method == "mdoolse" else 17 / (24 - (7 - k))
    assert_allclose(exact, stats.f.cdf(c / (1 + 12 * nu[1:] / nu[0]), 1, 17), atol=1e-9)
    if (m, method) == (1, "mdoolse"):
        assert_allclose(100 * exact, [13.47, 17.27, 33.73, 16.83], atol=0.005)
    error = np.sqrt(exact * (1 - exact) / 5000)
    paper = np.array(TABLE_2[m, method]) / 100
    ours = (res.simulate_vcomp(5000, at=at, rng=1).iloc[:, 1:] < 0).mean().to_numpy()
    assert (np.abs(paper - exact) < 3 * error).all()
    assert (np.abs(ours - exact) < 3 * error).all()
    assert (np.abs(ours - paper) < 3 * np.sqrt(2) * error).all()


@pytest.mark.parametrize("orthogonal", [False, True])
def test_lemma_1_and_theorem_2_1(orthogonal, rng):
    t = np.arange(1, 14)
    V = waves(t, 6) if orthogonal else np.column_stack([np.cos(0.4 * t), np.cos(0.55 * t)])
    (v1, v2), (new1, new2), x = V[:12].T, V[12], rng.normal(size=12)
    s, s1, s2 = 0.7, 2.0, 0.5
    d1, d2, c = 1 / (s / s1 + v1 @ v1), 1 / (s / s2 + v2 @ v2), v1 @ v2
    scale = 1 - d1 * d2 * c**2
    cross = np.outer(v1, v2) + np.outer(v2, v1)
    inverse = (
        np.eye(12) - (d1 * np.outer(v1, v1) + d2 * np.outer(v2, v2) - d1 * d2 * c * cross) / scale
    ) / s
    predictor = (
        ((d1 * new1 - d1 * d2 * c * new2) * v1 + (d2 * new2 - d1 * d2 * c * new1) * v2) @ x / scale
    )
    printed = (
        ((d1 * new1 + d1 * d2 * c * new2) * v1 + (d2 * new2 + d1 * d2 * c * new1) * v2) @ x / scale
    )
    mse = s * (1 + (d1 * new1**2 + d2 * new2**2 - 2 * d1 * d2 * c * new1 * new2) / scale)

    res = ks.FDSLRM(x, np.empty((12, 0)), V[:12]).fit(vcomp={"sigma2": s, "v1": s1, "v2": s2})
    found = res.get_forecast(1, V[12:])
    assert_allclose(res.resid / s, inverse @ x)
    assert_allclose([found.predicted_mean[0], found.mse[0]], [predictor, mse])
    assert np.isclose(printed, predictor) == orthogonal
    if orthogonal:
        assert_allclose(found.predicted_mean, d1 * new1 * v1 @ x + d2 * new2 * v2 @ x)
        assert_allclose(found.mse, s * (1 + d1 * new1**2 + d2 * new2**2))
