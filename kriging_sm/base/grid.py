"""Finding the largest step that puts numeric times on one grid."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._typing import Array

# Any rounded numbers lie on some fine grid. These limits tell that from a real one.
_MOST_STEPS_IN_SHORTEST_GAP = 4
_MOST_STEPS_IN_MEDIAN_GAP = 100
_FEWEST_TO_UNROUND = 6


class Grid(NamedTuple):
    """Times are ``origin + j * step``, give or take `tolerance` steps."""

    origin: float
    step: float
    tolerance: float = 1e-6


def whole_step(gaps: Array) -> int | None:
    """The greatest common divisor of whole, positive gaps, unless it is absurd."""
    if not len(gaps):
        return 1
    if gaps.min() == gaps.max():
        return int(gaps[0])
    step = int(np.gcd.reduce(gaps))
    return step if np.median(gaps) <= _MOST_STEPS_IN_MEDIAN_GAP * step else None


def _last_decimal(values: Array, noise: float) -> float:
    """The unit to which `values` have been rounded, or 0."""
    for digits in range(1, 10):
        unit = 10.0**-digits
        if unit < 4 * noise:
            break
        head = values[:1000]
        if np.abs(head - np.round(head, digits)).max() <= noise:
            return unit
    return 0.0


def _fit(values: Array, step: float, slack: float) -> Grid | None:
    """The grid of this step on which every value lies to within `slack`."""
    counts = np.concatenate([[0], np.rint(np.diff(values) / step).cumsum()])
    offsets = values - counts * step
    if np.ptp(offsets) > slack:
        return None
    origin = np.round(offsets[0] / step) * step
    if np.abs(offsets - origin).max() > slack:
        origin = (offsets.max() + offsets.min()) / 2
    return Grid(float(origin), step, max(slack / step, 1e-6))


def _rounded(values: Array, step: float, noise: float) -> Grid | None:
    """Fit a step, such as 1/12, that the decimals of `values` cannot hold exactly."""
    unit = _last_decimal(values, noise)
    if not unit or step < 2.4 * unit or abs(step / unit - round(step / unit)) < 1e-6:
        return None
    return _fit(values, step, unit + 2 * noise)


def find_grid(values: Array, precision: float, step: float | None) -> Grid | None:
    """For sorted, distinct `values` of relative `precision`, and perhaps their step."""
    noise = 2 * precision * float(np.abs(values[[0, -1]]).max())
    if step is not None:
        found = _fit(values, step, 2 * noise) or _rounded(values, step, noise)
        return found or Grid(float(values[0]), step)
    gaps = np.diff(values)
    if (values == np.rint(values)).all():
        whole = whole_step(gaps.astype(np.int64))
        return None if whole is None else Grid(float(values[0]), float(whole))
    if not len(gaps):
        return Grid(float(values[0]), 1.0)
    shortest = float(gaps[gaps <= 1.55 * gaps.min()].mean())
    if len(values) >= _FEWEST_TO_UNROUND and shortest < 0.45:
        fraction = 1 / round(1 / shortest)
        found = _fit(values, fraction, 2 * noise) or _rounded(values, fraction, noise)
        if found:
            return found
    for divisor in range(1, _MOST_STEPS_IN_SHORTEST_GAP + 1):
        guess = gaps.min() / divisor
        for longest in (8, 1000, np.inf):
            used = gaps[gaps <= longest * guess]
            guess = used.sum() / np.rint(used / guess).sum()
        simple = float(f"{guess:.8g}")
        slack = 2 * noise + 1e-7 * guess
        found = _fit(values, simple, slack) or _fit(values, float(guess), slack)
        if found and found.tolerance < 0.1:
            return found
    return None
