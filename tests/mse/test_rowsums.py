"""The probed sums behind g3 and the Taylor terms, against the sums over every row."""

import numpy as np
import pytest
from scipy.signal import lfilter

import kriging_sm as ks
from kriging_sm.core.sensitivity import Sensitivity
from kriging_sm.mse import rowsums


def fitted(cov, n, waves=False, **options):
    t = np.arange(n)
    y = lfilter([1, 0.3], [1, -0.6], np.random.default_rng(1).normal(size=n)) + np.cos(
        t * np.pi / 6
    )
    if waves:
        model = ks.FDSLRM.from_formula(
            "y ~ step", {"y": y}, re_formula="harmonic(step, 12)", cov=cov
        )
    else:
        model = ks.KrigingRegression.from_formula("y ~ step", {"y": y}, cov=cov)
    return model.fit(**options)


@pytest.mark.parametrize(
    ("cov", "options", "method"),
    [
        (ks.AR1(), {"waves": True}, "prasad-rao"),
        (ks.AR1(), {"waves": True, "mean": "ols"}, "taylor"),
        (ks.AR1(), {"method": "moment"}, "stulajter"),
        (ks.ARMA(1, 1), {}, "taylor"),
        (ks.RandomWalk() + ks.White(), {}, "kackar-harville"),
    ],
    ids=str,
)
def test_a_column_for_every_row_gives_the_exact_sums(cov, options, method, monkeypatch):
    results = fitted(cov, 60, **options)
    request = {"time": np.arange(1, 66), "method": method}
    exact = results.get_prediction(**request).mse

    def whole(plugin, derivatives, term):
        sensitivity = Sensitivity(derivatives, plugin.target, plugin.fit.mean)
        return term(sensitivity, np.eye(60))

    monkeypatch.setattr("kriging_sm.mse.corrections.over_rows", whole)
    np.testing.assert_allclose(results.get_prediction(**request).mse, exact, rtol=1e-8)


def test_a_long_series_needs_no_array_of_rows_by_targets(monkeypatch):
    results = fitted(ks.AR1(), 3000)
    some = np.arange(1, 3001, 15)
    exact = results.get_prediction(time=some, method="kackar-harville").mse
    slopes = Sensitivity.slopes
    widths = []

    def counted(self):
        found = slopes(self)
        widths.append(found.shape[-1])
        return found

    monkeypatch.setattr(Sensitivity, "slopes", counted)
    probed = np.asarray(results.get_prediction(method="kackar-harville").mse)[some - 1]
    assert sum(widths) < 300
    # The correction itself is 3e-4 of the MSE.
    np.testing.assert_allclose(probed, exact, rtol=2e-5)


def test_sums_that_do_not_settle_are_taken_over_every_row(monkeypatch):
    results = fitted(ks.AR1(), 120)
    exact = results.get_prediction(method="kackar-harville").mse
    monkeypatch.setattr(rowsums, "_WORTHWHILE", 0)
    monkeypatch.setattr(rowsums, "TOLERANCE", 0)
    probed = results.get_prediction(method="kackar-harville").mse
    np.testing.assert_allclose(probed, exact, rtol=1e-12)
