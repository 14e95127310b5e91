"""The arguments of a prediction that say where, for a model with groups or without."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from . import group_request, request
from .frames import aligned, as_frame, variable
from .groups import Weights, by_row
from .observations import Observations
from .request import Rows


class Request(NamedTuple):
    """The arguments of ``get_forecast`` or ``get_prediction`` that have these names."""

    exog: Any = None
    exog_re: Any = None
    time: Any = None
    start: Any = None
    end: Any = None
    groups: Any = None
    weights: Any = None
    which: str = "observed"

    def _check(self, data: Observations) -> None:
        if self.groups is not None and data.groups is None:
            raise ValueError("The model has no groups. Leave out groups, or give it to the model.")
        if self.time is not None and (self.start is not None or self.end is not None):
            raise ValueError("Give either time, or start and end.")

    def ahead(self, data: Observations, steps: Any) -> Rows:
        """The rows of a forecast."""
        self._check(data)
        if self.time is not None:
            raise ValueError("Give either steps or time.")
        arguments = (data, steps, self.exog, self.exog_re)
        if data.groups is None:
            return self._weighted(request.next_rows(*arguments))
        return self._weighted(
            group_request.next_rows(*arguments, self.groups, self.which == "trend")
        )

    def rows(self, data: Observations) -> Rows:
        """The rows of a prediction."""
        self._check(data)
        where = (self.exog, self.exog_re, self.time, self.start, self.end)
        if self.which == "filled" and all(own is None for own in where):
            return self._weighted(every_step(data, True, self.groups))
        if data.groups is None:
            return self._weighted(request.requested_rows(data, *where))
        anyone = self.which == "trend"
        return self._weighted(group_request.requested_rows(data, *where, self.groups, anyone))

    def _weighted(self, rows: Rows) -> Rows:
        """With `weights`: a number, a column of `exog`, or one for each row, in `exog`'s order.

        Without a frame, a Series is matched to the groups or to the labels of the predictions.
        """
        weights = pd.Series(self.weights) if isinstance(self.weights, dict) else self.weights
        if weights is None:
            return rows
        m = len(rows.design)
        frame = None
        if self.exog is not None and (isinstance(weights, str) or hasattr(self.exog, "columns")):
            frame = as_frame(self.exog, "exog")
        if np.ndim(weights) == 0 and not isinstance(weights, str):
            weights = np.full(m, weights)
        if frame is not None and len(frame) != m:  # It has only the rows that the data lacks.
            weights = variable(frame, weights, "exog") if isinstance(weights, str) else weights
            frame = None
        if (
            isinstance(weights, pd.Series)
            and frame is None
            and not weights.index.equals(pd.RangeIndex(m))
        ):
            index = rows.labels
            one_level = weights.index.nlevels == 1
            if rows.groups and one_level and weights.index.isin(rows.groups.labels).all():
                index = rows.groups.labels[rows.groups.codes]  # A weight for each group.
            if index is not None:
                weights, rows = aligned(weights, index, "weights"), rows._replace(taken=None)
        values = Weights.of(by_row(weights, "weights", m, frame), zero=False).values
        return rows._replace(weights=values if rows.taken is None else values[rows.taken])


def every_step(data: Observations, strict: bool, groups: Any = None) -> Rows:
    """The rows given and the steps between them; see `request.every_step`."""
    if data.groups is None:
        return request.every_step(data, strict)
    return group_request.every_step(data, strict, groups)
