"""The compiled filter is imported on first use, and needs no folder that it can write to."""

import importlib.util
import subprocess
import sys

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

import kriging_sm as ks
from kriging_sm.covariance.solvers import compiler, kalman, long_loops, rotations
from kriging_sm.estimation import presample

from ...models import series


def test_importing_the_package_leaves_numba_alone():
    code = "import sys, kriging_sm; assert 'numba' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.skipif(sys.platform == "win32", reason="its cache does not follow HOME")
def test_a_read_only_install(tmp_path, monkeypatch):
    """A small function stands in for the filter's, which take seconds to compile."""
    source = tmp_path / "probe.py"
    source.write_text("def double(x):\n    return 2 * x\n")
    # A file in a folder's place stops even root from writing there.
    blocked = tmp_path / "__pycache__"
    blocked.touch()
    spec = importlib.util.spec_from_file_location("probe", source)
    probe = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(probe)
    monkeypatch.setitem(sys.modules, "probe", probe)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    def cache_hits(home):
        for name in ("HOME", "XDG_CACHE_HOME"):
            monkeypatch.setenv(name, str(home))
        double = compiler.compiled(probe.double)
        assert double(2) == 4
        return len(double.stats.cache_hits)

    assert [cache_hits(home) for home in (blocked, blocked, tmp_path, tmp_path)] == [0, 0, 0, 1]


def test_the_loops_give_the_same_when_interpreted(monkeypatch):
    """Compiled code does not check its indices, and Python does."""
    data = series(14).drop(5)
    near_a_double_root = {"ar.L1": 1.9988, "ar.L2": -0.9989, "sigma2": 1.0}
    level = {"white.sigma2": 1, "walk.sigma2": 0.5, "ar1.sigma2": 0.3, "ar1.rho": 0.4}
    seasonal = {f"arma.{name}": value for name, value in near_a_double_root.items()}
    seasonal |= {"seasonal_4.start": 1, "seasonal_4.sigma2": 0.1}
    rows = np.random.default_rng(0).normal(size=(1, 2, 12))

    def numbers():
        found = [presample.loglike(np.array([[0.5, -0.3, 0.2]]), 2, rows, np.zeros(1, int), 1)]
        for cov, vcomp in (
            (ks.White() + ks.RandomWalk() + ks.AR1(), level),
            (ks.ARMA(2, 0) + ks.Seasonal(4), seasonal),
            (ks.SeasonalSwings(4), {"sigma2": 1, "length": 3, "exponent": 1}),
        ):
            res = ks.KrigingRegression.from_formula("y ~ 1", data, cov=cov, time="t")
            prediction = res.fit(vcomp=vcomp).get_prediction(time=[3, 6, 16])
            found.append(res.fit(vcomp=vcomp).forecast(2))
            found += [prediction.predicted_mean, prediction.mse, prediction.cov()]
        return np.concatenate([np.ravel(each) for each in found])

    expected = numbers()
    for module in (kalman, long_loops, rotations, presample):
        for name, function in list(vars(module).items()):
            if hasattr(function, "py_func"):
                monkeypatch.setattr(module, name, function.py_func)
    assert_allclose(numbers(), expected, rtol=1e-7, atol=1e-9)
