"""The kriging predictor and its error when the covariance is known.

Let the target U have trend row f and covariances r with y, whose own covariance is S.
With q = f - F' S^-1 r, and b any linear unbiased estimate of the trend::

    prediction = f'b + r' S^-1 (y - F b)
    MSE        = [Var U - r' S^-1 r] + q' Cov(b) q

S^-1 r is applied in two stages: the noise first, then the amplitudes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..covariance.solvers.forecast import Forecast
from ..covariance.solvers.reduction import pick
from ..numerics.linalg import both_ways, draw_normal, inner, transposed
from .gls import GLS
from .target import Target


class Loadings(NamedTuple):
    """How m targets depend on the noise, the amplitudes and the trend.

    Below, w is the weights of the noise's forecast, and v the target's row of V. A batch
    axis has length 1 where nothing varies along it.

    Attributes
    ----------
    noise_forecast : Forecast
        The target's noise given the sample's.
    carried : ndarray, shape (batch, m)
        w'y for the working response, plus the offset and the trend at `shift`.
    random : ndarray, shape (batch, l, m)
        v - V'w.
    standard : ndarray, shape (batch, l, m)
        `random` in coordinates where the amplitudes' errors, given the trend, are
        independent with variance sigma2.
    trend : ndarray, shape (batch, k, m)
        q, in the working columns.
    """

    noise_forecast: Forecast
    carried: Array
    random: Array
    standard: Array
    trend: Array


class Kriged(NamedTuple):
    """Predictions, and the two parts of their MSE in units of sigma2.

    Attributes
    ----------
    mean : ndarray, shape (batch, m)
        The predictions.
    noise : ndarray, shape (batch, m), or (batch, m, m) if joint
        Var U - r' S^-1 r: the error with a known trend, the amplitudes' part included.
    trend : ndarray, shaped as `noise`
        q' Cov(b) q: what estimating the trend adds. For the signal at observed times, it is less
        twice the covariance of that estimate with the rest of the error.
    loading : ndarray, shape (batch, k, m)
        q, in the working columns.
    """

    mean: Array
    noise: Array
    trend: Array
    loading: Array


def load(gls: GLS, target: Target) -> Loadings:
    """Take out of `target` what the noise explains, and then what the amplitudes do."""
    linear_model = gls.linear_model
    k = linear_model.k
    p = linear_model.p
    design = target.collapse(linear_model.working(target.design))
    base = target.collapse(target.known_part()[:, None])[:, 0] + design[:, :k] @ linear_model.shift
    noise_forecast = target.forecast(linear_model.solver, gls.noise_params)
    unexplained = design.T[None]
    carried = base[None]
    if noise_forecast.used is not None:
        rows = pick(linear_model.basis_rows(noise_forecast.used), gls.series)
        explained = noise_forecast.predict(rows) @ pick(linear_model.mix, gls.series)
        unexplained = unexplained - transposed(explained[:, :, :p])
        carried = base + explained[:, :, p]
    random = unexplained[:, k:]
    trend = unexplained[:, :k]
    standard = gls.deviations[:, :, None] * random
    if p > k:
        standard = transposed(gls.inverse[:, gls.random, gls.random]) @ standard
        trend = trend - transposed(gls.upper[:, gls.random, gls.trend]) @ standard
    return Loadings(noise_forecast, carried, random, standard, trend)


def _leaked(gls: GLS, loadings: Loadings, mean: str, joint: bool) -> Array:
    """The covariance of the noise's error with what the amplitudes and the trend predict."""
    linear_model = gls.linear_model
    k = linear_model.k
    columns = pick(linear_model.columns(), gls.series)[:, :, :-1]
    solved = linear_model.solver.cholesky(gls.noise_params).solve(columns)
    scaled = np.concatenate([solved[:, :, k:] * gls.deviations[:, None], solved[:, :, :k]], axis=2)
    # The weights of the sample in the standardised amplitudes, and then in the trend's estimate.
    weights = scaled @ gls.inverse
    if mean == "gls":
        weights[:, :, gls.trend] = weights[:, :, gls.trend] @ gls.coefficient_root(mean)
    else:
        weights[:, :, gls.trend] = np.linalg.pinv(columns[0, :, :k]).T
    leak = transposed(loadings.noise_forecast.leak(weights))
    return inner(leak[:, gls.random], loadings.standard, joint) + inner(
        leak[:, gls.trend], loadings.trend, joint
    )


def predicted(gls: GLS, loadings: Loadings, mean: str, coefficients: Array | None) -> Array:
    """The predictions of `krige`, (batch, m), without the cost of their errors."""
    if coefficients is None:
        coefficients = gls.coefficients(mean)
    prediction = loadings.carried + (coefficients[:, None] @ loadings.trend)[:, 0]
    if loadings.standard.shape[1]:
        response = gls.upper[:, None, gls.random, gls.linear_model.p]
        prediction += (response @ loadings.standard)[:, 0]
    return prediction


def krige(
    gls: GLS,
    target: Target,
    mean: str = "gls",
    joint: bool = False,
    coefficients: Array | None = None,
) -> Kriged:
    """Predict `target`; `coefficients` replace the estimate that `mean` names."""
    loadings = load(gls, target)
    solver = gls.linear_model.solver
    if not joint and target.given is None and solver.is_large(gls.noise_params, target):
        noise = solver.variances_of_sums(gls.noise_params, target)
    else:
        noise = loadings.noise_forecast.variance(joint)
    prediction = predicted(gls, loadings, mean, coefficients)
    if loadings.standard.shape[1]:
        noise = noise + inner(loadings.standard, loadings.standard, joint)
    root = gls.coefficient_root(mean) @ loadings.trend
    trend = inner(root, root, joint)
    if loadings.noise_forecast.leaks:
        trend = trend - both_ways(_leaked(gls, loadings, mean, joint), joint)
    if noise.shape != trend.shape:
        noise = np.broadcast_to(noise, trend.shape)
    return Kriged(prediction, noise, trend, loadings.trend)


def estimation_root(gls: GLS, loadings: Loadings, mean: str) -> Array:
    """A, (batch, r, m), with sigma2 A'A the error that the amplitudes and the trend cause."""
    return np.concatenate([loadings.standard, gls.coefficient_root(mean) @ loadings.trend], axis=1)


def draw_standard_errors(
    gls: GLS,
    target: Target,
    mean: str,
    count: int,
    rng: np.random.Generator,
    normals: Array | None = None,
) -> Array:
    """`count` joint draws of the predictor's errors, (batch, m, count), each over its deviation.

    `normals`, (batch, r, count), are the draws that `estimation_root` takes, if they are given.
    """
    loadings = load(gls, target)
    if loadings.noise_forecast.leaks:  # The parts of the error are not independent.
        found = krige(gls, target, mean, joint=True)
        covariance = found.noise + found.trend
        deviations = np.sqrt(np.maximum(covariance.diagonal(axis1=1, axis2=2), 1e-300))
        return draw_normal(covariance, count, rng) / deviations[:, :, None]
    root = estimation_root(gls, loadings, mean)
    if normals is None:
        normals = rng.standard_normal((*root.shape[:2], count))
    errors = transposed(root) @ normals
    errors += loadings.noise_forecast.draw(count, rng)
    variance = loadings.noise_forecast.variance(joint=False) + (root**2).sum(axis=1)
    return errors / np.sqrt(np.maximum(variance, 1e-300))[:, :, None]
