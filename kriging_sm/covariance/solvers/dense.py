"""Any covariance function, through its n by n matrix."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._typing import Array
from .cholesky import Cholesky, DenseCholesky
from .conditional import Conditional
from .reduction import Cost
from .rows import Rows
from .solver import Solver
from .stamps import time_of, together

DENSE_LIMIT = 5_000
# The most rows on which a dense refit takes only milliseconds.
QUICK_ROWS = 100

# From two arrays of times and one vector of parameters to the covariances.
Kernel = Callable[[Array, Array, Any], Array]


def check_dense_size(label: str, rows: int) -> None:
    """Refuse a matrix that would take too much time and memory."""
    if rows > DENSE_LIMIT:
        raise ValueError(
            f"{label} is dense, with a limit of {DENSE_LIMIT:,} times, "
            f"but got {rows:,}. Use fewer rows, or AR1, Exponential or ARMA."
        )


class DenseSolver(Solver):
    """Dense algebra, with time in n^3 and memory in n^2.

    `function` is the structure's `covariance`. Users write it, so every matrix is checked
    to be finite, symmetric and positive definite.
    """

    def __init__(self, function: Kernel, label: str, times: Array) -> None:
        super().__init__(label, times)
        self.function = function
        check_dense_size(self.label, len(times))

    def cells(self, new: int = 0, conditional: bool = False) -> int:
        return (len(self.times) + new) ** 2

    def cost(self, columns: int, moving: int) -> Cost:
        return super().cost(columns, moving)._replace(refit=QUICK_ROWS)

    def kernel(self, s: Array, t: Array, params: Array) -> Array:
        shape = np.broadcast_shapes(s.shape, t.shape)
        values = [self.function(time_of(s), time_of(t), row) for row in params]
        return np.array([np.broadcast_to(v, shape) for v in values], float) * together(s, t)

    def traits(self) -> None:
        return None

    def cholesky(self, params: Array) -> Cholesky:
        times = self.times
        check_dense_size(self.label, len(times))
        matrix = self.kernel(times[:, None], times[None, :], params)
        size = np.abs(matrix).max()
        if not np.isfinite(size):
            fault = "not finite"
        elif np.abs(matrix - matrix.swapaxes(1, 2)).max() > 1e-12 * size:
            fault = "not symmetric"
        else:
            try:
                return DenseCholesky(np.linalg.cholesky(matrix))
            except np.linalg.LinAlgError:
                fault = "not positive definite"
        raise ValueError(
            f"The covariance matrix of {self.label} is {fault} at these times. "
            "It must be symmetric and positive definite: correct the function"
            + (" or narrow its `bounds`." if params.shape[1] else ".")
        )

    def condition(self, params: Array, new: Rows) -> Conditional:
        check_dense_size(self.label, len(new))
        result = super().condition(params, new)
        prior = self.kernel(new.times, new.times, params)
        if not (result.variance >= -1e-10 * np.abs(prior)).all():
            raise ValueError(
                f"The covariance of {self.label} is not positive definite once "
                "the new times are included. Correct the function."
            )
        return result
