"""Write one file for each model in the current format, with the numbers it must give.

Run ``python -m tests.stored.write`` once, when a format version is new. The files of
earlier versions stay as they are, for good.
"""

import json
import pickle
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import stats

import kriging_sm as ks
from kriging_sm.saving.storage import FORMAT_VERSION

from ..models import design, from_arrays, future, make, numbers, series
from .classes import batch_numbers


def new_rows(name):
    if name.startswith("Groups"):
        return future().assign(g="a")
    rows = future().assign(t=[21, 22, 23], g=list("abc"))
    return design(rows) if name.endswith("arrays") else rows


def results():
    data = series(20)
    data.loc[4, "y"] = None
    zoned = data.set_axis(
        pd.date_range("2020-01-01", periods=20, freq="MS", tz="Europe/Bratislava")
    )
    quarters = data.set_axis(pd.period_range("2000Q1", periods=20, freq="Q"))
    removed = make("AR1Regression", quarters).fit()
    removed.remove_data()
    level = ks.White() + ks.RandomWalk()
    averaged = make("AutoKriging", quarters, "y ~ x").fit()
    averaged.remove_data()
    panel = data.assign(w=1 + data["x"] ** 2)
    flat = make("KrigingRegression", panel, "y ~ lag(x)", cov=level, groups="g", weights="w").fit()
    flat.remove_data()
    grades = pd.Categorical(["low", "high", "low"], ["low", "high"], ordered=True)
    table = pd.DataFrame({"grade": grades, "name": ["p", "q", "r"]}, list("abc"))
    scope = {"job": SimpleNamespace(scale=np.float64(2.2), table=table)}
    formula = "y ~ I(x * job.scale.round()) + I(g.map(job.table.grade) > 'low')"
    spoilt = quarters.assign(y=quarters["y"] + 100 * (np.arange(20) == 8))
    days = data.set_axis(pd.date_range("2020-01-01", periods=20))
    feasts = pd.DataFrame({"holiday": "feast", "ds": pd.to_datetime(["2020-01-06", "2020-01-22"])})
    return {
        "FDSLRM": make("FDSLRM", data, "y ~ center(x) + C(g)", time="t", tied=True).fit("minque"),
        "AR1Regression": make("AR1Regression", quarters, "y ~ bs(x, df=3) + np.log(step)").fit(
            "ilminqe"
        ),
        "KrigingRegression": make("KrigingRegression", zoned).fit(),
        "NonlinearPRM": make("NonlinearPRM", data, bounds={"a": (0, 99)}).fit("ml"),
        "Exponential arrays": from_arrays(
            "KrigingRegression",
            data["y"].to_numpy(),
            design(data),
            cov=ks.Exponential(),
            missing="drop",
        ).fit("moment"),
        "AR1Regression removed": removed,
        "Sum": make("KrigingRegression", quarters, cov=level + ks.Seasonal("year")).fit(),
        "BoxCox": make("AR1Regression", quarters, boxcox="auto").fit(),
        "Bayes": make("FDSLRM", quarters, cov=level).fit("bayes"),
        "AutoKriging": make("AutoKriging", zoned, "y ~ x").fit(),
        "AutoKriging removed": averaged,
        "Appended": make("AR1Regression", quarters[:16], "y ~ center(x) + lag(x)")
        .fit("bayes", priors={"rho": stats.beta(3, 2)})
        .append(quarters[16:]),
        "Groups": make(
            "FDSLRM", panel, re_formula="x", cov=ks.AR1(), groups="g", weights="w"
        ).fit(),
        "Groups removed": flat,
        "Groups correlated": make("FDSLRM", panel, re_formula="x", groups="g", re_cov="full").fit(),
        "Variance": make("KrigingRegression", quarters, variance="x").fit(),
        "Varying": make("KrigingRegression", quarters, cov=level + ks.Varying("x")).fit(),
        "Long": make(
            "AutoKriging", quarters.assign(y=(data["y"].values - 5).clip(0)), "y ~ x"
        ).fit(),
        "Outliers": make("AutoKriging", spoilt, "y ~ x").fit(),
        "Counts": make(
            "AutoKriging",
            quarters.assign(y=(3 * data["x"].values ** 2).round()),
            "y ~ x",
            counts=True,
        ).fit(),
        "Holidays": make("AutoKriging", days, "y ~ x", holidays=feasts).fit(),
        "Excerpt": make("AR1Regression", quarters, formula, eval_env=scope).fit(),
    }


def batch():
    long = pd.concat([series(n, seed=n).assign(id=n) for n in (20, 24)], ignore_index=True)
    return ks.fit_many(ks.AutoKriging, "y ~ x", long, by="id", time="t")


if __name__ == "__main__":
    folder, expected = Path(__file__).parent / str(FORMAT_VERSION), {}
    folder.mkdir()
    for name, res in results().items():
        res.save(folder / f"{name.replace(' ', '_')}.pickle")
        labels = res.get_forecast(3, new_rows(name)).summary_frame().index
        expected[name] = {
            "numbers": numbers(res, new_rows(name)).tolist(),
            "labels": list(map(str, labels)),
        }
    (folder / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")
    fits = batch()
    (folder / "batch.pickle").write_bytes(pickle.dumps(fits, protocol=4))
    (folder / "batch.json").write_text(json.dumps(batch_numbers(fits).tolist()) + "\n")
