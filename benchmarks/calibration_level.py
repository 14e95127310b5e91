"""How often the 95% intervals of the level and of the slope cover the truth, with the model right.

The noise has a variance of 1, and every variance is estimated. "All" is the mean over the steps of
a series, and "last" is its last step alone.

    python benchmarks/calibration_level.py [--series 100]
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import kriging_sm as ks


def local_level(n, rng):
    """A walk about a line: the level, and the slope."""
    return 0.1 * np.arange(n) + rng.normal(0, 0.5, n).cumsum(), np.full(n, 0.1)


def smooth_trend(n, rng):
    slope = 0.1 + rng.normal(0, 0.1, n).cumsum()
    return slope.cumsum(), slope


MODELS = {
    "walk and line": (local_level, ks.White() + ks.RandomWalk()),
    "smooth trend": (smooth_trend, ks.White() + ks.Slope("integrated")),
}


def covered(simulate, cov, n, rng):
    level, slope = simulate(n, rng)
    data = pd.DataFrame({"y": level + rng.standard_normal(n)})
    results = ks.KrigingRegression.from_formula("y ~ step", data, cov=cov).fit()
    found = {}
    for name, truth in {"level": level, "slope": slope}.items():
        lower, upper = np.transpose(getattr(results, name)().conf_int().to_numpy())
        inside = 100.0 * ((lower <= truth) & (truth <= upper))
        found |= {f"{name}, all": inside.mean(), f"{name}, last": inside[-1]}
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--series", type=int, default=100)
    count = parser.parse_args().series
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    table = {}
    for name, model in MODELS.items():
        for n in (40, 100):
            runs = pd.DataFrame([covered(*model, n, rng) for _ in range(count)])
            table[name, n] = runs.mean().map("{:.1f}".format) + runs.sem().map(" ({:.1f})".format)
    print("Coverage in percent, and its standard error")
    print(pd.DataFrame(table).T.to_string())


if __name__ == "__main__":
    main()
