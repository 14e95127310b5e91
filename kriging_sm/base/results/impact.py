"""What an intervention did: later rows against their forecast, and the same at earlier dates."""

from __future__ import annotations

import textwrap
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ..._arguments import check_alpha, check_count
from ..._outcomes import attempt, report
from ..._parallel import run_tasks
from ..._typing import Array
from ...data.observations import Observations
from ...data.updates import first_part
from .backtest import Compared, compare, from_past, plan_origins, steps_of
from .impact_plot import plot_impact
from .prediction import PredictionResults
from .summary import _number
from .tables import WIDTH, Pairs, Summary, Table
from .transformed import SummedPrediction

_PLACEBOS = 20  # By default there are at most so many.


def _effects(actual: Array, forecast: PredictionResults, alpha: float) -> dict[str, Array]:
    lower, upper = forecast._limits(alpha).T
    return {"effect": actual - forecast._point, "lower": actual - upper, "upper": actual - lower}


def _pvalue(actual: float, total: PredictionResults) -> float:
    """Twice the chance of the lesser side of `actual`, under the forecast of one `total`."""
    if isinstance(total, SummedPrediction):
        sums = total._sums[0]
        if np.isnan(sums).any():
            return np.nan
        tail = (1 + min((sums <= actual).sum(), (sums >= actual).sum())) / (1 + len(sums))
    elif total._open[0]:
        return 1.0
    else:
        mixture = total._error.distribution
        if total._shocks:
            mixture, _ = total._shocks.widened(total._plugin, total._error)
        tail = mixture.tail(actual - total._plugin.point)[0]
    return float(min(2 * tail, 1))


def _total(compared: Compared) -> PredictionResults:
    return compared.forecast.combine(np.ones(len(compared.rows)))


def _test(actual: float, total: PredictionResults, alpha: float) -> dict[str, float]:
    effects = _effects(np.array([actual]), total, alpha)
    return {name: own[0] for name, own in effects.items()} | {"pvalue": _pvalue(actual, total)}


def _relative(actual: float, test: dict[str, float]) -> dict[str, float]:
    """Each effect of `test` over the size of the total that it implies without the intervention."""
    effects = np.array([test["effect"], test["lower"], test["upper"]])
    totals = actual - effects
    shares = effects / np.where(totals == 0, np.nan, np.abs(totals))
    bounded = (totals[1:] > 0).all() or (totals[1:] < 0).all()
    lower, upper = np.sort(shares[1:]) if bounded else (np.nan, np.nan)
    return test | {"effect": shares[0], "lower": lower, "upper": upper}


def _spoken(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def _placebo(results: Any, alpha: float, point: Any, origin: float, window: Array) -> Any:
    data = results._data
    past = results._on(first_part(data, origin), refit=True)
    compared = from_past(past, data, origin, window, point)
    return _test(compared.actual.sum(), _total(compared), alpha)


class ImpactResults:
    """Later rows against the forecast from the earlier ones, made by ``impact``.

    An effect is the actual value less the forecast one, in the response's units. Its interval
    allows for all that the forecast's does. It is the intervention's effect only if nothing else
    changed, and if the intervention left the regressors alone.
    """

    def __init__(self, results: Any, whole: Observations, count: int, point: str | None) -> None:
        """`whole` ends in the `count` later rows."""
        rows = np.arange(len(whole.places) - count, len(whole.places))
        self._results = results
        self._whole = whole
        self._point = point
        self._rows = rows[np.argsort(whole.stamps[rows], kind="stable")]
        self._seen = np.ones(count, bool) if whole.kept is None else whole.kept[self._rows]
        if not self._seen.any():
            raise ValueError(
                "Every later row has a missing value or a weight of zero, so there is nothing to "
                "compare. Give rows with the response and its regressors."
            )
        seen = self._rows[self._seen]
        self._compared = compare(results, whole, seen, whole.design(seen), point)

    def __repr__(self) -> str:
        return f"<ImpactResults of {len(self._rows)} rows>"

    @cached_property
    def _total(self) -> PredictionResults:
        return _total(self._compared)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Columns ``actual``, ``expected``, ``effect``, and the effect's ``lower`` and ``upper``.

        The rows are by time, or by group and time. One with a missing value is NaN, and is left
        out of the totals.
        """
        whole, (_, actual, forecast) = self._whole, self._compared
        columns = {"actual": actual, "expected": forecast._point}
        table = pd.DataFrame(columns | _effects(actual, forecast, alpha), self._seen.nonzero()[0])
        index = whole.axis.labels(whole.places[self._rows])
        if whole.groups is not None:
            groups = whole.groups.labels[whole.groups.codes[self._rows]]
            index = pd.MultiIndex.from_arrays([groups, index])
        return table.reindex(range(len(index))).set_axis(index)

    def totals(self, alpha: float = 0.05) -> pd.DataFrame:
        """The effect over all the rows: its ``sum``, its ``mean`` a row, and ``relative``.

        ``relative`` is the sum over the size of the expected total, so -0.2 is a fall of 20%. It
        has no limits if that total may be zero. Under a transform, bounds or counts, the limits
        and the p-value come from 20,000 paths, so the p-value is at least 0.0001.

        Returns
        -------
        DataFrame
            Columns ``effect``, ``lower``, ``upper`` and ``pvalue``, which is two-sided.
        """
        actual = self._compared.actual
        test = _test(actual.sum(), self._total, alpha)
        mean = test | {name: test[name] / len(actual) for name in ("effect", "lower", "upper")}
        rows = [test, mean, _relative(actual.sum(), test)]
        return pd.DataFrame(rows, ["sum", "mean", "relative"])

    def _words(self, totals: pd.DataFrame, alpha: float) -> list[str]:
        _, actual, forecast = self._compared
        effect, lower, upper, pvalue = totals.loc["sum"]
        share = totals.loc["relative", "effect"]
        size = _spoken(abs(effect)) + f" ({abs(share):.1%})" * bool(np.isfinite(share))
        chance = "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.3f}"
        verdict = (
            f"That is more than the model puts down to chance ({chance})."
            if lower > 0 or upper < 0
            else f"That may be chance ({chance}), though any effect in the interval is possible."
        )
        words = [
            f"The total was {_spoken(actual.sum())}, where the earlier rows predicted "
            f"{_spoken(actual.sum() - effect)}. So it was {size} "
            f"{'lower' if effect < 0 else 'higher'}, and the {100 * (1 - alpha):g}% interval of "
            f"the effect is {_spoken(lower)} to {_spoken(upper)}. {verdict}",
            "It is the intervention's effect only if nothing else changed, and if the "
            "intervention left the regressors alone. placebo() shows how often this model finds "
            "an effect at earlier dates.",
        ]
        if missing := int((~self._seen).sum()):
            words.append(f"Rows left out for a missing value or a weight of zero: {missing}.")
        if not np.isclose(self._total._point[0], forecast._point.sum(), rtol=1e-6):
            words.append(
                "Expected values are medians, so the rows' effects do not add up to the total's. "
                "With point='mean' they do."
            )
        return words + list(filter(None, [self._results._open_outlier()]))

    def summary(self, alpha: float = 0.05) -> Any:
        """A statsmodels ``Summary``: the `totals`, and what they say in plain words."""
        whole, totals = self._whole, self.totals(alpha)
        places = whole.places[self._rows]
        first, last = whole.axis.labels(np.array([places.min(), places.max()])).astype(str)
        left = [
            ("Dep. Variable:", str(whole.endog_name)),
            ("Model:", type(self._results.model).__name__),
            ("Rows before:", str(self._results.nobs)),
        ]
        right = [("From:", first), ("To:", last), ("Rows compared:", str(self._seen.sum()))]
        cells = [
            [f"{x:.1%}" if name == "relative" and np.isfinite(x) else _number(x) for x in row[:3]]
            + [f"{row[3]:.3f}"]
            for name, row in zip(totals.index, totals.to_numpy())
        ]
        header = ["effect", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]", "p-value"]
        out = Summary()
        out.tables += [Pairs.of(left, right, "Impact"), Table(cells, header, list(totals.index))]
        out.add_extra_txt(
            ["\n\n".join(textwrap.fill(w, WIDTH) for w in self._words(totals, alpha))]
        )
        return out

    def plot(self, alpha: float = 0.05, fig: Any = None, *, group: Any = None) -> Any:
        """Draw the actual against the expected values, the effect, and its running total.

        With groups it draws one `group`, by default the first. Returns the matplotlib figure.
        """
        return plot_impact(self._whole, self._compared, check_alpha(alpha), fig, group)

    def placebo(
        self,
        alpha: float = 0.05,
        *,
        start: Any = None,
        every: int | None = None,
        n_jobs: int = 1,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """The same test at earlier dates, when nothing was done.

        At each date the model is fitted again to the rows before it, and is tested over as many
        steps as here, all of them before the intervention. A sound model raises an alarm at about
        `alpha` of the dates. Windows that overlap share their errors, so alarms come in runs.

        Parameters
        ----------
        alpha : float
        start : optional
            The first time that is forecast, as in ``backtest``. By default it is half way.
        every : int, optional
            The steps from one date to the next. By default there are at most 20 dates.
        n_jobs, progress
            As in `fit_many`.

        Returns
        -------
        DataFrame
            By the ``start`` of each window: its ``end``, the columns of the ``sum`` in `totals`,
            and ``alarm``, whether the interval leaves out zero. A date that fails is left out,
            with a warning. ``attrs["errors"]`` and ``attrs["warnings"]`` have the texts, by date.
        """
        results, data = self._results, self._results._data
        results._description.updates.check_backtest()
        plan = self._windows(start)
        every = -(-len(plan) // _PLACEBOS) if every is None else check_count(every, "every")
        plan = plan[::every]
        work = partial(_placebo, results, check_alpha(alpha), self._point)
        tasks = ((work, [own]) for own in plan)
        done = run_tasks(attempt, tasks, [1] * len(plan), n_jobs, progress, " dates")
        outcomes = [outcome for (outcome,) in done]
        ran = np.array([outcome.error is None for outcome in outcomes])
        if not ran.any():
            raise outcomes[-1].error
        starts, ends = (data.axis.labels(np.array([w[i] for _, w in plan])) for i in (0, -1))
        errors, noted = report(starts, outcomes, "tested", "attrs['errors']", "placebo dates")
        tests = [outcome.value for outcome in outcomes if outcome.error is None]
        table = pd.DataFrame(tests, starts[ran].rename("start"))
        table.insert(0, "end", ends[ran])
        table["alarm"] = (table["lower"] > 0) | (table["upper"] < 0)
        table.attrs["errors"] = {str(date): str(error) for date, error in errors.items()}
        table.attrs["warnings"] = {str(date): list(map(str, own)) for date, own in noted.items()}
        return table

    def _windows(self, start: Any) -> list[tuple[float, Array]]:
        """Earlier origins, each with the steps that lie as far after it as the later rows do."""
        data = self._results._data
        later = self._whole.places[self._compared.rows]
        grid = steps_of(self._whole)
        # Groups may end at different times: what counts is the last one before any later row.
        grid = grid[grid > data.positions[data.positions < later.min()].max(initial=-np.inf)]
        skipped, steps = int((grid < later.min()).sum()), int((grid <= later.max()).sum())
        observed = np.unique(data.positions)
        plan = [
            (origin, ahead[skipped:])
            for origin, ahead in plan_origins(data, steps, start, 1)
            if len(ahead) == steps and ahead[-1] < later.min()
            if np.diff(np.searchsorted(observed, [ahead[skipped], np.nextafter(ahead[-1], np.inf)]))
        ]
        if not plan:
            raise ValueError(
                f"The later rows reach {steps} steps ahead, and no window that long fits between "
                f"{'half way' if start is None else repr(start)} and the intervention. Pass an "
                "earlier start, or call impact on fewer rows."
            )
        return plan


def impact(results: Any, whole: Observations, count: int, point: str | None) -> ImpactResults:
    """The impact of the last `count` rows of `whole`, whose others are those of `results`."""
    old = results._data
    renumbered = not np.array_equal(whole.positions[: len(old.positions)], old.positions)
    if renumbered or (old.axis.local and not whole.axis.same_seasons(old.axis)):
        # The later rows have changed the timetable, so the fit must move to it, as in `append`.
        earlier = first_part(whole, whole.positions[: len(old.positions)].max(), whole)
        if len(earlier.endog) != len(old.endog):
            raise ValueError(
                "The later rows change the timetable, and some are earlier than another group's "
                "last row. Fit to the rows before one common time."
            )
        results = results._on(earlier, refit=False)
    return ImpactResults(results._twin(), whole, count, point)
