"""Measure the coverage of the intervals on simulated series.

    python benchmarks/calibration.py [--quick] [--family NAME ...] [--csv FILE]

For Gaussian errors the law of the future given a series is known, so each series
contributes the exact chance that its interval covers, and its exact squared error. That
leaves the same expectations as drawing a future value, with less Monte Carlo error. The
default method sees every series of a cell; the others, and SARIMAX, the first --rivals;
and the bootstrap a share of those.
"""

import argparse
import sys
import warnings
import zlib
from functools import partial

import numpy as np
import pandas as pd
from calibration_cells import HORIZON, cells
from common import machine, show
from joblib import Parallel, delayed
from scipy.special import ndtr
from statsmodels.tsa.statespace.sarimax import SARIMAX

import kriging_sm as ks

LEVELS = (80, 95)
RIVALS = ("plugin", "kackar-harville", "prasad-rao", "taylor", "quadratic", "second-order")
PAPERS = ("quadratic-linear", "linear-quadratic")


def read(forecast, mse):
    """Rows: the forecast, its stated MSE, and both limits at each level."""
    limits = [np.asarray(forecast.conf_int(alpha=1 - level / 100)).T for level in LEVELS]
    return np.vstack([forecast.predicted_mean, mse, *limits])


def ours(results, cell, method, **options):
    forecast = results().get_forecast(HORIZON, cell.future_exog, method=method, **options)
    return read(forecast, forecast.mse)


def sarimax(cell, y, mle_regression):
    grid = np.full(cell.n, np.nan)
    grid[cell.seen] = y
    exog = cell.sarimax_exog
    model = SARIMAX(grid, exog[: cell.n], order=cell.order, mle_regression=mle_regression)
    forecast = model.fit(disp=False).get_forecast(HORIZON, exog=exog[cell.n :])
    return read(forecast, forecast.var_pred_mean)


def methods(cell, y, seed, everything):
    fitted = []

    def results():
        fitted[:] = fitted or [cell.model(y).fit()]
        return fitted[0]

    yield "auto", partial(ours, results, cell, "auto")
    if not everything:
        return
    linear = cell.family != "nonlinear"
    for method in RIVALS[:4] if linear else RIVALS[:3] + PAPERS + RIVALS[4:]:
        yield method, partial(ours, results, cell, method)
    if cell.family == "FDSLRM":
        yield "bounded", partial(ours, results, cell, "bounded")
    if cell.family == "AR(1)":
        yield ("stulajter", partial(ours, lambda: cell.model(y).fit("moment"), cell, "stulajter"))
    if everything > 1:
        yield ("bootstrap", partial(ours, results, cell, "bootstrap", reps=cell.reps, rng=seed))
    if cell.order:
        yield "SARIMAX", partial(sarimax, cell, y, True)
        yield "SARIMAX, states", partial(sarimax, cell, y, False)


def judge(found, centre, spread):
    """Each series' share of every measure; `spread` is 0 for a drawn future value."""
    mean, stated, *limits = found.swapaxes(0, 1)
    measures = {"stated": stated, "true": (mean - centre) ** 2 + spread**2}
    for level, lower, upper in zip(LEVELS, limits[::2], limits[1::2]):
        if spread.any():
            inside = ndtr((upper - centre) / spread) - ndtr((lower - centre) / spread)
        else:
            inside = (lower <= centre) & (centre <= upper)
        measures |= {f"cover{level}": 100.0 * inside, f"width{level}": upper - lower}
    return measures


def summarise(found, centre, spread):
    good = np.isfinite(found).all(axis=(1, 2))
    count = int(good.sum())
    measures = judge(found[good], centre[: len(found)][good], spread)
    stated, true = measures.pop("stated"), measures.pop("true")
    ratio = stated.mean(axis=0) / true.mean(axis=0)
    measures["ratio"] = ratio + (stated - ratio * true) / true.mean(axis=0)
    table = {"step": np.arange(1, HORIZON + 1), "series": count, "failed": len(found) - count}
    for name, values in measures.items():
        table[name] = values.mean(axis=0)
        table[f"{name}_se"] = values.std(axis=0, ddof=1) / np.sqrt(count)
    return pd.DataFrame(table)


def run(cell, series, rivals):
    rng = np.random.default_rng(zlib.crc32(f"{cell.family} {cell.name}".encode()))
    samples, centre, spread = cell.draw(series, rng)
    found = {}
    for i, y in enumerate(samples):
        depth = (i < rivals) + (i < max(2, rivals // cell.thinning))
        for method, forecast in methods(cell, y, i, depth):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                try:
                    values = forecast()
                except (ValueError, np.linalg.LinAlgError):
                    values = np.full((2 + 2 * len(LEVELS), HORIZON), np.nan)
            found.setdefault(method, []).append(values)
    labels = {"family": cell.family, "cell": cell.name, "n": cell.n, "rho": cell.rho}
    return pd.concat(
        summarise(np.array(values), centre, spread).assign(
            **labels, gaussian=cell.gaussian, method=method
        )
        for method, values in found.items()
    )


def misses(table, errors=0):
    """The default method's rows that miss a target by over so many standard errors."""
    own = table.query("method == 'auto' and gaussian and n >= 20 and step in (1, 8)")
    first, strong = own["step"] == 1, own["rho"] > 0.8
    low = np.where(first, 93.5, np.where(strong, 89, 92)) - errors * own["cover95_se"]
    high = np.where(first, 96.5, np.where(strong, 100, 98)) + errors * own["cover95_se"]
    off = first & ((own["ratio"] - 1).abs() > 0.1 + errors * own["ratio_se"])
    return own[~own["cover95"].between(low, high) | off]


def report(table):
    ends = table[table["step"].isin([1, HORIZON])]
    own = ends[ends["method"] == "auto"].set_index(["family", "cell", "failed", "step"])
    wide = own[["cover80", "cover95", "width95", "ratio"]].unstack("step").round(2)
    show("The default method, at 1 and 8 steps", wide.reset_index())
    usual = ends.query("gaussian and n >= 20").groupby(["family", "method", "step"], sort=False)
    ranges = usual[["cover95", "ratio"]].agg(["min", "max"]).unstack("step").round(2)
    show("Every method over the Gaussian cells with n >= 20", ranges.reset_index())
    columns = ["family", "cell", "step", "cover95", "cover95_se", "ratio", "ratio_se"]
    show("Targets missed", misses(table)[columns].round(2))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few cells; fails on a miss")
    parser.add_argument("--family", nargs="+")
    parser.add_argument("--series", type=int, default=4000)
    parser.add_argument("--rivals", type=int, default=500)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--csv", help="write every cell, method and step here")
    options = parser.parse_args()
    chosen = [c for c in cells() if not options.family or c.family in options.family]
    if options.quick:
        chosen, options.series, options.rivals = [c for c in chosen if c.quick], 400, 20
    print(machine())
    tables = Parallel(options.jobs, verbose=10 * (not options.quick))(
        delayed(run)(c, options.series, options.rivals) for c in chosen
    )
    table = pd.concat(tables, ignore_index=True)
    if options.csv:
        first = ["family", "cell", "n", "rho", "gaussian", "method"]
        table.set_index(first).to_csv(options.csv, float_format="%.4g")
    report(table)
    if options.quick and len(misses(table, errors=3)):
        sys.exit(f"kriging_sm {ks.__version__} misses a target by over three standard errors.")


if __name__ == "__main__":
    main()
