"""Adding up the paths of a batch's series."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._typing import Array
from .._warn import warn
from .ids import id_names
from .joint import Drawn

# A total has no interval if series without one make up this share of it.
_MOST_UNKNOWN = 0.1


def grouping(ids: pd.Index, by: Any) -> tuple[Array, pd.Index | None]:
    """The number of each series' total, and the totals' labels, of which one total has none."""
    if by is None:
        return np.zeros(len(ids), int), None
    if isinstance(by, Mapping | pd.Series):
        found = [by.get(key) for key in ids]
        if absent := [key for key, own in zip(ids, found) if pd.isna(own) is True]:
            raise ValueError(f"by has no label for {absent[0]!r}. Give one for every series.")
        whole = pd.Index(found)
        names = [getattr(by, "name", None) or "group"] if whole.nlevels == 1 else whole.names
    else:
        names = id_names(list(by) if isinstance(by, tuple) and by not in ids.names else by)
        if not names or any(name not in list(ids.names) for name in names):
            raise ValueError(
                f"by must be one or more of the id columns {list(ids.names)}, a mapping from id "
                f"to label, or None; got {by!r}."
            )
        keys = [ids.get_level_values(ids.names.index(name)) for name in names]
        whole = keys[0] if len(keys) == 1 else pd.MultiIndex.from_arrays(keys)
    codes, labels = whole.factorize(sort=True)
    return codes, labels.set_names(names)


class Total:
    """A running sum of series, at the times that they all have."""

    def __init__(self, first: Drawn) -> None:
        self.times = self.offered = first.times
        self.counts = True
        # The means and their sizes; the size and number of those with no interval; the paths.
        self._sums = np.zeros((len(first.times), 4 + first.paths.shape[1]))

    def add(self, key: Any, series: Drawn) -> None:
        times, means, paths, counts = series
        if not times.is_unique:
            raise ValueError(f"{key!r} has several rows at one time. Predict each time once.")
        if not times.equals(self.times):
            self.offered = self.offered.union(times)
            shared = self.times.isin(times)
            if not shared.any():
                raise ValueError(
                    f"{key!r} is predicted from {times[0]} to {times[-1]}, and the others of its "
                    f"total from {self.times[0]} to {self.times[-1]}. Predict all at the same "
                    "times, with get_prediction(start=, end=)."
                )
            self.times, self._sums = self.times[shared], self._sums[shared]
            rows = times.get_indexer(self.times)
            means, paths = means[rows], paths[rows]
        unknown = np.isnan(paths.sum(axis=1))
        self.counts &= counts
        self._sums[:, :4] += np.column_stack([means, abs(means), abs(means) * unknown, unknown])
        held = np.rint(means) if counts else means
        self._sums[:, 4:] += np.where(unknown[:, None], held[:, None], paths)

    def drawn(self) -> Drawn:
        means, size, unknown, number = self._sums[:, :4].T
        paths = self._sums[:, 4:]
        paths[(unknown >= _MOST_UNKNOWN * size) & (number > 0)] = np.nan
        return Drawn(self.times, means, paths, self.counts)


def add_up(series: Iterable[tuple[Any, int, Drawn]]) -> list[Drawn]:
    """The totals in order, from each series' id, the number of its total, and its paths."""
    totals: dict[int, Total] = {}
    unknown, certain = [], []
    for key, code, own in series:
        if code not in totals:
            totals[code] = Total(own)
        totals[code].add(key, own)
        if np.isnan(own.paths).any():
            unknown.append(key)
        elif not np.ptp(own.paths, axis=1).any():
            certain.append(key)
    if short := [own for own in totals.values() if len(own.times) < len(own.offered)]:
        first = short[0].offered.difference(short[0].times)[0]
        warn(
            f"Times at which only some of a total's series are predicted are left out, such as "
            f"{first}. To keep them, use get_prediction(start=, end=, which='filled').",
            ValueWarning,
        )
    if unknown:
        warn(
            f"{len(unknown)} series have no interval, such as {unknown[0]!r}. They are added at "
            "their points, so their totals' intervals leave out their errors, and are NaN where "
            f"they make up {_MOST_UNKNOWN:.0%} or more. "
            "To set them apart, give them a label in by=.",
            ValueWarning,
        )
    if certain:
        warn(
            f"{len(certain)} series have intervals of no width, such as {certain[0]!r}. Their "
            "totals take them as certain.",
            ValueWarning,
        )
    return [totals[code].drawn() for code in sorted(totals)]
