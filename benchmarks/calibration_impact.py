"""Measure how often the 95% interval of an intervention's total effect covers it.

    python benchmarks/calibration_impact.py [--quick] [--series N]

The model is the true one, with its parameters estimated. The intervention adds 2 to each of 12
later rows, and a control series is a regressor.
"""

import argparse
import sys
import warnings

import numpy as np
import pandas as pd
from common import machine, show
from scipy.signal import lfilter

import kriging_sm as ks

LATER, EFFECT, BURN_IN = 12, 2, 100


def ar1(rng, n, rho=0.6):
    return lfilter([1], [1, -rho], rng.normal(size=BURN_IN + n))[BURN_IN:]


def level(rng, x):
    return 20 + x + rng.normal(size=len(x)) + 0.5 * rng.normal(size=len(x)).cumsum()


# The response without the intervention, given the control; and the model's arguments.
CELLS = {
    "AR(1)": (lambda rng, x: 20 + x + ar1(rng, len(x)), {"cov": ks.AR1()}),
    "local level": (level, {"cov": ks.White() + ks.RandomWalk()}),
    "AR(1) in logs": (
        lambda rng, x: np.exp(3 + 0.2 * (x + ar1(rng, len(x)))),
        {"cov": ks.AR1(), "boxcox": 0},
    ),
    "Poisson counts": (lambda rng, x: rng.poisson(np.maximum(10 + x / 2, 0)), {"counts": True}),
}


def covers(cell, n, rng):
    response, options = CELLS[cell]
    x = ar1(rng, n + LATER)
    data = pd.DataFrame({"x": x, "y": response(rng, x) + EFFECT * (np.arange(n + LATER) >= n)})
    res = ks.KrigingRegression.from_formula("y ~ x", data[:n], **options).fit()
    total = res.impact(data[n:]).totals().loc["sum"]
    return total["lower"] <= EFFECT * LATER <= total["upper"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="20 series a cell, as a check")
    parser.add_argument("--series", type=int, default=200, help="for each cell")
    options = parser.parse_args()
    count = 20 if options.quick else options.series
    warnings.simplefilter("ignore", ks.EstimateWarning)
    print(machine())
    rows = []
    for seed, cell in enumerate(CELLS):
        for n in (40, 100):
            rng = np.random.default_rng([seed, n])
            rows.append((cell, n, 100 * np.mean([covers(cell, n, rng) for _ in range(count)])))
    table = pd.DataFrame(rows, columns=["model", "n", "coverage"])
    error = 100 * np.sqrt(0.95 * 0.05 / count)
    show(f"{count} series a cell, with a Monte Carlo error of {error:.1f}", table.round(1))
    mean = table["coverage"].mean()
    print(f"All cells: {mean:.1f}")
    if abs(mean - 95) > 1 + 3 * error / np.sqrt(len(table)):
        sys.exit("The coverage is too far from 95.")


if __name__ == "__main__":
    main()
