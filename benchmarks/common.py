"""What the benchmarks share: the machine's description, R, timing, and printing tables."""

import argparse
import os
import platform
import re
import shutil
import subprocess
import time
import warnings
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

HERE = Path(__file__).parent


def machine():
    packages = ("numpy", "scipy", "pandas", "statsmodels")
    versions = ", ".join(f"{name} {version(name)}" for name in packages)
    return f"{os.cpu_count()} cores, Python {platform.python_version()}, {versions}"


def has_r(*packages):
    if shutil.which("Rscript") is None:
        return False
    check = "; ".join(f"loadNamespace('{name}')" for name in packages)
    return subprocess.run(["Rscript", "-e", check], capture_output=True).returncode == 0


def has_peer(package, method):
    found = find_spec(package) is not None
    if not found:
        print(f'{package} is missing, so {method} is left out. It is in the extra "peers".')
    return found


def run_r(script, *arguments):
    command = ["Rscript", str(HERE / script), *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def show(title, table):
    print(f"\n{title}\n{table.to_string(index=False)}", flush=True)


def seconds(call, budget=1.0, least=3):
    times = []
    while sum(times) < budget or (len(times) < least and sum(times) < 10):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def in_turns(calls, rounds):
    """The least seconds of each. In turns, a slow spell hits all alike."""
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore")
        return np.min([[seconds(call, 0.01, least=1) for call in calls] for _ in range(rounds)], 0)


def peak_megabytes():
    """On Linux only. getrusage would count the peak of the parent process too."""
    status = Path("/proc/self/status")
    if not status.exists():
        return np.nan
    return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) * 1024 / 1e6


def run_parts(description, *functions):
    """The command line of a benchmark of speed. Each function takes `quick`."""
    parts = {part.__name__: part for part in functions}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--quick", action="store_true", help="small sizes, as a check")
    options = parser.parse_args()
    print(machine())
    for name in options.parts or parts:
        parts[name](options.quick)
