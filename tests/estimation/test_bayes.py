"""``fit("bayes")`` against a fine grid of dense matrices, and on series from its own prior."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import kriging_sm as ks

from .. import dense

N = 20
T = np.arange(1.0, N + 4)
LEVEL = ks.White() + ks.RandomWalk()
RATIO = stats.norm(0, np.sqrt(8))
WAVE = 3 * np.cos(T)
_rng = np.random.default_rng(5)
Y = np.exp(2 + 0.2 * _rng.normal(size=N).cumsum() + 0.2 * _rng.normal(size=N))
PROBABILITIES = np.array([0.025, 0.1, 0.5, 0.9, 0.975])


def spread(distribution, count=400):
    """Points of equal prior probability."""
    return distribution.ppf((np.arange(count) + 0.5) / count)


def level(log_ratios):
    return np.exp(log_ratios)[:, None, None] * np.eye(len(T)) + dense.walk(T)


class Grid:
    """The posterior of a constant trend over equally likely matrices, and powers if given."""

    def __init__(self, matrices, powers=None, known_scale=False):
        self.powers = powers
        centre = stats.gmean(Y)
        self.scaled = lambda y: (
            y[None] if powers is None else special.boxcox(y / centre, powers[:, None])
        )
        z = self.scaled(Y)
        inverse = np.linalg.inv(matrices[:, :N, :N])
        information = inverse.sum(axis=(1, 2))[:, None]
        self.beta = inverse.sum(axis=1) @ z.T / information
        e = z - self.beta[..., None]
        self.rss = (e @ inverse * e).sum(axis=-1)
        # The Jacobian is 1, as the response is divided by its geometric mean.
        logs = np.linalg.slogdet(inverse)[1][:, None] - np.log(information)
        logs = (logs - (self.rss if known_scale else (N - 1) * np.log(self.rss))) / 2
        self.weights = special.softmax(logs)
        self.t = stats.norm() if known_scale else stats.t(N - 1)
        scale = np.ones_like(self.rss) if known_scale else self.rss / (N - 1)
        self.beta_se = np.sqrt(scale / information)
        cross = matrices[:, :N, -1]
        kriging = np.einsum("gij,gj->gi", inverse, cross)
        mse = matrices[:, -1, -1] - (kriging * cross).sum(axis=1)
        mse = mse[:, None] + (1 - kriging.sum(axis=1, keepdims=True)) ** 2 / information
        self.point = self.beta + np.einsum("gpi,gi->gp", e, kriging)
        self.se = np.sqrt(scale * mse)

    def mixed(self, values, centres, scales):
        below = self.t.cdf((values - centres[..., None]) / scales[..., None])
        return np.tensordot(self.weights, below)

    def forecast_cdf(self, values):
        return self.mixed(self.scaled(values), self.point, self.se)


def with_cov(cov, boxcox=None, **options):
    return ks.KrigingRegression(Y, cov=cov, boxcox=boxcox).fit("bayes", **options)


UNIFORM = spread(stats.uniform(), 40)
CASES = {
    "ar1": lambda: (
        ks.AR1Regression(Y).fit("bayes"),
        Grid(np.array([dense.ar1(T, rho) for rho in spread(stats.arcsine(-1, 2))])),
    ),
    "level": lambda: (with_cov(LEVEL), Grid(level(spread(RATIO)))),
    "power": lambda: (with_cov(LEVEL, "auto"), Grid(level(spread(RATIO)), UNIFORM)),
    "amplitude": lambda: (
        ks.FDSLRM.from_formula("y ~ 1", {"y": Y}, re_formula="0 + I(3 * np.cos(step))").fit(
            "bayes"
        ),
        Grid(
            np.eye(len(T))
            + np.multiply.outer(np.exp(spread(stats.norm(0, 3))), np.outer(WAVE, WAVE))
            / np.mean(WAVE[:N] ** 2)
        ),
    ),
    "known variance": lambda: (
        with_cov(LEVEL, vcomp={"white.sigma2": 2.0}),
        Grid(2 * level(spread(RATIO)) / np.exp(spread(RATIO))[:, None, None], known_scale=True),
    ),
    "own priors": lambda: (
        with_cov(
            LEVEL, "auto", priors={"white.sigma2": stats.norm(2, 0.5), "boxcox": stats.beta(5, 2)}
        ),
        Grid(level(spread(stats.norm(2, 0.5), 100)), spread(stats.beta(5, 2), 100)),
    ),
}


def five_quantiles(median, interval):
    (outer_low, outer_high), (low, high) = interval(0.05), interval(0.2)
    return np.array([outer_low, low, median, high, outer_high])


@pytest.mark.parametrize("case", CASES)
def test_quantiles_have_their_probability_on_the_grid(case):
    res, grid = CASES[case]()
    forecast = res.get_forecast(3)
    found = five_quantiles(
        np.asarray(forecast.predicted_mean)[-1], lambda a: np.asarray(forecast.conf_int(a))[-1]
    )
    assert_allclose(grid.forecast_cdf(found), PROBABILITIES, atol=0.003)
    if grid.powers is None:
        found = five_quantiles(np.asarray(res.params)[0], lambda a: np.asarray(res.conf_int(a))[0])
        assert_allclose(grid.mixed(found, grid.beta, grid.beta_se), PROBABILITIES, atol=0.003)
    else:
        marginal = grid.weights.sum(axis=0)
        median = np.interp(0.5, marginal.cumsum() - marginal / 2, grid.powers)
        assert res.boxcox == pytest.approx(median, abs=0.01)


def test_vcomp_are_posterior_medians_and_quantiles():
    res, grid = CASES["level"]()
    table = res.vcomp_table().iloc[:, :4].to_numpy(float)
    for row, factors in zip(table, (np.exp(spread(RATIO)), 1.0)):
        squares = (factors * grid.rss[:, 0])[:, None] / row[[2, 0, 3]]
        below = grid.weights[:, 0] @ stats.chi2.sf(squares, N - 1)
        assert_allclose(below, [0.025, 0.5, 0.975], atol=0.01)
    assert_allclose(res.vcomp, table[:, 0])


def test_what_needs_one_covariance_is_given_at_vcomp():
    res = with_cov(LEVEL)
    white, walk = res.vcomp
    S = white * np.eye(N) + walk * dense.walk(T[:N])
    assert res.llf == pytest.approx(dense.loglike(Y, np.ones((N, 1)), S, True))
    assert np.isnan([res.aic, res.bic]).all()


def test_with_only_a_scale_it_is_the_t_interval():
    half = stats.t.ppf(0.975, N - 1) * Y.std(ddof=1) * np.sqrt(1 + 1 / N)
    assert_allclose(
        with_cov(None).get_forecast(1).conf_int()[0], [Y.mean() - half, Y.mean() + half]
    )


def test_coverage_on_series_from_the_prior(rng):
    reps, n, levels = 200, 10, np.array([0.5, 0.8, 0.95])
    hits = np.zeros(3)
    for matrix in level(RATIO.rvs(reps, random_state=rng)):
        y = np.linalg.cholesky(matrix) @ rng.normal(size=len(T))
        forecast = ks.KrigingRegression(y[:n], cov=LEVEL).fit("bayes").get_forecast(4)
        lower, upper = np.transpose([forecast.conf_int(1 - own)[-1] for own in levels])
        hits += (lower < y[n + 3]) & (y[n + 3] < upper)
    assert (abs(hits / reps - levels) < 3 * np.sqrt(levels * (1 - levels) / reps)).all()


def test_it_is_deterministic():
    first, second = (with_cov(LEVEL + ks.Slope(), "auto") for _ in range(2))
    assert_array_equal(first.vcomp, second.vcomp)
    assert_array_equal(*(r.get_forecast(3).combine([1, 1, 1]).conf_int() for r in (first, second)))


def test_a_small_effective_size_warns():
    class Comb(ks.CovarianceStructure):
        """Its likelihood is negligible but on narrow teeth, which no one proposal fits."""

        param_names = ("place",)
        bounds = ((0.0, 1.0),)

        def covariance(self, s, t, params):
            return (0.99 * (params[0] * 1234.567 % 1 < 0.005)) ** np.abs(s - t)

    with pytest.warns(ConvergenceWarning, match="worth only"):
        res = ks.KrigingRegression(np.sqrt(T), cov=Comb()).fit("bayes")
    assert res.ess < 100 < with_cov(LEVEL).ess


@pytest.mark.parametrize(
    ("cov", "options", "message"),
    [
        (LEVEL, {"priors": {"walk.sigma2": RATIO}}, "ratios to 'walk.sigma2'"),
        (LEVEL, {"priors": {"boxcox": RATIO}}, "priors names 'boxcox'"),
        (LEVEL, {"priors": {"white.sigma2": (0, 1)}}, "frozen scipy.stats"),
        (ks.AR1(), {"priors": {"rho": RATIO}}, "rho reaches outside"),
        (LEVEL, {"mean": "ols"}, "Leave out mean"),
    ],
)
def test_refusals(cov, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        with_cov(cov, **options)
