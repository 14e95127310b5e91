"""What the benchmarks share: the machine's description, R, and printing tables."""

import os
import platform
import shutil
import subprocess
import time
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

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
