"""Quantiles of mixtures of t distributions."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import ndtri

from .._typing import Array
from .linalg import batches
from .student import t_cdf, t_cdf_and_density, t_density, t_quantile

_SETTLED = 2e-4


def _average(values: Array, weights: Array, rows: Array | slice) -> Array:
    """Of each row of `values`, with common `weights` or with these `rows` of them."""
    return values @ weights if weights.ndim == 1 else np.einsum("ij,ij->i", values, weights[rows])


class Link(Protocol):
    """How a variable x is related to what each node of its mixture is the distribution of."""

    def bracket(self, own: Array) -> tuple[Array, Array]:
        """Finite x from values on the nodes' scales, (rows, nodes), and x fit to start from."""

    def to_nodes(self, x: Array) -> tuple[Array, Array | float]:
        """From x, (rows, 1), to the nodes' scales, with the derivative of that."""

    def finish(self, x: Array) -> Array:
        """With what `bracket` made finite infinite again."""


class _Direct:
    """Each node is a distribution of x itself."""

    def bracket(self, own: Array) -> tuple[Array, Array]:
        return own, own

    def to_nodes(self, x: Array) -> tuple[Array, float]:
        return x, 1.0

    def finish(self, x: Array) -> Array:
        return x


_DIRECT = _Direct()


class Mixture(NamedTuple):
    """For each of m variables, a weighted mixture of shifted and scaled t distributions.

    Attributes
    ----------
    weights : ndarray, shape (nodes,)
        The probability of each component. They add up to 1. With the shape (nodes, m), each
        variable has its own.
    centres, scales : ndarray, shape (nodes, m)
        Each component is ``centre + scale * t``.
    degrees : float
        Infinite for normal distributions. With one node, it may have the shape (m,).
    """

    weights: Array
    centres: Array
    scales: Array
    degrees: Any

    def interval(self, alpha: float) -> Array:
        """The central interval of probability 1 - `alpha`, (m, 2)."""
        return self.quantiles([alpha / 2, 1 - alpha / 2])

    def quantiles(self, probabilities: Any, link: Link = _DIRECT) -> Array:
        """(m, probabilities)."""
        wanted = np.asarray(probabilities, dtype=float)
        nodes, m = self.centres.shape
        if nodes == 1:
            standard = t_quantile(np.reshape(self.degrees, (-1, 1)), wanted)
            return link.finish(link.bracket(self.centres.T + self.scales.T * standard)[0])
        found = np.empty((m, len(wanted)))
        # Small pieces stay in the processor's cache.
        for part in batches(m, 16 * nodes * len(wanted)):
            centres = self.centres[:, part].T.repeat(len(wanted), axis=0)
            scales = self.scales[:, part].T.repeat(len(wanted), axis=0)
            each = wanted[np.arange(len(centres)) % len(wanted)]
            weights = self.weights
            if weights.ndim == 2:
                weights = np.repeat(weights[:, part].T, len(wanted), axis=0)
            found[part] = self._solve(centres, scales, weights, each, link).reshape(-1, len(wanted))
        return found

    def mean(self, values: Array) -> Array:
        """The weighted mean over the nodes of `values`, (nodes, m)."""
        return _average(values.T, self.weights.T, slice(None))

    def part(self, chosen: Array) -> Mixture:
        """That of some of the variables."""
        weights = self.weights if self.weights.ndim == 1 else self.weights[:, chosen]
        return self._replace(
            weights=weights, centres=self.centres[:, chosen], scales=self.scales[:, chosen]
        )

    def tail(self, values: Array) -> Array:
        """The probability of the lesser side of each of `values`, (m,)."""
        with np.errstate(divide="ignore", invalid="ignore"):
            z = (values - self.centres) / self.scales
        return np.minimum(self.mean(t_cdf(self.degrees, z)), self.mean(t_cdf(self.degrees, -z)))

    def _solve(
        self, centres: Array, scales: Array, weights: Array, probability: Array, link: Link
    ) -> Array:
        """A quantile for each row of `centres` and `scales`, (rows, nodes).

        Newton's method runs on the normal score of the distribution function, which is nearly
        straight. The quantile lies between the least and the greatest of the nodes' own, and a
        step that leaves this bracket is replaced by bisection.
        """
        own = centres + scales * t_quantile(self.degrees, probability)[:, None]
        finite, starts = link.bracket(own)
        low = finite.min(axis=1)
        high = finite.max(axis=1)
        x = _average(starts, weights, slice(None))
        x = np.minimum(np.maximum(x, low), high)
        # An upper quantile is found through its own tail, which keeps its digits.
        side = np.where(probability > 0.5, -1.0, 1.0)
        tail = np.minimum(probability, 1 - probability)
        rows = (high - low > 0).nonzero()[0]
        least, wanted = tail.min(), ndtri(tail)
        with np.errstate(all="ignore"):
            precision = side[:, None] / np.maximum(scales, 1e-300)
            for _ in range(200):
                if not len(rows):
                    break
                now, below, above = x[rows], low[rows], high[rows]
                at, stretch = link.to_nodes(now[:, None])
                rate = precision[rows]
                cdf, density = t_cdf_and_density(self.degrees, (at - centres[rows]) * rate, least)
                rate *= stretch
                score = ndtri(_average(cdf, weights, rows))
                miss = score - wanted[rows]
                slope = _average(density * rate, weights, rows) / t_density(np.inf, score)
                beyond = miss * side[rows]
                low[rows] = below = np.where(beyond < 0, now, below)
                high[rows] = above = np.where(beyond > 0, now, above)
                proposal = now - miss / slope
                inside = (proposal >= below) & (proposal <= above)
                x[rows] = now = np.where(inside, proposal, (below + above) / 2)
                # The error of a Newton step is the square of the one before.
                settled = inside & (np.abs(miss) < _SETTLED)
                rows = rows[~(settled | (above - below <= 1e-14 * np.abs(now)))]
        return link.finish(x)


def weighted_quantiles(values: Array, weights: Array, probabilities: Any) -> Array:
    """Quantiles of each column of `values`, (points, m), as (m, probabilities)."""
    found = []
    for column in values.T:
        order = np.argsort(column)
        below = np.cumsum(weights[order]) - weights[order] / 2
        found.append(np.interp(probabilities, below, column[order]))
    return np.reshape(found, (values.shape[1], len(probabilities)))
