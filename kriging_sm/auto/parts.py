"""The two models that `AutoKriging` chooses between, and the rule that chooses."""

from __future__ import annotations

from collections.abc import Sequence

from ..core.transform import Transform
from ..covariance.seasonal import Seasonal
from ..covariance.solvers.windows import LONGEST_PERIOD
from ..covariance.structure import CovarianceStructure
from ..covariance.swings import FadingSeasonal, SeasonalSwings, Swings
from ..covariance.trends import Drift, RandomWalk, Slope
from ..covariance.white import White

SHORT_ROWS = 150
SHORT = f"at most {SHORT_ROWS} rows, no value near zero, and only periods that divide 12"


def is_short(rows: int, periods: Sequence[float], transform: Transform) -> bool:
    """The `periods` are in steps. A value is near zero if the `transform` shifts for it."""
    few = rows <= SHORT_ROWS and not any(12 % period for period in periods)
    return few and not transform.shift


def _trend() -> CovarianceStructure:
    return White() + RandomWalk() + Slope() + Drift()


def short_model(periods: Sequence[float | str]) -> CovarianceStructure:
    """A level, a slope and seasons that wander."""
    return sum(map(Seasonal, periods), _trend())


def long_model(periods: Sequence[float | str], steps: Sequence[float]) -> CovarianceStructure:
    """The same trend, with swings and seasons that fade. `steps` are the `periods` in steps."""
    cov = _trend() + Swings(4, "rough") + Swings(5) + Swings(150)
    cov = sum(map(FadingSeasonal, periods), cov)
    if periods and min(steps) <= LONGEST_PERIOD:
        cov += SeasonalSwings(periods[steps.index(min(steps))])
    return cov
