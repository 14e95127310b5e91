"""Warnings that point at the caller's line, and recording those of one thread."""

from __future__ import annotations

import os
import re
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType
from typing import Any

_PACKAGE = os.path.dirname(__file__) + os.sep


def warn(message: str, category: type[Warning]) -> None:
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


class _ThisThread(threading.local):
    """In place of a filter's regular expression: matches all or nothing, by the thread.

    `match` is compiled code, so that no thread is interrupted while it reads the filters.
    """

    pattern = "(?!)"
    match: Any = re.compile(pattern).match

    def __reduce__(self) -> Any:  # Some libraries send the filters to their workers.
        return re.compile, (self.pattern,)


def _filters() -> list[Any]:
    """The filters in force. From Python 3.14 on, each context may have its own."""
    module: Any = warnings
    return module._get_filters() if sys.version_info >= (3, 14) else module.filters


@contextmanager
def recorded_warnings() -> Iterator[list[Warning]]:
    """Collect every warning of this thread, and leave those of other threads alone.

    ``warnings.catch_warnings`` would take those of the whole process. Only one thread at a
    time may be in this block. It needs private names of ``warnings``, so CI runs
    ``tests/check_warnings.py`` on every supported Python.
    """
    module: Any = warnings
    caught: list[Warning] = []
    thread = threading.get_ident()
    show_elsewhere = module._showwarnmsg

    def show(warning: Any) -> None:
        if threading.get_ident() == thread:
            caught.append(warning.message)
        else:
            show_elsewhere(warning)

    here = _ThisThread()
    here.match = re.compile("").match
    always = ("always", here, Warning, None, 0)
    filters = _filters()
    filters.insert(0, always)
    module._filters_mutated()
    # The public hook, showwarning, is reset by any other thread's catch_warnings.
    module._showwarnmsg = show
    try:
        yield caught
    finally:
        module._showwarnmsg = show_elsewhere
        del here.match
        for own in (filters, _filters()):
            with suppress(ValueError):
                own.remove(always)
