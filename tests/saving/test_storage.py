import copy
import io
import json
import os
import pickle
import pickletools
import subprocess
import sys
import threading
import types
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import kriging_sm as ks
from kriging_sm.saving.pandas_values import BUILDERS

from ..data.test_input import new_rows
from ..data.test_time_axis import CALENDAR, TIMES, dates
from ..models import KINDS, design, from_arrays, future, make, numbers, series
from ..stored.write import new_rows as stored_rows

STORED = [
    (path.parent, name, expected)
    for path in sorted((Path(__file__).parents[1] / "stored").glob("[0-9]*/expected.json"))
    for name, expected in json.loads(path.read_text()).items()
]


def test_every_format_has_a_file_for_each_model():
    current = ks.AR1Regression([1, 3, 2, 5]).__reduce__()[1][0]["format"]
    for version in range(1, current + 1):
        assert {name for folder, name, _ in STORED if folder.name == str(version)} >= set(KINDS)


@pytest.mark.parametrize(
    ("folder", "name", "expected"), STORED, ids=[f"{s[0].name} {s[1]}" for s in STORED]
)
def test_stored_files_open_for_good(folder, name, expected):
    res = ks.load(folder / f"{name.replace(' ', '_')}.pickle")
    assert_allclose(numbers(res, stored_rows(name)), expected["numbers"], rtol=1e-6)
    labels = res.get_forecast(3, stored_rows(name)).summary_frame().index
    assert list(map(str, labels)) == expected["labels"]
    assert "Log-Likelihood" in str(res.summary())


def through_a_file(res):
    file = io.BytesIO()
    res.save(file)
    return type(res).load(io.BytesIO(file.getvalue()))


@pytest.mark.parametrize(
    "copier", [through_a_file, copy.deepcopy, lambda r: pickle.loads(pickle.dumps(r.model)).fit()]
)
@pytest.mark.parametrize("arrays", [False, True])
def test_round_trip(kind, copier, arrays, data):
    shuffled = data.drop(7).sample(frac=1, random_state=0)
    res = (
        from_arrays(kind, data["y"], design(data)) if arrays else make(kind, shuffled, time="t")
    ).fit()
    other, exog = copier(res), new_rows(kind) if arrays else None
    assert type(other) is type(res)
    assert_array_equal(numbers(other, exog), numbers(res, exog))
    pd.testing.assert_series_equal(other.resid, res.resid)
    pd.testing.assert_frame_equal(other.history, res.history)


INDEXES = {
    **{name: times[:40] for name, times in TIMES.items()},
    "calendar": dates("2020-01-06", CALENDAR)[:40],
    "text": pd.Index([f"row {i}" for i in range(40)], name="label"),
    "levels": pd.MultiIndex.from_product([pd.period_range("2000", periods=40, freq="M"), ["a"]]),
    "periods as objects": pd.Index(
        [*pd.period_range("2000", periods=39, freq="M"), "total"], name="year"
    ),
}


@pytest.mark.parametrize("name", INDEXES)
def test_labels_survive(name, data):
    res = ks.AR1Regression(data["y"].set_axis(INDEXES[name])).fit()
    other = through_a_file(res)
    assert list(other.resid.index) == list(INDEXES[name])
    pd.testing.assert_index_equal(other.resid.index, res.resid.index)
    assert getattr(other.resid.index, "freq", None) == getattr(res.resid.index, "freq", None)
    assert list(other.forecast(9).items()) == list(res.forecast(9).items())


def test_a_holiday_after_the_data_survives(data):
    days = pd.offsets.CustomBusinessDay(holidays=["2020-03-03"])
    index = pd.date_range("2020-01-06", periods=40, freq=days)
    other = through_a_file(ks.AR1Regression(data["y"].set_axis(index)).fit())
    assert list(other.forecast(2).index.strftime("%m-%d")) == ["03-02", "03-04"]


@pytest.mark.parametrize(
    ("name", "settings", "expected"),
    [
        ("HalfYearBegin", {"startingMonth": 1}, ["2022-01-01", "2022-07-01", "2023-01-01"]),
        ("HalfYearEnd", {"startingMonth": 6}, ["2022-06-30", "2022-12-31", "2023-06-30"]),
        ("BHalfYearBegin", {"startingMonth": 1}, ["2022-01-03", "2022-07-01", "2023-01-02"]),
        ("BHalfYearEnd", {"startingMonth": 6}, ["2022-06-30", "2022-12-30", "2023-06-30"]),
        ("Easter", {"method": 3}, ["2022-04-17", "2023-04-09", "2024-03-31"]),
    ],
)
def test_frequencies_of_pandas_3_open_under_pandas_2(monkeypatch, name, settings, expected):
    if "HalfYear" in name:
        monkeypatch.delattr(pd.offsets, name, raising=False)
    found = pd.date_range(expected[0], periods=3, freq=BUILDERS["offset"](name, 1, settings))
    assert list(found.strftime("%Y-%m-%d")) == expected


def test_a_file_names_one_function_and_no_class(kind, data):
    saved = pickle.dumps(
        make(kind, data.set_axis(TIMES["zoned days"][:40]), "y ~ center(x) + g").fit()
    )
    names = [op.name for op, _, _ in pickletools.genops(saved)]
    assert names.count("STACK_GLOBAL") == 1
    assert b"foreign" not in saved
    assert b"kriging_sm." not in saved


def test_a_new_process_forecasts_the_same(tmp_path, data):
    lookup = pd.Series([1.0, 2, 5], list("abc"))
    scope = {"twice": lambda x: 2 * x, "lookup": lookup}
    fits = [
        make(kind, data, "y ~ twice(x) + g.map(lookup)", eval_env=scope).fit() for kind in KINDS
    ]
    fits.append(make("KrigingRegression", data, cov=ks.Known(lambda s, t: 0.5 ** abs(s - t))).fit())
    for i, res in enumerate(fits):
        res.save(tmp_path / str(i))
    code = (
        "import pickle; fits = [pickle.load(open(str(i), 'rb')) for i in range(5)]; "
        "print([res.forecast(1, {'x': 1, 'g': 'b'}).item() for res in fits])"
    )
    printed = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, check=True
    ).stdout
    assert_allclose(
        json.loads(printed), [res.forecast(1, {"x": 1, "g": "b"}).item() for res in fits]
    )


def test_code_saved_under_another_python_is_kept_but_not_run(monkeypatch, data):
    res = make("AR1Regression", data, "y ~ twice(x)", eval_env={"twice": lambda x: 2 * x}).fit()
    saved = pickle.dumps(res)
    with monkeypatch.context() as patch:
        patch.setattr("kriging_sm.saving.encoding.PYTHON", (9, 9))
        other = pickle.loads(saved)
        assert_allclose(other.bse, res.bse)
        with pytest.raises(ValueError, match="under Python 3"):
            other.forecast(3, future())
        saved = pickle.dumps(other)
    assert_allclose(pickle.loads(saved).forecast(3, future()), res.forecast(3, future()))


class Subclass(ks.AR1Regression):
    pass


def test_a_subclass_comes_back(data):
    assert type(through_a_file(Subclass(data["y"]).fit()).model) is Subclass


@pytest.mark.parametrize("fit", [{}, {"mean": "ols"}])
def test_remove_data(kind, fit, data):
    model = make(kind, data.drop([5, 6]), time="t")
    res, other = model.fit(**fit), model.fit(**fit)
    res.remove_data()
    res.remove_data()
    for own in (res, through_a_file(res)):
        assert own.model.endog is None
        assert (own.nobs, own.model.nobs) == (38, 38)
        assert_allclose(numbers(own), numbers(other), rtol=1e-7)
        assert_allclose(own.pvalues, other.pvalues)
        assert str(own.summary()).splitlines()[9:] == str(other.summary()).splitlines()[9:]
        for call in (
            lambda r=own: r.resid,
            own.predict,
            own.simulate,
            own.model.fit,
            lambda r=own: r.model.loglike(r.params),
        ):
            with pytest.raises(ValueError, match="remove_data"):
                call()
    assert len(other.resid) == 38


@pytest.mark.parametrize("kind", ["FDSLRM", "AR1Regression"])
def test_without_data_a_file_does_not_grow_with_the_series(kind, tmp_path):
    data = series(5000)
    res = make(kind, data).fit()
    res.save(tmp_path / "small", remove_data=True)
    assert (tmp_path / "small").stat().st_size < 10_000
    assert len(res.resid) == 5000
    small = ks.load(tmp_path / "small")
    with pytest.raises(ValueError, match="remove_data"):
        small.predict(data)
    if kind == "AR1Regression":
        with pytest.raises(ValueError, match="remove_data"):
            small.predict(future(1), time=7)


def test_a_failed_save_leaves_the_good_file(tmp_path, monkeypatch, data):
    path, res = tmp_path / "fit", make("FDSLRM", data).fit()
    res.save(path)
    path.chmod(0o600)
    res.save(str(path))
    good, lock = path.read_bytes(), threading.Lock()
    with pytest.raises(TypeError, match="cannot be saved"):
        make("FDSLRM", data, "y ~ f(x)", eval_env={"f": lambda x: lock and x}).fit().save(path)

    def full_disk(_):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        make("AR1Regression", data).fit().save(path)
    assert path.read_bytes() == good
    assert list(tmp_path.iterdir()) == [path]
    assert os.name != "posix" or path.stat().st_mode & 0o777 == 0o600
    with pytest.raises(FileNotFoundError, match="folder"):
        res.save(tmp_path / "absent" / "fit")


def test_files_that_are_refused(data):
    res = make("AR1Regression", data).fit()
    restore, (state,) = res.__reduce__()

    class Newer:
        def __reduce__(self):
            return restore, ({**state, "format": 99, "content": None},)

    for content, message in (
        (pickle.dumps(Newer()), "format version 99.*Upgrade"),
        (pickle.dumps(res)[:200], "cut short"),
        (b"consumption,x\n1,2\n", "not a saved result"),
        (pickle.dumps(np.ones(2)), "ndarray"),
    ):
        with pytest.raises(ValueError, match=message):
            ks.load(io.BytesIO(content))


def test_a_later_change_to_the_callers_object_does_not_reach_the_fit(data):
    job = types.SimpleNamespace(period=7, knots=[0.0, 1.0])
    res = make(
        "AR1Regression",
        data,
        "y ~ harmonic(step, job.period) + np.interp(x, job.knots, [0, 1])",
        eval_env={"job": job},
    ).fit()
    before = res.forecast(3, future())
    job.period, job.knots[1] = 12, 5.0
    assert res.forecast(3, future()).equals(before)


def test_a_choice_of_normal_tests_is_kept(data):
    res = make("AR1Regression", data).fit()
    res.use_t = False
    expected = 2 * stats.norm.sf(np.abs(res.tvalues))
    assert_allclose(through_a_file(res).pvalues, expected)
    res.remove_data()
    assert_allclose(res.pvalues, expected)
