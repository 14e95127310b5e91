"""What a summary can afford."""

from __future__ import annotations

from ...covariance.parts import SumSpace
from ...estimation.fit import Fit


def has_vcomp_intervals(fit: Fit) -> bool:
    """Whether the summary has intervals for theta. For a sum, profiles take many times the fit."""
    return (
        fit.nodes is not None
        or not isinstance(fit.layout.space, SumSpace)
        or (fit.free.sum() <= 2 and fit.linear_model.n <= 500)
    )
