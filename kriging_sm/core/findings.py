"""Outliers that a fit allows for, each by further columns of the trend.

Each row of a spike or a patch has an indicator of its own, which is the same as leaving the row
out. A shift has one column, of -1 before it and 0 from it on. So the columns are zero in the
future, and the user's coefficients describe the series as it is now.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._typing import Array


@dataclass(frozen=True)
class Finding:
    """One spike, patch or shift.

    Attributes
    ----------
    start, stop : int
        Its rows, in time order. For a shift, that is the first row of the new level.
    lasts : bool
        Whether it is a shift.
    score : float
        The normal score of its test, when it was found.
    times : tuple of float
        The positions of its rows on the time axis.
    effects : tuple of float
        What it adds to each of its rows, on the model's scale.
    size : float
        The largest of those, in the response's units.
    """

    start: int
    stop: int
    lasts: bool
    score: float
    times: tuple[float, ...] = ()
    effects: tuple[float, ...] = ()
    size: float = np.nan

    def __len__(self) -> int:
        return self.stop - self.start

    @property
    def kind(self) -> str:
        return "shift" if self.lasts else "spike" if len(self) == 1 else "patch"

    def is_open(self, n: int) -> bool:
        """Whether it reaches the last of `n` rows, so that it may yet prove to be a shift."""
        return not self.lasts and self.stop == n


Findings = tuple[Finding, ...]


def joined(findings: Findings) -> Findings:
    """In time order, with spikes and patches that touch made into one."""
    whole: list[Finding] = []
    for own in sorted(findings, key=lambda own: (own.lasts, own.start)):
        if whole and not own.lasts and whole[-1].stop == own.start:
            whole[-1] = replace(whole[-1], stop=own.stop, score=max(whole[-1].score, own.score))
        else:
            whole.append(own)
    return tuple(sorted(whole, key=lambda own: own.start))


def set_aside(findings: Findings, n: int) -> Array:
    """Which of `n` rows lie in a spike or a patch."""
    aside = np.zeros(n, bool)
    for own in findings:
        aside[own.start : own.stop] |= not own.lasts
    return aside


def columns(findings: Findings, n: int) -> Array:
    """Those of the `n` observed rows, in time order."""
    rows = np.arange(n)[:, None]
    each = [
        -1.0 * (rows < own.start) if own.lasts else 1.0 * (rows == np.arange(own.start, own.stop))
        for own in findings
    ]
    return np.hstack([np.empty((n, 0)), *each])


def columns_at(findings: Findings, times: Array) -> Array:
    """Those of what is predicted at `times`, which shifts enter and the others do not."""
    each = [-1.0 * own.lasts * (times[:, None] < np.array(own.times)) for own in findings]
    return np.hstack([np.empty((len(times), 0)), *each])
