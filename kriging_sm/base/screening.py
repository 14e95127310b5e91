"""A fit that finds outliers and allows for them: search, refit, and search again."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np

from .._arguments import CALENDAR_WORDS, choose
from .._typing import Array
from ..core.findings import Findings, joined, set_aside
from ..covariance.structure import outline
from ..data.holiday_effects import formula_holidays
from ..estimation.fit import Fit
from ..estimation.outliers import find, measured
from .likelihood import TrendLikelihood

# The most refits.
_ROUNDS = 3


class Screening(TrendLikelihood):
    """What ``fit(outliers="auto")`` and ``outliers()`` need of a `KrigingModel`."""

    def _screens(self, outliers: Any, linear: bool) -> bool:
        """Whether the argument `outliers` asks for a search."""
        if outliers is None:
            return False
        choose(("auto",), outliers, "outliers, unless it is None,")
        if not linear or self._observations.groups is not None:
            raise ValueError(
                f"outliers='auto' does not go with {'groups' if linear else 'a nonlinear mean'}. "
                "Fit without it, list the rows with outliers(), and set their response to NaN."
            )
        return True

    def _explained_rows(self) -> Array:
        """Which rows, in time order, are never outliers."""
        return formula_holidays(self._observations)

    def _search(self, fit: Fit, first: int = 0) -> Findings:
        """What `fit` does not yet allow for, from the row `first` on."""
        data = self._observations
        free = ~self._explained_rows() & (np.arange(self.nobs) >= first)
        if not free.any() or not self._layout.valid(fit.theta[None], fit.free)[0]:
            return ()
        axis = data.axis
        periods = [*self._layout.space.periods]
        if axis.has_step and axis.step_days is not None:
            periods += [axis.steps_in(word) for word in CALENDAR_WORDS]
        if data.groups is not None:
            return find(fit, None, free, (), wanders=True)
        return find(fit, data.sort(data.positions), free, periods, outline(self.cov).wanders)

    def _measured(self, findings: Findings, fit: Fit) -> Findings:
        data = self._observations
        return measured(findings, fit, data.sort(data.positions), data.sort(data.endog))

    def _outliers(self, fit: Fit) -> Findings:
        """Those of a fit that did not look for any."""
        return self._measured(joined(self._search(fit)), fit)

    def _allowing(self, findings: Findings) -> Self:
        """A copy whose trend has their columns."""
        if not findings:
            return self
        model = copy.copy(self)
        model._findings = findings
        # The rows that are set aside must not sway the power either.
        y = self._observations.sort(self._observations.endog)
        kept = np.flatnonzero(~set_aside(findings, len(y)))
        model._transform = self._transform.held_for(np.interp(np.arange(len(y)), kept, y[kept]))
        for own in findings:
            if own.is_open(len(y)):  # The series may stay there.
                model._transform = model._transform.reaching(y[-1])
        model._linear_model = model._reduce(model._transform)
        return model

    def _screened(
        self, estimate: Callable[[Self], Fit], held: Findings = (), first: int = 0
    ) -> Fit:
        """The fit that `estimate` makes of this model, allowing for `held` and what is found."""
        findings = held
        fit = replace(estimate(self._allowing(findings)), findings=findings)
        for _ in range(_ROUNDS):
            if not (found := self._search(fit, first)):
                break
            model = self._allowing(more := joined(findings + found))
            if model._linear_model.exact_fit:  # They are all the variation that there is.
                break
            findings = more
            fit = replace(estimate(model), findings=findings)
        return replace(fit, findings=self._measured(findings, fit)) if findings else fit
