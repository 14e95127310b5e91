"""Design matrices against patsy's own, at the training rows and at new ones."""

import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

import kriging_sm as ks

from ..models import LINEAR, future, make, numbers, series, waves

WEIGHTS = np.array([1.0, 4.0, 2.0, 8.0])


def above(x):
    return x > x.median()


def digits(v):
    return v.astype(str).str.len()


def squared(x):
    return x**2


@pytest.mark.parametrize("kind", LINEAR)
@pytest.mark.parametrize(
    "right",
    [
        "C(g) * x",
        "digits(t) + C((t % 2).astype(str)) + I(t * 10**16 % 7)",
        "0 + g:x + C(t % 4):g",
        "C(g, Sum) + C(t % 2, Treatment(1)) + I(x > 0)",
        "C(g, levels=['c', 'b', 'a'])",
        "Q('my x') + I(t ** 2)",
        "bs(x, df=4) + center(t):g",
        "standardize(x) + cr(x, df=3, constraints='center'):t",
        "squared(x) + np.log(t) + I(WEIGHTS[t % 4] * x)",
    ],
)
def test_against_patsy(kind, right):
    data = series(60).assign(**{"my x": lambda d: d["x"]}).astype({"g": object})
    new = data.iloc[[7, 3, 11]].assign(t=[61, 62, 63])
    expected = patsy.dmatrix(right, data)
    res = make(kind, data, f"y ~ {right}", eval_env=globals()).fit()
    assert res.model.exog_names == expected.design_info.column_names
    assert_allclose(res.model.exog, expected, atol=1e-12)
    for own in (res, pickle.loads(pickle.dumps(res))):
        assert_allclose(
            own.forecast(3, new, which="trend"),
            patsy.dmatrix(expected.design_info, new) @ res.params,
        )


def test_harmonic_and_step(data):
    data = data.set_axis(pd.period_range("2000Q1", periods=40, freq="Q"))
    model = ks.FDSLRM.from_formula(
        "y ~ step + harmonic(step, 4, 2)", data, re_formula="~ harmonic(t, 7.5):x"
    )
    assert model.exog_names == ["Intercept", "step", "cos(step, 4)", "sin(step, 4)", "cos(step, 2)"]
    assert model.exog_re_names == ["cos(t, 7.5):x", "sin(t, 7.5):x"]
    assert_allclose(
        model.exog[:, 1:], np.column_stack([data["t"], waves(data["t"], 4, 2)[:, :3]]), atol=1e-12
    )
    assert_allclose(model.exog_re, waves(data["t"], 7.5) * data[["x"]].to_numpy(), atol=1e-12)
    own = ks.AR1Regression.from_formula("y ~ step", data.assign(step=data["x"]))
    assert_allclose(own.exog[:, 1], data["x"])


def test_the_callers_scope(data):
    knots, z, step = [20], data["x"].iloc[::-1], "ignored"  # noqa: F841
    listed = data["t"].tolist()  # noqa: F841
    res = ks.AR1Regression.from_formula("y ~ z + np.maximum(step - knots[0], 0)", data).fit()
    assert_allclose(
        res.model.exog[:, 1:], np.column_stack([data["x"], np.maximum(data["t"] - 20, 0)])
    )
    before = res.forecast(1, {"z": 0})
    knots[0] = 5
    assert_allclose(res.forecast(1, {"z": 0}), before)
    for environment in (0, patsy.EvalEnvironment.capture()):
        assert_allclose(
            ks.AR1Regression.from_formula("y ~ listed", data, eval_env=environment).exog[:, 1],
            data["t"],
        )
    with pytest.raises(ValueError, match="no column 'z'"):
        ks.AR1Regression.from_formula("y ~ z", data, eval_env=-1)


def test_integers_do_not_overflow(data):
    model = ks.AR1Regression.from_formula("y ~ squared(big)", data.assign(big=data["t"] * 10**9))
    assert_allclose(model.exog[:, 1], 1e18 * data["t"] ** 2)


@pytest.mark.parametrize(
    "term",
    [
        "I(t - t.mean())",
        "I(step / step.max())",
        "x.shift(1)",
        "data.x",
        "I(x > x.median())",
        "above(x)",
    ],
)
def test_a_term_that_depends_on_other_rows_cannot_be_forecast(term, data):
    res = ks.AR1Regression.from_formula(f"y ~ {term}", data, time="t").fit()
    assert_allclose(res.predict(data).dropna(), res.fittedvalues)
    with pytest.raises(ValueError, match="more than its own row"):
        res.forecast(3, future())


def test_missing_values_in_transforms_comparisons_and_categories(data):
    holes = data.assign(x=data["x"].mask(data["t"] == 4), g=data["g"].mask(data["t"] == 9, "rare"))
    holes.loc[8, "y"] = np.nan
    for right in (
        "center(x) + g",
        "I(x > 0)",
        "I((abs(x) > 1) * 2)",
        "C(center(x) > 0)",
        "harmonic(center(x), 3)",
    ):
        found, expected = (
            ks.AR1Regression.from_formula(f"y ~ {right}", frame, time="t").fit()
            for frame in (holes, data.drop([3, 8]))
        )
        assert found.nobs == 38
        assert_allclose(found.fittedvalues, expected.fittedvalues, rtol=1e-6)


def test_time_as_a_level_of_the_index(kind, data):
    res = make(kind, data.set_index("t"), "y ~ t + x", time="t").fit()
    assert_allclose(numbers(res), numbers(make(kind, data).fit()))
    assert_allclose(
        res.predict(future().set_axis(pd.Index([41, 42, 43], name="t"))), res.forecast(3, future())
    )
