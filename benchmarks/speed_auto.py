"""Time AutoKriging: the part `auto` of speed.py.

Long series and the first forecast each get a process of their own, which runs this file
with a name from `JOBS`. Memory is that process's peak, with the imports and numba in it.
"""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np
import pandas as pd
from common import peak_megabytes, show

import kriging_sm as ks

# The frequency, the rows, the periods in steps, and the steps to forecast.
JOBS = {
    "Ten years of months": ("MS", 120, (12,), 18),
    "Five years of days, a week and a year": ("D", 1826, (7, 365.25), 28),
    "A year of hours, a day and a week": ("h", 8760, (24, 168), 48),
}
SHORT, *LONG = JOBS


def simulated(freq, n, periods):
    """A wandering level and fixed seasons, with noise that grows with them."""
    rng, t = np.random.default_rng(0), np.arange(n)
    seasons = sum(0.2 / j * np.sin(2 * np.pi * j * t / p + j) for p in periods for j in (1, 2, 3))
    logs = 5 + np.cumsum(rng.normal(0, 0.005, n)) + seasons + rng.normal(0, 0.03, n)
    return pd.Series(np.exp(logs), pd.date_range("2015-01-01", periods=n, freq=freq))


def in_this_process(name):
    """Print the seconds, the peak megabytes and the effective sample size."""
    freq, n, periods, steps = JOBS[name]
    series = simulated(freq, n, periods)
    start = time.perf_counter()
    results = ks.AutoKriging(series).fit(progress=False)
    results.get_forecast(steps).conf_int()
    spent = time.perf_counter() - start
    print(spent, peak_megabytes(), results.ess)


def in_a_new_process(name, cache):
    environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
    command = [sys.executable, __file__, name]
    printed = subprocess.check_output(command, env=environment, text=True)
    seconds, megabytes, ess = map(float, printed.split())
    return round(seconds, 1), round(megabytes, 0), round(ess)


def auto(quick):
    with tempfile.TemporaryDirectory() as cache:
        rows = [[f"{SHORT}, empty cache", *in_a_new_process(SHORT, cache)]]
        rows += [[name, *in_a_new_process(name, cache)] for name in [SHORT, *LONG * (not quick)]]
    columns = ["job", "seconds", "peak MB", "effective sample size"]
    show("The first fit and forecast of a process", pd.DataFrame(rows, columns=columns))


if __name__ == "__main__":
    in_this_process(sys.argv[1])
