"""Errors that name the columns or times at fault."""

from __future__ import annotations

import numpy as np
from statsmodels.tools.sm_exceptions import ValueWarning

from .._warn import warn
from ..core.basis import RankError
from ..covariance import CovarianceStructure
from ..data.observations import Observations

_SPARSE = 4
_LARGEST = 1e50  # The information holds fourth powers of the response, and their products.


def check_times(data: Observations, cov: CovarianceStructure) -> None:
    """Correlated noise needs distinct times, and some structures a grid."""
    if data.axis.source == "rows":
        return
    positions = data.sort(data.positions)
    repeated = positions[1:] == positions[:-1]
    if repeated.any():
        time = data.axis.times(positions[1:][repeated][:1])[0]
        raise ValueError(
            f"The time {time} is repeated, which correlated noise ({cov!r}) does not "
            "allow. Average such rows, or use ks.fit_many if they are several series."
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


def check_response(data: Observations) -> None:
    """Refuse a response whose powers would overflow or underflow."""
    largest = max(data.endog.max(), -data.endog.min())
    if largest and not 1 / _LARGEST <= largest <= _LARGEST:
        raise ValueError(
            f"The response {data.endog_name!r} is of size {largest:.1g}, outside the limits of "
            f"{1 / _LARGEST:.0e} and {_LARGEST:.0e}. Rescale it."
        )


def check_columns(data: Observations) -> None:
    """Refuse a column that is zero but for rounding, such as the sine of pi t."""
    head = np.abs(np.hstack([data.exog[:64], data.exog_re[:64]]))
    sizes = head.max(axis=0)
    rounding = max(1e-11, 2e-15 * len(data.endog)) * min(1.0, sizes.max(initial=0))
    for j in np.flatnonzero(sizes <= rounding):
        k = data.exog.shape[1]
        largest = np.abs(data.exog[:, j] if j < k else data.exog_re[:, j - k]).max()
        if largest <= rounding:
            raise ValueError(
                f"{[*data.exog_names, *data.re_names][j]!r} is a zero column (its largest "
                f"value is {largest:.1g}). Drop it, or rescale it if it is meant."
            )


def rank_error(data: Observations, error: RankError) -> ValueError:
    """The error for dependent columns, with their names in place of their positions."""
    names = [*data.exog_names, *data.re_names]
    partners = [names[j] for j in error.partners]
    if error.column == len(names):
        if np.ptp(data.endog) == 0:
            return ValueError(
                f"The response {data.endog_name!r} is constant, so there is no variance "
                "to estimate."
            )
        return ValueError(
            f"The response {data.endog_name!r} is an exact fit of {partners}, so there is "
            "no variance to estimate. Check that it is not among the regressors."
        )
    name = names[error.column]
    k = len(data.exog_names)
    if error.column >= k and all(j < k for j in error.partners):
        return ValueError(
            f"The random column {name!r} lies in the span of the trend's {partners}, so "
            "its variance cannot be estimated. Keep it in only one of the two."
        )
    return ValueError(f"The column {name!r} is collinear with {partners}. Drop one of them.")
