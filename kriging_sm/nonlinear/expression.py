"""Arithmetic formulas: parsed against a list of what is allowed, never run as given."""

from __future__ import annotations

import ast
import keyword
import operator
import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

CHARACTER_LIMIT = 2_000
NODE_LIMIT = 500
DEPTH_LIMIT = 60

_ALIASES = {"asin": "arcsin", "acos": "arccos", "atan": "arctan"}
FUNCTIONS = (
    *("exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "abs"),
    *("sin", "cos", "tan", "arcsin", "arccos", "arctan", "sinh", "cosh", "tanh"),
)
OF_TWO = ("maximum", "minimum")
OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}

# A number, a name, or (an operator or a function's name, its arguments...).
Node = Any


def _numpy_name(node: ast.AST) -> str | None:
    match node:
        case ast.Name(id=name) | ast.Attribute(value=ast.Name(id="np" | "numpy"), attr=name):
            return _ALIASES.get(name, name)
    return None


def _convert(node: ast.AST, depth: int) -> Node:
    if depth > DEPTH_LIMIT:
        raise ValueError(f"The formula is nested beyond the limit of {DEPTH_LIMIT} levels.")
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            if abs(value) < 1e308:
                return float(value)
        case ast.Name(id=name):
            return name
        case ast.Attribute() if _numpy_name(node) == "pi":
            return float(np.pi)
        case ast.UnaryOp(op=op, operand=operand) if type(op) in OPERATORS:
            return type(op), _convert(operand, depth + 1)
        case ast.BinOp(left=left, op=op, right=right) if type(op) in OPERATORS:
            return type(op), _convert(left, depth + 1), _convert(right, depth + 1)
        case ast.Call(func=func, args=[argument], keywords=[]) if _numpy_name(func) in FUNCTIONS:
            return _numpy_name(func), _convert(argument, depth + 1)
        case ast.Call(func=func, args=[left, right], keywords=[]) if _numpy_name(func) in OF_TWO:
            return _numpy_name(func), _convert(left, depth + 1), _convert(right, depth + 1)
    raise ValueError(
        f"{ast.unparse(node)[:60]!r} is not allowed in a nonlinear formula. It may hold "
        f"numbers, names, + - * / **, {', '.join(FUNCTIONS)}, maximum(a, b) and minimum(a, b). "
        "For anything else, pass a Python function to NonlinearPRM."
    )


@lru_cache(maxsize=128)
def parse(text: str) -> Node:
    if len(text) > CHARACTER_LIMIT:
        raise ValueError(f"The formula is over the limit of {CHARACTER_LIMIT:,} characters.")
    if reserved := set(re.findall(r"\w+", text)) & set(keyword.kwlist):
        raise ValueError(
            f"{min(reserved)!r} is a Python keyword, and is not allowed in a nonlinear "
            "formula. If it is a name, choose another."
        )
    if bad := set(text) & set("#\\'\"\0"):
        raise ValueError(f"{min(bad)!r} is not allowed in a nonlinear formula.")
    try:
        tree = ast.parse(" ".join(text.replace("^", "**").split()), mode="eval")
    except (SyntaxError, RecursionError, MemoryError) as error:
        raise ValueError(f"{text.strip()[:60]!r} is not an arithmetic expression.") from error
    if sum(isinstance(node, ast.expr) for node in ast.walk(tree)) > NODE_LIMIT:
        raise ValueError(f"The formula is over the limit of {NODE_LIMIT} names and operations.")
    return _convert(tree.body, 0)


def split(formula: Any) -> tuple[str, str]:
    if not isinstance(formula, str) or formula.count("~") != 1:
        raise ValueError(f"The formula must have the form 'y ~ a * exp(b * t)'; got {formula!r}.")
    left, right = formula.split("~")
    return left.strip(), right.strip()


def names(node: Node) -> list[str]:
    if isinstance(node, tuple):
        return list(dict.fromkeys(name for child in node[1:] for name in names(child)))
    return [node] if isinstance(node, str) else []


def evaluate(node: Node, values: Mapping[str, Any]) -> Any:
    if isinstance(node, str):
        return values[node]
    if isinstance(node, float):
        return np.float64(node)
    function = getattr(np, node[0]) if isinstance(node[0], str) else OPERATORS[node[0]]
    return function(*[evaluate(child, values) for child in node[1:]])
