"""Forecast 14-day totals of slow daily sales with counts=True.

    python benchmarks/counts.py [PATH] [--series N]

The sales are simulated, steady Poisson and negative binomial ones. With PATH, a file as for
long_series.py, its `retail` collection is forecast too. The loss is the pinball loss over the
quantiles 0.5, 0.8, 0.9, 0.95 and 0.99, over each series' past mean; on simulated sales it is the
exact expected loss. "Gaussian" is the short model with no transform, summed by `combine`, and
"Poisson" takes the past mean as known. The second table has the root mean squared error of the
total's mean, on the same scale, beside statsforecast's methods for intermittent demand.
"""

import argparse
from itertools import product

import numpy as np
import pandas as pd
from common import has_peer, machine, show
from long_series import dated, read_windows
from scipy import stats

import kriging_sm as ks

DAYS = 14
LEVELS = np.array([0.5, 0.8, 0.9, 0.95, 0.99])
SHORT = ks.White() + ks.RandomWalk() + ks.Slope() + ks.Drift()
PEERS = ("CrostonOptimized", "ADIDA", "IMAPA")


def total(results):
    found = results.get_forecast(DAYS).combine(np.ones(DAYS))
    return found.predicted_mean.item(), np.ravel(found.quantile(LEVELS))


def counts(y):
    return total(ks.AutoKriging(y, counts=True).fit(progress=False))


def gaussian(y):
    cov = sum(map(ks.Seasonal, (7, 365.25)[: 1 + (len(y) > 548)]), SHORT)
    return total(ks.KrigingRegression(y, cov=cov).fit("bayes", progress=False))


def poisson(y):
    return DAYS * y.mean(), stats.poisson.ppf(LEVELS, DAYS * y.mean())


METHODS = {"counts=True": counts, "Gaussian": gaussian, "Poisson": poisson}


def peer_means(y):
    from statsforecast import models

    return {
        name: getattr(models, name)().forecast(y.to_numpy(), DAYS)["mean"].sum() for name in PEERS
    }


def scores(y, totals, chances, peers):
    """The future's total is each of `totals` with its chance."""
    row, means = {}, peer_means(y) if peers else {}
    for name, method in METHODS.items():
        means[name], quantiles = method(y)
        excess = totals[:, None] - quantiles
        losses = np.maximum(LEVELS * excess, (LEVELS - 1) * excess).mean(axis=1)
        row["loss", name] = chances @ losses / y.mean()
        row["cover", name] = 100 * chances @ (excess[:, 3] <= 0)
    return row | {
        ("error", k): chances @ (totals - m) ** 2 / y.mean() ** 2 for k, m in means.items()
    }


def simulated(mean, dispersion, count):
    """A day's variance is `dispersion` times its mean."""
    rng = np.random.default_rng([round(10 * mean), dispersion])

    def law(days):
        size = days * mean / max(dispersion - 1, 1e-9)
        return stats.poisson(days * mean) if dispersion == 1 else stats.nbinom(size, 1 / dispersion)

    totals = np.arange(law(DAYS).ppf(1 - 1e-9))
    for _ in range(count):
        y = dated(law(1).rvs(365, rng).astype(float), "2023-01-02", "D")
        yield y, totals, law(DAYS).pmf(totals)


def fortnights(window):
    """Each 14 days of the held-out values, from all the rows before them."""
    whole = dated(np.append(window.past, window.future), window.past.index[0], "D")
    for first in range(len(window.past), len(whole), DAYS):
        yield whole[:first], np.array([whole[first : first + DAYS].sum()]), np.ones(1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", nargs="?", help="a file of windows")
    parser.add_argument("--series", type=int, default=24, help="for each row")
    options = parser.parse_args()
    cases = {
        f"mean {mean}, variance {dispersion} times that": simulated(
            mean, dispersion, options.series
        )
        for dispersion, mean in product((1, 3), (0.1, 0.5, 3))
    }
    if options.path:
        windows = read_windows(options.path)["retail"][: options.series]
        cases["retail"] = [fortnight for own in windows for fortnight in fortnights(own)]
    peers = has_peer("statsforecast", ", ".join(PEERS))
    print(machine())
    rows = {
        name: pd.DataFrame(scores(*one, peers) for one in case).mean()
        for name, case in cases.items()
    }
    table = pd.DataFrame(rows).T.set_axis(
        pd.MultiIndex.from_tuples(next(iter(rows.values())).index), axis=1
    )
    loss = table["loss"].assign(
        ratio=lambda own: own["counts=True"] / own[["Gaussian", "Poisson"]].min(axis=1),
        cover95=table["cover", "counts=True"],
    )
    show(
        "Pinball loss, its ratio to the better baseline, and coverage", loss.round(3).reset_index()
    )
    show("The error of the mean", np.sqrt(table["error"]).round(2).reset_index())


if __name__ == "__main__":
    main()
