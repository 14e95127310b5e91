"""Which random columns are the cosine and the sine of one frequency."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from .._typing import Array

_COSINE = re.compile(r"(^|:)cos\((?=.*, )")


def _on_a_circle(a: Array, b: Array) -> bool:
    """Whether the squares add up to a constant; two dummies do not count."""
    for rows in (slice(32), slice(None)):
        radius = a[rows] ** 2 + b[rows] ** 2
        if np.ptp(radius) > 1e-4 * radius.max():
            return False
    return bool((a * b).any() or min(a.min(), b.min()) < -1e-4 * np.sqrt(radius.max()))


def tie(columns: Array, names: Sequence[Any]) -> tuple[Array, tuple[Any, ...]]:
    """For `columns` (n, l): the index of each one's variance, (l,), and the variances' names.

    Two columns share a variance if they are named as the cosine and the sine of one
    frequency, or if their squares add up to a constant.
    """
    first = list(range(len(names)))
    labels = dict(enumerate(names))
    for i, j in combinations(range(len(names)), 2):
        if first.count(first[i]) > 1 or first.count(first[j]) > 1:
            continue
        named = _COSINE.sub(r"\1sin(", str(names[i])) == names[j]
        if named or _on_a_circle(columns[:, i], columns[:, j]):
            first[j] = i
            pair = f"{names[i]}, {names[j]}"
            labels[i] = _COSINE.sub(r"\1harmonic(", names[i]) if named else pair
    if len(set(first)) == len(names) > 1 and not all(_COSINE.search(str(n)) for n in names):
        raise ValueError(
            f"tied=True found no cosine and sine of one frequency among {list(names)}. "
            "Use harmonic() in re_formula, or leave out tied."
        )
    leaders, variance_index = np.unique(np.array(first, int), return_inverse=True)
    return variance_index, tuple(labels[i] for i in leaders)
