"""Outliers to come, in the tails of a forecast.

Each finding may happen again, once in twice as many steps as the series has rows. It then has its
own length and a normal size of its own mean square, in either direction. One that reaches the last
row may also be the start of a shift. Each is a further component of the error's mixture.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from ..core.findings import Finding, Findings
from ..core.transform import Transform
from ..numerics.mixture import Mixture
from .error import ForecastError, Plugin

# The probability that an outlier in the last rows is there to stay.
LASTING = 0.25
# A rate is that seen in the rows, after a prior that is worth as many rows with no event.
_SHRINKAGE = 0.5


def _spread(finding: Finding) -> float:
    return float(np.sqrt(np.mean(np.square(finding.effects))))


@dataclass(frozen=True)
class Shocks:
    """What `findings` in `n` rows say of the rows that lie so many steps `ahead` of the last."""

    findings: Findings
    n: int
    ahead: Array

    def _events(self, finding: Finding) -> tuple[Array, Array, Array]:
        """The rows in time order, and for an event at each, its rate and the end of its rows."""
        order = np.argsort(self.ahead, kind="stable")
        ahead = np.maximum(self.ahead[order], 0)
        length = np.inf if finding.lasts else len(finding)
        rates = np.minimum(np.diff(ahead, prepend=0), length) * _SHRINKAGE / self.n
        return order, rates, np.searchsorted(ahead, ahead + length)

    def _expected(self, finding: Finding, combination: Array | None) -> tuple[Array, Array]:
        """How many events like `finding` each prediction expects, and the variance they add."""
        if combination is None:
            count = np.clip(self.ahead, 0, np.inf if finding.lasts else len(finding))
            count *= _SHRINKAGE / self.n
            return count, count * _spread(finding) ** 2
        order, rates, ends = self._events(finding)
        sums = np.cumsum(np.pad(combination[:, order], ((0, 0), (1, 0))), axis=1)
        loads = sums[:, ends] - sums[:, :-1]
        return (np.abs(loads) > 1e-12) @ rates, loads**2 @ rates * _spread(finding) ** 2

    @property
    def _lasting(self) -> Array:
        """What each row gains if the last outlier stays."""
        stays = sum(own.effects[-1] for own in self.findings if own.is_open(self.n))
        return np.where(self.ahead > 0, stays, 0.0)

    def widened(self, plugin: Plugin, error: ForecastError) -> tuple[Mixture, Transform]:
        """The distribution of `error` with the shocks, and the transform of each of its nodes."""
        own, combination = error.distribution, plugin.target.combination
        counts, variances = np.array(
            [self._expected(f, combination) for f in self.findings]
        ).swapaxes(0, 1)
        total = np.maximum(counts.sum(axis=0), 1e-300)
        weights = counts / total * -np.expm1(-total)
        usual = np.exp(own.mean(np.log(np.maximum(own.scales, 1e-300))))
        scales = np.sqrt(usual**2 + variances / np.maximum(weights, 1e-300))
        centres = np.zeros_like(scales)
        lasting = self._lasting if combination is None else combination @ self._lasting
        if lasting.any():
            chance = LASTING * (lasting != 0)
            weights = np.vstack([weights * (1 - chance), chance])
            centres, scales = np.vstack([centres, lasting]), np.vstack([scales, usual])
        nodes = len(own.centres)
        rest = own.weights.reshape(nodes, -1) * (1 - weights.sum(axis=0))
        mixture = Mixture(
            np.vstack([rest, weights]),
            np.vstack([own.centres, centres]),
            np.vstack([own.scales, scales]),
            # A mixture has one number of degrees, where a single t may have one for each row.
            np.min(own.degrees),
        )
        # The sizes are on the scale of the fit, so they take the node whose power is nearest it.
        power = plugin.fit.transform.power
        nearest = 0 if power is None else np.abs(error.transform.power - power).argmin()
        return mixture, error.transform.take(np.r_[np.arange(nodes), [nearest] * len(scales)])

    def draw(self, combination: Array | None, count: int, rng: np.random.Generator) -> Array:
        """What they add to `count` paths on the scale of the fit, (m, count)."""
        added = np.outer(self._lasting, rng.random(count) < LASTING)
        changes = np.zeros((len(self.ahead) + 1, count))
        for finding in self.findings:
            order, rates, ends = self._events(finding)
            rows = np.repeat(np.arange(len(rates)), rng.poisson(rates * count))
            paths = rng.integers(count, size=len(rows))
            sizes = _spread(finding) * rng.standard_normal(len(rows))
            np.add.at(changes, (rows, paths), sizes)
            np.add.at(changes, (ends[rows], paths), -sizes)
        added[order] += changes.cumsum(axis=0)[:-1]
        return added if combination is None else combination @ added
