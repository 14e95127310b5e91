"""The pictures that a result draws of itself."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..._arguments import check_count
from ..._typing import Array
from ...data.time.axis import TimeAxis


def pyplot() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib, which is in the extra kriging_sm[plot]: run "
            'pip install ".[plot]" in the project\'s folder.'
        ) from error
    return plt


def axes(ax: Any) -> Any:
    return pyplot().subplots(figsize=(8, 4), layout="constrained")[1] if ax is None else ax


def label(axis: Any, name: Any) -> None:
    """Label a matplotlib axis with a user's name, which is neither mathtext nor TeX."""
    text = axis.set_label_text(str(name), usetex=False)
    if "$" in str(name):  # Otherwise a label that the user sets later may still be mathtext.
        text.set_parse_math(False)


def _abscissa(axis: TimeAxis, positions: Array) -> Any:
    labels = axis.labels(positions)
    return labels.to_timestamp() if isinstance(labels, pd.PeriodIndex) else labels


def _broken(axis: TimeAxis, positions: Array, values: Array) -> tuple[Any, Array]:
    """A line in time order, with a break at each gap."""
    after = np.flatnonzero((np.diff(positions) > 1.5) & axis.has_step) + 1
    x = _abscissa(axis, np.insert(positions, after, positions[after]))
    return x, np.insert(values, after, np.nan)


def _time_axis(ax: Any, axis: TimeAxis, times: Any) -> None:
    """Name the horizontal axis, and mark dates in the zone of `times`."""
    label(ax.xaxis, axis.name or ("row" if axis.source == "rows" else "time"))
    if not axis.numeric and axis.source != "rows":
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        zone = getattr(times, "tz", None)
        locator = AutoDateLocator(zone, minticks=3, maxticks=8)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, zone))


def plot_forecast(results: Any, steps: int, exog: Any, alpha: float, ax: Any, options: Any) -> Any:
    data = results._require_data()
    frame = results.get_forecast(steps, exog, **options).summary_frame(alpha)
    ax = axes(ax)
    positions = data.sort(data.positions)
    observed = _broken(data.axis, positions, data.sort(data.endog))
    fitted = _broken(data.axis, positions, data.sort(np.asarray(results.fittedvalues)))
    ax.plot(*observed, ".-", color="0.25", linewidth=0.8, markersize=4, label="Observed")
    ax.plot(*fitted, color="C0", linewidth=1, alpha=0.8, label="Fitted")
    future = _abscissa(data.axis, data.last + np.arange(1, len(frame) + 1))
    mean, _, lower, upper = frame.to_numpy().T
    ax.plot(future, mean, ".-", color="C1", label="Forecast")
    band = {"color": "C1", "alpha": 0.25, "label": f"{100 * (1 - alpha):g}% interval"}
    if len(frame) == 1:
        ax.vlines(future, lower, upper, linewidth=6, **band)
    else:
        ax.fill_between(future, lower, upper, linewidth=0, **band)
    label(ax.yaxis, data.endog_name)
    _time_axis(ax, data.axis, future)
    ax.margins(y=0.15)
    ax.legend(loc="upper left", ncols=4, frameon=False)
    return ax.figure


def plot_diagnostics(results: Any, fig: Any, lags: int, figsize: Any) -> Any:
    from statsmodels.graphics.tsaplots import plot_acf

    data = results._require_data()
    lags = check_count(lags, "lags")
    z = results._residuals[1] / np.sqrt(results.scale)
    if fig is None:
        fig = pyplot().figure(figsize=figsize or (9, 6), layout="constrained")
    elif figsize is not None:
        fig.set_size_inches(figsize)
    series, histogram, quantiles, correlogram = fig.subplots(2, 2).flat

    times, line = _broken(data.axis, data.sort(data.positions), z)
    series.plot(times, line, ".-", linewidth=0.8)
    series.axhline(0, color="0.5", linewidth=0.8)
    series.set(title="Whitened residuals", ylabel="standardised residual")
    _time_axis(series, data.axis, times)

    grid = np.linspace(min(z.min(), -3), max(z.max(), 3), 200)
    histogram.hist(z, bins="auto", density=True, alpha=0.6, label="Residuals")
    histogram.plot(grid, np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi), label="N(0, 1)")
    histogram.set(title="Histogram", xlabel="standardised residual", ylabel="density")
    histogram.legend(frameon=False)

    normal = ndtri((np.arange(len(z)) + 0.5) / len(z))
    quantiles.plot(normal, np.sort(z), ".")
    quantiles.axline((0, 0), slope=1, color="C1")
    quantiles.set(title="Normal Q-Q", xlabel="normal quantile", ylabel="sample quantile")

    plot_acf(
        z, ax=correlogram, lags=min(lags, len(z) - 1), zero=False, fft=True, title="Correlogram"
    )
    correlogram.set(xlabel="lag", ylabel="autocorrelation")
    return fig
