"""The kriging predictor and its error when the covariance is known.

With q = f - F' S^-1 r, and b any linear unbiased estimate of the trend::

    prediction = f'b + r' S^-1 (y - F b)
    MSE        = [Var U - r' S^-1 r] + q' Cov(b) q

S^-1 r is applied in two stages: the noise first, then the amplitudes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._typing import Array
from .linalg import inner, transposed
from .reduction import pick
from .solution import Solution
from .target import Leftover, Target


class Loadings(NamedTuple):
    """The stages of the predictor, with targets along the last axis.

    `carried` is the noise's forecast from the working response, `random` what is left
    of the target's V after that, `standard` the same in standardised amplitudes, and
    `trend` is q.
    """

    leftover: Leftover
    carried: Array
    random: Array
    standard: Array
    trend: Array


class Kriged(NamedTuple):
    """Predictions (batch, m), and the two parts of their MSE in units of sigma2."""

    mean: Array
    noise: Array
    trend: Array
    loading: Array


def load(solution: Solution, target: Target) -> Loadings:
    problem = solution.problem
    k, p = problem.k, problem.p
    design = target.collapse(problem.working(target.design))
    base = target.collapse(target.offset[:, None])[:, 0] + design[:, :k] @ problem.shift
    leftover = Leftover(problem.solver, solution.noise, target)
    left, carried = design.T[None], base[None]
    if leftover.rows is not None:
        rows = pick(problem.basis_rows(leftover.rows), solution.series)
        explained = leftover.predict(rows) @ pick(problem.mix, solution.series)
        left, carried = (left - transposed(explained[:, :, :p]), base + explained[:, :, p])
    random, trend = left[:, k:], left[:, :k]
    standard = solution.spread[:, :, None] * random
    if p > k:
        own = solution.random
        standard = transposed(solution.inverse[:, own, own]) @ standard
        trend = trend - transposed(solution.upper[:, own, solution.trend]) @ standard
    return Loadings(leftover, carried, random, standard, trend)


def krige(
    solution: Solution,
    target: Target,
    mean: str = "gls",
    joint: bool = False,
    coefficients: Array | None = None,
) -> Kriged:
    """Predict `target`; `coefficients` replace the estimate that `mean` names."""
    stages = load(solution, target)
    noise = stages.leftover.variance(joint)
    if coefficients is None:
        coefficients = solution.coefficients(mean)
    prediction = stages.carried + (coefficients[:, None] @ stages.trend)[:, 0]
    if stages.standard.shape[1]:
        response = solution.upper[:, None, solution.random, solution.problem.p]
        prediction += (response @ stages.standard)[:, 0]
        noise = noise + inner(stages.standard, stages.standard, joint)
    root = solution.coefficient_root(mean) @ stages.trend
    trend = inner(root, root, joint)
    return Kriged(prediction, np.broadcast_to(noise, trend.shape), trend, stages.trend)
