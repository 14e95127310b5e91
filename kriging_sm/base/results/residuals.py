"""The fitted values and the residuals of a result."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ..._typing import Array
from ...core.findings import columns
from ...core.gls import ordinary
from ...data.compat import warn_in_reset
from ...estimation import residuals
from .parameters import ResultsBase


class Residuals(ResultsBase):
    """Values at the observed rows, in the caller's order."""

    @cached_property
    def _residuals(self) -> tuple[Array, Array]:
        """`resid` on the model's scale, and `wresid`, each of shape (n,), in time order."""
        self._require_data()
        return residuals.residuals(self._valid)

    @cached_property
    def _informative(self) -> Array:
        """In time order, the rows that no flat level takes up."""
        used = np.ones(self.nobs, bool)
        used[self._fit.linear_model.solver.level_rows] = False
        return used

    def _outlier_effects(self, lasting: bool) -> Array:
        """In time order, what the shifts add to each row, or else the spikes and patches."""
        chosen = tuple(own for own in self._fit.findings or () if own.lasts == lasting)
        return columns(chosen, self.nobs) @ [effect for own in chosen for effect in own.effects]

    @property
    def resid(self) -> Any:
        """The response less `fittedvalues`."""
        errors = self._data.unsort(self._residuals[0] + self._outlier_effects(lasting=False))
        y = self._data.endog
        errors = self._fit.transform.differences(y, errors)
        support = self._description.support
        return self._by_row(np.clip(errors, y - support.upper, y - support.lower))

    @property
    def wresid(self) -> Any:
        """`resid_trend`, whitened: uncorrelated under the model, of variance `scale`.

        After a transform, it is on the transformed scale. A group's flat level takes up its first
        row, which is 0.
        """
        return self._by_row(self._data.unsort(self._residuals[1]).copy())

    @property
    def fittedvalues(self) -> Any:
        """The trend, the amplitudes' BLUP, and the noise predicted from earlier rows."""
        warn_in_reset()
        return self._require_data().endog - self.resid

    @property
    def fitted_trend(self) -> Any:
        """The trend alone, with each group's flat level if there are such."""
        return self._by_row(
            self._description.support.clip(self._fit.transform.inverse(self._trend_values))
        )

    @property
    def _trend_values(self) -> Array:
        """The trend on the scale that the fit works on, in the caller's order."""
        data = self._require_data()
        fit = self._fit
        levels = data.unsort(residuals.group_levels(fit)) if fit.linear_model.solver.levels else 0
        levels = levels + data.unsort(self._outlier_effects(lasting=True))
        if not fit.transform.offset:
            return self._description.trend.linearize(self._params)[0] + levels
        # Through the working columns, as the transform's offset would cancel digits.
        coefficients = (
            fit.coefficients
            if not self._fault
            else ordinary(fit.linear_model.plain, fit.linear_model.k)
        )
        design = np.pad(data.exog, ((0, 0), (0, fit.linear_model.hidden)))
        trend = fit.linear_model.working(design) @ (coefficients[0] + fit.linear_model.shift)
        return trend + levels

    @property
    def resid_trend(self) -> Any:
        """The response less `fitted_trend`."""
        return self._require_data().endog - self.fitted_trend
