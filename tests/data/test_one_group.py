"""A series asks for the same rows, whether it stands alone or is the only group."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import kriging_sm as ks

RNG = np.random.default_rng(0)
WHOLE = pd.DataFrame({"g": "a", "t": np.arange(1, 25), "x": RNG.normal(size=24)})
WHOLE["y"] = WHOLE["x"] + RNG.normal(size=24)
PAST = WHOLE[:20]
NEW = WHOLE[20:22]

pytestmark = pytest.mark.parametrize("groups", [None, "g"])


def fit(groups, formula="y ~ x", time="t", data=PAST):
    return ks.AR1Regression.from_formula(formula, data, time=time, groups=groups).fit()


def test_a_range_needs_only_the_regressors_that_the_data_lacks(groups):
    res = fit(groups)
    expected = res.predict(WHOLE[18:22]).to_numpy()
    for new in (NEW, NEW[::-1], NEW[["g", "x"]]):
        assert_allclose(res.predict(new, start=19, end=22), expected)


def test_a_range_needs_no_last_row_of_a_lagged_regressor(groups):
    res = fit(groups, "y ~ lag(x, 1)")
    expected = res.predict(WHOLE[18:22]).to_numpy()
    for new in (WHOLE[18:21], WHOLE[18:21][["g", "x"]], NEW, NEW[:1]):
        assert_allclose(res.predict(new, start=19, end=22), expected)


def test_a_column_named_as_the_time_sorts_a_forecasts_rows(groups):
    res = fit(groups, time=pd.Index(PAST["t"]))
    assert_allclose(res.forecast(2, NEW[::-1]), res.predict(NEW, time=[21, 22]))


def test_time_may_name_a_level_of_the_index(groups):
    res = fit(groups)
    assert_allclose(res.predict(NEW.set_index("t"), time="t"), res.predict(NEW))


def test_time_overrules_a_level_of_the_index(groups):
    res = fit(groups)
    assert_allclose(
        res.predict(NEW.set_index("t"), time=[23, 24]), res.predict(NEW.assign(t=[23, 24]))
    )


def test_dates_between_steps_label_their_rows(groups):
    res = fit(groups, "y ~ 1", data=PAST.assign(t=pd.date_range("2020", periods=20, freq="MS")))
    found = res.predict(time=["2021-09-10"], which="trend")
    assert found.index.get_level_values(-1).tolist() == [pd.Timestamp("2021-09-10")]


def test_in_row_order_a_frame_may_hold_the_training_rows(groups):
    expected = fit(groups).predict(WHOLE)
    assert_allclose(fit(groups, time=None).predict(WHOLE), expected)


def test_advice_for_one_result_survives_a_pickle(groups):
    with pytest.raises(ValueError, match=r"Fill it in, or drop the row") as caught:
        fit(groups).forecast(2, NEW.assign(x=np.nan))
    copy = pickle.loads(pickle.dumps(caught.value))
    assert str(copy) == str(caught.value)
    assert copy.problem == "'x' is missing (NaN) in new row 20. Fill it in"
