"""What AutoKriging's intervals cost where a plain stationary model is true.

    python benchmarks/stationary.py [SERIES]

The truth is a constant of 20 plus white or AR(1) noise, whose innovations have variance 1.
AR1Regression is told that the mean is constant. Each series contributes the exact chance
that its 95% interval covers. A width is the mean over the series, as a multiple of the
width with every parameter known.
"""

import argparse
from itertools import product

import numpy as np
import pandas as pd
from common import machine, show
from scipy.signal import lfilter
from scipy.special import ndtr, ndtri

import kriging_sm as ks

LEVEL = 20.0
STEPS = np.array([1, 8])
MODELS = {
    "AutoKriging": ks.AutoKriging.from_formula,
    "AR1Regression": ks.AR1Regression.from_formula,
}


def cell(rho, n, count):
    shocks = np.random.default_rng([n, round(100 * rho)]).standard_normal((count, n))
    shocks[:, 0] /= np.sqrt(1 - rho**2)
    noise = lfilter([1], [1, -rho], shocks)
    # The mean and the deviation of the future, given each series.
    centre = LEVEL + noise[:, -1:] * rho**STEPS
    spread = np.sqrt((1 - rho ** (2 * STEPS)) / (1 - rho**2))
    for name, model in MODELS.items():
        fits = (model("y ~ 1", {"y": LEVEL + own}).fit() for own in noise)
        limits = np.array([fit.get_forecast(int(STEPS[-1])).conf_int() for fit in fits])
        lower, upper = np.moveaxis(limits[:, STEPS - 1], -1, 0)
        cover = 100 * (ndtr((upper - centre) / spread) - ndtr((lower - centre) / spread))
        width = (upper - lower) / (2 * ndtri(0.975) * spread)
        row = {"rho": rho, "n": n, "model": name}
        for j, step in enumerate(STEPS):
            row[f"cover {step}"] = round(cover[:, j].mean(), 1)
            row[f"width {step}"] = round(width[:, j].mean(), 2)
        yield row | {"cover se": round(cover.std(axis=0, ddof=1).max() / np.sqrt(count), 2)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("series", nargs="?", type=int, default=500, help="for each cell")
    count = parser.parse_args().series
    print(machine())
    rows = [row for rho, n in product((0.0, 0.8), (20, 100)) for row in cell(rho, n, count)]
    show(f"The 95% interval at 1 and 8 steps, on {count} series a cell", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
