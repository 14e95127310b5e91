"""A week on the wall clock, cut into equal slots of which some may be closed."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..._typing import Array
from .rulers import SECOND

DAY_SECONDS = 86_400
HOUR_SECONDS = 3600
_MONDAY = np.datetime64("1970-01-05")


def has_clock_changes(time: pd.Timestamp) -> bool:
    """Whether `time` is in a zone that is more than a fixed offset from UTC."""
    return time.tz is not None and time.tz.utcoffset(None) is None


def slots_of(wall: Array, seconds: int) -> Array:
    """The slot that each datetime64 is in. Slot 0 begins a Monday."""
    return (wall - _MONDAY) // (seconds * SECOND)


@dataclass(frozen=True)
class Timetable:
    """The map between times and counts of slots, which are 0 at `first`.

    Each count is one reading of the wall clock. So an hour that the clocks skip has a count but
    no instant, and one that they repeat has two instants.

    Attributes
    ----------
    first : Timestamp
    seconds : int
        The length of a slot, which divides a day.
    packed : bool
        Whether only open slots are counted. Otherwise closed ones are gaps.
    day_starts : int
        The seconds after midnight at which a holiday begins.
    is_open : ndarray of bool
        An entry for each slot of the week, from Monday.
    holidays : ndarray of datetime64[D]
        Days that are counted, but closed.
    """

    first: pd.Timestamp
    seconds: int
    packed: bool
    day_starts: int
    is_open: Array
    holidays: Array

    @cached_property
    def _counted(self) -> Array:
        return np.flatnonzero(self.is_open) if self.packed else np.arange(len(self.is_open))

    @cached_property
    def _start(self) -> Array:
        return self.first.tz_localize(None).to_datetime64()

    @cached_property
    def _first_slot(self) -> int:
        return int(slots_of(self._start, self.seconds)) % len(self.is_open)

    @cached_property
    def _marks(self) -> tuple[Array, Array]:
        """The counted slots of a week and the next one, and their counts, from `first`."""
        slots = np.append(self._counted, self._counted[0] + len(self.is_open)) - self._first_slot
        return slots, np.arange(len(slots)) - np.searchsorted(slots, 0)

    @property
    def per_week(self) -> int:
        return len(self._counted)

    @property
    def per_hour(self) -> int:
        return HOUR_SECONDS // self.seconds

    def describe(self, length: str) -> str:
        """What is counted, given the `length` of a slot in words."""
        if has_clock_changes(self.first) and self.seconds < DAY_SECONDS:
            length = length.replace(" ", " local ")
        if self.is_open.all():
            return length
        share = f"{self.per_week}" if self.packed else f"{self.is_open.sum()}/{self.per_week}"
        return f"{length}, {share} open a week"

    def count(self, times: pd.DatetimeIndex) -> Array:
        """The count of each time, with fractions between counted slots."""
        slots = (times.tz_localize(None).values - self._start) / (self.seconds * SECOND)
        return _repeating(slots, *self._marks)

    def _slots(self, counts: Array) -> Array:
        return _repeating(counts, *self._marks[::-1])

    def _wall(self, counts: Array) -> pd.DatetimeIndex:
        elapsed = np.rint(self._slots(counts) * self.seconds * 1e3).astype("m8[ms]")
        return pd.DatetimeIndex(self._start + elapsed).as_unit(self.first.unit)

    def label(self, counts: Array) -> pd.DatetimeIndex:
        """A time for each count. In a doubled hour, a count that comes again is the later one."""
        earlier = pd.Series(counts).groupby(counts).cumcount().to_numpy() % 2 == 0
        return self._wall(counts).tz_localize(
            self.first.tz, ambiguous=earlier, nonexistent="shift_forward"
        )

    def opens_at(self, counts: Array) -> Array:
        """Whether each count is that of an open slot of the week."""
        slots = (self._slots(counts) + self._first_slot).astype(np.int64)
        return (counts % 1 == 0) & self.is_open[slots % len(self.is_open)]

    def instants(self, counts: Array) -> tuple[Array, pd.DatetimeIndex]:
        """The instants at which whole `counts` are open, in time order, and the count of each."""
        days = (self._wall(counts).values - self.day_starts * SECOND).astype("M8[D]")
        counts = counts[self.opens_at(counts) & ~np.isin(days, self.holidays)]
        if not has_clock_changes(self.first) or self.seconds == DAY_SECONDS:
            return counts, self.label(counts)
        # A step longer than the doubled hour falls in it only once.
        passes = [True, False] if self.seconds <= HOUR_SECONDS else [True]
        earlier = np.tile(passes, len(counts))
        counts = counts.repeat(len(passes))
        times = self._wall(counts).tz_localize(self.first.tz, ambiguous=earlier, nonexistent="NaT")
        rows = np.unique(times.asi8, return_index=True)[1]
        rows = rows[times.notna()[rows]]
        return counts[rows], times[rows]

    def following(self, time: pd.Timestamp, size: int) -> tuple[Array, pd.DatetimeIndex]:
        """As `instants`, for the next `size` after `time`."""
        hour = self.per_hour + 1  # The clocks may be about to go back.
        start = np.floor(self.count(pd.DatetimeIndex([time]))[0]) - hour
        reach = size + 2 * hour
        while True:
            counts, times = self.instants(start + np.arange(reach + hour))
            rows = np.flatnonzero(times > time)[:size]
            if len(rows) == size and (counts[rows] < start + reach).all():
                return counts[rows], times[rows]
            reach *= 2

    def passed_over(self, counts: Array) -> Array:
        """Which fractional `counts` a plain grid would hold: closed slots, or shifted hours."""
        times = self.label(counts)
        wall = (times.tz_localize(None).values - self._start) / SECOND
        elapsed = (times - self.first).total_seconds().to_numpy()
        shifts = has_clock_changes(self.first) and self.seconds < DAY_SECONDS
        grain = np.gcd(self.seconds, HOUR_SECONDS) if shifts else self.seconds
        return (counts % 1 > 0) & ((wall % grain == 0) | (elapsed % grain == 0))


def _repeating(values: Array, marks: Array, images: Array) -> Array:
    """Interpolate from `marks` to `images`, which both span one turn of a cycle."""
    turns, rest = np.divmod(values - marks[0], marks[-1] - marks[0])
    return turns * (images[-1] - images[0]) + np.interp(rest + marks[0], marks, images)
