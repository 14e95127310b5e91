"""The likelihood of the trend's coefficients, as statsmodels asks a model for it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._typing import Array
from ..estimation.residuals import ResidualLikelihood
from ..exceptions import REMOVED
from .assembly import Assembly
from .group_checks import refuse_flat_levels
from .results.description import read_params


class TrendLikelihood(Assembly):
    """`loglike` and its derivatives."""

    def _response(self) -> Array:
        """The response on the scale of the trend's coefficients."""
        transform = self._transform
        if transform.parameters:
            raise ValueError(
                "With boxcox='auto' the coefficients have no scale until the power is known. "
                "Make the model with boxcox=res.boxcox."
            )
        return transform.forward(self._observations.endog) + transform.offset

    def _for_likelihood(self, vcomp: Any) -> TrendLikelihood:
        """The model whose likelihood is meant, where a class chooses among several."""
        return self

    def _residual(self, params: Any, vcomp: Any) -> tuple[ResidualLikelihood, Array]:
        """The residuals' likelihood at `params`, and the trend's Jacobian, in time order."""
        data = self._observations
        if data.removed:
            raise ValueError(REMOVED)
        refuse_flat_levels(self._solver, "the full likelihood", "See the llf of a fit by REML.")
        trend, jacobian = self._trend.linearize(read_params(params, self._param_names))
        likelihood = ResidualLikelihood(
            data.sort(self._response() - trend),
            data.sort(data.common_re),
            self._solver,
            self._layout,
            self._layout.read(vcomp, "vcomp"),
        )
        return likelihood, data.sort(jacobian)

    def loglike(self, params: Any, vcomp: Mapping[str, float] | None = None) -> float:
        """The Gaussian log-likelihood at the trend's coefficients `params`.

        The covariance parameters that `vcomp` leaves out are profiled out, so after
        an ML fit with the GLS trend ``model.loglike(res.params)`` is ``res.llf``.
        """
        model = self._for_likelihood(vcomp)
        return model._residual(params, vcomp)[0].value + model._transform.log_jacobian(self.nobs)

    def score(self, params: Any, vcomp: Mapping[str, float] | None = None) -> Array:
        """The gradient of `loglike` in `params`, of shape (k,)."""
        likelihood, jacobian = self._for_likelihood(vcomp)._residual(params, vcomp)
        return jacobian.T @ likelihood.solve(likelihood.residuals)

    def information(self, params: Any, vcomp: Mapping[str, float] | None = None) -> Array:
        """The expected information of `params`, of shape (k, k)."""
        likelihood, jacobian = self._for_likelihood(vcomp)._residual(params, vcomp)
        return jacobian.T @ likelihood.solve(jacobian)

    def hessian(self, params: Any, vcomp: Mapping[str, float] | None = None) -> Array:
        """The Hessian of `loglike` in `params`, by differences of the exact `score`."""
        params = read_params(params, self._param_names)
        steps = np.diag(1e-3 / np.sqrt(self.information(params, vcomp).diagonal()))
        rows = [
            (self.score(params + step, vcomp) - self.score(params - step, vcomp)) / (2 * step.sum())
            for step in steps
        ]
        hessian = np.reshape(rows, steps.shape)
        return (hessian + hessian.T) / 2
