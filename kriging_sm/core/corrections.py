"""Expansions of E(EBLUP - BLUP)^2, the price of estimating the covariance."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from .._typing import Array
from ..covariance.ar1 import AR1Solver
from .assessment import Assessment, Method, given_covariance
from .fit import Fit
from .inference import Satterthwaite
from .kriging import load
from .linalg import batches, inner, transposed
from .local import Local
from .target import Target


def _by_blocks(
    fit: Fit, local: Local, target: Target, joint: bool, term: Callable[[Array, Array], Array]
) -> Array:
    """Apply `term` to the sensitivities, a bounded number of targets at a time."""
    if joint:
        return term(*local.sensitivity(target, fit.mean))
    cells = len(local.rows) * (len(local.free) + 2)
    if len(local.moving):
        cells = max(cells, 1024)
    parts = (target.part(rows) for rows in batches(len(target), cells))
    return np.concatenate([term(*local.sensitivity(t, fit.mean)) for t in parts])


def _spread(slopes: Array, covariance: Array, joint: bool) -> Array:
    """The sum over a and b of covariance[a, b] slopes[a]' slopes[b]."""
    return inner(slopes, np.tensordot(covariance, slopes, 1), joint).sum(axis=0)


def g3(fit: Fit, local: Local, covariance: Array, target: Target, joint: bool) -> Array:
    """trace(Cov(d BLUP / d theta) Cov(theta)), of Kackar and Harville (1984)."""
    return _by_blocks(fit, local, target, joint, lambda d, _: _spread(d, covariance, joint))


def degrees(fit: Fit, target: Target) -> Array | float:
    """For a t interval. The trend gets those of the table of coefficients."""
    if target.trend_only and fit.estimator.name == "reml" and fit.free.any():
        rows = target.collapse(fit.problem.working(target.design))
        return Satterthwaite.of(fit).degrees(fit, rows[:, : fit.problem.k])
    return fit.degrees


def _moves(fit: Fit) -> bool:
    """Whether any estimate can change the predictor: sigma2 alone cannot."""
    variances = fit.known[1 : fit.problem.noise.start]
    return bool(fit.free[1:].any() or (fit.free[0] and variances.any()))


def _with_g3(times: int) -> Method:
    def assess(fit: Fit, target: Target, joint: bool) -> Assessment:
        excess: Array | float = 0.0
        if _moves(fit):
            excess = times * g3(fit, fit.local, fit.asymptotic_covariance, target, joint)
        return Assessment(excess, degrees(fit, target))

    return Method(assess, given_covariance)


def _bounded(fit: Fit, target: Target, joint: bool) -> Assessment:
    """g3, held to what taking the amplitudes as fixed would cost.

    The EBLUP shrinks the least-squares amplitudes by a factor between 0 and 1, which
    g3 linearises as if it had no ends. With W = V'PV and u = v - V'(the weights), g3 is
    u'(Cov(ratios) * W)u, and not shrinking at all adds exactly u'W^-1 u. The lesser of
    the two is taken along each of their common axes, which keeps sums consistent.
    """
    if not _moves(fit):
        return Assessment(0.0, degrees(fit, target))
    problem, local, sigma2 = fit.problem, fit.local, fit.theta[0]
    slopes = np.column_stack([-problem.ratios(fit.theta), problem.members])[:, fit.free]
    spread = slopes @ fit.asymptotic_covariance @ slopes.T / sigma2**2
    seen = local.seen(restricted=True)
    root = np.linalg.cholesky(seen)
    values, axes = np.linalg.eigh(root.T @ (spread * seen) @ root)
    held = np.sqrt(sigma2 * np.clip(values, 0, 1))[:, None] * axes.T @ np.linalg.inv(root)
    stages = load(fit.solution, target)
    weights = local.random.T @ local.hat[:, fit.solution.random] @ stages.standard[0]
    weights += local.random.T @ local.coefficient_weights("gls") @ stages.trend[0]
    error = held @ (stages.random[0] - weights)
    return Assessment(inner(error, error, joint), degrees(fit, target))


def _no_amplitudes(fit: Fit, target: Target) -> str | None:
    problem = fit.problem
    if problem.p == problem.k or not problem.solver.white or fit.mean != "gls":
        return "it is for random amplitudes with white noise and a GLS trend"
    return given_covariance(fit, target)


def _expansion(fit: Fit, target: Target, joint: bool, cut: bool) -> Assessment:
    """E(gap'z - sum_a (d_a'z) Q_a)^2 - E(gap'z)^2, with exact Gaussian moments.

    Q_a is the error of estimate a, d_a the derivative of the predictor, and gap what
    the predictor lacks of the BLUP. The first three terms are part (v) of the theorem
    of Gajdoš, Hančová and Hanč (2017), and the cross term is part (ii). Štulajter's
    formula (15) keeps the cross term alone, with each form doubled.
    """
    if not _moves(fit):
        return Assessment(0.0, degrees(fit, target))
    local, form, bias, covariance = fit.expansion

    def term(slopes: Array, gap: Array) -> Array:
        moved = np.array([form.apply(d) for d in slopes])
        mean = np.tensordot(bias, slopes, 1) + 2 * np.trace(moved)
        cross = inner(gap, mean, joint)
        cross = cross + (transposed(cross) if joint else cross)
        if cut:
            return -2 * cross
        swapped = inner(moved, moved.swapaxes(0, 1), joint).sum(axis=(0, 1))
        square = _spread(slopes, covariance, joint) + inner(mean, mean, joint)
        return square + 4 * swapped - cross

    return Assessment(_by_blocks(fit, local, target, joint, term), degrees(fit, target))


def _not_quadratic(fit: Fit, target: Target) -> str | None:
    if not fit.estimator.quadratic:
        return f"{fit.estimator.name!r} is not a quadratic estimator"
    return given_covariance(fit, target)


def _not_the_papers_case(fit: Fit, target: Target) -> str | None:
    case = isinstance(fit.problem.solver, AR1Solver) and fit.estimator.name == "moment"
    if not (case and fit.mean == "ols" and fit.options["lags"] in (None, 1)):
        return "it is for AR(1) errors fitted by method='moment', with one lag and OLS"
    return given_covariance(fit, target)


PLUGIN = Method(lambda fit, target, joint: Assessment(0.0, np.inf))
KACKAR_HARVILLE, PRASAD_RAO = _with_g3(1), _with_g3(2)
BOUNDED = Method(_bounded, _no_amplitudes)
TAYLOR = Method(partial(_expansion, cut=False), _not_quadratic)
STULAJTER = Method(partial(_expansion, cut=True), _not_the_papers_case)
