"""A user's own classes, and the files that hold results of them.

``python -m tests.stored.classes`` writes each file twice: once with the classes imported from
this module, which a file names, and once with them defined in ``__main__``, whose code a
file carries. The files name modules of the package, so they pin those. Never rewrite them.
"""

import importlib
import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import kriging_sm as ks
from kriging_sm import KrigingResults, PredictionResults, load, periodogram

from ..models import future, numbers, series

FOLDER = Path(__file__).parent / "own"


class Rational(ks.CovarianceStructure):
    param_names = ("length",)
    bounds = ((0.1, 20.0),)

    def covariance(self, s, t, params):
        return 1 / (1 + np.abs(s - t) / params[0])


class NamedAR1(ks.AR1):
    pass


class NamedARMA(ks.ARMA):
    def __init__(self):
        super().__init__(0, 1)


class NamedExponential(ks.Exponential):
    pass


class NamedWhite(ks.White):
    pass


class NamedKnown(ks.Known):
    def __init__(self):
        super().__init__(lambda s, t: 0.5 ** abs(s - t))


class Regression(ks.KrigingRegression):
    def public_names(self):
        """A file with this code names the modules that defined these."""
        return [KrigingResults, PredictionResults, load, periodogram]


class Autoregression(ks.AR1Regression):
    pass


class Cycles(ks.FDSLRM):
    pass


class Growth(ks.NonlinearPRM):
    pass


def results(own):
    data, formula = series(20), "y ~ step + x"
    structures = [
        "Rational",
        "NamedAR1",
        "NamedARMA",
        "NamedExponential",
        "NamedWhite",
        "NamedKnown",
    ]
    models = {
        name: ks.KrigingRegression.from_formula(formula, data, cov=getattr(own, name)())
        for name in structures
    }
    models["Regression"] = own.Regression.from_formula(formula, data, cov=ks.AR1())
    models["Autoregression"] = own.Autoregression.from_formula(formula, data)
    models["Cycles"] = own.Cycles.from_formula(formula, data, re_formula="harmonic(step, 7)")
    start = {"a": 5, "b": 0.01, "c": 2}
    models["Growth"] = own.Growth.from_formula("y ~ a * exp(b * step) + c * x", data, start=start)
    return {name: model.fit() for name, model in models.items()}


def batch(own):
    """Two series that fit, and one that is too short."""
    long = pd.concat([series(n, seed=n).assign(id=n) for n in (2, 20, 24)])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ks.FailedFitWarning)
        return ks.fit_many(own.Regression, "y ~ step + x", long, by="id", cov=own.Rational())


def batch_numbers(fits):
    rows = pd.concat([future().assign(id=key) for key in fits])
    parts = fits.params, fits.vcomp, fits.summary_frame(3, rows)
    return np.concatenate([np.ravel(part) for part in parts])


if __name__ == "__main__":
    modules = {"imported": importlib.import_module(__spec__.name), "main": sys.modules[__name__]}
    FOLDER.mkdir()
    expected = {"python": sys.version_info[:2], "numbers": {}}
    for where, module in modules.items():
        for name, res in results(module).items():
            res.save(FOLDER / f"{name}_{where}.pickle")
            expected["numbers"][name] = numbers(res).tolist()
        fits = batch(module)
        (FOLDER / f"batch_{where}.pickle").write_bytes(pickle.dumps(fits, protocol=4))
        expected["batch"] = batch_numbers(fits).tolist()
    (FOLDER / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")
