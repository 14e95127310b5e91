import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    x, z = np.linspace(1, 5, 40), rng.uniform(1, 2, 40)
    y = 2 * z * np.exp(0.5 * x) + rng.normal(size=40)
    return pd.DataFrame({"x": x, "z": z, "y": y, "g": list("abcd") * 10})
