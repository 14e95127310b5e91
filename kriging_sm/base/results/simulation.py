"""The methods of a result that simulate."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._arguments import check_count
from ...estimation import residuals
from ...mse import bootstrap
from .residuals import Residuals


class Simulation(Residuals):
    """New series from the fitted model, and the estimates that they give."""

    def simulate(self, nsimulations: int = 1, rng: Any = None) -> Any:
        """Draw new series from the fitted model, at the observed times.

        Amplitudes are drawn afresh for each. Where a unit root leaves the level open,
        each series starts from the first observation's. Flat levels of groups keep their
        estimates. Under ``"bayes"`` the parameters are
        held at their posterior medians.

        Parameters
        ----------
        nsimulations : int
            The number of series.
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        DataFrame or ndarray, shape (nobs, nsimulations)
        """
        data = self._require_data()
        fit = self._valid
        count = check_count(nsimulations, "nsimulations")
        errors = residuals.draw(fit, data.sort(data.common_re), count, np.random.default_rng(rng))
        trend = self._trend_values
        if fit.unidentified:
            response = fit.transform.forward(data.endog)
            errors += residuals.first_level(fit, data.sort(response - trend)[:, None])
        series = fit.transform.inverse(trend[:, None] + data.unsort(errors))
        series = self._description.support.nearest(series)
        return series if data.labels is None else pd.DataFrame(series, data.labels)

    def simulate_vcomp(
        self, reps: int, *, at: Mapping[str, float] | None = None, rng: Any = None
    ) -> pd.DataFrame:
        """Apply the estimator that was used to simulated series.

        Parameters
        ----------
        reps : int
            The number of series.
        at : mapping, optional
            True values to simulate from, in place of the estimates.
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        DataFrame
            A row per series; NaN, with a warning, where a fit did not converge.
        """
        fit = self._true(at)
        fit.estimator.as_point(
            "'bayes' gives a distribution, and no one estimate to simulate. See "
            "vcomp_table(), or fit with method='reml'."
        )
        layout = self._layout
        reps = check_count(reps, "reps")
        seed = bootstrap.seed_of(rng)
        theta = np.concatenate(bootstrap.simulate(fit.simulate_theta, (), reps, fit.chunk(0), seed))
        bootstrap.report_failures(
            int(np.isnan(theta[:, layout.sigma2]).sum()), reps, "their rows are NaN"
        )
        return pd.DataFrame(layout.show(theta), columns=layout.names)
