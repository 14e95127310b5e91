"""Forecast the sea temperature off Peru: a summary, a table and forecast.png."""

import pandas as pd
import statsmodels.api as sm

import kriging_sm as ks

sea = sm.datasets.elnino.load_pandas().data.set_index("YEAR").loc[2005:]
months = pd.period_range("2005-01", periods=sea.size, freq="M")
data = pd.DataFrame({"temperature": sea.to_numpy().ravel()}, index=months)

res = ks.FDSLRM.from_formula(
    "temperature ~ harmonic(step, 12)", data, re_formula="harmonic(step, 6, 2)", cov=ks.AR1()
).fit()
print(res.summary())
print(res.get_forecast(12).summary_frame().round(2))
res.plot_forecast(12).savefig("forecast.png", dpi=110)
print("The picture is in forecast.png.")
