"""Continuing a nearly regular calendar: the date of a step that the data has no row for.

A calendar is a cycle, such as a month or a year, that begins at an anchor, such as its first
Friday, and has its steps at fixed distances from there. Of the usual anchors, the one that
reproduces the most dates of the data is taken.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from .rulers import DAY, MONTH, Ruler, leeway

_RECENT = 400
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


def _duration(days: Array | float) -> Array:
    return np.rint(np.multiply(days, 86_400e6)).astype(np.int64).astype("m8[us]")


class Cycle(NamedTuple):
    """Steps that recur around an anchor.

    Attributes
    ----------
    steps : int
        The steps in a cycle.
    anchor : callable
        From the numbers of cycles to their datetime64 anchors.
    shift : int
        The place of step 0 in its cycle.
    """

    steps: int
    anchor: Callable[[Array], Array]
    shift: int = 0


def _in_month(first: np.datetime64, months: int, day: str, count: int, cycles: Array) -> Array:
    """A day of every `months`-th month from `first`.

    It is the "start", the "middle", or else the first of the weekdays that `day` lists, moved
    on by `count` of them.
    """
    month = first + cycles * months * MONTH
    start = month.astype("M8[D]")
    if day == "start":
        return start
    if day == "middle":
        return start + ((month + MONTH).astype("M8[D]") - start).astype("m8[h]") // 2
    return np.busday_offset(start, count, roll="forward", weekmask=day)


def _month_cycles(ruler: Ruler, stamps: Array, slots: Array) -> Iterator[Cycle]:
    steps = max(round(1 / ruler.size), 1)
    months = max(round(ruler.size), 1)
    first = stamps[0].astype("M8[M]")

    def monthly(day: str, count: int = 0) -> Iterator[Cycle]:
        # A date may be reckoned from its own month or, as the last Friday is, from the next.
        for start in (first, first + MONTH, first - MONTH):
            for shift in range(steps):
                yield Cycle(steps, partial(_in_month, start, months, day, count), shift)

    for day in ("start", "middle", _WEEKDAYS[stamps[0].astype("M8[D]").item().weekday()]):
        yield from monthly(day)
    for count in range(-5, 10):
        yield from monthly(" ".join(_WEEKDAYS[:5]), count)
    yearly = 12 // months if steps == 1 and 12 % months == 0 and slots[-1] * months >= 12 else 0
    if yearly:
        yield Cycle(yearly, lambda years: stamps[0] + 364 * years * DAY)
    for day in _WEEKDAYS:
        yield from monthly(day)
    for shift in range(yearly):
        own = first - shift * months * MONTH
        for start in (own, own + MONTH):
            for day in ("start", *_WEEKDAYS):
                yield Cycle(yearly, partial(_in_month, start, 12, day, 0), shift)


def _cycles(ruler: Ruler, stamps: Array, slots: Array) -> Iterator[Cycle]:
    """The cycles that steps of this kind may follow, the simplest first."""
    first = stamps[0]
    if ruler.unit == "month":
        yield from _month_cycles(ruler, stamps, slots)
    elif ruler.unit == "retail month":
        yield Cycle(round(3 / ruler.size), lambda quarters: first + 91 * quarters * DAY)
    elif ruler.unit == "day of year":
        year = first.astype("M8[Y]")
        shift = int((first - year) / DAY // ruler.size)
        anchor = partial(_in_month, year.astype("M8[M]"), 12, "start", 0)
        yield Cycle(ruler.per_year, anchor, shift)
    elif ruler.unit == "weekday":
        day = first.astype("M8[D]")
        yield Cycle(1, lambda k: np.busday_offset(day, k * int(ruler.size), roll="forward"))
    else:
        yield Cycle(1, lambda k: first.astype("M8[us]") + k * _duration(ruler.days))


def _median(values: Array) -> Array:
    """The lower median, which is one of the values."""
    return np.sort(values)[(len(values) - 1) // 2]


class Calendar:
    """The date of every step: the data's own where it has one, else that of their cycle.

    Parameters
    ----------
    ruler : Ruler
        The step.
    stamps : ndarray of datetime64, shape (n,)
        The data's distinct times, sorted.
    slots : ndarray of int, shape (n,)
        The step of each, from 0.
    """

    def __init__(self, ruler: Ruler, stamps: Array, slots: Array) -> None:
        self.ruler = ruler
        self.stamps = stamps
        self.slots = slots
        self._pattern: tuple[Cycle, Array] | None = None

    def _fit(self, cycle: Cycle) -> tuple[Array, int]:
        """Each step's distance from the anchor, and how many more dates than steps that gives."""
        numbers, places = np.divmod(self.slots[-_RECENT:] + cycle.shift, cycle.steps)
        distances = self.stamps[-_RECENT:].astype("M8[us]") - cycle.anchor(numbers)
        step = self.ruler.size if self.ruler.per_year else self.ruler.days
        usual = _duration(step * np.arange(cycle.steps))
        usual += _median(distances - usual[places])
        for place in np.unique(places):
            usual[place] = _median(distances[places == place])
        hits = np.count_nonzero(distances == usual[places])
        return usual, int(hits) - cycle.steps if 2 * hits > len(places) else -len(places)

    def _find_pattern(self) -> tuple[Cycle, Array]:
        scored = []
        for cycle in _cycles(self.ruler, self.stamps, self.slots):
            distances, score = self._fit(cycle)
            scored.append((score, cycle, distances))
            if score + cycle.steps == min(len(self.slots), _RECENT):
                break
        return max(scored, key=lambda entry: entry[0])[1:]

    def dates(self, slots: Array) -> Array:
        """The datetime64 dates of whole steps."""
        rows = np.minimum(np.searchsorted(self.slots, slots), len(self.slots) - 1)
        dates = self.stamps[rows]
        new = self.slots[rows] != slots
        if new.any():
            cycle, distances = self._pattern = self._pattern or self._find_pattern()
            numbers, places = np.divmod(slots[new] + cycle.shift, cycle.steps)
            dates[new] = cycle.anchor(numbers) + distances[places]
        return dates

    def count(self, times: Array, snap: bool) -> Array:
        """The step of each datetime64 time; with `snap`, whole if it is near a step's date."""
        rows = np.minimum(np.searchsorted(self.stamps, times), len(self.stamps) - 1)
        whole = self.slots[rows]
        if (self.stamps[rows] == times).all():
            return whole.astype(float)
        for _ in range(3):
            away = (times - self.dates(whole)) / DAY / self.ruler.days
            whole = whole + np.rint(away).astype(np.int64)
        dates = self.dates(whole)
        neighbours = self.dates(whole + np.where(times < dates, -1, 1))
        past = (times - dates) / np.abs(neighbours - dates)
        near = snap & (np.abs(past) <= leeway(self.ruler.days))
        if self._keeps_to_months():
            near &= times.astype("M8[M]") == dates.astype("M8[M]")
        return np.where(near, whole, whole + past)

    def _keeps_to_months(self) -> bool:
        """Whether each step has its own month, so that 1 February is not January's step."""
        months = self.stamps.astype("M8[M]").astype(np.int64)
        return self.ruler.unit == "month" and not np.ptp(months - self.slots * self.ruler.size)

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_pattern": None}  # Its functions cannot be pickled.
