"""The picture of a series' parts."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import ndtri

from ..._arguments import check_alpha
from ..._typing import Array
from ...core.findings import Findings
from ...data.time.axis import TimeAxis
from .plots import _abscissa, _time_axis, label, mark_outliers, pyplot

_LEVEL = ("trend", "walk", "slope", "drift")


def plot_components(
    axis: TimeAxis,
    positions: Array,
    name: Any,
    response: Array,
    parts: dict[str, Array],
    findings: Findings | None,
    alpha: float,
    fig: Any,
    figsize: Any,
) -> Any:
    """`parts` has each one's mean and standard error, (2, m)."""
    quantile = ndtri(1 - check_alpha(alpha) / 2)
    if fig is None:
        fig = pyplot().figure(figsize=figsize or (8, 2 + 1.1 * len(parts)), layout="constrained")
    elif figsize is not None:
        fig.set_size_inches(figsize)
    top, *panels = fig.subplots(len(parts) + 1, sharex=True, height_ratios=[2] + [1] * len(parts))
    times = _abscissa(axis, positions)
    dots = "." * (len(times) <= 300)
    top.plot(
        times, response, f"{dots}-", color="0.25", linewidth=0.6, markersize=3, label="Observed"
    )
    slow = [own for own in parts if own.startswith(_LEVEL)]
    top.plot(times, sum(parts[own][0] for own in slow), color="C1", label=" + ".join(slow))
    mark_outliers(top, axis, positions, response, findings)
    top.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False, borderpad=0)
    label(top.yaxis, name)
    for ax, (own, (mean, se)) in zip(panels, parts.items()):
        if own == "white":
            ax.plot(times, np.where(np.isnan(response), np.nan, mean), ".", markersize=2)
        else:
            ax.plot(times, mean, linewidth=1)
            if np.isfinite(se).any():
                half = quantile * se
                ax.fill_between(times, mean - half, mean + half, alpha=0.2, linewidth=0)
            elif np.isinf(se).all():  # With no band, the line would look certain.
                ax.set_title("level not identified", loc="right", fontsize="small", pad=2)
        label(ax.yaxis, own)
    _time_axis(panels[-1], axis, times)
    fig.align_ylabels()
    return fig
