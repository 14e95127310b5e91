"""The methods that forecast weeks, days and hours.

Each takes a series on a regular DatetimeIndex, with NaN for a gap, and the number of steps.
It returns the `COLUMNS` of scoring.py. The peers are imported on first use.
"""

import logging

import numpy as np
import pandas as pd
from common import has_peer
from scoring import columns, from_statsforecast

import kriging_sm as ks

# MSTL's periods in steps, by the length of a step. It takes whole numbers only.
PERIODS = {
    pd.Timedelta(hours=1): (24, 168),
    pd.Timedelta(days=1): (7, 365),
    pd.Timedelta(weeks=1): (52,),
}


def auto_kriging(y, horizon, period="auto"):
    forecast = ks.AutoKriging(y, period=period).fit(progress=False).get_forecast(horizon)
    return columns(forecast.predicted_mean, forecast.conf_int)


def mstl(y, horizon):
    """With each period that has over two cycles. Gaps are filled by lines."""
    from statsforecast.models import MSTL, AutoETS

    periods = [m for m in PERIODS[y.index[1] - y.index[0]] if len(y) > 2 * m]
    # With no season to take out, MSTL comes down to its forecaster of the trend.
    model = MSTL(periods) if periods else AutoETS(model="ZZN")
    return from_statsforecast(model, y.interpolate(limit_direction="both").to_numpy(), horizon)


def prophet(y, horizon):
    """With every default. Its intervals are quantiles of 1,000 simulated paths."""
    for name in ("cmdstanpy", "prophet", "prophet.plot"):
        logging.getLogger(name).disabled = True
    from prophet import Prophet

    np.random.seed(0)  # noqa: NPY002  Prophet draws from the global generator.
    model = Prophet().fit(pd.DataFrame({"ds": y.index, "y": y.to_numpy()}))
    future = model.make_future_dataframe(horizon, y.index.freq, include_history=False)
    paths = model.predictive_samples(future)["yhat"]
    model.uncertainty_samples = 0
    return columns(
        model.predict(future)["yhat"],
        lambda alpha: np.quantile(paths, [alpha / 2, 1 - alpha / 2], axis=1).T,
    )


METHODS = {"AutoKriging": auto_kriging, "MSTL": mstl, "Prophet": prophet}
PACKAGES = {"MSTL": "statsforecast", "Prophet": "prophet"}


def available(methods):
    return [name for name in methods if name not in PACKAGES or has_peer(PACKAGES[name], name)]
