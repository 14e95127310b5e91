"""What a method for the mean squared error is, and what it returns."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .._typing import Array
from .fit import Fit
from .mixture import Mixture
from .target import Target


class Assessment(NamedTuple):
    """A method's view of the errors of some predictions.

    `excess` is added to the plug-in MSE, or is the whole MSE if `total`. The interval
    is that of `mixture`, or else a t interval on `degrees` degrees of freedom.
    """

    excess: Array | float
    degrees: Array | float
    total: bool = False
    mixture: Mixture | None = None
    bias: Array | None = None
    mc_error: Array | None = None
    failed: int = 0


@dataclass(frozen=True)
class Method:
    """A row of a family's table of methods.

    ``assess(fit, target, joint, **options)`` gives the `Assessment`, with matrices if
    `joint`. ``refusal(fit, target)`` says why the method does not apply, or is None.
    """

    assess: Callable[..., Assessment]
    refusal: Callable[[Fit, Target], str | None] = lambda fit, target: None
    options: Mapping[str, Any] = field(default_factory=dict)


def given_covariance(fit: Fit, target: Target) -> str | None:
    if target.given is None:
        return None
    return "the covariances of the target are given, and cannot follow the estimates"
