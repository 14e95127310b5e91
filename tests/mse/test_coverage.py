"""Default intervals against drawn future values, within the binomial error."""

import numpy as np
import pytest

import kriging_sm as ks

from .. import dense
from ..models import waves

T = np.arange(1.0, 29)
LINE, V = np.column_stack([np.ones(28), T]), waves(T, 8.7, 5.3)


@pytest.mark.parametrize(
    ("model", "covariance", "random", "count"),
    [
        (ks.AR1Regression, dense.ar1(T, 0.8), False, 1000),
        (ks.FDSLRM, np.eye(28) + V * [0, 0.1, 1, 3] @ V.T, True, 1500),
    ],
)
def test_coverage_at_one_and_eight_steps(model, covariance, random, count, rng):
    columns = [LINE, V] if random else [LINE]
    covered = np.zeros(8)
    for y in rng.normal(size=(count, 28)) @ np.linalg.cholesky(covariance).T:
        res = model(y[:20], *(c[:20] for c in columns)).fit()
        lower, upper = res.get_forecast(8, np.hstack(columns)[20:]).conf_int().T
        covered += (lower <= y[20:]) & (y[20:] <= upper)
    assert (np.abs(covered[[0, 7]] / count - 0.95) < 3 * np.sqrt(0.95 * 0.05 / count)).all()
