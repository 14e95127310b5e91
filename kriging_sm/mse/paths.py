"""Joint draws of what is predicted, which carry all the uncertainty of its interval."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import chdtri

from .._typing import Array
from ..core.kriging import draw_standard_errors
from ..numerics.linalg import batches
from .error import ForecastError, Plugin
from .futures import Futures

# The paths are shared out among this many components of the distribution.
_STRATA = 500


def draw_paths(
    plugin: Plugin,
    error: ForecastError,
    by_node: bool,
    correction: Any,
    count: int,
    rng: np.random.Generator,
    futures: Futures | None = None,
) -> Array:
    """`count` paths in the response's units, (m, count).

    A path takes one component of the error's mixture, and one draw of the t's scale. Its errors
    are correlated as at that component's covariance parameters if `by_node`, and otherwise
    as at the estimate. `correction`, (m, m), is the part of each component's covariance that
    allows for estimates; if it is no matrix, that part is correlated like the rest. With
    `futures`, each path takes one of them too.
    """
    fit = plugin.fit
    mixture = error.distribution
    strata = min(_STRATA, count) if len(mixture.weights) > 1 else 1
    each = -(-count // strata)
    cumulative = np.cumsum(mixture.weights)
    nodes = np.searchsorted(
        cumulative, (np.arange(strata) + rng.random()) / strata * cumulative[-1]
    )
    paths = np.empty((strata, len(plugin.target), each))
    cells = fit.linear_model.solver.cells(len(plugin.target.design), conditional=True)
    if futures is not None:
        chosen = futures.choose(strata * each, rng).reshape(strata, each)
        moves, move_errors = np.empty((2, *paths.shape))
    for part in batches(strata, cells * (fit.linear_model.p + 1) + paths[0].size):
        if futures is not None:
            paths[part], moves[part], move_errors[part] = futures.draw(
                plugin, nodes[part] if by_node else None, chosen[part], rng
            )
        elif by_node:
            gls = fit.posterior.solve(nodes[part])[0]
            paths[part] = draw_standard_errors(gls, plugin.target, "gls", each, rng)
        else:
            drawn = draw_standard_errors(
                fit.gls, plugin.target, fit.mean, len(nodes[part]) * each, rng
            )
            paths[part] = drawn.reshape(len(plugin.target), -1, each).swapaxes(0, 1)

    distinct, which = np.unique(mixture.degrees, return_inverse=True)
    uniform = rng.random((strata, 1, each))
    stretch = [
        np.sqrt(df / chdtri(df, uniform)) if np.isfinite(df) else np.ones_like(uniform)
        for df in distinct
    ]
    scales = mixture.scales[nodes, :, None]
    if np.ndim(correction):
        values, axes = np.linalg.eigh((correction + correction.T) / 2)
        root = axes * np.sqrt(np.maximum(values, 0))
        added = np.minimum((root**2).sum(axis=1)[:, None], scales**2)
        unit = root / np.maximum(np.linalg.norm(root, axis=1, keepdims=True), 1e-300)
        paths *= np.sqrt(scales**2 - added)
        paths += np.sqrt(added) * (unit @ rng.standard_normal(paths.shape))
    else:
        paths *= scales
    if futures is not None:
        paths += move_errors
    paths *= np.concatenate(stretch, axis=1)[:, which.ravel()]
    paths += (plugin.point + mixture.centres[nodes])[:, :, None]
    if futures is None:
        paths = error.transform.take(nodes).inverse(paths)
    else:
        paths = futures.inverse(plugin, error.transform.take(nodes), paths + moves, chosen)
    return paths.swapaxes(0, 1).reshape(len(plugin.target), -1)[
        :, rng.permutation(strata * each)[:count]
    ]
