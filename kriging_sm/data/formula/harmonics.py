"""The term `harmonic`: its columns, its periods in calendar time, and shared frequencies."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._columns import numbers
from ..._typing import Array
from ..._warn import warn

Terms = tuple[tuple[str, ...], ...]

_WORDS = ("day", "week", "year")
_VANISHES = 1e-9
_SAME_FREQUENCY = 1e-9
# The share of a period by which steps of their mean length may stray from the calendar.
_LARGEST_SLIP = 0.3
# Periods that can only mean a year: the least, the greatest, and the days in the step they count.
_YEARS = ((365, 365, 1.0), (365.24, 365.26, 1.0), (52.14, 52.2, 7.0), (8760, 8766, 1 / 24))
_WEEKDAY = 7 / 5


class Calendar(Protocol):
    """What periods in calendar time and holidays ask of the time axis."""

    @property
    def has_step(self) -> bool: ...

    @property
    def step_days(self) -> float | None: ...

    @property
    def timetable(self) -> object: ...

    def steps_in(self, word: str) -> float: ...

    def describe_step(self) -> str: ...

    def times(self, positions: Array) -> pd.Index: ...


class Waves(NamedTuple):
    """The value of `harmonic` at n rows.

    Attributes
    ----------
    values : ndarray, shape (n, 2 * order)
        The cosine, then the sine, of each harmonic.
    periods : tuple of float, length order
        The period of each pair of columns.
    whole : bool
        Whether the first argument holds only whole numbers.
    labels : Index or None
        The index of the first argument, if it had one.
    """

    values: Array
    periods: tuple[float, ...]
    whole: bool
    labels: pd.Index | None

    @property
    def frequencies(self) -> Array:
        """Cycles per unit. At whole numbers f, 1 - f and 1 + f are one, given as the least."""
        frequencies = 1 / np.array(self.periods)
        return np.abs(frequencies - np.rint(frequencies)) if self.whole else frequencies


def harmonic(x: Any, period: float, order: int = 1) -> Waves:
    """The cosine, then the sine, of 2 pi j x / period for j = 1..order."""
    if isinstance(period, str):
        raise ValueError(f"write harmonic(step, {period!r}) as a term of its own")
    if not 0 < period < np.inf or order < 1 or order != int(order):
        raise ValueError(
            f"it needs a positive period and a whole order from 1; got {period}, {order}"
        )
    cycles = np.arange(1, int(order) + 1)
    points = numbers(x, "Its first argument")
    # Reducing first keeps the phase exact however long the series is.
    phase = np.outer(cycles, points) % period * (2 * np.pi / period)
    values = np.empty((len(cycles), 2, phase.shape[1]))
    np.cos(phase, out=values[:, 0])
    np.sin(phase, out=values[:, 1])
    return Waves(
        values.reshape(2 * len(cycles), -1).T,
        tuple(period / cycles),
        not (points > np.floor(points)).any(),
        x.index if isinstance(x, pd.Series) else None,
    )


class Call(NamedTuple):
    """The texts of the three arguments in a call of `harmonic`."""

    x: str
    period: str
    order: str = "1"


@lru_cache(maxsize=1024)
def read_call(code: str) -> Call | None:
    """The arguments of `code`, or None unless it is a plain call of `harmonic`."""
    match ast.parse(code, mode="eval").body:
        case ast.Call(func=ast.Name(id="harmonic"), args=by_position, keywords=by_name):
            named = {str(keyword.arg): ast.unparse(keyword.value) for keyword in by_name}
            try:
                return Call(*map(ast.unparse, by_position), **named)
            except TypeError:
                return None
    return None


def in_steps(
    code: str, scope: Mapping[str, Any], axis: Calendar, places: Array, own_step: bool
) -> str:
    """`code`, with a period such as "year" replaced by its number of steps.

    `places` are the rows' positions on `axis`, and `own_step` says whether ``step`` holds
    them. A number that looks like a calendar period in steps of another length warns.
    """
    call = None if "harmonic" in scope else read_call(code)
    if call is None:
        return code
    try:
        period, order = eval(f"{call.period}, int({call.order})", {"np": np, **scope})
    except Exception:  # Evaluating the whole term reports it.
        return code
    counts_steps = own_step and call.x == "step"
    if not isinstance(period, str):
        if counts_steps and np.ndim(period) == 0:
            _warn_of_other_steps(code, period, order, axis)
        return code
    if period not in _WORDS:
        raise ValueError(f"The period in {code} must be a number, or one of {list(_WORDS)}.")
    if not counts_steps:
        rename = ", once your own `step` has another name" if call.x == "step" else ""
        raise ValueError(
            f"In {code}, a period of {period!r} needs the time axis's own `step`. Give the "
            f"period as a number in the units of {call.x}, or write harmonic(step, "
            f"{period!r}, {order}){rename}."
        )
    steps = axis.steps_in(period)
    if steps < 2:
        raise ValueError(
            f"{code} cannot be seen at a step of {axis.describe_step()}: a cycle needs at "
            "least two steps. Leave the term out."
        )
    if not axis.timetable and _slip(axis, places) > _LARGEST_SLIP * steps:
        raise ValueError(
            f"In {code}, a {period} is no fixed number of steps of {axis.describe_step()}. "
            "Give the period as a number of steps, or make a column of the elapsed time and "
            "give the period in its units."
        )
    if order > steps / 2:
        raise _order_error(code, steps)
    return f"harmonic(step, {steps!r}, {call.order})"


def _slip(axis: Calendar, places: Array) -> float:
    """The range, in steps, of the gap between the calendar and steps of their mean length."""
    places = places[~np.isnan(places)]
    times = axis.times(places)
    if not isinstance(times, pd.DatetimeIndex) or axis.step_days is None:
        return 0.0
    elapsed = (times - times[0]).to_numpy() / np.timedelta64(1, "D")
    return float(np.ptp(elapsed / axis.step_days - places))


def _warn_of_other_steps(code: str, period: Any, order: int, axis: Calendar) -> None:
    """Warn if `period` is a year or a week counted in a step that the data does not have."""
    if not isinstance(period, int | float | np.number):
        return
    meant = [days for least, greatest, days in _YEARS if least <= period <= greatest]
    if not (meant or period == 7) or (step_days := axis.step_days) is None:
        return
    if meant and abs(step_days / meant[0] - 1) > 0.01:
        word = "year"
    elif period == 7 and abs(step_days / _WEEKDAY - 1) < 0.01:
        word = "week"
    else:
        return
    if (highest := int(axis.steps_in(word) // 2)) >= 1:
        warn(
            f"{code} counts steps of {axis.describe_step()}, so its period is "
            f"{period * step_days:.6g} days. For a {word}, write "
            f'harmonic(step, "{word}", {min(order, highest)}).',
            ValueWarning,
        )


def _order_error(code: str, period: float) -> ValueError:
    return ValueError(
        f"In {code}, the order is at most {max(int(period // 2), 1)} for a period of "
        f"{period:.6g}: higher ones only repeat lower frequencies."
    )


def _matches(first: Waves, second: Waves) -> Array:
    """Which frequencies are equal, with a row for each of `first`."""
    own = first.frequencies[:, None]
    return np.asarray(np.abs(own - second.frequencies) <= _SAME_FREQUENCY * own)


def kept_columns(
    sides: tuple[Terms, ...], values: Mapping[str, Any], rows: Array | slice
) -> list[dict[str, tuple[int, ...]]]:
    """For each right-hand side, the columns that each `harmonic` keeps, by its code.

    A column is left out if it vanishes at the fit's `rows`, or if each term that it enters
    has its frequency from an earlier term. The `sides` count in their order.
    """
    earlier: list[tuple[str, ...]] = []
    kept = []
    for terms in sides:
        repeated: dict[str, Array] = {}
        for term in terms:
            for code in term:
                if isinstance(values[code], Waves):
                    known = _known_frequencies(code, term, earlier, values)
                    repeated[code] = known & repeated.get(code, True)
            earlier.append(term)
        columns = {}
        for code, known in repeated.items():
            waves = values[code]
            if len(waves.periods) > 1 and _matches(waves, waves).sum() > len(waves.periods):
                raise _order_error(code, waves.periods[0])
            seen = np.abs(waves.values[rows]).max(axis=0) > _VANISHES
            columns[code] = tuple(np.flatnonzero(seen & ~known.repeat(2)).tolist())
        kept.append(columns)
    return kept


def _known_frequencies(
    code: str, term: tuple[str, ...], earlier: list[tuple[str, ...]], values: Mapping[str, Any]
) -> Array:
    """Which frequencies of `code` an earlier term has, times the same other factors."""
    known = np.zeros(len(values[code].periods), bool)
    call = read_call(code)
    partners = set(term) - {code}
    for other in earlier:
        rest = set(other) - partners
        if call is None or len(other) != len(term) or len(rest) != 1:
            continue
        (rival,) = rest
        if isinstance(values[rival], Waves) and getattr(read_call(rival), "x", None) == call.x:
            known |= _matches(values[code], values[rival]).any(axis=1)
    return known
