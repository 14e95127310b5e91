"""``method="integrated"`` for many series on one design, all at once.

It is for a trend and noise with one unknown parameter beside its scale, and for targets that do
not rest on the level. The formula is that of ``integrated.py``.
"""

from __future__ import annotations

import numpy as np

from .._typing import Array
from ..core.gls import GLS
from ..core.kriging import krige
from ..core.linear_model import LinearModel
from ..core.target import Target
from ..estimation.posterior import Likelihood
from ..numerics.mixture import Mixture
from ..numerics.quadrature import nodes


def integrate_together(
    linear_model: LinearModel, theta: Array, target: Target
) -> tuple[Array, Array, Mixture]:
    """The predictions at the estimates `theta`, (series, size), their MSE and their errors.

    Each has the m targets of the first series, then those of the second, and so on.
    """
    layout = linear_model.layout
    count = linear_model.count
    likelihood = Likelihood(linear_model, scale_is_free=True)

    def solve(x: Array, series: Array) -> tuple[GLS, Array]:
        at = layout.join(theta[series, layout.sigma2], noise_params=layout.space.from_unit(x))
        return likelihood.solve(at, series=series)

    def log_density(x: Array, series: Array) -> Array:
        gls, sigma2 = solve(x, series)
        return gls.loglike(sigma2, restricted=True)

    x, weights, series = nodes(log_density, count)
    gls, sigma2 = solve(x, series)
    node = krige(gls, target)
    point = krige(GLS.at(linear_model, theta), target).mean

    # A table of each series' nodes. A series that has fewer repeats its last, with no weight.
    sizes = np.bincount(series)
    turn = np.arange(sizes.max())[:, None]
    table = np.argsort(series, kind="stable")[sizes.cumsum() - sizes + np.minimum(turn, sizes - 1)]
    centres = (node.mean[table] - point).reshape(len(table), -1)
    variances = ((node.noise + node.trend) * sigma2[:, None])[table].reshape(centres.shape)
    weights = (weights[table] * (turn < sizes)).repeat(len(target), axis=1)
    errors = Mixture(weights, centres, np.sqrt(variances), linear_model.degrees(restricted=True))
    return point.ravel(), errors.mean(variances + centres**2), errors
