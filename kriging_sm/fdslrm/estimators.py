"""The quadratic estimators of the FDSLRM's variances, in the reduced space.

The noise is white, so the last column of `linear_model.plain` holds all that a series
says: its coordinates in the span of the p columns [F V], then the root of its residual
sum of squares. Below, y is that vector, and a form is a matrix A of shape (p + 1, p + 1).
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import nnls

from .._typing import Array
from ..core.derivatives import Derivatives, QuadraticForm
from ..core.gls import GLS
from ..core.linear_model import LinearModel
from ..covariance.solvers.solver import Solver
from ..estimation.bayes import BAYES
from ..estimation.estimate import ThetaEstimate
from ..estimation.estimator import ML, REML, PointEstimator, table
from ..estimation.fit import Fit

# From a linear model and `known` to the forms A_a and the constants c_a of the raw estimates
# y'A_a y + c_a, one for each free parameter, and the metric that `_constrain` takes.
Quadratics = Callable[..., tuple[Array, Array, Array | None]]


def _average(linear_model: LinearModel, columns: Array) -> Array:
    """Average over the columns that share a variance, along the first axis."""
    members = linear_model.layout.members
    return np.tensordot((members / members.sum(axis=0)).T, columns, 1)


def _squares(linear_model: LinearModel, weights: Array) -> Array:
    """Forms for the residual variance, and for the mean squares of `weights` y."""
    residual = np.zeros((1, linear_model.p + 1, linear_model.p + 1))
    residual[0, -1, -1] = 1 / (linear_model.n - linear_model.p)
    squares = _average(linear_model, weights[:, :, None] * weights[:, None, :])
    return np.concatenate([residual, squares])


def natural(linear_model: LinearModel, known: Array, unbiased: bool) -> tuple[Array, Array, None]:
    """NE: the squared least-squares amplitudes. MNE takes their variance off."""
    k = linear_model.k
    p = linear_model.p
    layout = linear_model.layout
    require_independent(linear_model)
    weights = np.zeros((p - k, p + 1))
    weights[:, k:p] = np.linalg.inv(linear_model.plain[0, k:p, k:p])
    forms = _squares(linear_model, weights)
    constants = np.zeros(len(known))
    if unbiased:
        variances = _average(linear_model, (weights**2).sum(axis=1))
        if np.isnan(known[layout.sigma2]):
            forms[layout.variances] -= variances[:, None, None] * forms[layout.sigma2]
        else:
            constants[layout.variances] = -variances * known[layout.sigma2]
    free = np.isnan(known)
    return forms[free], constants[free], None


def minimum_norm(
    linear_model: LinearModel, known: Array, unbiased: bool, prior: Array | None = None
) -> tuple[Array, Array, Array]:
    """MINQE and MINQUE; at a prior of white noise, DOOLSE and MDOOLSE.

    Also returns the matrix G of the normal equations, which measures the misfit.
    """
    if prior is None:
        prior = linear_model.layout.join(1.0)
    derivatives = Derivatives(linear_model, prior, np.isnan(known))
    form = derivatives.scoring(unbiased, np.nan_to_num(known))
    forms = form.apply(np.eye(linear_model.p + 1))
    # Rounding here would be multiplied by the square of the largest amplitude.
    forms[np.abs(forms) < 1e-14 * np.abs(forms).max(axis=(1, 2), keepdims=True)] = 0
    return forms, form.constant, derivatives.information(unbiased)[0]


def with_prior(
    linear_model: LinearModel, known: Array, unbiased: bool, prior: Array | None
) -> tuple[Array, Array, Array]:
    """MINQE or MINQUE. The default prior has each component add as much variance as the noise."""
    if prior is None:
        lengths = (linear_model.plain[0, :, linear_model.k : -1] ** 2).sum(axis=0)
        layout = linear_model.layout
        prior = layout.join(1.0, linear_model.n / (lengths @ layout.members))
    return minimum_norm(linear_model, known, unbiased, prior)


def _constrain(raw: Array, metric: Array | None) -> Array:
    """The nearest non-negative values, in the metric of the least-squares problem."""
    if metric is None:
        return np.maximum(raw, 0)
    size = np.sqrt(np.diag(metric))
    root = np.linalg.cholesky(metric / np.outer(size, size)).T
    constrained = raw.copy()
    for row in np.flatnonzero((raw < 0).any(axis=1)):
        # The move depends only on the entries that end at zero. Capping the others
        # keeps a huge one from drowning it in rounding.
        scaled = raw[row] * size / -(raw[row] * size).min()
        capped = np.minimum(scaled, 1e6)
        found = nnls(root, root @ capped, maxiter=100 * len(size))[0]
        move = (found - capped) * -(raw[row] * size).min() / size
        constrained[row] = np.where(found > 0, raw[row] + move, 0)
    return constrained


def _evaluate(linear_model: LinearModel, forms: Array) -> Array:
    """y'A y for each series and each form, of shape (series, forms)."""
    y = linear_model.plain[:, :, -1]
    return np.einsum("si,aij,sj->sa", y, forms, y)


def _run(
    quadratics: Quadratics,
    linear_model: LinearModel,
    known: Array,
    nonnegative: bool,
    **options: Array | None,
) -> ThetaEstimate:
    """Estimate the entries that are NaN in `known`, for every series."""
    theta = np.tile(known, (linear_model.count, 1))
    if np.isnan(known).any():
        forms, constants, metric = quadratics(linear_model, known, **options)
        raw = _evaluate(linear_model, forms) + constants
        theta[:, np.isnan(known)] = _constrain(raw, metric) if nonnegative else raw
    return ThetaEstimate.final(theta)


def _form(quadratics: Quadratics, fit: Fit, derivatives: Derivatives) -> QuadraticForm:
    """The raw estimator's error, y'A y + c - theta, in the free parameters."""
    options = {k: v for k, v in fit.options.items() if k != "nonnegative"}
    forms, constants, _ = quadratics(fit.linear_model, fit.known, **options)
    return QuadraticForm(lambda x: forms @ x, constants - derivatives.theta[fit.free])


def eblup_natural(
    linear_model: LinearModel, known: Array, initial: str, nonnegative: bool
) -> ThetaEstimate:
    """NE's sigma2, and the squared BLUP of each amplitude at an initial estimate."""
    require_independent(linear_model)
    if initial not in ESTIMATORS or initial == "eblup-ne":
        others = ", ".join(repr(name) for name in ESTIMATORS if name != "eblup-ne")
        raise ValueError(f"initial={initial!r} is not an estimator; use one of {others}.")
    first = ESTIMATORS[initial].as_point()
    start = first.run(linear_model, known, **first.options)
    valid = start.theta[:, linear_model.layout.sigma2] > 0
    gls = GLS.at(linear_model, np.where(valid[:, None], start.theta, 1.0))
    squares = gls.amplitudes(gls.coefficients("gls")) ** 2
    sigma2 = linear_model.plain[:, -1, -1] ** 2 / (linear_model.n - linear_model.p)
    theta = linear_model.layout.join(sigma2, _average(linear_model, squares.T).T)
    theta = np.where(np.isnan(known), theta, known)
    path = np.array([start.first, theta[0]])
    return ThetaEstimate(theta, start.converged & valid, path, prior=start.first)


def _eblup_form(fit: Fit, derivatives: Derivatives) -> QuadraticForm:
    """With the initial estimate held fixed, which serves only for standard errors."""
    assert fit.estimate.prior is not None
    start = Derivatives(fit.linear_model, fit.estimate.prior, fit.free)
    weights = start.gls.deviations.T * start.precision(start.scaled).T
    forms = _squares(fit.linear_model, weights)[fit.free]
    return QuadraticForm(lambda x: forms @ x, -derivatives.theta[fit.free])


QUADRATICS: dict[str, Quadratics] = {
    "ne": partial(natural, unbiased=False),
    "mne": partial(natural, unbiased=True),
    "doolse": partial(minimum_norm, unbiased=False),
    "mdoolse": partial(minimum_norm, unbiased=True),
    "minqe": partial(with_prior, unbiased=False),
    "minque": partial(with_prior, unbiased=True),
}

ESTIMATORS = table(
    REML,
    ML,
    BAYES,
    *(
        PointEstimator(
            name,
            partial(_run, quadratics),
            partial(_form, quadratics),
            options={"nonnegative": True} | ({"prior": None} if "min" in name else {}),
            restricted=name not in ("doolse", "minqe"),
        )
        for name, quadratics in QUADRATICS.items()
    ),
    PointEstimator(
        "eblup-ne",
        eblup_natural,
        _eblup_form,
        options={"initial": "reml", "nonnegative": True},
        quadratic=False,
    ),
)


def chance_negative(eigenvalues: Array, counts: Array) -> float:
    """P(sum of eigenvalues times chi-squares on `counts` degrees < 0), by Imhof (1961).

    On a logarithmic axis the integrand is smooth and dies away at both ends, so the
    trapezoid rule is exact to rounding.
    """
    kept = np.abs(eigenvalues * counts) > 1e-13 * np.abs(eigenvalues * counts).max()
    eigenvalues = eigenvalues[kept]
    counts = counts[kept]
    if (eigenvalues > 0).all():
        return 0.0
    eigenvalues = eigenvalues / np.abs(eigenvalues * counts).max()
    step = 0.2 / np.sqrt(counts.max())
    total = 0.0
    for start in range(-36, 72):
        count = int(np.ceil(1 / step))
        scaled = np.exp(start + np.arange(count) / count)[:, None] * eigenvalues
        size = np.exp(-np.log1p(scaled**2) @ counts / 4)
        total += np.mean(np.sin(np.arctan(scaled) @ counts / 2) * size)
    return float(np.clip(0.5 - total / np.pi, 0, 1))


def probability_negative(
    linear_model: LinearModel, theta: Array, name: str, **options: Array | None
) -> Array:
    """For each variance, the chance that the raw estimator `name` is below zero."""
    unknown = np.full(len(theta), np.nan)
    forms = QUADRATICS[name](linear_model, unknown, **options)[0]
    derivatives = Derivatives(linear_model, theta, np.isnan(unknown))
    form = derivatives.standardize(QuadraticForm(lambda x: forms @ x, theta))
    standard = form.apply(np.eye(linear_model.p + 1))
    counts = np.append(np.ones(linear_model.p), linear_model.n - linear_model.p)
    return np.array(
        [
            chance_negative(np.append(np.linalg.eigvalsh(a[:-1, :-1]), a[-1, -1]), counts)
            for a in standard
        ]
    )


def require_white(method: str, solver: Solver) -> None:
    """Refuse a quadratic estimator under correlated noise."""
    if not solver.white:
        raise ValueError(
            f"method={method!r} assumes white noise, but cov is {solver.label}. Use 'reml' or 'ml'."
        )


def require_independent(linear_model: LinearModel) -> None:
    """Refuse an estimator that starts from the amplitudes' least-squares estimates."""
    if linear_model.rank < linear_model.p:
        raise ValueError(
            "The natural estimators ('ne', 'mne', 'eblup-ne') need independent columns, and a "
            "random factor beside the intercept has none. Use 'reml' or 'minque'."
        )


def variances_identified(linear_model: LinearModel) -> bool:
    """Whether the matrices M V_j V_j' M are independent, for the residual projector M."""
    detrended = linear_model.plain[0, linear_model.k :, linear_model.k : -1]
    members = linear_model.layout.members
    gram = members.T @ (detrended.T @ detrended) ** 2 @ members
    sizes = np.sqrt(gram.diagonal())
    return bool(np.linalg.eigvalsh(gram / np.outer(sizes, sizes)).min(initial=1) > 1e-10)
