"""Time fit_many: the parts `many` and `m3` of speed.py. Every job ends with intervals."""

import subprocess
import sys
import time
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
from common import has_peer, in_turns, peak_megabytes, show
from scipy.signal import lfilter

import kriging_sm as ks

ROWS, STEPS = 60, 8


def long(count):
    """Series on common times, with a regressor `x` of their own."""
    rng = np.random.default_rng(0)
    ids, t = np.divmod(np.arange(count * ROWS), ROWS)
    y = 1 + lfilter([1], [1, -0.6], rng.standard_normal(len(t)))
    return pd.DataFrame(
        {"id": ids, "t": t + 1.0, "x": rng.standard_normal(len(t)), "y": y}, copy=False
    )


def loop(frame, count):
    exog = sm.add_constant(np.arange(1.0, ROWS + STEPS + 1))
    for series in frame["y"].to_numpy().reshape(-1, ROWS)[:count]:
        fit = sm.tsa.SARIMAX(series, exog[:ROWS], order=(1, 0, 0)).fit(disp=False)
        fit.get_forecast(STEPS, exog=exog[ROWS:]).conf_int()


def batch(frame, n_jobs=1, shared=True):
    formula, future = "y ~ t", None
    if not shared:
        formula, future = "y ~ x", frame.loc[frame["t"] <= STEPS, ["id", "x"]]
    fits = ks.fit_many(ks.AR1Regression, formula, frame, by="id", time="t", n_jobs=n_jobs)
    assert len(fits.summary_frame(STEPS, future)) == len(frame) // ROWS * STEPS


def in_this_process(count):
    """Print the seconds, and the peak megabytes after and before."""
    frame = long(count)
    before, start = peak_megabytes(), time.perf_counter()
    batch(frame)
    print(time.perf_counter() - start, peak_megabytes(), before)


def many(quick):
    count, sample = (100, 10) if quick else (10_000, 200)
    frame = long(count)
    fifth = frame[: len(frame) // 5]
    jobs = {
        f"SARIMAX in a loop, from {sample} series": (partial(loop, frame, sample), count / sample),
        "One design, one process (target 0.05)": (partial(batch, frame), 1),
        "One design, two processes": (partial(batch, frame, 2), 1),
        "Own regressors, one process, from a fifth": (partial(batch, fifth, 1, False), 5),
        "Own regressors, two processes, from a fifth": (partial(batch, fifth, 2, False), 5),
    }
    calls, factors = zip(*jobs.values())
    times = in_turns(calls, 1 if quick else 4) * factors
    table = pd.DataFrame({"job": list(jobs), "seconds": times, "ratio": times / times[0]})
    show(f"{count:,} series of {ROWS} rows", table.round(3))
    gains = times[1::2] / times[2::2]
    print(f"Two processes are {gains[0]:.2f} and {gains[1]:.2f} times as fast as one (target 1.6).")
    rows = []
    for size in (count,) if quick else (count, 10 * count):
        printed = subprocess.check_output([sys.executable, __file__, str(size)], text=True)
        rows.append([size, *map(float, printed.split())])
    columns = ["series", "seconds", "peak MB", "peak MB with the frame alone"]
    show("One design, in a new process", pd.DataFrame(rows, columns=columns).round(1))


def with_kriging(frame, period, steps):
    fits = ks.fit_many(ks.AutoKriging, "y ~ 1", frame, period=period)
    assert len(fits.summary_frame(steps)) == steps * frame["unique_id"].nunique()


def with_ets(frame, period, steps):
    from statsforecast import StatsForecast
    from statsforecast.models import AutoETS

    forecaster = StatsForecast([AutoETS(season_length=period)], freq=1, n_jobs=1)
    forecaster.forecast(df=frame, h=steps, level=[95])


def m3(quick):
    """The series have no dates, so each kind is a frame with its period and its horizon."""
    from competition import DATA

    methods = {"AutoKriging": with_kriging}
    if has_peer("statsforecast", "AutoETS"):
        methods["AutoETS"] = with_ets
    rows = []
    for kind in ("yearly", "quarterly", "monthly", "other"):
        series = [s for s in DATA["m3"] if s.type == kind][:: 700 if quick else 1]
        frames = [
            pd.DataFrame({"unique_id": i, "ds": np.arange(len(s.x)), "y": np.asarray(s.x, float)})
            for i, s in enumerate(series)
        ]
        # The methods take turns on 250 series at a time, after a first call that is not timed.
        parts = [frames[:1]] + [frames[i : i + 250] for i in range(0, len(frames), 250)]
        arguments = [
            (pd.concat(part, ignore_index=True), series[0].period, series[0].h) for part in parts
        ]
        times = [in_turns([partial(m, *own) for m in methods.values()], 1) for own in arguments]
        rows.append(
            {"kind": kind, "series": len(series), **dict(zip(methods, np.sum(times[1:], 0)))}
        )
    table = pd.DataFrame(rows)
    table.loc[len(table)] = {**table.sum(numeric_only=True), "kind": "all"}
    if len(methods) > 1:
        table["ratio"] = table["AutoKriging"] / table["AutoETS"]
    show("Seconds for M3, in one process (target 0.5 for all)", table.round(2))


if __name__ == "__main__":
    in_this_process(int(sys.argv[1]))
