"""The seasons that a series may have, which set how far its pictures and diagnostics reach."""

from __future__ import annotations

import math

import numpy as np

from ..._arguments import CALENDAR_WORDS
from ...covariance.structure import outline
from .description import Description

# With fewer cycles than this, hardly any pairs of rows lie a season apart.
_FEWEST_CYCLES = 1.5
# A year of days is within this many steps. A year of hours would drown the day and the week.
_LONGEST = 400


def _longest(description: Description) -> int:
    """The rows of the series, or those of the longest group less one for its level."""
    data = description.data
    if data.groups is None or data.removed:
        return len(data.endog)
    return (
        int(np.bincount(data.of_kept(data.groups.codes)).max()) - outline(description.cov).wanders
    )


def seasonal_periods(description: Description) -> list[float]:
    """The periods in steps, from the shortest up, of the `Seasonal` parts and of the calendar.

    The calendar counts beside the parts, since a missed season is one that the model lacks.
    """
    data = description.data
    axis = data.axis
    if not axis.has_step:
        return []
    own = description.layout.space.periods
    calendar = [] if axis.step_days is None else [axis.steps_in(word) for word in CALENDAR_WORDS]
    longest = _longest(description) / _FEWEST_CYCLES
    periods = sorted(p for p in {*own, *calendar} if 2 <= p <= longest)
    return [p for p in periods if p <= _LONGEST or p in own or p == periods[0]]


def seasonal_lags(description: Description) -> int | None:
    """A number of lags that passes the longest season, or None if there is no season.

    It is two seasons or a fifth of the rows, whichever is less, but always more than one season.
    """
    periods = seasonal_periods(description)
    if not periods:
        return None
    n = _longest(description)
    lags = max(min(round(2 * periods[-1]), n // 5), math.ceil(periods[-1]) + 1)
    return min(lags, n - 1)
