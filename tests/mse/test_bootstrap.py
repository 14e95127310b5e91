import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import kriging_sm as ks

from ..models import future, make, series


@pytest.mark.parametrize(
    ("kind", "options", "fit"),
    [
        ("FDSLRM", {}, {"method": "reml"}),
        ("FDSLRM", {}, {"method": "eblup-ne", "mean": "ols"}),
        ("FDSLRM", {"cov": ks.AR1()}, {"method": "ml"}),
        ("AR1Regression", {}, {"method": "moment"}),
        ("AR1Regression", {}, {"method": "two-stage"}),
        ("KrigingRegression", {}, {"method": "reml"}),
        ("NonlinearPRM", {}, {"method": "ml"}),
    ],
)
def test_against_refitting_whole_series(kind, options, fit):
    """Series are drawn with their future, and each is fitted through the public calls."""
    data, count = series(24), 150
    res = make(kind, data.iloc[:22], **options).fit(**fit)
    start = {"start": res.params} if kind == "NonlinearPRM" else {}
    whole = make(kind, data, **options).fit(vcomp=res.vcomp)
    trend = np.r_[res.fitted_trend, res.forecast(2, data.iloc[22:], which="trend")]
    errors, estimates = [], []
    for noise in whole.simulate(count, rng=1).sub(whole.fitted_trend, axis=0).to_numpy().T:
        model = make(kind, data.assign(y=trend + noise).iloc[:22], **options, **start)
        refit = model.fit(**fit)
        if start:
            best = refit.bllup({**res.params, **res.vcomp}, data.iloc[22:], steps=2)["mean"]
        else:
            best = model.fit(vcomp=res.vcomp).forecast(2, data.iloc[22:])
        errors.append((refit.forecast(2, data.iloc[22:]) - best) ** 2)
        estimates.append(refit.vcomp)
    known = res.model.fit(vcomp=res.vcomp).get_forecast(2, data.iloc[22:])
    floor = known.mse_components["noise"] if start else known.mse
    found = res.get_forecast(2, data.iloc[22:], method="bootstrap", reps=count, rng=2)
    error = np.hypot(np.std(errors, axis=0) / np.sqrt(count), found.mc_error)
    assert (np.abs(found.mse - floor - np.mean(errors, axis=0)) < 4 * error).all()
    for name, column in res.simulate_vcomp(count, rng=3).items():
        assert (
            stats.ks_2samp(
                column.round(6), [round(e[name], 6) for e in estimates], method="asymp"
            ).pvalue
            > 1e-3
        )


def test_studentised_interval_is_students_for_white_noise(rng):
    res = ks.KrigingRegression(rng.normal(size=8)).fit()
    found = res.get_forecast(method="bootstrap", reps=40000, rng=0)
    assert_allclose(np.diff(found.conf_int()) / 2 / found.se, stats.t.ppf(0.975, 7), rtol=0.01)


def test_any_number_of_jobs_gives_the_same_answer(kind, data):
    res = make(kind, data).fit()
    options = {"method": "bootstrap", "reps": 30 if kind == "NonlinearPRM" else 1100}
    one, two = (
        res.get_forecast(3, future(), rng=np.random.default_rng(5), n_jobs=j, **options)
        for j in (1, 2)
    )
    assert_array_equal(one.summary_frame(), two.summary_frame())
    assert not np.allclose(one.mse, res.mse(future(), steps=3, rng=6, **options), rtol=1e-6)


def test_failed_replicates_are_counted():
    model = ks.AR1Regression.from_formula("expenditure ~ money", ks.datasets.load_money())
    res = model.fit("lminqe", prior={"rho": 0, "sigma2": 13})
    with pytest.warns(ks.FailedFitWarning, match=r"\d+ of 300") as caught:
        found = res.get_forecast(1, {"money": 185}, method="bootstrap", reps=300, rng=0)
    assert str(caught[0].message).startswith(f"{found.n_failed} of")
    assert caught[0].filename == __file__
    with pytest.raises(ValueError, match="too few"):
        res.mse({"money": 185}, steps=1, method="bootstrap", reps=20, rng=0, at={"sigma2": 1e6})


def test_progress_bar(data, capsys):
    res = make("AR1Regression", data).fit()
    res.mse(future(), steps=3, method="bootstrap", reps=50)
    assert capsys.readouterr().err == ""
    res.mse(future(), steps=3, method="bootstrap", reps=50, progress=True)
    assert "50/50" in capsys.readouterr().err
