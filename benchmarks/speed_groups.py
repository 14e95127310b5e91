"""Fits with groups, against nlme and at a large size. speed.py runs this as "groups"."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import has_r, peak_megabytes, run_r, seconds, show
from scipy.signal import lfilter

import kriging_sm as ks

MODELS = {
    "gls": lambda data: ks.AR1Regression.from_formula("y ~ t + x", data, time="t", groups="g"),
    "lme": lambda data: ks.FDSLRM.from_formula(
        "y ~ t + x", data, cov=ks.AR1(), time="t", groups="g"
    ),
}


def panel(groups, rows, gaps):
    """A random intercept and AR(1) noise, with a share `gaps` of the rows left out."""
    rng = np.random.default_rng(0)
    noise = lfilter([1], [1, -0.5], rng.normal(size=(groups, rows))) + rng.normal(size=(groups, 1))
    data = pd.DataFrame(
        {"g": np.repeat(np.arange(groups), rows), "t": np.tile(np.arange(1, rows + 1), groups)}
    )
    data["x"] = rng.normal(size=len(data))
    data["y"] = 0.2 * data["t"] + data["x"] + noise.ravel()
    return data[rng.random(len(data)) >= gaps]


def fit(name, data):
    res = MODELS[name](data).fit()
    return res.bse, res.llf


def large(name, groups, gaps):
    """Print the seconds of one fit, and the peak megabytes of this whole process."""
    fit(name, panel(20, 10, gaps))  # numba loads its loops.
    data = panel(groups, 10, gaps)
    start = time.perf_counter()
    fit(name, data)
    print(time.perf_counter() - start, peak_megabytes())


def groups(quick):
    rows = []
    for gaps in (0, 0.1) if has_r("nlme", "lme4") else ():
        data = panel(100 if quick else 1000, 20, gaps)
        for name in MODELS:
            with tempfile.TemporaryDirectory() as folder:
                data.to_csv(Path(folder, "data.csv"), index=False)
                found = run_r("speed.R", f"grouped_{name}", Path(folder, "data.csv"), 2)
            theirs, llf = map(float, found.split())
            if (gain := fit(name, data)[1] - llf) < -1e-6:
                sys.exit(f"{name} has a higher likelihood, by {-gain:g}.")
            ours = seconds(lambda name=name, data=data: fit(name, data))
            rows.append((name, gaps, ours, theirs, ours / theirs))
    show(
        "Groups of 20 rows, in seconds",
        pd.DataFrame(rows, columns=["as", "gaps", "ours", "nlme", "ratio"]).round(3),
    )
    rows = []
    for count in (1000,) if quick else (10_000, 100_000):
        for name, gaps in ((name, gaps) for gaps in (0, 0.1) for name in MODELS):
            command = [sys.executable, __file__, name, str(count), str(gaps)]
            found = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
            rows.append((name, count, gaps, *map(float, found.split())))
    show(
        "Groups of 10 rows",
        pd.DataFrame(rows, columns=["as", "groups", "gaps", "seconds", "MB"]).round(2),
    )


if __name__ == "__main__":
    large(sys.argv[1], int(sys.argv[2]), float(sys.argv[3]))
