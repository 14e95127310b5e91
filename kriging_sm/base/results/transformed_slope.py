"""The slope in the response's units, after a transform.

It is the level less what the level would be without its last change, both transformed back. At
each value of the parameters, that difference is taken as linear over one standard error of each.
So a row costs no paths, which only sums and correlations need.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._typing import Array
from .transformed import SummedPrediction, TransformedPrediction

# The weights of the level and of its change, in each of three runs of the same steps.
RUNS = np.array([[1.0, 0.0], [1.0, -1.0], [0.0, 1.0]])


class TransformedSlope(SummedPrediction):
    """From the prediction of the `RUNS`, one after another."""

    def __init__(self, runs: TransformedPrediction, labels: pd.Index | None) -> None:
        m = len(runs) // len(RUNS)
        matrix = sparse.eye(m, len(runs)) - sparse.eye(m, len(runs), m)
        super().__init__(runs, matrix.tocsr(), labels)
        mixture = runs._error.distribution
        centres = (runs._plugin.point + mixture.centres)[:, :, None]
        moved = centres + mixture.scales[:, :, None] * [-1.0, 0.0, 1.0]
        now, before, _ = np.split(runs._error.transform.inverse(moved), len(RUNS), axis=1)
        a, b = ((own[..., 2] - own[..., 0]) / 2 for own in (now, before))
        # One less the correlation of the two, which is small, from the error of their difference.
        first, second, change = np.split(mixture.scales, len(RUNS), axis=1)
        apart = (change**2 - (first - second) ** 2) / np.maximum(2 * first * second, 1e-300)
        scales = np.sqrt((a - b) ** 2 + 2 * a * b * np.clip(apart, 0, 2))
        of_change = mixture.part(np.arange(len(runs)) >= 2 * m)
        self._mixture = of_change._replace(centres=now[..., 1] - before[..., 1], scales=scales)
        if not np.isfinite(scales).all():
            raise ValueError(
                "The level is too uncertain here for the transform to give it a slope. Ask for "
                "fewer steps ahead, or fit with a power from 0 to 1."
            )

    def _quantiles(self, probabilities: Any) -> Array:
        return self._mixture.quantiles(probabilities)

    @cached_property
    def _point(self) -> Array:
        return self._quantiles([0.5])[:, 0]
