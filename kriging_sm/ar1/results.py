"""The result of a regression with AR(1) errors."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from .._typing import Array
from ..base.results.results import KrigingResults
from ..estimation.inference import standard_errors
from .estimators import local_moments


class AR1Results(KrigingResults):
    """A fitted `AR1Regression`: all of `KrigingResults`, and the following."""

    def local_moments(
        self, at: Mapping[str, float] | None = None
    ) -> tuple[pd.Series, pd.DataFrame]:
        """The mean (18) and covariance (20) of Witkovský's estimator, at its prior.

        They hold where the prior is the truth, and (20) gives `vcomp_table` its errors.

        Parameters
        ----------
        at : mapping, optional
            Values in place of the prior's.

        Returns
        -------
        mean : Series
        cov : DataFrame
            For the parameters that were estimated.
        """
        fit = self._fit
        layout = self._layout
        if fit.estimate.prior is None or not fit.free.any():
            raise ValueError(
                f"method={fit.estimator.name!r} estimated nothing from a prior here. Fit "
                "with 'lminqe', 'lminque', 'two-step', 'two-stage' or 'ilminqe'."
            )
        mean, cov = local_moments(fit, layout.read(at, "at", fit.estimate.prior))
        names = [layout.internal[i] for i in np.flatnonzero(fit.free)][::-1]
        return pd.Series(mean[::-1], names), pd.DataFrame(cov[::-1, ::-1], names, names)

    @cached_property
    def _vcomp_errors(self) -> Array:
        fit = self._valid
        if fit.estimate.prior is None or not fit.free.any():
            return standard_errors(fit)
        errors = np.zeros(2)
        errors[fit.free] = np.sqrt(local_moments(fit, fit.estimate.prior)[1].diagonal())
        return errors
