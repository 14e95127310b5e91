"""What a fit knows of theta: one value, or a posterior as weighted nodes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from .._warn import warn
from ..core.linear_model import LinearModel
from ..core.transform import Transform
from ..exceptions import EstimateWarning
from ..numerics.mixture import Mixture
from .posterior import FEWEST_INTEGRATED, Likelihood, Nodes, Posterior, integration_nodes


class Knowledge:
    """One estimate, as from REML. The results of a fit take it as true, and then correct."""

    @property
    def ess(self) -> float:
        """How many exact draws the knowledge is worth, if it is a sample; otherwise NaN."""
        return np.nan

    def plugged_in(self, free: Array) -> Array:
        """Which of the `free` entries of theta have one value, and are not averaged over."""
        return free

    def varies(self, transform: Transform) -> bool:
        """Whether the parameters of `transform` are averaged over."""
        return False

    def spent(self, linear_model: LinearModel) -> int:
        """The columns that count against the scale's degrees of freedom: random ones too."""
        return linear_model.rank

    def nodes(self, likelihood: Likelihood, theta: Array, known: Array) -> Nodes:
        """The values to average over: those of the noise's parameters alone, around `theta`."""
        nodes = integration_nodes(likelihood, theta, known)
        if nodes.ess < FEWEST_INTEGRATED:
            warn(
                f"The average over the correlation is worth only {nodes.ess:.0f} exact draws, so "
                "intervals are rough. Use a structure with fewer parameters, or give some in "
                "vcomp.",
                EstimateWarning,
            )
        return nodes

    def centre(self, errors: Mixture, point: str) -> Array | float:
        """What the `point` prediction, "median" or "mean", adds to the one at `theta`."""
        return 0.0

    def peak(self, loglike: float) -> float:
        """The maximum of the likelihood, from its value at `theta`; NaN if none was sought."""
        return loglike

    def refusal(self, method: str) -> str | None:
        """Why the mean squared error cannot be found by `method`, if it cannot."""
        return None

    def header(self, aic: str, bic: str) -> list[tuple[str, str]]:
        """The rows of a summary's header that judge the fit."""
        return [("AIC:", aic), ("BIC:", bic)]


POINT = Knowledge()


@dataclass(frozen=True)
class Sampled(Knowledge):
    """A posterior of all that is free, as from ``"bayes"``. The fit's theta is its medians."""

    sample: Nodes

    @property
    def ess(self) -> float:
        return self.sample.ess

    def plugged_in(self, free: Array) -> Array:
        return np.zeros_like(free)

    def varies(self, transform: Transform) -> bool:
        return bool(self.sample.transform_params.size)

    def spent(self, linear_model: LinearModel) -> int:
        return linear_model.k

    def nodes(self, likelihood: Likelihood, theta: Array, known: Array) -> Nodes:
        return self.sample

    def centre(self, errors: Mixture, point: str) -> Array:
        return errors.mean(errors.centres) if point == "mean" else errors.quantiles([0.5])[:, 0]

    def peak(self, loglike: float) -> float:
        return np.nan

    def refusal(self, method: str) -> str | None:
        if method in ("integrated", "plugin"):
            return None
        return "it corrects for one estimate, and 'bayes' averages over all"

    def draws(self, posterior: Posterior) -> tuple[Array, Array]:
        """Weighted values of theta, (points, size), that show how far each entry may range."""
        return posterior.draws()

    def header(self, aic: str, bic: str) -> list[tuple[str, str]]:
        return [("Effective draws:", f"{self.ess:.0f}")]

    def remark(self, use_t: bool) -> str:
        """What a summary says of its estimates and intervals."""
        if use_t:
            return "Estimates are posterior medians, and intervals are posterior quantiles."
        return (
            "Estimates are posterior medians. The coefficients' tests and intervals are normal "
            "approximations, and the other intervals are posterior quantiles."
        )


@dataclass(frozen=True)
class Approximated(Sampled):
    """A few nodes around the posterior's mode, which is the fit's theta.

    Attributes
    ----------
    normal : ndarray, shape (draws, size)
        Values of theta from the normal approximation at the mode, whose likelihood is not needed.
    """

    normal: Array

    def draws(self, posterior: Posterior) -> tuple[Array, Array]:
        return self.normal, np.full(len(self.normal), 1 / len(self.normal))

    def header(self, aic: str, bic: str) -> list[tuple[str, str]]:
        return [("Posterior:", f"Mode, {len(self.sample.weights)} nodes")]

    def remark(self, use_t: bool) -> str:
        return (
            "The covariance parameters are the posterior's mode. Their intervals are those of a "
            "normal approximation there, and are rough. Forecasts and coefficients are averaged "
            "over nodes around the mode."
        )
