"""Errors and warnings about the times that a structure is given."""

from __future__ import annotations

import numpy as np
from statsmodels.tools.sm_exceptions import ValueWarning

from .._warn import warn
from ..covariance.structure import CovarianceStructure
from ..data.observations import Observations

_SPARSE = 4


def check_times(data: Observations, cov: CovarianceStructure) -> None:
    """Correlated noise needs distinct times, and some structures a grid."""
    if data.axis.source == "rows":
        return
    positions = data.sort(data.positions)
    repeated = positions[1:] == positions[:-1]
    if repeated.any() and not cov._allows_repeats:
        time = data.axis.times(positions[1:][repeated][:1])[0]
        raise ValueError(
            f"The time {time} is repeated, which correlated noise ({cov!r}) does not "
            "allow. Add ks.White() to cov, average such rows, or use ks.fit_many if they are "
            "several series."
        )
    if cov.on_grid and not (data.axis.has_step and (positions == np.rint(positions)).all()):
        raise ValueError(
            f"{cov!r} needs times on a grid, and these lie on none, or not on that of freq. Use "
            "cov=ks.Exponential() for uneven times, or give their step as freq."
        )
    if cov.on_grid and data.axis.guessed and np.diff(positions[:64]).min() > _SPARSE:
        _warn_of_a_fine_step(data)


def _warn_of_a_fine_step(data: Observations) -> None:
    """Such as an hour, for daily values held in UTC across a clock change."""
    shortest = np.diff(np.unique(data.places[~np.isnan(data.places)])).min()
    if shortest > _SPARSE:
        warn(
            f"The step was found to be {data.axis.describe_step()}, but no two rows are closer "
            f"than {shortest:g} steps. Correlations and forecasts go by that step. State it with "
            "freq=, or give the times in the zone or the periods in which they are regular.",
            ValueWarning,
        )
