"""A structure on rows that have weights or groups.

The groups' random effects become one more part of a sum, so their variances are searched,
averaged over and differentiated like any other parameter of the noise.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from .parts import Calendar, Part, Steps, SumSpace, Variance
from .solvers.solver import Solver
from .solvers.stamps import gaps_of, group_of, grouped, time_of
from .solvers.terms import DriftTerm, EffectTerm
from .solvers.wrappers import EffectSolver, ScaledSolver, typical
from .space import ParameterSpace
from .structure import Component, CovarianceStructure, Sum


class Panel(NamedTuple):
    """What the noise needs of the n rows beside their times, in the order of those.

    Attributes
    ----------
    spread : ndarray, shape (n,), or None
        One over the weights.
    random : ndarray, shape (n, l)
        The columns whose amplitudes are drawn anew in each group.
    constant : bool
        Whether the trend has a constant. Where levels are flat, that is the first group's.
    """

    spread: Array | None
    random: Array
    constant: bool


class _GroupEffects(Component):
    """The random effects, with the `names` of their variances."""

    _stem = ""

    def __init__(self, term: EffectTerm, names: Sequence[Any]) -> None:
        self._term = term
        self._names = tuple(map(str, names))

    def _names_in_a_sum(self) -> tuple[str, ...]:
        return self._names

    def _part(self, steps: Steps) -> Part:
        squares = (np.mean(own**2) for own in self._term.columns(steps.times).values())
        return Part(self._stem, self._term, tuple(map(Variance, self._names, squares)))


class _WithEffects(Sum):
    """A structure and the groups' effects. Messages name the structure alone."""

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts[:-1]))


def check_weights(space: ParameterSpace, solver: Solver) -> None:
    """Refuse weights on noise that has no one variance for them to divide."""
    parts = space.parts if isinstance(space, SumSpace) and not solver.has_nugget else []
    if any(part.term.anchored or isinstance(part.term, DriftTerm) for part in parts):
        raise ValueError(
            f"weights divide the variance of a White part, or else of stationary noise, and "
            f"{solver.label} is neither. Add ks.White() to cov, or leave out weights."
        )


def _as_one_series(times: Array) -> Array:
    """Times with the gaps that lie within the groups, which set the ranges of the parameters."""
    if not grouped(times):
        return times
    gaps = gaps_of(times)
    return time_of(times).min() + np.append(0, gaps[np.isfinite(gaps)]).cumsum()


def panel_noise(
    cov: CovarianceStructure,
    times: Array,
    calendar: Calendar,
    panel: Panel,
    variance_names: Sequence[Any],
    variance_index: Array,
) -> tuple[ParameterSpace, Solver]:
    """The space and the solver of `cov` at sorted `times`, which are stamps if there are groups.

    The last two arguments name the variances of ``panel.random``, and say which each column has.
    """
    columns = panel.random
    if columns.shape[1]:
        effects = _GroupEffects(EffectTerm(columns, variance_index), variance_names)
        cov = _WithEffects(*cov._summands(), effects)
    space, solver = cov._noise(_as_one_series(times), calendar)
    solver = solver.at(times)
    entries = np.zeros(0, int)
    if isinstance(space, SumSpace):
        space.terms = solver  # type: ignore[assignment]
        if (first := space.position(EffectTerm)) is not None:
            entries = first + variance_index
    if panel.spread is not None:
        check_weights(space, solver)
        space.weigh(typical(panel.spread))
        if isinstance(space, SumSpace) and solver.has_nugget:
            space.terms.spread = panel.spread
        else:
            solver = ScaledSolver(solver, panel.spread)
    if grouped(times):
        groups = group_of(times)
        # Groups that start apart would have to share a level that diverges.
        space.may_diverge &= bool(groups[0] == groups[-1])
        if cov._wanders:
            columns = np.column_stack([columns, groups > (groups[0] if panel.constant else -1)])
    if columns.shape[1]:
        solver = EffectSolver(solver, columns, entries)
    if isinstance(space, SumSpace):
        space.solver = solver
    return space, solver
