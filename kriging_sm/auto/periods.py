"""Reading the periods of a series from its time axis."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._arguments import CALENDAR_WORDS
from ..covariance.seasonal import Seasonal
from ..data.observations import Observations

# With fewer cycles than this, a season cannot be told from the trend.
_FEWEST_CYCLES = 1.5


class Choice(NamedTuple):
    """The periods of a model, and what the summary says of how they were chosen."""

    periods: list[Any]
    remark: str


def _listed(periods: dict[str, float]) -> str:
    return ", ".join(f"a {word} of {steps:.5g} steps" for word, steps in periods.items())


def choose_seasons(data: Observations, period: Any) -> Choice:
    """For "auto", each of a day, a week and a year that has 2 steps or more, and repeats."""
    if period is None:
        return Choice([], "No season, as period=None.")
    if not (isinstance(period, str) and period == "auto"):
        periods = list(period) if np.ndim(period) else [period]
        # A period of 1 is how other tools say that there is none.
        periods = [Seasonal(own).period for own in periods if own is True or own != 1]
        return Choice(periods, f"Seasons as given: period={period!r}.")
    axis = data.axis
    if axis.step_days is None:
        return Choice([], "No season, as the times are not dates. If there is one, give period=.")
    span = np.ptp(data.positions) + 1
    possible = {word: steps for word in CALENDAR_WORDS if (steps := axis.steps_in(word)) >= 2}
    found = {word: steps for word, steps in possible.items() if span >= _FEWEST_CYCLES * steps}
    remark = f"Seasons from the time axis: {_listed(found)}." if found else "No season."
    if left_out := {word: steps for word, steps in possible.items() if word not in found}:
        remark += (
            f" Left out, with under {_FEWEST_CYCLES:g} cycles in the data: {_listed(left_out)}."
        )
    return Choice(list(found.values()), remark)
