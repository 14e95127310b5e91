"""The two models that `AutoKriging` chooses between, and the rule that chooses."""

from __future__ import annotations

from collections.abc import Sequence

from ..covariance.seasonal import Seasonal
from ..covariance.structure import CovarianceStructure
from ..covariance.swings import FadingSeasonal, SeasonalSwings, Swings
from ..covariance.trends import Drift, RandomWalk, Slope
from ..covariance.white import White

# A series is short up to so many rows, if no season has more than so many steps.
SHORT_ROWS = 150
SHORT_PERIOD = 12
# A longer season has no passing changes, which the swings could not be told from.
_LONGEST_PASSING = 2500


def is_short(rows: int, periods: Sequence[float]) -> bool:
    return rows <= SHORT_ROWS and max(periods, default=0) <= SHORT_PERIOD


def _trend() -> CovarianceStructure:
    return White() + RandomWalk() + Slope() + Drift()


def short_model(periods: Sequence[float | str]) -> CovarianceStructure:
    """A level, a slope and seasons that wander."""
    return sum(map(Seasonal, periods), _trend())


def long_model(periods: Sequence[float | str], steps: Sequence[float]) -> CovarianceStructure:
    """The same trend, with swings and seasons that fade. `steps` are the `periods` in steps."""
    cov = _trend() + Swings(4, "rough") + Swings(5) + Swings(150)
    cov = sum(map(FadingSeasonal, periods), cov)
    if periods and min(steps) <= _LONGEST_PASSING:
        cov += SeasonalSwings(periods[steps.index(min(steps))])
    return cov
