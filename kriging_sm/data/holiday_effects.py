"""Where holidays act on a series: the columns of the noise's part, and the rows of a formula's."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, hstack

from .._typing import Array
from ..covariance.holidays import AROUND, COMMON, OWN, Effects
from .formula.calendars import HolidayDates, periods_at, spans_days
from .formula.holiday import HOLIDAY, holiday_names
from .observations import Observations
from .time.axis import TimeAxis

_MONDAY, _FRIDAY, _SATURDAY = 0, 4, 5
# The days on each side of a holiday, where a step is longer than a day.
_REACH = 7
# A holiday moves if its dates lie further apart in the year than this.
_MOVING_DAYS = 10
# The shape of a holiday through its hours is a broken line with so many corners.
_CORNERS = 12


def _weekday(days: Array) -> Array:
    return (days + 3) % 7


@dataclass(frozen=True)
class HolidayEffects:
    """What the part `Holidays` asks of the `dates`."""

    dates: HolidayDates

    def __repr__(self) -> str:
        return repr(self.dates)

    def _moving(self) -> Array:
        """For each name, whether a yearly season would miss it, as it moves or comes once."""
        days = pd.Series(self.dates.days % 365.25).groupby(self.dates.kinds)
        turned = pd.Series((self.dates.days + 183) % 365.25).groupby(self.dates.kinds)
        spans = np.minimum(days.max() - days.min(), turned.max() - turned.min())
        return np.asarray((spans > _MOVING_DAYS) | (days.size() == 1))

    def _groups(self, axis: TimeAxis, yearly: bool) -> list[tuple[int, Array, Array]]:
        """Groups of columns: the variance of each, its days, and a key of each day's column."""
        dates = self.dates
        coarse = spans_days(axis)
        stated = dates.windows is not None
        reach = 0 if stated else _REACH if coarse else 1
        days, kinds, offsets = dates.spread(reach, reach)
        if yearly and (axis.step_days or 0) > 28:
            days, kinds, offsets = (own[self._moving()[kinds]] for own in (days, kinds, offsets))
        on = offsets == 0
        near = ~on if stated or coarse else ~np.isin(days, days[on])
        sides = kinds + len(dates.names) * (np.sign(offsets) if coarse else offsets)
        groups = [
            (COMMON, days[on], 0 * days[on]),
            (OWN, days[on], kinds[on]),
            (AROUND, days[near], sides[near]),
        ]
        if not coarse:
            weekday = _weekday(days)
            weekend = on & (weekday >= _SATURDAY)
            bridge = near & (weekday == np.where(offsets < 0, _MONDAY, _FRIDAY))
            groups += [
                (COMMON, days[weekend], weekday[weekend]),
                (OWN, days[weekend], kinds[weekend]),
                (AROUND, days[bridge], np.sign(offsets[bridge])),
            ]
        return groups

    def on(self, axis: Any, yearly: bool) -> Effects:
        """The effects on `axis`. If the model has a `yearly` season, months leave it its share."""
        days, columns = [], []
        variances: list[int] = []
        for variance, own, keys in self._groups(axis, yearly):
            distinct, column = np.unique(keys, return_inverse=True)
            days.append(own)
            columns.append(column + len(variances))
            variances += [variance] * len(distinct)
        marks = np.concatenate(days), np.concatenate(columns), len(variances)
        hourly = (axis.step_days or 1) < 1 and bool(variances)

        def at(positions: Array) -> Any:
            first, lengths = periods_at(axis, positions)
            shares = self.dates.shares(first, lengths, *marks)
            if spans_days(axis):  # In days, so that the priors suit any step.
                return shares * axis.step_days
            return hstack([shares, _hours(first, shares)], "csr") if hourly else shares

        return Effects(at, np.array(variances + [COMMON] * (2 * _CORNERS * hourly), int))


def _hours(times: Array, shares: Any) -> Any:
    """The shape through the day of all holidays, the first column, and of those on a weekend."""
    rows = shares[:, [0]].nonzero()[0]
    apart = (times[rows, None] % 1 * _CORNERS - np.arange(_CORNERS)) % _CORNERS
    hats = np.maximum(1 - np.minimum(apart, _CORNERS - apart), 0)
    weekend = _weekday(np.floor(times[rows, None])) >= _SATURDAY
    values = np.hstack([hats, hats * weekend])
    i, j = values.nonzero()
    return csr_array((values[i, j], (rows[i], j)), (len(times), 2 * _CORNERS))


def formula_holidays(data: Observations) -> Array:
    """Which kept rows, in time order, a `holiday` of the formulas marks."""
    marked = np.zeros(len(data.endog), bool)
    for design in getattr(data.recipe, "designs", ()):
        for factor in filter(holiday_names, design.factors):
            periods = periods_at(data.axis, data.sort(data.positions))
            marked |= factor.transforms[HOLIDAY](*periods).any(axis=1)
    return marked
