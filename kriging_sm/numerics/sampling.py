"""Deterministic importance sampling of a posterior whose prior is standard normal.

The first round of points comes from the prior. Each later one comes from a t distribution
fitted to all the points so far, and every point is weighted against the mixture of all the
rounds (adaptive multiple importance sampling; Cornuet et al. 2012). The points are Sobol's,
so there is no seed, and the error falls faster than with random ones.

A likelihood with ridges or several peaks needs more than one t in a round. The others are
fitted around points that carry much weight (after Raftery and Bao 2010).
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, gammaln, ndtr, ndtri

from .._typing import Array
from .linalg import triangle
from .search import differentiate, even_points, maximize, stencil

# From points (count, d) to the log-likelihood at each; NaN where there is none.
LogLikelihood = Callable[[Array], Array]

_TAILS = 8
# If the first round is worth fewer draws than this, the second is centred on the mode.
_LOST = 2.0
# A proposal is this much wider than the points that it is fitted to.
_WIDER = 1.1
# A local proposal is fitted to one in so many of the points.
_NEIGHBOURHOODS = 8
# The search for the mode stays in this box, and differences take this step.
_FARTHEST = 15.0
_STEP = 0.02


class Effort(NamedTuple):
    """How hard the sampler works.

    Attributes
    ----------
    size : int
        The points in a round.
    goal, rounds : int
        It stops when the effective size reaches `goal`, or after so many rounds.
    keep : int
        The most points that it returns.
    parts : int
        The t distributions that share a round. It divides `size`.
    """

    size: int
    goal: int
    rounds: int
    keep: int
    parts: int = 1


class Sampled(NamedTuple):
    """Points (count, d), weights that add up to 1, and how many exact draws they are worth."""

    points: Array
    weights: Array
    ess: float


@lru_cache(maxsize=16)
def _standard_points(d: int, count: int) -> tuple[Array, Array]:
    """Evenly spread points of the standard normal and of the standard t, each (count, d)."""
    from scipy.stats import qmc

    # Half a cell of the finest grid keeps them off the faces.
    uniform = qmc.Sobol(d + 1, scramble=False).random_base2((count - 1).bit_length())[:count]
    uniform = (uniform + even_points(2, d + 1)[1] / 2 + 0.5 / count) % 1
    normal = ndtri(uniform[:, :d])
    return normal, normal * np.sqrt(_TAILS / chdtri(_TAILS, uniform[:, d:]))


class _Proposal(NamedTuple):
    """A t distribution with this `centre` and lower triangular `root`."""

    centre: Array
    root: Array

    @classmethod
    def of(cls, centre: Array, rows: Array) -> _Proposal:
        """A little wider than the one whose scale matrix is `rows`' Gram matrix."""
        upper = triangle(rows)
        return cls(centre, _WIDER * upper.T * np.sign(upper.diagonal()))

    def log_density(self, x: Array) -> Array:
        d = len(self.centre)
        z = (x - self.centre) @ np.linalg.inv(self.root).T
        constant = gammaln((_TAILS + d) / 2) - gammaln(_TAILS / 2) - d / 2 * np.log(_TAILS * np.pi)
        constant -= np.log(self.root.diagonal()).sum()
        return constant - (_TAILS + d) / 2 * np.log1p(np.einsum("ij,ij->i", z, z) / _TAILS)

    def draw(self, standard: Array) -> Array:
        return self.centre + standard @ self.root.T


class _Blend(NamedTuple):
    """Equal shares of several t distributions."""

    parts: list[_Proposal]

    def log_density(self, x: Array) -> Array:
        return _log_sum([part.log_density(x) for part in self.parts]) - np.log(len(self.parts))

    def draw(self, standard: Array) -> Array:
        shares = np.split(standard, len(self.parts))
        return np.concatenate([part.draw(share) for part, share in zip(self.parts, shares)])


def _log_sum(logs: list[Array]) -> Array:
    top = np.max(logs, axis=0)
    return top + np.log(np.exp(logs - top).sum(axis=0))


def _log_prior(x: Array) -> Array:
    return -(np.einsum("ij,ij->i", x, x) + x.shape[1] * np.log(2 * np.pi)) / 2


def normalized(log_weights: Array) -> Array:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def effective_size(weights: Array) -> float:
    return float(1 / (weights @ weights))


def _fitted(x: Array, log_weights: Array) -> _Proposal:
    """The t of the points' mean and covariance, with weights flattened until enough count."""
    weights = normalized(log_weights)
    temper = 1.0
    while effective_size(weights) < 3 * x.shape[1] + 3 and temper > 1e-12:
        temper *= 0.7
        weights = normalized(temper * log_weights)
    centre = weights @ x
    return _Proposal.of(centre, np.sqrt(weights * (_TAILS - 2) / _TAILS)[:, None] * (x - centre))


def _local(x: Array, log_weights: Array, whole: _Proposal, count: int) -> list[_Proposal]:
    """`count` t distributions, each fitted to the neighbours of a heavy point.

    Points are picked in proportion to their squared weight, which is their share of the error.
    One that is picked again gets fewer neighbours each time.
    """
    order = np.argsort(-log_weights)
    shares = np.cumsum(normalized(2 * log_weights[order]))
    picked = order[np.searchsorted(shares, (np.arange(count) + 0.5) / count)]
    standard = x @ np.linalg.inv(whole.root).T
    parts = []
    for i, point in enumerate(picked):
        offsets = standard - standard[point]
        size = max(len(x) // _NEIGHBOURHOODS >> np.sum(picked[:i] == point), 6 * x.shape[1])
        near = np.argpartition(np.einsum("ij,ij->i", offsets, offsets), size)[:size]
        parts.append(_fitted(x[near], log_weights[near]))
    return parts


def _at_the_mode(log_posterior: LogLikelihood, start: Array) -> _Proposal:
    """The t of Laplace's approximation, no wider than the prior."""
    d = len(start)
    offsets = _STEP * stencil(d)[0]
    last = []

    def derivatives(x: Array, _: Array) -> tuple[Array, Array, Array]:
        values = log_posterior(x + offsets)[None]
        last.append(differentiate(values, d, _STEP))
        return values[:, 0], *last[-1]

    box = np.full(d, _FARTHEST)
    mode = maximize(
        derivatives, start[None], np.zeros(1, int), -box, box, np.ones(d), 30, gain=0.3
    ).x[0]
    values, axes = np.linalg.eigh(np.nan_to_num(-last[-1][1][0]))
    return _Proposal.of(mode, (axes / np.sqrt(np.maximum(values, 1))).T)


def _thinned(x: Array, weights: Array, keep: int) -> tuple[Array, Array]:
    """At most `keep` points with the same distribution (Fearnhead and Clifford 2003).

    Those heavier than a threshold stay as they are. The others are resampled at even
    intervals along a curve through the space, so that neighbours stand in for each other.
    """
    if np.count_nonzero(weights) <= keep:
        return x[weights > 0], weights[weights > 0]
    falling = np.sort(weights)[::-1]
    thresholds = np.cumsum(falling[::-1])[::-1][:keep] / np.arange(keep, 0, -1)
    threshold = thresholds[np.argmax(falling[:keep] <= thresholds)]
    centred = x - weights @ x
    ranks = ndtr(centred / np.sqrt(weights @ centred**2 + 1e-300))
    levels = max(12 // x.shape[1], 1)
    key = np.zeros(len(x))
    for level in range(1, levels + 1):
        digits = np.minimum(ranks * 2**level, 2**level - 1).astype(int) & 1
        key = key * 2.0 ** x.shape[1] + digits @ 2.0 ** np.arange(x.shape[1])
    order = np.argsort(key, kind="stable")
    passed = np.floor(np.cumsum(np.minimum(weights[order] / threshold, 1)) + 0.5)
    chosen = order[np.diff(passed, prepend=0) > 0]
    kept = np.maximum(weights[chosen], threshold)
    return x[chosen], kept / kept.sum()


def sample(
    log_likelihood: LogLikelihood, d: int, effort: Effort, start: Array | None = None
) -> Sampled:
    """Weighted points of the posterior in d dimensions.

    The peak nearest to `start`, (d,), gets a round of its own, however narrow it is.
    """
    if not d:
        return Sampled(np.empty((1, 0)), np.ones(1), np.inf)

    def log_posterior(x: Array) -> Array:
        values = log_likelihood(x)
        return np.where(np.isfinite(values), values + _log_prior(x), -1e300)

    normal, student = _standard_points(d, effort.size * (effort.rounds + 1))
    x = normal[: effort.size]
    values = log_posterior(x)
    if values.max() <= -1e300:
        raise ValueError(
            "The likelihood is not finite anywhere under the priors. Change the priors or the "
            "model."
        )
    log_offered = _log_prior(x)
    proposals: list[_Proposal | _Blend] = []
    for draws in student.reshape(-1, effort.size, d)[1:]:
        log_weights = values - log_offered
        ess = effective_size(normalized(log_weights))
        if proposals and ess >= effort.goal:
            break
        proposal: _Proposal | _Blend
        if not proposals and (ess < _LOST or start is not None):
            proposal = _at_the_mode(log_posterior, x[values.argmax()] if start is None else start)
        else:
            proposal = whole = _fitted(x, log_weights)
            if effort.parts > 1:
                proposal = _Blend([whole, *_local(x, log_weights, whole, effort.parts - 1)])
        new = proposal.draw(draws)
        offered = _log_sum([_log_prior(new), *(p.log_density(new) for p in proposals)])
        proposals.append(proposal)
        x = np.concatenate([x, new])
        values = np.concatenate([values, log_posterior(new)])
        log_offered = np.concatenate([log_offered, offered])
        log_offered = np.logaddexp(log_offered, proposal.log_density(x))
    weights = normalized(values - log_offered)
    return Sampled(*_thinned(x, weights, effort.keep), effective_size(weights))
