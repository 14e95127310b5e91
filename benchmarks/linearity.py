"""Time every public method at n and 10 n rows, and the summary against its budget.

    python benchmarks/linearity.py [growth] [summaries] [--rows N] [--models ..] [--calls ..]

Times are the processor's. Linear growth is a ratio near 10, and quadratic one near 100; less
means that a fixed cost dominates. Each call gets a new fit, so that it finds nothing cached.
The run fails if a ratio is above 30 or a summary is over its budget, except with --quick, which
only checks that the calls run.
"""

import argparse
import io
import sys
import time
import warnings
from functools import partial
from operator import attrgetter, methodcaller

import numpy as np
import pandas as pd
from common import machine, show
from scipy.signal import lfilter

import kriging_sm as ks

STEEPEST = 30
SHORTEST = 0.05  # Seconds below which a ratio says nothing.
SIMULATED = {"reps": 20, "rng": 0}
ERRORS = ("plugin", "kackar-harville", "prasad-rao", "bounded", "stulajter", "taylor", "integrated")


def series(n, grid=True):
    """A trend, a cycle of 12 steps and ARMA(1, 1) noise."""
    rng = np.random.default_rng(0)
    t = np.arange(1.0, n + 1) + (0 if grid else rng.uniform(0, 0.9, n))
    noise = lfilter([1, 0.3], [1, -0.7], rng.normal(size=n))
    return pd.DataFrame({"t": t, "y": 20 + 3 * t / n + np.cos(np.pi * t / 6) + noise})


def regression(cov, n, formula="y ~ t", grid=True):
    return ks.KrigingRegression.from_formula(formula, series(n, grid), time="t", cov=cov)


def spectral(cov, n, waves="harmonic(t, 12, 2)", **options):
    return ks.FDSLRM.from_formula(
        "y ~ t", series(n), time="t", re_formula=waves, cov=cov, **options
    )


def nonlinear(n):
    start = {"m": 20, "b": 3 / n, "a": 1, "c": np.pi / 6}
    return ks.NonlinearPRM.from_formula(
        "y ~ m + b * t + a * cos(c * t)", series(n), time="t", start=start, cov=ks.AR1()
    )


MODELS = {
    "White": partial(regression, ks.White()),
    "AR1": lambda n: ks.AR1Regression.from_formula("y ~ t", series(n), time="t"),
    "Exponential": partial(regression, ks.Exponential(), grid=False),
    "ARMA": partial(regression, ks.ARMA(1, 1)),
    "Matern": partial(regression, ks.Matern(1.5)),
    "RandomWalk": partial(regression, ks.RandomWalk() + ks.White()),
    "Slope": partial(regression, ks.Slope() + ks.White()),
    "Drift": partial(regression, ks.Drift() + ks.AR1(), formula="y ~ 1"),
    "Seasonal": partial(regression, ks.Seasonal(12, 1) + ks.White()),
    "FDSLRM": partial(spectral, ks.White()),
    "FDSLRM-AR1": partial(spectral, ks.AR1(), tied=True),
    "NonlinearPRM": nonlinear,
    "AutoKriging": lambda n: ks.AutoKriging.from_formula("y ~ 1", series(n), time="t"),
}
ESTIMATORS = {
    "AR1": ("lminqe", "lminque", "two-step", "two-stage", "ilminqe"),
    "FDSLRM": ("ne", "mne", "doolse", "mdoolse", "minqe", "minque", "eblup-ne"),
}


def seconds(call):
    start = time.process_time()
    call()
    return time.process_time() - start


def predict(results, place, method):
    options = {"method": method, **(SIMULATED if method == "bootstrap" else {})}
    if place == "inside":
        return results.get_prediction(**options)
    last = results.nobs + 1.0
    if place == "between":
        return results.get_prediction(time=np.arange(2.95, last - 1), **options)
    return results.get_prediction(time=last + np.arange(8), **options)


def interval(results, place, method):
    return predict(results, place, method).conf_int()


def total(results):
    return predict(results, "inside", "auto").combine(np.ones(results.nobs)).conf_int()


def diagnostics(results):
    results.test_serial_correlation()
    results.test_serial_correlation("breuschgodfrey")
    results.test_heteroskedasticity()
    results.test_normality()


def save_and_load(results):
    file = io.BytesIO()
    results.save(file)
    file.seek(0)
    return ks.load(file)


def calls(name):
    """By label: the estimator, and the call on its result, or None to time the fit itself."""
    default = "bayes" if name == "AutoKriging" else "reml"
    estimators = ("reml", "ml", "bayes", "moment", *ESTIMATORS.get(name, ()))
    methods = {
        "summary": methodcaller("summary"),
        "conf_int": methodcaller("conf_int"),
        "wald_test_terms": methodcaller("wald_test_terms"),
        "vcomp_table": methodcaller("vcomp_table"),
        "residuals": attrgetter("fittedvalues", "resid", "wresid", "resid_trend"),
        "diagnostics": diagnostics,
        "simulate": methodcaller("simulate", 10, rng=0),
        "simulate_vcomp": methodcaller("simulate_vcomp", **SIMULATED),
        "save, load": save_and_load,
        "combine": total,
        "between": partial(interval, place="between", method="auto"),
    }
    table = {f"fit {estimator}": (estimator, None) for estimator in estimators}
    table |= {label: (default, call) for label, call in methods.items()}
    errors = (*ERRORS, "bootstrap", *(("quadratic", "second-order") * (name == "NonlinearPRM")))
    for method in errors:
        for place in ("inside", "ahead"):
            estimator = "moment" if method == "stulajter" else default
            table[f"{place} {method}"] = estimator, partial(interval, place=place, method=method)
    return table


def measure(model, estimator, call):
    if call is None:
        return seconds(lambda: model().fit(estimator).bse)
    return seconds(partial(call, model().fit(estimator)))


def growth(options):
    """Print each model's seconds, and return what grows too fast."""
    n = options.rows
    faults = []
    for name in options.models:
        print(f"\n{name:<24}{n:>10,}{10 * n:>10,}   ratio")
        refused = []
        for label, job in calls(name).items():
            if options.calls and not any(word in label for word in options.calls):
                continue
            # A short series compiles the filter, and shows what this model refuses.
            try:
                measure(partial(MODELS[name], 30), *job)
            except np.linalg.LinAlgError:
                raise
            except ValueError:
                refused.append(label)
                continue
            small, large = (measure(partial(MODELS[name], size), *job) for size in (n, 10 * n))
            ratio = large / max(small, 1e-4)
            print(f"{label:<24}{small:10.3f}{large:10.3f}{ratio:8.1f}", flush=True)
            if large > max(STEEPEST * small, SHORTEST):
                faults.append(f"{name}, {label}: {ratio:.0f} times as long")
        print("Refused:", ", ".join(refused) or "nothing")
    return faults


def summaries(options):
    """Print each summary's time beside its budget, and return those over it."""
    sizes = (options.rows,) if options.quick else (100, options.rows, 10 * options.rows)
    jobs = [(name, MODELS[name], n) for name in options.models for n in sizes]
    if not options.quick:
        tied = partial(spectral, ks.ARMA(1, 1), waves="harmonic(t, 12, 6)", tied=True)
        wide = partial(regression, ks.ARMA(7, 1), formula="y ~ t + harmonic(t, 365.25, 9)")
        jobs += [
            ("12 tied waves, ARMA(1, 1)", tied, 144),
            ("24 waves, AR(1)", partial(spectral, ks.AR1(), waves="harmonic(t, 168, 12)"), 1000),
            ("20 columns, ARMA(7, 1)", wide, 1827),
        ]
    rows = []
    for name, model, n in jobs:
        model(60 if name in MODELS else n).fit().summary()
        start = time.process_time()
        results = model(n).fit()
        fit = time.process_time() - start
        rows.append([name, n, fit, seconds(results.summary), max(10 * fit, 1)])
    table = pd.DataFrame(rows, columns=["model", "rows", "fit", "summary", "budget"])
    show("Summaries, in seconds", table.round(3))
    over = table[table.summary > table.budget]
    return [
        f"{row.model}, {row.rows} rows: the summary is over budget" for row in over.itertuples()
    ]


def main():
    parts = {part.__name__: part for part in (growth, summaries)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--rows", type=int, default=1000, help="n")
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--calls", nargs="+", help="only the calls with one of these in the label")
    parser.add_argument("--quick", action="store_true", help="two models and few rows, as a check")
    options = parser.parse_args()
    if options.quick:
        options.rows = 20
        options.models = ["White", "AR1"]
    print(machine())
    warnings.simplefilter("ignore")
    faults = [fault for name in options.parts or parts for fault in parts[name](options)]
    if faults and not options.quick:
        sys.exit("\n".join(faults))


if __name__ == "__main__":
    main()
