"""The stretch of time that each series of a batch is forecast for."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._warn import warn
from ..base.access import data_of
from ..data.lookup import carried
from ..data.observations import Observations

# A series has ended if it is more than so many steps behind most others.
_BEHIND = 6


def next_rows(data: Observations, steps: int, exog: pd.DataFrame | None) -> pd.DataFrame | None:
    """Of more than `steps` dated rows, those of the next `steps` steps."""
    if exog is None or len(exog) <= steps or data.groups is not None:
        return exog
    places = carried(data, exog)
    if places is None:
        return exog
    later = np.unique(places[places > data.last])[:steps]
    return exog[np.isin(places, later)] if len(later) else exog


def warn_of_ended(fits: Mapping[Any, Any], index: pd.Index, id_levels: int) -> None:
    """Warn if a forecast on this `index` starts long before most of the others do."""
    times = index.get_level_values(-1)
    if not isinstance(times, pd.DatetimeIndex | pd.PeriodIndex):
        return
    starts = pd.Series(times, index).groupby(level=list(range(id_levels)), observed=True).min()
    usual = starts.sort_values().iloc[len(starts) // 2]
    ended = []
    for key in starts.index[starts < usual]:
        data = data_of(fits[key].model)
        if data.axis.positions(pd.Index([usual]))[0] - data.last - 1 > _BEHIND:
            ended.append(key)
    if ended:
        warn(
            f"{len(ended)} of {len(starts)} series ended long before the rest. Each is forecast "
            f"from its own end: {ended[0]!r} from {starts[ended[0]]}, but most from {usual}. For "
            "the same dates in all, use get_prediction(start=..., end=...). If a missing row "
            "means zero, add those rows.",
            ValueWarning,
        )
