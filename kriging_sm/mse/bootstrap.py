"""The parametric bootstrap of the estimator that was used."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arguments import check_count
from .._parallel import run_tasks
from .._typing import Array
from .._warn import warn
from ..exceptions import FailedFitWarning
from ..numerics.linalg import inner
from ..numerics.mixture import Mixture
from .error import ForecastError, Method, Plugin, given_covariance


def seed_of(rng: Any) -> int:
    """One number that fixes a whole simulation, so that it can be run again."""
    if isinstance(rng, np.random.RandomState):  # NumPy 1 makes no Generator of it.
        rng = rng._bit_generator
    return int(np.random.default_rng(rng).integers(2**63))


def in_turn(rng: Any, count: int) -> list[Any]:
    """What each of `count` simulations would find in `rng`, if they ran one after another.

    A seed stays as it is. A generator moves on, and each simulation gets a copy of its
    state at that point, so that they can run anywhere and in any order.
    """
    if not isinstance(rng, np.random.Generator | np.random.BitGenerator | np.random.RandomState):
        return [rng] * count
    states = []
    for _ in range(count):
        states.append(copy.deepcopy(rng))
        seed_of(rng)
    return states


def simulate(
    task: Callable[..., Any],
    arguments: tuple[Any, ...],
    reps: int,
    chunk: int,
    seed: int,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> list[Any]:
    """Run ``task(*arguments, count, rng)`` on chunks that do not depend on `n_jobs`."""
    sizes = [min(chunk, reps - first) for first in range(0, reps, chunk)]
    streams = np.random.default_rng(seed).spawn(len(sizes))
    tasks = ((*arguments, size, rng) for size, rng in zip(sizes, streams))
    return run_tasks(task, tasks, sizes, n_jobs, progress, " series")


def report_failures(failed: int, reps: int, fate: str) -> None:
    """Warn of failed fits, saying their `fate`; raise if fewer than two are left."""
    cause = "did not converge or gave no valid covariance"
    if failed and failed >= reps - 1:
        raise ValueError(
            f"{failed} of {reps} simulated fits {cause}, which leaves too few. Fit "
            "with method='reml', or raise maxiter."
        )
    if failed:
        warn(f"{failed} of {reps} simulated fits {cause}; {fate}.", FailedFitWarning)


def bootstrap(
    plugin: Plugin, reps: int, rng: int, n_jobs: int, progress: bool | None
) -> ForecastError:
    """Simulate only the distance of the prediction from the best one.

    For Gaussian data the best prediction's own error is independent of that distance,
    and its variance is known. So each replicate's studentised error is normal, and
    the interval comes from the mixture of these.

        MSE = MSE(BLUP) + E(prediction - BLUP)^2

    Where the fit supplies a control variate for the distance, its simulated mean square is
    replaced by its exact one.
    """
    fit = plugin.fit
    target = plugin.target
    joint = plugin.joint
    reps = check_count(reps, "reps", 2)
    chunk = fit.chunk(len(target.design))
    parts = simulate(type(fit).replicate, (fit, target), reps, chunk, rng, n_jobs, progress)
    distance, refit_mse, control = np.concatenate(parts, axis=1)
    best_mse, control_mean_square = fit.baseline(target, joint)
    best_variance = plugin.diagonal(best_mse)
    good = np.isfinite(distance[:, np.isfinite(best_variance)]).all(axis=1)
    failed = reps - int(good.sum())
    report_failures(failed, reps, "they are left out, which may understate the error")
    distance = distance[good]
    refit_mse = refit_mse[good]
    control = control[good]
    count = reps - failed

    plugin_mse = plugin.diagonal(plugin.noise + plugin.trend)
    ratio = np.sqrt(
        np.divide(plugin_mse, refit_mse, out=np.ones_like(distance), where=refit_mse > 0)
    )
    weights: Array = np.full(count, 1 / count)
    mixture = Mixture(weights, -distance * ratio, np.sqrt(best_variance) * ratio, np.inf)
    return ForecastError(
        best_mse
        + control_mean_square
        + (inner(distance, distance, joint) - inner(control, control, joint)) / count,
        plugin.noise,
        plugin.trend,
        mixture,
        plugin.fit.transform,
        mc_error=(distance**2 - control**2).std(axis=0, ddof=1) / np.sqrt(count),
        failed=failed,
    )


BOOTSTRAP = Method(
    bootstrap, given_covariance, {"reps": 2000, "rng": None, "n_jobs": 1, "progress": None}
)
