"""The compiled filter is imported on first use, and needs no folder that it can write to."""

import importlib.util
import subprocess
import sys

import numba
import pytest

from kriging_sm.covariance.solvers import kalman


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
        double = kalman.compiled(probe.double)
        assert double(2) == 4
        return len(double.stats.cache_hits)

    assert [cache_hits(home) for home in (blocked, blocked, tmp_path, tmp_path)] == [0, 0, 0, 1]
