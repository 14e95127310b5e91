"""Measure what choosing the periods from the data does to the coverage.

    python benchmarks/selection.py [SERIES]

The truth has a fixed wave of period 24, and random ones of periods 12 and 8. The same
series are forecast one step ahead with the true periods, and with from_spectrum's.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from calibration_cells import waves
from common import show
from scipy.special import ndtr

import kriging_sm as ks


def models(data):
    random = "harmonic(step, 12) + harmonic(step, 8)"
    known = partial(ks.FDSLRM.from_formula, "y ~ harmonic(step, 24)", data, re_formula=random)
    yield "true periods", known
    yield "significant periods", partial(ks.FDSLRM.from_spectrum, "y ~ 1", data)
    yield "n_random=4", partial(ks.FDSLRM.from_spectrum, "y ~ 1", data, n_random=4)


def main(count=1000):
    rng, rows = np.random.default_rng(0), []
    for n in (24, 96, 90):
        columns = waves(np.arange(1, n + 2), 24, 12, 8)
        for _ in range(count):
            signal = columns @ np.r_[-3, -3.5, rng.normal(size=4) * np.sqrt([3, 1.8, 0.4, 1.9])]
            for name, build in models({"y": signal[:n] + rng.normal(size=n)}):
                with warnings.catch_warnings(record=True, action="always") as caught:
                    model = build()
                limits = model.fit().get_forecast(1).conf_int().to_numpy()[0] - signal[n]
                coverage = 100 * np.diff(ndtr(limits))[0]
                rows.append([n, name, coverage, np.diff(limits)[0], 100 * bool(caught)])
    table = pd.DataFrame(rows, columns=["n", "model", "coverage", "width", "warned"])
    found = table.groupby(["n", "model"], sort=False).agg(
        {"coverage": ["mean", "sem"], "width": "mean", "warned": "mean"}
    )
    show(f"The 95% interval, {count:,} series a row", found.round(2).reset_index())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
