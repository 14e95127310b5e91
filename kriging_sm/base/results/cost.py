"""What a summary can afford: a second, or ten times the fit if that is more.

A profile interval takes 15 to 30 refits for each free parameter, so a summary has these
intervals only where a refit takes milliseconds. That is judged from the model's size and
never from the clock, so that a summary has the same columns on every machine.
"""

from __future__ import annotations

from ...covariance.solvers.reduction import Cost
from ...estimation.fit import Fit

_COLUMNS = 32  # Of the trend and the amplitudes together.
_UNDER_WHITE = 3  # Free parameters: sigma2, and the two amplitudes of one period.
_UNDER_CORRELATION = 2  # Free parameters: a refit then searches over one at most.


def _cost(fit: Fit) -> Cost:
    return fit.linear_model.reduction.cost(max(int(fit.free_noise_params.sum()), 1))


def _refits_are_quick(fit: Fit) -> bool:
    linear_model = fit.linear_model
    if linear_model.solver.independent and fit.layout.size == 1:  # There is only the scale.
        return True
    most = _UNDER_WHITE if linear_model.solver.white else _UNDER_CORRELATION
    small = linear_model.p <= _COLUMNS and fit.free.sum() <= most
    return bool(small and linear_model.n <= _cost(fit).refit)


def has_vcomp_errors(fit: Fit) -> bool:
    """Whether the summary has standard errors for theta. Only the noise's own are costly."""
    costly = fit.plugged_in[fit.layout.noise_params].any()
    return not costly or fit.linear_model.n <= _cost(fit).information


def has_vcomp_intervals(fit: Fit) -> bool:
    """Whether the summary has intervals for theta. A posterior's quantiles cost nothing."""
    if not fit.plugged_in.any():
        return True
    return has_vcomp_errors(fit) and _refits_are_quick(fit)
