"""Estimators of theta, and a frozen estimate with all that follows from it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from .._typing import Array
from .._warn import warn
from ..core.boxcox import BoxCox
from ..core.derivatives import Derivatives, QuadraticForm
from ..core.gls import GLS
from ..core.kriging import Kriged, krige
from ..core.linear_model import LinearModel
from ..core.target import Target
from ..core.theta import Layout
from ..covariance.solvers.wrappers import EffectSolver
from ..exceptions import EstimateWarning
from ..numerics.linalg import scaled_inverse
from .posterior import (
    FEWEST_INTEGRATED,
    HeldPosterior,
    Likelihood,
    Nodes,
    Posterior,
    integration_nodes,
)


def first_series(values: Array) -> Array:
    """The first row of values that have one for each series."""
    return values[0]


class ThetaEstimate(NamedTuple):
    """What an estimator returns.

    Attributes
    ----------
    theta : ndarray, shape (series, size)
        The estimate for each series.
    converged : ndarray of bool, shape (series,)
        Whether its iteration converged.
    path : ndarray, shape (iterations, size)
        theta at each iteration, for the first series.
    prior : ndarray, shape (size,), or None
        The theta at which a locally optimal estimator was last linearised.
    stages : ndarray, shape (iterations, k), or None
        The trend that went with each row of `path`, where that is not the GLS trend there.
    """

    theta: Array
    converged: Array
    path: Array
    prior: Array | None = None
    stages: Array | None = None

    @classmethod
    def final(cls, theta: Array, converged: Array | None = None) -> ThetaEstimate:
        """An estimate with no path but its end. By default every series has converged."""
        converged = np.ones(len(theta), bool) if converged is None else converged
        return cls(theta, converged, first_series(theta)[None])

    @property
    def first(self) -> Array:
        """theta for the first series, which outside a simulation is the only one."""
        return first_series(self.theta)


@dataclass(frozen=True)
class Estimator:
    """A row of a family's table of estimators.

    Attributes
    ----------
    name : str
        What users pass as `method`.
    run : callable
        ``run(linear_model, known, **options)`` estimates theta for every series.
    form : callable
        ``form(fit, derivatives)`` is the estimator's error as a `QuadraticForm`, with
        `derivatives.theta` taken as true.
    options : mapping
        The keywords of `run`, with their defaults.
    likelihood : bool
        Whether it maximises a likelihood.
    restricted : bool
        Whether its likelihood or information is that of REML.
    quadratic : bool
        Whether the MSE correction for quadratic estimators applies to it.
    mean : {"gls", "ols"}
        The estimator of the trend that goes with it by default.
    """

    name: str
    run: Callable[..., ThetaEstimate]
    form: Callable[[Fit, Derivatives], QuadraticForm]
    options: Mapping[str, Any] = field(default_factory=dict)
    likelihood: bool = False
    restricted: bool = True
    quadratic: bool = True
    mean: str = "gls"


def table(*rows: Estimator) -> dict[str, Estimator]:
    """The estimators by name."""
    return {row.name: row for row in rows}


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
    transform : BoxCox or None
        The response of `linear_model` is on its scale.
    nodes : Nodes or None
        The posterior of a ``"bayes"`` fit, whose medians are `theta`.
    inference : {"satterthwaite", "integrated"}
        How the trend's parameters are tested.
    source : Fit or None
        The fit to other rows that gave `theta`, if it is held.
    """

    linear_model: LinearModel
    estimator: Estimator
    options: Mapping[str, Any]
    known: Array
    mean: str
    estimate: ThetaEstimate
    theta: Array
    transform: BoxCox | None = field(default=None, kw_only=True)
    nodes: Nodes | None = field(default=None, kw_only=True)
    inference: str = field(default="satterthwaite", kw_only=True)
    source: Fit | None = field(default=None, kw_only=True)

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
        """The ``sigma2`` of a structure that is in a sum only with the groups' effects; else 1."""
        solver = self.linear_model.solver
        names = self.layout.space.names
        own = isinstance(solver, EffectSolver) and len(solver.entries) and "sigma2" in names
        return float(self.noise_params[names.index("sigma2")] or 1.0) if own else 1.0

    @property
    def noise_params(self) -> Array:
        return self.theta[self.layout.noise_params]

    @cached_property
    def free(self) -> Array:
        """Which entries of theta were estimated."""
        return np.isnan(self.known)

    @cached_property
    def scale_is_free(self) -> bool:
        return self.layout.scale_is_free(self.known)

    @property
    def free_noise_params(self) -> Array:
        """Which of the structure's own parameters were estimated."""
        return self.free[self.layout.noise_params]

    @cached_property
    def posterior(self) -> Posterior:
        """That of a ``"bayes"`` fit; otherwise that of the noise's parameters alone."""
        likelihood = Likelihood(self.linear_model, self.scale_is_free, self.transform)
        if self.source is not None:
            return HeldPosterior(likelihood, self.source.posterior)
        nodes = self.nodes or integration_nodes(likelihood, self.theta, self.known)
        if self.nodes is None and nodes.ess < FEWEST_INTEGRATED:
            warn(
                f"The average over the correlation is worth only {nodes.ess:.0f} exact draws, so "
                "intervals are rough. Use a structure with fewer parameters, or give some in "
                "vcomp.",
                EstimateWarning,
            )
        return Posterior(likelihood, nodes, self.degrees)

    def at(self, theta: Array, params: Array | None = None) -> Self:
        """The same estimator under other true values; a linear trend's do not count.

        What was known stays known, at its true value.
        """
        if self.nodes is not None:
            raise ValueError(
                "A 'bayes' fit has no one true value to suppose. Fit with method='reml' to use at=."
            )
        return replace(self, theta=theta, known=np.where(self.free, np.nan, theta), source=None)

    def compact(self) -> Self:
        """Without the sample. The covariance of an OLS trend needs the design's rows."""
        keep_rows = self.mean == "ols" and not self.linear_model.solver.white
        transform = self.transform
        if self.nodes is not None and self.nodes.powers is not None:
            keep_rows = True  # Each node transforms the response anew.
        elif transform is not None:
            transform = replace(transform, logs=None)
        return replace(self, linear_model=self.linear_model.compact(keep_rows), transform=transform)

    def remarks(self, names: list[Any]) -> list[str]:
        """What users must know about the trend's parameters, which have these names."""
        return []

    def state(self) -> dict[str, Any]:
        """What a subclass has to save."""
        return {}

    @cached_property
    def gls(self) -> GLS:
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
        if self.transform is None or not self.transform.offset:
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

    @cached_property
    def unidentified(self) -> list[int]:
        """The working columns of the trend that a unit root of the noise absorbs."""
        roots = self.layout.space.unit_roots(self.noise_params)
        return [self.linear_model.roots[r] for r in roots if r in self.linear_model.roots]

    @cached_property
    def at_bound(self) -> Array:
        """Which estimated entries of theta are at the edge of their range."""
        return self.estimated.layout.at_bound(self.theta) & self.free

    @property
    def degrees(self) -> float:
        """The degrees of freedom of the noise's scale.

        Random columns count against them, unless their variances are averaged over.
        """
        linear_model = self.estimated.linear_model
        columns = linear_model.rank if self.nodes is None else linear_model.k
        return linear_model.degrees(False) - columns if self.scale_is_free else np.inf

    def loglike(self, gls: GLS, sigma2: float, coefficients: Array) -> float:
        """What ML and REML maximise; otherwise the likelihood at these estimates."""
        restricted = self.estimator.likelihood and self.estimator.restricted
        value = gls.loglike(sigma2, restricted)
        if not self.estimator.likelihood:
            value -= gls.excess(coefficients) / (2 * sigma2)
        if self.transform is not None:
            value += self.transform.log_jacobian(gls.degrees(restricted))
        return float(value[0])

    def spread(self, free: Array, derivatives: Derivatives) -> Array:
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
        return self.differentiate(self.free)

    @cached_property
    def asymptotic_covariance(self) -> Array:
        """The inverse of the expected information of the free parameters."""
        return scaled_inverse(self.estimated.derivatives.information(self.estimator.restricted)[0])

    @cached_property
    def expansion(self) -> tuple[Derivatives, QuadraticForm, Array, Array]:
        """The derivatives, the estimator as a standardised form, its bias and its covariance."""
        derivatives = self.differentiate(self.free, rows=True)
        form = derivatives.standardize(self.estimator.form(self, derivatives))
        return derivatives, form, *derivatives.moments(form)

    def krige(self, target: Target, joint: bool = False) -> Kriged:
        return krige(self.gls, target, self.mean, joint, self.coefficients)

    def retarget(self, target: Target) -> Target:
        """`target` as this fit sees it: a nonlinear trend is linearised anew."""
        return target

    def refit(self, count: int, rng: np.random.Generator) -> tuple[LinearModel, ThetaEstimate]:
        """Simulate `count` series, and estimate each as the data was."""
        simulated = self.linear_model.simulate(self.theta, count, rng)
        return simulated, self.estimator.run(simulated, self.known, **self.options)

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
                theta = estimate.first
                fits.append(
                    replace(
                        self, linear_model=linear_model, estimate=estimate, theta=theta, source=None
                    )
                )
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
