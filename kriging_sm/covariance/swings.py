"""Parts for long series, which all come back to where they were: swings and fading seasons."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np

from .._typing import Array
from .matern import LengthSpace
from .parts import Calendar, Part, Scales, Steps, Variance
from .seasonal import Seasonal
from .solvers.swings import FadingTerm, PassingTerm, SwingTerm
from .solvers.windows import LONGEST_PERIOD
from .space import ParameterSpace, Spacing
from .structure import Component

# The prior of the exponent by which the harmonics' variances fall, and its range.
_EXPONENT = (2.0, 1.0)
_EXPONENTS = (-8.0, 12.0)


class Swings(Component):
    """Stationary departures that pass, such as spells of weather.

    The covariance at a lag of h steps is ``sigma2 * (1 + 2 h / L) exp(-2 h / L)``, or
    ``sigma2 * exp(-h / L)`` for rough swings, where L is the parameter ``length``. In a sum the
    names begin with ``smooth_5`` or ``rough_5``, for a `typical` length of 5.

    Parameters
    ----------
    typical : float
        The length, in steps, around which ``"bayes"`` looks for L: within a factor of about 20.
    kind : {"smooth", "rough"}

    Examples
    --------
    >>> import kriging_sm as ks
    >>> (ks.White() + ks.Swings(5)).param_names
    ('white.sigma2', 'smooth_5.sigma2', 'smooth_5.length')
    """

    param_names = ("length",)
    bounds = ((0.0, np.inf),)

    typical: float
    kind: str

    def __init__(self, typical: float, kind: str = "smooth") -> None:
        if (
            isinstance(typical, bool)
            or not isinstance(typical, Real)
            or not 0 < float(typical) < np.inf
        ):
            raise ValueError(f"typical must be a positive number of steps; got {typical!r}.")
        if kind not in ("smooth", "rough"):
            raise ValueError(f"kind must be 'smooth' or 'rough'; got {kind!r}.")
        self.typical = typical
        self.kind = kind

    @property
    def _stem(self) -> str:
        return f"{self.kind}_{self.typical:g}"

    def _part(self, steps: Steps) -> Part:
        return Part(
            self._stem,
            SwingTerm(1.5 if self.kind == "smooth" else 0.5),
            space=LengthSpace(self.param_names, self.bounds, Spacing.of(steps.times)),
            scales=Scales(((-1.5, 3.0), (np.log(self.typical), 1.5))),
        )

    def _arguments(self) -> tuple[Any, ...]:
        return (self.typical,) if self.kind == "smooth" else (self.typical, self.kind)


def _fading(logs: Array) -> Array:
    """From log V, log L and the exponent to ``start``, ``sigma2`` and the exponent."""
    variance, length, exponent = logs.T
    return np.column_stack([np.exp(variance), 2 * np.exp(variance - length), exponent])


class FadingSeasonal(Seasonal):
    """Harmonics of one period, whose random amplitudes fade and are renewed.

    The amplitudes have a total variance of ``start`` at any time. Each step renews ``sigma2`` of
    it, so their correlation over h steps is ``exp(-h sigma2 / (2 start))``. Unlike under
    `Seasonal`, the interval of a far forecast stays bounded. Harmonic j has a share of the
    variance in proportion to ``j ** -exponent``.

    A season of over 2,500 steps, such as a year of hours, has fixed amplitudes: its ``sigma2`` is
    zero unless it is given.

    Parameters
    ----------
    period : float or {"day", "week", "year"}
        As in `Seasonal`.
    order : int, optional
        The number of harmonics. By default all up to 84; but 20 for a year of days, and 3 for a
        season with fixed amplitudes.

    Examples
    --------
    >>> import kriging_sm as ks
    >>> (ks.White() + ks.FadingSeasonal(24)).param_names[1:]
    ('seasonal_24.start', 'seasonal_24.sigma2', 'seasonal_24.exponent')
    """

    param_names = ("start", "exponent")

    def _default_order(self, period: float) -> int:
        return 3 if period > LONGEST_PERIOD else 20 if 360 <= period <= 366 else 84

    def _names_in_a_sum(self) -> tuple[str, ...]:
        return "start", "sigma2", "exponent"

    def _part(self, steps: Steps) -> Part:
        period, harmonics = self._harmonics(steps)
        start, renewal = self._variances(period, steps)
        return Part(
            self._stem,
            FadingTerm(period, harmonics),
            (start, renewal._replace(zero=period > LONGEST_PERIOD)),
            ParameterSpace(("exponent",), (_EXPONENTS,)),
            Scales(((0.0, 2.5), (np.log(30 * period), 1.5), _EXPONENT), _fading),
        )


def _passing(logs: Array) -> Array:
    return np.column_stack([np.exp(logs[:, :2]), logs[:, 2]])


class _PassingSpace(ParameterSpace):
    """A length within a factor of 50,000 of the period, and the exponent."""

    def __init__(self, period: float) -> None:
        super().__init__(("length", "exponent"), ((period / 5e4, period * 5e4), _EXPONENTS))


class SeasonalSwings(Seasonal):
    """Passing changes in the shape of a season, such as a few days with a late peak.

    It is harmonics as in `FadingSeasonal`, whose amplitudes are smooth `Swings`. In a sum its
    names begin with ``passing_24``, for a period of 24.

    Parameters
    ----------
    period : float or {"day", "week", "year"}
        As in `Seasonal`.
    order : int, optional
        The number of harmonics; by default all up to 26.

    Examples
    --------
    >>> import kriging_sm as ks
    >>> ks.SeasonalSwings(24).param_names
    ('length', 'exponent')
    """

    param_names = ("length", "exponent")
    _names_in_a_sum = Component._names_in_a_sum

    @property
    def _stem(self) -> str:
        return super()._stem.replace("seasonal", "passing")

    def _default_order(self, period: float) -> int:
        return 26

    def _season(self, calendar: Calendar) -> None:  # type: ignore[override]
        """It shares its frequencies with the season itself."""

    def _part(self, steps: Steps) -> Part:
        period, order = super()._season(steps.calendar)
        return Part(
            self._stem,
            PassingTerm(period, np.arange(1.0, order + 1)),
            (Variance(),),
            _PassingSpace(period),
            Scales(((-3.0, 2.5), (np.log(2 * period), 1.0), _EXPONENT), _passing),
        )
