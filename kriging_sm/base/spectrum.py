"""Looking for periods in a series."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from .._arguments import check_count
from .._typing import Array
from ..core import spectrum as core
from ..covariance import White
from .checks import check_columns, reduce
from .observations import Observations, from_arrays

_FEWEST = 4


def _detrended(data: Observations) -> tuple[Array, Array]:
    """The response less its trend, and the same of a fixed white noise."""
    needed = max(data.exog.shape[1] + 2, _FEWEST)
    if len(np.unique(data.positions)) < needed:
        raise ValueError(f"A periodogram needs at least {needed} distinct times here.")
    check_columns(data)
    problem = reduce(data, White()._solver(data.sort(data.positions)), np.zeros(0, int))
    columns = problem.columns()[0]
    trend = columns[:, :-1]
    both = np.column_stack([columns[:, -1], np.random.default_rng(0).normal(size=len(trend))])
    left = both - trend @ np.linalg.solve(trend.T @ trend, trend.T @ both)
    return left[:, 0], left[:, 1]


def spectrum(data: Observations) -> pd.DataFrame:
    (frequency, power), (_, probe) = (
        core.periodogram(e, data.sort(data.positions)) for e in _detrended(data)
    )
    # Frequencies that the trend takes out of any series are no part of the test.
    tested = probe > 1e-15
    order = np.lexsort((-power, ~tested))
    pvalue = np.ones(len(power))
    if tested.any():
        pvalue[: tested.sum()] = core.fisher(power[order[: tested.sum()]])
    frequency = frequency[order] / (data.axis.step if data.axis.numeric else 1)
    columns = {"period": 1 / frequency, "frequency": frequency, "power": power[order]}
    return pd.DataFrame({**columns, "pvalue": pvalue})


def periodogram(
    endog: Any, exog: Any = None, *, time: Any = None, freq: Any = None
) -> pd.DataFrame:
    """The periodogram at the Fourier frequencies, strongest first.

    ``power`` is half the sum of squares that a cosine and a sine explain, which for a
    full grid is the classical ``|sum e exp(-i w t)|**2 / n`` (halved at period 2).
    ``pvalue`` is that of Fisher's g for each peak among those not stronger. It is exact
    for white noise on a full grid, and approximate with gaps or uneven times.

    Parameters
    ----------
    endog : array_like, shape (n,)
        NaN is a gap.
    exog : array_like, shape (n, k), optional
        A trend to remove first; by default the mean.
    time, freq : optional
        As in `KrigingRegression`. Periods are in the units of a numeric time, and
        otherwise in steps, or in days for dates on no grid.

    Returns
    -------
    DataFrame
        Columns ``period``, ``frequency`` (cycles per unit), ``power`` and ``pvalue``.

    Examples
    --------
    >>> import kriging_sm as ks, statsmodels.api as sm
    >>> sea = sm.datasets.elnino.load_pandas().data.set_index("YEAR")
    >>> round(float(ks.periodogram(sea.to_numpy().ravel())["period"][0]), 6)
    12.0
    """
    return spectrum(from_arrays(endog, exog, None, time, freq, "drop"))


def cosine_start(endog: Any, n_terms: int = 1, *, time: Any = None) -> dict[str, float]:
    """Starting values for ``m + a1 * cos(c1 * t + b1) + a2 * cos(c2 * t + b2) + ...``.

    Such a mean has a local minimum near every frequency. Each term here takes the
    highest peak of the periodogram of what the earlier ones leave, refined between the
    Fourier frequencies.

    Parameters
    ----------
    endog : array_like, shape (n,)
    n_terms : int
        The number of cosines.
    time : array_like, optional
        If numeric, it is the ``t`` above; otherwise ``t`` is ``step``.

    Returns
    -------
    dict
        ``m``, then ``a1``, ``b1``, ``c1`` and so on, for `NonlinearPRM`.

    Examples
    --------
    >>> import numpy as np, kriging_sm as ks
    >>> t = np.arange(200.0)
    >>> round(ks.cosine_start(3 * np.cos(0.6 * t + 0.5), time=t)["c1"], 3)
    0.6
    """
    data = from_arrays(endog, None, None, time, None, "drop")
    if 3 * check_count(n_terms, "n_terms") + 1 >= len(data.endog):
        raise ValueError(f"{len(data.endog)} observations are too few for {n_terms} cosines.")
    places, y, e = data.sort(data.positions), data.sort(data.endog), _detrended(data)[0]
    t, unit = (data.axis.counts(places), data.axis.step) if data.axis.numeric else (places, 1)
    design, speeds = [np.ones(len(y))], []
    for _ in range(n_terms):
        frequencies, power = core.periodogram(e, places)
        peak, width = frequencies[power.argmax()], 0.75 * frequencies[0]
        best = minimize_scalar(
            lambda f, e=e: -core.power_at(e, places, np.array([f]))[0],
            bounds=(peak - width, peak + width),
            options={"xatol": 1e-4 * width},
        )
        speeds.append(2 * np.pi * best.x / unit)
        design += [np.cos(speeds[-1] * t), np.sin(speeds[-1] * t)]
        weights = np.linalg.lstsq(np.transpose(design), y, rcond=None)[0]
        e = y - weights @ design
    start = {"m": weights[0]}
    for j, (speed, (cosine, sine)) in enumerate(zip(speeds, weights[1:].reshape(-1, 2)), 1):
        start |= {
            f"a{j}": np.hypot(cosine, sine),
            f"b{j}": np.arctan2(-sine, cosine),
            f"c{j}": speed,
        }
    return {name: float(value) for name, value in start.items()}
