"""A nonlinear mean with its data: least squares, and the linearised model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import least_squares

from .._typing import Array
from ..core.basis import RankError, Sample
from ..core.linear_model import LinearModel
from ..core.theta import Layout
from ..covariance.solvers.cholesky import Cholesky
from ..covariance.solvers.solver import Solver
from ..exceptions import REMOVED
from ..numerics.linalg import triangle, upper_root
from . import kinks
from .means import Formula, Function, Mean

# In standard errors: a step below this changes nothing that matters.
SETTLED = 1e-6
# In standard errors: with a longer step left to take, the fit has not converged.
STALLED = 1e-3


class CurveError(ValueError):
    """The mean, at some parameters, cannot be fitted or linearised."""


@dataclass(frozen=True)
class Curve:
    """A mean and its data, in time order.

    Attributes
    ----------
    mean : Formula or Function
    x : ndarray, shape (n, c)
        The regressors.
    y : ndarray, shape (n,)
        The response. Like `x`, it has no rows after `remove_data`.
    solver : Solver
        The algebra of the noise's covariance.
    layout : Layout
        The positions and names in theta.
    names : tuple
        The names of the mean's k parameters.
    bounds : ndarray, shape (2, k)
        Their lower and upper bounds, infinite where there is none.
    corner : ndarray, shape (2, k), or None
        The kinks at which the least squares ended, as ``kinks.find`` gives them.
    """

    mean: Mean
    x: Array
    y: Array
    solver: Solver
    layout: Layout
    names: tuple[Any, ...]
    bounds: Array
    corner: Array | None = None

    def describe(self, params: Array) -> str:
        return ", ".join(f"{name} = {value:.6g}" for name, value in zip(self.names, params))

    def at(self, params: Array, order: int, x: Array | None = None, where: str = "") -> Array:
        """The mean or a derivative, which must be finite."""
        if x is None and not len(self.y):
            raise ValueError(REMOVED)
        values = self.mean(self.x if x is None else x, params, order)
        if not np.isfinite(values).all():
            first = np.argwhere(~np.isfinite(values))[0]
            what = " and ".join(str(self.names[j]) for j in first[1:])
            raise CurveError(
                f"The mean{(order and f' has a derivative in {what} that') or ''} is not "
                f"finite{where} ({self.describe(params)}): it overflows or is undefined. "
                "Change start, set bounds, or rescale the regressors."
            )
        return values

    def linearize(self, params: Array, held: Array) -> LinearModel:
        """The linear model in the parameters that are not `held`."""
        residuals = self.y - self.at(params, 0)
        jacobian = self.at(params, 1)
        if self.corner is not None:
            jacobian = kinks.between_sides(jacobian, lambda p: self.at(p, 0), params, self.corner)
        free = np.flatnonzero(~held)
        jacobian = jacobian[:, free] if held.any() else jacobian
        if np.linalg.norm(residuals) <= 1e-14 * np.linalg.norm(self.y):
            residuals = np.zeros_like(residuals)  # What is left is the rounding of the mean.
        sample = Sample(jacobian, jacobian[:, :0], residuals)
        try:
            linear_model = LinearModel.of(sample, self.solver, self.layout)
        except RankError as error:
            which = [j for j in sorted([*error.partners, error.column]) if j < len(free)]
            raise self._unidentified(params, free[which]) from None
        columns = linear_model.basis.backward[: linear_model.k, : linear_model.k]
        _, lengths, axes = np.linalg.svd(columns / np.linalg.norm(columns, axis=0))
        if (lengths < self.mean.accuracy).any():
            raise self._unidentified(params, free[np.abs(axes[-1]) > 1e-3])
        return linear_model

    def _unidentified(self, params: Array, which: Any) -> CurveError:
        return CurveError(
            f"The parameters {[self.names[j] for j in which]} are not identified: the "
            f"Jacobian is singular at {self.describe(params)}. Remove one of them, or "
            "try another start."
        )

    def active(self, params: Array) -> Array:
        """Which parameters lie on a bound, (k,)."""
        return (params <= self.bounds[0]) | (params >= self.bounds[1])

    def minimize(
        self, start: Array, cholesky: Cholesky, limit: int, near: bool
    ) -> tuple[Array, bool]:
        """Weighted least squares, and whether it ended before `limit` evaluations.

        With large residuals Gauss-Newton closes in slowly, so once it is `near`,
        Newton's method gets a try at finishing.
        """
        if not near:
            start, ended = self._search(start, cholesky, limit, 1e-3)
            if not ended:
                return start, False
        polished = self._polish(start, cholesky)
        return self._search(start, cholesky, limit, 1e-15) if polished is None else (polished, True)

    def into_corner(self, params: Array, cholesky: Cholesky) -> tuple[Curve, Array]:
        """Finish a search that has stalled at a kink: the curve with its `corner`, and the end.

        Anywhere else, the curve has no corner and `params` stay.
        """

        def residuals(point: Array) -> Array:
            return cholesky.whiten((self.y - self.mean(self.x, point, 0))[None, :, None])[0, :, 0]

        smooth = replace(self, corner=None), params
        free = ~self.active(params)
        left = residuals(params)
        deviation = np.sqrt(np.mean(left**2))
        if not free.any() or np.allclose(self.at(params, 0), self.y, rtol=1e-10, atol=0):
            return smooth
        jacobian = cholesky.whiten(self.at(params, 1)[None, :, free])[0] / deviation
        upper = triangle(np.column_stack([jacobian, left / deviation]))
        inverse, singular = lapack.dtrtri(upper[: free.sum(), :-1])
        if singular or not np.linalg.norm(upper[: free.sum(), -1]) > STALLED / 100:
            return smooth

        def squares(point: Array) -> float:
            inside = ((point >= self.bounds[0]) & (point <= self.bounds[1])).all()
            total = np.sum((residuals(point) / deviation) ** 2) if inside else np.nan
            return np.inf if np.isnan(total) else float(total)

        lowest = kinks.descend(squares, params, np.eye(len(params))[:, free] @ inverse)
        errors = np.zeros(len(params))
        errors[free] = 1 / np.linalg.norm(jacobian, axis=0)
        corner = kinks.find(residuals, lowest, errors)
        return (replace(self, corner=corner), lowest) if corner.any() else smooth

    def _polish(self, params: Array, cholesky: Cholesky) -> Array | None:
        """Newton's method; None as soon as it falters or leaves the bounds."""
        k = len(params)
        previous = np.inf
        curvature = None
        for _ in range(8):
            augmented = np.column_stack(
                [self.mean(self.x, params, 1), self.y - self.mean(self.x, params, 0)]
            )
            if not np.isfinite(augmented).all():
                return None
            whitened = cholesky.whiten(augmented[None])
            upper = triangle(whitened[0])
            squares = float(upper[:, k] @ upper[:, k])
            inverse, singular = lapack.dtrtri(upper[:k, :k])
            if singular or not squares <= previous * (1 + 1e-12):
                return None
            if np.linalg.norm(upper[:k, k]) <= SETTLED / 100 * np.sqrt(squares / len(augmented)):
                return params
            if curvature is None or previous > 1.0001 * squares:
                weights = cholesky.whiten(whitened[:, :, k:], transpose=True)[0, :, 0]
                curvature = np.tensordot(weights, self.mean(self.x, params, 2), 1)
            root = upper_root((np.eye(k) - inverse.T @ curvature @ inverse)[None])[0]
            step = inverse @ lapack.dpotrs(root, upper[:k, k])[0]
            params = params + step
            previous = squares
            if not ((params > self.bounds[0]) & (params < self.bounds[1])).all():
                return None
        return None

    def _search(
        self, start: Array, cholesky: Cholesky, limit: int, tolerance: float
    ) -> tuple[Array, bool]:
        """A trust-region search within the bounds, and whether it ended before `limit`."""
        size = np.linalg.norm(cholesky.whiten(self.y[None, :, None])) or 1.0

        def whitened(values: Array) -> Array:
            return cholesky.whiten(values.reshape(1, len(values), -1))[0] / size

        found = least_squares(
            lambda p: whitened(self.mean(self.x, p, 0) - self.y)[:, 0],
            start,
            lambda p: whitened(self.at(p, 1)),
            bounds=tuple(self.bounds),
            ftol=tolerance,
            xtol=1e-15,
            gtol=None,
            max_nfev=limit,
        )
        # The search stays strictly inside. Put on its bound what it has pressed there.
        side = np.where(found.grad > 0, self.bounds[0], self.bounds[1])
        effect = np.abs(found.x - side) * np.linalg.norm(found.jac, axis=0)
        pressed = effect < 1e-6 * np.linalg.norm(found.fun)
        return np.where(pressed, side, found.x), found.status > 0


@dataclass(frozen=True)
class CurveTrend:
    """The `curve` as a result sees it. `x` has the regressors in the caller's row order."""

    curve: Curve
    x: Array
    linear = False

    def linearize(self, params: Array) -> tuple[Array, Array]:
        return self.curve.at(params, 0, self.x), self.curve.at(params, 1, self.x)

    def same_as(self, other: object) -> bool:
        if not isinstance(other, CurveTrend) or not np.array_equal(self.curve.x, other.curve.x):
            return False
        own = self.curve.mean
        theirs = other.curve.mean
        if isinstance(own, Function) and isinstance(theirs, Function):
            return own.functions[0] is theirs.functions[0]
        return isinstance(own, Formula) and own == theirs
