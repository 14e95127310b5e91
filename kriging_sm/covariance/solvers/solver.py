"""What the fitting code asks of a covariance structure, at fixed times.

R is the covariance matrix of the noise when sigma2 is 1. Parameters come in batches, of
shape (batch, d), and exclude sigma2.
"""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Self

import numpy as np

from ..._typing import Array
from ...numerics.linalg import inner
from .cholesky import Cholesky
from .conditional import Conditional, DenseConditional, merge, scatter
from .squareroot import RootConditional
from .stamps import Runs, time_of
from .statespace import FilterConditional
from .traces import Stencil, difference, probes, whitened_derivatives

# A correlation of 1 is computed at this value, which gives its limit to rounding.
EDGE = 1 - 1e-10

Gram = Callable[[Array, Array], tuple[Array, Array]]


def by_kind(
    chosen: Array, first: Gram, other: Gram, params: Array, x: Array
) -> tuple[Array, Array]:
    """`Solver.gram`, by `first` for the `chosen` members of the batch and `other` for the rest."""
    if not chosen.any():
        return other(params, x)
    gram = np.full((len(params), x.shape[2], x.shape[2]), np.nan)
    logdet = np.full(len(params), np.nan)
    usable = np.isfinite(params).all(axis=1)
    for members, function in (chosen & usable, first), (~chosen, other):
        if members.any():
            rows = x[members] if len(x) == len(params) else x
            gram[members], logdet[members] = function(params[members], rows)
    return gram, logdet


class Solver(ABC):
    """The algebra of one structure. The range of its parameters is a `ParameterSpace`.

    Attributes
    ----------
    label : str
        The structure's name in messages.
    times : ndarray, shape (n,)
        The observed times, sorted. With groups they are stamps, as are all times given to it.
    white : bool
        Whether R is the identity, so that callers may skip whitening.
    independent : bool
        Whether the noise has no memory, so that a new value's time does not matter.
    has_nugget : bool
        Whether the noise is a sum with a white part.
    levels : int
        The number of groups with a flat level, each of which takes up one row.
    least_batch : int
        The smallest batch on which `gram` is efficient.
    """

    white = False
    independent = False
    has_nugget = False
    levels = 0
    least_batch = 1

    def __init__(self, label: str, times: Array) -> None:
        self.label = label
        self.times = times

    @cached_property
    def runs(self) -> Runs:
        return Runs(self.times)

    def at(self, times: Array, rows: Array | None = None) -> Self:
        """The same algebra at other `times`. Whatever else a row has is that of these `rows`."""
        other = copy.copy(self)
        vars(other).pop("runs", None)
        other.times = times
        return other

    def traits(self) -> Array | None:
        """Columns, (n, c), such that two groups that agree in them have one covariance matrix.

        None if that is not known.
        """
        times = time_of(self.times)
        return (times - times[self.runs.starts][self.runs.of_row])[:, None]

    @abstractmethod
    def kernel(self, s: Array, t: Array, params: Array) -> Array:
        """The covariance at times `s` and `t`, which broadcast: (batch, *their shape)."""

    @abstractmethod
    def cholesky(self, params: Array, times: Array | None = None) -> Cholesky:
        """The Cholesky factor of R at sorted `times`, by default the observed ones."""

    @abstractmethod
    def cells(self, new: int = 0, conditional: bool = False) -> int:
        """Roughly how many floats one member of a batch needs, with `new` targets.

        If `conditional`, only the rows that are `relevant` to them count.
        """

    def gram(self, params: Array, x: Array) -> tuple[Array, Array]:
        """x' R^-1 x, (batch, c, c), and log det R, (batch,), for x of shape (batch, n, c)."""
        same = (params == params[0]).all()
        return self.cholesky(params[:1] if same else params).gram(x)

    def gram_with(
        self, params: Array, x: Array, random: Array, variances: Array
    ) -> tuple[Array, Array] | None:
        """`gram` with effects of the columns `random` added in each group, if there is a quick way.

        `variances`, (batch, l), are those of the effects.
        """
        return None

    def relevant(self, new: Array) -> Array | slice:
        """The observed rows that bear on the noise at `new` times."""
        return slice(None)

    def condition(self, params: Array, observed: Array, new: Array) -> Conditional:
        """The noise at `new` times, given that at the relevant `observed` ones."""
        prior = self.kernel(new, new, params)
        cross = self.kernel(observed[:, None], new[None, :], params)
        return DenseConditional(self.cholesky(params, observed), cross, prior)

    def error_covariance(
        self,
        params: Array,
        observed: Array,
        new: Array,
        conditional: Conditional,
        u: Array,
        joint: bool,
    ) -> Array:
        """u'C u, or its diagonal, for the covariance C of the errors of `conditional`.

        It is the square of L' times the errors' weights on all the times, so it cannot be negative.
        """
        if isinstance(conditional, RootConditional):
            return conditional.covariance(u, joint)
        union, old, fresh = merge(observed, new)
        error = scatter(u[None], fresh, len(union)) - scatter(
            conditional.weights(u), old, len(union)
        )
        root = self.cholesky(params, union).colour(error, transpose=True)
        return inner(root, root, joint)

    def draw_errors(
        self,
        params: Array,
        observed: Array,
        new: Array,
        conditional: Conditional,
        count: int,
        rng: np.random.Generator,
    ) -> Array:
        """The errors of `conditional` on `count` simulated series, (batch, m, count)."""
        if isinstance(conditional, FilterConditional):
            return conditional.draw(count, rng)
        union, old, fresh = merge(observed, new)
        series = self.cholesky(params, union).colour(
            rng.standard_normal((len(params), len(union), count))
        )
        return series[:, fresh] - conditional.predict(series[:, old])

    def nugget(self, params: Array) -> Array:
        """The variance of a white part of correlated noise, (batch,)."""
        return np.zeros(len(params))

    def traces(self, stencil: Stencil) -> tuple[Array, Array]:
        """tr(G_i), (j,), and tr(G_i G_k), (j, j), for the G of `whitened_derivatives`.

        The first is the slope of log det R.
        """
        centre = self.cholesky(stencil.centre[None])
        products = np.zeros((len(stencil.steps), len(stencil.steps)))
        for block in probes(len(self.times)):
            moved = whitened_derivatives(centre, stencil, block)
            products += np.tensordot(moved, moved, axes=([1, 2], [1, 2]))
        return difference(stencil.around.logdet, stencil.steps), products
