"""The warning for dates that are in the data, but were not named as the time."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from statsmodels.tools.sm_exceptions import ValueWarning

from .._warn import warn
from ..data.observations import Observations
from ..data.order import unused_dates
from ..data.time.local import place
from .periods import choose_seasons


def warn_of_lost_seasons(data: Observations, period: Any) -> None:
    """Warn if time is row order, and the data's dates would have given a season."""
    if not (isinstance(period, str) and period == "auto") or not (found := unused_dates(data)):
        return
    argument, times = found
    axis, places = place(times, "local", "given")
    dated = replace(data, axis=axis, places=places)
    if axis.has_step and choose_seasons(dated, period).periods:
        warn(
            "Time is taken to be row order, so the model has no season, though the data has dates "
            f"with a step of {axis.describe_step()}. Pass time={argument} to read the seasons "
            "from them, or period=None if there are none.",
            ValueWarning,
        )
