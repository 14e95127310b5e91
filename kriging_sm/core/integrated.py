"""The prediction averaged over the correlation parameters."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._arguments import check_count
from .._typing import Array
from .assessment import Assessment, Method, given_covariance
from .bootstrap import report_failures, simulate
from .corrections import g3
from .fit import Fit
from .kriging import Kriged, krige
from .linalg import batches, inner, outer, scaled_inverse
from .mixture import Mixture
from .posterior import posterior, solve_nodes
from .solution import Solution
from .target import Target


def _amplitudes(fit: Fit, target: Target, joint: bool) -> Array | float:
    """g3 of the amplitudes' variances, which are not averaged over."""
    free = fit.free.copy()
    free[fit.problem.noise] = False
    if not free[1:].any():
        return 0.0
    local = fit.localize(free)
    covariance = scaled_inverse(local.information(restricted=True)[0])
    return g3(fit, local, covariance, target, joint)


def _tilt(fit: Fit, noise: Array, weights: Array) -> Array:
    """How much each node counts in the variance of the level, relative to its weight.

    That variance grows without bound towards a unit root, and its plain mean is
    infinite. So nodes count in inverse proportion to the noise's own variance.
    """
    solver = fit.problem.solver
    start = solver.times[:1]
    inverse = (solver.innovation(noise) / solver.kernel(start, start, noise))[:, 0]
    return inverse / (weights @ inverse)


def _level(solution: Solution, target: Target, node: Kriged, joint: bool) -> Array:
    """The part of each node's error that diverges with the level."""
    problem = solution.problem
    if target.trend_only:
        root = solution.coefficient_root("gls")[:, : len(problem.basis.roots)]
        return inner(root @ node.loading, root @ node.loading, joint)
    rows = replace(target, combination=None)
    first = rows.on_level(problem.solver)
    own = krige(solution, rows.part(slice(first.argmax(), first.argmax() + 1)))
    share = target.collapse(first[:, None] * 1.0)[:, 0]
    return np.multiply.outer((own.noise + own.trend)[:, 0], outer(share, joint))


def integrate(fit: Fit, target: Target, joint: bool) -> Assessment:
    problem, m = fit.problem, len(target)
    noise, weights = posterior(fit)
    point = fit.krige(target).mean[0]
    extra = _amplitudes(fit, target, joint)
    tilted = bool(problem.basis.roots) and target.on_level(problem.solver).any()
    relief = weights * (1 - _tilt(fit, noise, weights)) if tilted else weights

    total = np.zeros((m, m) if joint else m)
    centres, variances = np.empty((2, len(noise), m))
    cells = problem.solver.cells(len(target.design), conditional=True)
    for part in batches(len(noise), cells * (problem.p + 1 + m * joint)):
        solution, sigma2 = solve_nodes(fit, noise[part])
        node = krige(solution, target, joint=joint)
        error = ((node.noise + node.trend).T * sigma2).T + extra
        centres[part] = node.mean - point
        variances[part] = error.diagonal(axis1=1, axis2=2) if joint else error
        total += ((error + outer(centres[part], joint)).T @ weights[part]).T
        if tilted:
            level = _level(solution, target, node, joint)
            total -= (level.T @ (sigma2 * relief[part])).T
    mixture = Mixture(weights, centres, np.sqrt(np.maximum(variances, 0)), fit.degrees)
    return Assessment(total, fit.degrees, total=True, mixture=mixture)


def _sample(fit: Fit, target: Target, count: int, rng: np.random.Generator) -> list[Array]:
    fits = fit.simulate_fits(count, rng)
    return [np.asarray(integrate(own, own.retarget(target), False).excess) for own in fits]


def expected(
    fit: Fit, target: Target, joint: bool, reps: int, rng: int, n_jobs: int, progress: bool | None
) -> Assessment:
    """The mean of the integrated MSE over series simulated at true values."""
    reps = check_count(reps, "reps", 2)
    parts = simulate(_sample, (fit, target), reps, 25, rng, n_jobs, progress)
    values = [value for part in parts for value in part]
    report_failures(reps - len(values), reps, "they are left out")
    return Assessment(np.mean(values, axis=0), fit.degrees, total=True)


def _nothing_to_average(fit: Fit, target: Target) -> str | None:
    if not fit.free[fit.problem.noise].any():
        return "no correlation parameter was estimated"
    return given_covariance(fit, target)


INTEGRATED = Method(integrate, _nothing_to_average)
EXPECTED_INTEGRATED = Method(
    expected, _nothing_to_average, {"reps": 500, "rng": 0, "n_jobs": 1, "progress": None}
)
