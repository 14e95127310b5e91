"""Uncorrelated noise."""

from __future__ import annotations

import numpy as np

from .._typing import Array
from .factor import Factor, Identity
from .solver import Solver
from .structure import FastStructure


class White(FastStructure):
    """Uncorrelated noise of variance ``sigma2``; the same as ``cov=None``.

    Times may repeat and need no grid.

    Examples
    --------
    >>> import kriging_sm as ks
    >>> res = ks.KrigingRegression([1.0, 2.0, 6.0], cov=ks.White()).fit()
    >>> round(float(res.vcomp["sigma2"]), 6)
    7.0
    """

    def _solver(self, times: Array) -> Solver:
        return WhiteSolver(self, times)


class WhiteSolver(Solver):
    white = True

    def check_setup(self) -> None:
        pass

    def cells(self, new: int = 0, conditional: bool = False) -> int:
        return new + 1

    def kernel(self, s: Array, t: Array, params: Array) -> Array:
        return np.repeat((s == t)[None].astype(float), len(params), axis=0)

    def factor(self, params: Array, times: Array | None = None) -> Factor:
        return Identity(len(self.times if times is None else times))
