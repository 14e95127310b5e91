"""Which random columns share a variance: the two waves of a frequency, or a factor's levels."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from .._typing import Array
from ..data.builders import FormulaBuilder
from ..data.formula.holiday import holiday_names
from ..data.observations import Observations

_COSINE = re.compile(r"(^|:)cos\((?=.*, )")


def _on_a_circle(a: Array, b: Array) -> bool:
    """Whether the squares add up to a constant; two dummies do not count."""
    for rows in (slice(32), slice(None)):
        radius = a[rows] ** 2 + b[rows] ** 2
        if np.ptp(radius) > 1e-4 * radius.max():
            return False
    return bool((a * b).any() or min(a.min(), b.min()) < -1e-4 * np.sqrt(radius.max()))


def factor_blocks(data: Observations) -> dict[Any, range]:
    """The random columns of each factor, by its name.

    Under a formula that is a term with a categorical factor or `holiday`, and no harmonic. In
    arrays it is a run of columns of zeros and ones that has exactly one 1 in each row.
    """
    if not isinstance(data.recipe, FormulaBuilder):
        return _indicator_runs(data.exog_re, data.re_names)
    design = data.recipe.designs[1]
    waves = {factor.code for factor in design.factors if factor.kept is not None}
    holidays = {factor.code for factor in design.factors if holiday_names(factor)}
    blocks = {}
    for term in design.terms:
        codings = [coding for part in term.parts for coding in part.values() if coding is not None]
        if not (codings or holidays & set(term.factors)) or waves & set(term.factors):
            continue
        if any(coding.shape[0] != coding.shape[1] for coding in codings):
            raise ValueError(
                f"The formula leaves a level out of the random term {term.name}, as it does after "
                f"another factor, so its columns cannot share a variance. For a factor within "
                "the groups, list both in groups, outermost first. Otherwise make the model from "
                "arrays, with every level's column in exog_re, as from pd.get_dummies."
            )
        blocks[term.name] = range(term.start, term.stop)
    return blocks


def _indicator_runs(columns: Array, names: Sequence[Any]) -> dict[Any, range]:
    runs = {}
    start = 0
    while start < len(names):
        covered = np.zeros(len(columns))
        stop = start
        while stop < len(names) and not covered.all():
            column = columns[:, stop]
            if not np.isin(column, (0, 1)).all() or (covered * column).any():
                break
            covered += column
            stop += 1
        whole = covered.all() and stop - start > 1
        if whole:
            runs[f"{names[start]} to {names[stop - 1]}"] = range(start, stop)
        start = stop if whole else start + 1
    return runs


def tie(
    columns: Array, names: Sequence[Any], factors: Mapping[Any, range]
) -> tuple[Array, tuple[Any, ...]]:
    """For `columns` (n, l): the index of each one's variance, (l,), and the variances' names.

    Two columns share a variance if they are named as the cosine and the sine of one
    frequency, or if their squares add up to a constant. So do the columns of each of `factors`.
    """
    first = list(range(len(names)))
    labels = dict(enumerate(names))
    for label, block in factors.items():
        first[block.start : block.stop] = [block.start] * len(block)
        labels[block.start] = label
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
            "tied=True found no factor, and no cosine and sine of one frequency, among "
            f"{list(names)}. Use harmonic() in re_formula, or leave out tied."
        )
    leaders, variance_index = np.unique(np.array(first, int), return_inverse=True)
    return variance_index, tuple(labels[i] for i in leaders)
