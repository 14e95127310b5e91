"""Values of the noise's parameters, weighted by the restricted likelihood."""

from __future__ import annotations

import numpy as np

from .._typing import Array
from ..core.gls import GLS
from ..core.linear_model import LinearModel
from ..numerics.quadrature import nodes


class Posterior:
    """The nodes of an integral over the noise parameters that `known` leaves free.

    The prior is uniform on the unit cube of the structure's chart. The amplitudes'
    variances are not integrated: they keep the ratio to the variance of the innovations
    that they have in `theta`.

    Attributes
    ----------
    noise_params : ndarray, shape (nodes, d)
        The structure's parameters at each node, the known ones included.
    weights : ndarray, shape (nodes,)
        They add up to 1.
    """

    def __init__(self, linear_model: LinearModel, theta: Array, known: Array) -> None:
        layout = linear_model.layout
        self._linear_model = linear_model
        self._theta = theta
        self._scale_is_free = np.isnan(known[layout.sigma2])
        chart = layout.space.chart(known[layout.noise_params])

        def log_density(x: Array) -> Array:
            gls, sigma2 = self.solve(chart(x))
            return gls.loglike(sigma2, restricted=True)

        x, self.weights = nodes(log_density, int(np.isnan(known[layout.noise_params]).sum()))
        self.noise_params = chart(x)

    def solve(self, noise_params: Array) -> tuple[GLS, Array]:
        """The model at each row of `noise_params`, and its sigma2, (nodes,)."""
        layout = self._linear_model.layout
        theta = self._theta
        ratios = np.repeat(layout.ratios(theta)[None], len(noise_params), axis=0)
        if not self._scale_is_free:
            sigma2 = np.full(len(noise_params), theta[layout.sigma2])
            return GLS(self._linear_model, noise_params, ratios), sigma2
        innovation = layout.space.innovation
        ratios *= innovation(noise_params) / innovation(theta[None, layout.noise_params])
        gls = GLS(self._linear_model, noise_params, ratios)
        return gls, gls.rss / gls.degrees(restricted=True)
