"""Uncorrelated noise, which needs no algebra."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._typing import Array
from ...numerics.linalg import transposed
from .cholesky import Cholesky, Identity
from .reduction import Blocks, Cost, Reduction, pick
from .solver import Solver


class WhiteReduction(Reduction):
    """One Gram matrix."""

    def __init__(self, plain: Array) -> None:
        self.plain = plain

    def gram(self, params: Array, series: Array | None) -> tuple[Array, Array]:
        gram = pick(self.plain, series)
        shape = (len(params), *gram.shape[1:])
        return np.broadcast_to(gram, shape), np.zeros(len(params))

    def cost(self, moving: int) -> Cost:
        return Cost(np.inf, np.inf)

    def state(self) -> Array:
        return self.plain


class WhiteSolver(Solver):
    """R is the identity."""

    white = True
    independent = True

    def cells(self, new: int = 0, conditional: bool = False) -> int:
        return new + 1

    def kernel(self, s: Array, t: Array, params: Array) -> Array:
        return np.repeat((s == t)[None].astype(float), len(params), axis=0)

    def cholesky(self, params: Array) -> Cholesky:
        return Identity(len(self.rows))

    def summed(self, blocks: Blocks) -> Reduction:
        return WhiteReduction(np.sum([z @ transposed(z) for _, z in blocks], axis=0))

    def restored(self, state: Any) -> Reduction:
        return WhiteReduction(state)
