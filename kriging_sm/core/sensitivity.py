"""How the predictor's weights change with theta."""

from __future__ import annotations

import numpy as np

from .._typing import Array
from ..covariance.solvers.traces import difference
from .derivatives import Derivatives
from .kriging import load
from .target import Target


class Sensitivity:
    """The `slopes` of the predictor's weights, and the `gap` from these to the BLUP's.

    Both are standardised: they apply to independent variables of variance 1. `mean` names
    the estimator of the trend.

    Apart from the noise's own forecast, the weights are ``basis @ amounts``, of rank p at
    most. So their products with a few columns take time in rows plus targets.

    Attributes
    ----------
    basis, amounts : ndarray, shapes (rows, r) and (r, targets)
    left : ndarray, shape (l, targets)
        The part of the targets' random columns that the weights leave.
    moved : Forecast or None
        The noise's forecast at the points of the stencil, where it depends on them.
    """

    def __init__(self, derivatives: Derivatives, target: Target, mean: str) -> None:
        self.derivatives = derivatives
        loadings = load(derivatives.gls, target)
        self.sigma = np.sqrt(derivatives.sigma2)
        self.trend_loading = loadings.trend[0]
        self.best = derivatives.coefficient_weights("gls")
        self.ols = derivatives.coefficient_weights("ols") if mean == "ols" else None
        self.basis = derivatives.hat[:, derivatives.gls.random]
        self.amounts = loadings.standard[0]
        if self.ols is None:
            self.basis = np.hstack([self.basis, self.best])
            self.amounts = np.vstack([self.amounts, self.trend_loading])
        self.changed_basis = derivatives.noise_changes(self.basis)
        self.left = loadings.random[0] - (derivatives.random.T @ self.basis) @ self.amounts
        self.moved = None
        if len(derivatives.moving) and loadings.noise_forecast.used is not None:
            solver = derivatives.linear_model.solver
            self.moved = target.forecast(solver, derivatives.stencil.pairs)

    def _standard(self, x: Array) -> Array:
        return self.sigma * self.derivatives.power(x, 0.5)

    def slopes(self) -> Array:
        """The derivatives in each free parameter, (free, rows, targets)."""
        derivatives = self.derivatives
        of_noise = -self.changed_basis @ self.amounts
        if self.moved is not None:
            changes = difference(self.moved.weights(), derivatives.stencil.steps)
            of_noise[1:] += derivatives.cholesky.colour(changes, transpose=True)
        source = derivatives.with_variances(of_noise, derivatives.random, self.left)
        slopes = derivatives.precision(source, restricted=self.ols is None)
        if self.ols is not None:
            slopes -= self.ols @ (derivatives.trend.T @ slopes)
        return self._standard(slopes)

    def slopes_along(self, z: Array) -> Array:
        """``z.T @ slopes()`` for `z` of shape (rows, c): the same steps, transposed."""
        derivatives = self.derivatives
        x = self._standard(z)
        if self.ols is not None:
            x = x - derivatives.trend @ (self.ols.T @ x)
        x = derivatives.precision(x, restricted=self.ols is None)
        of_noise = -(x.T @ self.changed_basis) @ self.amounts
        if self.moved is not None:
            noise = derivatives.cholesky.colour(x[None])[:, self.moved.used]
            changes = difference(self.moved.predict(noise), derivatives.stencil.steps)
            of_noise[1:] += changes.swapaxes(1, 2)
        return derivatives.with_variances(of_noise, x.T @ derivatives.random, self.left)

    def gap(self, z: Array | None = None) -> Array:
        """The BLUP's weights less this predictor's, (rows, targets), or `z`' times them."""
        lack = np.zeros_like(self.best) if self.ols is None else self.best - self.ols
        lack = self._standard(lack)
        return (lack if z is None else z.T @ lack) @ self.trend_loading
