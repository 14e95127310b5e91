"""The error of a prediction, averaged over the correlation parameters.

Each node i is a value of those parameters, with a weight w_i from the restricted likelihood::

    MSE = sum_i w_i (MSE_i + (BLUP_i - prediction)^2)

Intervals come from the mixture, with these weights, of the nodes' t distributions.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._arguments import check_count
from .._typing import Array
from ..core.gls import GLS
from ..core.kriging import Kriged, krige
from ..core.target import Target
from ..estimation.fit import Fit
from ..estimation.knowledge import Sampled
from ..numerics.linalg import batches, inner, outer
from ..numerics.mixture import Mixture
from ..numerics.student import t_quantile
from .bootstrap import report_failures, simulate
from .corrections import g3
from .error import ForecastError, Method, Plugin, given_covariance

# The standard error of a level is at least that of its 95% interval, over this.
_LEEWAY = 1.5
# The most nodes times predictions, each of which keeps a centre and a scale.
NODE_CELLS = 10**8
# The numbers that a batch may hold, even if the solver would be quicker on a larger one.
_MOST_CELLS = 2**23


def amplitude_g3(plugin: Plugin) -> Array | float:
    """g3 of the amplitudes' variances, which only ``"bayes"`` averages over."""
    fit = plugin.fit
    free = fit.layout.only(fit.plugged_in, fit.layout.linear)
    if not fit.layout.shapes_predictor(free):
        return 0.0
    derivatives = fit.differentiate(free)
    return g3(plugin, derivatives, fit.inverse_information(free, derivatives))


def _level_weight_ratio(fit: Fit) -> Array:
    """How much each node counts in the variance of the level, relative to its weight.

    That variance grows without bound towards a unit root, and its plain mean is
    infinite. So nodes count in inverse proportion to the noise's own variance.
    """
    solver = fit.linear_model.solver
    noise_params = fit.posterior.noise_params
    start = solver.times[:1]
    inverse = (
        fit.layout.space.innovation(noise_params) / solver.kernel(start, start, noise_params)
    )[:, 0]
    return inverse / (fit.posterior.weights @ inverse)


def _level_error(gls: GLS, target: Target, node: Kriged, joint: bool) -> Array:
    """The part of each node's MSE, over sigma2, that diverges at a unit root.

    The level is the part of the trend, such as the intercept, that a unit root leaves
    unidentified.
    """
    linear_model = gls.linear_model
    if target.trend_only:
        root = gls.coefficient_root("gls")[:, : len(linear_model.basis.roots)]
        return inner(root @ node.loading, root @ node.loading, joint)
    rows = replace(target, combination=None)
    on_level = rows.on_level(linear_model.solver)
    one_row = krige(gls, rows.part(slice(on_level.argmax(), on_level.argmax() + 1)))
    share = target.collapse(on_level[:, None] * 1.0)[:, 0]
    return np.multiply.outer((one_row.noise + one_row.trend)[:, 0], outer(share, joint))


def _with_level_floor(plugin: Plugin, mse: Array, mixture: Mixture) -> Array:
    """`mse`, raised where the level enters until it is in keeping with the 95% interval.

    The true MSE is infinite there, and the tilted one can be far too small.
    """
    rows = plugin.target.on_level(plugin.fit.linear_model.solver)
    own = mixture.part(rows)
    implied = np.diff(own.interval(0.05))[:, 0] / 2 / t_quantile(mixture.degrees, 0.975)
    stretch = np.ones(len(rows))
    with np.errstate(divide="ignore", invalid="ignore"):
        stretch[rows] = np.fmax(implied / _LEEWAY / np.sqrt(plugin.diagonal(mse)[rows]), 1)
    return mse * outer(stretch, plugin.joint)


def integrate(plugin: Plugin) -> ForecastError:
    """The weighted mean, over the nodes, of each one's MSE and squared distance from the point."""
    fit = plugin.fit
    target = plugin.target
    joint = plugin.joint
    linear_model = fit.linear_model
    posterior = fit.posterior
    weights = posterior.weights
    m = len(target)
    if len(weights) * m > NODE_CELLS:
        raise ValueError(
            f"An average over {len(weights):,} values of the parameters has a limit of "
            f"{NODE_CELLS // len(weights):,} rows for one prediction, but there are {m:,}. Predict "
            "fewer, or use method='plugin'."
        )
    of_amplitudes = amplitude_g3(plugin)
    reweight_level = (
        bool(linear_model.basis.roots)
        and fit.layout.space.may_diverge
        and target.on_level(linear_model.solver).any()
    )
    level_discount = weights * (1 - _level_weight_ratio(fit)) if reweight_level else weights

    mse = np.zeros((m, m) if joint else m)
    centres, scales = np.empty((2, len(weights), m))
    cells = linear_model.solver.cells(len(target.design), conditional=True)
    cells *= linear_model.p + 1 + m * joint
    least = min(linear_model.solver.least_batch, max(_MOST_CELLS // cells, 1))
    for part in batches(len(weights), cells, 1 if joint else least):
        gls, sigma2 = posterior.solve(part)
        node = krige(gls, target, joint=joint)
        error = ((node.noise + node.trend).T * sigma2).T + of_amplitudes
        centres[part] = node.mean - plugin.point
        scales[part] = np.sqrt(np.maximum(plugin.diagonal(error), 0))
        mse += (error.T @ weights[part]).T
        if reweight_level:
            level = _level_error(gls, target, node, joint)
            mse -= (level.T @ (sigma2 * level_discount[part])).T
    mixture = Mixture(weights, centres, scales, posterior.degrees)
    found = ForecastError(
        mse, plugin.noise, plugin.trend, mixture, posterior.transform, median=None
    )
    if fit.knowledge.varies(fit.transform):  # On several scales, this MSE has no meaning.
        return found
    median = fit.knowledge.centre(mixture, "median")
    for part in batches(len(weights), m):
        distances = centres[part] - median
        mse += inner(distances, weights[part, None] * distances, joint)
    if reweight_level:
        mse = _with_level_floor(plugin, mse, mixture)
    return found._replace(mse=mse, median=median)


def _simulated_mses(fit: Fit, target: Target, count: int, rng: np.random.Generator) -> list[Array]:
    fits = fit.simulate_fits(count, rng)
    return [integrate(Plugin(refit, refit.retarget(target))).mse for refit in fits]


def expected(
    plugin: Plugin, reps: int, rng: int, n_jobs: int, progress: bool | None
) -> ForecastError:
    """The mean of the integrated MSE over series simulated at true values."""
    reps = check_count(reps, "reps", 2)
    parts = simulate(_simulated_mses, (plugin.fit, plugin.target), reps, 25, rng, n_jobs, progress)
    values = [value for part in parts for value in part]
    report_failures(reps - len(values), reps, "they are left out")
    return plugin.student(np.mean(values, axis=0), plugin.fit.degrees)


def _nothing_to_average(fit: Fit, target: Target) -> str | None:
    if not (isinstance(fit.knowledge, Sampled) or fit.free_noise_params.any()):
        return "no correlation parameter was estimated"
    return given_covariance(fit, target)


INTEGRATED = Method(integrate, _nothing_to_average)
EXPECTED_INTEGRATED = Method(
    expected, _nothing_to_average, {"reps": 500, "rng": 0, "n_jobs": 1, "progress": None}
)
