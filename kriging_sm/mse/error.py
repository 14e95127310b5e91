"""The error of a forecast, and what a method for finding it is.

Every method starts from the `Plugin` forecast, which takes the estimated theta as true,
and returns a `ForecastError`, which allows for its having been estimated.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from ..core.target import Target
from ..core.transform import Transform
from ..estimation.fit import Fit
from ..numerics.mixture import Mixture


class ForecastError(NamedTuple):
    """The errors of m predictions. For a joint `Plugin` the first three are (m, m).

    Attributes
    ----------
    mse : ndarray, shape (m,)
        The whole mean squared error.
    noise, trend : ndarray, shape (m,)
        Its two plug-in parts. The rest of `mse` is the method's correction.
    distribution : Mixture
        That of the true value less the prediction. A t interval has one node.
    transform : Transform
        From the response to the scale of each node of `distribution`.
    bias : ndarray, shape (m,), optional
        From the methods for a nonlinear trend.
    mc_error : ndarray, shape (m,), optional
        The Monte Carlo standard error of a simulated `mse`.
    failed : int
        How many simulated fits failed.
    median : ndarray, shape (m,), or 0, or None
        Under ``"bayes"``, what the point prediction adds to the plug-in one. None where the nodes
        lie on several scales, on which it has no meaning.
    """

    mse: Array
    noise: Array
    trend: Array
    distribution: Mixture
    transform: Transform
    bias: Array | None = None
    mc_error: Array | None = None
    failed: int = 0
    median: Array | float | None = 0.0


class Plugin:
    """The prediction of `target` by `fit`, with its error if the estimate were true.

    Attributes
    ----------
    joint : bool
        Whether errors are (m, m) matrices, and not only their diagonals.
    point : ndarray, shape (m,)
        The prediction.
    noise, trend : ndarray, shape (m,) or (m, m)
        The two parts of its MSE, in the response's squared units.
    loading : ndarray, shape (k, m)
        How each prediction depends on the trend's coefficients: q in `core.kriging`.
    """

    def __init__(self, fit: Fit, target: Target, joint: bool = False) -> None:
        kriged = fit.krige(target, joint)
        self.fit = fit
        self.target = target
        self.joint = joint
        self.point = kriged.mean[0]
        self.noise = fit.sigma2 * kriged.noise[0]
        self.trend = fit.sigma2 * kriged.trend[0]
        self.loading = kriged.loading[0]

    def diagonal(self, error: Array) -> Array:
        """The variances, (..., m), of errors that are matrices if `joint`."""
        return error.diagonal(axis1=-2, axis2=-1) if self.joint else error

    def corrected(self, correction: Array | float, degrees: Array | float) -> ForecastError:
        """The plug-in MSE plus `correction`, with a t distribution of that scale."""
        return self.student(self.noise + self.trend + correction, degrees)

    def student(self, mse: Array, degrees: Array | float) -> ForecastError:
        """This whole `mse`, with a t distribution of that scale."""
        scales = np.sqrt(np.maximum(self.diagonal(mse), 0))[None]
        distribution = Mixture(np.ones(1), np.zeros_like(scales), scales, degrees)
        return ForecastError(mse, self.noise, self.trend, distribution, self.fit.transform)


@dataclass(frozen=True)
class Method:
    """One way to find the error of a forecast: a row of a family's table of methods.

    Attributes
    ----------
    assess : callable
        ``assess(plugin, **options)`` gives the `ForecastError`.
    refusal : callable
        ``refusal(fit, target)`` says why the method does not apply, or is None.
    options : mapping
        The options that `assess` takes, with their defaults.
    """

    assess: Callable[..., ForecastError]
    refusal: Callable[[Fit, Target], str | None] = lambda fit, target: None
    options: Mapping[str, Any] = field(default_factory=dict)


def given_covariance(fit: Fit, target: Target) -> str | None:
    """The refusal of every method that needs the target's covariances to vary with theta."""
    if target.given is None:
        return None
    return "the covariances of the target are given, and cannot follow the estimates"
