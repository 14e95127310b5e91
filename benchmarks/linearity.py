"""Time every public method at n and 10 n rows, and summary and append against their budgets.

    python benchmarks/linearity.py [growth] [summaries] [updates]
        [--rows N] [--models ..] [--calls ..]

Times are the processor's. Linear growth is a ratio near 10, and quadratic one near 100; less
means that a fixed cost dominates. Each call gets a new fit, so that it finds nothing cached.
The run fails if a ratio is above 30 or a call is over its budget, except with --quick, which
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
from common import machine
from scipy.signal import lfilter

import kriging_sm as ks

STEEPEST = 30
SHORTEST = 0.05  # Seconds below which a ratio says nothing.
SIMULATED = {"reps": 20, "rng": 0}
ERRORS = ("plugin", "kackar-harville", "prasad-rao", "bounded", "stulajter", "taylor", "integrated")


def series(n, grid=True, gaps=False, ar=(0.7,)):
    """A trend, a cycle of 12 steps and ARMA noise, up to time n. `gaps` skips every tenth."""
    rng = np.random.default_rng(0)
    t = np.arange(1.0, n + 1) + (0 if grid else rng.uniform(0, 0.9, n))
    t -= gaps * ((n - t) // 9)
    noise = lfilter([1, 0.3], np.r_[1, np.negative(ar)], rng.normal(size=n))
    return pd.DataFrame({"t": t, "y": 20 + 3 * t / n + np.cos(np.pi * t / 6) + noise})


def regression(cov, n, formula="y ~ t", **options):
    return ks.KrigingRegression.from_formula(formula, series(n, **options), time="t", cov=cov)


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
    "ARMA-gaps": partial(regression, ks.ARMA(1, 1), gaps=True),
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
    n = results.nobs
    times = {
        "ahead": n + np.arange(1.0, 9),
        "far ahead": n + np.arange(1.0, n + 1),
        "between": np.arange(2.95, n),
        "in gaps": np.arange(n - 9.0, 1, -10),
    }
    return results.get_prediction(time=times[place], **options)


def interval(results, place, method):
    return predict(results, place, method).conf_int()


def total(results):
    return predict(results, "inside", "auto").combine(np.ones(results.nobs)).conf_int()


def paths(results):
    return predict(results, "far ahead", "auto").sample(100, rng=0)


def filled(results):
    return results.get_prediction(which="filled").conf_int()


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
        "sample": paths,
        "decompose": methodcaller("decompose", se=True),
        "filled": filled,
    }
    for place in ("far ahead", "in gaps" if "gaps" in name else "between"):
        methods[place] = partial(interval, place=place, method="auto")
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
        yearly = "y ~ t + harmonic(t, 365.25, 9)"
        wide = partial(regression, ks.ARMA(7, 1), formula=yearly, ar=(0.4, 0, 0, 0, 0, 0, 0.3))
        jobs += [
            ("12 tied waves, ARMA(1, 1)", tied, 144),
            ("24 waves, AR(1)", partial(spectral, ks.AR1(), waves="harmonic(t, 168, 12)"), 1000),
            ("20 columns, ARMA(7, 1)", wide, 1827),
            ("AR1", MODELS["AR1"], 1_000_000),
            ("ARMA", MODELS["ARMA"], 100_000),
        ]
    for name in options.models:  # Compile and import what a first call would.
        MODELS[name](30).fit().summary()
    faults = []
    print(f"\n{'Summaries':<28}{'rows':>10}{'fit':>9}{'summary':>9}{'budget':>9}")
    for name, model, n in jobs:
        start = time.process_time()
        results = model(n).fit()
        fit = time.process_time() - start
        taken = seconds(results.summary)
        budget = max(10 * fit, 1)
        print(f"{name:<28}{n:10,}{fit:9.3f}{taken:9.3f}{budget:9.1f}", flush=True)
        if taken > budget:
            faults.append(f"{name}, {n} rows: the summary is over its budget")
    return faults


def updates(options):
    """Print the time to append a row beside a new fit's, and return those over a tenth of it."""
    n = options.rows if options.quick else 20 * options.rows
    data = series(n + 1)
    structures = {
        "ARMA(1, 1)": ks.ARMA(1, 1),
        "RandomWalk() + White()": ks.RandomWalk() + ks.White(),
        "Seasonal(12, 1) + White()": ks.Seasonal(12, 1) + ks.White(),
    }

    def fit(rows, cov):
        return ks.KrigingRegression.from_formula("y ~ t", rows, time="t", cov=cov).fit()

    faults = []
    print(f"\n{'Appending a row':<28}{'rows':>10}{'fit':>9}{'append':>9}{'ratio':>9}")
    for name, cov in structures.items():
        anew = min(seconds(partial(fit, data, cov)) for _ in range(3))
        taken = min(seconds(partial(fit(data[:n], cov).append, data[n:])) for _ in range(3))
        print(f"{name:<28}{n:10,}{anew:9.3f}{taken:9.3f}{taken / anew:9.3f}", flush=True)
        if taken > anew / 10:
            faults.append(f"{name}, {n} rows: append takes over a tenth of a fit")
    return faults


def main():
    parts = {part.__name__: part for part in (growth, summaries, updates)}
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
