"""How loops are compiled. This module is imported on first use, as numba is slow to load."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba


def _compile(function: Callable[..., Any], fastmath: set[str]) -> Any:
    options: dict[str, Any] = {"error_model": "numpy", "fastmath": fastmath, "nogil": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder can be written, so each process compiles for itself.
        return numba.njit(**options)(function)


def compiled(function: Callable[..., Any]) -> Any:
    return _compile(function, {"contract"})


def vectorised(function: Callable[..., Any]) -> Any:
    """Its sums may be taken in any order, which lets them use vector instructions."""
    return _compile(function, {"contract", "reassoc"})
