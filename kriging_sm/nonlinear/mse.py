"""The second-order terms of the nonlinear predictor of Štulajter (1997), in low-rank form.

In standardised errors z, the quadratic part of a prediction is z'A'Y z. A (k by n) is
the estimator's linear map, and Y = S A + sum_a c_a N_a: the curvature S of the mean
gives Theorem 1 and part of Theorem 2, and the N_a give the rest of it.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from .._typing import Array
from ..core.kriging import load
from ..core.target import Target
from ..estimation.fit import Fit
from ..estimation.residuals import on_rows
from ..mse.corrections import PLUGIN, t_error
from ..mse.error import ForecastError, Method, Plugin
from ..mse.methods import METHODS as LINEAR
from ..numerics.linalg import inner, outer, transposed, triangle
from .estimators import CurveFit

_FOR_LINEAR = ("bounded", "stulajter", "taylor")


class Expansion:
    """The pieces of Y for each of m targets, in the working columns.

    Attributes
    ----------
    loading : ndarray, shape (k, m)
        q, the weight of the coefficients' error in each prediction.
    weights : ndarray
        A', the map from standardised errors to the coefficients, with k columns.
    hessians : ndarray, shape (n, k k)
        The mean's Hessian at each observation, over all parameters, held or not.
    of_mean, of_estimate : ndarray, shape (m, k, k)
        The parts of S from the mean's expansion, and from the estimator's.
    """

    def __init__(self, fit: CurveFit, target: Target) -> None:
        assert target.mean is not None
        self.fit = fit
        self.derivatives = on_rows(fit.linear_model, fit.theta)
        n = fit.linear_model.n
        k = len(fit.point)
        basis = fit.to_user
        loadings = load(fit.gls, target)
        self.loading = loadings.trend[0]
        self.weights = self.derivatives.coefficient_weights(fit.mean)
        self.hessians = fit.curve.at(fit.point, 2).reshape(n, k * k)

        own = target.collapse(target.mean(fit.point, 2).reshape(-1, k * k))
        forecast = loadings.noise_forecast
        if forecast.used is not None:
            own = own - forecast.predict(self.hessians[None, forecast.used])[0]
        on_data = self.derivatives.cholesky.whiten(self.weights[None], transpose=True)[0]
        estimated = -self.loading.T @ (on_data.T @ self.hessians)
        self.of_mean, self.of_estimate = (
            basis.T @ s.reshape(-1, k, k) @ basis / 2 for s in (own, estimated)
        )

    def _twists(self) -> tuple[Array, Array]:
        """All N_a' side by side, (n, k k), and c = D q."""
        fit = self.fit
        derivatives = self.derivatives
        basis = fit.to_user
        k = fit.linear_model.k
        hessians = self.hessians @ np.kron(basis, basis)
        if fit.mean == "gls":
            twists = derivatives.precision(derivatives.cholesky.whiten(hessians[None])[0])
            return twists, self.weights.T @ self.weights @ self.loading
        trend = derivatives.rows[:, :k]
        gram = trend.T @ trend
        projected = hessians - trend @ np.linalg.solve(gram, trend.T @ hessians)
        twists = derivatives.cholesky.colour(projected[None], transpose=True)[0]
        return twists, np.linalg.solve(gram, self.loading)

    def weighted_bias(self) -> Array:
        """The whole bias under GLS, where the N_a add none."""
        covariance = self.fit.sigma2 * self.weights.T @ self.weights
        return np.tensordot(self.of_mean + self.of_estimate, covariance, 2)

    def moments(self, mean: bool, estimate: bool, joint: bool) -> tuple[Array, Array]:
        """The mean square and the mean of the chosen parts of the quadratic term."""
        k = self.fit.linear_model.k
        sigma = np.sqrt(self.fit.sigma2)
        twists, c = self._twists()
        small = sigma * triangle(np.hstack([self.weights, twists]))
        a = small[:, :k]
        y = a @ (mean * self.of_mean + estimate * self.of_estimate)
        if estimate:
            y += np.einsum("rja,am->mrj", small[:, k:].reshape(-1, k, k), c)
        product = a.T @ y
        rooted = y @ triangle(a).T
        bias = np.trace(product, axis1=1, axis2=2)

        def flat(x: Array) -> Array:
            return x.reshape(len(x), -1).T

        square = inner(flat(product), flat(transposed(product)), joint)
        return square + inner(flat(rooted), flat(rooted), joint) + outer(bias, joint), bias


def _quadratic(plugin: Plugin, mean: bool = True, estimate: bool = True) -> ForecastError:
    """Add the mean square of the terms that are quadratic in the `mean`, the `estimate` or both."""
    fit: Any = plugin.fit
    if fit.held.all():
        return t_error(plugin)._replace(bias=np.zeros(len(plugin.target)))
    correction, bias = Expansion(fit, plugin.target).moments(mean, estimate, plugin.joint)
    return t_error(plugin, correction)._replace(bias=bias)


def _step(fit: CurveFit) -> float:
    """In standard errors; longer where a large offset leaves the mean few digits."""
    errors = np.linalg.norm(fit.root @ fit.linear_model.to_user.T, axis=0)
    sizes = np.abs(fit.point[~fit.held] / errors)
    lost = max(np.abs(fit.curve.y).max() / np.sqrt(fit.sigma2), sizes.max())
    return float(np.clip(30 * np.cbrt(np.finfo(float).eps * lost), 1e-3, 0.2))


def _second_order(plugin: Plugin) -> ForecastError:
    """Add 2 c' grad(bias), differencing along the axes of the estimate's covariance."""
    fit: Any = plugin.fit
    target = plugin.target

    def bias(params: Array) -> Array:
        moved = fit.at(fit.theta, params)
        return Expansion(moved, moved.retarget(target)).weighted_bias()

    quadratic = _quadratic(plugin)
    if fit.held.all():
        return quadratic
    step = _step(fit)
    steps = step * fit.root @ fit.to_user.T
    slopes = np.array([bias(fit.point + h) - bias(fit.point - h) for h in steps]) / (2 * step)
    cross = inner(fit.root @ plugin.loading, slopes, plugin.joint)
    error = plugin.student(quadratic.mse + cross + cross.T, quadratic.distribution.degrees)
    return error._replace(bias=quadratic.bias)


def _not_weighted(fit: Fit, target: Target) -> str | None:
    weighted = fit.mean == "gls" or fit.linear_model.solver.white
    return None if weighted else "it is for the weighted estimator, mean='gls'"


METHODS: dict[str, Method] = {
    **{name: row for name, row in LINEAR.items() if name not in _FOR_LINEAR},
    "linear": PLUGIN,
    "quadratic-linear": Method(partial(_quadratic, estimate=False)),
    "linear-quadratic": Method(partial(_quadratic, mean=False)),
    "quadratic": Method(_quadratic),
    "second-order": Method(_second_order, _not_weighted),
}
