"""Sums over the rows for each of many targets, without an array of rows by targets."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from .._typing import Array
from ..core.derivatives import Derivatives
from ..core.sensitivity import Sensitivity
from ..numerics.linalg import batches
from .error import Plugin

# ``row_sum(sensitivity, z)`` is a sum over the rows of products of weights. Where z is not None,
# z' times each vector of weights takes its place.
RowSum = Callable[[Sensitivity, Array | None], Array]

# Two sets of probes must agree to this share of each target's plug-in MSE.
TOLERANCE = 3e-5
_FEWEST = 24  # The columns that the rows share at first.
_HEAD = 8  # The first rows, which hold the level near a unit root, have columns of their own.
_WORTHWHILE = 1500  # Up to this many rows or targets, the sums are exact.


def _probes(rows: int, shared: int, cells_each: int) -> Iterator[Array]:
    """Blocks of columns Z such that a'ZZ'b is a'b, if a and b lie within `shared` rows.

    Rows that far apart share a column, with fixed, scrambled signs, so that what is
    counted wrongly has mean zero.
    """
    index = np.arange(rows)
    column = np.where(index < _HEAD, index, _HEAD + index % shared)
    sign = np.random.default_rng(shared).choice([-1.0, 1.0], rows)
    every = np.arange(_HEAD + shared)
    for part in batches(len(every), cells_each, least=4):
        yield (column[:, None] == every[part]) * sign[:, None]


def _exact(plugin: Plugin, derivatives: Derivatives, row_sum: RowSum, chosen: Array) -> Array:
    """The sums over every row for the `chosen` targets, a bounded number at a time."""
    cells = len(derivatives.rows) * (len(derivatives.free) + 2)
    if len(derivatives.moving):
        cells = max(cells, 1024)
    parts = (plugin.target.part(chosen[some]) for some in batches(len(chosen), cells))
    sums = [row_sum(Sensitivity(derivatives, part, plugin.fit.mean), None) for part in parts]
    return np.concatenate(sums)


def _probed(plugin: Plugin, derivatives: Derivatives, row_sum: RowSum) -> tuple[Array, Array]:
    """The sums from ever more probes, and the targets whose sums have not settled.

    A prediction rests on the rows near it, so the probes needed depend on the noise's
    memory and not on the number of rows. A probe costs about as much as one target's exact
    sum, so probing stops once the unsettled targets are the cheaper.
    """
    rows = len(derivatives.rows)
    targets = len(plugin.target)
    sensitivity = Sensitivity(derivatives, plugin.target, plugin.fit.mean)
    cells = (rows + len(plugin.target.design)) * (len(derivatives.free) + 2)
    allowed = TOLERANCE * (plugin.noise + plugin.trend)
    shared = _FEWEST
    total = np.full(targets, np.nan)
    unsettled = np.arange(targets)
    while 2 * shared < min(rows, len(unsettled)):
        previous = total
        total = np.zeros(targets)
        for z in _probes(rows, shared, cells):
            total += row_sum(sensitivity, z)
        unsettled = np.flatnonzero(~(np.abs(total - previous) <= allowed) & np.isfinite(allowed))
        shared = 2 * shared + 1
    return total, unsettled


def over_rows(plugin: Plugin, derivatives: Derivatives, row_sum: RowSum) -> Array:
    """`row_sum` for every target, (m,), or (m, m) if joint. Memory is bounded unless it is."""
    target = plugin.target
    if plugin.joint:
        return row_sum(Sensitivity(derivatives, target, plugin.fit.mean), None)
    if derivatives.compressed or min(len(derivatives.rows), len(target)) <= _WORTHWHILE:
        return _exact(plugin, derivatives, row_sum, np.arange(len(target)))
    total, unsettled = _probed(plugin, derivatives, row_sum)
    if len(unsettled):
        total[unsettled] = _exact(plugin, derivatives, row_sum, unsettled)
    return total
