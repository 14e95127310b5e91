"""Exact derivatives of a parsed formula, by sympy. This module is imported on first use.

Parts that hold no parameter never reach sympy. They stay opaque symbols, which NumPy
evaluates, so no constant is folded or rounded and no name has a meaning of its own.
"""

from __future__ import annotations

import ast
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from .expression import OPERATORS, Node, names


class PowerLog(sympy.Function):
    """x**b log(x)**n, which is 0 at x = 0 where the product would be NaN."""

    def _eval_derivative(self, symbol: Any) -> Any:
        x, b, n = self.args
        # For x = data * f(parameters), the data cancels from x' / x, and may be zero.
        inner, lowered = (x.diff(symbol) / x, b) if x.is_Mul else (x.diff(symbol), b - 1)
        by_base = b * PowerLog(x, lowered, n) + n * PowerLog(x, lowered, n - 1)
        return by_base * inner + PowerLog(x, b, n + 1) * b.diff(symbol)


class Magnitude(sympy.Function):
    def fdiff(self, argindex: int = 1) -> Any:
        return Sign(self.args[0])


class Sign(sympy.Function):
    def fdiff(self, argindex: int = 1) -> Any:
        return sympy.Integer(0)


def _power_log(x: Any, b: Any, n: int) -> Any:
    power = np.power(x, b)
    return np.where(power == 0, 0.0, power * np.log(x) ** n) if n else power


_NUMERIC = {"PowerLog": _power_log, "Magnitude": np.abs, "Sign": np.sign}
_SYMBOLIC: dict[str, Callable[..., Any]] = {
    "expm1": lambda x: sympy.exp(x) - 1,
    "log1p": lambda x: sympy.log(1 + x),
    "log2": lambda x: sympy.log(x) / sympy.log(2),
    "log10": lambda x: sympy.log(x) / sympy.log(10),
    "sqrt": lambda x: PowerLog(x, sympy.Rational(1, 2), 0),
    "abs": Magnitude,
    "maximum": lambda a, b: (a + b + Magnitude(a - b)) / 2,
    "minimum": lambda a, b: (a + b - Magnitude(a - b)) / 2,
}


@lru_cache(maxsize=128)
def derivatives(
    tree: Node, parameters: tuple[str, ...], order: int
) -> tuple[Callable[..., list[Any]], tuple[Node, ...]]:
    """A function of the parameters and then the opaque parts, and those parts.

    It gives the gradient, or the lower triangle of the Hessian by rows.
    """
    symbols = {name: sympy.Symbol(f"p{i}") for i, name in enumerate(parameters)}
    opaque: dict[Node, Any] = {}

    def convert(node: Node) -> Any:
        if not set(names(node)) & set(parameters):
            return opaque.setdefault(node, sympy.Symbol(f"d{len(opaque)}"))
        if isinstance(node, str):
            return symbols[node]
        if node[0] is ast.Pow and node[2] in (1.0, 2.0, 3.0, 4.0):
            return convert(node[1]) ** int(node[2])
        arguments = [convert(child) for child in node[1:]]
        if node[0] is ast.Pow:
            return PowerLog(*arguments, 0)
        if isinstance(node[0], str):
            function = _SYMBOLIC.get(node[0]) or getattr(sympy, node[0].replace("arc", "a"))
            return function(*arguments)
        return OPERATORS[node[0]](*arguments)

    mean = convert(tree)
    variables = list(symbols.values())
    wanted = [mean.diff(variable) for variable in variables]
    if order == 2:
        wanted = [g.diff(v) for i, g in enumerate(wanted) for v in variables[: i + 1]]
    arguments = [*variables, *opaque.values()]
    return sympy.lambdify(arguments, wanted, [_NUMERIC, np], cse=True), tuple(opaque)
