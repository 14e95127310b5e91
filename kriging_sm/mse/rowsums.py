"""Sums over the rows for each of many targets, without an array of rows by targets."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from .._typing import Array
from ..core.derivatives import Derivatives
from ..core.sensitivity import Sensitivity
from ..numerics.linalg import batches
from .error import Plugin

# ``term(sensitivity, z)`` is a sum over the rows of products of weights. Where z is not None,
# z' times each vector of weights takes its place.
Term = Callable[[Sensitivity, Array | None], Array]

# Two sets of probes must agree to this share of each target's plug-in MSE.
TOLERANCE = 1e-5
_FEWEST = 24  # The columns that the rows share at first.
_HEAD = 8  # The first rows, which hold the level near a unit root, have columns of their own.
_WORTHWHILE = 512  # Up to this many rows or targets, the sums are exact.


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


def _probed(plugin: Plugin, derivatives: Derivatives, term: Term) -> Array | None:
    """The sums from ever more probes, until they settle; None if exact sums cost less.

    A prediction rests on the rows near it, so the probes needed depend on the noise's
    memory and not on the number of rows.
    """
    rows = len(derivatives.rows)
    targets = len(plugin.target)
    sensitivity = Sensitivity(derivatives, plugin.target, plugin.fit.mean)
    cells = (rows + len(plugin.target.design)) * (len(derivatives.free) + 2)
    allowed = TOLERANCE * (plugin.noise + plugin.trend)
    shared = _FEWEST
    previous = np.full(targets, np.nan)
    while 2 * shared < min(rows, targets):
        total = np.zeros(targets)
        for z in _probes(rows, shared, cells):
            total += term(sensitivity, z)
        if ((np.abs(total - previous) <= allowed) | ~np.isfinite(allowed)).all():
            return total
        previous = total
        shared = 2 * shared + 1
    return None


def over_rows(plugin: Plugin, derivatives: Derivatives, term: Term) -> Array:
    """`term` for every target, (m,), or (m, m) if joint. Memory is bounded unless it is."""
    target = plugin.target
    mean = plugin.fit.mean
    if plugin.joint:
        return term(Sensitivity(derivatives, target, mean), None)
    if not derivatives.compressed and min(len(derivatives.rows), len(target)) > _WORTHWHILE:
        total = _probed(plugin, derivatives, term)
        if total is not None:
            return total
    cells = len(derivatives.rows) * (len(derivatives.free) + 2)
    if len(derivatives.moving):
        cells = max(cells, 1024)
    parts = (target.part(rows) for rows in batches(len(target), cells))
    return np.concatenate([term(Sensitivity(derivatives, part, mean), None) for part in parts])
