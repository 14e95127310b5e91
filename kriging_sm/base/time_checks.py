"""Errors and warnings about the times that a structure is given."""

from __future__ import annotations

import numpy as np
from statsmodels.tools.sm_exceptions import ValueWarning

from .._typing import Array
from .._warn import warn
from ..covariance.solvers.stamps import gaps_of, time_of
from ..covariance.structure import CovarianceStructure, outline
from ..data.observations import Observations
from ..data.time.axis import TimeAxis

_SPARSE = 4
# By pandas' code for the period: its name, and its length in days.
_CALENDAR_STEPS = {
    "D": ("day", 1),
    "W": ("week", 7),
    "M": ("month", 30.4),
    "Q": ("quarter", 91.3),
    "Y": ("year", 365.25),
}


def check_times(data: Observations, cov: CovarianceStructure) -> None:
    """Correlated noise needs distinct times, and some structures a grid."""
    if data.axis.source == "rows":
        return
    keys = data.sort(data.keys)
    positions = time_of(keys)
    repeated = keys[1:] == keys[:-1]
    if repeated.any() and not outline(cov).allows_repeats:
        row = int(repeated.argmax())
        time = data.axis.times(positions[row : row + 1])[0]
        where, several = (
            "",
            " If they are several series, name them with groups=, or use ks.fit_many.",
        )
        if data.groups is not None:
            where, several = f" in {data.groups.describe(int(keys[row].real))}", ""
        raise ValueError(
            f"The time {time} is repeated{where}, which correlated noise ({cov!r}) does not "
            "allow. Use ks.KrigingRegression with ks.White() added to cov, or average such rows."
            + several
        )
    if cov.on_grid and not (data.axis.has_step and (positions == np.rint(positions)).all()):
        raise ValueError(
            _off_the_step(data.axis, positions)
            + f"{cov!r} needs times on a grid, and these lie on none, or not on that of freq. For "
            "uneven times, use ks.KrigingRegression with cov=ks.Exponential(). "
            + _way_to_a_grid(data.axis, np.unique(positions))
            + " If groups are out of phase, subtract each one's offset from its times."
            * (data.groups is not None)
        )


def check_step(data: Observations, cov: CovarianceStructure) -> None:
    """Warn if the step that was inferred is finer than that of the rows."""
    if not data.axis.guessed or _warn_of_groups_out_of_phase(data):
        return
    if cov.on_grid and gaps_of(data.sort(data.keys)[:64]).min() > _SPARSE:
        _warn_of_a_fine_step(data)


def _off_the_step(axis: TimeAxis, positions: Array) -> str:
    """The sentences that name the first time between two steps, if there is a step."""
    if not axis.has_step:
        return ""
    before = axis.times(np.floor(positions[positions % 1 != 0][:1]))[0]
    return (
        f"The row after {before} is off the step of {axis.describe_step()}. If append brought it, "
        "refit=True looks for a finer step. "
    )


def _warn_of_groups_out_of_phase(data: Observations) -> bool:
    """Such as months that one group stamps at their start, and another at their end."""
    step_days = data.axis.step_days
    if data.groups is None or step_days is None:
        return False
    gaps = gaps_of(np.unique(data.stamps[~np.isnan(data.places)]))
    gaps = gaps[np.isfinite(gaps)]
    if len(gaps) < 2 * len(data.groups.labels) or gaps.min() < 2:
        return False
    usual = np.median(gaps)
    if np.mean(np.abs(gaps / usual - 1) < 0.11) < 0.8:  # Visits at will, which have no step.
        return False
    days = usual * step_days
    remedy = "Shift each group's times so that all fall on the same ones."
    for code, (word, length) in _CALENDAR_STEPS.items():
        if abs(days / length - 1) < 0.11:
            remedy = (
                f"If each row stands for a {word}, pass time=pd.DatetimeIndex(times)"
                f".to_period({code!r})."
            )
    warn(
        f"The step was found to be {data.axis.describe_step()}, but each group has a row about "
        f"every {usual:g} steps, on other dates than the rest. Correlations and forecasts go by "
        f"that step. {remedy} If the step is right, state it with freq=.",
        ValueWarning,
    )
    return True


def _way_to_a_grid(axis: TimeAxis, positions: Array) -> str:
    """How to round the times at sorted, distinct `positions` so that they stay distinct."""
    shortest = np.diff(positions).min(initial=1 if len(positions) < 2 else np.inf)
    if axis.numeric:
        step = f"{10 ** np.floor(np.log10(0.99 * shortest * axis.step)):g}"
        return f"Or round them: time=np.round(times / {step}) * {step}, freq={step}."
    days = shortest * (axis.step_days or 1)
    units = {"D": 1.1, "h": 1.1 / 24, "min": 1.1 / 1440, "s": 1.1 / 86_400, "ms": 1.1 / 86_400e3}
    code = next((code for code, size in units.items() if days > size), "ns")
    return (
        f"Or round them: time=pd.DatetimeIndex(times).round({code!r}), freq={code!r}. If each row "
        "stands for a month, pass time=pd.DatetimeIndex(times).to_period('M') and no freq; for "
        "a week, 'W'."
    )


def _warn_of_a_fine_step(data: Observations) -> None:
    """Such as a day, for visits that are some weeks apart."""
    shortest = gaps_of(np.unique(data.stamps[~np.isnan(data.places)])).min()
    if _SPARSE < shortest < np.inf:
        warn(
            f"The step was found to be {data.axis.describe_step()}, but no two rows are closer "
            f"than {shortest:g} steps. Correlations and forecasts go by that step. State it with "
            "freq= if it is right, or use ks.KrigingRegression with cov=ks.Exponential(), which "
            "needs no step.",
            ValueWarning,
        )
