"""decompose, filled values, quantiles and paths."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.linalg import inv
from numpy.testing import assert_allclose

import kriging_sm as ks

from ... import dense
from ...models import future, make, series, waves
from .test_updating import CASES, monthly, saved

cases = pytest.mark.parametrize(("kind", "options"), [*CASES, ("AutoKriging", {})], ids=str)


def gapped(n=30):
    data = series(n)
    data.loc[[0, 9, 10, n - 1], "y"] = np.nan
    return data


def dense_parts(y, F, covariances):
    """The BLUP and the standard error of the trend and of each part, at all rows."""
    seen = ~np.isnan(y)
    S = sum(covariances.values())[np.ix_(seen, seen)]
    A, P = dense.estimator(F[seen], S), dense.projector(F[seen], S)
    parts = {"trend": (F @ A @ y[seen], F @ inv(F[seen].T @ inv(S) @ F[seen]) @ F.T)}
    for name, C in covariances.items():
        parts[name] = C[:, seen] @ P @ y[seen], C - C[:, seen] @ P @ C[seen]
    return {name: (mean, np.sqrt(np.diag(error))) for name, (mean, error) in parts.items()}


T = np.arange(30.0)  # The walk is zero one step before the first observation, in row 1.
V = waves(T + 1, 7)
PARTS = {
    "a sum": (
        ks.White() + ks.RandomWalk() + ks.AR1() + ks.Slope(),
        {"white.sigma2": 0.5, "walk.sigma2": 0.2, "ar1.sigma2": 0.3, "ar1.rho": 0.6}
        | {"slope.sigma2": 0.01, "slope.phi": 0.8},
        {"white": 0.5 * np.eye(30), "walk": 0.2 * dense.walk(T), "ar1": dense.ar1(T, 0.6, 0.3)}
        | {"slope": 0.01 * dense.slope(T, 0.8)},
    ),
    "no white": (
        ks.RandomWalk() + ks.ARMA(1, 1),
        {"walk.sigma2": 0.2, "arma.sigma2": 1.0, "arma.ar.L1": 0.5, "arma.ma.L1": 0.3},
        {"walk": 0.2 * dense.walk(T), "arma": dense.arma(T, [0.5], [0.3])},
    ),
    "dense": (
        ks.White() + ks.Known(lambda s, t: 0.5 ** abs(s - t)),
        {"white.sigma2": 0.5},
        {"white": 0.5 * np.eye(30), "known": dense.ar1(T, 0.5, 0.75)},
    ),
    "alone": (ks.AR1(), {"rho": 0.6, "sigma2": 0.3}, {"ar1": dense.ar1(T, 0.6, 0.3)}),
    "white": (None, {"sigma2": 0.3}, {"white": 0.3 * np.eye(30)}),
}


@pytest.mark.parametrize("name", PARTS)
def test_decompose_against_dense_kriging(name):
    cov, vcomp, covariances = PARTS[name]
    data = gapped()
    model = make("FDSLRM", data, "y ~ x", cov=cov, tied=True)
    found = model.fit(vcomp=vcomp | {"harmonic(step, 7)": 0.4}).decompose(se=True)
    F = np.c_[np.ones(30), data["x"]]
    expected = dense_parts(data["y"].to_numpy(), F, covariances | {"random": 0.4 * V @ V.T})
    assert len(found.columns) == 2 * len(expected)
    for part, (mean, se) in expected.items():
        assert_allclose(found[part], mean, atol=1e-8)
        assert_allclose(found[f"{part}_se"], se, atol=1e-7)


def test_the_level_is_that_of_statsmodels_smoother():
    y = sm.datasets.nile.load_pandas().data["volume"]
    y[20:30] = np.nan
    res = ks.KrigingRegression(y, cov=ks.White() + ks.RandomWalk(), missing="drop").fit()
    model = sm.tsa.UnobservedComponents(y, "llevel", use_exact_diffuse=True)
    level = model.smooth(res.vcomp.to_numpy()).level
    assert_allclose(res.decompose().eval("trend + walk"), level.smoothed)
    filled = res.get_prediction(which="filled", method="plugin")
    assert_allclose(filled.predicted_mean[20:30], level.smoothed[20:30])
    assert_allclose(filled.mse[20:30], level.smoothed_cov[20:30] + res.vcomp["white.sigma2"])


@cases
def test_the_parts_add_up_and_the_gaps_are_filled(kind, options, plt):
    data = monthly(30)
    res = saved(make(kind, data, **options).fit())
    total = res.decompose().sum(axis=1, skipna=False)
    power = res.boxcox
    y = data["y"].dropna()
    assert len(total) == 30
    assert total.isna().sum() == 2  # x is not known where there is no row.
    expected = y if power is None else np.log(y) if power == 0 else (y**power - 1) / power
    assert_allclose(total[y.index], expected, rtol=1e-7)
    assert len(res.plot_components(by="part").axes) == res.decompose().shape[1] + 1

    with pytest.raises(ValueError, match=r"needs \['x'\]"):
        res.predict(which="filled")
    table = res.get_prediction(data, which="filled").summary_frame()
    gaps = data["y"].isna()
    assert table["mean"][~gaps].equals(y)
    assert not table["mean_se"][~gaps].any()
    assert_allclose(table[gaps], res.get_prediction(data[gaps]).summary_frame(), rtol=1e-6)
    assert_allclose(res.predict(data, which="filled"), table["mean"], rtol=1e-6)


def test_a_total_that_is_partly_known():
    y = monthly(47)["y"].dropna()[:"2002-10"]
    res = ks.AR1Regression(y).fit()
    year = res.get_prediction(start="2002-01", end="2002-12", which="filled")
    rest = res.get_forecast(2).combine([1, 1])
    total = year.combine([np.ones(12), np.arange(12) < 3])
    assert_allclose(total.conf_int().iloc[0], rest.conf_int().iloc[0] + y["2002"].sum())
    assert_allclose(total.conf_int().iloc[1], y["2002-01":"2002-03"].sum())
    assert_allclose(year.cov().to_numpy().sum(), rest.mse)
    assert_allclose(year.mse_components.sum(axis=1), year.mse)
    assert (year.sample(5, 0).iloc[0] == y["2002-01"]).all()
    assert len(res.predict(which="filled")) == 34


@cases
def test_paths_match_the_interval_and_the_total(kind, options):
    forecast = make(kind, monthly(26), **options).fit().get_forecast(7, future(7))
    paths = forecast.sample(40_000, rng=0)
    limits = forecast.quantile([0.1, 0.9])
    assert_allclose(limits, forecast.conf_int(0.2))
    assert_allclose(forecast.quantile(0.9), limits[0.9])
    total = forecast.combine(np.ones(7)).conf_int(0.2).to_numpy()
    below = [paths.lt(limits[p], axis=0).mean(axis=1) - p for p in limits]
    below += [[(paths.sum() < end).mean() - p] for end, p in zip(total[0], (0.1, 0.9))]
    # Four standard errors, with that of the 20,000 paths behind a transformed total.
    assert np.abs(np.concatenate(below)).max() < 4 * np.sqrt(0.09 / 40_000 + 0.09 / 20_000)


def test_bad_arguments(data):
    forecast = ks.AR1Regression(data["y"]).fit().get_forecast(2)
    with pytest.raises(ValueError, match="between 0 and 1"):
        forecast.quantile(95)
    with pytest.raises(ValueError, match="size"):
        forecast.sample(0)


def test_a_part_with_an_infinite_error_is_marked():
    figure = pytest.importorskip("matplotlib.figure")
    model = ks.AR1Regression.from_formula("expenditure ~ money", ks.datasets.load_money())
    for method, note in (("reml", "level not identified"), ("ml", "")):  # Only REML's rho is 1.
        _, *panels = model.fit(method).plot_components(figure.Figure()).axes
        assert [ax.get_title("right") for ax in panels] == [note, note]
