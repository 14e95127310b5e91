import os
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info

import kriging_sm as ks

from .models import future, make, series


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
    frames, data = long(20)

    def alone(x):
        assert all(pool["num_threads"] == 1 for pool in threadpool_info())
        return x

    serial = ks.fit_many(ks.AR1Regression, "y ~ x", data, by="id")
    parallel = ks.fit_many(ks.AR1Regression, "y ~ alone(x)", data, by="id", n_jobs=2, progress=True)
    assert "20/20" in capsys.readouterr().err
    pd.testing.assert_frame_equal(
        *(fits.summary_frame(3, ahead(frames)) for fits in (serial, parallel)), check_exact=True
    )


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

    serial = ks.fit_many(ks.AR1Regression, "y ~ dies_once(x)", data, by="id")
    expected = serial.summary_frame(3, ahead(frames))
    where = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    where["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **where) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        fits = ks.fit_many(ks.AR1Regression, "y ~ dies_once(x)", data, by="id")
        found = fits.summary_frame(3, ahead(frames))
    assert os.path.exists(marker)
    pd.testing.assert_frame_equal(fits.vcomp, serial.vcomp, check_exact=True)
    pd.testing.assert_frame_equal(found, expected, check_exact=True)
