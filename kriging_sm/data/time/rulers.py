"""Nearly regular times: which step a person would name, and the step that each time is in.

There is one rule. Measure the times with a ruler whose marks are a named step apart, such as
a month. They are nearly regular if the ruler can be slid along so that each time is close to a
mark of its own. The first Fridays of 2021 measure 0.00, 1.14, 2.13, 3.03, 4.19, ... months, so
all are within 0.1 of the marks 0.1, 1.1, 2.1, ..., and they are in steps 0, 1, 2, ...
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._typing import Array

DAY = np.timedelta64(1, "D")
SECOND = np.timedelta64(1, "s")
MONTH = np.timedelta64(1, "M")
MONTH_DAYS = 365.25 / 12
_MONDAY = np.datetime64("1970-01-05")
_MONTH_SIZES = (1 / 6, 1 / 3, 1 / 2, 1, 2, 3, 4, 6)
_CLOCK_SIZES = (
    *(0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.25, 0.5),
    *(unit * count for unit in (1, 60) for count in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)),
    *(3600 * count for count in (1, 2, 3, 4, 6, 8, 12)),
)
# A step is inferred only if random times would fit it this rarely.
_CHANCE = 0.002
# Any whole number of days may be inferred, so uneven times must not fit one too easily.
_LEEWAY_OF_DAYS = 0.15


def leeway(days: float | None) -> float:
    """How far a time may lie from its mark, in steps of this many days.

    Weeks and months are stamped on whichever day suits, and shorter steps by a clock.
    Numbers with no calendar (None) can only have been rounded.
    """
    if days is None:
        return 0.02
    return 0.25 if days > 6.9 else 0.1


class Match(NamedTuple):
    """Times matched to the marks of a ruler.

    Attributes
    ----------
    slots : ndarray of int, shape (n,)
        The step that each time is in, from 0.
    start : float
        The measure of the mark of step 0.
    spread : float
        The range of the times' distances from their marks, in steps.
    """

    slots: Array
    start: float
    spread: float


def match(measures: Array, within: float, stated: bool) -> Match | None:
    """Give each of the sorted `measures` a mark of its own, at most `within` away.

    Unless the step was `stated`, a third of the times must also be a step from the next, and
    the fit must be too good for chance.
    """
    phases = np.sort(measures % 1)
    free = np.diff(phases, append=phases[0] + 1)
    spread = max(1 - float(free.max()), 0.0)
    if spread > 2 * within:
        return None
    centre = phases[free.argmax()] - spread / 2
    slots = np.rint(measures - centre).astype(np.int64)
    gaps = np.diff(slots)
    if (gaps < 1).any():
        return None
    chance = len(slots) * spread ** len(gaps)
    if not stated and (chance > _CHANCE or 3 * np.count_nonzero(gaps == 1) < len(gaps)):
        return None
    return Match(slots - slots[0], float(centre + slots[0]), spread)


def typical_gap(gaps: Array) -> float:
    """The mean gap between neighbours, leaving out those that span absent steps."""
    short = np.quantile(gaps, 0.25, method="lower")
    return float(gaps[gaps <= 1.6 * short].mean())


class Ruler(NamedTuple):
    """A named step of dates.

    Attributes
    ----------
    unit : {"clock", "day", "weekday", "month", "retail month", "day of year"}
        "clock" is a second, and "retail month" a twelfth of 52 weeks. "day of year" is a day,
        but the steps start afresh each January.
    size : float
        The units in a step.
    per_year : int
        For "day of year", the steps in a year.
    """

    unit: str
    size: float
    per_year: int = 0

    @property
    def days(self) -> float:
        """The mean length of a step in days."""
        if self.per_year:
            return 365.25 / self.per_year
        lengths = {"clock": 1 / 86_400, "day": 1.0, "weekday": 7 / 5}
        return self.size * lengths.get(self.unit, MONTH_DAYS)

    def measure(self, stamps: Array) -> Array:
        """The number of steps from a fixed date to each of the datetime64 `stamps`."""
        days = stamps.astype("M8[D]")
        if self.unit == "clock":
            return (stamps - days[0]) / SECOND / self.size
        if self.unit == "month":
            months = stamps.astype("M8[M]")
            length = (months + MONTH).astype("M8[D]") - months.astype("M8[D]")
            return (months.astype(np.int64) + (stamps - months) / length) / self.size
        if self.unit == "day of year":
            years = stamps.astype("M8[Y]")
            return years.astype(np.int64) * self.per_year + (stamps - years) / DAY / self.size
        if self.unit == "weekday":
            return (np.busday_count(_MONDAY, days) + (stamps - days) / DAY) / self.size
        length = 364 / 12 if self.unit == "retail month" else 1
        return (stamps - _MONDAY) / DAY / length / self.size


def day_rulers(size: int) -> list[Ruler]:
    """Steps of `size` days: unbroken, or afresh each year after a short or a long last one."""
    counts = sorted({365 // size, -(-365 // size)}) if 4 <= size <= 122 else []
    return [Ruler("day", size), *(Ruler("day of year", size, count) for count in counts)]


def rulers_near(stamps: Array) -> list[Ruler]:
    """The named steps about as long as the gaps of sorted, distinct `stamps`."""
    gaps = np.diff(stamps) / DAY
    days = typical_gap(gaps)
    years = max(round(days / 365.25), 1)
    rulers = [Ruler("month", size) for size in (*_MONTH_SIZES, 12 * years)]
    if round(days) == 1 and np.is_busday(stamps.astype("M8[D]")).all() and gaps.max() > 2.5:
        return [Ruler("weekday", 1)]
    for size in sorted({round(days), round(float(np.median(gaps)))} - {0}):
        rulers += day_rulers(size)
    rulers += [Ruler("clock", size) for size in _CLOCK_SIZES]
    return [ruler for ruler in rulers if abs(ruler.days / days - 1) < 0.15]


def best_ruler(
    rulers: list[Ruler], wall: Array, instants: Array, stated: bool
) -> tuple[Ruler, Match] | None:
    """The ruler that fits best, given the times on the `wall` clock and as UTC `instants`.

    Months come before a number of days that fits as well, as it may over a short span.
    """
    fits = []
    for ruler in rulers:
        stamps = instants if ruler.unit == "clock" else wall
        within = leeway(ruler.days)
        if ruler.unit == "day" and not stated:
            within = min(within, _LEEWAY_OF_DAYS)
        found = match(ruler.measure(stamps), within, stated)
        if found is None and ruler.unit == "month" and ruler.size in (1, 3):
            # Years of 52 weeks drift through the calendar, unless some have a 53rd.
            ruler = Ruler("retail month", ruler.size)
            whole_weeks = not (np.diff(wall) / DAY % 7).any()
            found = match(ruler.measure(wall), leeway(ruler.days), stated) if whole_weeks else None
        if found is not None:
            if "month" in ruler.unit and ruler.size >= 1:
                return ruler, found
            fits.append((ruler, found))
    return min(fits, key=lambda fit: round(fit[1].spread, 6), default=None)
