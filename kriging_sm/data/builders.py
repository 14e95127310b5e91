"""How new rows become rows of the design, for formulas and for arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._columns import plain
from .._typing import Array
from ..covariance.solvers.log_variance import LogVariance
from ..covariance.solvers.stamps import time_of
from .formula.design import Design
from .formula.factors import Factor
from .formula.holiday import PERIOD, period_columns
from .formula.lags import Lags
from .frames import as_frame, has_variable, is_polars, missing_column, read_block, variable
from .time.axis import NO_GRID, TimeAxis
from .time.scales import Dates


def step_column(axis: TimeAxis, positions: Array, index: pd.Index) -> pd.Series:
    """The formula's variable ``step``: the positions, as integers if all are whole."""
    if not axis.has_step:
        raise ValueError(f"The formula uses `step`, but {NO_GRID}.")
    whole = (positions == np.rint(positions)).all()
    return pd.Series(positions.astype(np.int64) if whole else positions, index=index)


def _needs(names: list[Any]) -> ValueError:
    return ValueError(
        f"The model needs {names} at these times. Pass them as exog, a row for each "
        "time. If one of them is the time itself, name it with time= in the model."
    )


def _variable(table: pd.DataFrame, name: Any) -> pd.Series:
    """A column of `table`, or else a level of its index."""
    return plain(variable(table, name, "exog"))


def _in_model_zone(times: pd.Series, axis: TimeAxis) -> pd.Series:
    """Dates on the wall clock of the training data, which is the one a formula was fitted to."""
    zone = axis.scale.first.tz if isinstance(axis.scale, Dates) else None
    if zone is None or times.dtype.kind != "M":
        return times
    return times.dt.tz_localize(zone) if times.dt.tz is None else times.dt.tz_convert(zone)


@dataclass(frozen=True)
class FormulaBuilder:
    """Builds the design [F V C] at new rows, for a model made from formulas.

    Attributes
    ----------
    formula : str
        The formula as the caller wrote it.
    re_formula : str, tuple of str, or None
        The same for the random effects.
    designs : tuple of Design
        Those of F and of V, and then those of the covariates C, if there are any.
    scope : dict
        The caller's objects, other than columns, that the formulas name.
    response : tuple of str
        The columns that the left side reads.
    own_step : bool
        Whether ``step`` comes from the time axis, not from a column of the data.
    response_factor : Factor or None
        The left side of a linear formula, where it is more than a column's name.
    lags : Lags or None
    variance : LogVariance or None
        If given, its columns are the last design.
    """

    formula: str
    re_formula: str | tuple[str, ...] | None
    designs: tuple[Design, ...]
    scope: dict[str, Any]
    response: tuple[str, ...]
    own_step: bool
    response_factor: Factor | None = None
    lags: Lags | None = None
    variance: LogVariance | None = None

    @property
    def covariates(self) -> list[str]:
        """The codes of the columns of C that the structure reads."""
        designs = self.designs[2 : -1 if self.variance else None]
        return [factor.code for design in designs for factor in design.factors]

    @property
    def variance_formula(self) -> str | None:
        return self.variance.formula if self.variance else None

    @property
    def current(self) -> list[str]:
        """The columns that are read at a row's own time."""
        lagged = self.lags.sources if self.lags else ()
        names = (name for design in self.designs for name in design.columns)
        return [name for name in dict.fromkeys(names) if name not in lagged]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.current, *(self.lags.past if self.lags else ())]))

    def _from_time(self, axis: TimeAxis) -> set[Any]:
        time = {axis.name} if axis.source == "column" else set()
        return time | set(PERIOD) | ({"step"} if self.own_step else set())

    def needs(self, axis: TimeAxis) -> list[str]:
        """The columns that time alone does not give."""
        return [name for name in self.columns if name not in self._from_time(axis)]

    def read(self, exog: Any, exog_re: Any) -> pd.DataFrame:
        """The caller's new regressors as a frame, for `build`."""
        if exog_re is not None:
            raise TypeError("With formulas, exog holds the columns of re_formula too.")
        if pd.api.types.is_scalar(exog):
            raise TypeError(
                f"With a formula, exog must be a DataFrame or a dict of columns; got {exog!r}. "
                "For a run of steps, use start= and end= by name."
            )
        if isinstance(exog, pd.Series) and exog.name not in self.columns:
            exog = exog.to_frame().T.infer_objects()  # One row, as from data.iloc[0].
        return as_frame(exog, "exog")

    def build(
        self, table: Any, positions: Array | None, axis: TimeAxis, strict: bool = True
    ) -> Array:
        """[F V C], shape (m, k + l + c), from m rows of `table`, m `positions`, or both.

        With groups, `positions` are stamps. Unless `strict`, the rows are taken to be the training
        rows.
        """
        columns = self.variables(table, positions, axis)
        n = len(table if positions is None else positions)
        return np.hstack([d.build(columns, self.scope, n, strict) for d in self.designs])

    def variables(
        self, table: Any, positions: Array | None, axis: TimeAxis
    ) -> dict[str, pd.Series]:
        """The columns that the designs read at the rows of `build`, lagged ones too."""
        needed = [name for name in self.current if not self._has(name, None, axis)]
        if table is None and needed:
            raise _needs(needed)
        n = len(table if positions is None else positions)
        index = pd.RangeIndex(n) if table is None else table.index
        columns = {name: self._column(name, table, positions, axis) for name in self.current}
        if self.lags:
            if positions is None:
                raise ValueError("A lag needs the times of the new rows. Pass them as time=.")
            columns |= self._lags_with(table, positions, axis).at(positions, index)
        return columns

    def _has(self, name: str, table: Any, axis: TimeAxis) -> bool:
        """Whether time or `table` gives this column."""
        if name in self._from_time(axis) or (axis.source == "index" and name == axis.name):
            return True
        return has_variable(table, name)

    def _column(self, name: str, table: Any, positions: Array | None, axis: TimeAxis) -> pd.Series:
        count = len(table if positions is None else positions)
        index = pd.RangeIndex(count) if table is None else table.index
        positions = None if positions is None else time_of(positions)
        if positions is not None and name == "step" and self.own_step:
            return step_column(axis, positions, index)
        if name in PERIOD:
            if positions is None:
                raise ValueError("holiday() needs the times of the new rows. Pass them as time=.")
            return period_columns(axis, positions, index)[name]
        if name != axis.name or axis.source not in ("column", "index"):
            return _variable(table, name)
        given = table is not None and name in table.columns
        if positions is not None and (not given or (axis.rounded and axis.source == "column")):
            return pd.Series(axis.times(positions), index=index)
        return _in_model_zone(_variable(table, name), axis)

    def _lags_with(self, table: Any, positions: Array, axis: TimeAxis) -> Lags:
        assert self.lags is not None
        names = [name for name in self.lags.past if self._has(name, table, axis)]
        return self.lags.knowing(
            {name: self._column(name, table, positions, axis) for name in names}, positions
        )

    def knowing(self, table: Any, positions: Array, axis: TimeAxis) -> FormulaBuilder:
        """A builder whose lags can reach the rows of `table` too."""
        return replace(self, lags=self._lags_with(table, positions, axis)) if self.lags else self

    def unknown_lag(self, table: Any, positions: Array, axis: TimeAxis) -> ValueError | None:
        """The error for a lag that neither the data nor `table` gives, if there is one."""
        lags = self._lags_with(table, positions, axis)
        for name, values in lags.at(positions, pd.RangeIndex(len(positions))).items():
            source, k = lags.sources[name]
            if len(absent := time_of(positions)[values.isna().to_numpy()] - k):
                times = axis.labels(np.array([absent.min(), absent.max()]))
                span = f"at {times[0]}" if len(absent) == 1 else f"from {times[0]} to {times[1]}"
                return ValueError(
                    f"lag({source}, {k}) needs {source!r} {span}, which is not known. In a "
                    f"forecast, pass exog with {source!r} for each step from the first; the last "
                    f"{k} may be missing. A value missing from the data must be filled in there."
                )
        return None


@dataclass(frozen=True)
class ArrayBuilder:
    """Builds the design [F V] at new rows, for a model made from arrays.

    Attributes
    ----------
    names : tuple, length k + l
        The names of the columns of F, then of V.
    given : tuple
        Those of `names` that the caller supplied; the others were generated.
    random : int
        l, the number of columns of V.
    constants : ndarray, shape (k + l,)
        The value of each constant column, and NaN for the others.
    clock : ndarray of bool, shape (k + l,)
        Which columns equal the time, as `TimeAxis.clock` gives it.
    implicit : bool
        Whether the first column is the constant that ``exog=None`` stands for.
    implicit_random : bool
        Whether the last is the groups' intercept that ``exog_re=None`` stands for.
    """

    names: tuple[Any, ...]
    given: tuple[Any, ...]
    random: int
    constants: Array
    clock: Array
    implicit: bool
    implicit_random: bool = False

    def needs(self, axis: TimeAxis) -> list[Any]:
        """The columns that time alone does not give."""
        free = np.isnan(self.constants) & ~self.clock
        return [name for name, needed in zip(self.names, free) if needed]

    def read(self, exog: Any, exog_re: Any) -> Any:
        """A frame if `exog` has an index, else an array; in both, all columns."""
        parts = [part for part in (exog, exog_re) if part is not None]
        parts = [as_frame(p) if isinstance(p, dict) or is_polars(p) else p for p in parts]
        names = list(self.names[self.implicit : len(self.names) - self.implicit_random])
        if len(parts) == 1 and np.ndim(parts[0]) < 2 and np.size(parts[0]) == len(names) > 1:
            row = parts[0]
            parts = [row.to_frame().T if isinstance(row, pd.Series) else [row]]
        blocks = [
            read_block(np.ravel(part) if np.ndim(part) == 0 else self._in_order(part, own), "exog")
            for part, own in zip(parts, self._shares(names, len(parts)))
        ]
        if len({len(block.values) for block in blocks}) > 1:
            raise ValueError("exog and exog_re must have the same number of rows.")
        values = np.concatenate([block.values for block in blocks], axis=1)
        if self.implicit and values.shape[1] == len(names):
            values = np.column_stack([np.ones(len(values)), values])
        if self.implicit_random and values.shape[1] == len(self.names) - 1:
            values = np.column_stack([values, np.ones(len(values))])
        if values.shape[1] != len(self.names):
            raise ValueError(
                f"exog needs the {len(names)} columns {names}, but has {values.shape[1]}. "
                "Give every column, a constant and random columns too."
            )
        labels = blocks[0].labels
        return values if labels is None else pd.DataFrame(values, index=labels)

    def _shares(self, names: list[Any], parts: int) -> list[list[Any]]:
        """The columns of exog alone, or those of exog and of exog_re."""
        split = len(names) - self.random + self.implicit_random
        return [names] if parts == 1 else [names[:split], names[split:]]

    def _in_order(self, part: Any, names: list[Any]) -> Any:
        """Columns match by name, unless the model's had none."""
        if not isinstance(part, pd.DataFrame):
            return part
        absent = [name for name in names if name not in part.columns]
        if absent and set(absent) & set(self.given):
            raise missing_column(absent[0], part.columns, "exog")
        return part if absent else part.loc[:, ~part.columns.duplicated()][names]

    def build(
        self, table: Any, positions: Array | None, axis: TimeAxis, strict: bool = True
    ) -> Array:
        """[F V], shape (m, k + l): `table` if given, else the constants and the time."""
        if table is not None:
            return np.asarray(table)
        if self.needs(axis):
            raise _needs(self.needs(axis))
        assert positions is not None
        return np.where(self.clock, axis.clock(time_of(positions))[:, None], self.constants)


DesignBuilder = FormulaBuilder | ArrayBuilder
