"""Warnings where time is taken to be row order, and the data speaks against that."""

from __future__ import annotations

import pandas as pd

from .._typing import Array
from .observations import Observations


def check_row_order(data: Observations, frame: pd.DataFrame | None, rows: Array) -> None:
    """`frame` is the caller's whole frame, if there is one, and `rows` those of it in `data`."""
