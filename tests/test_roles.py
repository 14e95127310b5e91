"""The roles of a model's columns and parts."""

import numpy as np
import pandas as pd

import kriging_sm as ks
from kriging_sm.base.results.roles import roles_of

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.normal(size=(90, 3)), columns=["y", "x", "level"])
DATA["t"] = pd.date_range("2020-01-01", periods=90)


def test_columns_of_a_formula():
    formula = "y ~ I(step > 40) + C(t.dt.day_of_week) + step + x + level + harmonic(step, 30, 1)"
    res = ks.KrigingRegression.from_formula(formula, DATA, time="t", cov=ks.White()).fit()
    roles = roles_of(res._description)
    week, month = "C(t.dt.day_of_week)", "harmonic(step, 30, 1)"
    rest = ("level", "x", "level (regressor)", month, month)
    assert roles.columns == ("level", "level", *[week] * 6, *rest)
    assert roles.order() == ["level", week, month, "x", "level (regressor)"]


def test_parts_of_a_sum():
    cov = ks.White() + ks.RandomWalk() + ks.AR1() + ks.Seasonal(7) + ks.Varying("x")
    exog = DATA[["x"]].assign(const=1.0)
    res = ks.KrigingRegression(DATA["y"], exog, cov=cov).fit(
        vcomp=dict.fromkeys(cov.param_names, 0.5)
    )
    roles = roles_of(res._description)
    assert roles.columns == ("x", "level")
    assert roles.signals == {1: "level", 2: "remainder", 3: "seasonal_7", 4: "x"}
