"""What can be told about a factor of a formula from its text."""

from __future__ import annotations

import ast
from functools import lru_cache
from types import CodeType
from typing import NamedTuple

_ACROSS_ROWS = {
    *("mean", "median", "std", "var", "sum", "min", "max", "quantile", "percentile", "rank"),
    *("nanmean", "nanmedian", "nanstd", "nanmin", "nanmax", "qcut", "len"),
    *("diff", "shift", "roll", "rolling", "expanding", "ewm", "pct_change", "cumsum", "cumprod"),
    *("interpolate", "ffill", "bfill"),
}
_FOR_MISSING = {
    *("fillna", "interpolate", "ffill", "bfill", "nan_to_num"),
    *("isna", "notna", "isnull", "notnull", "isnan"),
}
_ROWWISE = {"I", "Q", "C", "harmonic", "log", "exp", "sqrt", "sin", "cos", "abs", "power", "square"}


class Syntax(NamedTuple):
    """What the text of a factor shows.

    Attributes
    ----------
    compiled : code
        The expression, ready for `eval`.
    names : tuple of str
        The names that it reads, columns or not.
    functions : frozenset of str
        Those that it calls.
    compared : frozenset of str
        Those that stand in a comparison.
    pooled : frozenset of str
        Those in a call that works across rows, such as ``mean`` or ``shift``.
    handles_missing : bool
        Whether it calls a function meant for NaN, such as ``fillna``.
    simple : bool
        Whether it calls only functions known to work row by row, and has no indexing and
        none of ``%``, ``//``, ``&``, ``|`` and ``>>``.
    """

    compiled: CodeType
    names: tuple[str, ...]
    functions: frozenset[str]
    compared: frozenset[str]
    pooled: frozenset[str]
    handles_missing: bool
    simple: bool


def _names(tree: ast.AST) -> list[str]:
    """The names that `tree` reads but does not bind, with those quoted in ``Q("...")``."""
    names = []
    bound = set()
    for node in ast.walk(tree):
        match node:
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
                names.append(name)
            case ast.Name(id=name, ctx=ast.Load()):
                names.append(name)
            case ast.Name(id=name) | ast.arg(arg=name):
                bound.add(name)
    return [name for name in dict.fromkeys(names) if name not in bound]


@lru_cache(maxsize=1024)
def analyse(code: str) -> Syntax:
    try:
        tree = ast.parse(code, mode="eval")
    except SyntaxError as error:
        raise ValueError(f"The formula's term {code!r} is not valid Python.") from error
    compared = set()
    pooled = set()
    called = set()
    functions = set()
    arithmetic = True
    for node in ast.walk(tree):
        if isinstance(node, ast.Compare):
            compared.update(_names(node))
        elif isinstance(node, ast.Call):
            function = getattr(node.func, "attr", None) or getattr(node.func, "id", None)
            called.add(function)
            if isinstance(node.func, ast.Name):
                functions.add(node.func.id)
            if function in _ACROSS_ROWS and all(k.arg != "axis" for k in node.keywords):
                pooled.update(_names(node))
        arithmetic &= not isinstance(
            node, ast.Mod | ast.FloorDiv | ast.Subscript | ast.BitAnd | ast.BitOr | ast.RShift
        )
    return Syntax(
        compile(tree, "<formula>", "eval"),
        tuple(_names(tree)),
        frozenset(functions),
        frozenset(compared),
        frozenset(pooled),
        bool(called & _FOR_MISSING),
        arithmetic and called <= _ROWWISE,
    )
