"""Reference data that the package may not ship."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

FOLDER = Path(__file__).parents[2] / "shared" / "data"


def shared(name):
    if not FOLDER.is_dir():
        pytest.skip("the reference data, ../shared/data, is not here")
    return FOLDER / name


def electricity():
    return pd.read_csv(shared("electricity.csv"))


def numbered(name):
    y = pd.read_csv(shared(f"{name}.csv"), sep=";")["x"].to_numpy(dtype=float)
    return pd.DataFrame({"t": np.arange(1, len(y) + 1), "y": y})
