"""Evaluating the factors of a formula, and remembering what they learnt."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy
import patsy.builtins
from pandas.api import types

from ..._columns import (
    DATE_AS_TEXT,
    NUMBER_AS_TEXT,
    empty_error,
    is_narrow,
    numbers,
    plain,
    text_error,
)
from ..._typing import Array
from .harmonics import Waves, harmonic
from .lags import lag
from .syntax import analyse

_TIME_KINDS = ("datetime64", "datetime", "date", "period")
_DURATION_KINDS = ("timedelta64", "timedelta")
# Values this close differ by the rounding of float32, and not by a comparison that flipped.
_SINGLE_ROUNDING = 1e-6


BUILTINS: dict[str, Any] = {
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    "harmonic": harmonic,
    "lag": lag,
    "np": np,
}


class Categories(NamedTuple):
    """The value of a categorical factor at n rows.

    Attributes
    ----------
    codes : ndarray of int, shape (n,)
        Indices into `levels`; -1 where the value is missing.
    levels : list
        The categories.
    declared : bool
        Whether ``C(..., levels=)`` listed them, so that unused ones stay.
    contrast : object or None
        The coding given to ``C``; None for patsy's default.
    """

    codes: Array
    levels: list[Any]
    declared: bool
    contrast: Any


@dataclass(frozen=True)
class Factor:
    """One Python expression of a formula, such as ``np.log(x)``.

    Attributes
    ----------
    code : str
        Its text.
    columns : tuple of str
        The data's columns that it reads.
    program : str
        The text that is run: `code`, with stateful transforms replaced by trained ones,
        and a calendar period by its number of steps.
    transforms : dict
        The trained transforms, such as ``center``, by their names in `program`.
    levels : tuple or None
        For a categorical factor, the categories in the fit.
    kept : tuple of int, or None
        For `harmonic`, the columns that neither vanish nor repeat an earlier term's.
    rowwise : bool
        Whether a row's value depends on that row alone. If not, as for ``x - x.mean()``,
        the factor has no value at new rows.
    expanded : str or None
        `code` with each `lag` written as a column, if it has any.
    """

    code: str
    columns: tuple[str, ...]
    program: str
    transforms: dict[str, Any] = field(default_factory=dict)
    levels: tuple[Any, ...] | None = None
    kept: tuple[int, ...] | None = None
    rowwise: bool = True
    expanded: str | None = None

    @property
    def text(self) -> str:
        """The expression in `columns`."""
        return self.expanded or self.code

    @classmethod
    def numeric(cls, name: str) -> Factor:
        """The column `name` as numbers: booleans count as 0 and 1, and text is refused."""
        # A bare name would make categories of both. Saved files hold this code.
        code = f"{name} * 1.0"
        return cls(code, (name,), code)

    def _inputs(self, columns: Mapping[str, pd.Series], floats: bool = True) -> dict[str, Any]:
        """Integers come as floats, which do not overflow in silence."""
        inputs = {name: columns[name] for name in self.columns}
        whole = [name for name, own in inputs.items() if floats and own.dtype == np.int64]
        return inputs | {name: inputs[name].astype(float) for name in whole}

    def trained(self, columns: Mapping[str, pd.Series], scope: Mapping[str, Any]) -> Factor:
        """Let patsy's stateful transforms see the rows where their input is present."""
        names = analyse(self.text).names
        everything = {**BUILTINS, **scope}
        if not any(
            hasattr(everything.get(name), "__patsy_stateful_transform__")
            for name in names
            if name not in self.columns
        ):
            return self
        data, _ = self._present(_widened(self._inputs(columns)), stateful=True)
        factor = patsy.EvalFactor(self.text)
        state: dict[str, Any] = {}
        try:
            passes = factor.memorize_passes_needed(state, patsy.EvalEnvironment([everything]))
            for step in range(passes):
                factor.memorize_chunk(state, step, data)
                factor.memorize_finish(state, step)
        except Exception as error:
            raise evaluation_error(self.code, error.__cause__ or error, data) from error
        return replace(self, program=state["eval_code"], transforms=state["transforms"])

    def _run(
        self, inputs: Mapping[str, Any], scope: Mapping[str, Any], index: pd.Index | None
    ) -> Any:
        space = {**BUILTINS, **scope, **self.transforms, **inputs}
        if "Q" not in inputs and "Q" not in scope:
            space["Q"] = space.__getitem__
        try:
            with np.errstate(all="ignore"):
                value = eval(analyse(self.program).compiled, space)
        except Exception as error:
            raise evaluation_error(self.code, error, inputs) from error
        if index is not None:
            self._check_index(value, index)
        return value if isinstance(value, Waves) else self._classify(value)

    def _check_index(self, value: Any, index: pd.Index) -> None:
        """Refuse a `value` whose labels say that its rows are not those of `index`."""
        data = value.data if _is_boxed(value) else value
        labels = data.labels if isinstance(data, Waves) else getattr(data, "index", None)
        if not isinstance(labels, pd.Index) or len(labels) != len(index) or labels.equals(index):
            return
        # A function of the columns may number its result afresh. That keeps the rows' order,
        # unless the numbers could be the data's own labels.
        afresh = self.columns and labels.equals(pd.RangeIndex(len(labels)))
        if not afresh or set(labels) == set(index):
            raise ValueError(
                f"The index of the formula's term {self.code} differs from that of the data. "
                "Make it a column of the data, which matches rows by label, or use "
                ".to_numpy() to match them by position."
            )

    def _value(
        self, columns: Mapping[str, pd.Series], scope: Mapping[str, Any], index: pd.Index | None
    ) -> Any:
        """Arithmetic is in float64, but narrower floats compare and round as they do in pandas.

        The float32 nearest to 0.2 satisfies ``u <= 0.2``, and no longer does once widened.
        """
        if not any(is_narrow(own.dtype) for own in columns.values()):
            return self._computed(columns, scope, index)
        syntax = analyse(self.text)
        if syntax.simple and not syntax.compared:
            return self._computed(_widened(columns), scope, index)
        narrow = self._computed(columns, scope, index)
        if isinstance(narrow, Categories):
            return narrow
        try:
            wide = self._computed(_widened(columns), scope, index)
        except ValueError:
            return narrow
        rough = _comparable(narrow)
        precise = _comparable(wide)
        if isinstance(wide, Categories) or rough.shape != precise.shape:
            return narrow
        agree = np.isinf(rough) | np.isclose(rough, precise, rtol=_SINGLE_ROUNDING, atol=0)
        values = np.where(agree, precise, rough)
        return wide._replace(values=values) if isinstance(wide, Waves) else values

    def _computed(
        self, columns: Mapping[str, pd.Series], scope: Mapping[str, Any], index: pd.Index | None
    ) -> Any:
        """Integers stay integers, except in plain arithmetic or where they overflow."""
        if self.text in self.columns:
            return self._classify(columns[self.text])
        whole = any(columns[name].dtype == np.int64 for name in self.columns)
        if whole and not self.code.startswith("C("):
            with suppress(ValueError):
                value = self._run(self._inputs(columns), scope, index)
                huge = isinstance(value, np.ndarray) and (np.abs(value) >= 2.0**62).any()
                if huge or analyse(self.text).simple:
                    return value
        return self._run(self._inputs(columns, floats=False), scope, index)

    def _present(
        self, inputs: dict[str, Any], stateful: bool
    ) -> tuple[dict[str, Any], Array | None]:
        """Leave out rows whose NaN would spoil a transform, or compare as False."""
        syntax = analyse(self.text)
        watched = [name for name in inputs if stateful or name in syntax.compared]
        if syntax.handles_missing or not watched or syntax.pooled & set(inputs):
            return inputs, None
        rows = np.logical_and.reduce([inputs[name].notna().to_numpy() for name in watched])
        if rows.all():
            return inputs, None
        return {name: own[rows] for name, own in inputs.items()}, rows

    def evaluate(
        self,
        columns: Mapping[str, pd.Series],
        scope: Mapping[str, Any],
        n: int,
        index: pd.Index | None = None,
    ) -> Array | Waves | Categories:
        """The value at `n` rows; a numeric one is a matrix of shape (n, width).

        If the rows' `index` is given, a value that has an index must have that one.
        """
        inputs, rows = self._present(self._inputs(columns, floats=False), bool(self.transforms))
        if index is not None and rows is not None:
            index = index[rows]
        result = self._value(inputs, scope, index)
        size = len(result if isinstance(result, np.ndarray) else result[0])
        if size != (n if rows is None else rows.sum()):
            raise ValueError(
                f"The formula's term {self.code} has {size} rows, but the data has {n}. "
                "Make it a function of the data's columns."
            )
        return result if rows is None else _among_all_rows(result, rows)

    def checked(
        self, columns: Mapping[str, pd.Series], scope: Mapping[str, Any], value: Any
    ) -> Factor:
        """Find out whether a few rows alone give what they gave among all the others."""
        syntax = analyse(self.text)
        if syntax.pooled & set(self.columns):
            return replace(self, rowwise=False)
        if syntax.simple and self.columns:
            return self
        whole = _comparable(value)
        present = np.flatnonzero(~pd.isna(whole).any(axis=1))
        same = np.array_equal if isinstance(value, Categories) else partial(np.allclose, atol=0)
        sizes = value.codes if isinstance(value, Categories) else whole[:, 0]
        order = present[np.argsort(sizes[present])]
        for rows in (order[:2], order[-2:], present[len(present) // 3 :][:2]):
            few = {name: columns[name].iloc[rows] for name in self.columns}
            try:
                alone = _comparable(replace(self, levels=()).evaluate(few, scope, len(rows)))
            except ValueError:
                return replace(self, rowwise=False)
            if alone.shape != whole[rows].shape or not same(alone, whole[rows]):
                return replace(self, rowwise=False)
        return self

    def _classify(self, value: Any) -> Array | Categories:
        """An expression's result as Categories, or as a float matrix."""
        boxed = _is_boxed(value)
        data = value.data if boxed else value
        if isinstance(data, tuple) or np.ndim(data) == 0:
            raise ValueError(
                f"The formula's term {self.code} is not a column. Is a column missing from "
                "the data, or is harmonic() used inside an expression?"
            )
        if np.ndim(data) == 1:
            data = plain(data if isinstance(data, pd.Series) else pd.Series(data))
            if boxed or not types.is_numeric_dtype(data) or types.is_bool_dtype(data):
                return self._categories(data, value if boxed else None)
        array = numbers(data, f"The formula's term {self.code}")
        return array.reshape(len(array), -1)

    def _categories(self, data: pd.Series, box: Any) -> Categories:
        """Code `data` as categories. `box` is the result of ``C(...)``, or None."""
        if is_narrow(data.dtype):
            data = data.astype(float)
        try:
            codes, found = pd.factorize(data, sort=True)
        except TypeError:
            codes, found = pd.factorize(data)
        levels = found.tolist()
        if box is None and self.levels is None:
            self._check_undeclared(data, found, levels)
        if box is None or box.levels is None:
            return Categories(codes, levels, False, getattr(box, "contrast", None))
        whole = Categories(codes, levels, True, box.contrast)
        declared = list(box.levels)
        return whole._replace(codes=self.recode(whole, declared), levels=declared)

    def _check_undeclared(self, data: pd.Series, found: pd.Index, levels: list[Any]) -> None:
        """Refuse times and numbers that would become categories without ``C(...)``."""
        kind = types.infer_dtype(found)
        if kind in _DURATION_KINDS:
            raise TypeError(
                f"{self.code!r} holds times elapsed, which would become one category a row. "
                "Divide it by a unit, such as pd.Timedelta(days=1)."
            )
        text = not isinstance(data.dtype, pd.CategoricalDtype)
        dates = text and _mostly_dates(levels)
        if kind in _TIME_KINDS or (dates and 2 * len(levels) > len(data)):
            held = f"dates as text, such as {levels[0]!r}" if dates else "times"
            error = ValueError if dates else TypeError
            raise error(
                f"{self.code!r} holds {held}, which would become one category a row. "
                "Pass it as time=, and use `step` in the formula."
            )
        few = len(levels) <= max(12, len(data) // 4)
        labels = few and all(str(level).isdigit() for level in levels)
        if text and _mostly_numbers(levels) and not labels:
            raise text_error(f"Column {self.code!r}", data)

    def recode(self, value: Categories, levels: Any, strict: bool = True) -> Array:
        """Codes into `levels`. An unseen category is an error if `strict`, else -1."""
        place = {level: code for code, level in enumerate(levels)}
        unseen = [level for level in value.levels if level not in place]
        if unseen and strict:
            raise ValueError(
                f"{self.code} has the category {unseen[0]!r}, which the fit has not "
                f"seen. The known ones are {list(levels)[:20]}."
            )
        return np.array([*(place.get(level, -1) for level in value.levels), -1])[value.codes]


def evaluation_error(code: str, error: BaseException, inputs: Mapping[str, Any]) -> ValueError:
    """The error for a term that failed; it blames a column that is empty or text, if any."""
    for name, values in inputs.items():
        if values.isna().all() and (len(values) or len(inputs) == 1):
            return empty_error(f"Column {name!r}")
        if _mostly_numbers(pd.unique(values.dropna())):
            return text_error(f"Column {name!r}", values, categories=False)
        if _mostly_dates(values.dropna().iloc[:100].tolist()):
            return ValueError(
                f"The formula's term {code} cannot be evaluated: {name!r} holds dates as text. "
                "Convert it with pd.to_datetime, or pass it as time= and use `step`."
            )
    return ValueError(f"The formula's term {code} cannot be evaluated: {error}")


def _is_boxed(value: Any) -> bool:
    """Whether `value` is the result of ``C(...)``."""
    return all(hasattr(value, name) for name in ("contrast", "levels", "data"))


def _widened(columns: Mapping[str, pd.Series]) -> dict[str, pd.Series]:
    return {
        name: own.astype(float) if is_narrow(own.dtype) else own for name, own in columns.items()
    }


def _mostly_dates(levels: list[Any]) -> bool:
    """Whether most of the first `levels` are text that reads as a date."""
    first = levels[:100]
    dates = sum(isinstance(level, str) and bool(DATE_AS_TEXT.match(level)) for level in first)
    return 2 * dates > len(first)


def _comparable(value: Array | Waves | Categories) -> Array:
    if isinstance(value, Categories):
        levels = np.fromiter([*value.levels, None], object)
        return levels[value.codes][:, None]
    return value.values if isinstance(value, Waves) else value


def _mostly_numbers(levels: Any) -> bool:
    """Whether there is text among `levels`, but most of them read as numbers."""
    texts = [level for level in levels[:1000] if isinstance(level, str)]
    words = sum(not NUMBER_AS_TEXT.match(text) for text in texts)
    return bool(texts) and 2 * words < min(len(levels), 1000)


def _among_all_rows(value: Any, rows: Array) -> Any:
    """Put a value back among all rows, as missing outside `rows`."""
    if isinstance(value, Categories):
        codes = np.full(len(rows), -1)
        codes[rows] = value.codes
        return value._replace(codes=codes)
    if isinstance(value, Waves):
        return value._replace(values=_among_all_rows(value.values, rows))
    whole = np.full((len(rows), value.shape[1]), np.nan)
    whole[rows] = value
    return whole
