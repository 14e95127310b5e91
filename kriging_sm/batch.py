"""One fit for each series of a long frame."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ._arguments import check_alpha, check_count, choose
from ._outcomes import Outcome, report
from ._typing import Array
from .auto.model import AutoKriging
from .base.access import coefficients_of, family_of
from .base.model import KrigingModel
from .base.results.prediction import SUMMARY_COLUMNS
from .data.compat import caller_scope
from .data.frames import as_frame, has_variable, variable
from .data.variables import resolve
from .many.backtest import BatchBacktest, backtest_one
from .many.chunks import Chunk, one_by_one, run
from .many.fitting import Fitting, formulas_of
from .many.ids import has_row_numbers, id_names, split, stacked, without_ids
from .many.predicting import Predicting, advise_for_batch
from .many.prediction import BatchPrediction
from .many.stored import Entry, Stored, entry, opened, saved
from .mse.bootstrap import in_turn
from .saving import storage
from .saving.scope import used_values


def _coefficients(stored: Stored, _: None) -> dict[Any, float]:
    return coefficients_of(opened(stored))


def _errors(stored: Stored, _: None) -> dict[Any, float]:
    return dict(opened(stored).bse.items())


def _limits(alpha: float, stored: Stored, _: None) -> pd.DataFrame:
    return opened(stored).conf_int(alpha)


def _appended(refit: bool, stored: Stored, rows: pd.DataFrame) -> Entry:
    rows = rows.reset_index(drop=True) if has_row_numbers(rows) else rows
    return entry(opened(stored).append(rows, refit=refit))


class BatchResults(Mapping[Any, Any]):
    """A mapping from each fitted series' id to its result, made by `fit_many`.

    Attributes
    ----------
    errors : dict
        From id to the exception, for each series that could not be fitted.
    warnings : dict
        From id to a list of warnings, for each series whose fit gave any.
    forecast_errors : dict
        As `errors`, for the latest prediction, `bse` or `conf_int`.
    """

    def __init__(self, ids: pd.Index, outcomes: list[Outcome], settings: Any) -> None:
        self._by, self._numbered, self._n_jobs, self._progress = settings
        self._ids = ids[[outcome.error is None for outcome in outcomes]]
        self._fits = {key: o.value for key, o in zip(ids, outcomes) if o.error is None}
        self.errors, self.warnings = report(ids, outcomes, "fitted", "errors")
        self.forecast_errors: dict[Any, Exception] = {}

    def __getitem__(self, key: Any) -> Any:
        if key in self.errors:
            raise KeyError(f"The fit of {key!r} failed: {self.errors[key]}")
        return opened(self._fits[key][0])

    def __contains__(self, key: Any) -> bool:
        return key in self._fits

    def __iter__(self) -> Iterator[Any]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        return f"<BatchResults of {len(self)} series, and {len(self.errors)} that failed>"

    def __getstate__(self) -> dict[str, Any]:
        """Plain data, as for one result, so that the pickle opens under any pandas."""
        state = {k: v for k, v in vars(self).items() if k not in ("params", "vcomp", "bse")}
        state["_fits"] = {key: (saved(own), *rest) for key, (own, *rest) in self._fits.items()}
        return storage.pack(state)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Format 1 pickled the attributes as they were.
        vars(self).update(storage.unpack(state) if "format" in state else state)

    @cached_property
    def params(self) -> pd.DataFrame:
        """The coefficients, a row per fitted series; NaN for one that a series lacks."""
        rows = {key: own[1] for key, own in self._fits.items()}
        if later := [key for key, own in rows.items() if own is None]:
            rows |= {key: o.value or {} for key, o in zip(later, self._each(_coefficients, later))}
        return pd.DataFrame(list(rows.values()), self._ids)

    @cached_property
    def vcomp(self) -> pd.DataFrame:
        """The covariance parameters, a row per fitted series."""
        return pd.DataFrame([fit[2] for fit in self._fits.values()], self._ids)

    @cached_property
    def bse(self) -> pd.DataFrame:
        """The coefficients' standard errors, in the shape of `params`."""
        ids, rows = self._done(self._ids, self._each(_errors), "given standard errors")
        return pd.DataFrame(rows, ids).reindex(self._ids, columns=self.params.columns)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficients' confidence intervals, on id and term."""
        outcomes = self._each(partial(_limits, check_alpha(alpha)))
        ids, tables = self._done(self._ids, outcomes, "given intervals")
        return pd.DataFrame(
            np.concatenate(tables), stacked(ids, [own.index for own in tables], "term")
        )

    def forecast(self, steps: int = 1, exog: Any = None, **options: Any) -> pd.Series:
        """Forecast every series, as a Series on id and time.

        `exog` is a long frame with the id and `steps` rows for each series. Rows that
        carry their time may come in any order.
        """
        values, index = self._predictor(check_count(steps, "steps"), exog, options)()
        return pd.Series(values[:, 0], index, name="predicted_mean")

    def summary_frame(
        self, steps: int = 1, exog: Any = None, alpha: float = 0.05, **options: Any
    ) -> pd.DataFrame:
        """Forecasts with errors and intervals, on id and time.

        `options`, such as ``method``, go to each result's ``get_forecast``. An ``rng``
        gives the numbers of a loop over the series in order, whatever ``n_jobs`` is.
        """
        predict = self._predictor(check_count(steps, "steps"), exog, options)
        return pd.DataFrame(*predict(alpha=check_alpha(alpha)), SUMMARY_COLUMNS.copy())

    def get_forecast(self, steps: int = 1, exog: Any = None, **options: Any) -> BatchPrediction:
        """The forecasts of `summary_frame`, with intervals and quantiles at any level."""
        return BatchPrediction(self._predictor(check_count(steps, "steps"), exog, options))

    def get_prediction(self, exog: Any = None, **options: Any) -> BatchPrediction:
        """Predict at any times; with no arguments, at the rows of the fits.

        `exog` is a long frame with the id, and only the series in it are predicted. `options`,
        such as ``start``, ``end`` and ``which``, go to each result's ``get_prediction``.
        """
        return BatchPrediction(self._predictor(None, exog, options))

    def append(self, data: Any, refit: bool = False) -> BatchResults:
        """A new batch with the later rows of a long frame added, as by one result's ``append``.

        A series with no new rows stays as it is. One whose rows are refused moves to ``errors``,
        where an id that was never fitted goes too. If all are refused, the error is raised.
        """
        frame, rows, strangers = self._rows_of(data, "The new data")
        keys = [key for key in self if key in rows]
        found = self._each(partial(_appended, refit), keys, frame, [rows[key] for key in keys])
        if keys:
            _successes(self._ids[[key in rows for key in self]], found)
        outcomes = {key: Outcome(own, None, []) for key, own in self._fits.items()}
        outcomes.update(zip(keys, found))
        settings = (self._by, self._numbered, self._n_jobs, self._progress)
        batch = BatchResults(
            self._with(self._ids, strangers),
            [*outcomes.values(), *map(self._stranger, strangers)],
            settings,
        )
        batch._ids = self._ids[[key in batch for key in self]]
        batch.errors = self.errors | batch.errors
        for key, earlier in self.warnings.items():
            batch.warnings[key] = earlier + batch.warnings.get(key, [])
        return batch

    def backtest(
        self,
        steps: int,
        *,
        start: Any = None,
        every: int = 1,
        refit: bool = True,
        alpha: float = 0.05,
    ) -> BatchBacktest:
        """Forecast each series from its own past. The arguments are those of one result's."""
        options = {
            "start": start,
            "every": check_count(every, "every"),
            "refit": refit,
            "alpha": check_alpha(alpha),
        }
        outcomes = self._each(
            partial(backtest_one, check_count(steps, "steps"), options, self._numbered)
        )
        ids, done = _successes(self._ids, outcomes)
        return BatchBacktest(self, ids, done, report(self._ids, outcomes, "backtested", "errors"))

    def _stranger(self, key: Any) -> Outcome:
        message = f"The batch has no fit of {key!r}. Fit that series with fit_many."
        if key in self.errors:
            message += f" Or go back to a batch from before its error: {self.errors[key]}"
        return Outcome(None, ValueError(message), [])

    @staticmethod
    def _with(ids: pd.Index, strangers: pd.Index) -> pd.Index:
        return ids.append(strangers) if len(strangers) else ids

    def _rows_of(self, data: Any, what: str) -> tuple[pd.DataFrame, dict[Any, Array], pd.Index]:
        """A long frame without its ids' levels, the rows of each id, and the ids with no fit."""
        frame = as_frame(data, what)
        ids, rows = split(frame, self._by, what)
        strangers = ids[[key not in self for key in ids]]
        return without_ids(frame, self._by), dict(zip(ids, rows)), strangers

    def _run(
        self, task: Callable[[Chunk], list[Outcome]], items: list[Any], frame: Any, rows: Any
    ) -> list[Outcome]:
        if not self._fits:
            raise ValueError("No series was fitted; see `errors`.")
        return run(task, items, frame, rows, self._n_jobs, self._progress)

    def _each(
        self, work: Callable[..., Any], keys: Any = None, frame: Any = None, rows: Any = None
    ) -> list[Outcome]:
        """``work(stored result, its rows)`` for these series, by default all."""
        items = [self._fits[key][0] for key in (self if keys is None else keys)]
        return self._run(partial(one_by_one, work), items, frame, rows)

    def _done(
        self, ids: pd.Index, outcomes: list[Outcome], verb: str
    ) -> tuple[pd.Index, list[Any]]:
        """The ids that succeeded and their values, once the others are put on record."""
        self.forecast_errors = {key: o.error for key, o in zip(ids, outcomes) if o.error}
        found = _successes(ids, outcomes)
        for key, noted in report(ids, outcomes, verb, "forecast_errors")[1].items():
            self.warnings.setdefault(key, []).extend(noted)
        return found

    def _predictor(
        self, steps: int | None, exog: Any, options: Mapping[str, Any]
    ) -> Callable[..., tuple[Array, pd.MultiIndex]]:
        """A function from the last fields of `Predicting` to the values and their index."""
        ids, frame, rows, strangers = self._ids, None, None, self._ids[:0]
        if exog is not None:
            frame, of_id, unfitted = self._rows_of(copy.deepcopy(exog), "exog")
            if steps is None:
                ids, strangers = ids[[key in of_id for key in self]], unfitted
            rows = [of_id.get(key, np.zeros(0, int)) for key in ids]
        if str(options.get("method")).lower() == "bootstrap" and options.get("rng") is None:
            options = {**options, "rng": np.random.default_rng()}  # Every pass must draw alike.
        rngs = in_turn(options.get("rng"), len(ids))
        task = Predicting(steps, copy.deepcopy(options), id_names(self._by), self._numbered)
        return partial(self._predict, task, ids, strangers, rngs, frame, rows)

    def _predict(
        self,
        task: Predicting,
        ids: pd.Index,
        strangers: pd.Index,
        rngs: list[Any],
        frame: Any,
        rows: Any,
        **columns: Any,
    ) -> tuple[Array, pd.MultiIndex]:
        rngs = copy.deepcopy(rngs) if "rng" in task.options else rngs
        items = [(self._fits[key][0], rng) for key, rng in zip(ids, rngs)]
        outcomes = self._run(replace(task, **columns), items, frame, rows)
        for key, outcome in zip(ids, outcomes):
            if task.steps is not None and (outcome.error or outcome.warnings):
                for problem in filter(None, [outcome.error, *outcome.warnings]):
                    advise_for_batch(problem, key)
        outcomes += map(self._stranger, strangers)
        done, tables = self._done(self._with(ids, strangers), outcomes, "forecast")
        labels, values = zip(*tables)
        return np.concatenate(values), stacked(done, labels)


def _successes(ids: pd.Index, outcomes: list[Outcome]) -> tuple[pd.Index, list[Any]]:
    """The ids that succeeded, and their values. If there are none, the first error is raised."""
    errors = [outcome.error for outcome in outcomes if outcome.error is not None]
    if len(errors) == len(outcomes):
        raise errors[0] if errors else ValueError("exog has no rows.")
    good = [outcome.error is None for outcome in outcomes]
    return ids[good], [outcome.value for outcome, own in zip(outcomes, good) if own]


def _check_names(frame: pd.DataFrame, model_kwargs: Mapping[str, Any]) -> None:
    """Refuse arguments that have an entry for each row, as they cannot be split."""
    for what in ("time", "weights", "groups"):
        name = model_kwargs.get(what)
        if not isinstance(name, str | None) or "subset" in model_kwargs:
            raise TypeError(
                f"In fit_many, {what} is a column's name, and there is no subset. Put the values "
                "in a column, and select the rows beforehand."
            )
        if name is not None:
            variable(frame, name)


def fit_many(
    model: Any,
    formula: str,
    data: Any,
    *,
    by: Any = None,
    n_jobs: int = 1,
    progress: bool | None = None,
    fit_kwargs: Mapping[str, Any] | None = None,
    **model_kwargs: Any,
) -> BatchResults:
    """Fit one model to each series of a long frame.

    A series that fails loses nothing else: its exception goes into ``errors``, and one
    warning gives the count. Each series has its own time axis, categories and stateful
    transforms.

    Parameters
    ----------
    model : type
        A model class, such as `AR1Regression`.
    formula : str
    data : DataFrame
    by : label or list of labels
        The columns, or levels of the index, that tell the series apart. Without it, the frame has
        the usual columns ``unique_id`` and ``ds``, which is the time.
    n_jobs : int
        The number of processes, as in joblib, whose ``parallel_config`` is followed.
    progress : bool, optional
        By default a bar shows on a terminal or in a notebook, once the work is slow.
    fit_kwargs : mapping, optional
        For ``fit``.
    **model_kwargs
        For ``from_formula``. ``time``, ``weights`` and ``groups`` must be columns' names. Under
        `AutoKriging`, a column ``ds`` is the time by default.

    Returns
    -------
    BatchResults

    Examples
    --------
    >>> import kriging_sm as ks
    >>> long = ks.datasets.load_money().melt(ignore_index=False)
    >>> fits = ks.fit_many(ks.AR1Regression, "value ~ step", long, by="variable")
    >>> fits.forecast(1).round(1)
    variable     quarter
    expenditure  1957Q1     278.8
    money        1957Q1     185.6
    Name: predicted_mean, dtype: float64
    """
    if not (isinstance(model, type) and issubclass(model, KrigingModel)):
        raise TypeError(f"model must be a class such as ks.AR1Regression; got {model!r}.")
    frame, options = as_frame(data), dict(fit_kwargs or {})
    # Mistakes that every series would make are raised once, here.
    inspect.signature(model.from_formula).bind(formula, frame, **model_kwargs)
    choose(family_of(model).estimators, options.get("method", "reml"), "method")
    if not len(frame):
        raise ValueError("The data has no rows.")
    if (by is None or issubclass(model, AutoKriging)) and has_variable(frame, "ds"):
        model_kwargs.setdefault("time", "ds")
    if by is None and not has_variable(frame, "unique_id"):
        raise TypeError("Name the column that tells the series apart with by=.")
    by = "unique_id" if by is None else by
    _check_names(frame, model_kwargs)
    if family_of(model).linear:
        formulas = formulas_of(formula, model_kwargs)
        columns, scope = resolve(
            formulas.names, frame, caller_scope(model_kwargs.get("eval_env")), formulas.functions
        )
        frame = frame.assign(
            **{n: own.array for n, own in columns.items() if n not in frame.columns}
        )
        model_kwargs["eval_env"] = used_values(formulas.codes, scope)
    ids, rows = split(frame, by, "The data")
    # A long frame's own row numbers say nothing of a series' future.
    numbered = frame.index.nlevels == 1
    task = Fitting(model, formula, model_kwargs, options, id_names(by))
    outcomes = run(task, [None] * len(ids), without_ids(frame, by), rows, n_jobs, progress)
    for outcome in outcomes:
        for warning in outcome.warnings:
            advise_for_batch(warning, None)
    return BatchResults(ids, outcomes, (by, numbered, n_jobs, progress))
