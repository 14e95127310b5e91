"""Running one job for each of many items, so that a failure loses nothing else."""

from __future__ import annotations

import os
import pickle
import threading
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any, NamedTuple

from ._warn import recorded_warnings, warn
from .exceptions import FailedFitWarning

# Warning filters and BLAS threads belong to the process, which a worker's threads share.
_LOCK = threading.RLock()


def _renew_lock() -> None:
    """A forked process lacks the thread that may hold the lock."""
    global _LOCK
    _LOCK = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


class Outcome(NamedTuple):
    """For one item: a value or an error, and the warnings on the way."""

    value: Any
    error: Exception | None
    warnings: list[Warning]


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _portable(error: Any) -> Any:
    """An exception or warning that can travel between processes."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        kind = UserWarning if isinstance(error, Warning) else RuntimeError
        return kind(f"{type(error).__name__}: {error}")


def attempt(work: Callable[..., Any], calls: Iterable[tuple[Any, ...]]) -> list[Outcome]:
    """Call `work` with each of `calls` as its arguments, and let nothing that it raises out."""
    outcomes = []
    with _LOCK, _thread_pools().limit(limits=1), recorded_warnings() as caught:
        for arguments in calls:
            value = failure = None
            try:
                value = work(*arguments)
            except Exception as error:
                failure = _portable(error)
            outcomes.append(Outcome(value, failure, [_portable(w) for w in caught]))
            caught.clear()
    return outcomes


def quietly(work: Callable[..., Any], *arguments: Any) -> Any:
    """The value of a short cut; or None if it raised or warned, so that the long way is taken."""
    (outcome,) = attempt(work, [arguments])
    return None if outcome.warnings else outcome.value


def report(
    ids: Any, outcomes: list[Outcome], verb: str, where: str, what: str = "series", advice: str = ""
) -> tuple[Any, Any]:
    """The errors and the warnings by id, with one warning that counts them and gives `advice`."""
    errors = {key: o.error for key, o in zip(ids, outcomes) if o.error is not None}
    noted = {key: o.warnings for key, o in zip(ids, outcomes) if o.warnings}
    parts = []
    if errors:
        key, error = next(iter(errors.items()))
        parts.append(
            f"{len(errors)} of {len(ids)} {what} could not be {verb}; see `{where}`. The "
            f"first is {key!r}: {error} {advice}".rstrip()
        )
    if noted:
        key, found = next(iter(noted.items()))
        parts.append(
            f"{len(noted)} of {len(ids)} {what} gave warnings; see `warnings`. The first is "
            f"{key!r}: {found[0]}"
        )
    if parts:
        warn(" ".join(parts), FailedFitWarning)
    return errors, noted
