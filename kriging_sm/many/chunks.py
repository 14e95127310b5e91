"""Sending the series out in chunks, which do not depend on the number of workers."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._outcomes import Outcome, attempt
from .._parallel import run_tasks
from .._typing import Array

_LARGEST = 250
_FEWEST_CHUNKS = 16


class Chunk(NamedTuple):
    """Some series.

    Attributes
    ----------
    items : list
        What the work needs of each, beside its rows.
    frame : DataFrame or None
        Their rows, one series after another.
    edges : ndarray of int
        Where each one's rows start, and then where the last one's end.
    """

    items: list[Any]
    frame: Any
    edges: Array

    def rows(self, i: int) -> pd.DataFrame | None:
        return None if self.frame is None else self.frame.iloc[self.edges[i] : self.edges[i + 1]]

    def each(self, work: Callable[..., Any], chosen: Iterable[int] | None = None) -> list[Outcome]:
        """Attempt ``work(item, its rows)`` for the `chosen` series, by default all."""
        chosen = range(len(self.items)) if chosen is None else chosen
        return attempt(work, ((self.items[i], self.rows(i)) for i in chosen))

    def alike(self, columns: Iterable[Any]) -> list[list[int]]:
        """The sets of series that agree in all `columns`, which have an entry for each row."""
        try:
            codes = [pd.factorize(values)[0] for values in columns]
        except TypeError:  # A column holds lists, or the like.
            return [[i] for i in range(len(self.items))]
        table = np.column_stack([np.zeros(self.edges[-1], int), *codes])
        sets: dict[bytes, list[int]] = {}
        for i in range(len(self.items)):
            sets.setdefault(table[self.edges[i] : self.edges[i + 1]].tobytes(), []).append(i)
        return list(sets.values())


def one_by_one(work: Callable[..., Any], chunk: Chunk) -> list[Outcome]:
    return chunk.each(work)


def run(
    task: Callable[[Chunk], list[Outcome]],
    items: list[Any],
    frame: pd.DataFrame | None,
    rows: list[Array] | None,
    n_jobs: int,
    progress: bool | None,
) -> list[Outcome]:
    """The outcome for each of `items`. A chunk has only its own `rows` of `frame`."""

    def chunk(part: slice) -> Chunk:
        if frame is None or rows is None:
            return Chunk(items[part], None, np.zeros(len(items[part]) + 1, int))
        own = rows[part]
        return Chunk(items[part], frame.take(np.concatenate(own)), np.cumsum([0, *map(len, own)]))

    size = int(np.clip(len(items) // _FEWEST_CHUNKS, 1, _LARGEST))
    parts = [slice(first, first + size) for first in range(0, len(items), size)]
    sizes = [len(items[part]) for part in parts]
    done = run_tasks(task, ((chunk(part),) for part in parts), sizes, n_jobs, progress, " series")
    return [outcome for outcomes in done for outcome in outcomes]
