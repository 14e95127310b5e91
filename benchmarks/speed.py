"""Time this package and its peers on the same data, in one run.

    python benchmarks/speed.py [PART ...] [--quick]

Each time is the least of several runs, from the constructor to the standard errors.
Memory is the peak that tracemalloc sees beyond the data. The run fails if a peer reaches
a higher value of the same likelihood; a missed target of speed is only reported.
"""

import subprocess
import sys
import tempfile
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import has_r, run_parts, run_r, seconds, show
from speed_groups import groups
from speed_jobs import jobs, regression, spectral
from speed_many import m3, many

import kriging_sm as ks


def megabytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return round(peak / 1e6, 1)


def measure(job, peer):
    """The peer's time, log-likelihood and memory."""
    if isinstance(peer.call, str):
        with tempfile.TemporaryDirectory() as folder:
            job.frame.to_csv(Path(folder, "data.csv"), index=False)
            repeats = 30 if len(job.frame) < 1000 else 2
            found = run_r("speed.R", peer.call, Path(folder, "data.csv"), repeats)
        return *map(float, found.split()), np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        llf = peer.call().llf if peer.likelihood else np.nan
        return seconds(peer.call), llf, megabytes(peer.call)


def peers(quick):
    rows, r = [], has_r("nlme", "lme4")
    for job in jobs(quick):
        for peer in (p for p in job.peers if r or not isinstance(p.call, str)):
            theirs, llf, memory = measure(job, peer)
            ours = seconds(job.ours)
            gain = job.model().fit(peer.likelihood).llf - llf if peer.likelihood else np.nan
            if gain < -1e-6:
                sys.exit(f"{job.name}: {peer.name} has a higher likelihood, by {-gain:g}.")
            met = "" if peer.target is None else "met" if ours <= peer.target * theirs else "MISSED"
            rows.append(
                [
                    job.name,
                    peer.name,
                    1e3 * ours,
                    1e3 * theirs,
                    ours / theirs,
                    peer.target,
                    met,
                    megabytes(job.ours),
                    memory,
                    gain,
                ]
            )
    columns = [
        "job",
        "peer",
        "our ms",
        "their ms",
        "ratio",
        "target",
        "",
        "our MB",
        "their MB",
        "llf gain",
    ]
    show("Peers", pd.DataFrame(rows, columns=columns).round(4))


def budgets(quick):
    n = 10**4 if quick else 10**6
    y, x = regression(n + 8)
    wide_y, wide = spectral(n + 8, (n / 1.3, n / 3.4, n / 4.1, 12, 7))
    short, waves = ks.AR1Regression(y[:100], x[:100]).fit(), spectral(108, (100, 10, 5))
    tuned = ks.FDSLRM(waves[0][:100], waves[1][:100, :3], waves[1][:100, 3:]).fit()
    t = np.arange(1.0, n // 10 + 1)
    curve = ks.NonlinearPRM.from_formula(
        "y ~ m + a * cos(c * t + b) * exp(-d * t)",
        {
            "t": t,
            "y": 3 * np.cos(0.6 * t + 0.5) * np.exp(-t / n) + y[: len(t)] - x[: len(t)].sum(axis=1),
        },
        start={"m": 0, "a": 3, "b": 0.5, "c": 0.6, "d": 1 / n},
        cov=ks.AR1(),
        time="t",
    ).fit()
    bootstrap = {"method": "bootstrap", "reps": 2000, "rng": 0}
    calls = {
        f"FDSLRM, {n:,} rows, 10 columns, fit and forecast": (
            2,
            lambda: (
                ks.FDSLRM(wide_y[:n], wide[:n, :3], wide[:n, 3:10])
                .fit()
                .get_forecast(8, wide[n:, :10])
                .conf_int()
            ),
        ),
        f"AR1Regression, {n:,} rows, 5 columns, fit and forecast": (
            1,
            lambda: ks.AR1Regression(y[:n], x[:n]).fit().get_forecast(8, x[n:]).conf_int(),
        ),
        "AR1Regression, 2,000 replicates at n = 100": (
            1,
            lambda: short.get_forecast(8, x[100:108], **bootstrap).conf_int(),
        ),
        "FDSLRM, 2,000 replicates at n = 100": (
            1,
            lambda: tuned.get_forecast(8, waves[1][100:], **bootstrap).conf_int(),
        ),
    }
    for method in ("quadratic", "second-order"):
        calls[f"NonlinearPRM, {len(t):,} rows, 5 parameters, {method}"] = (
            2,
            partial(curve.mse, steps=8, method=method),
        )
    rows = [
        [name, round(seconds(call), 3), limit, megabytes(call)]
        for name, (limit, call) in calls.items()
    ]
    show("Budgets", pd.DataFrame(rows, columns=["job", "seconds", "budget", "MB"]))


def standard_errors(model, *arguments, **options):
    return model(*arguments, **options).fit().bse


def interval(results, steps):
    return results.get_forecast(steps).conf_int()


def scaling(quick):
    rows = []
    for n in (10**3, 10**4) if quick else (10**5, 10**6, 10**7):
        y, x = regression(n)
        gaps = np.cumsum(np.random.default_rng(0).geometric(0.9, n))
        calls = {
            "AR1Regression": partial(standard_errors, ks.AR1Regression, y, x),
            "AR1Regression, gaps": partial(standard_errors, ks.AR1Regression, y, x, time=gaps),
            "FDSLRM": partial(standard_errors, ks.FDSLRM, y, x[:, :2], x[:, 2:]),
            "FDSLRM, gaps": partial(standard_errors, ks.FDSLRM, y, x[:, :2], x[:, 2:], time=gaps),
        }
        for name, call in calls.items():
            size = (y.nbytes + x.nbytes + gaps.nbytes * ("gaps" in name)) / 1e6
            rows.append([name, n, round(1e9 * seconds(call) / n), round(megabytes(call) / size, 2)])
    table = pd.DataFrame(rows, columns=["model", "rows", "ns per row", "memory over the data's"])
    show("Growth with the rows", table.sort_values(["model", "rows"]))

    frame, rows = {"y": regression(100)[0]}, []
    fits = {
        "AR1Regression": ks.AR1Regression.from_formula("y ~ step", frame).fit(),
        "FDSLRM": ks.FDSLRM.from_formula("y ~ step", frame, re_formula="harmonic(step, 7)").fit(),
    }
    for name, results in fits.items():
        for steps in (10**2, 10**3) if quick else (10**3, 10**4, 10**5):
            call = partial(interval, results, steps)
            rows.append([name, steps, round(1e6 * seconds(call) / steps, 2), megabytes(call)])
    show(
        "Growth with the steps", pd.DataFrame(rows, columns=["model", "steps", "us per step", "MB"])
    )


def imports(quick):
    rows = [
        [
            name,
            round(
                seconds(
                    partial(subprocess.run, [sys.executable, "-c", f"import {name}"], check=True),
                    1 if quick else 6,
                ),
                3,
            ),
        ]
        for name in ("kriging_sm", "statsmodels.api")
    ]
    show("Import", pd.DataFrame(rows, columns=["module", "seconds"]))


if __name__ == "__main__":
    run_parts(__doc__, peers, budgets, scaling, imports, many, m3, groups)
