"""The noise at new times, given the noise at the observed times."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ...numerics.linalg import inner
from .cholesky import Cholesky


class Conditional(ABC):
    """The best linear predictor w'x of m new values from n observed ones.

    The weights are w = R^-1 r, where r, (n, m), holds the covariances of the observed
    values with the new ones.

    Attributes
    ----------
    variance : ndarray, shape (batch, m)
        The variance of each new value given the observed ones, when sigma2 is 1.
    """

    variance: Array

    @abstractmethod
    def predict(self, x: Array) -> Array:
        """w'x: from (batch, n, c) at the observed times to (batch, m, c)."""

    @abstractmethod
    def weights(self, u: Array) -> Array:
        """w u: from (m, c) to (batch, n, c)."""

    @abstractmethod
    def covariance(self, u: Array, joint: bool) -> Array:
        """u'C u if `joint`, else its diagonal, for the covariance C of the errors."""

    @abstractmethod
    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """The errors on `count` simulated series, (batch, m, count)."""


class Union(NamedTuple):
    """The `observed` and the `new` times, and what gives the `factor` of R at any sorted times.

    `draw` is a quicker way than that factor to `Conditional.draw`, if there is one.
    """

    observed: Array
    new: Array
    factor: Callable[[Array], Cholesky]
    draw: Callable[[int, np.random.Generator], Array] | None = None

    def merged(self) -> tuple[Cholesky, Array, Array]:
        """The factor at all the distinct times, and where each set lies among those."""
        times, where = np.unique(np.concatenate([self.observed, self.new]), return_inverse=True)
        return self.factor(times), where[: len(self.observed)], where[len(self.observed) :]


class FactoredConditional(Conditional):
    """Its joint errors come from the factor L at the `union` of the times.

    Their covariance is the square of L' times the errors' weights, so it cannot be negative.
    """

    def __init__(self, union: Union) -> None:
        self.union = union

    def covariance(self, u: Array, joint: bool) -> Array:
        cholesky, old, new = self.union.merged()
        n = cholesky.scale.shape[1]
        error = scatter(u[None], new, n) - scatter(self.weights(u), old, n)
        root = cholesky.colour(error, transpose=True)
        return inner(root, root, joint)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        if self.union.draw is not None:
            return self.union.draw(count, rng)
        cholesky, old, new = self.union.merged()
        series = cholesky.colour(rng.standard_normal((*cholesky.scale.shape, count)))
        return series[:, new] - self.predict(series[:, old])


class DenseWeights(Conditional):
    """Weights stored in full as `matrix`, (batch, n, m).

    `cross` is r, and `prior`, (batch, m), the unconditional variance of the new values.
    """

    def __init__(self, cholesky: Cholesky, cross: Array, prior: Array) -> None:
        whitened = cholesky.whiten(cross)
        self.matrix = cholesky.whiten(whitened, transpose=True)
        self.variance = prior - (whitened**2).sum(axis=1)

    def predict(self, x: Array) -> Array:
        return self.matrix.swapaxes(1, 2) @ x

    def weights(self, u: Array) -> Array:
        return self.matrix @ u


class DenseConditional(DenseWeights, FactoredConditional):
    """Dense weights, and joint errors from the factor."""

    def __init__(self, cholesky: Cholesky, cross: Array, prior: Array, union: Union) -> None:
        super().__init__(cholesky, cross, prior)
        self.union = union


class OneStep(Conditional):
    """The prediction of each of the observed `rows` from the rows before it.

    It is the value less its innovation: x_t - L_tt (L^-1 x)_t.
    """

    def __init__(self, cholesky: Cholesky, rows: Array) -> None:
        self.cholesky = cholesky
        self.rows = rows
        self.scale = cholesky.scale[:, rows, None]
        self.variance = self.scale[:, :, 0] ** 2

    def predict(self, x: Array) -> Array:
        return x[:, self.rows] - self.scale * self.cholesky.whiten(x)[:, self.rows]

    def weights(self, u: Array) -> Array:
        n = self.cholesky.scale.shape[1]
        scaled = scatter(self.scale * u, self.rows, n)
        return scatter(u[None], self.rows, n) - self.cholesky.whiten(scaled, True)

    def covariance(self, u: Array, joint: bool) -> Array:
        root = scatter(self.scale * u, self.rows, self.cholesky.scale.shape[1])
        return inner(root, root, joint)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self.scale * rng.standard_normal((*self.variance.shape, count))


def scatter(x: Array, rows: Array, n: int) -> Array:
    """Add the rows of `x` into those `rows` of n rows of zeros."""
    out = np.zeros((len(x), n, x.shape[2]))
    np.add.at(out.swapaxes(0, 1), rows, x.swapaxes(0, 1))
    return out
