"""Warnings where time is taken to be row order, and the data speaks against that.

Order matters only if the formula reads ``step`` or the noise is correlated. The reader of
the data knows the frame but not the noise, so `check_row_order` leaves the frame with the
observations, and the model takes it away again in `warn_of_row_order`.
"""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._typing import Array
from .._warn import warn
from .builders import FormulaBuilder
from .observations import Observations
from .time.parse import ISO_WEEK, index_times, read_times

_PENDING = "_unchecked_frame"
# Months, retail months and the like differ in length by less than this; a gap doubles a step.
_UNEVEN = 1.75
_YEARS = (1700, 2200)
_CALENDAR = re.compile(r"(.*[ _.])?(year|yr|date)|fy|ds|datetime|timestamp", re.I)
_COUNTER = re.compile(r"time|t|period|wave", re.I)
_SUBDIVISION = re.compile(
    r"(.*[ _.])?(season|half|quarter|qtr|month|mon|week|wk|day|doy|hour|hr|minute|period|time)s?"
    r"([ _.].*)?|[qmh]",
    re.I,
)
_DAY_MONTH = re.compile(r"\d\d?([./-])\d\d?\1(\d\d(\d\d)?)$")

_GROUPS_CHECKED = 50
RECYCLED = (
    "exog has the labels of training rows, but time is row order, so its rows are taken "
    "as the next steps. For their own places, pass time= with their step numbers, which "
    "count from 1; for the next steps, use forecast(steps, exog)."
)

_DISORDERED = "is out of order"
_REPEATED = "repeats its times"
_GAPPED = "has gaps or uneven steps"


class _Clock(NamedTuple):
    """A column, or a level of the index, that may be the time.

    Attributes
    ----------
    name : hashable or None
    values : Index
        Numbers, dates or periods, one for each row; some may be missing.
    in_index : bool
    rank : int
        0 for dates and years, 1 for numbers that are named as a time, 2 for any other named
        index. Only the clocks of the lowest rank are heard.
    reading : str or None
        If ``time=`` cannot take the values as they are held, the call that converts them, with
        ``{}`` in their place.
    """

    name: Any
    values: pd.Index
    in_index: bool
    rank: int
    reading: str | None = None


def _formatted(name: Any, text: pd.Index, in_index: bool, form: str, held: str) -> _Clock | None:
    """`text` as dates, if all are in this format. `held` makes text of the caller's values."""
    dates = pd.to_datetime(text, format=form, errors="coerce")
    if dates.isna().sum() > text.isna().sum():
        return None
    return _Clock(name, dates, in_index, 0, f"pd.to_datetime({held}, format={form!r})")


def _text_clocks(name: Any, values: pd.Index, in_index: bool) -> list[_Clock]:
    """Each way in which text or date objects can be read as times."""
    try:
        times = read_times(values) if ISO_WEEK.match(str(values[0])) else index_times(values)
    except (ValueError, TypeError):
        times = None
    if times is not None:
        return [_Clock(name, times, in_index, 0)]
    if not (found := _DAY_MONTH.match(str(values[0]))):
        return []
    year = "%Y" if found[3] else "%y"
    forms = [found[1].join([*order, year]) for order in (("%d", "%m"), ("%m", "%d"))]
    return [clock for form in forms if (clock := _formatted(name, values, in_index, form, "{}"))]


def _numeric_clock(name: Any, values: pd.Index, in_index: bool) -> _Clock:
    """Numbers as they are, or as dates if they are written like 202103 or 20210331."""
    if values.dtype.kind in "iu" and not values.hasnans:
        for form, unit in (("%Y%m", 100), ("%Y%m%d", 10_000)):
            if _YEARS[0] <= int(values.min()) // unit and int(values.max()) // unit <= _YEARS[1]:
                clock = _formatted(name, values.astype(str), in_index, form, "{}.astype(str)")
                if clock is not None:
                    return clock
    return _Clock(name, values, in_index, _rank(name))


def _counts_time(clock: _Clock) -> bool:
    """Whether numbers are years or mostly run one way, unlike a duration or a temperature."""
    values = clock.values.dropna().to_numpy(dtype=float)
    years = clock.rank == 0 and ((_YEARS[0] <= values) & (values <= _YEARS[1])).all()
    if years and (str(clock.name).lower() == "year" or (values % 1 == 0).all()):
        return True
    moves = np.sign(np.diff(values))
    return bool(abs(moves.sum()) >= 0.6 * np.abs(moves).sum())


def _rank(name: Any) -> int:
    return 0 if _CALENDAR.fullmatch(str(name)) else 1 if _COUNTER.fullmatch(str(name)) else 2


def may_tell_time(name: Any, dtype: Any) -> bool:
    """Whether a column could speak against row order."""
    return dtype.kind != "f" or _rank(name) < 2 or bool(_SUBDIVISION.fullmatch(str(name)))


def _index_clocks(index: pd.Index) -> Iterator[_Clock]:
    # A panel's index usually ends with the time.
    for level in reversed(range(index.nlevels)):
        values = index.get_level_values(level)
        if values.dtype.kind in "mM" or isinstance(values, pd.PeriodIndex):
            reading = "{}.total_seconds()" if values.dtype.kind == "m" else None
            yield _Clock(values.name, values, True, 0, reading)
        elif values.dtype.kind in "iuf" and values.name is not None:
            yield _numeric_clock(values.name, values, True)
        elif values.dtype.kind == "O" and (index.nlevels > 1 or ISO_WEEK.match(str(values[0]))):
            yield from _text_clocks(values.name, values, True)


def _column_clocks(frame: pd.DataFrame, rows: Array, response: Any) -> Iterator[_Clock]:
    for place, (name, dtype) in enumerate(zip(frame.columns, frame.dtypes)):
        numeric = dtype.kind in "iuf"
        if name in response or dtype.kind in "bcm" or (numeric and _rank(name) == 2):
            continue
        column = frame.iloc[:, place].array
        if numeric:
            values = pd.Index(column[rows])
            clock = _numeric_clock(name, values, False)
            if clock.reading is not None or _counts_time(clock):
                yield clock
        elif dtype.kind == "M" or isinstance(dtype, pd.PeriodDtype):
            values = pd.Index(column[rows])
            typed = isinstance(values, pd.DatetimeIndex | pd.PeriodIndex)
            yield _Clock(name, values if typed else pd.DatetimeIndex(list(values)), False, 0)
        elif _may_be_date(column[rows[0]]):
            values = pd.Index(np.asarray(column[rows], dtype=object))
            yield from _text_clocks(name, values, False)


def _clocks(frame: pd.DataFrame, rows: Array, response: Any) -> list[_Clock]:
    index = frame.index if len(rows) == len(frame) else frame.index[rows]
    return [*_index_clocks(index), *_column_clocks(frame, rows, response)]


def _may_be_date(value: Any) -> bool:
    if isinstance(value, str):
        return sum(map(str.isdigit, value)) >= 4
    return isinstance(value, datetime.date)


def _even(steps: Array) -> bool:
    return bool(steps.max() < _UNEVEN * steps.min())


def _business_hours(times: pd.DatetimeIndex, days: Array) -> bool:
    """Whether `times` fill the same hours of consecutive weekdays; `days` are their dates."""
    nights = np.busday_count(days[:-1], days[1:])
    moves = np.diff(times.tz_localize(None).to_numpy() - days)
    return all(len(np.unique(moves[nights == k])) == 1 for k in (0, 1)) and bool(nights.max() == 1)


def _fault(times: pd.Index, places: Array) -> str | None:
    """What is wrong with taking `times`, which are not all equal, to lie at `places`."""
    counts = times.asi8 if hasattr(times, "asi8") else times.to_numpy(dtype=float)
    steps = np.diff(counts)
    if (steps <= 0).any():
        return _DISORDERED if times.is_unique else _REPEATED
    if _even(steps / np.diff(places)):
        return None
    if isinstance(times, pd.DatetimeIndex):
        days = times.tz_localize(None).to_numpy().astype("M8[D]")
        if np.is_busday(days).all():
            if (np.busday_count(days[:-1], days[1:]) == np.diff(places)).all():
                return None
            if _business_hours(times, days):
                return None
    return _GAPPED


def _fault_of_repeats(
    clock: _Clock, frame: pd.DataFrame, times: pd.Index, places: Array
) -> str | None:
    """As `_fault`, where `times` repeat. They may be one unit of several, as years and months."""
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    others = [pd.Index(values) for _, values in frame.items()] + levels
    others = [values for values in others if values.name not in (clock.name, None)]
    units = [values for values in others if _SUBDIVISION.fullmatch(str(values.name))]
    if not times.is_monotonic_increasing:
        return _REPEATED
    if units:
        if not _tell_apart(times, *units):
            return _REPEATED
        within = times[1:] == times[:-1]
        if len(units) == 1 and units[0].dtype.kind in "iu" and not units[0].hasnans:
            steps = (np.diff(units[0].to_numpy(dtype=float)) / np.diff(places))[within]
            # A fiscal year's months start again within it, so only steps forward are compared.
            if not (steps > 0).any():
                return _DISORDERED
            if not _even(steps[steps > 0]):
                return _GAPPED
    elif clock.in_index or times.dtype.kind not in "iuf":
        return _REPEATED
    else:
        # A column of years shows a panel only together with one that names its series.
        most = 2 * times.value_counts().max()
        labels = [values.astype(str) for values in others if values.dtype.kind != "f"]
        if any(own.nunique() <= most and _tell_apart(times, own) for own in labels):
            return _REPEATED
    if places[-1] - places[0] >= len(places):  # A subset, whose gaps are kept.
        return None
    distinct = times.unique()
    return _fault(distinct, np.arange(len(distinct)))


def _restarts(times: pd.Index, frame: pd.DataFrame) -> bool:
    """Whether `times` go back only where a larger unit goes on, as a time of day does."""
    back = times[1:] <= times[:-1]
    return any(
        (np.diff(values.to_numpy(dtype=float, na_value=np.nan))[back] > 0).all()
        for name, values in frame.items()
        if values.dtype.kind in "iuf" and _SUBDIVISION.fullmatch(str(name))
    )


def _tell_apart(*keys: pd.Index) -> bool:
    return bool(pd.MultiIndex.from_arrays(keys).is_unique)


def _objection(
    frame: pd.DataFrame, rows: Array, places: Array, response: Any = ()
) -> tuple[_Clock, str] | None:
    """A clock that contradicts `rows` being at `places`, and how; None if one bears them out."""
    if len(rows) < 2:
        return None
    clocks = _clocks(frame, rows, response)
    for rank in range(3):
        objections = []
        heard = False
        for clock in (clock for clock in clocks if clock.rank == rank):
            present = clock.values.notna()
            times = clock.values if present.all() else clock.values[present]
            # A constant, or a column that is mostly empty, is a note and not a clock.
            if 2 * len(times) <= len(rows) or (times == times[0]).all():
                continue
            heard = True
            fault = _fault(times, places[present])
            if fault is None:
                return None
            if fault != _GAPPED and rank and _restarts(times, frame.iloc[rows[present]]):
                continue
            if fault == _REPEATED:
                fault = _fault_of_repeats(clock, frame.iloc[rows[present]], times, places[present])
            if fault is not None:
                objections.append((clock, fault))
        if heard:
            # Where both a date and its year object, name the finer.
            return max(objections, key=lambda found: found[0].values.nunique(), default=None)
    return None


def _describe(clock: _Clock, fault: str) -> str:
    name = "" if clock.name is None else f" {clock.name!r}"
    return f"the {'index' if clock.in_index else 'column'}{name} {fault}"


def check_row_order(data: Observations, frame: pd.DataFrame | None, rows: Array) -> None:
    """Keep the caller's frame for `warn_of_row_order`, if time is row order.

    `frame` is the caller's whole frame, if there is one, and `rows` those of it in `data`.
    """
    if data.axis.source == "rows" and frame is not None:
        vars(data)[_PENDING] = (frame, rows)


def _series(data: Observations) -> Iterator[Array]:
    """The rows of the series; or those of each group, or of evenly spread ones if they are many."""
    series = data.series
    chosen = np.linspace(0, len(series.labels) - 1, _GROUPS_CHECKED).round()
    for code in np.unique(chosen).astype(int):
        yield np.flatnonzero(series.codes == code)


def _as_argument(clock: _Clock, data: Observations, frame: pd.DataFrame) -> str:
    """What to write after ``time=`` for this clock of `frame`."""
    formula = isinstance(data.recipe, FormulaBuilder)
    if formula and isinstance(clock.name, str) and clock.reading is None:
        time = repr(clock.name)
    elif not clock.in_index:
        time = f"{'data' if formula else 'exog'}[{clock.name!r}]"
    else:
        time = f"{'data' if formula else 'endog'}.index"
        if frame.index.nlevels > 1:
            time += f".get_level_values({frame.index.names.index(clock.name)})"
    if clock.reading is not None:
        time = clock.reading.format(time)
    return time


def unused_dates(data: Observations) -> tuple[str, pd.Index] | None:
    """Dates that bear out the row order of one series, and how to pass them as ``time=``."""
    if data.axis.source != "rows" or data.index is None:
        return None
    frame, rows = _pending(data)
    for clock in _clocks(frame, rows, getattr(data.recipe, "response", ())):
        times = clock.values
        dated = isinstance(times, pd.DatetimeIndex | pd.PeriodIndex) and not times.hasnans
        if dated and _fault(times, data.places) is None:
            return _as_argument(clock, data, frame), times
    return None


def _pending(data: Observations) -> tuple[pd.DataFrame, Array]:
    """What `check_row_order` has left; or else a frame that has only the index."""
    return vars(data).get(_PENDING) or (pd.DataFrame(index=data.index), np.arange(len(data.places)))


def warn_of_row_order(data: Observations, correlated: bool) -> None:
    """Warn if time is row order, that order matters, and the data contradicts it."""
    pending = vars(data).pop(_PENDING, None)
    if data.axis.source != "rows" or data.index is None:
        return
    if not (correlated or data.lagged or getattr(data.recipe, "own_step", False)):
        return
    if pending is None and data.index.names == [None] and data.index.dtype.kind != "m":
        return
    frame, rows = pending or _pending(data)
    response = getattr(data.recipe, "response", ())
    objections = (_objection(frame, rows[own], data.places[own], response) for own in _series(data))
    found = next(filter(None, objections), None)
    if found is None:
        return
    clock, fault = found
    time = _as_argument(clock, data, frame)
    remedy = f"If that is the time, pass time={time}."
    if fault != _REPEATED and clock.values.dropna().has_duplicates:
        remedy = "Make a date for each row, and pass it as time=."
    elif fault == _REPEATED and data.groups is None:
        remedy = (
            "If the rows are several series, they are being chained into one: fit each with "
            f"fit_many(..., by=, time={clock.name!r}), or all with common parameters by groups=. "
            "If they are one, give its times with time=."
        )
    steps = f"range({len(frame)})"
    if data.groups is not None:
        fault += " within a group"
        own = data.groups.names if data.groups.nested else data.groups.labels.name
        steps = f"data.groupby({'groups' if own is None else repr(own)}).cumcount() + 1"
    text = (
        f"Time is taken to be row order, but {_describe(clock, fault)}. {remedy} If the rows "
        "are consecutive steps, say so with time="
    )
    warning: Any = ValueWarning(f"{text}{steps}.")
    if data.groups is None:  # The series of a batch share one time=, but not one length.
        warning.in_batch = f"{text} and a column that counts them."
    warn(warning, ValueWarning)


def _trend_fit(data: Observations, design: Array, positions: Array) -> dict[Any, bool]:
    """For each regressor that counts time, whether `design` has its values at `positions`."""
    known = data.positions
    if len(known) < 5:
        return {}
    verdicts = {}
    recent = data.exog[-5:]
    rates = (recent[1:] - recent[:-1]) / (known[-4:] - known[-5:-1])[:, None]
    for place in (rates * rates[-1] > 0).all(axis=0).nonzero()[0]:
        name, values, slopes = data.exog_names[place], data.exog[:, place], rates[:, place]
        if not ((values[1:] - values[:-1]) * slopes[-1] > 0).all():
            continue
        slope = (values[-1] - values[0]) / (known[-1] - known[0])
        ahead = positions - known[-1]
        bend = np.abs((values - values[-1]) / slope - (known - known[-1])).max()
        if bend < 0.1:
            # A slight bend in the data grows with the square of the distance.
            reach = np.abs(ahead) / len(known)
            slack = 0.5 + 8 * bend * reach * (1 + reach)
            judged = np.ones(len(ahead), bool)
        elif np.abs(np.diff(slopes, 2)).max() < 1e-3 * abs(slopes[-1]):
            # A smooth function of time, such as log(year), is straight for a few steps.
            slope = slopes[-1]
            slack = np.full(len(ahead), 0.5)
            judged = np.abs(ahead) <= 2
        else:
            continue
        error = np.abs((design[:, place] - values[-1]) / slope - ahead)
        verdicts[name] = bool((error <= slack)[judged].all())
    return verdicts


def doubt_new_rows(
    data: Observations, table: Any, design: Array, positions: Array, recycled: bool
) -> str | None:
    """Why `table` may not lie at the `positions` that row order gave it, if there is a reason.

    `design` is built from it, and `recycled` says that it has labels of training rows.
    """
    if data.groups is not None:  # The other signs are those of one series.
        return RECYCLED if recycled else None
    trends = {} if data.removed else _trend_fit(data, design, positions)
    framed = isinstance(table, pd.DataFrame)
    needed = data.recipe.needs(data.axis) if trends else []
    words = [re.compile(rf"(?<!\w){re.escape(str(column))}(?!\w)") for column in needed]
    own = [name for name in trends if any(word.search(str(name)) for word in words)]
    if recycled and not (own and all(trends.values())):
        return RECYCLED
    reason = None
    if broken := [name for name in own if not trends[name]]:
        reason = f"{broken[0]!r} does not continue the series"
    elif framed and (found := _objection(table, np.arange(len(table)), positions)):
        reason = _describe(*found) if found[0].rank < 2 else None
    elif framed and data.index is not None and data.axis.row_labels[1]:
        name = data.index.name
        same = _rank(name) < 2 and table.index.name == name
        if same and not table.index.equals(data.axis.labels(positions)):
            reason = f"the index {name!r} does not continue the series"
    if reason is None:
        return None
    return (
        f"Time is row order, so the new rows are taken as the next steps, but {reason}. Name "
        "the time with time= in the model, or give predict their step numbers with time=; the "
        f"last row of the data is step {data.last:g}."
    )
