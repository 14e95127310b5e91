"""A summary runs profile likelihoods only where they are cheap, and otherwise says how to ask."""

import numpy as np
import pytest

import kriging_sm as ks
from kriging_sm.estimation.profile import Profile


def fitted(cov, n, order=0, uneven=False, **options):
    rng = np.random.default_rng(0)
    t = np.arange(n) + uneven * rng.uniform(0, 0.9, n)
    frame = {"t": t, "y": np.convolve(rng.normal(size=n), [1, 0.6, 0.3], "same")}
    if not order:
        return ks.KrigingRegression.from_formula("y ~ t", frame, time="t", cov=cov).fit(**options)
    waves = f"harmonic(t, 24, {order})"
    return ks.FDSLRM.from_formula("y ~ t", frame, time="t", re_formula=waves, cov=cov).fit()


@pytest.mark.parametrize(
    "case",
    [
        (ks.White(), 60, 3),
        (ks.AR1(), 60, 1),
        (ks.ARMA(1, 1), 60),
        (ks.ARMA(0, 1), 2000),
        (ks.Exponential(), 6000, 0, True),
        (ks.RandomWalk() + ks.AR1(), 60),
    ],
    ids=str,
)
def test_costly_intervals_are_left_to_a_request(case, monkeypatch):
    results = fitted(*case)
    monkeypatch.delattr(Profile, "interval")
    assert "vcomp_table()" in str(results.summary())
    table = results.summary2().tables[2]
    assert list(table.columns) == ["estimate", "std err"]
    np.testing.assert_array_equal(table["estimate"], results.vcomp)


@pytest.mark.parametrize(
    "case",
    [(ks.White(), 60), (ks.White(), 60, 1), (ks.AR1(), 20_000), (ks.ARMA(0, 1), 60)],
    ids=str,
)
def test_cheap_intervals_are_those_of_the_table(case):
    results = fitted(*case)
    shown = results.summary2(alpha=0.1).tables[2][["[0.05", "0.95]"]]
    np.testing.assert_array_equal(shown, results.vcomp_table(0.1)[["lower", "upper"]])


@pytest.mark.parametrize("case", [(ks.AR1(), 400_000), (ks.ARMA(0, 1), 16_000)], ids=str)
def test_a_long_series_leaves_the_standard_errors_to_a_request_too(case):
    results = fitted(*case, method="ml")
    assert "vcomp_table()" in str(results.summary())
    assert list(results.summary2().tables[2].columns) == ["estimate"]
    assert "_vcomp_errors" not in vars(results)


def test_a_posterior_always_shows_its_quantiles():
    results = fitted(ks.RandomWalk() + ks.AR1(), 30, method="bayes")
    assert results.summary2().tables[2].shape[1] == 4
