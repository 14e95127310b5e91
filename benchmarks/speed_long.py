"""Time AutoKriging on long series, beside statsforecast's MSTL.

    python benchmarks/speed_long.py [PART ...] [--quick]

Each time runs from the constructor to the intervals, on one thread, on simulated series.
Memory is the peak of a process of its own, with the imports and numba in it.
A missed target is only reported.
"""

import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from unittest.mock import patch

import numpy as np
import pandas as pd
from common import in_turns, peak_megabytes, run_parts, show
from long_methods import METHODS, auto_kriging, available
from scipy.signal import lfilter

# The frequency's seasons in steps, and the steps to forecast.
KINDS = {
    "5min": ((288, 2016), 288),
    "h": ((24, 168, 8766), 48),
    "D": ((7, 365.25), 28),
    "MS": ((12,), 18),
}


def simulated(freq, n, seed=0):
    """Like electricity load: seasons whose shapes drift, weather, a wandering level and noise."""
    rng, t = np.random.default_rng(seed), np.arange(n)
    periods = KINDS[freq][0]

    def swings(deviation, memory):
        rho = np.exp(-1 / memory)
        shocks = rng.normal(0, deviation, n)
        shocks[1:] *= np.sqrt(1 - rho**2)
        return lfilter([1], [1, -rho], shocks)

    logs = 5 + swings(0.1, 200 * periods[0]) + swings(0.06, periods[0]) + rng.normal(0, 0.02, n)
    for period in periods:
        for j in range(1, min(6, int(period // 2)) + 1):
            wave = np.sin(2 * np.pi * j * t / period + rng.uniform(0, 2 * np.pi))
            logs += 0.15 / j**1.5 * (1 + swings(0.3, 20 * period)) * wave
    return pd.Series(np.exp(logs), pd.date_range("2015-01-01", periods=n, freq=freq))


def verdict(value, target):
    return "met" if value <= target else "MISSED"


def peer(quick):
    """The least of several rounds, so the first one serves to warm up."""
    # The frequency, the rows, the number of series, and the target for the ratio.
    jobs = [("h", 1344, 5, 1 / 3), ("D", 1300, 5, 1 / 3), ("h", 8760, 2, 1)]
    names, rows = available(["AutoKriging", "MSTL"]), []
    for freq, n, count, target in [("D", 100, 1, 1 / 3)] if quick else jobs:
        times = []
        for seed in range(count):
            arguments = simulated(freq, n, seed), KINDS[freq][1]
            times.append(in_turns([partial(METHODS[name], *arguments) for name in names], 3))
        row = {"freq": freq, "rows": n, "series": count, **dict(zip(names, np.mean(times, 0)))}
        if "MSTL" in row:
            ratio = row["AutoKriging"] / row["MSTL"]
            row |= {"ratio": ratio, "target": target, "": verdict(ratio, target)}
        rows.append(row)
    show("Seconds a series, warm and in turns", pd.DataFrame(rows).round(3))


def timed(freq, n, rounds, period):
    """The least seconds of `rounds` forecasts, and the peak megabytes of this process."""
    call = partial(auto_kriging, simulated(freq, n), KINDS[freq][1], period)
    return in_turns([call], rounds)[0], peak_megabytes()


def in_a_new_process(*arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(timed, *arguments).result()


def growth(quick):
    """Ten years of hours gain a yearly season, so they are also timed without it."""
    jobs = [("h", "auto", (876, 8760, 87_600)), ("h", [24, 168], (8760, 87_600))]
    jobs.append(("5min", "auto", (10_512, 105_120)))
    rows = []
    for freq, period, lengths in [("h", "auto", (30, 300))] if quick else jobs:
        before = np.nan
        for n in lengths:
            seconds, megabytes = in_a_new_process(freq, n, 1 if quick else 3, period)
            ratio, before = seconds / before, seconds
            met = "" if np.isnan(ratio) else verdict(ratio, 12)
            rows.append([freq, period, n, seconds, ratio, met, megabytes, verdict(megabytes, 1000)])
    columns = ["freq", "period", "rows", "seconds", "growth", "12 times", "peak MB", "1 GB"]
    show("Ten times the rows", pd.DataFrame(rows, columns=columns).round(3))


def first(quick):
    rows = []
    for freq, n in [("MS", 120)] if quick else [("MS", 120), ("D", 1300), ("h", 1344)]:
        with tempfile.TemporaryDirectory() as cache, patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
            rows.append([freq, n, *(in_a_new_process(freq, n, 1, "auto")[0] for _ in range(2))])
    table = pd.DataFrame(rows, columns=["freq", "rows", "empty numba cache", "filled cache"])
    show("Seconds for the first forecast of a process", table.round(2))


if __name__ == "__main__":
    run_parts(__doc__, peer, growth, first)
