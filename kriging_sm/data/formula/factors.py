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

from ..._columns import NUMBER_AS_TEXT, numbers, plain, text_error
from ..._typing import Array
from .syntax import analyse

_TIME_KINDS = ("datetime64", "datetime", "date", "period", "timedelta64", "timedelta")


class Waves(NamedTuple):
    """The value of `harmonic` at n rows.

    Attributes
    ----------
    values : ndarray, shape (n, 2 * order)
        The cosine, then the sine, of each harmonic.
    periods : tuple of float, length order
        The period of each pair of columns.
    """

    values: Array
    periods: tuple[float, ...]


def harmonic(x: Any, period: float, order: int = 1) -> Waves:
    """The cosine, then the sine, of 2 pi j x / period for j = 1..order."""
    if not 0 < period < np.inf or order < 1 or order != int(order):
        raise ValueError(
            f"it needs a positive period and a whole order from 1; got {period}, {order}"
        )
    cycles = np.arange(1, int(order) + 1)
    # Reducing first keeps the phase exact however long the series is.
    phase = np.outer(cycles, numbers(x, "Its first argument")) % period * (2 * np.pi / period)
    values = np.empty((len(cycles), 2, phase.shape[1]))
    np.cos(phase, out=values[:, 0])
    np.sin(phase, out=values[:, 1])
    return Waves(values.reshape(2 * len(cycles), -1).T, tuple(period / cycles))


BUILTINS: dict[str, Any] = {
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    "harmonic": harmonic,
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
        The text that is run: `code`, with stateful transforms replaced by trained ones.
    transforms : dict
        The trained transforms, such as ``center``, by their names in `program`.
    levels : tuple or None
        For a categorical factor, the categories in the fit.
    kept : tuple of int, or None
        For `harmonic`, the columns that do not vanish at the training rows.
    rowwise : bool
        Whether a row's value depends on that row alone. If not, as for ``x - x.mean()``,
        the factor has no value at new rows.
    """

    code: str
    columns: tuple[str, ...]
    program: str
    transforms: dict[str, Any] = field(default_factory=dict)
    levels: tuple[Any, ...] | None = None
    kept: tuple[int, ...] | None = None
    rowwise: bool = True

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
        names = analyse(self.code).names
        everything = {**BUILTINS, **scope}
        if not any(
            hasattr(everything.get(name), "__patsy_stateful_transform__")
            for name in names
            if name not in self.columns
        ):
            return self
        data, _ = self._present(self._inputs(columns), stateful=True)
        factor = patsy.EvalFactor(self.code)
        state: dict[str, Any] = {}
        try:
            passes = factor.memorize_passes_needed(state, patsy.EvalEnvironment([everything]))
            for step in range(passes):
                factor.memorize_chunk(state, step, data)
                factor.memorize_finish(state, step)
        except Exception as error:
            raise evaluation_error(self.code, error.__cause__ or error, data) from error
        return replace(self, program=state["eval_code"], transforms=state["transforms"])

    def _run(self, inputs: Mapping[str, Any], scope: Mapping[str, Any]) -> Any:
        space = {**BUILTINS, **scope, **self.transforms, **inputs}
        if "Q" not in inputs and "Q" not in scope:
            space["Q"] = space.__getitem__
        try:
            with np.errstate(all="ignore"):
                value = eval(analyse(self.program).compiled, space)
        except Exception as error:
            raise evaluation_error(self.code, error, inputs) from error
        return value if isinstance(value, Waves) else self._classify(value)

    def _value(self, columns: Mapping[str, pd.Series], scope: Mapping[str, Any]) -> Any:
        """Integers stay integers, except in plain arithmetic or where they overflow."""
        if self.code in self.columns:
            return self._classify(columns[self.code])
        whole = any(columns[name].dtype == np.int64 for name in self.columns)
        if whole and not self.code.startswith("C("):
            with suppress(ValueError):
                value = self._run(self._inputs(columns), scope)
                huge = isinstance(value, np.ndarray) and (np.abs(value) >= 2.0**62).any()
                if huge or analyse(self.code).simple:
                    return value
        return self._run(self._inputs(columns, floats=False), scope)

    def _present(
        self, inputs: dict[str, Any], stateful: bool
    ) -> tuple[dict[str, Any], Array | None]:
        """Leave out rows whose NaN would spoil a transform, or compare as False."""
        syntax = analyse(self.code)
        watched = [name for name in inputs if stateful or name in syntax.compared]
        if syntax.handles_missing or not watched or syntax.pooled & set(inputs):
            return inputs, None
        rows = np.logical_and.reduce([inputs[name].notna().to_numpy() for name in watched])
        if rows.all():
            return inputs, None
        return {name: own[rows] for name, own in inputs.items()}, rows

    def evaluate(
        self, columns: Mapping[str, pd.Series], scope: Mapping[str, Any], n: int
    ) -> Array | Waves | Categories:
        """The value at `n` rows; a numeric one is a matrix of shape (n, width)."""
        inputs, rows = self._present(self._inputs(columns, floats=False), bool(self.transforms))
        result = self._value(inputs, scope)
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
        syntax = analyse(self.code)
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
        boxed = all(hasattr(value, name) for name in ("data", "contrast", "levels"))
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
        try:
            codes, found = pd.factorize(data, sort=True)
        except TypeError:
            codes, found = pd.factorize(data)
        levels = found.tolist()
        if box is None and self.levels is None:
            if types.infer_dtype(found) in _TIME_KINDS:
                raise TypeError(
                    f"{self.code!r} holds times, which would become one category a row. "
                    "Pass it as time=, and use `step` in the formula."
                )
            labels = len(levels) <= max(12, len(data) // 4) and all(
                str(level).isdigit() for level in levels
            )
            categorical = isinstance(data.dtype, pd.CategoricalDtype)
            if _mostly_numbers(levels) and not labels and not categorical:
                raise text_error(f"Column {self.code!r}", data)
        if box is None or box.levels is None:
            return Categories(codes, levels, False, getattr(box, "contrast", None))
        whole = Categories(codes, levels, True, box.contrast)
        declared = list(box.levels)
        return whole._replace(codes=self.recode(whole, declared), levels=declared)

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
    """The error for a term that failed; it blames a column of numbers held as text, if any."""
    for name, values in inputs.items():
        if _mostly_numbers(pd.unique(values.dropna())):
            return text_error(f"Column {name!r}", values)
    return ValueError(f"The formula's term {code} cannot be evaluated: {error}")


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
