import os
import pickle
import threading
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

import kriging_sm as ks
from kriging_sm._parallel import run_tasks

from ..models import future, make, series


def long(count=6):
    frames = {f"s{i:02d}": series(20 + i % 3, seed=i) for i in range(count)}
    return frames, pd.concat([f.assign(id=key) for key, f in frames.items()], ignore_index=True)


def ahead(frames):
    return pd.concat([future().assign(id=key, g="a") for key in frames])


@pytest.mark.parametrize("time", [None, "t"])
def test_each_series_as_if_alone(kind, time):
    frames, data = long(3)
    frames["s01"] = frames["s01"].replace({"g": {"c": "b"}})
    data.loc[(data["id"] == "s01") & (data["g"] == "c"), "g"] = "b"
    alone = {
        key: make(kind, frame, "y ~ center(x) + g + step", time=time).fit()
        for key, frame in frames.items()
    }
    model, options = alone["s00"].model, {}
    if kind != "AR1Regression":
        options["cov"] = model.cov
    options |= {
        "FDSLRM": {"re_formula": "harmonic(step, 7)"},
        "NonlinearPRM": {"start": {"a": 5, "b": 0.01, "c": 2}},
    }.get(kind, {})
    fits = ks.fit_many(
        type(model),
        model.formula,
        data.sort_values("t", kind="stable"),
        by="id",
        time=time,
        **options,
    )
    assert list(fits) == list(frames)
    assert not fits.errors
    table, forecast = (
        fits.summary_frame(3, ahead(frames), alpha=0.2),
        fits.forecast(3, ahead(frames)),
    )
    assert forecast.index.names == ["id", time or "time"]
    for key, res in alone.items():
        expected = res.get_forecast(3, future().assign(g="a")).summary_frame(0.2)
        assert_allclose(fits.params.loc[key].dropna(), res.params)
        assert_allclose([fits.vcomp.loc[key], fits[key].vcomp], [res.vcomp] * 2)
        assert_allclose(table.loc[key], expected)
        assert list(forecast[key].items()) == list(zip(expected.index, table.loc[key, "mean"]))
        assert_allclose(fits[key].predict(data[data["id"] == key]), res.fittedvalues)


def test_ids_and_times_in_the_index():
    _, data = long(2)
    data = data.assign(region="north", year=data["t"] + 1999).set_index(["id", "year"])
    weight = np.arange(len(data)) % 5  # noqa: F841
    fits = ks.fit_many(
        ks.AR1Regression, "y ~ weight", data, by=["region", "id"], fit_kwargs={"method": "ml"}
    )
    assert fits["north", "s01"].method == "ML"
    assert_allclose(fits["north", "s01"].model.exog[:, 1], np.arange(20, 41) % 5)
    forecast = ks.fit_many(ks.AR1Regression, "y ~ 1", data, by="id").forecast(1)
    assert list(forecast.index) == [("s00", 2020), ("s01", 2021)]


def noisy(x):
    class Local(UserWarning):
        pass

    if len(x) == 21:
        warnings.warn("a warning of the caller's", Local, stacklevel=1)
    return x


def test_bad_series_lose_nothing_and_warn_once():
    frames, data = long()
    data.loc[data["id"] == "s02", "y"] = 1.0
    with pytest.warns(
        ks.FailedFitWarning, match="1 of 6 series could not.*2 of 6 series gave warnings"
    ) as caught:
        fits = ks.fit_many(ks.AR1Regression, "y ~ noisy(x)", data, by="id")
    assert len(caught) == 1
    assert "constant" in str(fits.errors["s02"])
    assert list(fits.warnings) == ["s01", "s04"]
    assert "s02" not in fits
    assert len(fits) == len(fits.params) == 5
    with pytest.raises(KeyError, match="failed"):
        fits["s02"]
    with pytest.warns(ks.FailedFitWarning, match="1 of 5 series could not be forecast"):
        assert len(fits.forecast(3, ahead(list(frames)[1:]))) == 12
    assert list(fits.forecast_errors) == ["s00"]
    with pytest.raises(ValueError, match="needs"):
        fits.forecast(3)


def test_errors_and_warnings_that_cannot_be_pickled_are_kept_as_text():
    class Locked(ks.AR1Regression):
        def fit(self):
            warnings.warn(UserWarning("held", threading.Lock()), stacklevel=1)
            raise OSError("stuck", threading.Lock())

    with pytest.warns(ks.FailedFitWarning):
        fits = ks.fit_many(Locked, "y ~ x", long(1)[1], by="id")
    fits = pickle.loads(pickle.dumps(fits))
    assert "stuck" in str(fits.errors["s00"])
    assert "held" in str(fits.warnings["s00"][0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "AR1"}, "a class"),
        ({"formula": "y ~ z"}, "no column 'z'"),
        ({"by": "who"}, "no column 'who'"),
        ({"by": np.ones(3)}, "name of a column"),
        ({"time": "when"}, "no column 'when'"),
        ({"time": [1, 2]}, "column's name"),
        ({"tied": True}, "tied"),
        ({"fit_kwargs": {"method": "gls"}}, "method must"),
        ({"data": long()[1][:0]}, "no rows"),
        ({"data": long()[1].assign(id=None)}, "missing"),
    ],
)
def test_a_mistake_in_the_call_is_raised_at_once(options, message):
    arguments = {"model": ks.AR1Regression, "formula": "y ~ x", "data": long()[1], "by": "id"}
    with pytest.raises((ValueError, TypeError), match=message):
        ks.fit_many(**arguments | options)


def test_processes_give_the_serial_numbers_on_one_blas_thread(capsys):
    """Both this process and the workers start on two threads, whatever the environment says."""
    frames, data = long(20)
    parent = os.getpid()

    def alone(x, here):
        assert {pool["num_threads"] for pool in threadpool_info()} == {1}
        assert (os.getpid() == parent) == here
        return x

    with threadpool_limits(2):
        serial = ks.fit_many(ks.AR1Regression, "y ~ alone(x, True)", data, by="id")
        expected = serial.summary_frame(3, ahead(frames))
        assert {pool["num_threads"] for pool in threadpool_info()} == {2}
    with joblib.parallel_config(backend="loky", inner_max_num_threads=2):
        parallel = ks.fit_many(
            ks.AR1Regression, "y ~ alone(x, False)", data, by="id", n_jobs=2, progress=True
        )
        assert "20/20" in capsys.readouterr().err
        found = parallel.summary_frame(3, ahead(frames))
    assert len(found) == 60
    pd.testing.assert_frame_equal(found, expected, check_exact=True)


BOOTSTRAP = {"method": "bootstrap", "reps": 20}


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["loky", "multiprocessing", "threading", "sequential"])
def test_every_backend_gives_the_serial_numbers(backend):
    frames, data = long(3)
    scope = {"twice": lambda x: 2 * x, "np": np}

    def tables():
        fits = ks.fit_many(ks.AR1Regression, "y ~ twice(np.sin(x))", data, by="id", eval_env=scope)
        one = fits["s00"].get_forecast(3, future(), method="bootstrap", reps=600, rng=1)
        return fits.summary_frame(3, ahead(frames), rng=0, **BOOTSTRAP), one.summary_frame()

    expected = tables()
    threads = {"inner_max_num_threads": 2} if backend == "loky" else {}  # Reuses the workers.
    with joblib.parallel_config(backend=backend, n_jobs=2, **threads):
        for found, serial in zip(tables(), expected):
            pd.testing.assert_frame_equal(found, serial, check_exact=True)


@pytest.mark.parametrize(
    "kind",
    [int, np.random.SeedSequence, np.random.default_rng, np.random.PCG64, np.random.RandomState],
)
def test_any_rng_gives_the_numbers_of_a_loop(kind):
    _, data = long(3)
    fits = ks.fit_many(ks.AR1Regression, "y ~ step", data, by="id")
    rng = kind(7)
    loop = [fits[key].get_forecast(1, rng=rng, **BOOTSTRAP).summary_frame() for key in [*fits] * 2]
    for n_jobs in (1, 2):
        rng = kind(7)
        with joblib.parallel_config(backend="loky", n_jobs=n_jobs, inner_max_num_threads=2):
            twice = [fits.summary_frame(1, rng=rng, **BOOTSTRAP) for _ in range(2)]
        assert_array_equal(pd.concat(twice), pd.concat(loop))


def test_other_threads_keep_their_warnings_and_their_filters():
    raised = []

    def elsewhere():
        warnings.warn("shown", UserWarning, stacklevel=1)
        warnings.warn("ignored", FutureWarning, stacklevel=1)
        try:
            warnings.warn("raised", RuntimeWarning, stacklevel=1)
        except RuntimeWarning as error:
            raised.append(error)

    def meanwhile(x):
        if len(x) == 20:
            thread = threading.Thread(target=elsewhere)
            thread.start()
            thread.join()
            warnings.warn("own", FutureWarning, stacklevel=1)
        return x

    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", FutureWarning)
        warnings.simplefilter("error", RuntimeWarning)
        filters = list(warnings.filters)
        fits = ks.fit_many(ks.AR1Regression, "y ~ meanwhile(x)", long(2)[1], by="id")
        assert warnings.filters == filters
    assert {key: set(map(str, own)) for key, own in fits.warnings.items()} == {"s00": {"own"}}
    assert {str(w.message) for w in shown if w.category is not ks.FailedFitWarning} == {"shown"}
    assert raised


def test_future_rows_in_any_order_and_advice_for_other_times():
    frames, data = long(2)
    fits = ks.fit_many(ks.AR1Regression, "y ~ x", data, by="id", time="t")
    rows = {key: future().assign(t=len(own) + np.arange(1, 4)) for key, own in frames.items()}
    exog = pd.concat([own.assign(id=key) for key, own in rows.items()], ignore_index=True)
    expected = [
        ks.AR1Regression.from_formula("y ~ x", frames[key], time="t").fit().forecast(3, own)
        for key, own in rows.items()
    ]
    assert_array_equal(fits.forecast(3, exog.iloc[[5, 1, 3, 2, 0, 4]]), np.ravel(expected))
    with pytest.raises(ValueError, match=r"own result, fits\['s00'\]") as caught:
        fits.forecast(3, exog.assign(t=exog["t"] + 5))
    assert "get_prediction" not in str(caught.value)
    assert list(fits.forecast_errors) == list(frames)
    with pytest.raises(ValueError, match=r"Fill it in\. For other times, take .*\]\.$"):
        fits.forecast(3, exog.assign(x=np.nan))


def test_a_pickled_batch_names_no_class_of_pandas():
    frames, data = long(2)
    data["day"] = pd.Timestamp("2020-01-01")
    fits = ks.fit_many(ks.AR1Regression, "y ~ step", data, by=["id", "day"])
    params = fits.params
    content = pickle.dumps(fits)
    assert b"pandas" not in content
    other = pickle.loads(content)
    assert list(other) == [(key, pd.Timestamp("2020-01-01")) for key in frames]
    pd.testing.assert_frame_equal(other.params, params, check_exact=True)
    pd.testing.assert_frame_equal(other.summary_frame(2), fits.summary_frame(2), check_exact=True)


def test_a_task_starts_no_workers_of_its_own():
    """It would wait for them, and on a cluster they may all be waiting too."""

    def inner_threads():
        with joblib.parallel_config(backend="threading", n_jobs=2):
            inner = run_tasks(threading.get_ident, [()] * 2, [1] * 2, 2, False, "")
        return set(inner) - {threading.get_ident()}

    assert inner_threads()
    with joblib.parallel_config(backend="threading"):
        assert run_tasks(inner_threads, [()] * 2, [1] * 2, 2, False, "") == [set(), set()]


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_dask_cluster_gives_the_serial_numbers_though_a_worker_dies(tmp_path):
    """A killed worker leaves its sockets open, hence the filters."""
    distributed = pytest.importorskip("distributed")
    frames, data = long(40)
    marker, parent, fatal = (str(tmp_path / "died"), os.getpid(), frames["s25"]["x"].sum())

    def dies_once(x):
        if x.sum() == fatal and os.getpid() != parent and not os.path.exists(marker):
            open(marker, "w").close()
            os._exit(1)
        return x

    def everything(fits):
        later = fits.append(pd.DataFrame({"id": list(fits), "y": 8.0}))
        tests = fits.backtest(1, start=19, refit=False)
        return (
            later.summary_frame(2),
            fits.conf_int(),
            fits.get_prediction().conf_int(),
            tests.scores(),
        )

    serial = ks.fit_many(ks.AR1Regression, "y ~ dies_once(x)", data, by="id")
    expected = serial.summary_frame(3, ahead(frames))
    few = ks.fit_many(ks.AR1Regression, "y ~ step", long(4)[1], by="id")
    automatic = ks.fit_many(ks.AutoKriging, "y ~ 1", long(4)[1], by="id")
    simulated = few.summary_frame(1, rng=0, **BOOTSTRAP)
    where = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    where["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **where) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        fits = ks.fit_many(ks.AR1Regression, "y ~ dies_once(x)", data, by="id")
        found = fits.summary_frame(3, ahead(frames))
        bootstrap = few.summary_frame(1, rng=0, **BOOTSTRAP)
        remote = everything(ks.fit_many(ks.AutoKriging, "y ~ 1", long(4)[1], by="id"))
    for own, serial_table in zip(remote, everything(automatic)):
        pd.testing.assert_frame_equal(own, serial_table, check_exact=True)
    assert os.path.exists(marker)
    pd.testing.assert_frame_equal(bootstrap, simulated, check_exact=True)
    pd.testing.assert_frame_equal(fits.vcomp, serial.vcomp, check_exact=True)
    pd.testing.assert_frame_equal(found, expected, check_exact=True)
