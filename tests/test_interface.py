"""The public names: pinned, documented, and cheap to import."""

import inspect
import json
import re
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import kriging_sm as ks

ROOT = Path(__file__).parents[1]
PINNED = Path(__file__).with_name("interface.json")
MODULES = (ks.datasets, ks.graphics, ks.moments)


def exports():
    found = {
        name: getattr(ks, name) for name in ks.__all__ if not inspect.ismodule(getattr(ks, name))
    }
    for module in MODULES:
        found |= {
            f"{module.__name__[11:]}.{name}": getattr(module, name) for name in module.__all__
        }
    return found


def parameters(function):
    return [
        f"{p.kind.name.lower()} {p.name}" + ("" if p.default is p.empty else f"={p.default!r}")
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def interface():
    """Each public name with its parameters, or None for an attribute."""
    found = {}
    for name, value in exports().items():
        built_by_users = not name.endswith(("Results", "Warning"))
        found[name] = parameters(value) if built_by_users else None
        ours = [
            base
            for base in getattr(value, "__mro__", ())
            if base.__module__.startswith("kriging_sm")
        ]
        for member in {member for base in ours for member in vars(base) if member[0] != "_"}:
            own = getattr(value, member)
            found[f"{name}.{member}"] = parameters(own) if callable(own) else None
    return found


def test_public_names_and_signatures_are_pinned():
    """Add to interface.json with ``python -m tests.test_interface``; never take away."""
    assert interface() == json.loads(PINNED.read_text())


def test_the_reference_lists_the_exports():
    listed = re.findall(
        r"^\.\. auto(?!module)\w+:: kriging_sm\.([\w.]+)",
        (ROOT / "docs/api.rst").read_text("utf-8"),
        re.M,
    )
    assert sorted(listed) == sorted([*exports(), "sktime.KrigingForecaster"])


def test_the_manual_points_at_tests_that_exist():
    pointers = re.findall(r"``([\w/]+\.py)::(\w+)``", (ROOT / "docs/papers.rst").read_text("utf-8"))
    assert len(pointers) > 20
    for path, name in pointers:
        assert f"def {name}(" in (ROOT / "tests" / path).read_text()


def test_the_readme_example_runs(tmp_path):
    block = re.search(
        r"code-block:: python\n(.*?)\n\S", (ROOT / "README.rst").read_text("utf-8"), re.S
    )
    command = [sys.executable, "-c", textwrap.dedent(block[1])]
    printed = subprocess.run(
        command, cwd=tmp_path, capture_output=True, text=True, check=True
    ).stdout
    assert "2003-12-01" in printed and "AR1Regression Results" in printed
    assert (tmp_path / "forecast.png").stat().st_size > 10_000


def test_import_loads_no_extra():
    code = "import sys, kriging_sm; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout
    assert not {
        "matplotlib",
        "pytest",
        "sphinx",
        "sktime",
        "sympy",
        "dask",
        "joblib",
        "tqdm",
    } & set(loaded.split())


@pytest.mark.parametrize("name", exports())
def test_every_export_has_a_docstring(name):
    assert len(exports()[name].__doc__) > 20


if __name__ == "__main__":
    lines = [
        f" {json.dumps(name)}: {json.dumps(value)}" for name, value in sorted(interface().items())
    ]
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
