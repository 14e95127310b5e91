"""One fit for each series of a long frame."""

from __future__ import annotations

import inspect
import pickle
import re
from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ._arguments import check_alpha, check_count, choose
from ._outcomes import Outcome, attempt, report
from ._parallel import run_tasks
from ._typing import Array
from .base.model import KrigingModel
from .base.results.prediction import SUMMARY_COLUMNS
from .data.compat import caller_scope
from .data.frames import as_frame, column
from .data.from_formula import Formulas, resolve
from .mse.bootstrap import in_turn
from .saving import storage
from .saving.scope import used_values

_CHUNK = 200
# A message's end, from the sentence or "or" clause that advises a method of one result.
_SINGLE_METHOD = r"(?:\bget_prediction\b|\bget_forecast\b|\bpredict\(|\b[Uu]se predict\b)"
_SINGLE_ADVICE = re.compile(rf"(?:[,;] or\b|\. (?=[A-Z]))(?:(?![,;] or\b|\. ).)*{_SINGLE_METHOD}.*")


def _each(
    work: Callable[..., Any], items: list[Any], frame: pd.DataFrame | None, edges: Array
) -> list[Outcome]:
    """Attempt ``work(item, its rows of frame)`` for each item."""
    parts = (None if frame is None else frame.iloc[a:b] for a, b in pairwise(edges))
    return attempt(work, zip(items, parts))


def _run(
    work: Callable[..., Any],
    items: list[Any],
    frame: pd.DataFrame | None,
    rows: list[Array],
    n_jobs: int,
    progress: bool | None,
) -> list[Outcome]:
    """Send the series out in chunks, each with its own rows alone."""
    size = int(np.clip(len(items) // 16, 1, _CHUNK))
    parts = [slice(first, first + size) for first in range(0, len(items), size)]
    tasks = (
        (
            work,
            items[part],
            None if frame is None else frame.take(np.concatenate(rows[part])),
            np.cumsum([0, *map(len, rows[part])]),
        )
        for part in parts
    )
    sizes = [len(items[part]) for part in parts]
    chunks = run_tasks(_each, tasks, sizes, n_jobs, progress, " series")
    return [outcome for chunk in chunks for outcome in chunk]


def _fit_one(
    make: Callable[..., Any], options: Mapping[str, Any], _: None, rows: pd.DataFrame
) -> tuple[bytes, Any, Any]:
    """A result travels and waits as bytes, so the caller's process does no work for it."""
    results = make(rows).fit(**options)
    layout, names = results._layout, results._description.param_names
    usable = not results._fault or results._fit.needs_no_covariance
    params = dict(zip(names, results._params.tolist())) if usable else {}
    vcomp = dict(zip(layout.names, layout.show(results._fit.theta).tolist()))
    return pickle.dumps(results), params, vcomp


def _forecast_one(
    steps: int,
    alpha: float | None,
    options: Mapping[str, Any],
    numbered: bool,
    series: tuple[bytes, Any],
    exog: Any,
) -> tuple[pd.Index, Array]:
    """`series` is a saved result, and its own ``rng`` for where the options have one."""
    saved, rng = series
    if "rng" in options:
        options = {**options, "rng": rng}
    results = pickle.loads(saved)
    if alpha is None:
        forecast = results.forecast(steps, exog, **options)
        labels, values = forecast.index, forecast.to_numpy()[:, None]
    else:
        prediction = results.get_forecast(steps, exog, **options)
        labels, values = prediction.row_labels, prediction._table(alpha)
    if numbered and results._data.axis.source == "rows":
        labels = pd.RangeIndex(steps) + int(results._data.last)
    return labels, values


def _advise_for_batch(problem: Exception, key: Any) -> None:
    """Replace closing advice to call a method that `BatchResults` lacks."""
    match problem.args:
        case [str(message)] if found := _SINGLE_ADVICE.search(message):
            advice = f"For other times, take the series' own result, fits[{key!r}]."
            problem.args = (f"{message[: found.start()]}. {advice}",)


def _groups(frame: pd.DataFrame, by: Any, what: str) -> tuple[pd.Index, list[Array]]:
    """The ids in sorted order, and the row numbers of each."""
    if not isinstance(by, Hashable | list):
        raise TypeError("by must be the name of a column, or a list of names.")
    keys = [
        frame.index.get_level_values(name)
        if name not in frame.columns and name in frame.index.names
        else pd.Index(column(frame, name, what))
        for name in (by if isinstance(by, list) else [by])
    ]
    for key in keys:
        if key.hasnans:
            raise ValueError(f"{key.name!r} is missing in some rows. Fill them in or drop them.")
    whole = keys[0] if len(keys) == 1 else pd.MultiIndex.from_arrays(keys)
    codes, ids = whole.factorize(sort=True)
    rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return ids.set_names(whole.names), rows


def _without_ids(frame: pd.DataFrame, by: Any) -> pd.DataFrame:
    """Leave the time as the index, where that is (id, time)."""
    levels = [name for name in (by if isinstance(by, list) else [by]) if name in frame.index.names]
    return frame.droplevel(levels) if 0 < len(levels) < frame.index.nlevels else frame


class BatchResults(Mapping[Any, Any]):
    """A mapping from each fitted series' id to its result, made by `fit_many`.

    Attributes
    ----------
    errors : dict
        From id to the exception, for each series that could not be fitted.
    warnings : dict
        From id to a list of warnings, for each series whose fit gave any.
    forecast_errors : dict
        As `errors`, for the latest `forecast` or `summary_frame`.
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
        return pickle.loads(self._fits[key][0])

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
        cached = ("params", "vcomp")
        return storage.pack({k: v for k, v in vars(self).items() if k not in cached})

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Format 1 pickled the attributes as they were.
        vars(self).update(storage.unpack(state) if "format" in state else state)

    @cached_property
    def params(self) -> pd.DataFrame:
        """The coefficients, a row per fitted series; NaN for one that a series lacks."""
        return pd.DataFrame([fit[1] for fit in self._fits.values()], self._ids)

    @cached_property
    def vcomp(self) -> pd.DataFrame:
        """The covariance parameters, a row per fitted series."""
        return pd.DataFrame([fit[2] for fit in self._fits.values()], self._ids)

    def forecast(self, steps: int = 1, exog: Any = None, **options: Any) -> pd.Series:
        """Forecast every series, as a Series on id and time.

        `exog` is a long frame with the id and `steps` rows for each series. Rows that
        carry their time may come in any order.
        """
        values, index = self._forecast(steps, exog, None, options)
        return pd.Series(values[:, 0], index, name="predicted_mean")

    def summary_frame(
        self, steps: int = 1, exog: Any = None, alpha: float = 0.05, **options: Any
    ) -> pd.DataFrame:
        """Forecasts with errors and intervals, on id and time.

        `options`, such as ``method``, go to each result's ``get_forecast``. An ``rng``
        gives the numbers of a loop over the series in order, whatever ``n_jobs`` is.
        """
        values, index = self._forecast(steps, exog, check_alpha(alpha), options)
        return pd.DataFrame(values, index, SUMMARY_COLUMNS.copy())

    def _forecast(
        self, steps: int, exog: Any, alpha: float | None, options: Mapping[str, Any]
    ) -> tuple[Array, pd.MultiIndex]:
        if not self._fits:
            raise ValueError("No series was fitted; see `errors`.")
        rows = [np.zeros(0, int)] * len(self)
        if exog is not None:
            exog = as_frame(exog, "exog")
            found = dict(zip(*_groups(exog, self._by, "exog")))
            rows, exog = ([found.get(key, rows[0]) for key in self], _without_ids(exog, self._by))
        work = partial(_forecast_one, check_count(steps, "steps"), alpha, options, self._numbered)
        saved = [fit[0] for fit in self._fits.values()]
        series = list(zip(saved, in_turn(options.get("rng"), len(saved))))
        outcomes = _run(work, series, exog, rows, self._n_jobs, self._progress)
        for key, outcome in zip(self, outcomes):
            for problem in filter(None, [outcome.error, *outcome.warnings]):
                _advise_for_batch(problem, key)
        done = [outcome.value for outcome in outcomes if outcome.error is None]
        if not done:
            self.forecast_errors = {key: o.error for key, o in zip(self, outcomes) if o.error}
            raise next(iter(self.forecast_errors.values()))
        self.forecast_errors, noted = report(self._ids, outcomes, "forecast", "forecast_errors")
        for key, found_warnings in noted.items():
            self.warnings.setdefault(key, []).extend(found_warnings)
        ids = self._ids[[outcome.error is None for outcome in outcomes]].repeat(steps)
        times = done[0][0].append([labels for labels, _ in done[1:]])
        levels = [ids.get_level_values(level) for level in range(ids.nlevels)]
        index = pd.MultiIndex.from_arrays([*levels, times.rename(times.name or "time")])
        return np.concatenate([values for _, values in done]), index


def fit_many(
    model: Any,
    formula: str,
    data: Any,
    *,
    by: Any,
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
        The columns, or levels of the index, that tell the series apart.
    n_jobs : int
        The number of processes, as in joblib, whose ``parallel_config`` is followed.
    progress : bool, optional
        By default a bar shows on a terminal or in a notebook, once the work is slow.
    fit_kwargs : mapping, optional
        For ``fit``.
    **model_kwargs
        For ``from_formula``. ``time`` must be a column's name.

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
    choose(model._estimators, options.get("method", "reml"), "method")
    if not len(frame):
        raise ValueError("The data has no rows.")
    time = model_kwargs.get("time")
    if not isinstance(time, str | None) or "subset" in model_kwargs:
        raise TypeError(
            "In fit_many, time is a column's name, and there is no subset. Put the times in a "
            "column, and select the rows beforehand."
        )
    if time is not None and time not in frame.index.names:
        column(frame, time)
    if model._linear:
        formulas = Formulas.parse(formula, model_kwargs.get("re_formula"))
        columns, scope = resolve(
            formulas.names, frame, caller_scope(model_kwargs.get("eval_env")), formulas.functions
        )
        frame = frame.assign(
            **{n: own.array for n, own in columns.items() if n not in frame.columns}
        )
        model_kwargs["eval_env"] = used_values(formulas.codes, scope)
    ids, rows = _groups(frame, by, "The data")
    # A long frame's own row numbers say nothing of a series' future.
    numbered = frame.index.nlevels == 1
    frame = _without_ids(frame, by)
    work = partial(_fit_one, partial(model.from_formula, formula, **model_kwargs), options)
    outcomes = _run(work, [None] * len(ids), frame, rows, n_jobs, progress)
    return BatchResults(ids, outcomes, (by, numbered, n_jobs, progress))
