"""A frozen estimate, with what follows from it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from .._typing import Array
from .estimate import Estimate, Estimator, Form
from .kriging import Kriged, krige
from .likelihood import maximum_likelihood
from .linalg import scaled_inverse
from .local import Local
from .newton import MAXITER
from .problem import Problem
from .solution import Solution
from .target import Target


@dataclass(frozen=True)
class Fit:
    """`theta` is the estimate, or the true value that `at=` puts in its place."""

    problem: Problem
    estimator: Estimator
    options: Mapping[str, Any]
    known: Array
    mean: str
    estimate: Estimate
    theta: Array

    @property
    def free(self) -> Array:
        return np.isnan(self.known)

    def at(self, theta: Array, params: Array | None = None) -> Self:
        """The same estimator under other true values; a linear trend's do not count.

        What was known stays known, at its true value.
        """
        return replace(self, theta=theta, known=np.where(self.free, np.nan, theta))

    def compact(self) -> Self:
        """Without the sample. The covariance of an OLS trend needs the design's rows."""
        keep_rows = self.mean == "ols" and not self.problem.solver.white
        return replace(self, problem=self.problem.compact(keep_rows))

    def remarks(self, names: list[Any]) -> list[str]:
        """What users must know about the trend's parameters, which have these names."""
        return []

    def state(self) -> dict[str, Any]:
        """What a subclass has to save."""
        return {}

    @cached_property
    def solution(self) -> Solution:
        return Solution.at(self.problem, self.theta)

    @cached_property
    def coefficients(self) -> Array:
        """The trend in the working columns, (1, k)."""
        return self.solution.coefficients(self.mean)

    @property
    def params(self) -> Array:
        return self.to_params(self.coefficients)

    @property
    def to_user(self) -> Array:
        """From the working columns to the trend's parameters; a zero row for one held fixed."""
        return self.problem.to_user

    def to_params(self, coefficients: Array) -> Array:
        return self.to_user @ (coefficients[0] + self.problem.shift)

    @property
    def needs_no_covariance(self) -> bool:
        """Whether the trend is the ordinary one, as GLS is too where F'V = 0."""
        problem = self.problem
        random = problem.plain[0, :, problem.k : -1]
        apart = np.abs(random[: problem.k]) <= 1e-10 * np.linalg.norm(random, axis=0)
        return self.mean == "ols" or bool(problem.solver.white and apart.all())

    @cached_property
    def root(self) -> Array:
        """A with A'A the covariance of `coefficients`."""
        return np.sqrt(self.theta[0]) * self.solution.coefficient_root(self.mean)[0]

    @cached_property
    def unidentified(self) -> list[int]:
        """The working columns of the trend that a unit root of the noise absorbs."""
        roots = self.problem.solver.unit_roots(self.theta[self.problem.noise])
        return [self.problem.roots[r] for r in roots if r in self.problem.roots]

    @cached_property
    def at_bound(self) -> Array:
        flags = self.theta == 0
        noise = self.problem.noise
        flags[noise] = self.problem.solver.at_bound(self.theta[noise])
        return flags & self.free

    @property
    def degrees(self) -> float:
        """The degrees of freedom of the noise's scale."""
        return self.problem.n - self.problem.p if self.free[0] else np.inf

    def loglike(self, solution: Solution, sigma2: float, coefficients: Array) -> float:
        """What ML and REML maximise; otherwise the likelihood at these estimates."""
        if self.estimator.likelihood:
            return float(solution.loglike(sigma2, self.estimator.restricted)[0])
        lost = solution.excess(coefficients) / (2 * sigma2)
        return float((solution.loglike(sigma2, restricted=False) - lost)[0])

    def localize(self, free: Array, rows: bool = False) -> Local:
        correlated = not self.problem.solver.white
        return Local(self.problem, self.theta, free, correlated and (rows or self.mean == "ols"))

    @cached_property
    def local(self) -> Local:
        return self.localize(self.free)

    @cached_property
    def asymptotic_covariance(self) -> Array:
        """The inverse of the expected information of the free parameters."""
        return scaled_inverse(self.local.information(self.estimator.restricted)[0])

    @cached_property
    def expansion(self) -> tuple[Local, Form, Array, Array]:
        """The estimator as a standardised quadratic form, its bias and covariance."""
        local = self.localize(self.free, rows=True)
        form = local.standardize(self.estimator.form(self, local))
        return local, form, *local.moments(form)

    def krige(self, target: Target, joint: bool = False) -> Kriged:
        return krige(self.solution, target, self.mean, joint, self.coefficients)

    def retarget(self, target: Target) -> Target:
        """`target` as this fit sees it: a nonlinear trend is linearised anew."""
        return target

    def refit(self, count: int, rng: np.random.Generator) -> tuple[Problem, Estimate]:
        """Simulate `count` series, and estimate each as the data was."""
        simulated = self.problem.simulate(self.theta, count, rng)
        return simulated, self.estimator.run(simulated, self.known, **self.options)

    def simulate_theta(self, count: int, rng: np.random.Generator) -> Array:
        estimate = self.refit(count, rng)[1]
        return np.where(estimate.converged[:, None], estimate.theta, np.nan)

    def simulate_fits(self, count: int, rng: np.random.Generator) -> list[Fit]:
        """Fits to simulated series, leaving out those that fail."""
        fits: list[Fit] = []
        for _ in range(count):
            problem, estimate = self.refit(1, rng)
            if usable(problem, estimate, self.free)[0]:
                theta = estimate.theta[0]
                fits.append(replace(self, problem=problem, estimate=estimate, theta=theta))
        return fits

    def baseline(self, target: Target, joint: bool) -> tuple[Array, Array]:
        """The MSE of the best predictor, and the mean square of `replicate`'s control."""
        best = krige(self.solution, target, joint=joint)
        floor = self.theta[0] * (best.noise + best.trend)[0]
        return floor, np.zeros_like(floor)

    def replicate(self, target: Target, count: int, rng: np.random.Generator) -> Array:
        """Three arrays (count, targets) for simulated series.

        They are the prediction less the best one, NaN where the fit fails; the plug-in
        MSE; and a control variate for the first, of which a linear model needs none.
        """
        simulated, estimate = self.refit(count, rng)
        good = usable(simulated, estimate, self.free)[:, None]
        theta = np.where(good, estimate.theta, self.theta)
        refit = krige(Solution.at(simulated, theta), target, self.mean)
        best = krige(Solution.at(simulated, np.tile(self.theta, (count, 1))), target)
        gap = np.where(good, refit.mean - best.mean, np.nan)
        return np.array([gap, theta[:, :1] * (refit.noise + refit.trend), np.zeros_like(gap)])

    def chunk(self, targets: int) -> int:
        """How many replicates to work on at once."""
        problem = self.problem
        each = problem.solver.cells(targets) * (problem.p + 1) + 8 * (problem.p + 1) ** 2
        return int(np.clip(2**20 // each, 1, 1000))


def usable(problem: Problem, estimate: Estimate, free: Array) -> Array:
    """Which series have converged to a valid covariance."""
    theta, noise = estimate.theta, problem.noise
    low, high = problem.solver.limits()
    inside = (theta[:, noise] >= low) & (theta[:, noise] <= high) | ~free[noise]
    variances = (theta[:, : noise.start] >= 0).all(axis=1) & (theta[:, 0] > 0)
    return estimate.converged & variances & inside.all(axis=1)


def scoring_form(fit: Fit, local: Local) -> Form:
    """To first order, an iterated estimator is one scoring step from the truth."""
    return local.scoring(fit.estimator.restricted, local.theta)


REML, ML = (
    Estimator(
        name,
        partial(maximum_likelihood, restricted=restricted),
        scoring_form,
        {"maxiter": MAXITER},
        likelihood=True,
        restricted=restricted,
    )
    for name, restricted in (("reml", True), ("ml", False))
)
