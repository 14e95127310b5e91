"""A season whose shape wanders."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np

from .._arguments import CALENDAR_WORDS, check_count
from .._typing import Array
from .parts import Calendar, Part, Steps, Variance
from .solvers.terms import SeasonalTerm
from .structure import Component

# Up to this period every harmonic is taken by default; beyond it, `_DEFAULT_ORDER` of them.
_FULL_PERIOD = 24
_DEFAULT_ORDER = 10
ORDER_LIMIT = 200


class Seasonal(Component):
    """Harmonics of one period, whose random amplitudes wander.

    Harmonic j has a share of the variance in proportion to 1 / j, halved at period 2. The
    amplitudes have a total variance of ``start`` at the first observation, and then walk by
    a total of ``sigma2`` a step. With ``sigma2`` at zero the season is fixed, but shrunk.

    In a sum these are ``seasonal_12.start`` and ``seasonal_12.sigma2``, for a period of 12.
    A frequency that two seasons share stays with the shorter period.

    Parameters
    ----------
    period : float or {"day", "week", "year"}
        A number of steps, 2 or more and whole or not, or a period of the calendar.
    order : int, optional
        The number of harmonics, at most half the period. By default all up to a period
        of 24, and otherwise 10.

    Examples
    --------
    >>> import kriging_sm as ks
    >>> (ks.White() + ks.Seasonal(12)).param_names
    ('white.sigma2', 'seasonal_12.start', 'seasonal_12.sigma2')
    """

    param_names: tuple[str, ...] = ("start",)

    def __init__(self, period: float | str, order: int | None = None) -> None:
        self.period = (
            period if isinstance(period, str) and period in CALENDAR_WORDS else _steps(period)
        )
        self.order = None if order is None else check_count(order, "order")
        if not isinstance(self.period, str):
            self._order(self.period)

    def _default_order(self, period: float) -> int:
        return ORDER_LIMIT if period <= _FULL_PERIOD else _DEFAULT_ORDER

    def _order(self, period: float) -> int:
        most = min(int(period / 2), ORDER_LIMIT)
        if self.order is None:
            return min(most, self._default_order(period))
        if self.order > most:
            raise ValueError(
                f"With a period of {period:g} steps, order is at most {most}; got {self.order}."
            )
        return self.order

    @property
    def _stem(self) -> str:
        name = self.period if isinstance(self.period, str) else f"{round(self.period, 2):g}"
        return f"seasonal_{name}"

    def _names_in_a_sum(self) -> tuple[str, ...]:
        return "start", "sigma2"

    def _season(self, calendar: Calendar) -> tuple[float, int]:
        period = calendar.steps_in(self.period) if isinstance(self.period, str) else self.period
        if period < 2:
            raise ValueError(
                f"A {self.period} is {period:.3g} steps of this series, and a season needs 2 or "
                f"more. Leave out {self!r}."
            )
        return period, self._order(period)

    def _harmonics(self, steps: Steps) -> tuple[float, Array]:
        """The period in steps, and the multiples of its frequency that no shorter season has."""
        period, order = self._season(steps.calendar)
        if sum(other == period for other, _ in steps.seasons) > 1:
            raise ValueError(f"Two seasons have a period of {period:g} steps. Keep one of them.")
        harmonics = np.arange(1.0, order + 1)
        for other, count in steps.seasons:
            multiples = harmonics * other / period
            if other < period:
                harmonics = harmonics[
                    (np.abs(multiples - np.rint(multiples)) > 1e-9) | (np.rint(multiples) > count)
                ]
        return period, harmonics

    def _variances(self, period: float, steps: Steps) -> tuple[Variance, Variance]:
        prior = (-3 - np.log(period / steps.unit), 4.0)
        return Variance("start"), Variance("sigma2", steps.unit, prior)

    def _part(self, steps: Steps) -> Part:
        period, harmonics = self._harmonics(steps)
        term = SeasonalTerm(period, harmonics, steps.unit)
        return Part(self._stem, term, self._variances(period, steps))

    def _arguments(self) -> tuple[Any, ...]:
        return (self.period,) if self.order is None else (self.period, self.order)


def _steps(period: Any) -> float:
    """A period given as a number, kept whole where it is."""
    if isinstance(period, bool) or not isinstance(period, Real) or not 2 <= float(period) < np.inf:
        raise ValueError(
            f"period must be a number of steps, 2 or more, or one of {CALENDAR_WORDS}; got "
            f"{period!r}."
        )
    return int(float(period)) if float(period).is_integer() else float(period)
