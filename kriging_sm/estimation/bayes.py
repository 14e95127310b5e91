"""The ``"bayes"`` estimator: a posterior over theta and the power, and its medians."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._typing import Array
from ..core.boxcox import BoxCox
from ..core.linear_model import LinearModel
from ..core.theta import as_mapping
from ..covariance.parts import SumSpace
from ..numerics.mixture import weighted_quantiles
from .fit import Estimator, Fit, ThetaEstimate
from .posterior import Likelihood, Nodes, precise_effort, quick_effort, sample_nodes
from .priors import Prior

# With an effective sample size below this, the fit warns.
FEWEST = 100


def _refuse(*_: Any, **__: Any) -> Any:
    raise ValueError(
        "This is for an estimator of one value, and 'bayes' gives a distribution. Fit with "
        "method='reml'."
    )


BAYES = Estimator(
    "bayes", _refuse, _refuse, {"priors": None, "progress": None}, likelihood=True, quadratic=False
)


def posterior_nodes(
    linear_model: LinearModel, known: Array, transform: BoxCox | None, options: Mapping[str, Any]
) -> Nodes:
    given = None if options["priors"] is None else as_mapping(options["priors"], "priors")
    prior = Prior(linear_model, known, transform is not None and transform.estimated, given)
    likelihood = Likelihood(linear_model, linear_model.layout.scale_is_free(known), transform)
    d = len(prior.names)
    is_sum = isinstance(linear_model.layout.space, SumSpace)
    effort = quick_effort(d) if is_sum or d < 2 else precise_effort(d, linear_model.n, FEWEST)
    return sample_nodes(likelihood, prior, d, effort, options["progress"])


def median_power(nodes: Nodes) -> float:
    assert nodes.powers is not None
    return weighted_quantiles(nodes.powers[:, None], nodes.weights, [0.5]).item()


def at_medians(fit: Fit, nodes: Nodes, options: Mapping[str, Any]) -> Fit:
    """`fit` with these `nodes`, and with their medians as its one theta."""
    kept = {
        "priors": None if options["priors"] is None else as_mapping(options["priors"], "priors")
    }
    fit = replace(fit, estimator=BAYES, options=kept, nodes=nodes, inference="integrated")
    draws, weights = fit.posterior.draws()
    theta = fit.known.copy()
    theta[fit.free] = weighted_quantiles(draws[:, fit.free], weights, [0.5])[:, 0]
    if fit.layout.fault(theta):
        # The medians of an ARMA polynomial's coefficients need not be stationary together.
        others = ~fit.layout.is_variance
        theta[others] = draws[np.abs(draws - theta)[:, others].sum(axis=1).argmin(), others]
    final = replace(
        fit, theta=theta, estimate=ThetaEstimate.final(theta[None], fit.estimate.converged)
    )
    vars(final)["posterior"] = fit.posterior  # It does not depend on theta, and is solved already.
    return final


def summarize(fit: Fit, alpha: float) -> tuple[Array, Array, Array]:
    """For each entry of theta: its posterior standard deviation, and its two quantiles."""
    draws, weights = fit.posterior.draws()
    lower, upper = weighted_quantiles(draws, weights, [alpha / 2, 1 - alpha / 2]).T
    return np.sqrt(weights @ (draws - weights @ draws) ** 2) * fit.free, lower, upper
