"""Reading the start and the bounds of a nonlinear mean."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._columns import numbers
from .._typing import Array


def read_start(start: Any) -> tuple[tuple[Any, ...], Array]:
    """The parameters' names, b1, b2, ... unless `start` is a mapping, and their values, (k,)."""
    names = tuple(start.keys()) if hasattr(start, "keys") else None
    values = numbers(
        [start[name] for name in names] if names is not None else np.atleast_1d(start), "start"
    )
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
        raise ValueError(f"start must give one finite number for each parameter; got {start!r}.")
    return names or tuple(f"b{j + 1}" for j in range(len(values))), values


def read_bounds(bounds: Any, names: tuple[Any, ...], start: Array) -> Array:
    """The lower and the upper bounds, (2, k). None stands for no bound."""
    limits = np.full((2, len(names)), np.nan)
    if hasattr(bounds, "lb"):
        bounds = bounds.lb, bounds.ub
    if hasattr(bounds, "keys") and (unknown := [n for n in bounds if n not in names]):
        raise ValueError(f"bounds names {unknown}, but the parameters are {list(names)}.")
    try:
        if hasattr(bounds, "keys"):
            for name, (lower, upper) in bounds.items():
                limits[:, names.index(name)] = lower, upper
        elif bounds is not None:
            limits[0], limits[1] = bounds
    except (TypeError, ValueError) as error:
        raise ValueError(
            "bounds must be {name: (lower, upper)} or (lowers, uppers), with "
            f"{len(names)} of each; got {bounds!r}."
        ) from error
    limits = np.where(np.isnan(limits), [[-np.inf], [np.inf]], limits)
    for name, value, (lower, upper) in zip(names, start, limits.T):
        if not (lower <= value <= upper and lower < upper):
            raise ValueError(
                f"The start of {name!r}, {value:g}, must lie within bounds that leave it "
                f"room; they are ({lower:g}, {upper:g})."
            )
    return limits
