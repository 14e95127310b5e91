"""Cutting the caller's objects down to the values that a formula reads from them.

For ``harmonic(step, self.period)``, ``self`` becomes an `Excerpt` with the one attribute
``period``. The formula's text runs on it unchanged.
"""

from __future__ import annotations

import ast
import importlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from ..data.formula.syntax import analyse
from .pandas_values import take_apart

_KEYS = (str, bytes, int, float, np.generic, pd.Timestamp, pd.Period, type(None))
_TABLES = (pd.DataFrame, pd.Series, pd.Index)
# A later change by the caller must not reach the model, so these are copied.
_MUTABLE = (np.ndarray, pd.Series, pd.DataFrame, list, dict, set)


class Excerpt:
    """Stands in for an object, with only some of its attributes and items.

    If the object is a module, `module` is its name, and other attributes come from there.
    """

    def __init__(
        self, attributes: dict[str, Any], items: dict[Any, Any], module: str | None
    ) -> None:
        self.__parts__ = (attributes, items, module)

    def __getattr__(self, name: str) -> Any:
        attributes, _, module = self.__parts__
        if name in attributes:
            return attributes[name]
        if module is None or name.startswith("__"):
            raise AttributeError(f"{name!r} was not saved, as the formula does not read it")
        return getattr(importlib.import_module(module), name)

    def __getitem__(self, key: Any) -> Any:
        return self.__parts__[1][key]

    def __reduce__(self) -> Any:
        return Excerpt, self.__parts__


@dataclass
class _Use:
    """How formulas use one object.

    Attributes
    ----------
    whole : bool
        Whether the object itself is called, passed on or computed with.
    attributes, items : dict
        The use of each ``object.name`` and ``object[key]`` that is read.
    """

    whole: bool = False
    attributes: dict[str, _Use] = field(default_factory=dict)
    items: dict[Any, _Use] = field(default_factory=dict)


def _is_key(key: Any) -> bool:
    """Whether `key` is hashable, and equal to its own saved copy."""
    return all(map(_is_key, key)) if type(key) is tuple else isinstance(key, _KEYS)


def _fixed_key(node: ast.expr, scope: Mapping[str, Any]) -> Any:
    """The value of a subscript that is the same for all rows, or else `...`."""
    if not any(isinstance(part, ast.Call | ast.Slice) for part in ast.walk(node)):
        with suppress(Exception):  # A column's name is not defined here.
            key = eval(ast.unparse(node), {"__builtins__": {}}, scope)
            return key if _is_key(key) else ...
    return ...


def _follow(node: ast.AST, scope: Mapping[str, Any], uses: dict[str, _Use]) -> _Use | None:
    """Enter what `node` reads in `uses`. Returns its own use, if it is a part of `scope`."""
    match node:
        case ast.Name(id=name) | ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(str(name))]):
            if name in scope:
                return uses.setdefault(name, _Use())
        case ast.Attribute(value=value, attr=name):
            owner = _follow(value, scope, uses)
            return owner and owner.attributes.setdefault(name, _Use())
        case ast.Subscript(value=value, slice=index) if (
            key := _fixed_key(index, scope)
        ) is not ...:
            _read_whole(index, scope, uses)
            owner = _follow(value, scope, uses)
            return owner and owner.items.setdefault(key, _Use())
    for child in ast.iter_child_nodes(node):
        _read_whole(child, scope, uses)
    return None


def _read_whole(node: ast.AST, scope: Mapping[str, Any], uses: dict[str, _Use]) -> None:
    if use := _follow(node, scope, uses):
        use.whole = True


@lru_cache(maxsize=1024)
def _tree(code: str) -> ast.expr:
    return ast.parse(code, mode="eval").body


def _is_library(value: Any) -> bool:
    """Whether `value` is a module that is the same wherever this package runs."""
    return value is np or value is pd


def _needs_owner(part: Any, owner: Any) -> bool:
    """Whether `part` is a method of `owner`, or a view of it such as ``table.loc``."""
    if isinstance(part, Excerpt):
        return False
    if callable(part) and getattr(part, "__self__", None) is owner:
        return True
    from_pandas = isinstance(owner, _TABLES) and type(part).__module__.startswith("pandas")
    return from_pandas and take_apart(part) is None


def _cut(value: Any, use: _Use) -> Any:
    """`value`, or an excerpt that serves the same `use`."""
    module = None
    if isinstance(value, Excerpt) or _is_library(value):
        return value
    if isinstance(value, ModuleType) and value.__spec__ and value.__name__ != "__main__":
        module = value.__name__
    elif use.whole:
        return value.copy() if type(value) in _MUTABLE else value
    attributes = {}
    items = {}
    # What fails here is in a branch that the formula does not take.
    for name, inner in use.attributes.items():
        with suppress(Exception):
            part = getattr(value, name)
            if module is None or not callable(part):
                attributes[name] = _cut(part, inner)
    for key, inner in use.items.items():
        with suppress(Exception):
            items[key] = _cut(value[key], inner)
    if any(_needs_owner(part, value) for part in attributes.values()):
        return value
    return value if module and not attributes else Excerpt(attributes, items, module)


def _uses(codes: Iterable[str], scope: Mapping[str, Any]) -> dict[str, _Use]:
    """How the expressions `codes` use each object of `scope`."""
    uses: dict[str, _Use] = {}
    for code in codes:
        names = [name for name in analyse(code).names if name in scope]
        if own := {name: scope[name] for name in names if not _is_library(scope[name])}:
            _read_whole(_tree(code), own, uses)
    return uses


def used_values(codes: Iterable[str], scope: Mapping[str, Any]) -> dict[str, Any]:
    """`scope`, with each object cut down to what the expressions `codes` read from it."""
    return {**scope, **{name: _cut(scope[name], use) for name, use in _uses(codes, scope).items()}}


def kept_whole(codes: Iterable[str], scope: Mapping[str, Any]) -> dict[str, tuple[Any, bool]]:
    """Each value that `used_values` keeps, by its text in the formula.

    With it comes whether the formula uses its methods, and so perhaps only a part of it.
    """
    uses = _uses(codes, scope)
    pending = [(name, _cut(scope[name], use), use) for name, use in uses.items()]
    found = {}
    while pending:
        text, value, use = pending.pop()
        if not isinstance(value, Excerpt):
            found[text] = (value, bool(use.attributes) and not use.whole)
            continue
        attributes, items, _ = value.__parts__
        for name in attributes.keys() & use.attributes.keys():
            pending.append((f"{text}.{name}", attributes[name], use.attributes[name]))
        for key in items.keys() & use.items.keys():
            pending.append((f"{text}[{key!r}]", items[key], use.items[key]))
    return found
