"""Distributions of counts with a given mean and variance."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import betainc, ndtr, ndtri

from .._typing import Array
from .student import t_density

# A variance that exceeds the mean by this share of it is the Poisson one, to as many digits.
_LEAST_EXCESS = 1e-7
_LEAST_MEAN = 1e-12
# Up to so many possible values, quantiles are looked up in a table.
_TABLE = 2048


def positive_part(mean: Array, deviation: Array) -> Array:
    """The mean of max(x, 0), for a normal x."""
    z = mean / np.maximum(deviation, 1e-300)
    z = np.clip(z, -40, 40)
    return np.maximum(mean * ndtr(z) + deviation * t_density(np.inf, z), 0)


class Counts(NamedTuple):
    """m negative binomial distributions. A `variance` below the `mean` counts as Poisson's."""

    mean: Array
    variance: Array

    def _cdf(self, k: Array, rows: Array | int) -> Array:
        mean = np.maximum(self.mean[rows], _LEAST_MEAN)
        excess = np.maximum(self.variance[rows] / mean - 1, _LEAST_EXCESS)
        return betainc(mean / excess, k + 1, 1 / (1 + excess))

    def quantiles(self, probabilities: Array) -> Array:
        """The least counts that have these `probabilities`, (m, c), at or below them.

        It is by bisection. By Cantelli's inequality, none lies above `high`.
        """
        rows = np.arange(len(self.mean))[:, None]
        deviation = np.sqrt(np.maximum(self.variance, self.mean))[:, None]
        odds = probabilities / np.maximum(1 - probabilities, 1e-16)
        high = np.ceil(self.mean[:, None] + deviation * np.sqrt(odds))
        low = np.full(high.shape, -1.0)
        for _ in range(int(np.log2(np.nanmax(high) + 2)) + 1):
            middle = np.maximum((low + high) // 2, 0)
            enough = self._cdf(middle, rows) >= probabilities
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return high

    def chosen_quantiles(self, chosen: Array, probabilities: Array) -> Array:
        """The quantile of each of the distributions `chosen` at its own probability.

        Where it is less work than a search for each, they are looked up in a table.
        """
        highest = np.zeros(len(self.mean))
        np.maximum.at(highest, chosen, probabilities)
        most = self.quantiles(highest[:, None]).max()
        if not len(self.mean) * most < len(chosen) * np.log2(most + 2):
            return Counts(self.mean[chosen], self.variance[chosen])._from_guess(probabilities)
        rows = np.arange(len(self.mean))[:, None]
        table = self._cdf(np.arange(most), rows) + 2 * rows  # The rows follow each other.
        return np.searchsorted(table.ravel(), probabilities + 2 * chosen) - chosen * most

    def _from_guess(self, probabilities: Array) -> Array:
        """A quantile of each, searched for only where Wilson and Hilferty's formula misses it."""
        mean = np.maximum(self.mean, _LEAST_MEAN)
        variance = np.maximum(self.variance, mean)
        skew = (2 * variance / mean - 1) / np.sqrt(variance)
        scores = np.clip(ndtri(probabilities), -9, 9)
        standard = 2 / skew * ((1 + skew * scores / 6 - skew**2 / 36) ** 3 - 1)
        found = np.maximum(np.rint(mean + np.sqrt(variance) * standard), 0)
        rows = np.arange(len(found))
        missed = self._cdf(found, rows) < probabilities
        missed |= (found > 0) & (self._cdf(np.maximum(found - 1, 0), rows) >= probabilities)
        if missed.any():
            own = Counts(self.mean[missed], self.variance[missed])
            found[missed] = own.quantiles(probabilities[missed, None])[:, 0]
        return found

    def at_scores(self, scores: Array) -> Array:
        """The quantiles at these normal `scores`, (m, many).

        Beyond `_TABLE` possible values, they are interpolated between as many.
        """
        ends = self.quantiles(ndtr(np.column_stack([scores.min(axis=1), scores.max(axis=1)])))
        found = np.full(scores.shape, np.nan)
        for row in np.flatnonzero(np.isfinite(ends[:, 1])).tolist():
            least, most = ends[row]
            if most - least < _TABLE:
                limits = ndtri(self._cdf(np.arange(least, most), row))
                found[row] = least + np.searchsorted(limits, scores[row])
            else:
                k = np.unique(
                    np.rint(np.expm1(np.linspace(np.log1p(least), np.log1p(most), _TABLE)))
                )
                found[row] = np.ceil(np.interp(scores[row], ndtri(self._cdf(k, row)), k))
        return found
