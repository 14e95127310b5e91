"""The prediction averaged over the correlation parameters."""

from __future__ import annotations

import numpy as np

from .._typing import Array
from .assessment import Assessment, Method, given_covariance
from .bootstrap import check_count, report_failures, simulate
from .corrections import g3
from .fit import Fit
from .kriging import krige
from .linalg import batches, outer, scaled_inverse
from .mixture import Mixture
from .quadrature import nodes
from .solution import Solution
from .target import Target


def _solve(fit: Fit, noise: Array) -> tuple[Solution, Array]:
    """The solution at each node, with the amplitudes' ratios held, and its sigma2."""
    ratios = fit.problem.ratios(fit.theta)
    solution = Solution(fit.problem, noise, np.repeat(ratios[None], len(noise), axis=0))
    if fit.free[0]:
        return solution, solution.rss / solution.degrees(restricted=True)
    return solution, np.full(len(noise), fit.theta[0])


def posterior(fit: Fit) -> tuple[Array, Array]:
    """Values of the noise parameters, weighted by the restricted likelihood."""
    known = fit.known[fit.problem.noise]
    chart = fit.problem.solver.chart(known)

    def log_density(x: Array) -> Array:
        solution, sigma2 = _solve(fit, chart(x))
        return solution.loglike(sigma2, restricted=True)

    x, weights = nodes(log_density, int(np.isnan(known).sum()))
    return chart(x), weights


def _amplitudes(fit: Fit, target: Target, joint: bool) -> Array | float:
    """g3 of the amplitudes' variances, which are not averaged over."""
    free = fit.free.copy()
    free[fit.problem.noise] = False
    if not free[1:].any():
        return 0.0
    local = fit.localize(free)
    covariance = scaled_inverse(local.information(restricted=True)[0])
    return g3(fit, local, covariance, target, joint)


def integrate(fit: Fit, target: Target, joint: bool) -> Assessment:
    problem, m = fit.problem, len(target)
    noise, weights = posterior(fit)
    point = fit.krige(target).mean[0]
    extra = _amplitudes(fit, target, joint)

    # The level's variance has no mean, as it grows without bound towards a unit
    # root. Where it enters, nodes count in inverse proportion to the noise's variance.
    on_level = target.on_level(problem.solver)
    tilt = np.ones((len(noise), 1))
    if on_level.any() and problem.basis.roots:
        start = problem.solver.times[:1]
        inverse = 1 / problem.solver.kernel(start, start, noise)
        tilt = np.where(on_level, np.sqrt(inverse / (weights @ inverse)), 1.0)

    total = np.zeros((m, m) if joint else m)
    centres, variances = np.empty((2, len(noise), m))
    cells = problem.solver.cells(len(target.design), conditional=True)
    for part in batches(len(noise), cells * (problem.p + 1 + m * joint)):
        solution, sigma2 = _solve(fit, noise[part])
        node = krige(solution, target, joint=joint)
        error = ((node.noise + node.trend).T * sigma2).T + extra
        centres[part] = node.mean - point
        variances[part] = error.diagonal(axis1=1, axis2=2) if joint else error
        error = error * outer(tilt[part], joint) + outer(centres[part], joint)
        total += (weights[part] @ error.reshape(len(error), -1)).reshape(total.shape)
    mixture = Mixture(weights, centres, np.sqrt(np.maximum(variances, 0)), fit.degrees)
    return Assessment(total, fit.degrees, total=True, mixture=mixture)


def _sample(
    fit: Fit, target: Target, count: int, rng: np.random.Generator
) -> list[Array]:
    fits = fit.simulate_fits(count, rng)
    return [
        np.asarray(integrate(own, own.retarget(target), False).excess) for own in fits
    ]


def expected(
    fit: Fit,
    target: Target,
    joint: bool,
    reps: int,
    rng: int,
    n_jobs: int,
    progress: bool | None,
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
    expected,
    _nothing_to_average,
    {"reps": 500, "rng": 0, "n_jobs": 1, "progress": None},
)
