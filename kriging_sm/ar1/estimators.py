"""The linearised minimum norm quadratic estimators of Witkovský (1996), with gaps.

theta is (sigma2, rho). Each estimator solves K x = q, the paper's (13), for
x = (sigma2, rho - rho0) at a prior (sigma2_0, rho0). Without gaps that is his (11)
and (12).
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from ..core.derivatives import Derivatives, QuadraticForm
from ..core.gls import GLS
from ..core.linear_model import LinearModel
from ..core.theta import Layout
from ..estimation.autocovariance import MOMENT
from ..estimation.bayes import BAYES
from ..estimation.estimate import ThetaEstimate
from ..estimation.estimator import ML, REML, PointEstimator, scoring_form, table
from ..estimation.fit import Fit
from ..numerics.search import MAXITER

RULES = ("I", "II", "III")


class Equations(NamedTuple):
    """The equations K x = q at the prior (1, rho0), for each series.

    At another sigma2_0 the same equations give (sigma2, sigma2_0 (rho - rho0)).

    Attributes
    ----------
    matrix : ndarray, shape (series, 2, 2)
        K.
    right : ndarray, shape (series, 2)
        q, two quadratic forms in the residuals.
    trend : ndarray, shape (series, k)
        The GLS coefficients at rho0.
    """

    matrix: Array
    right: Array
    trend: Array


def sigma2_and_rho(layout: Layout, theta: Array) -> tuple[Any, Any]:
    """The two entries of theta, for one series or a batch."""
    (rho,) = theta[..., layout.noise_params].T
    return theta.T[layout.sigma2], rho


def equations(linear_model: LinearModel, rho: Array, unbiased: bool) -> Equations:
    """The equations at the priors `rho`, of shape (series,).

    If `unbiased`, K allows for the estimated trend, and all series must share one prior.
    """
    trend = GLS(linear_model, rho[:, None], np.empty((len(rho), 0))).coefficients("gls")
    columns = linear_model.columns()
    e = columns[:, :, -1] - (columns[:, :, :-1] @ trend[:, :, None])[:, :, 0]
    # Row t is carry e[t-1] plus an innovation; `slope` and `growth` are the
    # derivatives in rho of carry and of the innovation's log variance.
    gaps = np.diff(linear_model.solver.times)
    r = rho[:, None]
    carry = r**gaps
    slope = gaps * r ** (gaps - 1)
    stationary = 1 / (1 - r**2)
    variance = np.hstack([stationary, (1 - carry**2) * stationary])
    growth = 2 * r * stationary - np.pad(2 * carry * slope / (1 - carry**2), ((0, 0), (1, 0)))
    innovation = np.hstack([e[:, :1], e[:, 1:] - carry * e[:, :-1]])
    squares = innovation**2 / variance
    lagged = (slope * innovation[:, 1:] * e[:, :-1] / variance[:, 1:]).sum(axis=1)
    right = np.column_stack([squares.sum(axis=1), (squares * growth).sum(axis=1) + 2 * lagged])

    matrix = np.full((len(rho), 2, 2), float(linear_model.n))
    matrix[:, 0, 1] = matrix[:, 1, 0] = growth.sum(axis=1)
    matrix[:, 1, 1] = (growth**2).sum(axis=1)
    matrix[:, 1, 1] += 2 * (slope**2 * stationary / variance[:, 1:]).sum(axis=1)
    if unbiased:
        prior = linear_model.layout.join(1, noise_params=rho[0])
        matrix[:] = 2 * _at(linear_model, prior).information(True)[0]
    return Equations(matrix, right, trend)


def _at(linear_model: LinearModel, prior: Array, free: Array | None = None) -> Derivatives:
    """The derivatives of the covariance at `prior`, by default in both parameters."""
    return Derivatives(linear_model, prior, np.ones(2, bool) if free is None else free, rows=True)


def _step(
    linear_model: LinearModel, known: Array, rho: Array, rule: float | str, unbiased: bool = False
) -> tuple[Array, Array, Array]:
    """One step from the priors `rho`: the new theta, the prior used, and the trend at it.

    `rule` is sigma2_0, or names it: "I" is the new sigma2, "II" the mean square of the
    least-squares residuals, and "III" that mean square times 1 - rho0^2.
    """
    matrix, right, trend = equations(linear_model, rho, unbiased)
    known_sigma2, known_rho = sigma2_and_rho(linear_model.layout, known)
    x = np.zeros_like(right)
    if np.isnan(known).all():
        if (np.abs(np.linalg.det(matrix)) < 1e-12 * linear_model.n**2).any():
            raise ValueError(
                "The data say nothing about rho at this prior, as no two observations "
                "are adjacent. Give a prior rho other than 0, or use method='reml'."
            )
        x = np.linalg.solve(matrix, right[:, :, None])[:, :, 0]
    elif np.isnan(known_sigma2):
        x[:, 0] = right[:, 0] / matrix[:, 0, 0]
    else:
        x[:, 0] = known_sigma2
        rule = known_sigma2
        if np.isnan(known_rho):
            x[:, 1] = (right[:, 1] - matrix[:, 1, 0] * known_sigma2) / matrix[:, 1, 1]
    ordinary = linear_model.plain[:, -1, -1] ** 2 / linear_model.n
    choices = {"I": x[:, 0], "II": ordinary, "III": (1 - rho**2) * ordinary}
    prior_sigma2 = choices[rule] if isinstance(rule, str) else np.full(len(rho), rule)
    theta = linear_model.layout.join(x[:, 0], noise_params=(rho + x[:, 1] / prior_sigma2)[:, None])
    return theta, linear_model.layout.join(prior_sigma2, noise_params=rho[:, None]), trend


def _read_prior(
    prior: Any, layout: Layout, known: Array, has_scale: bool
) -> tuple[float, float | str]:
    """rho0, which is rho itself where that is known, and the `rule` of `_step`."""
    _, known_rho = sigma2_and_rho(layout, known)
    allowed = ["rho", "sigma2"] if has_scale else ["rho"]
    prior = {} if prior is None else prior
    if not hasattr(prior, "keys") or set(prior.keys()) - set(allowed):
        raise ValueError(f"prior must be a mapping with keys among {allowed}; got {prior!r}.")
    rho = prior.get("rho", 0.0)
    rule = prior.get("sigma2", "I")
    if not -1 < rho < 1:
        raise ValueError(f"The prior rho must lie inside (-1, 1); got {rho!r}.")
    if not (rule in RULES if isinstance(rule, str) else 0 < rule < np.inf):
        raise ValueError(
            f"The prior sigma2 must be positive, or one of {RULES} for Witkovský's "
            f"three estimators; got {rule!r}."
        )
    return (float(rho) if np.isnan(known_rho) else known_rho), rule


def one_step(
    linear_model: LinearModel, known: Array, prior: Mapping[str, Any] | None, unbiased: bool
) -> ThetaEstimate:
    """LMINQE, or LMINQUE if `unbiased`: the equations solved once, at the caller's prior."""
    rho, rule = _read_prior(prior, linear_model.layout, known, has_scale=True)
    theta, used, trend = _step(
        linear_model, known, np.full(linear_model.count, rho), rule, unbiased
    )
    return ThetaEstimate.final(theta)._replace(prior=used[0], stages=trend[:1])


def iterate(
    linear_model: LinearModel,
    known: Array,
    prior: Mapping[str, Any] | None,
    stages: int | None = None,
    maxiter: int = MAXITER,
) -> ThetaEstimate:
    """Repeat the two-step method. A series stops where its rho leaves (-1, 1)."""
    prior_rho, _ = _read_prior(prior, linear_model.layout, known, has_scale=False)
    rho = np.full(linear_model.count, prior_rho)
    theta, used = np.full((2, linear_model.count, 2), np.nan)
    active = np.ones(linear_model.count, bool)
    path = []
    trends = []
    for _ in range(stages or maxiter):
        new_theta, new_prior, trend = _step(linear_model, known, rho, "I")
        theta[active] = new_theta[active]
        used[active] = new_prior[active]
        path.append(theta[0].copy())
        trends.append(trend[0])
        new_sigma2, new_rho = sigma2_and_rho(linear_model.layout, theta)
        active &= (np.abs(new_rho) < 1) & (new_sigma2 > 0)
        if stages is None:
            active &= np.abs(new_rho - rho) > 1e-10
        if not active.any():
            break
        rho = np.where(active, new_rho, rho)
    converged = ~active if stages is None else np.ones(linear_model.count, bool)
    return ThetaEstimate(theta, converged, np.array(path), used[0], np.array(trends))


def _prior_form(fit: Fit, derivatives: Derivatives) -> QuadraticForm:
    """The step at its prior: exact for a given sigma2_0, else to first order.

    Where sigma2_0 is itself a quadratic form S, the step is N / S for another form N,
    and its error is (N - (rho - rho0) S) / E(S).
    """
    linear_model = fit.linear_model
    truth = derivatives.theta
    rho, rule = _read_prior(fit.options["prior"], fit.layout, fit.known, has_scale=True)
    true_sigma2, true_rho = sigma2_and_rho(fit.layout, truth)
    restricted = fit.estimator.restricted
    if not fit.free.all() or not isinstance(rule, str):
        given = fit.scale_is_free and not isinstance(rule, str)
        prior = fit.layout.join(rule if given else true_sigma2, noise_params=rho)
        return _at(linear_model, prior, fit.free).scoring(restricted, truth)
    step = _at(linear_model, fit.layout.join(1, noise_params=rho)).scoring(restricted, truth)
    trend = np.linalg.qr(derivatives.rows[:, : linear_model.k])[0]

    def forms(x: Array) -> Array:
        sigma2, numerator = step.apply(x)
        ordinary = (x - trend @ (trend.T @ x)) / linear_model.n
        choices = {"I": sigma2, "II": ordinary, "III": (1 - rho**2) * ordinary}
        return np.array([sigma2, numerator, choices[rule]])

    expected = derivatives.moments(derivatives.standardize(QuadraticForm(forms, np.zeros(3))))[0][2]
    mixing = np.array([[1, 0, 0], [0, 1 / expected, (rho - true_rho) / expected]])
    return QuadraticForm(lambda x: np.tensordot(mixing, forms(x), 1), np.array([-true_sigma2, 0]))


def local_moments(fit: Fit, prior: Array) -> tuple[Array, Array]:
    """The paper's (18) and (20): the mean and covariance of a step from the truth."""
    derivatives = _at(fit.linear_model, prior, fit.free)
    used, linear = derivatives.information(fit.estimator.restricted)
    unbiased, unbiased_linear = derivatives.information(True)
    inverse = np.linalg.inv(used)
    bias = inverse @ (unbiased_linear - linear)[:, fit.layout.sigma2] * prior[fit.layout.sigma2]
    return prior[fit.free] + bias, inverse @ unbiased @ inverse


_PRIOR = {"prior": None}

ESTIMATORS = table(
    REML,
    ML,
    BAYES,
    MOMENT,
    PointEstimator(
        "lminqe", partial(one_step, unbiased=False), _prior_form, options=_PRIOR, restricted=False
    ),
    PointEstimator("lminque", partial(one_step, unbiased=True), _prior_form, options=_PRIOR),
    PointEstimator(
        "two-step", partial(iterate, stages=1), _prior_form, options=_PRIOR, restricted=False
    ),
    PointEstimator(
        "two-stage", partial(iterate, stages=2), scoring_form, options=_PRIOR, restricted=False
    ),
    PointEstimator(
        "ilminqe", iterate, scoring_form, options={**_PRIOR, "maxiter": 1000}, restricted=False
    ),
)
