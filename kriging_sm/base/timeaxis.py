"""The time axis: from times to step numbers, and back."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from .._typing import Array
from .grid import Grid, find_grid, whole_step
from .scales import Dates, Numbers, Periods, Scale

NO_GRID = "the times lie on no grid, so a step has no length; give it with freq="
_SECONDS_IN_DAY = 86_400.0
_MONTHS = {
    offsets.MonthBegin: (1, 1),
    offsets.MonthEnd: (1, 31),
    offsets.QuarterBegin: (3, 1),
    offsets.QuarterEnd: (3, 31),
    offsets.YearBegin: (12, 1),
    offsets.YearEnd: (12, 31),
}


@dataclass(frozen=True)
class TimeAxis:
    """A time has the position ``1 + (its count on the scale - origin) / step``.

    `source` says where time came from: "column" (the one called `name`), "given",
    "index" or "rows". Without `has_step`, `step` is only a unit: 1, or a day. In row
    order, `row_labels` are an integer index's label at position 1 and its increment, which
    is 0 if it is uneven. `guessed` says that nobody stated the step.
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

    def positions(self, times: pd.Index) -> Array:
        if times.hasnans:
            raise ValueError("A time to predict at is missing. Fill it in or drop its row.")
        exact = 1 + (self.scale.count(times) - self.origin) / self.step
        if not self.has_step:
            return exact
        whole = np.rint(exact)
        return np.where(np.abs(exact - whole) <= self.tolerance, whole, exact)

    def counts(self, positions: Array) -> Array:
        return self.origin + (positions - 1) * self.step

    def clock(self, positions: Array) -> Array:
        """Numeric times in their own units, and any others in steps."""
        return self.counts(positions) if self.numeric else positions

    def times(self, positions: Array) -> pd.Index:
        return self.scale.label(self.counts(positions)).rename(self.name)

    def labels(self, positions: Array) -> pd.Index:
        if self.source != "rows":
            return self.times(positions)
        first, increment = self.row_labels if self.row_labels[1] else (0, 1)
        return Numbers(whole=True).label(first + (positions - 1) * increment)


def row_axis(positions: Array, index: pd.Index | None) -> TimeAxis:
    """Row order. An evenly spaced integer index goes on into the future."""
    labels = (0, 1)
    if isinstance(index, pd.RangeIndex) and len(index) == positions[-1]:
        labels = (index.start, index.step)
    elif index is not None and len(index) > 1 and index.dtype.kind in "iu" and not index.hasnans:
        values = index.to_numpy(dtype=np.int64)
        increment = int((values[-1] - values[0]) // (positions[-1] - 1))
        if increment > 0 and (values == values[0] + (positions - 1) * increment).all():
            labels = (int(values[0]), increment)
        else:
            labels = (int(values.min()), 0)
    return TimeAxis("rows", None, Numbers(whole=True), 1.0, 1.0, row_labels=labels)


def build_axis(times: pd.Index, freq: Any, source: str) -> TimeAxis:
    """The axis of `times`, which has no missing entry."""
    grid: Grid | None
    scale: Scale
    if isinstance(times, pd.PeriodIndex):
        scale, grid = Periods(times.freq), _period_grid(times, freq)
    elif isinstance(times, pd.DatetimeIndex):
        scale, step = _date_scale(times, freq)
        grid = None if step is None else Grid(0.0, step)
    else:
        number = isinstance(freq, Real)
        if freq is not None and not (number and 0 < freq < np.inf):
            raise ValueError(
                f"With numeric times, freq is the length of a step: a positive number, "
                f"not {freq!r}."
            )
        precision = np.finfo(np.float32 if times.dtype == np.float32 else float).eps
        scale = Numbers(whole=times.dtype.kind == "i")
        if freq is None:
            _refuse_packed_dates(times)
            _refuse_packed_periods(times)
        grid = find_grid(_distinct(scale.count(times)), float(precision), freq)
    if grid is None:
        unit = _SECONDS_IN_DAY if isinstance(scale, Dates) else 1.0
        origin = float(scale.count(times).min())
        return TimeAxis(source, times.name, scale, origin, unit, has_step=False)
    guessed = freq is None and not (isinstance(scale, Dates) and times.freq is not None)
    return TimeAxis(
        source, times.name, scale, grid.origin, float(grid.step), grid.tolerance, guessed=guessed
    )


def _refuse_packed_dates(times: pd.Index) -> None:
    """As numbers, 201912 and 202001 would be 89 steps apart."""
    for form, size, jump in (("%Y%m", 100, 89), ("%Y%m%d", 10_000, 70)):
        if 1700 * size <= times[0] < 2200 * size and not (times.to_numpy() % 1).any():
            values = np.unique(times).astype(np.int64)
            dates = pd.to_datetime(values.astype(str), format=form, errors="coerce")
            if np.diff(values).max(initial=0) >= jump and not dates.hasnans:
                raise ValueError(
                    f"Times such as {values[0]} look like dates. Convert them with "
                    f"pd.to_datetime(..., format={form!r}), or pass freq=1 if they are numbers."
                )


def _refuse_packed_periods(times: pd.Index) -> None:
    """The same for a year and its quarter, month or week: 20074, 2007.4, 2007.12, 200752."""
    for digits, most in ((10, 4), (100, 53)):
        for scale in (1, digits):
            if len(times) < 6 or not 1700 * digits <= times[0] * scale < 2200 * digits:
                continue
            packed = np.unique(times).astype(float) * scale
            years, parts = np.divmod(np.rint(packed), digits)
            whole = np.abs(packed - np.rint(packed)).max() < 0.02
            counted = parts.min() >= 1 and parts.max() <= most and years[-1] > years[0]
            if whole and counted and np.median(np.diff(np.rint(packed))) == 1:
                raise ValueError(
                    f"Times such as {times[0]} look like a year and its quarter, month or week, "
                    "which as numbers jump at each new year. Convert them to periods or dates, "
                    "or pass their step as freq if they are numbers."
                )


def _distinct(values: Array) -> Array:
    return values if (values[1:] > values[:-1]).all() else np.unique(values)


def _period_grid(times: pd.PeriodIndex, freq: Any) -> Grid:
    offset = times.freq
    if freq is not None:
        try:
            offset = pd.PeriodDtype(freq).freq
        except (TypeError, ValueError):
            offset = None
        if offset is None or offset.base != times.freq.base:
            raise ValueError(
                f"freq={freq!r} is not a multiple of the periods' own frequency, "
                f"{times.freqstr}. Leave it out, or convert the periods with asfreq."
            )
    return Grid(float(times.asi8.min()), offset.n)


def _date_scale(times: pd.DatetimeIndex, freq: Any) -> tuple[Dates, float | None]:
    first = times.min()
    if freq is None and times.freq is None:
        return _inferred(times, first)
    try:
        offset = to_offset(times.freq if freq is None else freq)
        offset = -offset if offset.n < 0 and freq is None else offset
    except (TypeError, ValueError):
        offset = None
    if offset is None or offset.n <= 0:
        raise ValueError(
            f"With dates, freq is a pandas frequency such as 'D', 'B', 'MS' or 'ME'; got {freq!r}."
        )
    if type(offset) in _MONTHS:
        months, _ = _MONTHS[type(offset)]
        return Dates("month", first, _day_of_month(times)), months * offset.n
    if type(offset) in (offsets.Day, offsets.Week):
        return Dates("day", first), offset.n * (1 if type(offset) is offsets.Day else 7)
    if type(offset) is offsets.BusinessDay:
        return Dates("weekday", first), offset.n
    if isinstance(offset, offsets.Tick):
        return Dates("clock", first), pd.Timedelta(offset).total_seconds()
    if not offset.is_on_offset(first):
        raise ValueError(f"The first time, {first}, is not on freq={freq!r}. Correct freq.")
    return Dates("offset", first, offset), 1


def _day_of_month(times: pd.DatetimeIndex) -> int:
    days = times.tz_localize(None).values.astype("M8[D]")
    months = days.astype("M8[M]")
    if ((days + 1).astype("M8[M]") != months).all():
        return 31
    return int((days - months).astype(int).max()) + 1


def _inferred(times: pd.DatetimeIndex, first: pd.Timestamp) -> tuple[Dates, float | None]:
    """The coarsest way of counting in which every time is a whole number."""
    elapsed = np.diff(_distinct(times.asi8))
    ticks = np.timedelta64(1, "s") / np.timedelta64(1, times.unit)
    shortest = elapsed.min(initial=2**62) / ticks / _SECONDS_IN_DAY
    candidates = []
    if shortest > 25:
        candidates.append(Dates("month", first, _day_of_month(times)))
        for offset in (offsets.BMonthEnd(), offsets.BMonthBegin()):
            if all(offset.is_on_offset(time) for time in times):
                candidates.append(Dates("offset", first, offset))
    if shortest > 0.9:
        candidates.append(Dates("day", first))
    for scale in candidates:
        counts = _distinct(scale.count(times))
        if (counts == np.rint(counts)).all():
            step = whole_step(np.diff(counts).astype(np.int64))
            if scale.units == "day" and step == 1 and _skips_weekends(times, counts[-1]):
                return Dates("weekday", first), 1
            if step is not None:
                return scale, step
    step = whole_step(elapsed)
    return Dates("clock", first), None if step is None else step / ticks


def _skips_weekends(times: pd.DatetimeIndex, span: float) -> bool:
    return bool(times.day_of_week.max() < 5 and times.min().day_of_week + span > 6)
