"""Changes of the data that must change the results only as theory says."""

from functools import wraps

import numpy as np
import pytest
from hypothesis import given, reject
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ..models import KINDS, LINEAR, future, make, numbers, series

SEEDS = st.integers(0, 1000)
every = pytest.mark.parametrize("name", KINDS)


def with_a_maximum(test):
    """At a unit root the exponential's height is not identified, and its fit rightly warns."""

    @wraps(test)
    def checked(name, **drawn):
        try:
            test(name, **drawn)
        except ConvergenceWarning:
            if name in LINEAR:
                raise
            reject()

    return checked


def frame(res):
    return res.get_forecast(3, future()).summary_frame().to_numpy()


@pytest.mark.parametrize("name", LINEAR)
@given(SEEDS, st.floats(-1e3, 1e3), st.floats(-50, 50))
def test_shifting_by_a_trend(name, seed, level, slope):
    data = series(25, seed)
    res, moved = (
        make(name, data).fit(),
        make(name, data.assign(y=data["y"] + level + slope * data["t"])).fit(),
    )
    assert_allclose(moved.vcomp, res.vcomp, rtol=1e-5, atol=1e-7)
    assert_allclose(
        frame(moved) - frame(res),
        np.outer(level + slope * np.arange(26, 29), [1, 0, 1, 1]),
        atol=1e-5,
    )


@every
@given(SEEDS, st.integers(-12, 12))
@with_a_maximum
def test_rescaling(name, seed, power):
    data, scale = series(25, seed), 10.0**power
    start = {"start": {"a": 5 * scale, "b": 0.01, "c": 2 * scale}} if name == "NonlinearPRM" else {}
    res, scaled = (
        make(name, data).fit(),
        make(name, data.assign(y=data["y"] * scale), **start).fit(),
    )
    assert_allclose(frame(scaled) / scale, frame(res), atol=1e-5)
    assert_allclose(scaled.pvalues, res.pvalues, atol=1e-5)


@every
@given(SEEDS, st.permutations(range(25)))
@with_a_maximum
def test_permuting_rows_and_columns(name, seed, order):
    data = series(25, seed)
    res, other = (
        make(name, data, time="t").fit(),
        make(name, data.iloc[order, ::-1], "y ~ x + step", time="t").fit(),
    )
    assert_allclose(other.params[res.params.index], res.params, rtol=1e-6)
    assert_allclose(other.fittedvalues, res.fittedvalues.iloc[order], atol=1e-6)
    assert_allclose(frame(other), frame(res), atol=1e-6)


@every
@given(SEEDS, st.sets(st.integers(1, 23), max_size=5))
@with_a_maximum
def test_dropping_against_blanking(name, seed, rows):
    data = series(25, seed)
    blank = data.assign(y=data["y"].mask(data.index.isin(rows)))
    assert_allclose(
        numbers(make(name, blank).fit()), numbers(make(name, data.drop(list(rows)), time="t").fit())
    )


@every
@given(SEEDS, st.sampled_from(["plugin", "kackar-harville", "prasad-rao", "auto"]))
@with_a_maximum
def test_an_error_is_never_below_its_noise_term(name, seed, method):
    found = make(name, series(20, seed)).fit().get_forecast(3, future(), method=method)
    assert (found.mse >= found.mse_components["noise"]).all()
