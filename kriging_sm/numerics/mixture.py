"""Quantiles of mixtures of t distributions."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, ndtr, ndtri, stdtr, stdtrit

from .._typing import Array
from .linalg import batches


def t_quantile(degrees: Array | float, probability: Array | float) -> Array:
    """The quantile of Student's t, or of the normal where `degrees` is infinite."""
    finite = np.isfinite(degrees)
    student = stdtrit(np.where(finite, degrees, 1), probability)
    return np.where(finite, student, ndtri(probability))


class Mixture(NamedTuple):
    """For each of m variables, a weighted mixture of shifted and scaled t distributions.

    Attributes
    ----------
    weights : ndarray, shape (nodes,)
        The probability of each component. They add up to 1.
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
        nodes, m = self.centres.shape
        if nodes == 1:
            half = t_quantile(self.degrees, 1 - alpha / 2) * self.scales[0]
            return self.centres.T + np.column_stack([-half, half])
        limits = np.empty((m, 2))
        for part in batches(m, 2 * nodes):
            centres = self.centres[:, part]
            scales = self.scales[:, part]
            # The upper limit is the lower one of the mirrored mixture.
            both = self._quantile(
                np.hstack([centres, -centres]), np.hstack([scales, scales]), alpha / 2
            )
            limits[part] = both.reshape(2, -1).T * [1, -1]
        return limits

    def _standard_t(self, z: Array) -> tuple[Array, Array, Array]:
        """The distribution function, the density and its logarithm's slope."""
        df = self.degrees
        if np.isinf(df):
            return ndtr(z), np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), -z
        constant = gammaln((df + 1) / 2) - gammaln(df / 2) - np.log(df * np.pi) / 2
        density = np.exp(constant - (df + 1) / 2 * np.log1p(z**2 / df))
        return stdtr(df, z), density, -(df + 1) * z / (df + z**2)

    def _quantile(self, centres: Array, scales: Array, probability: float) -> Array:
        """The quantile of each column's mixture, by Halley's iteration.

        It lies between the least and the greatest of the nodes' own quantiles. A step that
        leaves this bracket is replaced by bisection.
        """
        node_quantiles = centres + scales * t_quantile(self.degrees, probability)
        low = node_quantiles.min(axis=0)
        high = node_quantiles.max(axis=0)
        x = self.weights @ node_quantiles
        settled = ~(high - low > 0)
        with np.errstate(all="ignore"):
            for _ in range(200):
                if settled.all():
                    break
                cdf, density, slope = self._standard_t((x - centres) / scales)
                miss = self.weights @ cdf - probability
                first = self.weights @ (density / scales)
                second = self.weights @ (density * slope / scales**2)
                low = np.where(miss < 0, x, low)
                high = np.where(miss > 0, x, high)
                proposal = x - miss / (first - miss * second / (2 * first))
                inside = (proposal >= low) & (proposal <= high)
                x = np.where(settled, x, np.where(inside, proposal, (low + high) / 2))
                # The error of a Halley step is the cube of the one before.
                settled |= inside & (np.abs(miss) < 3e-4 * probability)
                settled |= high - low <= 1e-14 * np.abs(x)
        return x
