"""The models that `AutoKriging` chooses between, and the rule that chooses."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._typing import Array
from ..core.transform import Transform
from ..covariance.seasonal import Seasonal
from ..covariance.solvers.windows import LONGEST_PERIOD
from ..covariance.structure import CovarianceStructure
from ..covariance.swings import FadingSeasonal, SeasonalSwings, Swings
from ..covariance.trends import Drift, RandomWalk, Slope
from ..covariance.white import White

SHORT_ROWS = 150
SHORT = f"at most {SHORT_ROWS} rows, no zeros that matter, and only periods that divide 12"
_SLOW_MEAN = 5
SLOW = f"mostly zeros, or counts with a mean of at most {_SLOW_MEAN}"


def is_slow(y: Array, counts: bool) -> bool:
    """Whether `y` is like the sales of a slow product, where one sale says little of the next."""
    return bool(y.min() >= 0 and (np.median(y) == 0 or (counts and y.mean() <= _SLOW_MEAN)))


def is_short(y: Array, periods: Sequence[float], transform: Transform) -> bool:
    """The `periods` are in steps. Zeros matter if the `transform` shifts by 1% of the mean."""
    few = len(y) <= SHORT_ROWS and not any(12 % period for period in periods)
    return few and transform.shift <= 0.01 * abs(y.mean())


def _trend() -> CovarianceStructure:
    return White() + RandomWalk() + Slope() + Drift()


def short_model(periods: Sequence[float | str]) -> CovarianceStructure:
    """A level, a slope and seasons that wander."""
    return sum(map(Seasonal, periods), _trend())


def slow_model(periods: Sequence[float | str], counts: bool) -> CovarianceStructure:
    """A level, swings and seasons that fade, for the steady priors. Counts need no slope."""
    level = White() + RandomWalk() if counts else _trend()
    return sum(map(FadingSeasonal, periods), level + Swings(150, "rough"))


def long_model(periods: Sequence[float | str], steps: Sequence[float]) -> CovarianceStructure:
    """The same trend, with swings and seasons that fade. `steps` are the `periods` in steps."""
    cov = _trend() + Swings(4, "rough") + Swings(5) + Swings(150)
    cov = sum(map(FadingSeasonal, periods), cov)
    if periods and min(steps) <= LONGEST_PERIOD:
        cov += SeasonalSwings(periods[steps.index(min(steps))])
    return cov
