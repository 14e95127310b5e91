"""A fitted model as arrays: the estimates, and all that follows from them.

The model is y = F b + V u + e, with the trend's coefficients b, random amplitudes u and noise e.
theta is the vector of the covariance parameters of u and e. An `Estimator` finds theta; then

- generalised least squares at that theta (`gls`) gives b and its covariance, and `krige` predicts;
- the likelihood's `derivatives` in theta, or the `posterior` around it, say how well theta is
  known, which the methods in ``mse/`` turn into wider intervals;
- `refit` and the methods after it treat simulated series as the data was, for the bootstrap.

A `Fit` is frozen, so each of these is worked out once, when it is first asked for. The arithmetic
is done in *working columns*, a well-conditioned basis of F; `to_params` leads back to the user's.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._typing import Array
from ..core.derivatives import Derivatives, QuadraticForm
from ..core.findings import Findings
from ..core.gls import GLS
from ..core.kriging import Kriged, krige
from ..core.linear_model import LinearModel
from ..core.target import Target
from ..core.theta import Layout
from ..core.transform import IDENTITY, Transform
from ..numerics.linalg import scaled_inverse
from .estimate import Problem, ThetaEstimate
from .estimator import Estimator
from .knowledge import POINT, Knowledge
from .posterior import HeldPosterior, Likelihood, Posterior


@dataclass(frozen=True)
class Fit:
    """A model at one estimate of theta, with all that follows from it.

    Attributes
    ----------
    linear_model : LinearModel
        The design and the data.
    estimator, options : Estimator, mapping
        How theta was estimated, so that simulated series can be treated alike.
    known : ndarray, shape (size,)
        theta with NaN for what was estimated.
    mean : {"gls", "ols"}
        The estimator of the trend.
    estimate : ThetaEstimate
        What the estimator returned.
    theta : ndarray, shape (size,)
        The estimate, or the true value that `at` puts in its place.
    transform : Transform
        The response of `linear_model` is on its scale.
    knowledge : Knowledge
        Whether `theta` is all that is known, or the middle of a posterior.
    inference : {"satterthwaite", "integrated"}
        How the trend's parameters are tested.
    source : Fit or None
        The fit to other rows that gave `theta`, if that is held, as after ``append``.
    findings : tuple of Finding, or None
        The outliers whose columns `linear_model` has. None if they were not looked for.
    """

    linear_model: LinearModel
    estimator: Estimator
    options: Mapping[str, Any]
    known: Array
    mean: str
    estimate: ThetaEstimate
    theta: Array
    _: KW_ONLY
    transform: Transform = IDENTITY
    knowledge: Knowledge = POINT
    inference: str = "satterthwaite"
    source: Fit | None = None
    findings: Findings | None = None

    @classmethod
    def of(
        cls, problem: Problem, estimator: Estimator, options: Mapping[str, Any], mean: str
    ) -> Fit:
        """Estimate what `problem` leaves open."""
        problem, estimate, knowledge = estimator.estimate(problem, options)
        return cls(
            problem.linear_model,
            estimator,
            estimator.kept(options),
            problem.known,
            mean,
            estimate,
            estimate.first,
            transform=problem.transform,
            knowledge=knowledge,
        )

    @property
    def estimated(self) -> Fit:
        """The fit whose rows say how well theta is known."""
        return self.source or self

    @property
    def layout(self) -> Layout:
        return self.linear_model.layout

    @property
    def sigma2(self) -> float:
        return float(self.theta[self.layout.sigma2])

    @property
    def unit(self) -> float:
        """What turns `sigma2` into the ``scale`` that users see, and so scales whitened values.

        The groups' effects make a sum of any structure. Its ``sigma2`` then lies among the noise's
        own parameters, and the first entry of theta is 1. Everywhere else this is 1.
        """
        names = self.layout.space.names
        moved = len(self.linear_model.solver.entries) and "sigma2" in names
        return float(self.noise_params[names.index("sigma2")] or 1.0) if moved else 1.0

    @property
    def noise_params(self) -> Array:
        return self.theta[self.layout.noise_params]

    @cached_property
    def free(self) -> Array:
        """Which entries of theta were estimated."""
        return np.isnan(self.known)

    @cached_property
    def plugged_in(self) -> Array:
        """Those of them that predictions take at one value, and do not average over."""
        return self.knowledge.plugged_in(self.free)

    @cached_property
    def scale_is_free(self) -> bool:
        """Whether all the variances may grow together, so that intervals are t and not normal."""
        return self.layout.scale_is_free(self.known)

    @property
    def free_noise_params(self) -> Array:
        """Which of the structure's own parameters were estimated."""
        return self.free[self.layout.noise_params]

    @cached_property
    def posterior(self) -> Posterior:
        """Weighted values of theta, over which ``method="integrated"`` averages."""
        likelihood = self._likelihood
        if self.source is not None:
            return HeldPosterior(likelihood, self.source.posterior)
        nodes = self.knowledge.nodes(likelihood, self.theta, self.known)
        return Posterior(likelihood, nodes, self.degrees)

    @property
    def _likelihood(self) -> Likelihood:
        return Likelihood(self.linear_model, self.scale_is_free, self.transform)

    def at(self, theta: Array, params: Array | None = None) -> Self:
        """The same estimator under other true values; a linear trend's do not count.

        What was known stays known, at its true value.
        """
        self.estimator.as_point(
            "A 'bayes' fit has no one true value to suppose. Fit with method='reml' to use at=."
        )
        return replace(self, theta=theta, known=np.where(self.free, np.nan, theta), source=None)

    def with_estimate(self, linear_model: LinearModel, estimate: ThetaEstimate) -> Self:
        """The same kind of fit to another series, which gave `estimate`."""
        theta = estimate.first
        return replace(self, linear_model=linear_model, estimate=estimate, theta=theta, source=None)

    def compact(self) -> Self:
        """Without the sample, as far as forecasts allow. It serves ``remove_data``."""
        if self.knowledge.varies(self.transform):  # Each node transforms the response anew.
            return replace(self, linear_model=self.linear_model.compact(keep_rows=True))
        # The covariance of an OLS trend needs the design's rows.
        keep_rows = self.mean == "ols" and not self.linear_model.solver.white
        linear_model = self.linear_model.compact(keep_rows)
        return replace(self, linear_model=linear_model, transform=self.transform.compact())

    def remarks(self, names: list[Any]) -> list[str]:
        """What users must know about the trend's parameters, which have these names."""
        return []

    def state(self) -> dict[str, Any]:
        """What a subclass has to save."""
        return {}

    @cached_property
    def gls(self) -> GLS:
        """The model solved at `theta`."""
        return GLS.at(self.linear_model, self.theta)

    @cached_property
    def coefficients(self) -> Array:
        """The trend in the working columns, (1, k)."""
        return self.gls.coefficients(self.mean)

    @property
    def params(self) -> Array:
        """The trend's parameters as users see them."""
        return self.to_params(self.coefficients)

    @property
    def to_user(self) -> Array:
        """From the working columns to the trend's parameters; a zero row for one held fixed."""
        return self.linear_model.to_user

    def to_params(self, coefficients: Array) -> Array:
        """The trend's parameters from `coefficients`, (1, k), in the working columns."""
        return self.to_user @ (coefficients[0] + self.linear_model.shift + self._offset)

    @cached_property
    def _offset(self) -> Array | float:
        """The constant that the transform has left out, in the working columns."""
        if not self.transform.offset:
            return 0.0
        return self.transform.offset * self.linear_model.constant

    @property
    def needs_no_covariance(self) -> bool:
        """Whether the trend is the ordinary one, as GLS is too where F'V = 0."""
        linear_model = self.linear_model
        random = linear_model.plain[0, :, linear_model.k : -1]
        orthogonal = np.abs(random[: linear_model.k]) <= 1e-10 * np.linalg.norm(random, axis=0)
        return self.mean == "ols" or bool(linear_model.solver.white and orthogonal.all())

    @cached_property
    def root(self) -> Array:
        """A with A'A the covariance of `coefficients`."""
        return np.sqrt(self.sigma2) * self.gls.coefficient_root(self.mean)[0]

    def contrast_root(self, contrasts: Array) -> Array:
        """The same for linear combinations of `params`, (m, k)."""
        return self.root @ (contrasts @ self.to_user).T

    @cached_property
    def unidentified(self) -> list[int]:
        """The working columns of the trend that a unit root of the noise absorbs.

        With rho at 1, say, the noise is a random walk, and the data cannot tell its level from the
        trend's constant.
        """
        roots = self.layout.space.unit_roots(self.noise_params)
        return [self.linear_model.roots[r] for r in roots if r in self.linear_model.roots]

    @cached_property
    def at_bound(self) -> Array:
        """Which estimated entries of theta are at the edge of their range."""
        return self.estimated.layout.at_bound(self.theta) & self.free

    @property
    def degrees(self) -> float:
        """The degrees of freedom of the noise's scale; infinite if that is known."""
        estimated = self.estimated
        return estimated._likelihood.degrees(self.knowledge.spent(estimated.linear_model))

    def loglike(self, gls: GLS, sigma2: float, coefficients: Array) -> float:
        """What ML and REML maximise; otherwise the likelihood at these estimates."""
        restricted = self.estimator.likelihood and self.estimator.restricted
        value = gls.loglike(sigma2, restricted)
        if not self.estimator.likelihood:
            value -= gls.excess(coefficients) / (2 * sigma2)
        return float(value[0] + self.transform.log_jacobian(gls.degrees(restricted)))

    def inverse_information(self, free: Array, derivatives: Derivatives) -> Array:
        """The inverse restricted information of the entries `free`, which `derivatives` are in."""
        if self.source is not None:
            derivatives = self.source.differentiate(free)
        return scaled_inverse(derivatives.information(restricted=True)[0])

    def differentiate(self, free: Array, rows: bool = False) -> Derivatives:
        """Derivatives in the entries that `free` marks; `rows` keeps correlated rows whole."""
        correlated = not self.linear_model.solver.white
        return Derivatives(
            self.linear_model, self.theta, free, correlated and (rows or self.mean == "ols")
        )

    @cached_property
    def derivatives(self) -> Derivatives:
        """Those in all the estimated entries."""
        return self.differentiate(self.free)

    @cached_property
    def asymptotic_covariance(self) -> Array:
        """The inverse of the expected information of the free parameters."""
        return scaled_inverse(self.estimated.derivatives.information(self.estimator.restricted)[0])

    @cached_property
    def expansion(self) -> tuple[Derivatives, QuadraticForm, Array, Array]:
        """The estimator's error to first order, which is a quadratic form in the data.

        Returns the derivatives, that form in standard normal variables, and its mean and
        covariance, which are the estimator's bias and covariance.
        """
        derivatives = self.differentiate(self.free, rows=True)
        form = derivatives.standardize(self.estimator.as_point().form(self, derivatives))
        return derivatives, form, *derivatives.moments(form)

    def krige(self, target: Target, joint: bool = False) -> Kriged:
        """Predict `target` with `theta` taken as true; with all covariances if `joint`."""
        return krige(self.gls, target, self.mean, joint, self.coefficients)

    def retarget(self, target: Target) -> Target:
        """`target` as this fit sees it: a nonlinear trend is linearised anew."""
        return target

    def refit(self, count: int, rng: np.random.Generator) -> tuple[LinearModel, ThetaEstimate]:
        """Simulate `count` series, and estimate each as the data was."""
        simulated = self.linear_model.simulate(self.theta, count, rng)
        return simulated, self.estimator.as_point().run(simulated, self.known, **self.options)

    def simulate_theta(self, count: int, rng: np.random.Generator) -> Array:
        """Estimates from simulated series, (count, size); NaN where they do not converge."""
        estimate = self.refit(count, rng)[1]
        return np.where(estimate.converged[:, None], estimate.theta, np.nan)

    def simulate_fits(self, count: int, rng: np.random.Generator) -> list[Fit]:
        """Fits to simulated series, leaving out those that fail."""
        fits: list[Fit] = []
        for _ in range(count):
            linear_model, estimate = self.refit(1, rng)
            if usable(linear_model, estimate, self.free)[0]:
                fits.append(self.with_estimate(linear_model, estimate))
        return fits

    def baseline(self, target: Target, joint: bool) -> tuple[Array, Array]:
        """The MSE of the best predictor, and the mean square of `replicate`'s control."""
        best = krige(self.gls, target, joint=joint)
        floor = self.sigma2 * (best.noise + best.trend)[0]
        return floor, np.zeros_like(floor)

    def replicate(self, target: Target, count: int, rng: np.random.Generator) -> Array:
        """Three arrays (count, targets) for simulated series.

        They are the prediction less the best one, NaN where the fit fails; the plug-in
        MSE; and a control variate for the first, of which a linear model needs none.
        """
        simulated, estimate = self.refit(count, rng)
        good = usable(simulated, estimate, self.free)[:, None]
        theta = np.where(good, estimate.theta, self.theta)
        refit = krige(GLS.at(simulated, theta), target, self.mean)
        best = krige(GLS.at(simulated, np.tile(self.theta, (count, 1))), target)
        gap = np.where(good, refit.mean - best.mean, np.nan)
        plug_in = theta[:, self.layout.sigma2, None] * (refit.noise + refit.trend)
        return np.array([gap, plug_in, np.zeros_like(gap)])

    def chunk(self, targets: int) -> int:
        """How many replicates to work on at once."""
        q = self.linear_model.p + 1
        cells = self.linear_model.solver.cells(targets) * q + 8 * q**2
        return int(np.clip(2**20 // cells, 1, 1000))


def usable(linear_model: LinearModel, estimate: ThetaEstimate, free: Array) -> Array:
    """Which series have converged to a valid covariance."""
    return estimate.converged & linear_model.layout.valid(estimate.theta, free)
