"""What a file keeps of the objects that a formula names."""

import datetime
import functools
import io
import pickle
import subprocess
import sys
import threading
import types

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import kriging_sm as ks
from kriging_sm.saving.encoding import decode, encode

from ..models import series

SECRET = "not-for-the-file"
NEW = pd.DataFrame({"x": [0.5, -1.0, 2.0], "g": list("abc")})
DAYS = pd.date_range("2021-03-27", periods=3, tz="Europe/Bratislava")
TABLE = pd.DataFrame(
    {
        "w": [1.0, 3.0, 7.0],
        "grade": pd.Categorical(["low", "high", "mid"], ["low", "mid", "high"], ordered=True),
        "small": np.array([1, 2, 100], np.int8),
        "single": np.array([0.1, 0.2, 0.7], np.float32),
        "count": pd.array([1, None, 3], "Int64"),
        "flag": pd.array([True, None, False], "boolean"),
        "text": ["p", None, "qq"],
        "string": pd.array(["p", None, "qq"], "string"),
        "mixed": [1, "a", datetime.date(2020, 1, 2)],
        "day": DAYS,
        "month": pd.period_range("2020-01", periods=3, freq="M"),
        "wait": pd.to_timedelta([1, 2, 5], "D"),
        "band": pd.interval_range(0, 3),
        "bin": pd.cut([1, 5, 9], [0, 2, 10]),
    },
    list("abc"),
)


class Job:
    power = 2

    def __init__(self):
        self.period = 12
        self.password = SECRET
        self.config = {"period": 12, "token": SECRET, "lags": [SECRET, 12]}
        self.table = TABLE.assign(owner=SECRET)
        self.function = np.tanh

    @property
    def half(self):
        return self.period / 2

    def square(self, x):
        return x**self.power


def scope():
    job = Job()

    def reads_table(g):
        return g.map(TABLE["w"])

    return {
        "self": job,
        "config": job.config,
        "key": "period",
        "args": types.SimpleNamespace(job=job, token=SECRET),
        "table": job.table,
        "plain": TABLE,
        "m": np.float64(2.2),
        "pd": pd,
        "edges": pd.IntervalIndex.from_breaks([-9.0, 0.0, 9.0]),
        "record": np.array([(2.0, 3)], [("a", float), ("b", int)]),
        "reads_table": reads_table,
        "bound": job.square,
        "closure": lambda x: x**job.power,
        "wrapped": functools.partial(Job.square, job),
        "given": lambda x, job: x**job.power,
        "raised": lambda x, power: x**power,
    }


def by_group(*values):
    return lambda d: d["g"].map(dict(zip("abc", values))).astype(float)


# Each term, and its one column worked out without the objects.
TERMS = {
    "np.sin(x / self.period)": lambda d: np.sin(d.x / 12),
    "np.sin(x / self.half)": lambda d: np.sin(d.x / 6),
    "np.sin(x / config['period'])": lambda d: np.sin(d.x / 12),
    "np.sin(x / config[key])": lambda d: np.sin(d.x / 12),
    "np.sin(x / args.job.config['lags'][-1])": lambda d: np.sin(d.x / 12),
    "np.sin(x / Q('self').period)": lambda d: np.sin(d.x / 12),
    "I(x * (self.period if self.power else self.absent))": lambda d: d.x * 12,
    "self.function(x)": lambda d: np.tanh(d.x),
    "raised(x, self.power)": lambda d: d.x**2,
    "g.map(table.w)": by_group(1, 3, 7),
    "g.map(self.table['single'])": by_group(*np.float32([0.1, 0.2, 0.7])),
    "I(x * table.loc['b', 'w'])": lambda d: d.x * 3,
    "I(table.w.loc[g].values)": by_group(1, 3, 7),
    "I(g.map(table.grade) > 'mid')": by_group(0, 1, 0),
    "g.map(table.wait.dt.days)": by_group(1, 2, 5),
    "g.map(table.text.str.len().fillna(0))": by_group(1, 0, 2),
    "I(x * m.round())": lambda d: d.x * 2,
    "I(x * record['a'].sum())": lambda d: d.x * 2,
    "pd.cut(x, edges)": lambda d: 1.0 * (d.x > 0),
    "reads_table(g)": by_group(1, 3, 7),
}


def fit(term):
    return ks.AR1Regression.from_formula(f"y ~ {term}", series(40), eval_env=scope()).fit()


def saved(res, **options):
    file = io.BytesIO()
    res.save(file, **options)
    return file.getvalue()


@pytest.mark.parametrize("term", TERMS)
def test_a_file_holds_the_values_and_nothing_around_them(term):
    res, data = fit(term), series(40)
    content = saved(res)
    again = saved(pickle.loads(content))
    for file in (content, again, saved(res, remove_data=True)):
        assert SECRET.encode() not in file
        assert b"pandas." not in file
        assert b"DataFrame" not in file
        assert b"kriging_sm." not in file
    expected = res.forecast(3, NEW)
    assert_array_equal(pickle.loads(content).forecast(3, NEW), expected)
    assert_array_equal(pickle.loads(again).forecast(3, NEW), expected)
    fits = ks.fit_many(
        ks.AR1Regression, f"y ~ {term}", data.assign(id=0), by="id", eval_env=scope()
    )
    assert_array_equal(fits.forecast(3, NEW.assign(id=0)), expected)
    assert SECRET.encode() not in pickle.dumps(fits)
    plain = ks.AR1Regression.from_formula("y ~ z", data.assign(z=TERMS[term])).fit()
    assert_allclose(expected, plain.forecast(3, NEW.assign(z=TERMS[term])), rtol=1e-9)


@pytest.mark.parametrize(
    ("term", "name"),
    [
        ("self.square(x)", "self"),
        ("args.job.square(x)", "args.job"),
        ("x.map(self.square)", "self"),
        ("bound(x)", "bound"),
        ("closure(x)", "closure"),
        ("wrapped(x)", "wrapped"),
        ("given(x, self)", "self"),
        ("I(x * config.get('period'))", "config"),
        ("I(table.loc[g, 'w'].values)", "table"),
    ],
)
def test_save_warns_of_a_whole_object(term, name):
    res = fit(term)
    with pytest.warns(UserWarning, match=f"through {name}. So the whole object") as caught:
        content = saved(res)
    assert caught[0].filename == __file__
    assert SECRET.encode() in content
    assert_array_equal(pickle.loads(content).forecast(3, NEW), res.forecast(3, NEW))


def test_what_the_formula_does_not_read_need_not_be_picklable():
    job = types.SimpleNamespace(period=12, lock=threading.Lock())  # noqa: F841
    res = ks.AR1Regression.from_formula("y ~ harmonic(step, job.period)", series(40)).fit()
    assert_array_equal(pickle.loads(saved(res)).forecast(2), res.forecast(2))


def round_trip(value):
    content = pickle.dumps(encode(value))
    assert b"pandas" not in content
    return decode(pickle.loads(content))


def test_tables_keep_their_types():
    pd.testing.assert_frame_equal(round_trip(TABLE), TABLE, check_exact=True)
    for name, column in TABLE.items():
        pd.testing.assert_series_equal(round_trip(column), column, check_exact=True)
        index = pd.Index(column, name=name)
        pd.testing.assert_index_equal(round_trip(index), index)
        for value in column.array:
            assert (type(round_trip(value)), str(round_trip(value))) == (type(value), str(value))


def test_arrays_keep_their_order_in_memory():
    matrix = np.arange(6.0).reshape(2, 3)
    for array in (matrix, matrix.T, matrix.astype(object)):
        assert round_trip(array).strides == array.strides
        assert_array_equal(round_trip(array), array)


def test_a_new_process_finds_a_submodule_and_the_value_that_was_read(tmp_path, monkeypatch):
    folder = tmp_path / "own_package"
    folder.mkdir()
    (folder / "__init__.py").write_text("POWER = 1")
    (folder / "features.py").write_text("def raised(x, power): return x ** power")
    monkeypatch.syspath_prepend(tmp_path)
    own = __import__("own_package.features")
    own.POWER = 2
    data = series(40)
    ks.AR1Regression.from_formula("y ~ own.features.raised(x, own.POWER)", data).fit().save(
        tmp_path / "fit"
    )
    code = "import kriging_sm as ks; print(ks.load('fit').forecast(1, {'x': 3}).item())"
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path)
    expected = ks.AR1Regression.from_formula("y ~ I(x ** 2)", data).fit().forecast(1, {"x": 3})
    assert_allclose(float(printed), expected.item(), rtol=1e-12)
