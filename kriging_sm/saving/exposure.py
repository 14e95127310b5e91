"""Telling the caller which of their objects a file holds whole."""

from __future__ import annotations

import io
import sys
from collections.abc import Iterable, Mapping
from enum import Enum
from functools import partial
from inspect import ismethod
from types import FunctionType, ModuleType
from typing import Any

import pandas as pd

from .._warn import warn
from .encoding import PROTOCOL
from .scope import kept_whole

# Instances of these packages' classes are values: numbers, dates, tables, contrasts.
_VALUE_PACKAGES = {"numpy", "pandas", "patsy", "pyarrow", "pytz", "dateutil", "kriging_sm"}
_CODE = (type, FunctionType, ModuleType, partial, Enum, staticmethod, classmethod)


def _is_object(value: Any) -> bool:
    """Whether `value` has attributes of its own, which may hold anything."""
    package = str(type(value).__module__).partition(".")[0]
    if isinstance(value, _CODE) or package in _VALUE_PACKAGES or package == "collections":
        return False
    return package not in sys.stdlib_module_names or hasattr(value, "__dict__")


def _holds_object(value: Any) -> bool:
    """Whether saving `value` saves an object, be it through a method or a closure."""
    import cloudpickle

    found = []

    class Watcher(cloudpickle.Pickler):
        def persistent_id(self, part: Any) -> str | None:
            if ismethod(part) or _is_object(part):
                found.append(part)
                return "seen"
            return "seen" if isinstance(part, pd.Series | pd.DataFrame | pd.Index) else None

    Watcher(io.BytesIO(), PROTOCOL).dump(value)
    return bool(found)


def warn_of_whole_objects(codes: Iterable[str], scope: Mapping[str, Any]) -> None:
    """Warn if the expressions `codes` need more of an object than values read from it."""
    names = sorted(
        text
        for text, (value, by_method) in kept_whole(codes, scope).items()
        if (by_method and isinstance(value, Mapping | pd.DataFrame | type)) or _holds_object(value)
    )
    if names:
        warn(
            f"The formula calls a method of an object, or uses the object itself, through "
            f"{', '.join(names)}. So the whole object is saved, with all that it holds, "
            "private or not. To leave it out, make the term a column of the data, or use a "
            "function that takes the values it needs as arguments.",
            UserWarning,
        )
