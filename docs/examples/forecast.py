"""Forecast the carbon dioxide at Mauna Loa: a summary, a table and forecast.png."""

import statsmodels.api as sm

import kriging_sm as ks

co2 = sm.datasets.co2.load_pandas().data["co2"].loc["1995":].resample("MS").mean()

res = ks.AutoKriging(co2).fit()
print(res.summary())
print(res.get_forecast(24).summary_frame().round(2))
res.plot_forecast(24).savefig("forecast.png", dpi=110)
print("The picture is in forecast.png.")
