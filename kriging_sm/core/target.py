"""What is to be predicted."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..covariance.solvers.solver import Solver

# From a mean's parameters and an order to its derivative of that order at each row.
MeanFunction = Callable[[Array, int], Array]


class Given(NamedTuple):
    """Kriging of the noise that the caller has worked out.

    Attributes
    ----------
    weights : ndarray, shape (n, m)
        The weights of the sample's noise in the forecast of the target's.
    covariance : ndarray, shape (m, m)
        The covariance of that forecast's error, in units of sigma2.
    """

    weights: Array
    covariance: Array


@dataclass(frozen=True)
class Target:
    """m values ``offset + design (b, u) + noise``, or linear combinations of them.

    Attributes
    ----------
    design : ndarray, shape (m, p)
        Their rows of [F V].
    offset : ndarray, shape (m,)
        A known term.
    times : ndarray, shape (m,), or None
        The times of the noise. Without times there is none, unless it is `given`. At an
        observed time the target is a fresh draw given the earlier rows, which makes its
        prediction the fitted value.
    trend_only : bool
        Whether the target is the trend itself.
    given : Given or None
        Takes the place of `times`.
    combination : ndarray, shape (targets, m), or None
        The weights of the sums that are predicted in place of the m values.
    mean : callable or None
        The function behind `offset` and `design` where the trend is nonlinear.
    signal : bool
        Whether the white part of a sum is left out.
    terms : tuple of int, or None
        If given, the noise is only these terms of a sum, and is smoothed at observed times too.
    spread : ndarray, shape (m,), or None
        One over the weights of the values. By default that of the row at an observed time, else 1.
    groups : ndarray of int, shape (m,), or None
    random : ndarray, shape (m, l), or None
        The rows of the columns of the groups' effects, which are not in `design`. None is zero.
    level : bool
        Whether the values have their groups' flat levels, if there are such.
    """

    design: Array
    offset: Array
    times: Array | None
    trend_only: bool = False
    given: Given | None = None
    combination: Array | None = None
    mean: MeanFunction | None = None
    signal: bool = False
    terms: tuple[int, ...] | None = None
    spread: Array | None = None
    groups: Array | None = None
    random: Array | None = None
    level: bool = True

    def __len__(self) -> int:
        return len(self.design if self.combination is None else self.combination)

    def combine(self, weights: Array) -> Target:
        """The sums of these targets with `weights`, (sums, targets)."""
        if self.combination is not None:
            weights = weights @ self.combination
        return replace(self, combination=weights)

    def collapse(self, rows: Array) -> Array:
        """From (..., m, c) at the m values to the same for what is predicted."""
        return rows if self.combination is None else self.combination @ rows

    def part(self, rows: Array | slice) -> Target:
        """Some of what is predicted."""
        if self.combination is not None:
            return replace(self, combination=self.combination[rows])
        names = ("design", "offset", "times", "spread", "groups", "random")
        fields = {name: own[rows] for name in names if (own := getattr(self, name)) is not None}
        return replace(self, **fields)

    def in_each(self) -> Array:
        """The weights of the m values in each target, (m, targets)."""
        return np.eye(len(self)) if self.combination is None else self.combination.T

    def on_level(self, solver: Solver) -> Array:
        """Which predictions no observation anchors: the trend, the first row, a given one."""
        flags = np.full(len(self.design), self.trend_only or self.given is not None)
        if self.times is not None and not solver.independent:
            flags = self.times == solver.times[0]
        return flags if self.combination is None else (self.combination != 0) @ flags
