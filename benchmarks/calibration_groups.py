"""Measure the coverage of the 95% intervals on simulated groups.

    python benchmarks/calibration_groups.py [--quick] [--panels N] [--csv FILE]

The trend is y ~ step + treated, where every second group is treated. A forecast contributes the
exact chance that its interval covers, given the panel; a coefficient, whether it does.
"""

import argparse
import sys
import warnings
import zlib
from itertools import product

import numpy as np
import pandas as pd
from common import machine, show
from joblib import Parallel, delayed
from scipy import special

import kriging_sm as ks

# rho of the noise, whose variance is 1; the variances of a group's intercept and of its slope.
MODELS = {
    "AR(1)": (0.7, 0, 0),
    "intercept": (0, 1, 0),
    "intercept, AR(1)": (0.5, 1, 0),
    "intercept, slope": (0, 1, 0.01),
}
SIZES = {"5": (5, 5), "5 to 30": (5, 30)}
AHEAD = 4
FORECASTS = ["1 step", f"{AHEAD} steps", "new group", "total"]
COEFFICIENTS = ["step", "treated"]


def covariance(t, rho, intercept, slope):
    return rho ** np.abs(np.subtract.outer(t, t)) + intercept + slope * np.outer(t, t)


def fit(data, rho, intercept, slope):
    options = {"time": "step", "groups": "g", "cov": ks.AR1() if rho else None}
    random = "step" if slope else "1" if intercept else "0"
    return ks.FDSLRM.from_formula("y ~ step + treated", data, re_formula=random, **options).fit()


def one_panel(truth, lengths, rng):
    """The chance that each interval covers. The true coefficients are zero."""
    parts, means, variances = [], [], []
    for g, n in enumerate(lengths):
        t = np.r_[1 : n + 2, n + AHEAD]
        root = np.linalg.cholesky(covariance(t, *truth))
        z = rng.normal(size=n)
        parts.append(np.column_stack([np.full(n, g), t[:n], root[:n, :n] @ z]))
        means.append(root[n:, :n] @ z)
        variances.append((root[n:, n:] ** 2).sum(axis=1))
    data = pd.DataFrame(np.vstack(parts), columns=["g", "step", "y"]).eval("treated = g % 2")
    res = fit(data, *truth)

    count = len(lengths)
    new = pd.DataFrame(
        {"g": np.r_[:count, 0, count], "step": np.r_[lengths + 1, lengths[0] + AHEAD, 3]}
    )
    sums = np.vstack([np.eye(count + 2)[[0, count, count + 1]], np.r_[np.ones(count), 0, 0]])
    found = res.get_prediction(new.eval("treated = g % 2")).combine(sums)
    lower, upper = found.conf_int().to_numpy().T
    means, variances = np.array(means), np.array(variances)
    centre = np.r_[means[0], 0, means[:, 0].sum()]
    spread = np.sqrt(
        np.r_[variances[0], covariance(np.array([3]), *truth)[0], variances[:, 0].sum()]
    )
    limits = res.conf_int().loc[COEFFICIENTS]
    inside = special.ndtr((upper - centre) / spread) - special.ndtr((lower - centre) / spread)
    return np.r_[inside, (limits[0] <= 0) & (limits[1] >= 0)]


def run(model, groups, size, panels):
    rng = np.random.default_rng(zlib.crc32(f"{model} {groups} {size}".encode()))
    lengths = np.resize(np.linspace(*SIZES[size], min(groups, 6)).astype(int), groups)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = 100 * np.array([one_panel(MODELS[model], lengths, rng) for _ in range(panels)])
    cell = {"model": model, "groups": groups, "rows": size, "target": FORECASTS + COEFFICIENTS}
    errors = found.std(axis=0, ddof=1) / np.sqrt(panels)
    return pd.DataFrame({**cell, "cover95": found.mean(axis=0), "se": errors})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few cells; fails on a miss")
    parser.add_argument("--panels", type=int, default=600)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--csv", help="write the table here")
    options = parser.parse_args()
    cells = list(product(MODELS, (3, 10, 50), SIZES))
    if options.quick:
        cells, options.panels = [(model, 10, "5") for model in MODELS], 100
    print(machine())
    table = pd.concat(Parallel(options.jobs)(delayed(run)(*c, options.panels) for c in cells))
    wide = table.pivot_table("cover95", ["model", "groups", "rows"], "target", sort=False).round(1)
    if options.csv:
        wide.to_csv(options.csv)
    show("Coverage in percent", wide.reset_index())
    show(
        "The largest standard errors", table.groupby("target", as_index=False)["se"].max().round(2)
    )
    # A share of exactly 100% has no sampling error of its own, so the nominal one serves.
    slack = (
        3
        * options.quick
        * np.maximum(table["se"], (table["cover95"] == 100) * 22 / options.panels**0.5)
    )
    missed = table[(table["groups"] >= 10) & ~table["cover95"].between(93 - slack, 97.5 + slack)]
    show("Targets missed", missed.round(2))
    if options.quick and len(missed):
        sys.exit(f"kriging_sm {ks.__version__} misses a target by over three standard errors.")


if __name__ == "__main__":
    main()
