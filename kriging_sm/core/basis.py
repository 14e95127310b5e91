"""A well-conditioned basis for [F V y], and the checks of its rank.

Cross-products square the condition number, so they are taken of Z = [F V y] T, whose
columns are close to orthonormal. T need not be exact, and for a long series it comes
from a subsample. Where F spans a constant or an alternating sign, that vector is made
a column of Z itself: a unit root annihilates it, and only then is the limit exact.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from .._typing import Array
from ..numerics.linalg import triangle

_BLOCK_CELLS = 2**15


def _arbitrary(rows: Array, column: int) -> Array:
    """Numbers in [0, 1) with no pattern, fixed by the row and the column: an integer hash."""
    mixed = (rows.astype(np.uint64) + np.uint64((column + 1) << 40)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    return (mixed >> np.uint64(11)) / 2.0**53


@dataclass(frozen=True)
class Sample:
    """The observed columns X = [F V y], in the user's order of rows.

    Attributes
    ----------
    trend : ndarray, shape (n, k)
        F.
    random : ndarray, shape (n, l)
        V.
    response : ndarray, shape (n,)
        y.
    order : ndarray of int, shape (n,), or None
        Sorts the rows by time; None where they are sorted already.
    filled : tuple of int
        Columns that depend on earlier ones. An arbitrary vector is read in the place of
        each, so that Z keeps its full rank; `Basis.backward` gives that vector no weight.
    """

    trend: Array
    random: Array
    response: Array
    order: Array | None = None
    filled: tuple[int, ...] = ()

    def __len__(self) -> int:
        return len(self.response)

    @property
    def width(self) -> int:
        """q = k + l + 1."""
        return self.trend.shape[1] + self.random.shape[1] + 1

    def take(self, rows: Array | slice) -> Array:
        """Those rows of [F V y], transposed so that each column is contiguous."""
        if self.order is not None:
            rows = self.order[rows]
        response = self.response[rows]
        k = self.trend.shape[1]
        block = np.empty((self.width, len(response)))
        block[:k] = self.trend[rows].T
        block[k:-1] = self.random[rows].T
        block[-1] = response
        for column in self.filled:
            numbers = np.arange(*rows.indices(len(self))) if isinstance(rows, slice) else rows
            block[column] = _arbitrary(numbers, column)
        return block

    def blocks(self) -> Iterator[slice]:
        """Slices that fit in the processor's cache."""
        size = max(_BLOCK_CELLS // self.width, 4 * self.width)
        return (slice(i, min(i + size, len(self))) for i in range(0, len(self), size))


SUBSAMPLE = 2048
_GOLDEN = (np.sqrt(5) - 1) / 2
_SHARES = np.sort(np.arange(SUBSAMPLE) * _GOLDEN % 1)
# A column is dependent when what is left of it is this far below the terms that cancel.
_CANCELLATION = 1e13


class RankError(ValueError):
    """Column `column` of [F V y] is a combination of the columns `partners`.

    `weights`, (column,), are that combination's, on all the earlier columns.
    """

    def __init__(self, column: int, partners: list[int], weights: Array) -> None:
        super().__init__(column, partners, weights)
        self.weights = weights
        self.column = column
        self.partners = partners


@dataclass(frozen=True)
class Basis:
    """The map Z = (X - X[:, pivot] centre') forward, for X = [F V y].

    Attributes
    ----------
    pivot : int
        A constant column of F, or -1 if there is none.
    centre : ndarray, shape (q,)
        The multiple of that column that centres each other column.
    forward : ndarray, shape (q, q)
        From the centred columns to Z.
    backward : ndarray, shape (q, q)
        The inverse of the whole map: X = Z backward.
    roots : tuple of int
        The unit roots, +1 or -1, whose `root_pattern` are the first columns of Z.
    """

    pivot: int
    centre: Array
    forward: Array
    backward: Array
    roots: tuple[int, ...]

    def apply(self, block: Array) -> Array:
        """Z' from the first columns of X', which is overwritten."""
        width = len(block)
        if self.pivot >= 0:
            block -= self.centre[:width, None] * block[self.pivot]
        return self.forward[:width, :width].T @ block

    def total(self) -> Array:
        """T in Z = X T, (q, q): the centring and `forward` in one matrix."""
        total = self.forward.copy()
        total[self.pivot] -= self.centre @ self.forward
        return total


def root_pattern(root: int, times: Array) -> Array:
    """root^(t - t_0), which a unit root annihilates: ones, or alternating signs."""
    return np.ones(len(times)) if root == 1 else 1 - 2 * ((times - times[0]) % 2)


def find_basis(sample: Sample, times: Array, exact: bool) -> Basis:
    """The basis from a QR decomposition of [F V y]; `RankError` if that is singular.

    It uses all rows if `exact`, and otherwise at most `SUBSAMPLE` of them, spaced by the
    golden ratio so that they follow no period.
    """
    n = len(sample)
    k = sample.trend.shape[1]
    q = sample.width
    subsample: Array | slice = slice(0, n)
    if n > SUBSAMPLE:
        places = (_SHARES * n).astype(int)
        subsample = places[np.diff(places, prepend=-1) > 0]
    first = sample.take(subsample)
    constant = (first[:k] == first[:k, :1]).all(axis=1) & (first[:k, 0] != 0)
    pivot = -1
    centre = np.zeros(q)
    if constant.any():
        pivot = int(constant.argmax())
        centre = first.sum(axis=1) / first.shape[1] / first[pivot, 0]
        centre[pivot] = 0

    # QR of [X, ones, alternating signs], block by block; the last two test for roots.
    reduced = np.zeros((q + 2, q + 2))
    for rows in sample.blocks() if exact and n > SUBSAMPLE else [subsample]:
        block = first if rows is subsample else sample.take(rows)
        stacked = np.empty((q + 2, q + 2 + block.shape[1]))
        stacked[:, : q + 2] = reduced.T
        stacked[:q, q + 2 :] = block - centre[:, None] * block[pivot]
        stacked[q, q + 2 :] = 1
        stacked[q + 1, q + 2 :] = 1 - 2 * ((times[rows] - times[0]) % 2)
        reduced = triangle(stacked.T)

    upper = reduced[:q, :q]
    backward = upper + upper[:, pivot, None] * centre
    norms = np.sqrt((backward**2).sum(axis=0))
    forward, singular = lapack.dtrtri(upper)
    with np.errstate(all="ignore"):
        if singular or not (norms @ np.abs(forward) < _CANCELLATION).all():
            _raise_rank_error(upper, norms, pivot, centre)

    patterns = reduced[:, q:] ** 2
    spanned = patterns[k:].sum(axis=0) < 1e-20 * patterns.sum(axis=0)
    if spanned[1]:
        # With only even gaps, the alternating sign is a constant.
        spanned[1] = np.abs(reduced[:k, q] - reduced[:k, q + 1]).max() > 1e-8
    roots = tuple(root for root, inside in zip((1, -1), spanned) if inside)
    # Rotate the patterns into the first columns, unless the constant is there already.
    if roots and not (roots == (1,) and patterns[1:, 0].sum() < 1e-20 * patterns[0, 0]):
        leading = reduced[:k, q:][:, spanned]
        leading /= np.linalg.norm(leading, axis=0)
        rotation = np.linalg.qr(leading, mode="complete")[0]
        rotation[:, : len(roots)] = leading
        forward[:k, :k] = forward[:k, :k] @ rotation
        root_columns = forward[:k, : len(roots)]
        root_columns[np.abs(root_columns) * norms[:k, None] < 1e-12] = 0
        backward[:k] = np.linalg.solve(rotation, backward[:k])
    return Basis(pivot, centre, forward, backward, roots)


def _raise_rank_error(upper: Array, norms: Array, pivot: int, centre: Array) -> None:
    """Name the first column that depends on earlier ones, and those that it involves."""
    for j in range(len(upper)):
        coefficients = np.linalg.solve(upper[:j, :j], upper[:j, j])
        terms = np.abs(coefficients) * norms[:j]
        if not abs(upper[j, j]) * _CANCELLATION > terms.sum() + norms[j]:
            weights = np.zeros(len(upper))
            weights[:j] = coefficients
            weights[j] = -1
            weights[pivot] -= centre @ weights
            weights[j] = 0
            involved = np.abs(weights) * norms > 1e-8 * norms[j]
            raise RankError(j, np.flatnonzero(involved).tolist(), weights[:j])
