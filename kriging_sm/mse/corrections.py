"""Expansions of E(EBLUP - BLUP)^2, the price of estimating the covariance.

The BLUP is the best linear unbiased predictor at the true covariance parameters theta, and
the EBLUP is the same at their estimate. For Gaussian data and an even, translation-invariant
estimator, MSE(EBLUP) = MSE(BLUP) + E(EBLUP - BLUP)^2.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from .._typing import Array
from ..core.derivatives import Derivatives
from ..core.kriging import load
from ..core.sensitivity import Sensitivity
from ..core.target import Target
from ..covariance.solvers.markov import AR1Solver
from ..estimation.fit import Fit
from ..estimation.inference import Satterthwaite
from ..numerics.linalg import inner, transposed
from .error import ForecastError, Method, Plugin, given_covariance
from .rowsums import over_rows


def _contract(slopes: Array, covariance: Array, joint: bool) -> Array:
    """The sum over a and b of covariance[a, b] slopes[a]' slopes[b]."""
    return inner(slopes, np.tensordot(covariance, slopes, 1), joint).sum(axis=0)


def g3(plugin: Plugin, derivatives: Derivatives, covariance: Array) -> Array:
    """trace(Cov(d BLUP / d theta) Cov(theta)), of Kackar and Harville (1984).

    `covariance` is that of the free entries of theta. The result is (m,), or (m, m) if
    joint.
    """

    def row_sum(sensitivity: Sensitivity, z: Array | None) -> Array:
        slopes = sensitivity.slopes() if z is None else sensitivity.slopes_along(z)
        return _contract(slopes, covariance, plugin.joint)

    return over_rows(plugin, derivatives, row_sum)


def t_error(plugin: Plugin, correction: Array | float = 0.0) -> ForecastError:
    """The corrected MSE with a t interval. The trend gets the coefficients' degrees of freedom."""
    fit = plugin.fit
    target = plugin.target
    of_coefficients = target.trend_only and target.terms is None
    if of_coefficients and fit.estimator.name == "reml" and fit.free.any():
        rows = target.collapse(fit.linear_model.working(target.design))
        degrees = Satterthwaite.of(fit).degrees(fit, rows[:, : fit.linear_model.k])
        return plugin.corrected(correction, degrees)
    return plugin.corrected(correction, fit.degrees)


def _estimates_matter(fit: Fit) -> bool:
    """Whether any estimate can change the predictor.

    sigma2 does so only through its ratio to an amplitude's known variance.
    """
    known_variances = fit.known[fit.layout.variances].any()
    return fit.layout.shapes_predictor(fit.free) or bool(fit.scale_is_free and known_variances)


def _add_g3(plugin: Plugin, multiple: int) -> ForecastError:
    """The plug-in MSE plus `multiple` times g3.

    Once for Kackar and Harville; twice for Prasad and Rao, who add the plug-in's bias.
    """
    fit = plugin.fit
    if not _estimates_matter(fit):
        return t_error(plugin)
    return t_error(plugin, multiple * g3(plugin, fit.derivatives, fit.asymptotic_covariance))


def _range_root(gram: Array, rank: int) -> tuple[Array, Array]:
    """C with `rank` columns and C C' = `gram`, and a left inverse of it."""
    sizes = np.sqrt(gram.diagonal())
    values, axes = np.linalg.eigh(gram / np.outer(sizes, sizes))
    lengths = np.sqrt(values[-rank:])
    return sizes[:, None] * axes[:, -rank:] * lengths, (axes[:, -rank:] / lengths).T / sizes


def _bounded(plugin: Plugin) -> ForecastError:
    """g3, capped at what taking the amplitudes as fixed would cost.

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
    if not _estimates_matter(fit):
        return t_error(plugin)
    layout = fit.layout
    derivatives = fit.derivatives
    # The Jacobian of each column's ratio in theta, times sigma2.
    jacobian = layout.join(-layout.ratios(fit.theta), layout.members)[:, fit.free]
    ratio_covariance = jacobian @ fit.asymptotic_covariance @ jacobian.T / fit.sigma2**2
    gram = derivatives.seen(restricted=True)
    root, inverse = _range_root(gram, fit.linear_model.rank - fit.linear_model.k)
    eigenvalues, axes = np.linalg.eigh(root.T @ (ratio_covariance * gram) @ root)
    lengths = np.sqrt(fit.sigma2 * np.clip(eigenvalues, 0, 1))
    bounded_root = lengths[:, None] * axes.T @ inverse

    loadings = load(fit.gls, plugin.target)
    random = derivatives.random.T
    explained = random @ derivatives.hat[:, fit.gls.random] @ loadings.standard[0]
    explained += random @ derivatives.coefficient_weights("gls") @ loadings.trend[0]
    error = bounded_root @ (loadings.random[0] - explained)
    return t_error(plugin, inner(error, error, plugin.joint))


def _refuse_bounded(fit: Fit, target: Target) -> str | None:
    linear_model = fit.linear_model
    if linear_model.p == linear_model.k or not linear_model.solver.independent or fit.mean != "gls":
        return "it is for random amplitudes with white noise and a GLS trend, without groups"
    if fit.free_noise_params.any():
        return "it does not allow for the estimated coefficients of variance="
    return given_covariance(fit, target)


def _expansion(plugin: Plugin, cross_only: bool) -> ForecastError:
    """E(gap'z - sum_a (d_a'z) Q_a)^2 - E(gap'z)^2, with exact Gaussian moments.

    Q_a is the error of estimate a, d_a the derivative of the predictor, and gap what
    the predictor lacks of the BLUP. The first three terms are part (v) of the theorem
    of Gajdoš, Hančová and Hanč (2017), and the cross term is part (ii). Štulajter's
    formula (15) keeps the cross term alone, with each form doubled.

    Here z is standard normal and Q_a = z'A_a z + constant. With C the covariance of the Q_a
    and s = sum_a (E(Q_a) d_a + 2 A_a d_a), the `expected_slope`, the result is::

        sum_ab C_ab d_a'd_b + s's + 4 sum_ab (A_b d_a)'(A_a d_b) - 2 gap's

    or -4 gap's if `cross_only`.
    """
    fit = plugin.fit
    joint = plugin.joint
    if not _estimates_matter(fit):
        return t_error(plugin)
    derivatives, form, bias, covariance = fit.expansion

    def row_sum(sensitivity: Sensitivity, z: Array | None) -> Array:
        if z is None:
            slopes = sensitivity.slopes()
            products = np.array([form.apply(d) for d in slopes])
        else:  # Each A is symmetric, so z'A d is (A z)'d.
            slopes = sensitivity.slopes_along(z)
            products = np.stack([sensitivity.slopes_along(x) for x in form.apply(z)], axis=1)
        expected_slope = np.tensordot(bias, slopes, 1) + 2 * np.trace(products)
        cross = inner(sensitivity.gap(z), expected_slope, joint)
        cross = cross + (transposed(cross) if joint else cross)
        if cross_only:
            return -2 * cross
        swapped = inner(products, products.swapaxes(0, 1), joint).sum(axis=(0, 1))
        square = _contract(slopes, covariance, joint) + inner(expected_slope, expected_slope, joint)
        return square + 4 * swapped - cross

    return t_error(plugin, over_rows(plugin, derivatives, row_sum))


def _refuse_taylor(fit: Fit, target: Target) -> str | None:
    if not fit.estimator.quadratic:
        return f"{fit.estimator.name!r} is not a quadratic estimator"
    return given_covariance(fit, target)


def _refuse_stulajter(fit: Fit, target: Target) -> str | None:
    case = isinstance(fit.linear_model.solver, AR1Solver) and fit.estimator.name == "moment"
    if not (case and fit.mean == "ols" and fit.options["lags"] in (None, 1)):
        return "it is for AR(1) errors fitted by method='moment', with one lag and OLS"
    return given_covariance(fit, target)


PLUGIN = Method(lambda plugin: plugin.corrected(0.0, np.inf))
KACKAR_HARVILLE = Method(partial(_add_g3, multiple=1), given_covariance)
PRASAD_RAO = Method(partial(_add_g3, multiple=2), given_covariance)
BOUNDED = Method(_bounded, _refuse_bounded)
TAYLOR = Method(partial(_expansion, cross_only=False), _refuse_taylor)
STULAJTER = Method(partial(_expansion, cross_only=True), _refuse_stulajter)
