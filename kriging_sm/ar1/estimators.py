"""The linearised minimum norm quadratic estimators of Witkovský (1996), with gaps.

theta is (sigma2, rho). Each estimator solves K x = q, the paper's (13), for
x = (sigma2, rho - rho0) at a prior (sigma2_0, rho0). Without gaps that is his (11)
and (12).
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from ..core.estimate import Estimate, Estimator, Form, table
from ..core.fit import ML, REML, Fit, scoring_form
from ..core.local import Local
from ..core.moment import MOMENT
from ..core.newton import MAXITER
from ..core.problem import Problem
from ..core.solution import Solution

RULES = ("I", "II", "III")


class Equations(NamedTuple):
    """K (series, 2, 2) and q (series, 2) when sigma2_0 is 1, and the trend at rho0.

    At another sigma2_0 the same equations give (sigma2, sigma2_0 (rho - rho0)).
    """

    matrix: Array
    right: Array
    trend: Array


def equations(problem: Problem, rho: Array, unbiased: bool) -> Equations:
    trend = Solution(problem, rho[:, None], np.empty((len(rho), 0))).coefficients("gls")
    columns = problem.columns()
    e = columns[:, :, -1] - (columns[:, :, :-1] @ trend[:, :, None])[:, :, 0]
    # Row t is carry e[t-1] plus an innovation; `slope` and `growth` are the
    # derivatives in rho of carry and of the innovation's log variance.
    gaps, r = np.diff(problem.solver.times), rho[:, None]
    carry, slope = r**gaps, gaps * r ** (gaps - 1)
    stationary = 1 / (1 - r**2)
    variance = np.hstack([stationary, (1 - carry**2) * stationary])
    growth = 2 * r * stationary - np.pad(2 * carry * slope / (1 - carry**2), ((0, 0), (1, 0)))
    innovation = np.hstack([e[:, :1], e[:, 1:] - carry * e[:, :-1]])
    squares = innovation**2 / variance
    lagged = (slope * innovation[:, 1:] * e[:, :-1] / variance[:, 1:]).sum(axis=1)
    right = np.column_stack([squares.sum(axis=1), (squares * growth).sum(axis=1) + 2 * lagged])

    matrix = np.full((len(rho), 2, 2), float(problem.n))
    matrix[:, 0, 1] = matrix[:, 1, 0] = growth.sum(axis=1)
    matrix[:, 1, 1] = (growth**2).sum(axis=1)
    matrix[:, 1, 1] += 2 * (slope**2 * stationary / variance[:, 1:]).sum(axis=1)
    if unbiased:
        matrix[:] = 2 * _at(problem, np.array([1, rho[0]])).information(True)[0]
    return Equations(matrix, right, trend)


def _at(problem: Problem, prior: Array, free: Array | None = None) -> Local:
    return Local(problem, prior, np.ones(2, bool) if free is None else free, rows=True)


def _step(
    problem: Problem, known: Array, rho: Array, rule: float | str, unbiased: bool = False
) -> tuple[Array, Array, Array]:
    """The new theta, the prior that gave it, and the trend at that prior."""
    matrix, right, trend = equations(problem, rho, unbiased)
    x = np.zeros_like(right)
    if np.isnan(known).all():
        if (np.abs(np.linalg.det(matrix)) < 1e-12 * problem.n**2).any():
            raise ValueError(
                "The data say nothing about rho at this prior, as no two observations "
                "are adjacent. Give a prior rho other than 0, or use method='reml'."
            )
        x = np.linalg.solve(matrix, right[:, :, None])[:, :, 0]
    elif np.isnan(known[0]):
        x[:, 0] = right[:, 0] / matrix[:, 0, 0]
    else:
        x[:, 0], rule = known[0], known[0]
        if np.isnan(known[1]):
            x[:, 1] = (right[:, 1] - matrix[:, 1, 0] * known[0]) / matrix[:, 1, 1]
    ordinary = problem.plain[:, -1, -1] ** 2 / problem.n
    choices = {"I": x[:, 0], "II": ordinary, "III": (1 - rho**2) * ordinary}
    sigma2 = choices[rule] if isinstance(rule, str) else np.full(len(rho), rule)
    theta = np.column_stack([x[:, 0], rho + x[:, 1] / sigma2])
    return theta, np.column_stack([sigma2, rho]), trend


def _read_prior(prior: Any, known: Array, has_scale: bool) -> tuple[float, float | str]:
    allowed = ["rho", "sigma2"] if has_scale else ["rho"]
    prior = {} if prior is None else prior
    if not hasattr(prior, "keys") or set(prior.keys()) - set(allowed):
        raise ValueError(f"prior must be a mapping with keys among {allowed}; got {prior!r}.")
    rho, rule = prior.get("rho", 0.0), prior.get("sigma2", "I")
    if not -1 < rho < 1:
        raise ValueError(f"The prior rho must lie inside (-1, 1); got {rho!r}.")
    if not (rule in RULES if isinstance(rule, str) else 0 < rule < np.inf):
        raise ValueError(
            f"The prior sigma2 must be positive, or one of {RULES} for Witkovský's "
            f"three estimators; got {rule!r}."
        )
    return (float(rho) if np.isnan(known[1]) else known[1]), rule


def one_step(
    problem: Problem, known: Array, prior: Mapping[str, Any] | None, unbiased: bool
) -> Estimate:
    rho, rule = _read_prior(prior, known, has_scale=True)
    theta, used, trend = _step(problem, known, np.full(problem.count, rho), rule, unbiased)
    return Estimate(theta, np.ones(problem.count, bool), theta[:1], used[0], trend[:1])


def iterate(
    problem: Problem,
    known: Array,
    prior: Mapping[str, Any] | None,
    stages: int | None = None,
    maxiter: int = MAXITER,
) -> Estimate:
    """Repeat the two-step method. A series stops where its rho leaves (-1, 1)."""
    rho = np.full(problem.count, _read_prior(prior, known, has_scale=False)[0])
    theta, used = np.full((2, problem.count, 2), np.nan)
    active = np.ones(problem.count, bool)
    path, trends = [], []
    for _ in range(stages or maxiter):
        new, at, trend = _step(problem, known, rho, "I")
        theta[active], used[active] = new[active], at[active]
        path.append(theta[0].copy())
        trends.append(trend[0])
        active &= (np.abs(theta[:, 1]) < 1) & (theta[:, 0] > 0)
        if stages is None:
            active &= np.abs(theta[:, 1] - rho) > 1e-10
        if not active.any():
            break
        rho = np.where(active, theta[:, 1], rho)
    converged = ~active if stages is None else np.ones(problem.count, bool)
    return Estimate(theta, converged, np.array(path), used[0], np.array(trends))


def _prior_form(fit: Fit, local: Local) -> Form:
    """The step at its prior: exact for a given sigma2_0, else to first order.

    Where sigma2_0 is itself a quadratic form S, the step is N / S for another form N,
    and its error is (N - (rho - rho0) S) / E(S).
    """
    problem, truth = fit.problem, local.theta
    rho, rule = _read_prior(fit.options["prior"], fit.known, has_scale=True)
    restricted = fit.estimator.restricted
    if not fit.free.all() or not isinstance(rule, str):
        given = fit.free[0] and not isinstance(rule, str)
        prior = np.array([rule if given else truth[0], rho], dtype=float)
        return _at(problem, prior, fit.free).scoring(restricted, truth)
    step = _at(problem, np.array([1, rho])).scoring(restricted, truth)
    trend = np.linalg.qr(local.rows[:, : problem.k])[0]

    def forms(x: Array) -> Array:
        sigma2, numerator = step.apply(x)
        ordinary = (x - trend @ (trend.T @ x)) / problem.n
        choices = {"I": sigma2, "II": ordinary, "III": (1 - rho**2) * ordinary}
        return np.array([sigma2, numerator, choices[rule]])

    expected = local.moments(local.standardize(Form(forms, np.zeros(3))))[0][2]
    mixing = np.array([[1, 0, 0], [0, 1 / expected, (rho - truth[1]) / expected]])
    return Form(lambda x: np.tensordot(mixing, forms(x), 1), np.array([-truth[0], 0]))


def local_moments(fit: Fit, prior: Array) -> tuple[Array, Array]:
    """The paper's (18) and (20): the mean and covariance of a step from the truth."""
    local = _at(fit.problem, prior, fit.free)
    used, linear = local.information(fit.estimator.restricted)
    unbiased, unbiased_linear = local.information(True)
    inverse = np.linalg.inv(used)
    bias = inverse @ (unbiased_linear - linear)[:, 0] * prior[0]
    return prior[fit.free] + bias, inverse @ unbiased @ inverse


_PRIOR = {"prior": None}

ESTIMATORS = table(
    REML,
    ML,
    MOMENT,
    Estimator("lminqe", partial(one_step, unbiased=False), _prior_form, _PRIOR, restricted=False),
    Estimator("lminque", partial(one_step, unbiased=True), _prior_form, _PRIOR),
    Estimator("two-step", partial(iterate, stages=1), _prior_form, _PRIOR, restricted=False),
    Estimator("two-stage", partial(iterate, stages=2), scoring_form, _PRIOR, restricted=False),
    Estimator("ilminqe", iterate, scoring_form, {**_PRIOR, "maxiter": 1000}, restricted=False),
)
