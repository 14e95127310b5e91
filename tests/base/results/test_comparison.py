"""Likelihood ratio tests between sums, and between transforms."""

import numpy as np
import pytest
from scipy import stats

import kriging_sm as ks

from ...models import series

WHITE = ks.White()
LEVEL = WHITE + ks.RandomWalk()


def fit(cov=None, boxcox=None, vcomp=None, formula="y ~ x"):
    data = series(40)
    data["y"] = (3 + data["y"] / 3) ** 2
    return ks.KrigingRegression.from_formula(formula, data, cov=cov, boxcox=boxcox).fit(vcomp=vcomp)


# The full fit, the restricted one, and the weights of chi-squares on 0, 1, ... degrees.
NESTED = {
    "walk": ((LEVEL,), (), [0.5, 0.5]),
    "white": ((LEVEL,), (ks.RandomWalk(),), [0.5, 0.5]),
    "held at zero": ((LEVEL,), (LEVEL, None, {"walk.sigma2": 0}), [0.5, 0.5]),
    "held inside": ((LEVEL,), (LEVEL, None, {"walk.sigma2": 9}), [0, 1]),
    "season": ((ks.Seasonal(7, 1) + LEVEL,), (LEVEL,), [0.25, 0.5, 0.25]),
    "within a part": ((ks.AR1() + ks.RandomWalk(),), (LEVEL,), [0, 1]),
    "known phi": ((WHITE + ks.Slope(), None, {"slope.phi": 0.5}), (), [0.5, 0.5]),
    "same power": ((LEVEL, 0), (WHITE, 0), [0.5, 0.5]),
    "a power of 1": ((LEVEL, 1), (), [0.5, 0.5]),
    "inner power": ((WHITE, "auto"), (WHITE, 0.9), [0, 1]),
    "no transform": ((WHITE, "auto"), (), [0.5, 0.5]),
    "power and walk": ((LEVEL, "auto"), (WHITE, 0), [0.25, 0.5, 0.25]),
}


@pytest.mark.parametrize("case", NESTED)
def test_nested(case):
    *arguments, weights = NESTED[case]
    full, small = (fit(*own) for own in arguments)
    statistic = 2 * (full.llf - small.llf)
    assert statistic > 1e-3
    pvalue = weights[1:] @ stats.chi2.sf(statistic, np.arange(1, len(weights)))
    assert full.compare_lr_test(small) == pytest.approx((statistic, pvalue, len(weights) - 1))


@pytest.mark.parametrize(
    ("full", "small", "message"),
    [
        ((), (LEVEL,), "not a special case"),
        ((LEVEL + ks.Drift(),), (ks.AR1(),), "not a special case"),
        ((LEVEL + ks.Drift(), None, {"walk.sigma2": 1}), (), "not a special case"),
        ((LEVEL + ks.Seasonal(2) + ks.Seasonal(4),), (WHITE + ks.Seasonal(4),), "not a special"),
        ((WHITE + ks.Slope(),), (), r"Slope\(\), its phi has no effect"),
        ((LEVEL, 0), (), "special case of boxcox=0"),
        ((LEVEL, "auto"), (WHITE, -1), "boxcox=-1.0 in restricted"),
        ((LEVEL + ks.Drift(),), (WHITE, "auto"), "boxcox='auto' in restricted"),
    ],
)
def test_not_nested(full, small, message):
    with pytest.raises(ValueError, match=message):
        fit(*full).compare_lr_test(fit(*small))
