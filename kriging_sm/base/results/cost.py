"""What a summary can afford: a second, or ten times the fit if that is more.

A profile interval takes 15 to 30 refits for each free parameter, so a summary has these
intervals only where a refit takes milliseconds. That is judged from the model's size and
never from the clock, so that a summary has the same columns on every machine.
"""

from __future__ import annotations

from ...core.gram import MarkovReduction
from ...covariance.solvers.arma import ARMASolver
from ...covariance.solvers.dense import DenseSolver
from ...covariance.solvers.markov import MarkovSolver
from ...covariance.solvers.stamps import grouped
from ...covariance.solvers.sums import FilterSumSolver, NuggetSolver, SumSolver
from ...covariance.solvers.wrappers import Layer
from ...estimation.fit import Fit

_COLUMNS = 32  # Of the trend and the amplitudes together.
_UNDER_WHITE = 3  # Free parameters: sigma2, and the two amplitudes of one period.
_UNDER_CORRELATION = 2  # Free parameters: a refit then searches over one at most.
_DENSE_ROWS = 100
_MARKOV_CELLS = 15_000  # Rows times columns, where a refit passes over the rows.
_STATE_CELLS = 2_500  # The same, under ARMA noise or a sum.
_INFORMATION_CELLS = 1_000_000  # Rows times columns.
_INFORMATION_ARMA = 15_000  # Rows times free coefficients.


def _refits_are_quick(fit: Fit) -> bool:
    linear_model = fit.linear_model
    solver = linear_model.solver
    while isinstance(solver, Layer):
        solver = solver.inner
    free = fit.free.sum()
    if solver.white and linear_model.p == linear_model.k:
        return True
    if linear_model.p > _COLUMNS:
        return False
    if linear_model.solver.white:
        return free <= _UNDER_WHITE
    if free > _UNDER_CORRELATION:
        return False
    if isinstance(linear_model.reduction, MarkovReduction):  # A refit never sees the rows.
        return True
    cells = linear_model.n * (linear_model.p + 1)
    if isinstance(solver, MarkovSolver):
        return cells <= _MARKOV_CELLS
    if isinstance(solver, DenseSolver | SumSolver) and not isinstance(
        solver, FilterSumSolver | NuggetSolver
    ):
        return linear_model.n <= _DENSE_ROWS
    return cells <= _STATE_CELLS


def has_vcomp_errors(fit: Fit) -> bool:
    """Whether the summary has standard errors for theta.

    The information of a correlation parameter takes dozens of passes over the rows. A fit under
    AR(1) or ARMA noise, or with groups, takes far fewer, so it cannot pay for them on many rows.
    """
    linear_model = fit.linear_model
    moving = int(fit.free_noise_params.sum())
    if fit.nodes is not None or not moving:
        return True
    if isinstance(linear_model.reduction, MarkovReduction):
        return linear_model.n * (linear_model.p + 1) <= _INFORMATION_CELLS
    if isinstance(linear_model.solver, ARMASolver | Layer) or grouped(linear_model.solver.times):
        return linear_model.n * moving <= _INFORMATION_ARMA
    return True


def has_vcomp_intervals(fit: Fit) -> bool:
    """Whether the summary has intervals for theta. A posterior's quantiles cost nothing."""
    if fit.nodes is not None or not fit.free.any():
        return True
    return has_vcomp_errors(fit) and bool(_refits_are_quick(fit))
