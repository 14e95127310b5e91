"""``boxcox=`` against fits of a response that scipy has transformed."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special, stats

import kriging_sm as ks

from ..models import LINEAR, future, make, series

LEVEL = ks.White() + ks.RandomWalk()


@pytest.fixture
def data():
    data = series(30)
    return data.assign(y=(3 + data["y"] / 3) ** 3)


@pytest.mark.parametrize("kind", LINEAR)
@pytest.mark.parametrize(("power", "method"), [(0, "reml"), (0.4, "ml"), (-0.1, "reml")])
def test_a_given_power(kind, power, method, data):
    res = make(kind, data, boxcox=power).fit(method)
    plain = make(kind, data.assign(y=special.boxcox(data["y"], power))).fit(method)
    for name in ("params", "bse", "vcomp"):
        assert_allclose(getattr(res, name), getattr(plain, name), rtol=1e-5)
    share = 27 / 30 if method == "reml" else 1
    assert res.llf == pytest.approx(plain.llf + share * (power - 1) * np.log(data["y"]).sum())
    for read in (
        lambda r: r.fittedvalues,
        lambda r: r.forecast(3, future()),
        lambda r: r.get_forecast(3, future()).conf_int(),
        lambda r: r.simulate(2, rng=0),
    ):
        assert_allclose(read(res), special.inv_boxcox(read(plain), power), rtol=1e-5)
    if method == "ml":
        assert res.model.loglike(res.params) == pytest.approx(res.llf)


def test_the_estimated_power_is_scipys(rng):
    y = rng.normal(5, 1, 200) ** 3
    res = ks.KrigingRegression(y, boxcox="auto").fit("ml")
    assert res.boxcox == pytest.approx(stats.boxcox_normmax(y, method="mle"), abs=1e-3)
    assert res.aic == pytest.approx(2 * 3 - 2 * res.llf)


@pytest.mark.parametrize("method", ["reml", "bayes"])
@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_units_do_not_matter(method, unit, data):
    res, other = (
        make("KrigingRegression", data.assign(y=c * data["y"]), cov=LEVEL, boxcox="auto").fit(
            method
        )
        for c in (1, unit)
    )
    assert other.boxcox == pytest.approx(res.boxcox, abs=1e-6)
    assert other.llf == pytest.approx(res.llf - 27 * np.log(unit))
    frames = [r.get_forecast(3, future()).summary_frame() for r in (res, other)]
    assert_allclose(frames[1] / unit, frames[0], rtol=1e-5)


def test_means_sums_and_correlations_of_a_lognormal_walk(rng):
    y = np.exp(0.2 * rng.normal(size=20).cumsum())
    res = ks.KrigingRegression(y, cov=ks.RandomWalk(), boxcox=0).fit(vcomp={"sigma2": 0.04})
    steps = np.arange(1, 4)
    means = y[-1] * np.exp(0.02 * steps)
    forecast = res.get_forecast(3, point="mean")
    assert_allclose(res.forecast(3), y[-1])
    assert_allclose(forecast.predicted_mean, means, rtol=1e-4)
    assert_allclose(forecast.se, y[-1] * np.sinh(0.2 * np.sqrt(steps)))

    moments = np.expm1(0.04 * np.minimum.outer(steps, steps))
    correlation = moments / np.sqrt(np.outer(moments.diagonal(), moments.diagonal()))
    # A correlation from 20,000 paths has a standard error below 0.005.
    assert_allclose(forecast.cov() / np.outer(forecast.se, forecast.se), correlation, atol=0.015)

    total = forecast.combine([1, 1, 1])
    assert_allclose(total.predicted_mean, means.sum(), rtol=1e-4)
    sums = y[-1] * np.exp(0.2 * rng.normal(size=(3, 200_000)).cumsum(axis=0)).sum(axis=0)
    below = (sums[:, None] < total.conf_int()[0]).mean(axis=0)
    assert_allclose(below, [0.025, 0.975], atol=3 * np.sqrt(0.025 * 0.975 / 18_000))


def test_from_spectrum_reads_the_transformed_series(rng):
    t = np.arange(1, 49)
    y = np.exp(3 * np.cos(np.pi * t / 6) + np.cos(np.pi * t / 8) + 0.1 * rng.normal(size=48))
    model = ks.FDSLRM.from_spectrum("y ~ 1", {"y": y}, n_random=1, boxcox=0)
    assert (model.formula, model.re_formula) == ("y ~ 1 + harmonic(step, 16)", "harmonic(step, 12)")


def test_the_profile_plot_peaks_at_llf(data, plt):
    res = make("AR1Regression", data, boxcox=0.3).fit()
    curve = ks.graphics.plot_profile(res).axes[0].lines[0]
    assert curve.get_ydata().max() == pytest.approx(res.llf)


def test_refusals(data, plt):
    with pytest.raises(ValueError, match="'y' is 0 in row 7"):
        make("FDSLRM", data.assign(y=data["y"].where(data.index != 7, 0)), boxcox=0)
    for bad in ("log", True, np.nan, 9):
        with pytest.raises(ValueError, match="boxcox must be"):
            make("FDSLRM", data, boxcox=bad)
    with pytest.raises(ValueError, match="Add a constant"):
        make("FDSLRM", data, "y ~ 0 + x", boxcox="auto")
    auto = make("AR1Regression", data, boxcox="auto")
    for call in (lambda: auto.loglike([1, 0, 0]), lambda: ks.graphics.plot_prior_sensitivity(auto)):
        with pytest.raises(ValueError, match=r"boxcox=res\.boxcox"):
            call()
    fits = [
        ks.KrigingRegression.from_formula(formula, data, boxcox=power).fit()
        for formula, power in (("y ~ 1", None), ("y ~ x", 0))
    ]
    with pytest.raises(ValueError, match="different boxcox"):
        sm.stats.anova_lm(*fits)
