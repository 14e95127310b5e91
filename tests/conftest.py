import matplotlib
import numpy as np
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from .models import KINDS, series

matplotlib.use("Agg")
settings.register_profile("quick", max_examples=15, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True, scope="session")
def one_thread():
    """The matrices are small, and the test processes share the cores."""
    with threadpool_limits(1):
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(20)


@pytest.fixture
def data():
    return series()


@pytest.fixture(params=KINDS)
def kind(request):
    """Each of the four models."""
    return request.param


@pytest.fixture
def plt():
    import matplotlib.pyplot as plt

    yield plt
    plt.close("all")
