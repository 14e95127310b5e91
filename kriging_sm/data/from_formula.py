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

from .._columns import plain, text_error
from .._typing import Array
from .builders import FormulaBuilder, step_column
from .formula.design import learn, parse
from .formula.factors import BUILTINS, Categories, Factor, Waves
from .formula.syntax import analyse
from .frames import as_frame, column, is_polars, missing_column
from .observations import Observations, assemble, complete_rows, place_rows
from .time.parse import read_times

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
            raise ValueError(f"The formula needs one response, as in 'y ~ x'; got {formula!r}.")
        random: Terms = ()
        if re_formula is not None and (side := re_formula.strip().removeprefix("~")):
            if "~" in side:
                raise ValueError(f"re_formula is a right-hand side only; got {re_formula!r}.")
            random = parse("0 + " + side)[1]
        return cls(formula, re_formula, left[0], trend, random)

    @property
    def codes(self) -> list[str]:
        terms = ((self.response,), *self.trend, *self.random)
        return list(dict.fromkeys(code for term in terms for code in term))

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(n for code in self.codes for n in analyse(code).names))

    def read(
        self, data: Any, subset: Any, eval_env: Any, time: Any, freq: Any, missing: str
    ) -> Observations:
        return _from_frame(self, data, subset, caller_scope(eval_env), time, freq, missing)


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
    try:
        labels = subset.to_numpy() if is_polars(subset) else subset
        return np.unique(pd.Series(rows, index=frame.index).loc[labels].to_numpy())
    except (KeyError, IndexError, AttributeError, pd.errors.IndexingError) as error:
        raise ValueError(
            f"subset must be a mask of the data's {len(frame)} rows, or labels of its index."
        ) from error


def _aligned(values: pd.Series, index: pd.Index, what: str) -> pd.Series:
    if values.index.equals(index):
        return values
    if values.index.is_unique and index.isin(values.index).all():
        return values.loc[index]
    raise ValueError(
        f"The index of {what} differs from that of the data. Make it a column, or pass "
        "its values alone."
    )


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
        elif name in frame.index.names:
            columns[name] = pd.Series(frame.index.get_level_values(name), frame.index)
        elif name == "step":
            continue
        elif name in environment:
            value = environment[name]
            if isinstance(value, pd.Series) and len(value) == len(frame):
                columns[name] = _aligned(value, frame.index, repr(name))
            elif _is_column(value, len(frame)):
                columns[name] = pd.Series(value, index=frame.index)
            else:  # A later change by the caller must not reach the model.
                mutable = isinstance(value, np.ndarray | pd.Series | list | dict | set)
                scope[name] = value.copy() if mutable else value
        elif isinstance(vars(np).get(name), np.ufunc) and not hasattr(builtins, name):
            raise ValueError(f"The data has no column {name!r}. For the function, write np.{name}.")
        elif name not in BUILTINS and not hasattr(builtins, name):
            raise missing_column(name, frame.columns, "The data")
    return columns, scope


def _read_time(frame: pd.DataFrame, time: Any) -> tuple[pd.Index | None, str]:
    """The times of all rows, and their `source` for the axis."""
    if time is None:
        return None, "given"
    if isinstance(time, str):
        indexed = time not in frame.columns and time in frame.index.names
        values = frame.index.get_level_values(time) if indexed else column(frame, time)
        return read_times(values, f"Column {time!r}"), "column"
    if not isinstance(time, pd.Series) or len(time) != len(frame):
        return read_times(time), "given"
    time = _aligned(time, frame.index, "time")
    own = time.name in frame and time.equals(frame[time.name])
    return read_times(time), "column" if own else "given"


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

    times, source = _read_time(frame, time)
    if times is not None and len(times) == len(frame) and subset is not None:
        times = times[rows]
    axis, places = place_rows(times, source, index, rows, freq)
    if axis.rounded and source == "column" and axis.name in columns:
        columns[axis.name] = pd.Series(axis.times(places), index)
    own_step = "step" in formulas.names and "step" not in columns
    if own_step:
        columns["step"] = step_column(axis, places, index)

    factors, values = {}, {}
    for code in formulas.codes:
        used = tuple(name for name in analyse(code).names if name in columns)
        factors[code] = Factor(code, used, code).trained(columns, scope)
        values[code] = factors[code].evaluate(columns, scope, n)
        if code != formulas.response:
            factors[code] = factors[code].checked(columns, scope, values[code])
    endog = _response(formulas.response, values[formulas.response])
    numeric = {code: _as_numbers(value) for code, value in values.items()}
    blocks = [
        (block, [formulas.labels.get(code, code)] * block.shape[1])
        for code, block in numeric.items()
    ]
    kept = complete_rows([*blocks, (places[:, None], ["time"])], missing)

    used_rows = slice(None) if kept is None else kept
    designs = tuple(
        learn(terms, factors, values, used_rows) for terms in (formulas.trend, formulas.random)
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
        recipe=FormulaBuilder(*formulas[:2], designs, scope, response, own_step),
    )
