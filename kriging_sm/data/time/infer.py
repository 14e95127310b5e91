"""Inferring the time axis: how to count the times, and the largest step that fits them."""

from __future__ import annotations

import re
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from ..._typing import Array
from .axis import TimeAxis
from .scales import Dates, Numbers, Periods, Scale

# Any rounded numbers lie on some fine grid. These limits tell that from a real one.
_MOST_STEPS_IN_SHORTEST_GAP = 4
_MOST_STEPS_IN_MEDIAN_GAP = 100
_FEWEST_TO_UNROUND = 6


class Grid(NamedTuple):
    """Evenly spaced counts, ``origin + j * step`` for whole j.

    Attributes
    ----------
    origin, step : float
        The count at position 1, and the spacing.
    tolerance : float
        How far a time may lie from the grid, in steps.
    """

    origin: float
    step: float
    tolerance: float = 1e-6


def whole_step(gaps: Array) -> int | None:
    """The greatest common divisor of whole, positive gaps, unless it is absurd."""
    if not len(gaps):
        return 1
    if gaps.min() == gaps.max():
        return int(gaps[0])
    step = int(np.gcd.reduce(gaps))
    return step if np.median(gaps) <= _MOST_STEPS_IN_MEDIAN_GAP * step else None


def _last_decimal(values: Array, roundoff: float) -> float:
    """The unit to which `values` have been rounded, or 0."""
    for digits in range(1, 10):
        unit = 10.0**-digits
        if unit < 4 * roundoff:
            break
        head = values[:1000]
        if np.abs(head - np.round(head, digits)).max() <= roundoff:
            return unit
    return 0.0


def _fit_grid(values: Array, step: float, slack: float) -> Grid | None:
    """The grid of this step on which every value lies to within `slack`."""
    counts = np.concatenate([[0], np.rint(np.diff(values) / step).cumsum()])
    remainders = values - counts * step
    if np.ptp(remainders) > slack:
        return None
    origin = np.round(remainders[0] / step) * step
    if np.abs(remainders - origin).max() > slack:
        origin = (remainders.max() + remainders.min()) / 2
    return Grid(float(origin), step, max(slack / step, 1e-6))


def _fit_rounded_grid(values: Array, step: float, roundoff: float) -> Grid | None:
    """Fit a step, such as 1/12, that the decimals of `values` cannot hold exactly."""
    unit = _last_decimal(values, roundoff)
    if not unit or step < 2.4 * unit or abs(step / unit - round(step / unit)) < 1e-6:
        return None
    return _fit_grid(values, step, unit + 2 * roundoff)


def find_grid(values: Array, precision: float, step: float | None) -> Grid | None:
    """The grid of sorted, distinct `values`, or None if they lie on none.

    `precision` is their relative rounding error. With a `step`, a grid is always
    returned.
    """
    roundoff = 2 * precision * float(np.abs(values[[0, -1]]).max())
    if step is not None:
        found = _fit_grid(values, step, 2 * roundoff) or _fit_rounded_grid(values, step, roundoff)
        return found or Grid(float(values[0]), step)
    gaps = np.diff(values)
    if (values == np.rint(values)).all():
        whole = whole_step(gaps.astype(np.int64))
        return None if whole is None else Grid(float(values[0]), float(whole))
    if not len(gaps):
        return Grid(float(values[0]), 1.0)
    shortest = float(gaps[gaps <= 1.55 * gaps.min()].mean())
    if len(values) >= _FEWEST_TO_UNROUND and shortest < 0.45:
        fraction = 1 / round(1 / shortest)
        found = _fit_grid(values, fraction, 2 * roundoff) or _fit_rounded_grid(
            values, fraction, roundoff
        )
        if found:
            return found
    for divisor in range(1, _MOST_STEPS_IN_SHORTEST_GAP + 1):
        guess = gaps.min() / divisor
        for longest in (8, 1000, np.inf):
            used = gaps[gaps <= longest * guess]
            guess = used.sum() / np.rint(used / guess).sum()
        simple = float(f"{guess:.8g}")
        slack = 2 * roundoff + 1e-7 * guess
        found = _fit_grid(values, simple, slack) or _fit_grid(values, float(guess), slack)
        if found and found.tolerance < 0.1:
            return found
    return None


_SECONDS_IN_DAY = 86_400.0

_MONTHS = {
    offsets.MonthBegin: (1, 1),
    offsets.MonthEnd: (1, 31),
    offsets.QuarterBegin: (3, 1),
    offsets.QuarterEnd: (3, 31),
    offsets.YearBegin: (12, 1),
    offsets.YearEnd: (12, 31),
}


def row_axis(positions: Array, index: pd.Index | None) -> TimeAxis:
    """The axis for row order. Labels continue an even index: 10, 20, 30, then 40."""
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


def exact_axis(times: pd.Index, freq: Any, source: str) -> TimeAxis:
    """The axis of `times`, which has no missing entry, with none moved to suit the step."""
    grid: Grid | None
    scale: Scale
    if isinstance(times, pd.PeriodIndex):
        scale = Periods(times.freq)
        grid = _period_grid(times, freq)
    elif isinstance(times, pd.DatetimeIndex):
        scale, step = _date_scale(times, freq)
        grid = None if step is None else Grid(0.0, step)
    else:
        number = isinstance(freq, Real)
        if freq is not None and not (number and 0 < freq < np.inf):
            raise ValueError(
                f"With numeric times, freq is the length of a step: a positive number, "
                f"not {freq!r}. Pass such a number, or leave freq out."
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
                    f"pd.to_datetime(times.astype(int), format={form!r}), or pass freq=1 if "
                    "they are numbers."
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


def read_freq(freq: Any) -> Any:
    """The pandas offset. Month ends are "M" or "ME" under any pandas, and so on."""
    ends = re.fullmatch(r"(\d*)(M|Q|Y|A)E?(-[A-Z]{3})?", freq) if isinstance(freq, str) else None
    if ends is None:
        return to_offset(freq)
    kind = {"M": offsets.MonthEnd, "Q": offsets.QuarterEnd}.get(ends[2], offsets.YearEnd)
    return kind(int(ends[1] or 1))


def _date_scale(times: pd.DatetimeIndex, freq: Any) -> tuple[Dates, float | None]:
    """How to count these dates, and the step in those units; None if there is no grid."""
    first = times.min()
    if freq is None and times.freq is None:
        return _inferred(times, first)
    try:
        offset = read_freq(times.freq if freq is None else freq)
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
        raise ValueError(f"The first time, {first}, is not on freq={freq!r}. Leave freq out.")
    return Dates("offset", first, offset), 1


def _day_of_month(times: pd.DatetimeIndex) -> int:
    days = times.tz_localize(None).values.astype("M8[D]")
    months = days.astype("M8[M]")
    if ((days + np.timedelta64(1, "D")).astype("M8[M]") != months).all():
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
