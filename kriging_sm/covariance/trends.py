"""Noises that make the trend wander: a level, a slope, and a drift."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._typing import Array
from .parts import Part, Scales, Steps, Variance
from .solvers.terms import DriftTerm, IntegratedTerm, SlopeTerm, WalkTerm
from .structure import Component

_SHORT_SPAN, _LONG_SPAN = 150, 1300


class RandomWalk(Component):
    """A wandering level, at any times: its increments have variance ``sigma2`` a step.

    It is zero one step before the first observation, so a constant in the trend is the
    level there. With such a constant, REML and the forecasts do not depend on that choice.
    In a sum its variance is ``walk.sigma2``.

    Examples
    --------
    >>> import kriging_sm as ks, statsmodels.api as sm
    >>> nile = sm.datasets.nile.load_pandas().data["volume"]
    >>> ks.KrigingRegression(nile, cov=ks.White() + ks.RandomWalk()).fit().vcomp.round()
    white.sigma2    15099.0
    walk.sigma2      1469.0
    dtype: float64
    """

    _stem = "walk"
    _wanders = True

    def _part(self, steps: Steps) -> Part:
        return Part(
            self._stem, WalkTerm(), (Variance(factor=steps.unit),), scales=Scales(((-7.0, 3.0),))
        )


def _with_memory(logs: Array) -> Array:
    """From the logarithms of a variance and of a length L to that variance and exp(-1 / L)."""
    return np.exp(np.column_stack([logs[:, 0], -np.exp(-logs[:, 1])]))


class Slope(Component):
    """The running sum of a wandering slope, on a grid with any gaps.

    The sum is zero one step before the first observation.

    Parameters
    ----------
    kind : {"damped", "integrated"}
        A damped slope decays towards zero: it is a stationary AR(1) with variance ``sigma2`` and
        coefficient ``phi``, from 0 to 1. ``"integrated"`` is the integrated random walk, or smooth
        trend: the slope starts with a variance of ``start``, and walks by ``sigma2`` a step. With
        ``step`` in the formula its start is flat, and ``start`` is held at zero.

    Examples
    --------
    >>> import kriging_sm as ks
    >>> ks.Slope().covariance([1, 2], [1, 2], [0.5])
    array([1., 3.])
    """

    param_names: tuple[str, ...] = ("phi",)
    bounds: tuple[tuple[float, float], ...] = ((0.0, 1.0),)
    on_grid = True
    _wanders = True
    kind = "damped"

    def __init__(self, kind: str = "damped") -> None:
        if kind not in ("damped", "integrated"):
            raise ValueError(f"kind must be 'damped' or 'integrated'; got {kind!r}.")
        if kind == "integrated":
            self.kind, self.param_names, self.bounds = kind, ("start",), ()

    def _arguments(self) -> tuple[Any, ...]:
        return () if self.kind == "damped" else (self.kind,)

    def _names_in_a_sum(self) -> tuple[str, ...]:
        return super()._names_in_a_sum() if self.kind == "damped" else ("start", "sigma2")

    def _part(self, steps: Steps) -> Part:
        if self.kind == "integrated":
            start = Variance("start", prior=(-2 - steps.log_period, 4.0))
            step = Variance(prior=(-6 - 3 * steps.log_period, 9.0))
            scales = Scales(((-10.0, 2.5), (-12.0, 3.0)))
            return Part(self._stem, IntegratedTerm(), (start, step), scales=scales)
        variance = Variance(prior=(-1 - steps.log_period, 4.0))
        # Over n steps a slope adds a variance of up to n^3, so a short series allows a larger one.
        shortness = np.log(_LONG_SPAN / np.clip(steps.times[-1], _SHORT_SPAN, _LONG_SPAN))
        scales = Scales(((-9 + 3 * shortness, 3.0), (np.log(30), 0.7)), _with_memory)
        return Part(self._stem, SlopeTerm(), (variance,), self._space(steps.times), scales)


class Drift(Component):
    """A constant slope a step, drawn with variance ``sigma2``, so that weak evidence shrinks it.

    It is a straight line, so it needs another part beside it. Where the trend has that line
    already, as with ``step`` in the formula, its variance is held at zero.

    Examples
    --------
    >>> import kriging_sm as ks
    >>> (ks.RandomWalk() + ks.Drift()).param_names
    ('walk.sigma2', 'drift.sigma2')
    """

    def _part(self, steps: Steps) -> Part:
        variance = Variance(factor=steps.unit**2, prior=(-2 - steps.log_period, 4.0))
        return Part(self._stem, DriftTerm(), (variance,), scales=Scales(((-10.0, 2.5),)))
