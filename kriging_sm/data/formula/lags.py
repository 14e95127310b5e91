"""The term `lag`: a column at an earlier step of the time axis.

``lag(np.log(x), 2)`` is rewritten to ``np.log(x_lag2)``, and ``x_lag2`` is looked up by time. So
every factor still works row by row, and a lag may stand anywhere in one.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._arguments import check_count
from ..._columns import plain
from ..._typing import Array
from ...covariance.solvers.stamps import group_of, grouped, shifted, time_of
from .syntax import analyse


def lag(x: Any, k: int = 1) -> Any:
    """Stands for the term, which is rewritten before a formula is evaluated."""
    raise ValueError("write lag(x) or lag(x, k) directly in the formula")


class Lags(NamedTuple):
    """The lagged columns of a formula, and the values known so far.

    Attributes
    ----------
    sources : dict
        From the name of a lagged column to that of its source, and the number of steps.
    past : DataFrame
        The sources, a row for each of `places`.
    places : ndarray
        Positions on the time axis, or with groups stamps. Of two rows at one, the later counts.
    """

    sources: dict[str, tuple[str, int]]
    past: pd.DataFrame
    places: Array

    @classmethod
    def of(
        cls, sources: dict[str, tuple[str, int]], columns: Mapping[str, pd.Series], places: Array
    ) -> Lags:
        names = dict.fromkeys(source for source, _ in sources.values())
        return cls(sources, pd.DataFrame({name: columns[name].array for name in names}), places)

    def knowing(self, columns: Mapping[str, pd.Series], places: Array) -> Lags:
        """With more rows, which may lack some of the sources."""
        if not columns:
            return self
        rows = pd.DataFrame({name: values.array for name, values in columns.items()})
        past = pd.concat([self.past, rows] if len(self.past) else [rows], ignore_index=True)
        past = past.reindex(columns=self.past.columns)
        return Lags(self.sources, past, np.concatenate([self.places, places]))

    def since(self, lasts: Array) -> Lags:
        """With only the rows that can be reached from beyond each group's position in `lasts`."""
        timed = ~np.isnan(self.places)
        last = lasts[group_of(np.where(timed, self.places, 0))]
        reached = time_of(self.places) > last - max(k for _, k in self.sources.values())
        return Lags(self.sources, self.past[reached].reset_index(drop=True), self.places[reached])

    def at(self, positions: Array, index: pd.Index) -> dict[str, pd.Series]:
        """Each lagged column at `positions`; missing where its source is not known."""
        columns = {}
        for name, (source, k) in self.sources.items():
            places, wanted = self.places, shifted(positions, -k)
            if grouped(positions):  # Ranks serve as labels, as pandas is slow to hash stamps.
                both = np.concatenate([places, wanted])
                ranks = np.where(np.isnan(both), np.nan, np.unique(both, return_inverse=True)[1])
                places, wanted = np.split(ranks, [len(places)])
            known = self.past[source].set_axis(places).dropna()
            known = known[known.index.notna() & ~known.index.duplicated(keep="last")]
            columns[name] = plain(known.reindex(wanted).set_axis(index))
        return columns


class _Rewriter(ast.NodeTransformer):
    """Puts a lagged column in the place of each column inside a `lag`."""

    def __init__(
        self, columns: Collection[str], scope: Mapping[str, Any], sources: dict[str, Any]
    ) -> None:
        self.columns = columns
        self.scope = scope
        self.sources = sources
        self.steps = 0

    def _lagged(self, source: str, node: ast.expr) -> ast.expr:
        if not self.steps or source not in self.columns:
            return node
        wanted = (source, self.steps)
        name = "_" * source[0].isdigit() + re.sub(r"\W", "_", source) + f"_lag{self.steps}"
        while name in (*self.columns, *self.scope) or self.sources.get(name, wanted) != wanted:
            name += "_"
        self.sources[name] = wanted
        return ast.Name(name, ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return self._lagged(node.id, node)

    def visit_Call(self, node: ast.Call) -> Any:
        match node:
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(source))]):
                return self._lagged(source, node)
            case ast.Call(func=ast.Name(id="lag"), args=[x, *rest]):
                text = ast.unparse(node)
                if not set(analyse(ast.unparse(x)).names) & set(self.columns):
                    raise ValueError(f"{text} must lag a column of the data. Make it one.")
                k = self._count(text, [*rest, *(own.value for own in node.keywords)])
                self.steps += k
                lagged = self.visit(x)
                self.steps -= k
                return lagged
        return self.generic_visit(node)

    def _count(self, text: str, arguments: list[ast.expr]) -> int:
        try:
            (k,) = [eval(ast.unparse(own), dict(self.scope)) for own in arguments] or [1]
        except Exception as error:
            raise ValueError(f"In {text}, write lag(x, k) for one whole number k.") from error
        return check_count(k, f"The number of steps in {text}", 0)


def expand(
    code: str, columns: Collection[str], scope: Mapping[str, Any], sources: dict[str, Any]
) -> str | None:
    """`code` with its lags as columns, which are added to `sources`; None if it has no lag."""
    if "lag" not in analyse(code).functions or callable(scope.get("lag")):
        return None
    return ast.unparse(_Rewriter(columns, scope, sources).visit(ast.parse(code, mode="eval")))
