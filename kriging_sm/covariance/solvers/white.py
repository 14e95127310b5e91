"""Uncorrelated noise, which needs no algebra."""

from __future__ import annotations

import numpy as np

from ..._typing import Array
from .cholesky import Cholesky, Identity
from .solver import Solver


class WhiteSolver(Solver):
    """R is the identity."""

    white = True
    independent = True

    def cells(self, new: int = 0, conditional: bool = False) -> int:
        return new + 1

    def kernel(self, s: Array, t: Array, params: Array) -> Array:
        return np.repeat((s == t)[None].astype(float), len(params), axis=0)

    def cholesky(self, params: Array, times: Array | None = None) -> Cholesky:
        return Identity(len(self.times if times is None else times))
