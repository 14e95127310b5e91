"""Checks of simple arguments."""

from __future__ import annotations

from collections.abc import Collection
from numbers import Integral
from typing import Any

import numpy as np

from ._typing import Array

CALENDAR_WORDS = ("day", "week", "year")


def check_count(value: Any, name: str, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise ValueError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    return int(value)


def check_alpha(alpha: float) -> float:
    if not 0 < alpha < 1:
        raise ValueError(
            f"alpha must lie between 0 and 1, such as 0.05 for a 95% interval; got {alpha!r}."
        )
    return alpha


def check_probabilities(q: Any) -> Array:
    probabilities = np.atleast_1d(np.asarray(q, dtype=float))
    inside = (probabilities > 0) & (probabilities < 1)
    if probabilities.ndim > 1 or not inside.size or not inside.all():
        raise ValueError(f"q must be probabilities between 0 and 1, such as 0.9; got {q!r}.")
    return probabilities


def choose(table: Collection[str], name: Any, what: str) -> str:
    key = name.lower() if isinstance(name, str) else None
    if key is None or key not in table:
        raise ValueError(f"{what} must be one of {', '.join(map(repr, table))}; got {name!r}.")
    return key


def given(**options: Any) -> dict[str, Any]:
    """The options that are not None.

    ``from_formula`` passes on only these, so a user's subclass need not know of the others.
    """
    return {name: value for name, value in options.items() if value is not None}
