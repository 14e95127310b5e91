"""The pictures that a result draws of itself."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..._arguments import CALENDAR_WORDS, check_alpha, check_count
from ..._columns import numbers
from ..._typing import Array
from ...core.findings import Findings
from ...covariance.solvers.stamps import Runs, gaps_of, group_of, time_of
from ...data.futures import read_paths, with_one_future
from ...data.observations import Observations
from ...data.time.axis import TimeAxis
from .diagnostics import autocorrelations
from .seasons import seasonal_lags, seasonal_periods

_MOST_PANELS = 12
# A forecast of more steps is long: markers would run together.
_MOST_MARKED = 60
# Widths in points. A line fills in a narrower season, or narrower steps, as a solid block.
_NARROWEST_SEASON = 8.0
_NARROWEST_STEP = 0.35
_NARROWEST_BLOCK = 2.0
_UNITS = {1e12: " trillion", 1e9: " billion", 1e6: " million", 1.0: ""}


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


def _spelt(value: float, largest: float) -> str:
    """`value` in the unit that suits the `largest` on its axis."""
    unit = next(own for own in _UNITS if own <= max(largest, 1))
    number = round(value / unit, 10)
    return f"{number:,.12g}{_UNITS[unit]}".replace("-", "\N{MINUS SIGN}") if number else "0"


def spell_large(ax: Any) -> None:
    """Mark a vertical axis of large numbers as 25,000 or 3.7 billion, with no factor aside."""
    if 1e4 <= np.abs(ax.get_ylim()).max() < 1e15:
        ax.yaxis.set_major_formatter(lambda value, _: _spelt(value, np.abs(ax.get_ylim()).max()))


def one_group(data: Observations, group: Any) -> int:
    """The code of the `group` that a picture shows: by default the first, and 0 without groups."""
    if data.groups is None:
        if group is not None:
            raise ValueError("The model has no groups. Leave out group.")
        return 0
    observed = np.unique(data.of_kept(data.groups.codes))
    found = observed if group is None else observed[data.groups.labels[observed] == group]
    if not len(found):
        some = data.groups.labels[observed[:12]].tolist()
        raise ValueError(f"group must be one that has observations, such as {some}; got {group!r}.")
    return int(found[0])


def _abscissa(axis: TimeAxis, positions: Array) -> Any:
    labels = axis.labels(positions)
    return labels.to_timestamp() if isinstance(labels, pd.PeriodIndex) else labels


def _broken(axis: TimeAxis, keys: Array, values: Array) -> tuple[Any, Array]:
    """A line in time order, with a break at each gap and between groups."""
    after = np.flatnonzero(gaps_of(keys) > (1.5 if axis.has_step else np.finfo(float).max)) + 1
    positions = time_of(keys)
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
    else:
        from matplotlib.ticker import MaxNLocator

        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=axis.tick >= 1))


def _alphas(alpha: Any) -> list[float]:
    """One level or several, from the widest interval to the narrowest."""
    try:
        alphas = np.unique(np.asarray(alpha, dtype=float)).tolist()
    except (TypeError, ValueError):
        alphas = []
    if not alphas:
        raise ValueError(f"alpha must be a number or several, such as [0.05, 0.2]; got {alpha!r}.")
    return [check_alpha(each) for each in alphas]


def _default_history(results: Any, steps: int) -> float:
    """Enough steps to judge the forecast by, and few enough to leave it visible."""
    season = min(seasonal_periods(results._description), default=0)
    history = max(100, 4 * min(steps, _MOST_MARKED), 1.5 * steps, min(2 * season, 15 * steps))
    # A series that is only a little longer is shown whole.
    return history if np.ptp(results._data.positions) >= 1.5 * history else np.inf


def _fan(ax: Any, future: Any, limits: Array, alphas: list[float]) -> dict[str, float]:
    """Draw the intervals over one another. Returns the opacity that each label ends up with."""
    opacity = min(0.25, 0.7 / len(alphas))
    shades = {}
    for layers, alpha in enumerate(alphas, start=1):
        lower, upper = limits[:, 2 * layers - 2 : 2 * layers].T
        name = f"{100 * (1 - alpha):g}% interval"
        band = {"color": "C1", "alpha": opacity, "label": name}
        if len(future) == 1:
            ax.vlines(future, lower, upper, linewidth=6, **band)
        else:
            ax.fill_between(future, lower, upper, linewidth=0, **band)
        shades[name] = 1 - (1 - opacity) ** layers
    return shades


def _block(results: Any, ax: Any, span: float) -> int:
    """The steps to draw as one when `ax` shows `span` of them: 1, or else whole seasons."""
    step = 72 * ax.bbox.width / ax.figure.dpi / span
    periods = seasonal_periods(results._description)
    crowded = [period for period in periods if period * step < _NARROWEST_SEASON]
    if not crowded and step >= _NARROWEST_STEP:
        return 1
    # Where the shortest season has room, a block is a small part of it.
    season = max(crowded, default=1)
    return round(season * np.ceil(_NARROWEST_BLOCK / (season * step)))


def _envelope(axis: TimeAxis, positions: Array, values: Array, block: int) -> tuple[Any, ...]:
    """The middle of each `block` of steps, and the mean, least and greatest of its `values`.

    The last block overlaps the one before, since a part of a season would have another mean.
    The first and the last are repeated at the two ends. A block with no rows is NaN.
    """
    first, last = positions[0], positions[-1]
    starts = np.minimum(np.arange(first, last + 1, block), max(last + 1 - block, first))
    bounds = np.searchsorted(positions, [starts, starts + block]).T
    empty = np.full_like(values[:1], np.nan)
    blocks = [values[i:j] if i < j else empty for i, j in [bounds[0], *bounds, bounds[-1]]]
    middles = np.concatenate([[first], np.minimum(starts + block // 2, last), [last]])
    summaries = (np.array([f(own, axis=0) for own in blocks]) for f in (np.mean, np.min, np.max))
    return _abscissa(axis, middles), *summaries


def _name_blocks(ax: Any, axis: TimeAxis, block: int) -> None:
    words = () if axis.step_days is None else CALENDAR_WORDS
    name = next((word for word in words if round(axis.steps_in(word)) == block), f"{block} steps")
    note = f"Mean and extremes of every {name}"
    ax.text(0.01, 0.02, note, transform=ax.transAxes, fontsize="small", in_layout=False)


def mark_outliers(
    ax: Any, axis: TimeAxis, positions: Array, values: Array, findings: Findings | None
) -> None:
    """A ring around each row of a spike or a patch, and a line at each shift."""
    for lasts, name in ((False, "Outlier"), (True, "Shift")):
        rows = np.isin(
            positions, [t for own in findings or () if own.lasts == lasts for t in own.times]
        )
        if not rows.any():
            continue
        times = _abscissa(axis, positions[rows])
        if lasts:
            ax.vlines(times, 0, 1, "C3", ":", label=name, transform=ax.get_xaxis_transform())
        else:
            ax.plot(times, values[rows], "o", color="C3", markerfacecolor="none", label=name)


def _draw_past(ax: Any, axis: TimeAxis, keys: Array, past: Array, long: bool, block: int) -> None:
    observed: dict[str, Any] = {"color": "0.25", "linewidth": 0.8, "label": "Observed"}
    fitted: dict[str, Any] = {"color": "C0", "linewidth": 1, "alpha": 0.8, "label": "Fitted"}
    if block > 1:
        times, mean, least, greatest = _envelope(axis, time_of(keys), past, block)
        ax.fill_between(times, least[:, 0], greatest[:, 0], color="0.25", alpha=0.25, linewidth=0)
        lines = [(times, values) for values in mean.T]
    else:
        lines = [_broken(axis, keys, values) for values in past.T]
    if long:
        # Only a value between two gaps keeps its marker: it has no line to show it.
        seen = np.pad(np.isfinite(lines[0][1]), 1)
        observed |= {"markevery": seen[1:-1] & ~seen[:-2] & ~seen[2:], "zorder": 2.1}
        fitted |= {"linewidth": 0.6}
    ax.plot(*lines[0], ".-", markersize=4, **observed)
    ax.plot(*lines[1], **fitted)


def _draw_forecast(
    ax: Any, axis: TimeAxis, ahead: Array, table: Array, long: bool, block: int
) -> tuple[Any, Array]:
    """Returns the times that were drawn, and the limits of the intervals at them."""
    # A thin line must be darker than its band to stand out from it.
    thin = {"color": "#b34700", "linewidth": 0.9}
    marked = {"color": "C1", "marker": ".", "markersize": 4}
    if block > 1:
        times, mean, least, greatest = _envelope(axis, ahead, table, block)
        for extreme in (least, greatest):
            ax.plot(times, extreme[:, 0], ":", **thin)
        table = np.column_stack([mean[:, 0], least[:, 1:]])
        table[:, 2::2] = greatest[:, 2::2]
    else:
        times = _abscissa(axis, ahead)
    ax.plot(times, table[:, 0], "-", label="Forecast", **(thin if long else marked))
    return times, table[:, 1:]


def _read_actual(actual: Any, labels: pd.Index | None, count: int) -> Array:
    """What happened at each of a forecast's `count` rows, and NaN where that is not known."""
    if actual is None:
        return np.full(count, np.nan)
    timed = pd.DatetimeIndex | pd.PeriodIndex | pd.MultiIndex
    if (
        isinstance(actual, pd.Series)
        and isinstance(actual.index, timed)
        and isinstance(labels, timed)
    ):
        if not actual.index.is_unique or not labels.isin(actual.index).any():
            raise ValueError(
                f"actual must have times of the forecast, such as {labels[0]}, and each only "
                "once. To match its values by their order, give actual.to_numpy()."
            )
        actual = actual.reindex(labels)
    values = numbers(actual, "actual")
    if values.shape != (count,):
        raise ValueError(
            f"actual must have one value for each of the forecast's {count} rows, but its shape "
            f"is {values.shape}. Give NaN for those that are not known."
        )
    return values


def _draw_actual(
    ax: Any, axis: TimeAxis, ahead: Array, values: Array, long: bool, block: int
) -> None:
    if block > 1:
        times, values, _, _ = _envelope(axis, ahead, values, block)
    else:
        times = _abscissa(axis, ahead)
    ax.plot(
        times, values, ".-", color="k", linewidth=0.8, markersize=1.5 if long else 4, label="Actual"
    )


def plot_forecast(
    results: Any,
    steps: int,
    exog: Any,
    alpha: Any,
    history: int | None,
    ax: Any,
    actual: Any,
    options: Any,
) -> Any:
    data = results._require_data()
    alphas = _alphas(alpha)
    if history is not None:
        check_count(history, "history", least=0)
    forecast = results.get_forecast(steps, exog, **options)
    table = np.column_stack([forecast.predicted_mean, *map(forecast.conf_int, alphas)])
    past = data.sort(data.keys), data.sort(np.column_stack([data.endog, results.fittedvalues]))
    where = {name: options[name] for name in ("exog_re", "groups", "which") if name in options}
    request = results._request(exog, **where)
    if (paths := options.get("exog_paths")) is not None:
        request = with_one_future(data, request, steps, read_paths(data, paths))
    rows = request.ahead(data, steps)
    assert rows.positions is not None
    actual = _read_actual(actual, rows.labels, len(table))
    if rows.groups is None:
        return _one_forecast(
            results, axes(ax), *past, rows.positions, table, actual, alphas, history
        ).figure
    codes = pd.unique(rows.groups.codes)
    panels = _panels(ax, len(codes))
    for code, panel in zip(codes, panels):
        old, new = group_of(past[0]) == code, rows.groups.codes == code
        own = (past[0][old], past[1][old], rows.positions[new], table[new], actual[new])
        _one_forecast(results, panel, *own, alphas, history)
        panel.set_title(rows.groups.labels[code], fontsize="medium", parse_math=False)
    if len(panels) > 1:
        legend = max((panel.get_legend() for panel in panels), key=lambda own: len(own.texts))
        names = [text.get_text() for text in legend.texts]
        panels[0].figure.legend(
            legend.legend_handles, names, loc="outside lower center", ncols=6, frameon=False
        )
        for panel in panels:
            panel.get_legend().remove()
    return panels[0].figure


def _panels(ax: Any, count: int) -> list[Any]:
    """Axes for `count` groups, or for the first of them if they are many."""
    if count == 1:
        return [axes(ax)]
    if ax is not None:
        raise ValueError(
            f"ax takes one group, and the forecast has {count}. Choose it with groups=."
        )
    shown = min(count, _MOST_PANELS)
    columns = 2 if shown in (2, 4) else 3
    rows = -(-shown // columns)
    fig = pyplot().figure(figsize=(3.6 * columns, 2.3 * rows + 0.6), layout="constrained")
    if shown < count:
        fig.suptitle(f"The first {shown} of {count:,} groups; choose others with groups=")
    return [fig.add_subplot(rows, columns, i + 1) for i in range(shown)]


def _one_forecast(
    results: Any,
    ax: Any,
    keys: Array,
    past: Array,
    ahead: Array,
    table: Array,
    actual: Array,
    alphas: list[float],
    history: int | None,
) -> Any:
    """`past` has the observed and the fitted values; `table` the forecast and its limits."""
    data = results._data
    positions = time_of(keys)
    stretch = _default_history(results, len(table)) if history is None else history
    shown = positions > positions.max(initial=-np.inf) - stretch
    long = len(table) > _MOST_MARKED
    span = np.ptp(np.append(positions[shown], ahead)) + 1
    block = _block(results, ax, span) if long else 1
    if shown.any():
        _draw_past(ax, data.axis, keys[shown], past[shown], long, block)
        mark_outliers(ax, data.axis, positions[shown], past[shown, 0], results._fit.findings)
    future, limits = _draw_forecast(ax, data.axis, ahead, table, long, block)
    shades = _fan(ax, future, limits, alphas)
    if not np.isnan(actual).all():
        _draw_actual(ax, data.axis, ahead, actual, long, block)
    if block > 1:
        _name_blocks(ax, data.axis, block)
    label(ax.yaxis, data.endog_name)
    _time_axis(ax, data.axis, future)
    ax.margins(y=0.15 if len(alphas) == 1 else 0.25)
    support = results._description.support
    lowest, highest = ax.get_ylim()
    ax.set_ylim(support.clip(np.array([lowest, highest])))
    spell_large(ax)
    # Where the upper bound takes the legend's room, it goes above the axes.
    above = {"loc": "lower left", "bbox_to_anchor": (0, 1)} if highest > support.upper else {}
    legend = ax.legend(
        **{"loc": "upper left"} | above, ncols=4 + (not np.isnan(actual).all()), frameon=False
    )
    for handle, text in zip(legend.legend_handles, legend.texts):
        if text.get_text() in shades:
            handle.set_alpha(shades[text.get_text()])
    return ax


def _within_groups(ax: Any, z: Array, runs: Runs, lags: int) -> None:
    """Each lag's mean product over the variance, with the band that its number of pairs gives."""
    correlations, pairs = autocorrelations(z, runs, lags)
    every = np.arange(1, lags + 1)
    ax.vlines(every, 0, correlations * len(z) / pairs)
    ax.plot(every, correlations * len(z) / pairs, "o", markersize=5)
    half = ndtri(0.975) / np.sqrt(pairs)
    edges = np.repeat(every, 2) + np.tile([-0.5, 0.5], lags)
    ax.fill_between(edges, -half.repeat(2), half.repeat(2), alpha=0.25, linewidth=0)
    ax.axhline(0)
    ax.set(title="Correlogram, within groups", ylim=(-1, 1))


def _correlogram(ax: Any, z: Array, runs: Runs, lags: int, periods: list[float]) -> None:
    """The autocorrelations of `z`, with a dotted line at each season's lag."""
    from statsmodels.graphics.tsaplots import plot_acf

    # The band is that of white noise. Bartlett's would widen with a missed season, and hide it.
    style = {"markersize": 5 if lags <= 50 else 0, "bartlett_confint": False}
    if len(runs) > 1:
        _within_groups(ax, z, runs, lags)
    else:
        plot_acf(z, ax=ax, lags=lags, zero=False, fft=True, title="Correlogram", **style)
    for period in periods:
        if period <= lags:
            ax.axvline(period, color="C1", linestyle=":", linewidth=1, zorder=0)
    ax.set(xlabel="lag", ylabel="autocorrelation")


def plot_diagnostics(results: Any, fig: Any, lags: int | None, figsize: Any) -> Any:
    data = results._require_data()
    if lags is None:
        lags = max(seasonal_lags(results._description) or 0, 10)
    lags = check_count(lags, "lags")
    e, keys = results._whitened
    z = e / np.sqrt(results.scale)
    if fig is None:
        fig = pyplot().figure(figsize=figsize or (9, 6), layout="constrained")
    elif figsize is not None:
        fig.set_size_inches(figsize)
    series, histogram, quantiles, correlogram = fig.subplots(2, 2).flat

    times, line = _broken(data.axis, keys, z)
    series.plot(times, line, ".-", linewidth=0.8, markersize=6 if len(z) <= 200 else 1.5)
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

    runs = Runs(keys)
    _correlogram(
        correlogram,
        z,
        runs,
        min(lags, runs.lengths.max() - 1),
        seasonal_periods(results._description),
    )
    return fig
