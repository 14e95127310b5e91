"""The errors under ARMA noise at random parameters near the edge, against mpmath.

Run it from the repository's root: python -m benchmarks.arma_digits [COUNT]
"""

import sys

import numpy as np
import pandas as pd

import kriging_sm as ks
from kriging_sm.covariance.arma import from_partial
from kriging_sm.covariance.solvers.lattice import amplification
from tests import precise

# The observed times, and the new ones.
TIMES = [
    (np.arange(20), [-9, -1, 20, 21, 40]),
    (np.r_[0, 2, 3, 7:14, 15, 40:48], [-9, -1, 1, 5, 14, 39, 48, 60]),
]


def polynomial(order, rng):
    """Coefficients whose partial autocorrelations lie from 1e-6 to 1 inside the edge."""
    room = 10 ** rng.uniform(rng.uniform(-9, 0), 0, order).clip(-6)
    signs = rng.choice([-1, 1], order) if rng.random() < 0.5 else (-1) ** np.arange(order)
    return from_partial((signs * (1 - room))[None])[0]


def errors(rng):
    """One case's relative errors, or None if its parameters are refused."""
    ar = polynomial(rng.integers(1, 9), rng)
    ma = -polynomial(rng.integers(7), rng)
    times, new = TIMES[rng.integers(2)]
    n = len(times)
    every = np.r_[times, new]
    X = np.column_stack([np.ones(len(every)), every])
    y = rng.normal(size=n).cumsum()
    cov = ks.ARMA(len(ar), len(ma))
    known = dict(zip(cov.param_names, [*ar, *ma]), sigma2=1.0)
    try:
        res = ks.KrigingRegression(y, X[:n], cov=cov, time=times, freq=1).fit(vcomp=known)
    except ValueError as error:
        if "In vcomp" not in str(error):
            raise
        return None
    found = res.get_prediction(exog=X[n:], time=new, method="plugin")
    loglike, mean, mse = precise.krige(precise.arma(every, ar, ma), X, y)
    se = np.sqrt(mse.diagonal())
    return {
        "amplification": amplification(ar[None], ma[None], n)[0],
        "likelihood": abs(res.llf / loglike - 1),
        "prediction": np.max(abs(found.predicted_mean - mean) / np.maximum(abs(mean), se)),
        "mse": np.max(abs(found.se**2 / se**2 - 1)),
    }


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 400
    generator = np.random.default_rng(0)
    table = pd.DataFrame(filter(None, (errors(generator) for _ in range(count))))
    groups = table.groupby(pd.cut(table.pop("amplification"), [0, 1e5, 1e14, 1e22, np.inf]))
    print(f"{count - len(table)} of {count} refused, {table.isna().any(axis=1).sum()} NaN")
    print(groups.max().assign(cases=groups.size()).to_string(float_format="{:.0e}".format))
