import copy

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, curve_fit
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import kriging_sm as ks

from .. import dense
from ..models import make

T = np.arange(0.0, 20)
DATA = pd.DataFrame(
    {"t": T, "y": 2 * np.exp(0.08 * T) + 0.2 * np.random.default_rng(0).normal(size=20)}
)
START = {"a": 1.5, "b": 0.1}


def model(formula="y ~ a * exp(b * t)", start=START, data=DATA, **options):
    return ks.NonlinearPRM.from_formula(formula, data, start=start, time="t", **options)


def growth(p, t):
    return p[0] * np.exp(p[1] * t)


def jacobian(p, t):
    return np.exp(p[1] * t)[:, None] * np.column_stack([t**0, p[0] * t])


def hessian(p, t):
    return (np.exp(p[1] * t) * np.array([[0 * t, t], [t, p[0] * t**2]])).T


def test_against_curve_fit():
    params, cov = curve_fit(lambda t, *p: growth(p, t), T, DATA["y"], [1.5, 0.1])
    res = model().fit()
    assert_allclose(res.params, params, rtol=1e-6)
    assert_allclose(res.cov_params(), cov, rtol=1e-4)


@pytest.mark.parametrize("derivatives", [{}, {"jac": jacobian}, {"jac": jacobian, "hess": hessian}])
@pytest.mark.parametrize("exog", [T, None])
def test_a_function_gives_what_the_formula_does(derivatives, exog):
    res = ks.NonlinearPRM(
        DATA["y"], exog, growth, [1.5, 0.1], cov=ks.AR1(), time=T, **derivatives
    ).fit()
    expected = model(cov=ks.AR1()).fit()
    assert list(res.params.index) == ["b1", "b2"]
    assert_allclose(res.conf_int(), expected.conf_int(), rtol=1e-6)
    found, wanted = (r.get_forecast(4, method="second-order") for r in (res, expected))
    assert_allclose(found.mse, wanted.mse, rtol=1e-6)
    assert_allclose(found.bias, wanted.bias, rtol=1e-4)


def test_func_gets_exog_as_it_was_given():
    by_name = ks.NonlinearPRM(DATA["y"], DATA[["t"]], lambda p, x: growth(p, x["t"]), START).fit()
    by_step = ks.NonlinearPRM(DATA["y"], None, lambda p, step: growth(p, step - 1), START).fit()
    assert_allclose(by_name.forecast(1, pd.DataFrame({"t": [20]})), by_step.forecast(1))
    assert_allclose(by_step.model.predict([2, 0.1], [1, 2]), growth([2, 0.1], np.arange(2)))


def test_differences_follow_the_scale_of_each_parameter(rng):
    """A frequency over a long series, and a parameter that is nearly zero."""
    t = np.arange(5000.0)
    data = pd.DataFrame({"t": t, "y": 3 * np.cos(0.6 * t) + rng.normal(size=5000)})
    start = {"a": 3, "b": 1e-12, "c": 0.6}
    exact = model("y ~ a * cos(c * t + b)", start, data).fit()
    numeric = ks.NonlinearPRM(
        data["y"], t, lambda p, t: p[0] * np.cos(p[2] * t + p[1]), start, time=t
    ).fit()
    assert_allclose(numeric.bse, exact.bse, rtol=1e-7)
    assert_allclose(
        *(r.get_forecast(3, method="quadratic").bias for r in (numeric, exact)), rtol=1e-4
    )


def test_ml_maximises_the_joint_likelihood(data):
    res = make("NonlinearPRM", data).fit("ml")
    t, x, y = data[["t", "x", "y"]].to_numpy().T

    def loglike(p):
        return dense.loglike(
            y - p[0] * np.exp(p[1] * t / 100) - p[2] * x,
            np.empty((40, 0)),
            dense.ar1(t, *p[3:]),
            False,
        )

    point = np.r_[res.params * [1, 100, 1], res.vcomp]
    assert_allclose(res.llf, loglike(point))
    assert_allclose(dense.derivative(loglike, point), 0, atol=1e-4)
    assert_allclose(res.history.iloc[-1], [*res.vcomp, *res.params, res.llf])


@pytest.mark.parametrize(
    ("right", "func"),
    [
        ("a * t ^ b", lambda a, b, t: a * t**b),
        ("(t / a) ** b", lambda a, b, t: (t / a) ** b),
        ("(a + t) ** b - b ** 2", lambda a, b, t: (a + t) ** b - b**2),
        (
            "sqrt(a * t) + np.log10(b + t) + log2(a) + log1p(b)",
            lambda a, b, t: np.sqrt(a * t) + np.log10(b + t) + np.log2(a) + np.log1p(b),
        ),
        (
            "abs(a - t) * expm1(-b) + atan(b * t) / np.pi",
            lambda a, b, t: abs(a - t) * np.expm1(-b) + np.arctan(b * t) / np.pi,
        ),
        (
            "+tanh(a * t / 9) * sin(pi * b) + 2 ^ -b * t",
            lambda a, b, t: np.tanh(a * t / 9) * np.sin(np.pi * b) + 2**-b * t,
        ),
    ],
)
def test_exact_derivatives_also_where_time_is_zero(right, func):
    m, point, known = (
        model(f"y ~ {right}", {"a": 1.5, "b": 0.6}),
        np.array([1.5, 0.6]),
        {"sigma2": 1},
    )
    F = dense.derivative(lambda p: func(*p, T), point).T
    assert_allclose(m.predict(point), func(*point, T))
    assert_allclose(m.score(point, known), F.T @ (DATA["y"] - func(*point, T)), rtol=1e-8)


@pytest.mark.parametrize("names", [("beta", "gamma"), ("E", "I"), ("N", "S"), ("exp", "x0")])
def test_no_name_is_special(names):
    res = model("log(y) ~ {} + {} * t".format(*names), dict.fromkeys(names, 0)).fit()
    assert res.model.endog_names == "log(y)"
    assert_allclose(res.params, np.polyfit(T, np.log(DATA["y"]), 1)[::-1])


@pytest.mark.parametrize(
    "right",
    [
        *("a * b * t.real", "a * b * t[0]", "a + b + print(t)", "a if t else b", "a * b * (t > 1)"),
        *(
            "a + b + (lambda: t)()",
            "a + b + exp(t, t)",
            "a + b + 't'",
            "a + b + 1j",
            "a + b + True",
        ),
        *("a + b # t", "a + b +", "a + b + t % 2", "a + b + np.load(t)", "a + b + 1e999", "a ~ b"),
    ],
)
def test_anything_else_is_refused(right):
    with pytest.raises(ValueError, match=r"not allowed|not an arithmetic|the form"):
        model(f"y ~ {right}")


@pytest.mark.parametrize(
    "right", ["a + b" + " + t" * 600, "-" * 70 + "a * b", "a + b" + "+(t+t+t+t+t)" * 55]
)
def test_limits_of_a_formula(right):
    with pytest.raises(ValueError, match="limit"):
        model(f"y ~ {right}")


PIECES = [
    *"abt+-*/^() .,[]9",
    "**",
    "exp(",
    "np.",
    "trap",
    "trap()",
    "9**9**9",
    "lambda:",
    "__class__",
]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=7), st.booleans())
def test_the_parser_parses_or_refuses_and_runs_nothing(pieces, left):
    calls, text = [], "".join(pieces)
    formula = f"y + {text} ~ a + b * t" if left else f"y ~ a + b * t + {text}"
    try:
        parsed = model(formula, eval_env={"trap": lambda: calls.append(1)})
    except ValueError as error:
        assert str(error)
    else:
        assert "trap" not in text
        assert np.isfinite(parsed.predict([1.5, 0.1])).all()
    assert not calls


@pytest.mark.parametrize(
    "bounds", [{"b": (None, 0.05)}, ([0, 0], [9, 0.05]), Bounds([0, 0], [9, 0.05])]
)
def test_a_parameter_on_its_bound_is_named(bounds):
    def inside(p, t):
        assert p[1] <= 0.05
        return growth(p, t)

    start, shape = {"a": 1, "b": 0.01}, np.exp(0.05 * T)
    for m in (
        model(start=start, bounds=bounds),
        ks.NonlinearPRM(DATA["y"], T, inside, start, bounds=bounds, time=T),
    ):
        with pytest.warns(ks.EstimateWarning, match="estimate of b is on its bound"):
            res = m.fit()
        assert_allclose(res.params, [shape @ DATA["y"] / (shape @ shape), 0.05])
        assert "on its bound" in str(res.summary())
        assert_allclose(res.forecast(), growth(res.params.to_numpy(), 20))


@pytest.mark.parametrize("cov", [None, ks.AR1()])
@pytest.mark.parametrize("method", ["ml", "reml"])
def test_a_parameter_on_its_bound_is_as_if_written_into_the_mean(cov, method):
    start = {"c": 0, "b": 0.01, "a": 1}
    bounded = model("y ~ c + a * exp(b * t)", start, bounds={"a": (0, 1.2)}, cov=cov)
    with pytest.warns(ks.EstimateWarning, match="taken as known"):
        res = bounded.fit(method)
    fixed = model("y ~ c + 1.2 * exp(b * t)", {"c": 0, "b": 0.01}, cov=cov).fit(method)
    for name in ("params", "bse", "pvalues"):
        assert_allclose(getattr(res, name)[:2], getattr(fixed, name), rtol=1e-4)
    assert_allclose(res.vcomp_table().iloc[:, :4], fixed.vcomp_table().iloc[:, :4], rtol=1e-4)
    assert_allclose([res.llf, res.history["llf"].iloc[-1]], fixed.llf, rtol=1e-6)
    assert np.isnan([res.bse["a"], res.pvalues["a"], *res.cov_params()["a"]]).all()
    with pytest.raises(ValueError, match="on its bound"):
        res.f_test("a = 1, c = 0")
    for own in (res, copy.deepcopy(res)):
        for name in ("auto", "kackar-harville", "second-order"):
            found, expected = (r.get_forecast(3, method=name).summary_frame() for r in (own, fixed))
            assert_allclose(found, expected, rtol=1e-4)
    assert np.isfinite(res.mse(steps=2, method="bootstrap", reps=10, rng=0)).all()
    res.remove_data()
    assert_allclose(copy.deepcopy(res).mse(steps=3), fixed.mse(steps=3), rtol=1e-4)


@pytest.mark.parametrize("cov", [None, ks.AR1()])
def test_every_parameter_on_its_bound_leaves_a_known_mean(cov):
    with pytest.warns(ks.EstimateWarning):
        res = model("y ~ a * exp(0.08 * t)", {"a": 1}, bounds={"a": (0, 1.9)}, cov=cov).fit()
    rest = DATA.assign(y=DATA["y"] - growth([1.9, 0.08], T))
    known = ks.KrigingRegression.from_formula("y ~ 0", rest, time="t", cov=cov).fit()
    assert_allclose(res.vcomp, known.vcomp, rtol=1e-6)
    assert_allclose(res.mse(steps=2), known.mse(steps=2), rtol=1e-6)
    assert_allclose(
        res.mse(steps=2, method="second-order"), known.mse(steps=2, method="plugin"), rtol=1e-6
    )
    assert "on its bound" in str(res.summary())


def test_a_formula_may_name_the_index():
    assert_allclose(model(data=DATA.set_index("t")).fit().forecast(2), model().fit().forecast(2))


def test_non_convergence_is_reported():
    with pytest.warns(ConvergenceWarning, match="another start"):
        res = model(start={"a": 50, "b": -1}).fit(maxiter=2)
    assert not res.converged
    assert "did not converge" in str(res.summary())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: model("y ~ a * b * t").fit(), r"\['a', 'b'\] are not identified"),
        (
            lambda: ks.NonlinearPRM(
                DATA["y"], T, lambda p, t: np.exp(p[0] + p[1]) * t, START
            ).fit(),
            "not identified",
        ),
        (lambda: model(start={"a": 1, "b": 100}), "not finite at start.*b = 100"),
        (lambda: model("y ~ a + sqrt(t - b)", {"a": 1, "b": 0}), "derivative in b"),
        (lambda: model().fit().predict(time=1e6), "not finite at the new rows"),
        (lambda: model(data=DATA.assign(y=growth([2, 0.1], T))).fit(), "exact fit"),
        (lambda: model("y ~ a * exp(c * t) + b"), "no column 'c'.*start"),
        (lambda: model("y ~ a * t"), "'b' of start"),
        (lambda: model("1 ~ a * t + b"), "left side"),
        (lambda: model(data=DATA.assign(a=1)), "both a parameter and a column"),
        (lambda: model("y ~ rho * t", {"rho": 1}, cov=ks.AR1()), "also a parameter of AR1"),
        (lambda: model(start=[1, 2]), "map each"),
        (lambda: model(start={"a": np.nan, "b": 1}), "finite"),
        (lambda: model(bounds={"c": (0, 1)}), "'c'"),
        (lambda: model(bounds={"a": (2, 3)}), "start of 'a'"),
        (lambda: model(bounds=[1, 2, 3]), "lowers, uppers"),
        (lambda: ks.NonlinearPRM(DATA["y"], T, "a * t", START), "from_formula"),
        (lambda: ks.NonlinearPRM(DATA["y"], T, lambda p, t: t[:3], START), r"shape \(20,\)"),
        (
            lambda: ks.NonlinearPRM(DATA["y"], T, growth, START, jac=lambda p, t: jacobian(p, t).T),
            "jac must",
        ),
        (lambda: model().fit().mse(steps=1, method="taylor"), "linear trend.*'quadratic'"),
    ],
)
def test_faults_are_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_start_from_the_periodogram(rng):
    t = np.sort(rng.uniform(0, 150, 150))
    y = 1 + 3 * np.cos(0.61 * t + 0.5) + 2 * np.cos(1.37 * t - 2) + 0.5 * rng.normal(size=150)
    formula = "y ~ m + a1 * cos(c1 * t + b1) + a2 * cos(c2 * t + b2)"
    res = model(formula, ks.cosine_start(y, 2, time=t), pd.DataFrame({"t": t, "y": y})).fit()
    assert (np.abs(res.params - [1, 3, 0.5, 0.61, 2, -2, 1.37]) < 4 * res.bse).all()
    spots = sm.datasets.sunspots.load_pandas().data
    assert 10.9 < 2 * np.pi / ks.cosine_start(spots["SUNACTIVITY"])["c1"] < 11.1
    with pytest.raises(ValueError, match="too few"):
        ks.cosine_start(y[:6], 2)
