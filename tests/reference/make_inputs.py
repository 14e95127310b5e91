"""Write the inputs that reference.R reads, from seeds and from statsmodels' data."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm


def inputs():
    rng = np.random.default_rng(2017)
    t = np.sort(rng.choice(np.arange(1, 46), 32, replace=False))
    y = 10 + 0.1 * t + 2 * np.cos(2 * np.pi * t / 11.3) - np.sin(2 * np.pi * t / 9.1)
    yield ("nonorthogonal", pd.DataFrame({"t": t, "y": (y + rng.normal(size=32)).round(4)}))

    t = np.cumsum(rng.gamma(2, 0.5, 60)).round(5)
    root = np.linalg.cholesky(np.exp(-0.6 * abs(t[:, None] - t)))
    y = 1 + 0.05 * t + root @ rng.normal(size=60)
    yield "uneven", pd.DataFrame({"t": t, "y": y.round(4)})

    nile = sm.datasets.nile.load_pandas().data
    yield "nile", pd.DataFrame({"t": np.arange(1, 101), "y": nile["volume"]})

    sea = sm.datasets.elnino.load_pandas().data.set_index("YEAR").loc[2001:]
    yield "elnino", pd.DataFrame({"t": np.arange(1, 121), "y": sea.to_numpy().ravel()})

    yield "panel", _panel(np.random.default_rng(1987))


def _panel(rng):
    """Twelve groups with gaps. `u` is a time off the grid, and `v` a variance."""
    parts = []
    for g in range(12):
        t = np.sort(rng.choice(np.arange(1, 21), rng.integers(6, 17), replace=False))
        v = rng.uniform(0.5, 3, len(t))
        noise = np.linalg.cholesky(0.7 ** abs(t[:, None] - t)) @ rng.normal(size=len(t))
        y = 5 * np.exp(0.04 * t) + 1.5 * rng.normal() + 0.15 * rng.normal() * t
        y += np.sqrt(v) * (noise + 0.6 * rng.normal(size=len(t)))
        u = t + rng.uniform(-0.4, 0.4, len(t))
        parts.append(pd.DataFrame({"g": g, "t": t, "u": u, "v": v, "y": y}).round(4))
    return pd.concat(parts, ignore_index=True)


if __name__ == "__main__":
    for name, frame in inputs():
        frame.to_csv(Path(sys.argv[1], f"{name}.csv"), index=False)
