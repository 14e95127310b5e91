"""The outliers of a result: their table, their notes and their warning."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._warn import warn
from ...core.findings import Finding, Findings
from ...covariance.solvers.stamps import group_of
from ...exceptions import EstimateWarning
from ...mse.shocks import LASTING
from .parameters import ResultsBase

_MOST_NOTED = 8


class Outliers(ResultsBase):
    """Spikes, patches and shifts."""

    @cached_property
    def _findings(self) -> Findings:
        if self._fit.findings is not None:
            return self._fit.findings
        self._require_data()
        return self._description.updates.outliers(self._valid)

    def outliers(self) -> pd.DataFrame:
        """The spikes, patches and shifts of the series, in time order.

        After ``fit(outliers="auto")`` these are what the fit allowed for. Any other fit is
        searched at its own estimates, which the outliers have inflated, so it may show fewer.

        Returns
        -------
        DataFrame
            ``start`` and ``end``, which for a shift are both the first time of the new level;
            ``kind``; ``size``, the largest effect in the response's units; ``score``, a normal
            score; and ``allowed``, whether the fit allowed for it. With groups there is a column
            ``group``, and only single rows are tested.

        Examples
        --------
        >>> import kriging_sm as ks, statsmodels.api as sm
        >>> nile = sm.datasets.nile.load_pandas().data.astype(int)
        >>> res = ks.KrigingRegression(nile["volume"], time=nile["year"]).fit(outliers="auto")
        >>> res.outliers()[["start", "kind", "size"]].round()
           start   kind   size
        0   1899  shift -248.0
        """
        data, findings = self._data, self._findings
        table = pd.DataFrame(
            {
                "start": data.axis.labels(np.array([own.times[0] for own in findings])),
                "end": data.axis.labels(np.array([own.times[-1] for own in findings])),
                "kind": pd.Series([own.kind for own in findings], dtype=object),
                "size": np.array([own.size for own in findings]),
                "score": np.array([own.score for own in findings]),
                "allowed": np.full(len(findings), self._fit.findings is not None),
            }
        )
        if data.groups is not None:
            codes = group_of(data.sort(data.keys))[[own.start for own in findings]]
            table.insert(0, "group", list(data.groups.labels[codes.astype(int)]))
        return table

    def _when(self, finding: Finding) -> str:
        first, last = self._data.axis.labels(np.array(finding.times)[[0, -1]]).astype(str)
        return f"at {first}" if first == last else f"from {first} to {last}"

    def _open_outlier(self) -> str | None:
        """What to say if the last row is set aside."""
        for own in self._fit.findings or ():
            if own.is_open(self.nobs):
                return (
                    f"The series ends in an outlier {self._when(own)}, of size {own.size:.4g}, "
                    "which may pass or may be a shift. The point forecast takes it to pass, and "
                    f"the intervals give the shift a probability of {LASTING:.0%}. If you know, "
                    "set the value to NaN, or add a regressor that is 1 from there on."
                )
        return None

    def _warn_of_open_outlier(self) -> None:
        if doubt := self._open_outlier():
            warn(doubt, EstimateWarning)

    def _outlier_notes(self) -> list[Any]:
        findings = self._fit.findings
        if not findings:
            return []
        listed = [f"a {own.kind} of {own.size:.4g} {self._when(own)}" for own in findings]
        if len(listed) > _MOST_NOTED:
            listed[:-_MOST_NOTED] = [f"{len(listed) - _MOST_NOTED} earlier ones, in outliers()"]
        note = f"Outliers allowed for: {'; '.join(listed)}. Intervals allow for more like them."
        return [note, *filter(None, [self._open_outlier()])]
