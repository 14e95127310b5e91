"""How groups, weights and new rows are read, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

import kriging_sm as ks

from .panels import TIMES, balanced, panel

LEVEL = ks.White() + ks.RandomWalk()


def fit(data=None, formula="y ~ t + x", model=ks.AR1Regression, **options):
    options = {"time": "t", "groups": "g", **options}
    return model.from_formula(formula, panel() if data is None else data, **options).fit()


def next_steps(steps=2):
    rows = [(g, times[-1] + j + 1) for g, times in sorted(TIMES.items()) for j in range(steps)]
    return pd.DataFrame(rows, columns=["g", "t"]).assign(x=np.linspace(-1, 1, len(rows)))


def test_a_forecast_goes_on_from_each_groups_own_last_time():
    res = fit()
    new = next_steps().assign(w=np.arange(1.0, 11))
    found = res.get_forecast(2, new[::-1], weights="w").summary_frame()
    assert found.index.equals(pd.MultiIndex.from_frame(new[["g", "t"]]))
    assert found.index.names == ["g", "t"]
    assert_allclose(found, res.get_prediction(new, weights="w").summary_frame())
    untimed = new.drop(columns="t").sort_values("g", ascending=False, kind="stable")
    assert_allclose(
        res.get_forecast(2, untimed, weights=untimed["w"].to_numpy()).summary_frame(), found
    )
    assert_allclose(res.forecast(2, {"x": new["x"][2:4]}, groups="b"), res.forecast(2, new)["b"])
    assert_allclose(res.predict(new.set_index(["g", "t"])), res.predict(new))


def test_without_regressors_groups_chooses():
    res = fit(formula="y ~ step")
    every = res.forecast(2)
    assert every.index.tolist() == list(next_steps()[["g", "t"]].itertuples(index=False, name=None))
    assert_allclose(res.forecast(2, groups=["e", "a"]), every.loc[["e", "a"]])
    assert_allclose(res.predict(time=[14, 15])["b"], every["b"])
    assert_allclose(res.predict(start=14, end=15, groups="b"), every["b"])
    assert_allclose(res.predict(groups="b"), res.fittedvalues[panel()["g"] == "b"])
    filled = res.predict(which="filled")
    assert filled["b"].index.tolist() == list(range(3, 14))
    assert_allclose(filled[pd.MultiIndex.from_frame(panel()[["g", "t"]])], panel()["y"])
    assert_allclose(filled["b", 6], res.predict(time=6, groups="b"))

    unseen = res.get_forecast(1, groups="new")
    assert unseen.row_labels.tolist() == [("new", 14)]
    assert_allclose(unseen.predicted_mean, res.params @ [1, 14])
    assert unseen.se.item() > res.get_forecast(1, groups="b").se.item()
    assert_allclose(res.predict({"t": [14]}, which="trend"), unseen.predicted_mean)
    assert_allclose(res.model.predict(res.params, {"t": [14]}), unseen.predicted_mean)


def test_groups_and_their_weights_keep_the_callers_order():
    res = fit(formula="y ~ step", weights="w")
    expected = [res.mse(steps=1, groups=g, weights=w).item() for g, w in (("e", 9), ("a", 1))]
    by_label = pd.Series([1, 9], pd.MultiIndex.from_tuples([("a", 8), ("e", 10)]))
    for weights in ([9, 1], {"a": 1, "e": 9}, by_label):
        assert_allclose(res.mse(steps=1, groups=["e", "a"], weights=weights), expected)
    data = panel().sort_values("t")
    exog = np.column_stack([np.ones(28), data["x"]])
    arrays = ks.AR1Regression(data["y"].to_numpy(), exog, groups=data["g"].to_numpy()).fit()
    new = np.array([[1, 100], [1, 0]])
    assert_allclose(
        arrays.forecast(1, new, groups=["e", "a"]), arrays.predict(new, groups=["e", "a"])
    )


def test_under_flat_levels_a_group_with_no_response_is_left_out():
    data = panel()
    options = {"formula": "y ~ 1", "model": ks.KrigingRegression, "cov": LEVEL}
    res = fit(data.assign(y=data["y"].mask(data["g"] == "a")), **options)
    without = fit(data[data["g"] != "a"], **options)
    assert_allclose(res.forecast(2), without.forecast(2))
    assert_allclose(res.decompose(), without.decompose(), atol=1e-6)


@pytest.mark.parametrize("model", [ks.AR1Regression, ks.FDSLRM])
@pytest.mark.parametrize("seed", range(4))
def test_where_every_gap_is_even_rho_is_positive(model, seed):
    options = {"cov": ks.AR1()} if model is ks.FDSLRM else {}
    res = fit(balanced(8, 8, seed).eval("t = 2 * t"), model=model, freq=1, **options)
    assert res.vcomp["rho"] > 0.3
    assert "cannot tell the sign of rho" in " ".join(str(res.summary()).split())


def test_the_formula_may_read_the_groups():
    res = fit(formula="y ~ C(g) + step")
    assert_allclose(res.forecast(2), res.predict(next_steps()))


def test_with_no_times_each_group_counts_from_one():
    data = panel().sort_values("t").rename(columns={"t": "other"})
    data["count"] = data.groupby("g").cumcount() + 1
    res = fit(data, "y ~ step", time=None)
    named = fit(data, "y ~ count", time="count")
    assert_allclose(res.params, named.params)
    assert_allclose(res.forecast(2), named.forecast(2))
    assert res.forecast(2).index.tolist() == named.forecast(2).index.tolist()
    assert_allclose(res.predict(pd.DataFrame({"g": list("aba")})), res.forecast(2).iloc[[0, 2, 1]])
    with pytest.warns(ValueWarning, match="labels of training rows"):
        res.predict(data[:4])
    kept = data["count"] != 3
    assert_allclose(
        fit(data, "y ~ step", time=None, subset=kept).llf,
        fit(data[kept], "y ~ count", time="count").llf,
    )


def test_row_order_is_checked_within_groups():
    data = (
        balanced(4, 8)
        .assign(year=lambda frame: frame.pop("t") + 2000)
        .drop(columns="t", errors="ignore")
    )
    expected = fit(data, "y ~ x", time=None).llf
    with pytest.warns(ValueWarning, match=r"'year' is out of order within a group.*time='year'"):
        fit(data[::-1], "y ~ x", time=None)
    assert_allclose(fit(data[::-1], "y ~ x", time="year").llf, expected)
    with pytest.warns(ValueWarning, match=r"chained into one.*groups="):
        fit(data.set_index(["g", "year"]), "y ~ x", time=None, groups=None)
    assert_allclose(fit(data.set_index(["g", "year"]), "y ~ x", time=None).llf, expected)
    with pytest.raises(ValueError, match=r"repeated.*groups="):
        fit(data, "y ~ x", time="year", groups=None)


@pytest.mark.parametrize("kind", ["category", "index", "array"])
def test_dates_and_kinds_of_label(kind):
    data = panel()
    data["month"] = pd.date_range("2020-01-01", periods=14, freq="MS")[data["t"] - 1]
    expected = fit(formula="y ~ step").forecast(2)
    if kind == "category":
        res = fit(data.astype({"g": pd.CategoricalDtype(list("abcdef"))}), "y ~ step", time="month")
    elif kind == "index":
        res = fit(data.set_index(["g", "month"]), "y ~ step", time=None)
    else:
        res = fit(data, "y ~ step", time="month", groups=data["g"].tolist())
    found = res.forecast(2)
    assert_allclose(found, expected)
    assert found.index[0] == ("a", pd.Timestamp("2020-08-01"))
    assert res.forecast("2020-12")["a"].index[-1] == pd.Timestamp("2020-12-01")


def test_a_lag_stays_within_its_group():
    data = panel()
    earlier = data.set_index(["g", "t"])["x"]
    data["before"] = earlier.reindex(
        pd.MultiIndex.from_arrays([data["g"], data["t"] - 1])
    ).to_numpy()
    res, by_hand = fit(data, "y ~ lag(x)"), fit(data, "y ~ before")
    assert_allclose(res.params, by_hand.params)
    last = data.sort_values("t").groupby("g").tail(1)
    new = last.assign(t=last["t"] + 1, before=last["x"])
    assert_allclose(res.forecast(1), by_hand.forecast(1, new))
    later = new.assign(t=new["t"] + 1, before=-1.0)
    assert_allclose(
        res.forecast(2, new.assign(x=-1.0)), by_hand.forecast(2, pd.concat([new, later]))
    )
    res.remove_data()
    assert_allclose(res.forecast(1), by_hand.forecast(1, new))


def test_a_weight_of_zero_is_a_gap_and_their_units_do_not_matter():
    data = panel()
    zeros = data.assign(w=data["w"].mask(data.index % 7 == 0, 0))
    options = {"model": ks.FDSLRM, "cov": ks.AR1(), "weights": "w"}
    res = fit(zeros, **options)
    gaps = fit(data.assign(y=data["y"].mask(zeros["w"] == 0)), **options)
    assert res.nobs == gaps.nobs == 24
    assert_allclose(res.vcomp, gaps.vcomp)
    scaled = fit(zeros.assign(w=1e9 * zeros["w"]), **options)
    assert_allclose(scaled.vcomp, res.vcomp * [1e9, 1, 1], rtol=1e-4)
    assert_allclose(scaled.conf_int(), res.conf_int(), rtol=1e-4)
    expected = res.get_forecast(2, next_steps()).conf_int()
    assert_allclose(
        scaled.get_forecast(2, next_steps(), weights=1e9).conf_int(), expected, rtol=1e-4
    )


def test_auto_kriging_takes_weights_in_any_units():
    data = balanced(1, 30).assign(w=lambda frame: 1.0 + frame["t"] % 3)
    plain = ks.AutoKriging(data["y"]).fit().get_forecast(2).conf_int()
    equal = ks.AutoKriging(data["y"], weights=np.full(30, 1e4)).fit()
    assert_allclose(equal.get_forecast(2, weights=1e4).conf_int(), plain, rtol=1e-6)
    data.loc[29, ["y", "w"]] = 100, 1e-9
    ignored = ks.AutoKriging.from_formula("y ~ 1", data, weights="w", boxcox=None).fit()
    assert abs(ignored.forecast(1).item() - data["y"][24:29].mean()) < 3


@pytest.mark.parametrize(("value", "shown"), [(-1, "-1"), (np.inf, "inf"), (np.nan, "missing")])
def test_a_bad_weight_names_its_row(value, shown):
    data = panel().set_axis(range(100, 128))
    data.loc[105, "w"] = value
    with pytest.raises(ValueError, match=f"weight is {shown} in row 105"):
        fit(data, weights="w")
    with pytest.raises(ValueError, match=f"weight is {shown} in row 5"):
        ks.KrigingRegression(data["y"].to_numpy(), weights=data["w"].to_numpy())


def test_a_missing_group_names_its_row():
    data = panel().set_axis(range(100, 128))
    data.loc[107, "g"] = None
    with pytest.raises(ValueError, match="group is missing in row 107"):
        fit(data)


def test_a_new_group_that_looks_like_a_known_one_warns():
    res = fit(balanced(4, 6), "y ~ 1")
    with pytest.warns(ValueWarning, match="'1' is taken as a new one"):
        res.forecast(1, groups="1")


def flat(formula="y ~ x"):
    data = panel().assign(kind=lambda frame: 1.0 * (frame["g"] > "b"))
    return ks.KrigingRegression.from_formula(formula, data, cov=LEVEL, time="t", groups="g")


REFUSALS = {
    "'two-step' is for one series.*groups": lambda: fit().model.fit("two-step"),
    "'moment' is for one series.*weights": lambda: ks.AR1Regression(
        [1, 3, 2, 5], weights=[1, 2, 1, 2]
    ).fit("moment"),
    "'mdoolse' is for one series": lambda: fit(model=ks.FDSLRM).model.fit("mdoolse"),
    "prob_negative is for one series": lambda: fit(model=ks.FDSLRM).prob_negative(),
    "from_spectrum is for one series": lambda: ks.FDSLRM.from_spectrum(
        "y ~ 1", panel(), groups="g"
    ),
    "'bounded' does not apply.*groups": lambda: fit(model=ks.FDSLRM).mse(method="bounded"),
    "AutoKriging takes no groups.*fit_many": lambda: fit(model=ks.AutoKriging),
    r"RandomWalk\(\) is neither. Add ks.White": lambda: fit(
        model=ks.KrigingRegression, cov=ks.RandomWalk(), weights="w"
    ),
    r"effect of \['kind'\] cannot be estimated": lambda: flat("y ~ x + kind"),
    r"effect of \['C\(g\)\[T.b\]'": lambda: flat("y ~ C(g)"),
    "flat level.*no observation of group 'z'": lambda: flat("y ~ 1").fit().forecast(groups="z"),
    "flat level.*method='ml'": lambda: flat().fit("ml"),
    "flat level.*mean='ols'": lambda: flat().fit(mean="ols"),
    "Every group has one row": lambda: fit(groups=np.arange(28)),
    "time 6 is repeated in group 'b'": lambda: fit(
        panel().replace({"g": {"d": "b"}, "t": {7: 6}}).query("g == 'b'")
    ),
    "must name their groups: give them a column 'g'": lambda: fit().forecast(1, {"x": [1.0]}),
    "differs from their column 'g'": lambda: fit().forecast(2, next_steps()[:4], groups="a"),
    "1 rows of group 'a' for 2 steps": lambda: fit().forecast(2, next_steps()[1:]),
    "in group 'a' they start at 8": lambda: fit().forecast(
        2, next_steps().assign(t=lambda own: own["t"] + 1)
    ),
    "weight is 0 in row 0": lambda: fit(formula="y ~ 1").forecast(weights=0),
    "one entry for each of the 5 rows": lambda: fit(formula="y ~ 1").forecast(weights=[1, 2]),
    "The model has no groups": lambda: ks.AR1Regression([1, 3, 2, 5]).fit().forecast(groups=1),
    "differ in their groups, weights": lambda: fit().compare_lr_test(
        fit(model=ks.KrigingRegression, weights="w")
    ),
    "Only one of the fits gives each group a flat level": lambda: (
        flat().fit().compare_lr_test(fit(formula="y ~ x", model=ks.KrigingRegression))
    ),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    with pytest.raises((ValueError, TypeError), match=message):
        REFUSALS[message]()


def test_a_variance_that_the_levels_take_up_is_held_at_zero():
    for options in ({"cov": LEVEL}, {"formula": "y ~ C(g) + x"}):
        res = fit(model=ks.FDSLRM, **options)
        assert res.vcomp["Intercept"] == 0
        assert "Held at zero" in str(res.summary())
    drifting = fit(model=ks.KrigingRegression, cov=ks.White() + ks.Drift())
    assert drifting.vcomp["drift.sigma2"] > 0
