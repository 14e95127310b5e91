"""A covariance function with nothing to estimate."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from .._typing import Array
from .structure import CovarianceStructure


class Known(CovarianceStructure):
    """A known covariance function R(s, t), with no parameters and no ``sigma2``.

    It is dense: the limit is 5,000 times. A matrix that is not symmetric and
    positive definite is refused.

    Parameters
    ----------
    func : callable
        ``func(s, t)`` broadcasts over arrays of times. Numeric times arrive as
        given; dates, periods and row order arrive as step numbers, from 1.

    Examples
    --------
    >>> import kriging_sm as ks
    >>> cov = ks.Known(lambda s, t: 0.5 ** abs(s - t))
    >>> res = ks.KrigingRegression([1.0, 2.0, 6.0], cov=cov).fit()
    >>> res.forecast(1).round(2)
    array([4.6])
    """

    _has_scale = False

    def __init__(self, func: Callable[[Array, Array], Array]) -> None:
        if not callable(func):
            raise TypeError(
                f"Known takes a function func(s, t), not a {type(func).__name__}. "
                "Look the times up in your matrix inside such a function."
            )
        self.func = func

    def covariance(self, s: Array, t: Array, params: Sequence[float]) -> Array:
        return self.func(s, t)

    def _arguments(self) -> tuple[Any, ...]:
        return (self.func,)

    def __repr__(self) -> str:
        return "Known"
