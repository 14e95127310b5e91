"""Expansions of E(EBLUP - BLUP)^2, the price of estimating the covariance."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from .._typing import Array
from ..core.derivatives import Derivatives
from ..core.kriging import load
from ..core.target import Target
from ..covariance.solvers.markov import AR1Solver
from ..estimation.fit import Fit
from ..estimation.inference import Satterthwaite
from ..numerics.linalg import batches, inner, transposed
from .error import ForecastError, Method, Plugin, given_covariance


def _by_blocks(
    plugin: Plugin, derivatives: Derivatives, term: Callable[[Array, Array], Array]
) -> Array:
    """Apply `term` to `Derivatives.sensitivity`, a bounded number of targets at a time."""
    target, mean = plugin.target, plugin.fit.mean
    if plugin.joint:
        return term(*derivatives.sensitivity(target, mean))
    cells = len(derivatives.rows) * (len(derivatives.free) + 2)
    if len(derivatives.moving):
        cells = max(cells, 1024)
    parts = (target.part(rows) for rows in batches(len(target), cells))
    return np.concatenate([term(*derivatives.sensitivity(part, mean)) for part in parts])


def _contract(slopes: Array, covariance: Array, joint: bool) -> Array:
    """The sum over a and b of covariance[a, b] slopes[a]' slopes[b]."""
    return inner(slopes, np.tensordot(covariance, slopes, 1), joint).sum(axis=0)


def g3(plugin: Plugin, derivatives: Derivatives, covariance: Array) -> Array:
    """trace(Cov(d BLUP / d theta) Cov(theta)), of Kackar and Harville (1984)."""
    return _by_blocks(plugin, derivatives, lambda d, _: _contract(d, covariance, plugin.joint))


def t_error(plugin: Plugin, correction: Array | float = 0.0) -> ForecastError:
    """The corrected MSE with a t interval. The trend gets the coefficients' degrees of freedom."""
    fit, target = plugin.fit, plugin.target
    if target.trend_only and fit.estimator.name == "reml" and fit.free.any():
        rows = target.collapse(fit.linear_model.working(target.design))
        degrees = Satterthwaite.of(fit).degrees(fit, rows[:, : fit.linear_model.k])
        return plugin.corrected(correction, degrees)
    return plugin.corrected(correction, fit.degrees)


def _moves(fit: Fit) -> bool:
    """Whether any estimate can change the predictor.

    sigma2 does so only through its ratio to an amplitude's known variance.
    """
    known_variances = fit.known[fit.layout.variances].any()
    return fit.layout.shapes_predictor(fit.free) or bool(fit.scale_is_free and known_variances)


def _add_g3(plugin: Plugin, times: int) -> ForecastError:
    """Once for Kackar and Harville; twice for Prasad and Rao, who add the plug-in's bias."""
    fit = plugin.fit
    if not _moves(fit):
        return t_error(plugin)
    return t_error(plugin, times * g3(plugin, fit.derivatives, fit.asymptotic_covariance))


def _bounded(plugin: Plugin) -> ForecastError:
    """g3, held to what taking the amplitudes as fixed would cost.

    The EBLUP shrinks the least-squares amplitudes by a factor between 0 and 1, which g3
    linearises as if it had no ends. Let P be the REML projector, W = V'PV = C C', and
    u = v - V'w the part of a target's random columns that its weights w leave. Let K be the
    covariance of the estimated ratios of the variances. In units of sigma2::

        g3            = u'(K * W)u          (* is the elementwise product)
        no shrinking  = u'W^-1 u
        bounded       = u'C^-T Q min(E, 1) Q'C^-1 u,  where C'(K * W)C = Q E Q'

    So the lesser of the two is taken along each of their common axes, which keeps sums
    consistent.
    """
    fit = plugin.fit
    if not _moves(fit):
        return t_error(plugin)
    layout, derivatives = fit.layout, fit.derivatives
    # The Jacobian of each column's ratio in theta, times sigma2.
    jacobian = layout.join(-layout.ratios(fit.theta), layout.members)[:, fit.free]
    ratio_covariance = jacobian @ fit.asymptotic_covariance @ jacobian.T / fit.sigma2**2
    gram = derivatives.seen(restricted=True)
    root = np.linalg.cholesky(gram)
    eigenvalues, axes = np.linalg.eigh(root.T @ (ratio_covariance * gram) @ root)
    lengths = np.sqrt(fit.sigma2 * np.clip(eigenvalues, 0, 1))
    bounded_root = lengths[:, None] * axes.T @ np.linalg.inv(root)

    loadings = load(fit.gls, plugin.target)
    random = derivatives.random.T
    explained = random @ derivatives.hat[:, fit.gls.random] @ loadings.standard[0]
    explained += random @ derivatives.coefficient_weights("gls") @ loadings.trend[0]
    error = bounded_root @ (loadings.random[0] - explained)
    return t_error(plugin, inner(error, error, plugin.joint))


def _no_amplitudes(fit: Fit, target: Target) -> str | None:
    linear_model = fit.linear_model
    if linear_model.p == linear_model.k or not linear_model.solver.white or fit.mean != "gls":
        return "it is for random amplitudes with white noise and a GLS trend"
    return given_covariance(fit, target)


def _expansion(plugin: Plugin, cut: bool) -> ForecastError:
    """E(gap'z - sum_a (d_a'z) Q_a)^2 - E(gap'z)^2, with exact Gaussian moments.

    Q_a is the error of estimate a, d_a the derivative of the predictor, and gap what
    the predictor lacks of the BLUP. The first three terms are part (v) of the theorem
    of Gajdoš, Hančová and Hanč (2017), and the cross term is part (ii). Štulajter's
    formula (15) keeps the cross term alone, with each form doubled.
    """
    fit, joint = plugin.fit, plugin.joint
    if not _moves(fit):
        return t_error(plugin)
    derivatives, form, bias, covariance = fit.expansion

    def term(slopes: Array, gap: Array) -> Array:
        moved = np.array([form.apply(d) for d in slopes])
        mean = np.tensordot(bias, slopes, 1) + 2 * np.trace(moved)
        cross = inner(gap, mean, joint)
        cross = cross + (transposed(cross) if joint else cross)
        if cut:
            return -2 * cross
        swapped = inner(moved, moved.swapaxes(0, 1), joint).sum(axis=(0, 1))
        square = _contract(slopes, covariance, joint) + inner(mean, mean, joint)
        return square + 4 * swapped - cross

    return t_error(plugin, _by_blocks(plugin, derivatives, term))


def _not_quadratic(fit: Fit, target: Target) -> str | None:
    if not fit.estimator.quadratic:
        return f"{fit.estimator.name!r} is not a quadratic estimator"
    return given_covariance(fit, target)


def _not_the_papers_case(fit: Fit, target: Target) -> str | None:
    case = isinstance(fit.linear_model.solver, AR1Solver) and fit.estimator.name == "moment"
    if not (case and fit.mean == "ols" and fit.options["lags"] in (None, 1)):
        return "it is for AR(1) errors fitted by method='moment', with one lag and OLS"
    return given_covariance(fit, target)


PLUGIN = Method(lambda plugin: plugin.corrected(0.0, np.inf))
KACKAR_HARVILLE = Method(partial(_add_g3, times=1), given_covariance)
PRASAD_RAO = Method(partial(_add_g3, times=2), given_covariance)
BOUNDED = Method(_bounded, _no_amplitudes)
TAYLOR = Method(partial(_expansion, cut=False), _not_quadratic)
STULAJTER = Method(partial(_expansion, cut=True), _not_the_papers_case)
