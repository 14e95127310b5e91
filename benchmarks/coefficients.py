"""Measure the coverage, width and power of the coefficients' 95% intervals.

    python benchmarks/coefficients.py [--quick] [--csv FILE]

Every series is noise alone. A regression is equivariant, so the interval that it would have
given under a true coefficient is the same one moved by that coefficient. Power is that against
a coefficient of 2.8 standard errors of GLS with the true covariance, which finds it 80% of the
time. The other methods see the first quarter of the series.
"""

import argparse
import sys
import warnings
import zlib

import numpy as np
import pandas as pd
import statsmodels.api as sm
from common import machine, show
from joblib import Parallel, delayed
from scipy.linalg import toeplitz
from statsmodels.tsa.arima_process import arma_acovf

import kriging_sm as ks

LENGTHS = (12, 24, 48, 100)
AR1_NOISE = [(rho, None) for rho in (0.0, 0.4, 0.8)]
ARMA_NOISE = [(0.0, 0.0), (0.5, 0.3), (0.8, -0.4)]
EFFECT = 2.8


def root(n, ar, ma):
    return np.linalg.cholesky(toeplitz(arma_acovf([1, -ar], [1, ma or 0.0], n)))


def designs(n, rng):
    """Each design, and the columns of it that are judged. The regressor is AR(1) with 0.8."""
    t = np.arange(1.0, n + 1)
    line = np.c_[np.ones(n), t]
    interrupted = np.c_[line, t > n / 2, np.maximum(t - n / 2 - 1, 0)]
    yield interrupted, {"level shift": 2, "change of slope": 3}
    yield line, {"slope": 1}
    yield np.c_[np.ones(n), root(n, 0.8, None) @ rng.standard_normal(n)], {"regressor": 1}


def intervals(y, exog, cov, rivals):
    model = ks.KrigingRegression(y, exog, cov=cov)
    yield "integrated", model.fit().conf_int()
    if not rivals:
        return
    yield "satterthwaite", model.fit(inference="satterthwaite").conf_int()
    yield "GLSAR", sm.GLSAR(y, exog, rho=1).iterative_fit(maxiter=10).conf_int()
    # Newey and West's rule for the lags, with statsmodels' two corrections for small samples.
    hac = {"maxlags": int(4 * (len(y) / 100) ** (2 / 9)), "use_correction": True}
    yield "OLS, HAC", sm.OLS(y, exog).fit(cov_type="HAC", cov_kwds=hac, use_t=True).conf_int()


def run(n, ar, ma, series, rivals):
    rng = np.random.default_rng(zlib.crc32(f"{n} {ar} {ma}".encode()))
    noise = root(n, ar, ma)
    cov = ks.AR1() if ma is None else ks.ARMA(1, 1)
    rows = []
    warnings.simplefilter("ignore")
    for i in range(series):
        y = noise @ rng.standard_normal(n)
        for exog, judged in designs(n, rng):
            whitened = np.linalg.solve(noise, exog)
            best = np.sqrt(np.linalg.inv(whitened.T @ whitened).diagonal())
            for method, limits in intervals(y, exog, cov, i < rivals):
                rows += [(name, method, *limits[j] / best[j]) for name, j in judged.items()]
    found = pd.DataFrame(rows, columns=["coefficient", "method", "lower", "upper"])
    found["cover"] = 100.0 * ((found.lower < 0) & (found.upper > 0))
    found["power"] = 100.0 * (found.lower + EFFECT > 0)
    found["width"] = (found.upper - found.lower) / (2 * 1.96)
    table = found.groupby(["coefficient", "method"], sort=False).agg(
        series=("cover", "size"),
        cover=("cover", "mean"),
        cover_se=("cover", "sem"),
        power=("power", "mean"),
        width=("width", "median"),
    )
    family = "AR(1)" if ma is None else "ARMA(1,1)"
    return table.reset_index().assign(noise=family, ar=ar, ma=ma, n=n)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one cell; fails if it covers little")
    parser.add_argument("--series", type=int, nargs=2, default=(1200, 400), metavar=("AR1", "ARMA"))
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--csv", help="write every cell and method here")
    options = parser.parse_args()
    cells = [
        (n, *own, series, series // 4)
        for noise, series in zip((AR1_NOISE, ARMA_NOISE), options.series)
        for own in noise
        for n in LENGTHS
        if series
    ]
    print(machine())
    chosen = [(24, 0.4, None, 300, 10)] if options.quick else cells
    table = pd.concat(Parallel(options.jobs)(delayed(run)(*cell) for cell in chosen))
    if options.csv:
        table.set_index(["noise", "ar", "ma", "n"]).to_csv(options.csv, float_format="%.4g")
    ranges = table.groupby(["noise", "n", "method"], sort=False).agg(
        least=("cover", "min"),
        most=("cover", "max"),
        power=("power", "mean"),
        width=("width", "mean"),
    )
    show("Over the coefficients and the noise's parameters", ranges.round(2).reset_index())
    own = table.query("method == 'integrated'")
    if options.quick and (own["cover"] + 3 * own["cover_se"] < 93).any():
        sys.exit("A coefficient's interval covers under 93%, by over three standard errors.")


if __name__ == "__main__":
    main()
