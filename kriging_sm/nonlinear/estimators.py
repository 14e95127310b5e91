"""Least squares for a nonlinear mean, alternating with the covariance's estimator.

At the estimate the model is linearised: the Jacobian is the design and the residuals
are the response. From there everything of the linear model applies. A parameter that
ends on its bound is held there, and has no column.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._typing import Array
from ..core.gls import GLS
from ..core.kriging import krige
from ..core.linear_model import LinearModel
from ..core.target import Target
from ..covariance.solvers.cholesky import Identity
from ..estimation.estimator import PointEstimator
from ..estimation.fit import Fit, usable
from ..estimation.residuals import draw
from .curve import SETTLED, STALLED, Curve, CurveError

_EVALUATIONS = 5_000
_ROUNDS = 100


def _distance(
    linear_model: LinearModel, theta: Array, known: Array, mean: str
) -> tuple[float, Array]:
    """The length of the Gauss-Newton step in standard errors, and the step."""
    k = linear_model.k
    upper = linear_model.plain[0] if mean == "ols" else GLS.at(linear_model, theta).upper[0]
    jacobian = upper[:k, :k] @ linear_model.basis.backward[:k, :k]
    wanted = upper[:k, k] + upper[:k, :k] @ linear_model.shift
    sizes = np.linalg.norm(jacobian, axis=0)
    step = np.linalg.lstsq(jacobian / sizes, wanted, rcond=None)[0] / sizes
    deviation = abs(upper[k, k]) / np.sqrt(linear_model.n)
    if not linear_model.layout.scale_is_free(known):
        deviation = max(deviation, np.sqrt(theta[linear_model.layout.sigma2]))
    return float(np.linalg.norm(jacobian @ step) / deviation), step


def fit_curve(
    curve: Curve,
    start: Array,
    estimator: PointEstimator,
    options: Mapping[str, Any],
    known: Array,
    mean: str,
    maxiter: int | None = None,
) -> CurveFit:
    """Minimise, estimate the covariance at the linearisation, and repeat until settled."""
    solver = curve.solver
    layout = curve.layout
    noise_params = known[layout.noise_params]
    weighted = mean == "gls" and not solver.white
    iterated = weighted and np.isnan(noise_params).any()
    cholesky = (
        solver.cholesky(noise_params[None]) if weighted and not iterated else Identity(len(curve.y))
    )
    params = start
    points = []
    path: list[Array] = []
    for _ in range(maxiter or _ROUNDS):
        with np.errstate(all="ignore"):
            params, ended = curve.minimize(params, cholesky, maxiter or _EVALUATIONS, bool(path))
            if ended and (path or not iterated):
                curve, params = curve.into_corner(params, cholesky)
        held = curve.active(params)
        linear_model = curve.linearize(params, held)
        if linear_model.exact_fit and layout.scale_is_free(known):
            raise CurveError(
                "The mean is an exact fit, so there is no variance to estimate. If it is known, "
                "give it in vcomp."
            )
        estimate = estimator.run(linear_model, known, **options)
        theta = estimate.first
        path.append(theta)
        points.append(params)
        settled = ended
        if mean == "gls" and not usable(linear_model, estimate, np.isnan(known))[0]:
            break
        length, step = _distance(linear_model, theta, known, mean)
        rounding = bool((np.abs(step) <= 1e-9 * np.abs(params[~held])).all())
        settled = ended and (length < STALLED or rounding)
        repeated = len(path) > 1 and np.allclose(theta, path[-2], rtol=1e-9, atol=0)
        # At a kink the search has no derivatives, and so only half of the digits.
        enough = SETTLED if curve.corner is None else STALLED / 10
        # The step says nothing of a held parameter, which new weights may set free.
        arrived = (length < enough or rounding) and (len(path) > 1 or not held.any())
        if not (iterated and ended) or arrived or repeated:
            break
        cholesky = solver.cholesky(theta[None, layout.noise_params])
    moves = (np.array(points) - params)[:, ~held]
    stages = np.linalg.solve(linear_model.to_user, moves.T).T - linear_model.shift
    estimate = estimate._replace(
        converged=estimate.converged & settled, path=np.array(path), stages=stages
    )
    return CurveFit(
        linear_model, estimator, options, known, mean, estimate, theta, curve, params, held
    )


@dataclass(frozen=True)
class CurveFit(Fit):
    """The fit of a nonlinear mean. Its `linear_model` is `curve` linearised at `point`.

    Attributes
    ----------
    curve : Curve
    point : ndarray, shape (k,)
        The parameters of the mean.
    held : ndarray of bool, shape (k,)
        Which of them lie on a bound, and so have no column in `linear_model`.
    """

    curve: Curve
    point: Array
    held: Array

    def at(self, theta: Array, params: Array | None = None) -> Self:
        fit = super().at(theta)
        if params is None:
            return fit
        held = self.held & (params == self.point)
        return replace(
            fit, point=params, held=held, linear_model=self.curve.linearize(params, held)
        )

    def compact(self) -> Self:
        curve = replace(self.curve, x=self.curve.x[:0].copy(), y=self.curve.y[:0].copy())
        return replace(super().compact(), curve=curve)

    def state(self) -> dict[str, Any]:
        corner = self.curve.corner
        return {"point": self.point} | ({} if corner is None else {"corner": corner})

    def loglike(self, gls: GLS, sigma2: float, coefficients: Array) -> float:
        """A fit that stops short does not have what the linearised model would gain."""
        value = super().loglike(gls, sigma2, coefficients)
        if self.estimator.likelihood and self.mean == "gls" and not self.estimate.converged[0]:
            value -= float(gls.excess(coefficients)[0]) / (2 * sigma2)
        return value

    def remarks(self, names: list[Any]) -> list[str]:
        held = [str(name) for name, own in zip(names, self.held) if own]
        if not held:
            return []
        return [
            f"The estimate of {', '.join(held)} is on its bound, and is taken as known: it has "
            "no standard error, and intervals do not allow for one. If it is not known, widen "
            "the bounds."
        ]

    @cached_property
    def coefficients(self) -> Array:
        return -self.linear_model.shift[None]

    @cached_property
    def to_user(self) -> Array:
        return np.eye(len(self.held))[:, ~self.held] @ self.linear_model.to_user

    def to_params(self, coefficients: Array) -> Array:
        return self.point + super().to_params(coefficients)

    @property
    def needs_no_covariance(self) -> bool:
        return self.mean == "ols"

    def retarget(self, target: Target) -> Target:
        assert target.mean is not None
        design = target.mean(self.point, 1)
        offset = target.mean(self.point, 0)
        return replace(target, design=design[:, ~self.held], offset=offset)

    def _refits(self, count: int, rng: np.random.Generator) -> list[tuple[Curve, Self | None]]:
        """Simulated curves, each with its fit from the truth, or None where that fails."""
        trend = self.curve.at(self.point, 0)
        refits: list[Any] = []
        estimator = self.estimator.as_point()
        for errors in draw(self, np.empty((len(trend), 0)), count, rng).T:
            curve = replace(self.curve, y=trend + errors)
            try:
                fit = fit_curve(curve, self.point, estimator, self.options, self.known, self.mean)
            except CurveError:
                refits.append((curve, None))
            else:
                refits.append((curve, fit if fit.estimate.converged[0] else None))
        return refits

    def _usable(self, fit: Fit | None) -> bool:
        return fit is not None and bool(usable(fit.linear_model, fit.estimate, self.free)[0])

    def simulate_theta(self, count: int, rng: np.random.Generator) -> Array:
        failed = np.full(len(self.theta), np.nan)
        return np.array([fit.theta if fit else failed for _, fit in self._refits(count, rng)])

    def simulate_fits(self, count: int, rng: np.random.Generator) -> list[Fit]:
        return [fit for _, fit in self._refits(count, rng) if fit and self._usable(fit)]

    def baseline(self, target: Target, joint: bool) -> tuple[Array, Array]:
        """The bound (8), which the predictor at the truth attains, and the linear term."""
        linear = self.krige(target, joint)
        return self.sigma2 * linear.noise[0], self.sigma2 * linear.trend[0]

    def replicate(self, target: Target, count: int, rng: np.random.Generator) -> Array:
        """Bootstrap replicates, (3, count, targets), with NaN where a refit fails.

        The three are the refitted predictor less the best one, the refit's plug-in MSE, and
        as a control variate the linearised predictor less the best one.
        """
        found = np.full((3, count, len(target)), np.nan)
        for i, (curve, fit) in enumerate(self._refits(count, rng)):
            if fit is None or not self._usable(fit):
                continue
            try:
                refit = fit.krige(fit.retarget(target))
            except CurveError:
                continue
            truth = replace(self, curve=curve).at(self.theta, self.point)
            best = truth.krige(target).mean
            linear = krige(truth.gls, target, self.mean).mean
            variance = fit.sigma2 * (refit.noise + refit.trend)
            found[:, i] = np.concatenate([refit.mean - best, variance, linear - best])
        return found

    def chunk(self, targets: int) -> int:
        return int(np.clip(2**20 // self.linear_model.n, 1, 25))
