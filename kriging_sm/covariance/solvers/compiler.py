"""How loops are compiled. This module is imported on first use, as numba is slow to load."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock

# A fork waits for a thread that compiles. The child would inherit its lock, held for ever.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )


class _OptionalCache(FunctionCache):
    """numba's cache on disk, where a fault costs a compilation and not the call."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # A damaged pickle can raise anything.
            self._forget()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:
            # The index is written first, and may now name the code of an older source.
            self._forget()

    def _forget(self) -> None:
        """Empty the index, so that the next compilation is saved afresh."""
        with suppress(OSError):
            self.flush()


def _compile(function: Callable[..., Any], fastmath: set[str]) -> Any:
    options: dict[str, Any] = {"error_model": "numpy", "fastmath": fastmath, "nogil": True}
    dispatcher: Any = numba.njit(**options)(function)
    # If no folder can be written, each process compiles for itself.
    with suppress(RuntimeError, OSError):
        dispatcher._cache = _OptionalCache(function)  # As cache=True does with numba's own.
    return dispatcher


def compiled(function: Callable[..., Any]) -> Any:
    return _compile(function, {"contract"})


def vectorised(function: Callable[..., Any]) -> Any:
    """Its sums may be taken in any order, which lets them use vector instructions."""
    return _compile(function, {"contract", "reassoc"})
