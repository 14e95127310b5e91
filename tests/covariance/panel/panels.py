"""An untidy panel, and its covariance by the dense formulas."""

import numpy as np
import pandas as pd

import kriging_sm as ks

from ... import dense

TIMES = {
    "b": [3, 4, 5, 7, 8, 9, 10, 13],
    "a": [1, 2, 3, 4, 5, 6, 7],
    "d": [6],
    "c": [2, 4, 5, 6, 8, 9, 10, 11, 12],
    "e": [5, 6, 9],
}


def panel(seed=1):
    """Groups of different lengths, times and gaps, one of one row, all in no order."""
    rng = np.random.default_rng(seed)
    rows = [(g, t) for g, times in TIMES.items() for t in times]
    data = pd.DataFrame(rows, columns=["g", "t"])
    data["x"] = rng.normal(size=len(data)).round(2)
    data["w"] = rng.uniform(0.3, 4, len(data)).round(2)
    level = data["g"].map(dict(zip(TIMES, 2 * rng.normal(size=len(TIMES)))))
    wander = pd.Series(rng.normal(size=len(data))).groupby(data["g"]).cumsum()
    data["y"] = 20 + 0.3 * data["t"] + data["x"] + level + 0.5 * wander + rng.normal(size=len(data))
    return data.sample(frac=1, random_state=seed).reset_index(drop=True)


def balanced(groups, rows, seed=0, rho=0.5):
    """A random intercept and AR(1) noise."""
    rng = np.random.default_rng(seed)
    t = np.arange(1, rows + 1)
    noise = rng.normal(size=(groups, rows)) @ np.linalg.cholesky(dense.ar1(t, rho)).T
    data = pd.DataFrame({"g": np.repeat(np.arange(groups), rows), "t": np.tile(t, groups)})
    data["x"] = rng.normal(size=len(data))
    data["y"] = 10 + 0.2 * data["t"] + data["x"] + (noise + rng.normal(size=(groups, 1))).ravel()
    return data


def _known(s, t):
    return 0.6 ** abs(s - t) * np.sqrt((1 + s / 10) * (1 + t / 10))


# The structure, its parameters, the white variance, and the covariance of the rest of the noise
# at the times t of a group whose first observation is at t[0].
STRUCTURES = {
    "white": (ks.White(), {"sigma2": 1.5}, 1.5, lambda t: 0 * np.add.outer(t, t)),
    "ar1": (ks.AR1(), {"rho": -0.4, "sigma2": 1.5}, 0, lambda t: dense.ar1(t, -0.4, 1.5)),
    "exponential": (
        ks.Exponential(),
        {"alpha": 0.4, "sigma2": 2.0},
        0,
        lambda t: dense.exponential(t, 0.4, 2),
    ),
    "arma": (
        ks.ARMA(1, 1),
        {"ar.L1": 0.7, "ma.L1": 0.3, "sigma2": 1.2},
        0,
        lambda t: dense.arma(t, [0.7], [0.3], 1.2),
    ),
    "fragile": (
        ks.ARMA(2, 0) + ks.White(),
        {"arma.sigma2": 1e-4, "arma.ar.L1": 1.98, "arma.ar.L2": -0.9801, "white.sigma2": 0.5},
        0.5,
        lambda t: dense.arma(t, [1.98, -0.9801], [], 1e-4),
    ),
    "matern": (
        ks.Matern(1.5),
        {"sigma2": 2.0, "length": 2.0},
        0,
        lambda t: 2 * dense.matern(t, 1.5, 2),
    ),
    "known": (ks.Known(_known), {}, 0, lambda t: _known(t[:, None], t)),
    "dense sum": (
        ks.Known(_known) + ks.White(),
        {"white.sigma2": 0.5},
        0.5,
        lambda t: _known(t[:, None], t),
    ),
    "season and drift": (
        ks.White() + ks.Seasonal(4) + ks.Drift(),
        {
            "white.sigma2": 0.5,
            "seasonal_4.start": 1.0,
            "seasonal_4.sigma2": 0.1,
            "drift.sigma2": 0.02,
        },
        0.5,
        lambda t: dense.seasonal(t, 4, [1, 2], 1, 0.1) + 0.02 * np.outer(*[t - t[0] + 1] * 2),
    ),
    "level": (
        ks.White() + ks.RandomWalk(),
        {"white.sigma2": 0.8, "walk.sigma2": 0.3},
        0.8,
        lambda t: 0.3 * dense.walk(t - t[0] + 1),
    ),
    "slope": (
        ks.Slope() + ks.White(),
        {"slope.sigma2": 0.2, "slope.phi": 0.7, "white.sigma2": 0.8},
        0.8,
        lambda t: 0.2 * dense.slope(t - t[0] + 1, 0.7),
    ),
}
FLAT = ("level", "slope")


def covariance(name, rows, weighted, slope_variance=0.0, intercept_variance=0.0):
    """Of `rows`, whose observed ones come first, sorted by group and time."""
    _, _, white, rest = STRUCTURES[name]
    total = np.zeros((len(rows), len(rows)))
    for own in rows.groupby("g").indices.values():
        t, x, w = (rows[column].to_numpy()[own] for column in "txw")
        w = w if weighted else np.ones(len(w))
        noise = rest(t) + np.diag(white / w) if white else rest(t) / np.sqrt(np.outer(w, w))
        total[np.ix_(own, own)] = noise + intercept_variance + slope_variance * np.outer(x, x)
    return total


def trend(name, rows):
    columns = [np.ones(len(rows)), rows["t"], rows["x"]]
    levels = [rows["g"] == g for g in "bcde"] if name in FLAT else []
    return np.column_stack(columns + levels).astype(float)
