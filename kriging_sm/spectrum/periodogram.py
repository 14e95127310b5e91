"""Looking for periods in a series."""

from __future__ import annotations

from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import SpecificationWarning

from .._arguments import check_count
from .._typing import Array
from .._warn import warn
from ..base.assembly import reduce_data
from ..base.checks import check_columns, check_variation
from ..core.theta import Layout
from ..covariance.solvers.white import WhiteSolver
from ..covariance.space import ParameterSpace
from ..data.from_arrays import from_arrays
from ..data.observations import Observations
from ..data.order import warn_of_row_order
from .waves import better_frequencies, fisher, fit_waves, fourier_power, free_waves

_FEWEST = 4  # Distinct times.


def _detrended(data: Observations) -> tuple[Array, Array, Array]:
    """A basis of the trend, (n, k), and two residuals from it, (n,), in time order.

    The first is the response's. The second is that of a fixed white noise, which shows the
    frequencies that the trend removes from any series.
    """
    needed = max(data.exog.shape[1] + 2, _FEWEST)
    if len(np.unique(data.positions)) < needed:
        raise ValueError(f"A periodogram needs at least {needed} distinct times here.")
    check_columns(data)
    times = data.sort(data.positions)
    linear_model = reduce_data(data, WhiteSolver("White()", times), Layout(ParameterSpace((), ())))
    check_variation(data, linear_model)
    columns = linear_model.columns()[0]
    trend = columns[:, :-1]
    both = np.column_stack([columns[:, -1], np.random.default_rng(0).normal(size=len(trend))])
    residuals = both - trend @ np.linalg.solve(trend.T @ trend, trend.T @ both)
    return trend, residuals[:, 0], residuals[:, 1]


def spectrum(data: Observations) -> pd.DataFrame:
    """The table that `periodogram` returns, from prepared observations."""
    (frequency, power), (_, probe) = (
        fourier_power(e, data.sort(data.positions)) for e in _detrended(data)[1:]
    )
    # Frequencies that the trend takes out of any series are no part of the test.
    tested = probe > 1e-15
    order = np.lexsort((-power, ~tested))
    pvalue = np.ones(len(power))
    if tested.any():
        pvalue[: tested.sum()] = fisher(power[order[: tested.sum()]])
    frequency = frequency[order] / data.axis.tick
    columns = {"period": 1 / frequency, "frequency": frequency, "power": power[order]}
    return pd.DataFrame({**columns, "pvalue": pvalue})


def warn_of_broken_cycles(data: Observations, ranked: Array, taken: int, unit: float) -> None:
    """Warn if frequencies between the Fourier ones fit much better than those `taken`.

    `ranked` are the frequencies of `spectrum`, and `taken` is how many the model uses.
    Periods are shown in multiples of `unit`.
    """
    step = data.axis.tick
    trend, e, _ = _detrended(data)
    better = better_frequencies(e, trend, data.sort(data.positions), ranked * step, taken)
    if len(better):
        periods = ", ".join(f"{step / unit / f:.4g}" for f in better)
        warn(
            "The series does not seem to hold a whole number of cycles: periods of about "
            f"{periods} fit it much better than the Fourier periods. The forecast will repeat the "
            "start of the series, and its interval may cover far less than it says. Name the "
            "periods in from_formula, trim the series to whole cycles, or add any missing trend.",
            SpecificationWarning,
        )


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
    data = from_arrays(endog, exog, None, time, freq, "drop")
    warn_of_row_order(data, correlated=True)
    return spectrum(data)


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
    warn_of_row_order(data, correlated=True)
    if 3 * check_count(n_terms, "n_terms") + 1 >= len(data.endog):
        raise ValueError(f"{len(data.endog)} observations are too few for {n_terms} cosines.")
    positions = data.sort(data.positions)
    y = data.sort(data.endog)
    trend = _detrended(data)[0]
    t = data.axis.clock(positions)
    unit = data.axis.tick
    frequencies = next(islice(free_waves(y, trend, positions), n_terms - 1, None))[0] / unit
    coefficients = fit_waves(y, np.ones((len(y), 1)), t, frequencies)[0]
    angular_frequencies = 2 * np.pi * frequencies
    start = {"m": coefficients[0]}
    for j, (angular, (cosine, sine)) in enumerate(
        zip(angular_frequencies, coefficients[1:].reshape(-1, 2)), 1
    ):
        start |= {
            f"a{j}": np.hypot(cosine, sine),
            f"b{j}": np.arctan2(-sine, cosine),
            f"c{j}": angular,
        }
    return {name: float(value) for name, value in start.items()}
