"""From the arguments ``boxcox``, ``bounds`` and ``counts`` to its transform and support."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np

from .._typing import Array
from ..core.support import Support
from ..core.transform import IDENTITY, BoxCox, Transform
from ..data.observations import Observations
from .checks import spans_constant

# A response with zeros is shifted by this share of its mean.
_SHIFT = 0.1


def _shift(y: Array, guarded: bool) -> float:
    """A tenth of the mean if `y`, in time order, has a zero.

    If `guarded`, it is what lifts the least value to a tenth of the level around it, or of the mean
    if that is less. That level is the median of the neighbours of all values near the least.
    So it comes in gradually, and a series that grows from small values has none.
    """
    least = float(y.min())
    if least >= _SHIFT * y.mean() or (least and not guarded):
        return 0.0
    level = y.mean()
    if guarded:
        low = y <= 1.1 * least
        beside = np.convolve(low, [1, 0, 1], "same").astype(bool) & ~low
        level = min(level, np.median(y[beside]))
    return max(_SHIFT * float(level) - least, 0.0)


def _refuse_rows(
    data: Observations, wrong: Array, need: str, remedy: str, who: str = "boxcox"
) -> None:
    if wrong.any():
        row = int(wrong.argmax())
        rows = np.arange(len(data.places)) if data.kept is None else np.flatnonzero(data.kept)
        raise ValueError(
            f"{who} needs {need}, but {data.endog_name!r} is {data.endog[row]:g} in row "
            f"{rows[row] if data.labels is None else data.labels[row]}. {remedy}"
        )


def read_transform(data: Observations, boxcox: Any) -> Transform:
    """The transform that a model's `boxcox` asks for."""
    if boxcox is None:
        return IDENTITY
    estimated = isinstance(boxcox, str) and boxcox in ("auto", "guarded")
    if not estimated and (
        isinstance(boxcox, bool) or not isinstance(boxcox, Real) or not abs(float(boxcox)) <= 5
    ):
        raise ValueError(
            "boxcox must be None, 'auto', 'guarded', or a power from -5 to 5, where 0 is the "
            f"logarithm; got {boxcox!r}."
        )
    _refuse_rows(data, data.endog < 0, "a positive response or zeros", "Use boxcox=None.")
    if not data.endog.any() or (not estimated and boxcox <= 0):
        remedy = "Use boxcox=None" + ", 'auto' or a positive power" * bool(data.endog.any())
        _refuse_rows(data, data.endog == 0, "a positive response", f"{remedy}.")
    constant = spans_constant(data.exog)
    if estimated and not constant:
        raise ValueError(
            "Without a constant in the trend, an estimated power would depend on the response's "
            "units. Add a constant, or give boxcox a power or None."
        )
    y = data.sort(data.endog)
    guarded = estimated and boxcox == "guarded"
    return BoxCox.of(y, None if estimated else float(boxcox), constant, _shift(y, guarded), guarded)


def held_transform(data: Observations, transform: Transform) -> Transform:
    """`transform` for other `data`, with its power and its shift held."""
    refused = ~transform.accepts(data.endog)
    zeros = (data.endog >= 0).all() and (transform.parameters or (transform.power or 0) > 0)
    remedy = "Use refit=True, which allows for zeros." if zeros else "Use boxcox=None."
    _refuse_rows(data, refused, "a positive response", remedy)
    return transform.held_for(data.sort(data.endog))


def read_support(bounds: Any, counts: Any) -> Support:
    """The values that a model's `bounds` and `counts` allow."""
    if not isinstance(counts, bool | np.bool_ | None):
        raise TypeError(f"counts must be True or False; got {counts!r}.")
    ends = (None, None) if bounds is None else tuple(bounds) if np.ndim(bounds) == 1 else ()
    if len(ends) != 2 or not all(isinstance(end, Real | None) for end in ends):
        raise TypeError(f"bounds must be (lower, upper), each a number or None; got {bounds!r}.")
    lower = -np.inf if ends[0] is None else float(ends[0])
    upper = np.inf if ends[1] is None else float(ends[1])
    if counts:
        lower, upper = float(np.ceil(max(lower, 0))), float(np.floor(upper))
    if not lower < upper:
        raise ValueError(f"bounds must leave room between lower and upper; got {bounds!r}.")
    return Support(lower, upper, bool(counts))


def check_support(data: Observations, support: Support) -> None:
    y = data.endog
    if support.counts:
        need = "whole numbers from zero up"
        remedy = "Correct it, or use bounds=(0, None) in the place of counts."
        _refuse_rows(data, (y < 0) | (y % 1 != 0), need, remedy, "counts=True")
    if support.bounded:
        need = f"a response from {support.lower:g} to {support.upper:g}"
        _refuse_rows(data, support.clip(y) != y, need, "Correct it, or widen them.", "bounds")
