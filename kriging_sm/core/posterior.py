"""Values of the noise parameters, weighted by the restricted likelihood."""

from __future__ import annotations

import numpy as np

from .._typing import Array
from .fit import Fit
from .quadrature import nodes
from .solution import Solution


def solve_nodes(fit: Fit, noise: Array) -> tuple[Solution, Array]:
    """The solution at each node, and its sigma2.

    The amplitudes' variances keep their estimated ratio to that of the innovations.
    """
    problem = fit.problem
    ratios = np.repeat(problem.ratios(fit.theta)[None], len(noise), axis=0)
    if not fit.free[0]:
        return Solution(problem, noise, ratios), np.full(len(noise), fit.theta[0])
    innovation = problem.solver.innovation
    ratios *= innovation(noise) / innovation(fit.theta[None, problem.noise])
    solution = Solution(problem, noise, ratios)
    return solution, solution.rss / solution.degrees(restricted=True)


def posterior(fit: Fit) -> tuple[Array, Array]:
    """The nodes (nodes, d) and their weights."""
    known = fit.known[fit.problem.noise]
    chart = fit.problem.solver.chart(known)

    def log_density(x: Array) -> Array:
        solution, sigma2 = solve_nodes(fit, chart(x))
        return solution.loglike(sigma2, restricted=True)

    x, weights = nodes(log_density, int(np.isnan(known).sum()))
    return chart(x), weights
