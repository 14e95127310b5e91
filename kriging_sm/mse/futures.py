"""What possible futures of the regressors add to a prediction.

The predictor is linear in the design. So if a future's design is the mean one plus D, what is
predicted moves by D c, where c holds the true coefficients. These are their estimates plus an
error, which is correlated with that of the prediction at the mean design.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..core.gls import GLS
from ..core.kriging import draw_standard_errors, estimation_root, load, predicted
from ..core.target import Target
from ..core.transform import Transform
from ..covariance.solvers.rows import Rows
from ..estimation.fit import Fit
from ..numerics.linalg import batches, transposed
from .error import Plugin


class Futures(NamedTuple):
    """Equally likely designs of m predictions.

    Attributes
    ----------
    columns : ndarray of int, shape (c,)
        The columns of [F V] that differ among them.
    changes : ndarray, shape (c, m, futures)
        Those columns less their mean over the futures.
    """

    columns: Array
    changes: Array

    def combine(self, weights: Array) -> Futures:
        """Those of sums with `weights`, (sums, m)."""
        return self._replace(changes=weights @ self.changes)

    def ending(self, m: int) -> Futures:
        """Those of `m` rows that end with these, and whose earlier designs are known."""
        earlier = m - self.changes.shape[1]
        return self._replace(changes=np.pad(self.changes, [(0, 0), (earlier, 0), (0, 0)]))

    def choose(self, count: int, rng: np.random.Generator) -> Array:
        """A future for each of `count` paths, each as often as the others, in random order."""
        return rng.permutation(np.resize(rng.permutation(self.changes.shape[2]), count))

    def coefficients(self, gls: GLS, mean: str) -> tuple[Array, Array]:
        """The estimates of the columns' coefficients, (batch, c), and their `estimation_root`."""
        zeros = np.zeros(len(self.columns))
        design = np.eye(gls.linear_model.p)[self.columns]
        loadings = load(gls, Target(design, zeros, rows=Rows(zeros), noise=False))
        return predicted(gls, loadings, mean, None), estimation_root(gls, loadings, mean)

    def moves(self, coefficients: Array, chosen: Array) -> Array:
        """D c, (batch, m, count), for the futures `chosen`, (batch, count).

        `coefficients` has the shape (batch, c, count), or (batch, c, 1).
        """
        total = np.zeros((self.changes.shape[1], *chosen.shape))
        for change, own in zip(self.changes, coefficients.swapaxes(0, 1)):
            total += change[:, chosen] * own
        return total.swapaxes(0, 1)

    def draw(
        self, plugin: Plugin, nodes: Array | None, chosen: Array, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        """Joint draws under the futures `chosen`, (batch, count), at `nodes` or at the estimate.

        Returns three arrays (batch, m, count): those of `draw_standard_errors`, and the two parts
        of D c, that of the estimates and that of their errors.
        """
        fit = plugin.fit
        if nodes is None:
            gls, sigma2, mean = fit.gls, np.array([fit.sigma2]), fit.mean
        else:
            (gls, sigma2), mean = fit.posterior.solve(nodes), "gls"
        estimates, root = self.coefficients(gls, mean)
        count = chosen.size // len(root)
        normals = rng.standard_normal((*root.shape[:2], count))
        standard = draw_standard_errors(gls, plugin.target, mean, count, rng, normals)
        errors = np.sqrt(sigma2)[:, None, None] * (transposed(root) @ normals)
        if nodes is None:
            standard, errors = (
                own.reshape(-1, *chosen.shape).swapaxes(0, 1) for own in (standard, errors)
            )
        return standard, self.moves(estimates[:, :, None], chosen), self.moves(errors, chosen)

    def scores(self, plugin: Plugin, chosen: Array, rng: np.random.Generator) -> Array:
        """Standard normal draws, (m, count), correlated as the errors of the futures `chosen`."""
        (standard,), _, (errors,) = self.draw(plugin, None, chosen[None], rng)
        variance = (plugin.noise + plugin.trend)[:, None]
        own = np.maximum(variance + self.each(plugin)[1], 1e-300)
        return (standard * np.sqrt(variance) + errors) / np.sqrt(own)[:, chosen]

    def inverse(self, plugin: Plugin, transform: Transform, paths: Array, chosen: Array) -> Array:
        """`paths` in the response's units. Each future has its own knee, if `transform` has one."""
        fit = plugin.fit
        estimates = self.coefficients(fit.gls, fit.mean)[0]
        points = plugin.point[:, None] + self.moves(estimates[:, :, None], chosen)
        knees = fit.transform.knees(points.reshape(len(paths), -1))
        return transform.bent(knees).inverse(paths.reshape(len(paths), -1, 1)).reshape(paths.shape)

    def each(self, plugin: Plugin) -> tuple[Array, Array]:
        """What each future adds to the plug-in point and to its MSE, both (m, futures)."""
        fit = plugin.fit
        (estimates,), (root,) = self.coefficients(fit.gls, fit.mean)
        (shared,) = estimation_root(fit.gls, load(fit.gls, plugin.target), fit.mean)
        slope = 2 * (root.T @ shared)[:, :, None] + np.tensordot(root.T @ root, self.changes, 1)
        added = fit.sigma2 * (self.changes * slope).sum(axis=0)
        return np.tensordot(estimates, self.changes, 1), added

    def mse(self, fit: Fit, by_node: bool, joint: bool) -> Array:
        """The mean square of D c, which adds to the MSE at the mean design: (m,) or (m, m)."""
        if by_node:
            weights = fit.posterior.weights
            cells = fit.linear_model.solver.cells(0) * (fit.linear_model.p + 1)
            parts = batches(len(weights), cells, fit.linear_model.solver.least_batch)
            square = sum(self._square(*fit.posterior.solve(p), "gls", weights[p]) for p in parts)
        else:
            square = self._square(fit.gls, np.array([fit.sigma2]), fit.mean, np.ones(1))
        weighted = np.tensordot(square, self.changes, 1) / self.changes.shape[2]
        if joint:
            return np.tensordot(weighted, self.changes, ([0, 2], [0, 2]))
        return (weighted * self.changes).sum(axis=(0, 2))

    def _square(self, gls: GLS, sigma2: Array, mean: str, weights: Array) -> Array:
        """The sum of E(c c') over a batch with `weights`."""
        estimates, root = self.coefficients(gls, mean)
        covariance = sigma2[:, None, None] * (transposed(root) @ root)
        return np.tensordot(weights, covariance + estimates[:, :, None] * estimates[:, None], 1)
