"""Reading a model's data through formulas."""

from __future__ import annotations

import builtins
import sys
from collections import ChainMap
from collections.abc import Iterable, Mapping
from types import FrameType, MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array
from .design import learn, parse
from .factors import BUILTINS, Categories, Factor, Waves, analyse
from .frames import as_frame, column, missing_column, plain, text_error
from .observations import Observations, assemble, complete_rows, place_rows
from .recipes import FormulaRecipe, step_column
from .times import read_times

Terms = tuple[tuple[str, ...], ...]


class Formulas(NamedTuple):
    """The texts, the response's code, and the terms of the two right-hand sides.

    `labels` are names for messages, where a code is not what the caller wrote.
    """

    formula: str
    re_formula: str | None
    response: str
    trend: Terms
    random: Terms
    labels: Mapping[str, str] = MappingProxyType({})

    @classmethod
    def parse(cls, formula: str, re_formula: str | None = None) -> Formulas:
        if not isinstance(formula, str) or not isinstance(re_formula, str | None):
            raise TypeError("A formula must be a string, such as 'y ~ x'.")
        left, trend = parse(formula)
        if len(left) != 1:
            raise ValueError(
                f"The formula needs one response, as in 'y ~ x'; got {formula!r}."
            )
        random: Terms = ()
        if re_formula is not None and (side := re_formula.strip().removeprefix("~")):
            if "~" in side:
                raise ValueError(
                    f"re_formula is a right-hand side only; got {re_formula!r}."
                )
            random = parse("0 + " + side)[1]
        return cls(formula, re_formula, left[0], trend, random)

    @property
    def codes(self) -> list[str]:
        terms = ((self.response,), *self.trend, *self.random)
        return list(dict.fromkeys(code for term in terms for code in term))

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(n for code in self.codes for n in analyse(code)[1]))

    def read(
        self, data: Any, subset: Any, eval_env: Any, time: Any, freq: Any, missing: str
    ) -> Observations:
        return _from_frame(
            self, data, subset, caller_scope(eval_env), time, freq, missing
        )


def caller_scope(eval_env: Any) -> Mapping[str, Any]:
    """The names that a formula may use: by default those of the package's caller."""
    if isinstance(eval_env, Mapping):
        return eval_env
    if hasattr(eval_env, "namespace"):
        return eval_env.namespace
    if eval_env == -1:
        return {}
    frame: FrameType = sys._getframe()
    skip = eval_env or 0
    while frame.f_back is not None:
        inside = str(frame.f_globals.get("__name__")).startswith("kriging_sm.")
        if not inside and (skip := skip - 1) < 0:
            break
        frame = frame.f_back
    return ChainMap(dict(frame.f_locals), frame.f_globals)


def _subset_rows(frame: pd.DataFrame, subset: Any) -> Array:
    rows = np.arange(len(frame))
    if subset is None:
        return rows
    if callable(subset):
        subset = subset(frame)
    chosen = pd.Series(rows, index=frame.index).loc[subset]
    return np.unique(chosen.to_numpy())


def _is_column(value: Any, n: int) -> bool:
    """Whether a variable of the caller's is a column of data."""
    return isinstance(value, np.ndarray | pd.Series | list) and np.shape(value) == (n,)


def resolve(
    names: Iterable[str], frame: pd.DataFrame, environment: Mapping[str, Any]
) -> tuple[dict[str, pd.Series], dict[str, Any]]:
    """Sort a formula's names into columns and the caller's own objects."""
    columns, scope = {}, {}
    for name in names:
        if name in frame.columns:
            columns[name] = column(frame, name)
        elif name == "step":
            continue
        elif name in environment:
            value = environment[name]
            if _is_column(value, len(frame)):
                values = value.array if isinstance(value, pd.Series) else value
                columns[name] = pd.Series(values, index=frame.index)
            else:
                scope[name] = value
        elif name not in BUILTINS and not hasattr(builtins, name):
            raise missing_column(name, frame.columns, "The data")
    return columns, scope


def _as_numbers(value: Array | Waves | Categories) -> Array:
    if isinstance(value, Categories):
        return np.where(value.codes < 0, np.nan, 0.0)[:, None]
    return value.values if isinstance(value, Waves) else value


def _response(code: str, value: Any) -> Array:
    if isinstance(value, Categories):
        if any(isinstance(level, str) for level in value.levels):
            raise text_error(f"The response {code!r}", value.levels)
        raise TypeError(f"The response {code!r} must be numeric; convert it to float.")
    if isinstance(value, Waves) or value.shape[1] != 1:
        raise ValueError(f"The response {code!r} must be one column.")
    return value[:, 0]


def _from_frame(
    formulas: Formulas,
    data: Any,
    subset: Any,
    environment: Mapping[str, Any],
    time: Any,
    freq: Any,
    missing: str,
) -> Observations:
    frame = as_frame(data)
    rows = _subset_rows(frame, subset)
    columns, scope = resolve(formulas.names, frame, environment)
    if subset is not None:
        columns = {name: values.iloc[rows] for name, values in columns.items()}
    columns = {name: plain(values) for name, values in columns.items()}
    index, n = frame.index if subset is None else frame.index[rows], len(rows)

    times, source = None, "given"
    if (
        isinstance(time, str)
        and time not in frame.columns
        and time in frame.index.names
    ):
        times, source = (
            read_times(frame.index.get_level_values(time), repr(time)),
            "column",
        )
    elif isinstance(time, str):
        times, source = read_times(column(frame, time), f"Column {time!r}"), "column"
    elif time is not None:
        times = read_times(time)
        if (
            isinstance(time, pd.Series)
            and time.name in frame
            and time.equals(frame[time.name])
        ):
            source = "column"
    if times is not None and len(times) == len(frame) and subset is not None:
        times = times[rows]
    axis, places = place_rows(times, source, index, rows, freq)
    own_step = "step" in formulas.names and "step" not in columns
    if own_step:
        columns["step"] = step_column(axis, places, index)

    factors, values = {}, {}
    for code in formulas.codes:
        used = tuple(name for name in analyse(code)[1] if name in columns)
        factors[code] = Factor(code, used, code).trained(columns, scope)
        values[code] = factors[code].evaluate(columns, scope, n)
    endog = _response(formulas.response, values[formulas.response])
    numeric = {code: _as_numbers(value) for code, value in values.items()}
    blocks = [
        (block, [formulas.labels.get(code, code)] * block.shape[1])
        for code, block in numeric.items()
    ]
    kept = complete_rows([*blocks, (places[:, None], ["time"])], missing)

    used_rows = slice(None) if kept is None else kept
    designs = tuple(
        learn(terms, factors, values, used_rows)
        for terms in (formulas.trend, formulas.random)
    )
    exog, exog_re = (design.assemble(values, n, strict=False) for design in designs)
    response = factors[formulas.response].columns
    return assemble(
        endog,
        exog,
        exog_re,
        kept,
        endog_name=formulas.response,
        exog_names=designs[0].names,
        re_names=designs[1].names,
        index=index,
        axis=axis,
        places=places,
        recipe=FormulaRecipe(*formulas[:2], designs, scope, response, own_step),
    )
