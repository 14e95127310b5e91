"""Uncorrelated noise."""

from __future__ import annotations

from .._typing import Array
from .parts import Part, Scales, Steps, Variance
from .solvers.solver import Solver
from .solvers.terms import Nugget
from .solvers.white import WhiteSolver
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

    _allows_repeats = True

    def _solver(self, times: Array) -> Solver:
        return WhiteSolver(repr(self), times)

    def _part(self, steps: Steps) -> Part:
        return Part(
            self._stem, Nugget(), (Variance(prior=(0.0, 8.0)),), scales=Scales(((-2.0, 3.0),))
        )
