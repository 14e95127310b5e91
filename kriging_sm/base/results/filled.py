"""Predictions in which some values are known: ``which="filled"``."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Array
from .prediction import PredictionResults


class FilledPrediction(PredictionResults):
    """The values `known`, (m,), to which those of `rest` are added at the rows `unknown`.

    `rest` is None if no row is unknown.
    """

    def __init__(
        self,
        known: Array,
        unknown: Array,
        rest: PredictionResults | None,
        method: str,
        labels: pd.Index | None,
    ) -> None:
        self._known = known
        self._unknown = unknown
        self._rest = rest
        self._open = self._among(np.zeros(0) if rest is None else rest._open) > 0
        self.method = method
        self.row_labels = labels

    def __len__(self) -> int:
        return len(self._known)

    def _among(self, values: Array) -> Array:
        """`values` at the unknown rows, and zero at the others."""
        whole = np.zeros((len(self), *values.shape[1:]))
        whole[self._unknown] = values
        return whole

    def _of_rest(self, read: Any, *shape: int) -> Array:
        return self._among(np.zeros((0, *shape)) if self._rest is None else read(self._rest))

    @cached_property
    def _point(self) -> Array:
        return self._known + self._of_rest(lambda rest: rest._point)

    @cached_property
    def _mse(self) -> Array:
        return self._of_rest(lambda rest: rest._mse)

    def _quantiles(self, probabilities: Any) -> Array:
        found = self._of_rest(lambda rest: rest._quantiles(probabilities), len(probabilities))
        return self._known[:, None] + found

    def _paths(self, count: int, rng: np.random.Generator) -> Array:
        return self._known[:, None] + self._of_rest(lambda rest: rest._paths(count, rng), count)

    def _joint(self) -> Array:
        return self._among(self._of_rest(lambda rest: rest._joint(), 0).T)

    def _combined(self, matrix: Array, labels: pd.Index | None) -> PredictionResults:
        weights = matrix[:, self._unknown]
        unknown = np.asarray(weights.any(axis=1))
        rest = None
        if self._rest is not None and unknown.any():
            rest = self._rest._combined(weights[unknown], None)
        return FilledPrediction(matrix @ self._known, unknown, rest, self.method, labels)

    def _optional(self, name: str) -> Any:
        values = None if self._rest is None else getattr(self._rest, name)
        return None if values is None else self._series(self._among(values), name)

    @property
    def bias(self) -> Any:
        return self._optional("bias")

    @property
    def mc_error(self) -> Any:
        return self._optional("mc_error")

    @property
    def n_failed(self) -> int:
        return 0 if self._rest is None else self._rest.n_failed

    @property
    def mse_components(self) -> pd.DataFrame:
        parts = self._of_rest(lambda rest: rest.mse_components.to_numpy(), 3)
        return pd.DataFrame(parts, self.row_labels, ["noise", "trend", "correction"])
