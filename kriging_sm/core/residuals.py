"""Work on all n residuals: innovations, whitening, and their likelihood."""

from __future__ import annotations

import numpy as np

from .._typing import Array
from ..covariance.solver import Solver
from .fit import Fit
from .likelihood import maximum_likelihood
from .local import Local
from .problem import Problem
from .sample import Sample
from .solution import Solution


def on_rows(problem: Problem, theta: Array) -> Local:
    return Local(problem, theta, np.zeros(len(theta), bool), rows=True)


def solve(local: Local, x: Array) -> Array:
    """Multiply (n,) or (n, c) by the inverse of the whole covariance."""
    whitened = local.factor.whiten(x.reshape(1, len(x), -1))
    weights = local.factor.whiten(local.precision(whitened, restricted=False), True)
    return weights.reshape(x.shape) / local.theta[0]


def residuals(fit: Fit) -> tuple[Array, Array]:
    """In time order: y less its fitted value, and the whitened y less the trend."""
    local = on_rows(fit.problem, fit.theta)
    detrended = local.whitened[:, -1] - local.trend @ fit.coefficients[0]
    left = detrended - local.random @ fit.solution.amplitudes(fit.coefficients)[0]
    return left * local.factor.scale[0], local.power(detrended, -0.5)


def level(fit: Fit) -> Array:
    """The pattern that a unit root leaves open, as a column that starts at 1."""
    column = fit.problem.basis_rows()[0][:, fit.unidentified[:1]]
    return column / column[0]


def draw(fit: Fit, random: Array, count: int, rng: np.random.Generator) -> Array:
    """`count` columns of V u + e, for the `random` columns V in time order."""
    problem = fit.problem
    factor = problem.solver.factor(fit.theta[None, problem.noise])
    noise = factor.colour(rng.standard_normal((1, problem.n, count)))[0]
    if fit.unidentified:  # Its variance is infinite, so the noise starts from zero.
        noise -= level(fit) * noise[0]
    amplitudes = rng.standard_normal((random.shape[1], count))
    return np.sqrt(fit.theta[0]) * (noise + random * fit.solution.spread @ amplitudes)


class ResidualLikelihood:
    """The likelihood of zero-mean `residuals`, maximised over what is not `known`."""

    def __init__(
        self, residuals: Array, random: Array, solver: Solver, groups: Array, known: Array
    ) -> None:
        self.residuals = residuals
        self.problem = Problem.of(Sample(random[:, :0], random, residuals), solver, groups)
        self.theta = maximum_likelihood(self.problem, known, restricted=False).theta[0]

    @property
    def value(self) -> float:
        solution = Solution.at(self.problem, self.theta)
        return float(solution.loglike(self.theta[0], restricted=False)[0])

    def solve(self, x: Array) -> Array:
        return solve(on_rows(self.problem, self.theta), x)
