"""Series that share their design get the numbers, errors and warnings that they get alone."""

import pickle
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import kriging_sm as ks
from kriging_sm.many import chunks
from kriging_sm.many.stored import Live, Member

from .. import dense

N = 24


@pytest.fixture(autouse=True)
def few_chunks(monkeypatch):
    monkeypatch.setattr(chunks, "_FEWEST_CHUNKS", 2)


def long(count=12):
    """Correlations from -0.9 to a unit root, at very different sizes, on one regressor."""
    rng, t = np.random.default_rng(4), np.arange(1, N + 1)
    parts = []
    for i, rho in enumerate(np.linspace(-0.9, 0.999, count)):
        noise = np.linalg.cholesky(dense.ar1(t, rho)) @ rng.normal(size=N)
        y = 10.0 ** (i % 5 - 2) * (200 + 0.3 * t + np.sin(t) + noise)
        parts.append(pd.DataFrame({"id": i, "t": t, "x": np.sin(t), "y": y}))
    return pd.concat(parts, ignore_index=True)


def ahead(count=12):
    return pd.DataFrame({"id": np.repeat(range(count), 3), "x": np.tile([0.5, 0, -1], count)})


CASES = {
    "AR(1)": (ks.AR1Regression, "y ~ t + x", {"time": "t"}, {}, Member),
    "ML in row order": (
        ks.AR1Regression,
        "np.log(y) ~ step + center(x)",
        {},
        {"method": "ml"},
        Member,
    ),
    "exponential": (
        ks.KrigingRegression,
        "y ~ lag(x)",
        {"cov": ks.Exponential(), "time": "t"},
        {},
        Member,
    ),
    "an OLS trend": (ks.AR1Regression, "y ~ step + x", {}, {"mean": "ols"}, Live),
    "FDSLRM": (ks.FDSLRM, "y ~ x", {"re_formula": "harmonic(step, 7)", "boxcox": "auto"}, {}, Live),
    "AutoKriging": (ks.AutoKriging, "y ~ x", {"time": "t"}, {}, Live),
}


@pytest.mark.filterwarnings(
    "ignore::kriging_sm.FailedFitWarning", "ignore::kriging_sm.EstimateWarning"
)
@pytest.mark.parametrize("name", CASES)
def test_as_if_alone(name):
    model, formula, options, how, kind = CASES[name]
    data = long()
    data.loc[data["t"] == 5, "y"] = np.nan
    if "time" in options:
        data = data.sort_values("t", ascending=False, kind="stable")
    fits = ks.fit_many(model, formula, data, by="id", fit_kwargs=how, **options)
    assert sum(isinstance(own[0], kind) for own in fits._fits.values()) >= 8
    found = fits.get_forecast(3, ahead())
    table, quantiles, points = (
        found.summary_frame(0.1),
        found.quantile([0.2]),
        fits.forecast(3, ahead()),
    )
    for key, rows in data.groupby("id"):
        res = model.from_formula(formula, rows, **options).fit(**how)
        assert_allclose(fits.params.loc[key], res.params, rtol=1e-6)
        assert_allclose(fits.vcomp.loc[key], res.vcomp, rtol=1e-6)
        assert fits[key].vcomp.equals(fits.vcomp.loc[key].rename(None))
        pd.testing.assert_series_equal(
            fits[key].resid, res.resid, rtol=1e-6, atol=1e-6 * res.resid.std()
        )
        expected = res.get_forecast(3, ahead()[:3])
        assert_allclose(table.loc[key], expected.summary_frame(0.1), rtol=1e-6)
        assert_allclose(quantiles.loc[key], expected.quantile([0.2]), rtol=1e-6)
        assert_allclose(points[key], expected.predicted_mean, rtol=1e-6)
    if kind is Member:
        last = model.from_formula(formula, data[data["id"] == 5], **options).fit(**how)
        assert_allclose(
            fits[5].backtest(1, start=22).scores(), last.backtest(1, start=22).scores(), rtol=1e-6
        )


def test_a_forecast_together_is_that_of_the_same_estimates_alone():
    fits = ks.fit_many(ks.AR1Regression, "y ~ t", long(), by="id", time="t")
    loop = pd.concat([fits[key].get_forecast(4).summary_frame() for key in fits])
    assert_allclose(fits.summary_frame(4), loop, rtol=1e-8)
    assert_allclose(pickle.loads(pickle.dumps(fits)).summary_frame(4), loop, rtol=1e-12)


def test_bad_series_in_a_cohort_get_their_own_errors():
    data = long()
    faults = {0: 1.0, 2: 2.0, 3: 3 + 2 * data["t"], 4: 1e60 * data["y"], 8: np.inf, 9: -data["y"]}
    for key, values in faults.items():
        data["y"] = data["y"].mask(data["id"] == key, values)
    data.loc[[10 * N + 3], "y"] *= -1
    for formula in ("y ~ t", "np.log(y) ~ t"):
        with pytest.warns(ks.FailedFitWarning):
            fits = ks.fit_many(ks.AR1Regression, formula, data, by="id", time="t")
        for key, rows in data.groupby("id"):
            try:
                alone = ks.AR1Regression.from_formula(formula, rows, time="t").fit()
            except ValueError as error:
                assert str(fits.errors[key]) == str(error)
            else:
                assert_allclose(fits.params.loc[key], alone.params, rtol=1e-6)


def test_each_series_keeps_its_own_warning_of_row_order():
    data = long().assign(year=lambda frame: 1990 + frame["t"])
    data.loc[data["id"] == 3, "year"] = np.arange(2014, 1990, -1)
    with pytest.warns(ks.FailedFitWarning, match="1 of 12 series gave warnings"):
        fits = ks.fit_many(ks.AR1Regression, "y ~ step", data, by="id")
    assert list(fits.warnings) == [3]


def test_futures_that_differ_are_not_shared():
    fits = ks.fit_many(ks.AR1Regression, "y ~ x", long(), by="id")
    future = ahead().assign(x=lambda frame: frame["x"] + (frame["id"] % 3 == 0))
    loop = [
        fits[key].forecast(3, rows.reset_index(drop=True)) for key, rows in future.groupby("id")
    ]
    assert_allclose(fits.forecast(3, future), np.ravel(loop))


def test_nothing_is_pickled_in_one_process(monkeypatch):
    def refuse(self):
        raise AssertionError("pickled")

    monkeypatch.setattr(ks.KrigingResults, "__reduce__", refuse)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fits = ks.fit_many(ks.AR1Regression, "y ~ step", long(), by="id")
        assert len(fits.summary_frame(2)) == 24
    fits[0].remove_data()
    assert len(fits[0].resid) == len(fits[1].resid) == N


def test_workers_give_the_same_numbers_exactly():
    def table():
        return ks.fit_many(ks.AR1Regression, "y ~ center(x)", long(), by="id").summary_frame(
            3, ahead()
        )

    expected = table()
    with joblib.parallel_config(backend="loky", n_jobs=2, inner_max_num_threads=2):
        pd.testing.assert_frame_equal(table(), expected, check_exact=True)


def test_a_function_of_the_response_sees_one_series():
    def lift(y):
        return y - min(y.min(), 0)

    data = long()
    data.loc[data["id"] == 2, "y"] -= 1000
    fits = ks.fit_many(ks.AR1Regression, "lift(y) ~ 1", data, by="id", time="t")
    expected = ks.AR1Regression.from_formula("y ~ 1", data[data["id"] == 1], time="t").fit()
    assert_allclose(fits.params.loc[1], expected.params)


def test_a_change_to_one_result_reaches_no_other():
    fits = ks.fit_many(ks.AR1Regression, "y ~ t", long(), by="id", time="t")
    before = [fits[key].resid for key in fits]
    for key in (0, 1):
        fits[key].model.exog[:] = 0
        fits[key].model.endog[:] = 0
    assert_allclose([fits[key].resid for key in fits], before)
    assert fits[0].model.endog.all()
