"""Starts for a short ARMA series, built up from the maxima of the lower orders.

The likelihood has many peaks: an autoregressive and a moving-average root that nearly cancel can
fit any spike or dip of the periodogram. So each order sets out from the summits of the orders
below it, as they are and with such roots added, and from a survey. The search of an order does
not depend on the order that is asked for, so no model ends below one that is nested in it.
It is used up to 500 rows, where a survey alone often ends on a lower peak.

Points are on the unit cube of the partial autocorrelations, with a leading axis for the series.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from .._typing import Array
from ..core.linear_model import LinearModel
from ..covariance.arma import SHARED_EDGE, from_partial, to_partial
from ..covariance.solvers.arma import ARMASolver
from ..covariance.solvers.stamps import grouped
from ..covariance.space import correlation, from_correlation
from ..numerics.linalg import batches
from ..numerics.race import race
from ..numerics.search import even_points

# Beyond this, searching every lower order takes longer than a plain survey.
_MOST_ROWS = 500
# Each missing row costs a column.
_MOST_MISSING = 24
# Just inside the margin of the search that follows.
_EDGE = SHARED_EDGE - 1e-7
# The summits of an order that the next ones build on, and how far apart they must be.
_KEPT = 3
_APART = 0.03
# Those this near to the highest go on to Newton's method.
_SLACK = 0.01
# A face of the cube is a stationary point, so new starts keep this far from it.
_OFF_FACE = 0.02
# Real roots that nearly cancel: the autoregressive one, and the moving-average one.
_REAL_PAIRS = np.array([(0.5, 0.6), (0.8, 0.98), (0.97, 0.85), (0.998, 0.97)])
# The same for the moduli of complex roots, as 1 - this / n: two dips, and two spikes.
_COMPLEX_PAIRS = ((3.0, 0.1), (10.0, 0.1), (0.3, 2.5), (3.0, 10.0))
_MOST_FREQUENCIES = 400
# The starts that each kind of complex pair gives, and that the survey gives for each dimension.
_PAIR_STARTS = 4
_SURVEY_STARTS = 4


def arma_order(linear_model: LinearModel) -> tuple[int, int]:
    """(p, q) if the noise is ARMA alone, on one series without weights; else (0, 0)."""
    solver = linear_model.solver
    if isinstance(solver, ARMASolver) and not grouped(solver.times):
        return solver.p, solver.q
    return 0, 0


def applies(linear_model: LinearModel, known: Array) -> bool:
    """Whether the model is a trend and ARMA noise, all unknown, on a short series with few gaps."""
    times = linear_model.solver.times
    return bool(
        sum(arma_order(linear_model)) > 1
        and np.isnan(known).all()
        and linear_model.p == linear_model.k
        and linear_model.n <= _MOST_ROWS
        and times[-1] - times[0] + 1 - linear_model.n <= _MOST_MISSING
    )


def summits(linear_model: LinearModel, restricted: bool) -> tuple[Array, Array]:
    """The coefficients at the highest maxima, (summits, p + q), and the series of each."""
    p, q = arma_order(linear_model)
    times = linear_model.solver.times
    places = np.rint(times - times[0]).astype(int)
    missing = np.setdiff1d(np.arange(places[-1]), places)
    columns = linear_model.basis_rows().swapaxes(1, 2)
    # A missing row is any value, with a column of its own that is integrated out.
    shape = (len(missing) + columns.shape[1], places[-1] + 1)
    diffuse = len(missing) + linear_model.k * restricted
    found = []
    for part in batches(len(columns), max(shape[0] * shape[1], 500 * (p + q) ** 2)):
        rows = np.zeros((len(columns[part]), *shape))
        rows[:, np.arange(len(missing)), missing] = 1
        rows[:, len(missing) :, places] = columns[part]
        found.append(_Ladder(rows, diffuse).climb(p, q))
    x, heights = (np.concatenate(each) for each in zip(*found))
    kept = heights >= heights[:, :1] - _SLACK
    ar, ma = _polynomials(x[kept], p)
    return np.hstack([-ar[:, 1:], ma[:, 1:]]), np.nonzero(kept)[0]


def _polynomials(x: Array, p: int) -> list[Array]:
    """The two lag polynomials, each with its leading 1."""
    partials = correlation(x, _EDGE).reshape(int(np.prod(x.shape[:-1])), x.shape[-1])
    both = [
        np.hstack([np.ones((len(partials), 1)), -from_partial(block)])
        for block in (partials[:, :p], partials[:, p:])
    ]
    return [each.reshape(*x.shape[:-1], -1) for each in both]


def _with_factors(x: Array, p: int, ar: Array, ma: Array) -> Array:
    """Each of `x`, (series, points, d), times each pair of polynomials `ar` and `ma`."""
    blocks = []
    inside = np.clip(x, _OFF_FACE, 1 - _OFF_FACE)
    for old, factor in zip(_polynomials(inside, p), (ar, ma)):
        length = old.shape[2]
        new = np.zeros((*old.shape[:2], len(factor), length + factor.shape[1] - 1))
        for j in range(factor.shape[1]):
            new[..., j : j + length] += old[:, :, None] * factor[:, j, None]
        blocks.append(to_partial(-new.reshape(-1, new.shape[3])[:, 1:]))
    points = from_correlation(np.hstack(blocks), _EDGE)
    return np.clip(points, _OFF_FACE / 4, 1 - _OFF_FACE / 4).reshape(len(x), -1, points.shape[1])


def _take(x: Array, index: Array) -> Array:
    return np.take_along_axis(x, index[:, :, None], axis=1)


class _Ladder:
    """The search of one order after another.

    Attributes
    ----------
    rows, diffuse
        As `presample.loglike` takes them.
    tops : dict
        From each order so far to its best summits, highest first: (series, summits, p + q).
    """

    def __init__(self, rows: Array, diffuse: int) -> None:
        self.rows = rows
        self.diffuse = diffuse
        self.count, _, self.n = rows.shape
        self.tops = {(0, 0): np.empty((self.count, 1, 0))}

    def _loglike(self, x: Array, series: Array, p: int) -> Array:
        from .presample import loglike

        return loglike(correlation(x, _EDGE), p, self.rows, series, self.diffuse)

    def _flat(self, x: Array) -> tuple[Array, Array]:
        return x.reshape(-1, x.shape[2]), np.repeat(np.arange(self.count), x.shape[1])

    def _heights(self, x: Array, p: int) -> Array:
        values = self._loglike(*self._flat(x), p).reshape(self.count, -1)
        return np.where(np.isnan(values), -np.inf, values)

    def climb(self, p: int, q: int) -> tuple[Array, Array]:
        """The best summits of this order, and their heights; -inf for one that repeats."""
        for order in list(product(range(p + 1), range(q + 1)))[1:]:
            self.tops[order], heights = self._search(*order)
        return self.tops[p, q], heights

    def _search(self, p: int, q: int) -> tuple[Array, Array]:
        starts = [*self._nested(p, q), self._surveyed(p, q)]
        if p and q:
            starts.append(self._real_pairs(p, q))
        if p > 1 and q > 1:
            starts += self._complex_pairs(p, q)
        x, heights = race(
            lambda x, series: self._loglike(x, series, p),
            *self._flat(np.concatenate(starts, axis=1)),
            np.pi**2 * self.n,
        )
        # The chart is periodic, and even about each face.
        x = np.abs((x + 1) % 2 - 1).reshape(self.count, -1, p + q)
        heights = heights.reshape(self.count, -1)
        best = []
        for _ in range(_KEPT):
            top = _take(x, heights.argmax(axis=1)[:, None])
            best.append((top, heights.max(axis=1, keepdims=True)))
            heights[np.abs(x - top).max(axis=2) < _APART] = -np.inf
        tops, heights = (np.concatenate(each, axis=1) for each in zip(*best))
        return tops, heights

    def _nested(self, p: int, q: int) -> list[Array]:
        """The summits with one coefficient less: the best as it is, and all off the faces."""
        starts = []
        for below, position in (((p - 1, q), p - 1), ((p, q - 1), p + q - 1)):
            if below in self.tops:
                x = np.insert(self.tops[below], position, 0.5, axis=2)
                starts += [x[:, :1], np.clip(x, _OFF_FACE, 1 - _OFF_FACE)]
        return starts

    def _surveyed(self, p: int, q: int) -> Array:
        """The highest of some even points. Without a moving average, one peak is the rule."""
        d = p + q
        grid = np.clip(even_points(32 * d, d), _OFF_FACE, 1 - _OFF_FACE)
        x = np.broadcast_to(grid, (self.count, *grid.shape))
        most = _SURVEY_STARTS * min(d, 5) if q else 2
        return _take(x, np.argsort(-self._heights(x, p), axis=1, kind="stable")[:, :most])

    def _real_pairs(self, p: int, q: int) -> Array:
        roots = np.concatenate([_REAL_PAIRS, -_REAL_PAIRS])
        ar, ma = (np.column_stack([np.ones(len(roots)), -root]) for root in roots.T)
        return _with_factors(self.tops[p - 1, q - 1][:, :2], p - 1, ar, ma)

    def _complex_pairs(self, p: int, q: int) -> list[Array]:
        """For each kind of pair, the frequencies at which it gains most."""
        count = min(2 * self.n, _MOST_FREQUENCIES)
        cosine = np.cos(np.pi * (np.arange(count) + 0.5) / count)
        starts = []
        for distances in _COMPLEX_PAIRS:
            ar, ma = (
                np.column_stack([np.ones(count), -2 * radius * cosine, np.full(count, radius**2)])
                for radius in np.exp(-2 * np.array(distances) / count)
            )
            x = _with_factors(self.tops[p - 2, q - 2][:, :1], p - 2, ar, ma)
            heights = self._heights(x, p)
            around = np.pad(heights, ((0, 0), (1, 1)), constant_values=-np.inf)
            heights[(heights < around[:, :-2]) | (heights < around[:, 2:])] = -np.inf
            starts.append(_take(x, np.argsort(-heights, axis=1, kind="stable")[:, :_PAIR_STARTS]))
        return starts
