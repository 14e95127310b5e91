"""The model as least squares on whitened data, for the tools that need independent errors.

With Cov(y) = scale * S and W'W = S^-1, the errors of W y = W F b + W e are independent, and
least squares there is GLS. W is the whitening of `wresid`: each row less its prediction from the
earlier ones, over that prediction's deviation, and then a symmetric root for any random columns.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ...estimation.residuals import on_rows
from .residuals import Residuals


class LeastSquares(Residuals):
    """The way from a fit to statsmodels' OLS."""

    def to_ols(self) -> Any:
        """statsmodels' OLS result on the whitened data, which takes the covariance as known.

        Influence measures, robust covariances, RESET and the other tools of least squares work
        on it. It has this model's names, and the rows of `wresid` but for any that flat levels
        take up. Its coefficients are the GLS
        ones at `vcomp`, on the transformed scale if there is one. So they are `params`, and its
        residuals are `wresid`, except under ``mean="ols"``. Under ``"bayes"``, `params` are
        medians over all covariances, and differ too.

        A nonlinear trend is linearised at the estimate, without the parameters on a bound.

        Unless the noise is white, whitening leaves no constant column. The result's ``rsquared``
        and ``fvalue`` are then uncentred: they count the constant as a regressor.

        Examples
        --------
        >>> import kriging_sm as ks
        >>> data = ks.datasets.load_money()
        >>> res = ks.AR1Regression.from_formula("expenditure ~ money", data).fit("ml")
        >>> bool((res.to_ols().params - res.params).abs().max() < 1e-8)
        True
        """
        from statsmodels.regression.linear_model import OLS

        data = self._require_data()
        fit = self._valid
        linear_model = fit.linear_model
        k = linear_model.k
        if not k:
            raise ValueError(
                "Least squares needs a coefficient to estimate, and this trend has none. The "
                "whitened series is wresid."
            )
        if linear_model.hidden:
            raise ValueError(
                "to_ols does not go with the outliers that this fit allows for. Give them columns "
                "of the trend, or set their response to NaN, and fit with outliers=None."
            )
        estimated = ~self._held(self._identity)
        names = [name for name, own in zip(self._description.param_names, estimated) if own]
        rows = on_rows(linear_model, fit.theta)
        exog = (
            rows.power(rows.trend, -0.5) @ linear_model.basis.backward[:k, :k] * np.sqrt(fit.unit)
        )
        # Built from the residuals, so that it holds a transform's offset and a curve's tangent.
        endog = exog @ fit.params[estimated] + self._residuals[1]
        if np.linalg.matrix_rank(exog) < k:
            raise ValueError(
                "The whitened columns differ too much in size for statsmodels' OLS, which would "
                "drop one. Centre and rescale the regressors, and fit again."
            )
        used = data.unsort(self._informative)
        endog = data.unsort(endog)[used]
        exog = data.unsort(exog)[used]
        if data.labels is not None:
            endog = pd.Series(endog, data.labels[used], name=data.endog_name)
            exog = pd.DataFrame(exog, data.labels[used], names)
        unchanged = linear_model.solver.white and not rows.scaled.any()
        model = OLS(endog, exog, hasconst=None if unchanged else False)
        model.data.ynames = data.endog_name
        model.data.xnames = names
        return model.fit()
