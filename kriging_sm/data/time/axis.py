"""The time axis: from times to step numbers, and back."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Array
from .parse import SERIALS, are_serials
from .scales import DAYS_IN, Dates, Numbers, Scale
from .timetable import DAY_SECONDS, Timetable

NO_GRID = "the times lie on no grid, so a step has no length; give it with freq="


@dataclass(frozen=True)
class TimeAxis:
    """The map between times and positions, which count steps from 1.

    The `scale` turns a time into a number, its count. Its position is ``1 + (count -
    origin) / step``.

    Attributes
    ----------
    source : {"column", "given", "index", "rows"}
        Where time came from: a column, values passed as ``time=``, the index, or row order.
    name : hashable or None
        The name of the time's column or index.
    scale : Numbers, Periods or Dates
        The map between times and counts.
    origin : float
        The count at position 1.
    step : float
        The length of a step, in counts.
    tolerance : float
        A position this close to a whole number is rounded to it.
    has_step : bool
        Whether the times lie on a grid. If not, `step` is only a unit: 1, or a day.
    row_labels : (int, int)
        In row order, an integer index's label at position 1, and its increment, which is 0
        if the index is uneven.
    guessed : bool
        Whether the step was inferred, and the caller has not been warned of it.
    local : str or None
        If dates were read with ``freq="local"``, the value of its `Local`.
    day_steps : float or None
        The steps in an open day, if closed times are not counted.
    latest : Timestamp or None
        With a `timetable`, the last time given, which its position may not tell.
    """

    source: str
    name: Any
    scale: Scale
    origin: float
    step: float
    tolerance: float = 1e-6
    has_step: bool = True
    row_labels: tuple[int, int] = (0, 1)
    guessed: bool = False
    local: str | None = None
    day_steps: float | None = None
    latest: pd.Timestamp | None = None

    @property
    def timetable(self) -> Timetable | None:
        return self.scale.timetable if isinstance(self.scale, Dates) else None

    @property
    def slot_days(self) -> float | None:
        """The length in days of a step in which nothing is closed."""
        if self.timetable:
            return self.timetable.seconds / DAY_SECONDS
        weekdays = isinstance(self.scale, Dates) and self.scale.units == "weekday"
        return self.step if weekdays else self.step_days

    def same_slots(self, other: TimeAxis) -> bool:
        """Whether two axes of dates differ at most in their clock, and in what is closed."""
        lengths = (self.slot_days or np.nan, other.slot_days or np.nan)
        return self.has_step and other.has_step and bool(np.isclose(*lengths, atol=0))

    def same_seasons(self, other: TimeAxis) -> bool:
        """Whether a day and a week have as many steps on both axes of dates."""
        return all(self.steps_in(word) == other.steps_in(word) for word in ("day", "week"))

    @property
    def numeric(self) -> bool:
        return isinstance(self.scale, Numbers) and self.source != "rows"

    @property
    def tick(self) -> float:
        """The length of a step on the `clock`."""
        return self.step if self.numeric else 1.0

    @property
    def rounded(self) -> bool:
        """Whether the times given were rounded forms of those on the grid."""
        return self.tolerance > 1e-6

    def describe_step(self) -> str:
        if self.source == "rows":
            return "1 row"
        return self.scale.describe(self.step) if self.has_step else "none"

    @property
    def step_days(self) -> float | None:
        """The mean length of a step in days, or None if the times have no calendar."""
        if self.day_steps and isinstance(self.scale, Dates) and self.scale.units == "offset":
            working_days = (self.scale.rule.calendar or np.busdaycalendar()).weekmask.sum()
            return float(7 / working_days / self.day_steps)
        return None if self.source == "rows" else self.scale.days(self.origin, self.step)

    def steps_in(self, word: str) -> float:
        """How many steps a "day", a "week" or a "year" has on average."""
        if self.step_days is None:
            serials = self.numeric and are_serials(np.array([self.origin]))
            raise ValueError(
                f"A period of {word!r} needs dates or periods as the time. Pass them as time=, "
                "or give the period as a number of steps." + f" {SERIALS}" * serials
            )
        if word == "day" and self.day_steps is not None:
            return self.day_steps
        return float(f"{DAYS_IN[word] / self.step_days:.12g}")

    def positions(self, times: pd.Index) -> Array:
        if times.hasnans:
            raise ValueError("A time to predict at is missing. Fill it in or drop its row.")
        exact = 1 + (self.scale.count(times) - self.origin) / self.step
        if not self.has_step:
            return exact
        whole = np.rint(exact)
        return np.where(np.abs(exact - whole) <= self.tolerance, whole, exact)

    def bounds(self, times: pd.Index) -> Array:
        """Positions for the ends of a range: the day after a step's date is after that step."""
        if isinstance(self.scale, Dates) and self.scale.units == "near":
            return 1 + self.scale.count(times, snap=False)
        return self.positions(times)

    def holds(self, positions: Array) -> Array:
        """Whether each position is a step, in a slot of the week that is open."""
        if self.timetable:
            return self.timetable.opens_at(self.counts(positions))
        return positions % 1 == 0

    def instants(self, first: float, last: float) -> tuple[Array, pd.DatetimeIndex]:
        """The positions and times of the `timetable`'s rows from `first` to `last`."""
        assert self.timetable
        counts, times = self.timetable.instants(self.counts(np.arange(first, last + 1)))
        return counts - self.origin + 1, times.rename(self.name)

    def following(self, last: float, size: int) -> tuple[Array, pd.DatetimeIndex]:
        """As `instants`, for the next `size` rows after data that ends at the position `last`."""
        assert self.timetable and self.latest is not None
        time = self.times(np.array([last]))[0]
        if last >= self.positions(pd.DatetimeIndex([self.latest]))[0]:
            time = max(time, self.latest)
        counts, times = self.timetable.following(time, size)
        return counts - self.origin + 1, times.rename(self.name)

    def counts(self, positions: Array) -> Array:
        return self.origin + (positions - 1) * self.step

    def clock(self, positions: Array) -> Array:
        """Numeric times in their own units, and any others in steps."""
        return self.counts(positions) if self.numeric else positions

    def times(self, positions: Array) -> pd.Index:
        return self.scale.label(self.counts(positions)).rename(self.name)

    def labels(self, positions: Array) -> pd.Index:
        """The index for output at `positions`: their times, or in row order their labels."""
        if self.source != "rows":
            return self.times(positions)
        first, increment = self.row_labels if self.row_labels[1] else (0, 1)
        return Numbers(whole=True).label(first + (positions - 1) * increment)
