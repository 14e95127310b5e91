"""The public interface of a covariance structure."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._typing import Array
from .solvers.dense import DenseSolver
from .solvers.solver import Solver
from .space import ParameterSpace


class CovarianceStructure(ABC):
    """The covariance of the noise: ``sigma2 * covariance(s, t, params)``.

    To add a structure, set the attributes and define `covariance`. It then works
    under every model, through a dense matrix of at most 5,000 rows.

    Attributes
    ----------
    param_names : tuple of str
        The parameters other than ``sigma2``.
    bounds : tuple of (float, float)
        A finite, closed range for each, in which the covariance is valid. The
        search and the ``"integrated"`` method are uniform over it, on a log scale if
        the lower end is positive. Give a scale parameter such a range.
    on_grid : bool
        If true, times must lie on a grid and arrive as whole step numbers.
        Otherwise numeric times arrive as given, and dates as step numbers.

    Examples
    --------
    >>> import numpy as np, kriging_sm as ks
    >>> class Matern32(ks.CovarianceStructure):
    ...     param_names = ("length",)
    ...     bounds = ((0.1, 20.0),)
    ...
    ...     def covariance(self, s, t, params):
    ...         h = np.sqrt(3) * abs(s - t) / params[0]
    ...         return (1 + h) * np.exp(-h)
    >>> data = ks.datasets.load_money()
    >>> model = ks.KrigingRegression.from_formula(
    ...     "expenditure ~ money", data, cov=Matern32()
    ... )
    >>> list(model.fit().vcomp.index)
    ['length', 'sigma2']
    """

    param_names: tuple[str, ...] = ()
    bounds: tuple[tuple[float, float], ...] = ()
    on_grid: bool = False

    _has_scale = True

    @abstractmethod
    def covariance(self, s: Array, t: Array, params: Sequence[float]) -> Array:
        """Return the covariance of the noise at two times, when ``sigma2`` is 1.

        Parameters
        ----------
        s, t : ndarray
            Times, which broadcast against each other.
        params : sequence of float
            In the order of `param_names`.
        """

    def _space(self, times: Array) -> ParameterSpace:
        """The values that the parameters may take, for a series at sorted `times`."""
        space = ParameterSpace(self.param_names, self.bounds)
        ranges = space.upper - space.lower
        if len(ranges) != len(space.names) or not all(0 < r < np.inf for r in ranges):
            raise ValueError(
                f"{self!r} needs one finite (lower, upper) pair in `bounds` "
                f"for each of its parameters {list(space.names)}."
            )
        return space

    def _solver(self, times: Array) -> Solver:
        """The algebra of this structure at sorted `times`."""
        return DenseSolver(self.covariance, repr(self), times)

    def _arguments(self) -> tuple[Any, ...]:
        """The arguments of the constructor, in order."""
        return ()

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(repr, self._arguments()))})"


class FastStructure(CovarianceStructure):
    """A structure whose solver has its own, batched form of the covariance."""

    def covariance(self, s: Array, t: Array, params: Sequence[float]) -> Array:
        s, t = np.broadcast_arrays(np.asarray(s, float), np.asarray(t, float))
        batch = np.array([params], dtype=float)
        return self._solver(np.arange(2.0)).kernel(s, t, batch)[0]
