"""The result of an FDSLRM."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import choose
from ..base.group_checks import refuse_papers
from ..base.results.results import KrigingResults
from ..estimation.residuals import effects_by_level
from .estimators import QUADRATICS, probability_negative, require_white


class FDSLRMResults(KrigingResults):
    """A fitted `FDSLRM`: all of `KrigingResults`, and the following."""

    @property
    def random_effects(self) -> Any:
        """The BLUP of the amplitudes, one for each random column; with groups, a row for each.

        With nested groups it is a dict, from each level's name to its table.
        """
        fit = self._valid
        if (groups := self._data.groups) is not None:
            tables = []
            for level, (codes, effects) in zip(self.model._levels, effects_by_level(fit)):
                labels = groups.labels if level.depth is None else groups.level(level.depth).labels
                table = np.zeros((len(labels), len(level.columns)))
                table[codes] = effects
                names = [self._data.re_names[j] for j in level.columns]
                tables.append(pd.DataFrame(table, labels, names))
            if groups.nested:
                return dict(zip(groups.names, tables))
            return (
                tables[0]
                if tables
                else pd.DataFrame(np.zeros((len(groups.labels), 0)), groups.labels, [])
            )
        values = fit.gls.amplitudes(fit.coefficients)[0]
        if self._data.index is None:
            return values
        return pd.Series(values, index=list(self._data.re_names), dtype=float)

    def prob_negative(
        self, method: str = "mdoolse", at: Mapping[str, float] | None = None
    ) -> pd.Series:
        """For each amplitude's variance, the chance that its raw estimate is negative.

        It is exact for Gaussian data on any design, by the integral of Imhof (1961).

        Parameters
        ----------
        method : {"mdoolse", "doolse", "mne", "ne", "minque", "minqe"}
            The last two use the fit's prior, if it had one.
        at : mapping, optional
            True values, in place of the estimates.
        """
        name = choose(QUADRATICS, method, "method")
        refuse_papers(self._data, "prob_negative", "See simulate_vcomp() for estimates of zero.")
        fit = self._true(at)
        require_white(name, fit.linear_model.solver)
        options = {"prior": fit.options.get("prior")} if name.startswith("min") else {}
        chances = probability_negative(fit.linear_model, fit.theta, name, **options)
        return pd.Series(
            chances[fit.layout.variances], index=list(fit.layout.variance_names), dtype=float
        )
