"""Errors that name the columns or times at fault."""

from __future__ import annotations

import numpy as np

from .._typing import Array
from ..core.basis import RankError
from ..core.linear_model import LinearModel
from ..data.observations import Observations

LARGEST = 1e50  # The information holds fourth powers of the response, and their products.


def check_response(data: Observations) -> None:
    """Refuse a response whose powers would overflow or underflow."""
    largest = max(data.endog.max(), -data.endog.min())
    if largest and not 1 / LARGEST <= largest <= LARGEST:
        raise ValueError(
            f"The response {data.endog_name!r} is of size {largest:.1g}, outside the limits of "
            f"{1 / LARGEST:.0e} and {LARGEST:.0e}. Rescale it."
        )


def check_columns(data: Observations) -> None:
    """Refuse a column that is zero but for rounding, such as the sine of pi t."""
    head = np.abs(np.concatenate([data.exog[:64], data.exog_re[:64]], axis=1))
    sizes = head.max(axis=0)
    rounding = max(1e-11, 2e-15 * len(data.endog)) * min(1.0, sizes.max(initial=0))
    for j in (sizes <= rounding).nonzero()[0]:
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
    name = names[error.column]
    k = len(data.exog_names)
    if error.column >= k and all(j < k for j in error.partners):
        return ValueError(
            f"The random column {name!r} lies in the span of the trend's {partners}, so "
            "its variance cannot be estimated. Keep it in only one of the two."
        )
    return ValueError(f"The column {name!r} is collinear with {partners}. Drop one of them.")


def check_variation(data: Observations, linear_model: LinearModel | None = None) -> None:
    """Refuse to estimate a variance from a response that is constant, or fitted exactly."""
    exact = linear_model is None or linear_model.exact_fit
    if exact and np.ptp(data.endog) == 0:
        raise ValueError(
            f"The response {data.endog_name!r} is constant, so there is no variance "
            "to estimate. Its forecast is that constant, with no interval to be had."
        )
    if linear_model is not None and exact:
        design = np.hstack([data.exog, data.common_re])
        design = design / np.linalg.norm(design, axis=0)
        weights = np.linalg.lstsq(design, data.endog, rcond=None)[0]
        used = np.abs(weights) > 1e-8 * np.linalg.norm(data.endog)
        partners = [name for name, own in zip([*data.exog_names, *data.re_names], used) if own]
        raise ValueError(
            f"The response {data.endog_name!r} is an exact fit of {partners}, so there is "
            "no variance to estimate. Check that it is not among the regressors, or give the "
            "variance in vcomp."
        )


def spans_constant(design: Array) -> bool:
    """Whether a combination of the columns is a column of ones."""
    if ((design == design[:1]).all(axis=0) & (design[0] != 0)).any():
        return True
    scaled = design / np.maximum(np.abs(design).max(axis=0), 1e-300)
    ones = np.ones(len(design))
    return bool(np.abs(ones - scaled @ np.linalg.lstsq(scaled, ones, rcond=None)[0]).max() < 1e-10)
