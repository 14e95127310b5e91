"""Totals of a catalogue: the coverage of their intervals, and their time and memory.

The part `speed` also times an earlier release, if KRIGING_SM_RELEASE names its checkout.
"""

import os
import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd
from common import has_peer, peak_megabytes, run_parts, show
from scipy.signal import lfilter

WEEKS, STEPS = 104, 13
DATES = pd.date_range("2023-01-01", periods=WEEKS + STEPS, freq="W")
SAMPLE = 200


def sales(count, share, rng, counts=False):
    """(series, weeks). A `share` of the innovations' variance is a shock that all series have."""
    z = rng.standard_normal((count + 1, len(DATES) + 20))
    noise = lfilter([1], [1, -0.5], np.sqrt(share) * z[0] + np.sqrt(1 - share) * z[1:])[:, 20:]
    if counts:
        return rng.poisson(rng.uniform(0.3, 3, (count, 1)) * np.exp(0.4 * noise))
    return rng.uniform(50, 150, (count, 1)) * (1 + 0.1 * noise)


def long(values):
    ids, weeks = np.divmod(np.arange(len(values) * WEEKS), WEEKS)
    return pd.DataFrame({"unique_id": ids, "ds": DATES[weeks], "y": values[:, :WEEKS].ravel()})


def covered(kind, share, count, rng):
    """For joint and for independent paths: the share of weeks covered, and the quarter."""
    import kriging_sm as ks

    values = sales(count, share, rng, kind == "counts")
    frame = long(values)
    if kind == "unequal spans":
        frame = frame[frame["ds"] >= DATES[frame["unique_id"] % 2 * 65]]
    fits = ks.fit_many(ks.AutoKriging, "y ~ 1", frame, counts=kind == "counts")
    joint = fits.get_forecast(STEPS).sample(2000, rng).to_numpy().reshape(count, STEPS, -1)
    actual = values[:, WEEKS:].sum(axis=0)
    found = []
    for paths in (joint.sum(axis=0), sum(rng.permutation(own, axis=1) for own in joint)):
        for drawn, truth in ((paths, actual), (paths.sum(axis=0), actual.sum())):
            lower, upper = np.quantile(drawn, [0.025, 0.975], axis=-1, method="inverted_cdf")
            found.append(np.mean((lower <= truth) & (truth <= upper)))
    return found


def coverage(quick):
    count, catalogues = (4, 2) if quick else (10, int(os.environ.get("CATALOGUES", 200)))
    rng, rows = np.random.default_rng(0), []
    for kind, share in (("equal spans", 0.4), ("unequal spans", 0.4), ("counts", 0.8)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = 100 * np.array([covered(kind, share, count, rng) for _ in range(catalogues)])
        errors = found.std(axis=0) / np.sqrt(catalogues - 1)
        rows.append([kind, *(f"{m:.1f} ({e:.1f})" for m, e in zip(found.mean(axis=0), errors))])
    columns = ["series", "a week", "13 weeks", "a week, independent", "13 weeks, independent"]
    show(
        f"Coverage of a total's 95% interval, with its standard error: {catalogues} catalogues of "
        f"{count} series (target 92 to 97)",
        pd.DataFrame(rows, columns=columns),
    )


def job(name, frame):
    if name == "ets":
        from statsforecast import StatsForecast
        from statsforecast.models import AutoETS

        forecaster = StatsForecast([AutoETS(season_length=52)], freq="W", n_jobs=1)
        return forecaster.forecast(df=frame, h=STEPS, level=[95])
    import kriging_sm as ks

    forecast = ks.fit_many(ks.AutoKriging, "y ~ 1", frame).get_forecast(STEPS)
    if name == "totals":
        forecast = forecast.aggregate({i: i % 10 for i in frame["unique_id"].unique()}, freq="M")
    return forecast.summary_frame()


def in_this_process(name, count):
    """Print the processor's seconds, after a first call that is not timed, and the peak memory."""
    warnings.simplefilter("ignore")
    frame = long(sales(count, 0.4, np.random.default_rng(0)))
    job(name, frame[: 2 * WEEKS])
    start = time.process_time()
    job(name, frame)
    print(time.process_time() - start, peak_megabytes())


def speed(quick):
    count = 4 if quick else int(os.environ.get("SERIES", 10_000))
    sample = min(count, SAMPLE)
    jobs = [("Fit, forecast and total", "totals", count, {})]
    if not quick:
        jobs.append(("Fit and forecast", "forecast", sample, {}))
    if release := os.environ.get("KRIGING_SM_RELEASE"):
        jobs.append(("The release: fit and forecast", "forecast", sample, {"PYTHONPATH": release}))
    if not quick and has_peer("statsforecast", "AutoETS"):
        jobs.append(("AutoETS: fit and forecast", "ets", sample, {}))
    rows = []
    for title, name, size, settings in jobs:
        command = [sys.executable, __file__, "--job", name, str(size)]
        settings = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", **settings}
        seconds, peak = map(float, subprocess.check_output(command, env=settings).split())
        rows.append([title, size, seconds * count / size, peak])
    table = pd.DataFrame(rows, columns=["job", "series timed", "seconds", "peak MB"])
    table["first row over this"] = table["seconds"][0] / table["seconds"]
    show(f"{count:,} weekly series (targets: 0.5 of the release, and 2,000 MB)", table.round(2))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--job"]:
        in_this_process(sys.argv[2], int(sys.argv[3]))
    else:
        run_parts(__doc__, coverage, speed)
