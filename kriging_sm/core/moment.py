"""Least squares on the residual autocovariances (Štulajter 1994, (10) and (11))."""

from __future__ import annotations

from numbers import Integral

import numpy as np

from .._typing import Array
from ..covariance.ar1 import AR1Solver
from ..covariance.solver import difference
from .estimate import Estimate, Estimator, Form
from .fit import Fit
from .likelihood import margin
from .local import Local
from .newton import MAXITER, climb_cube
from .problem import Problem
from .starts import peaks, survey


def _pairs(problem: Problem, lags: int | None, step: float) -> list[tuple[Array, Array]]:
    """For each lag from 0, the earlier and the later rows that are so far apart."""
    fewest = len(problem.solver.names)
    lags = fewest if lags is None else lags
    if not isinstance(lags, Integral) or not fewest <= lags < problem.n:
        raise ValueError(
            f"lags must be a whole number from {fewest}, the number of correlation "
            f"parameters, to {problem.n - 1}; got {lags!r}."
        )
    rows = np.arange(problem.n)
    if problem.solver.white:
        return [(rows, rows)]
    if np.isnan(step):
        raise ValueError(
            "method='moment' pairs observations by lag, so the times must lie on a "
            "grid. Use method='reml' at uneven times."
        )
    position = np.rint((problem.solver.times - problem.solver.times[0]) / step)
    pairs = []
    for lag in range(lags + 1):
        later = np.minimum(np.searchsorted(position, position + lag), problem.n - 1)
        found = position[later] == position + lag
        if not found.any():
            raise ValueError(
                f"No two observations are {lag} steps apart, so method='moment' has no "
                "autocovariance there. Lower lags, or use method='reml'."
            )
        pairs.append((rows[found], later[found]))
    return pairs


def _residuals(trend: Array, x: Array) -> Array:
    return x - trend @ np.linalg.solve(trend.T @ trend, trend.T @ x)


def _shape(problem: Problem, noise: Array, count: int, step: float) -> Array:
    """The covariance at the first `count` lags when sigma2 is 1; NaN where invalid."""
    lags = np.arange(count) * (1.0 if count == 1 else step)
    invalid = np.isnan(noise).any(axis=1, keepdims=True)
    shape = problem.solver.kernel(np.zeros(count), lags, np.where(invalid, 0.0, noise))
    return np.where(invalid, np.nan, shape)


def moment(problem: Problem, known: Array, lags: int | None, step: float, maxiter: int) -> Estimate:
    pairs = _pairs(problem, lags, step)
    columns = problem.columns()
    e = _residuals(columns[0, :, : problem.k], columns[:, :, -1].T)
    observed = np.column_stack([(e[i] * e[j]).mean(axis=0) for i, j in pairs])
    settled = np.ones(problem.count, bool)
    if isinstance(problem.solver, AR1Solver) and len(pairs) == 2 and np.isnan(known).all():
        rho = observed[:, 1] / observed[:, 0]  # Lemma 1
        theta = np.column_stack([observed[:, 0] * (1 - rho**2), rho])
        return Estimate(theta, settled, theta[:1])

    chart, d = problem.solver.chart(known[1:]), int(np.isnan(known[1:]).sum())
    near = margin(problem.n)

    def evaluate(x: Array, series: Array) -> tuple[Array, Array]:
        noise, seen = chart(x), observed[series]
        shape = _shape(problem, noise, len(pairs), step)
        sigma2 = np.full(len(x), known[0])
        if np.isnan(known[0]):
            sigma2 = np.maximum((shape * seen).sum(axis=1) / (shape**2).sum(axis=1), 0)
        misfit = (((seen - sigma2[:, None] * shape) / seen[:, :1]) ** 2).sum(axis=1)
        # The factor puts the misfit on the scale of a likelihood, as the search expects.
        return -1e3 * misfit, np.column_stack([sigma2, noise])

    def objective(x: Array, series: Array) -> Array:
        return evaluate(x, series)[0]

    everyone = np.arange(problem.count)
    x = np.empty((problem.count, 0))
    if d:
        grid = survey(d)
        values = objective(np.tile(grid, (len(x), 1)), np.repeat(everyone, len(grid)))
        starts, series = peaks(values.reshape(len(x), -1), d)
        x, settled, _ = climb_cube(objective, starts, series, near, maxiter)
    on_face = np.minimum(x, 1 - x) < 1.001 * near
    theta = evaluate(np.where(on_face, np.rint(x), x), everyone)[1]
    return Estimate(theta, settled, theta[:1])


def moment_form(fit: Fit, local: Local) -> Form:
    """The linear term of the paper's (13): J^+ (observed - true autocovariances)."""
    problem, step = fit.problem, fit.options["step"]
    pairs = _pairs(problem, fit.options["lags"], step)
    shape = _shape(problem, local.theta[None, 1:], len(pairs), step)
    slopes = [shape] if fit.free[0] else []
    if len(local.moving):
        moved = _shape(problem, local.pairs, len(pairs), step)
        slopes.append(local.theta[0] * difference(moved, local.steps))
    jacobian = np.concatenate(slopes).T
    lengths = np.linalg.norm(jacobian, axis=0)
    inverse = np.linalg.pinv(jacobian / lengths) / lengths[:, None]
    trend = local.rows[:, : problem.k]

    def apply(x: Array) -> Array:
        e = _residuals(trend, x)
        out = inverse[:, :1, None] * e / problem.n
        for weight, (i, j) in zip(inverse.T[1:], pairs[1:]):
            out[:, i] += weight[:, None, None] * e[j] / (2 * len(i))
            out[:, j] += weight[:, None, None] * e[i] / (2 * len(i))
        return _residuals(trend, out)

    return Form(apply, -local.theta[0] * inverse @ shape[0])


MOMENT = Estimator(
    "moment", moment, moment_form, {"lags": None, "step": 1.0, "maxiter": MAXITER}, mean="ols"
)
