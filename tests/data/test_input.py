"""Bad and awkward input, for every model."""

import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.deterministic import DeterministicProcess, Fourier

import kriging_sm as ks

from ..models import LINEAR, design, from_arrays, future, make, numbers, waves

linear = pytest.mark.parametrize("kind", LINEAR)


def whole(data):
    return data.assign(y=(data["y"] * 4).round(), x=(data["x"] * 4).round())


def new_rows(kind):
    rows = design(future().assign(t=[41, 42, 43]))
    return np.hstack([rows, waves([41, 42, 43], 7)]) if kind == "FDSLRM" else rows


@pytest.mark.parametrize(
    "dtype", ["int8", "float32", "Int64", "Float64", "double[pyarrow]", "int32[pyarrow]", object]
)
def test_dtypes(kind, dtype, data):
    data = whole(data)[["t", "x", "y"]]
    expected, other = numbers(make(kind, data, time="t").fit()), data.astype(dtype)
    assert_allclose(numbers(make(kind, other, time="t").fit()), expected, rtol=1e-9)
    exog = other[["t", "x"]].assign(one=1)[["one", "t", "x"]]
    assert_allclose(
        numbers(from_arrays(kind, other["y"], exog).fit(), new_rows(kind)), expected, rtol=1e-5
    )


def test_lists_columns_and_polars(kind, data):
    polars = pytest.importorskip("polars")
    expected = numbers(make(kind, data).fit())
    for y in (
        data["y"].tolist(),
        data[["y"]].to_numpy(),
        data[["y"]],
        polars.Series("y", data["y"].to_numpy()),
    ):
        res = from_arrays(kind, y, design(data).tolist(), time=data[["t"]].to_numpy()).fit()
        assert_allclose(numbers(res, new_rows(kind)), expected, rtol=1e-5)
    for frame in (polars.DataFrame(data.to_dict("list")), data.to_dict("list"), data.to_records()):
        assert_allclose(
            numbers(make(kind, frame, time="t").fit(), polars.DataFrame(future().to_dict("list"))),
            expected,
        )


def test_arrays_give_arrays_and_pandas_gives_pandas(kind, data):
    for y, expected in ((data["y"].to_numpy(), np.ndarray), (data["y"], pd.Series | pd.DataFrame)):
        res = from_arrays(kind, y, design(data)).fit()
        found = res.get_forecast(3, new_rows(kind))
        outputs = [
            res.params,
            res.bse,
            res.pvalues,
            res.conf_int(),
            res.cov_params(),
            res.resid,
            res.wresid,
        ]
        outputs += [
            res.fittedvalues,
            res.simulate(2),
            res.predict(),
            found.mse,
            found.conf_int(),
            found.cov(),
        ]
        assert all(isinstance(output, expected) for output in outputs)
        assert isinstance(res.vcomp, pd.Series)


def test_the_callers_data_is_neither_changed_nor_shared(kind, data):
    data.loc[5, "y"] = np.nan
    before = data.copy()
    make(kind, data, time="t").fit().summary()
    pd.testing.assert_frame_equal(data, before)
    y, X = data["y"].fillna(5).to_numpy(copy=True), design(data)
    expected = numbers(from_arrays(kind, y, X).fit(), new_rows(kind))
    model = from_arrays(kind, y, X)
    y[:], X[:] = 0, 0
    assert_allclose(numbers(model.fit(), new_rows(kind)), expected)


@linear
@pytest.mark.parametrize("method", ["reml", "ml"])
def test_ill_conditioned_designs(kind, method, data):
    data = whole(data)
    plain = make(kind, data, "y ~ x + step + I(step ** 2)").fit(method)
    hard = make(
        kind,
        data.assign(y=data["y"] + 1e9),
        "y ~ I(x * 1e8) + I(step + 1980) + I((step + 1980) ** 2)",
    ).fit(method)
    assert_allclose(hard.vcomp, plain.vcomp, rtol=1e-7)
    assert_allclose(hard.tvalues.iloc[[1, 3]], plain.tvalues.iloc[[1, 3]], rtol=1e-7)
    found, expected = (res.get_forecast(3, future()) for res in (hard, plain))
    assert_allclose(found.predicted_mean - 1e9, expected.predicted_mean, atol=1e-6, rtol=0)
    assert_allclose(found.mse, expected.mse, rtol=1e-7)


def test_a_huge_amplitude_loses_no_digits(rng):
    V = waves(np.arange(24), 8, 4)
    y = rng.normal(size=24) + 1e8 * V @ [1, 1, 0, 0]
    model = ks.FDSLRM(y, None, V)
    table = model.fit().vcomp_table()
    assert_allclose(model.fit("mdoolse").vcomp, table["estimate"], rtol=1e-6)
    assert_allclose((table["std_err"] / table["estimate"]).iloc[1], np.sqrt(2), rtol=1e-6)
    assert np.isfinite(ks.FDSLRM(y[:22], None, V[:22]).fit().mse(V[22:], steps=2)).all()


@pytest.mark.parametrize("column", ["x", "y"])
@pytest.mark.parametrize(
    "text", [lambda v: f"{v:.2f}".replace(".", ","), lambda v: f"1 {abs(v) * 100:03.0f}"]
)
def test_numbers_held_as_text(kind, column, text, data):
    data[column] = data[column].map(text)
    with pytest.raises(ValueError, match=f"'{column}' holds text"):
        make(kind, data)
    with pytest.raises(ValueError, match=f"'{column}'.* holds text"):
        from_arrays(kind, data["y"], data[["t", "t", "x"]])


def test_a_spreadsheets_export(kind, data):
    lines = [
        f"{t};{x};{y}".replace(".", ",")
        for t, x, y in data[["t", "x", "y"]].itertuples(index=False)
    ]
    lines[7] = lines[7].rsplit(";", 1)[0] + ";n/a"
    text = "\n".join([" t ;x ; y", *lines[:20], ";;", *lines[20:], ";;", ";;"])
    with pytest.raises(ValueError, match="strip the headers"):
        make(kind, pd.read_csv(io.StringIO(text), sep=";"), time="t")
    with pytest.raises(ValueError, match="decimal="):
        make(kind, pd.read_csv(io.StringIO(text), sep=";").rename(columns=str.strip), time="t")
    read = pd.read_csv(io.StringIO(text), sep=";", decimal=",").rename(columns=str.strip)
    assert_allclose(
        numbers(make(kind, read, time="t").fit()),
        numbers(make(kind, data.drop(7), time="t").fit()),
        rtol=1e-6,
    )


def test_nan_and_infinity(kind, data):
    y = data["y"].mask(data["t"] == 6)
    with pytest.raises(ValueError, match=r"'y' is missing.*row 5.*missing='drop'"):
        from_arrays(kind, y, design(data))
    expected = make(kind, data.drop(5), time="t").fit().llf
    for held in (y, np.ma.masked_invalid(y.to_numpy()), [None if np.isnan(v) else v for v in y]):
        assert_allclose(from_arrays(kind, held, design(data), missing="drop").fit().llf, expected)
    with pytest.raises(ValueError, match="'y' is missing"):
        make(kind, data.assign(y=y), missing="raise")
    for column in "xy":
        with pytest.raises(ValueError, match=f"'{column}' is infinite in row 5"):
            make(kind, data.assign(**{column: y.fillna(np.inf)}))


@linear
@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x + I(0 * x)", r"'I\(0 \* x\)' is a zero column"),
        ("y ~ x + t + I(2 * x + 1)", r"collinear with \['Intercept', 'x'\]"),
        ("y ~ x + I(t * 0 + 3)", r"collinear with \['Intercept'\]"),
        ("I(3 * x - t) ~ x + t", r"exact fit of \['x', 't'\]"),
        ("y ~ x + z", "no column 'z'"),
        ("y ~ xx", "Did you mean 'x'"),
        ("y ~ log(t)", "write np.log"),
        ("y ~ id", "not a column"),
        ("y ~ I(x[:5])", "5 rows"),
        ("y ~ harmonic(t, -1)", "positive period"),
        ("y ~ pd.to_datetime(t)", "time="),
        ("y ~ x +", "cannot be read"),
        ("y ~ I(x y)", "not valid Python"),
        ("~ x", "one response"),
        ("I(x > 0) ~ t", "must be numeric"),
        ("harmonic(t, 5) ~ t", "one column"),
        ("y ~ C(g, Treatment('z'))", "cannot be coded"),
        ("y ~ bs(x)", "cannot be evaluated"),
    ],
)
def test_formulas_that_are_refused(kind, formula, message, data):
    with pytest.raises((ValueError, TypeError), match=message):
        make(kind, data, formula, eval_env={"pd": pd}).fit()


def test_too_few_rows_and_a_constant_response(kind, data):
    with pytest.raises(ValueError, match="There are 3 observations"):
        make(kind, data.iloc[:3])
    with pytest.raises(ValueError, match="is constant"):
        make(kind, data.assign(y=2.1)).fit()
    with pytest.raises(ValueError, match="Every row"):
        make(kind, data.assign(y=np.nan))
    with pytest.raises(ValueError, match="no rows"):
        make(kind, data.iloc[:0])


@pytest.mark.parametrize("size", [1e80, -1e80, 1e-80])
def test_a_response_whose_powers_would_overflow(kind, data, size):
    with pytest.raises(ValueError, match=r"'y' is of size .* Rescale it"):
        make(kind, data.assign(y=data["y"] * size))


def test_a_random_column_inside_the_trend(data):
    with pytest.raises(ValueError, match=r"random column 'cos\(t, 7\)' lies in the span"):
        make("FDSLRM", data, "y ~ harmonic(step, 7)", re_formula="harmonic(t, 7)")


def test_deterministic_terms(data):
    index = pd.period_range("2000Q1", periods=40, freq="Q")
    process = DeterministicProcess(index, constant=True, order=1, additional_terms=[Fourier(4, 2)])
    y, exog = data["y"].set_axis(index), process.in_sample()
    with pytest.raises(ValueError, match=r"'sin\(2,4\)' is a zero column"):
        ks.AR1Regression(y, exog)
    res = ks.AR1Regression(y, exog.drop(columns="sin(2,4)")).fit()
    expected = ks.AR1Regression.from_formula("y ~ step + harmonic(step, 4, 2)", y).fit().forecast(3)
    pd.testing.assert_series_equal(res.predict(process.out_of_sample(3)), expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.forecast(2), r"needs \['x'\]"),
        (lambda r: r.forecast(1, {"z": [1]}), "no column 'x'"),
        (lambda r: r.forecast(2, future()), "3 rows for 2 steps"),
        (lambda r: r.forecast(1, {"x": [np.nan]}), "missing"),
        (lambda r: r.forecast(1, {"x": ["a"]}), "x"),
        (lambda r: r.forecast(1, np.ones((1, 3))), "DataFrame"),
        (lambda r: r.forecast(1, exog_re=future(1)), "re_formula"),
        (lambda r: r.predict(future(0)), "no rows"),
        (lambda r: r.forecast(0), "steps must be"),
        (lambda r: r.forecast(1.5), "steps must be"),
        (lambda r: r.predict(which="mean"), "'observed', 'signal', 'trend'"),
        (lambda r: r.mse(method="best"), "no such method.*'plugin'"),
        (lambda r: r.mse(method="stulajter"), "does not apply.*'bootstrap'"),
        (lambda r: r.mse(reps=5), "no option 'reps'"),
        (lambda r: r.mse(at={"tau": 1}), "'tau'"),
        (lambda r: r.conf_int(95), "alpha"),
        (lambda r: r.get_prediction().combine([1, 2]), "40 finite"),
        (lambda r: r.get_prediction().combine(pd.Series([1.0])), "labels"),
        (lambda r: r.predict_target([1, 2, 3], np.ones(3), 1), "40 finite"),
        (lambda r: r.predict_target([1, 2, 3], np.ones(40), 0), "at least"),
        (lambda r: r.predict_target([1], np.zeros(40), 1), "3 finite"),
        (lambda r: r.predict_target([1, 2, 3], np.zeros(40), 1, "bootstrap"), "given"),
        (lambda r: r.model.loglike([1]), "3 finite"),
        (lambda r: r.summary(xname=["a"]), "3 names"),
    ],
)
def test_calls_that_are_refused(kind, call, message, data):
    with pytest.raises((ValueError, TypeError), match=message):
        call(make(kind, data).fit())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: ks.AR1Regression(d[["x", "y"]]), "one column"),
        (lambda d: ks.AR1Regression(d["y"], d["x"][:9]), "9 rows"),
        (lambda d: ks.AR1Regression(d["y"], d["x"][::-1]), "index of exog"),
        (lambda d: ks.AR1Regression(d["y"], time=d["t"][::-1]), "index of time"),
        (lambda d: ks.AR1Regression(d["y"], time=range(9)), "9 rows"),
        (lambda d: ks.AR1Regression(d["y"], time="t"), "from_formula"),
        (lambda d: ks.AR1Regression(d["y"], d[["x", "x"]]), "distinct"),
        (lambda d: ks.AR1Regression(d["y"], np.ones((40, 2, 2))), "dimensions"),
        (lambda d: ks.AR1Regression(d["y"] * 1j), "real numbers"),
        (lambda d: ks.AR1Regression(d["y"], missing="skip"), "missing must"),
        (lambda d: ks.AR1Regression(d["y"][:2]).fit(), "at least 3"),
        (lambda d: ks.AR1Regression(d["y"], d["x"]).fit().forecast(1, [[1, 2]]), "the 1 columns"),
        (lambda d: ks.AR1Regression(d["y"], d["x"]).fit().forecast(1, {"z": 1}), "no column 'x'"),
        (lambda d: ks.AR1Regression(d["y"], d["x"]).fit().forecast(), r"needs \['x'\]"),
        (lambda d: ks.FDSLRM(d["y"], None, d["x"].rename("sigma2")), "share a name"),
        (
            lambda d: ks.FDSLRM(d["y"], d["t"], d["x"]).fit().predict([1, 2, 3], exog_re=[1, 2]),
            "same number",
        ),
        (lambda d: make("FDSLRM", d, re_formula="y ~ x"), "right-hand side"),
        (lambda d: make("FDSLRM", d, re_formula=["x"]), "string"),
        (lambda d: make("FDSLRM", d, subset="t > 9"), "subset must"),
        (lambda d: make("FDSLRM", d[["x", "x", "y"]]), "several columns"),
        (lambda d: make("FDSLRM", d, time=d["t"].set_axis(d["t"] + 5)), "index of time"),
        (lambda d: make("FDSLRM", d, "y ~ g").fit().forecast(1, {"g": "z"}), "category 'z'"),
        (lambda d: make("FDSLRM", d).fit().mse(method="integrated"), "no correlation"),
        (lambda d: make("FDSLRM", d).fit().mse(method="quadratic"), "nonlinear trend"),
        (lambda d: make("FDSLRM", d).fit().predict_target(sum, np.zeros(40), 1), "vector f"),
    ],
)
def test_arrays_and_options_that_are_refused(call, message, data):
    with pytest.raises((ValueError, TypeError), match=message):
        call(data)


def test_columns_match_by_name_in_each_block(data):
    res = ks.FDSLRM(data["y"], data[["t", "x"]], waves(data["t"], 7)).fit()
    expected = res.forecast(1, [41, 2, 0.3, 0.4])
    assert_allclose(
        res.forecast(1, pd.DataFrame({"x": [2], "t": [41]}), exog_re=[[0.3, 0.4]]), expected
    )
    assert_allclose(res.forecast(1, pd.Series({"v2": 0.4, "x": 2, "v1": 0.3, "t": 41})), expected)


def test_a_column_that_is_the_time_needs_no_exog(data):
    t = data["t"].to_numpy()
    res = ks.AR1Regression(data["y"].to_numpy(), design(data)[:, :2], time=t).fit()
    assert res.model.exog_names == ["const", "x1"]
    assert_allclose(res.forecast(2), make("AR1Regression", data, "y ~ step").fit().forecast(2))
    assert_allclose(res.predict([[1, 42]]), res.forecast(2)[1:])


def test_limits_refuse_before_memory_is_taken(rng):
    y = rng.normal(size=30_000)
    short = ks.AR1Regression(y[:20]).fit()
    many = short.get_forecast(5001, method="plugin")
    known = ks.Known(lambda s, t: 0.5 ** abs(s - t))
    long = (
        ks.KrigingRegression(y, cov=ks.ARMA(0, 1))
        .fit(vcomp={"ma.L1": 0.3, "sigma2": 1})
        .get_forecast(4000)
    )
    calls = [
        lambda: ks.KrigingRegression(y, cov=known),
        lambda: ks.KrigingRegression(y[:20], cov=known).fit().forecast(6000),
        many.cov,
        lambda: short.forecast(10**10),
        lambda: ks.ARMA(100, 0),
        lambda: ks.periodogram(y, time=rng.random(30_000)),
        long.cov,
    ]
    for call in calls:
        tracemalloc.start()
        with pytest.raises(ValueError, match="limit"):
            call()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 5e7
