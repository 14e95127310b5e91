import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import SpecificationWarning

import kriging_sm as ks

from ..models import waves
from ..shared import electricity

T = np.arange(1, 97)
NOISE = np.random.default_rng(1).normal(size=96)
Y = 0.1 * T + waves(T, 24, 8, 6) @ [3, 0, 0, 2, 1, 1] + NOISE


def test_electricity():
    data = electricity()
    assert_allclose(ks.periodogram(data["consumption"])["period"][:4], [24, 12, 8, 6])
    model = ks.FDSLRM.from_spectrum("consumption ~ 1", data, n_random=2, time="t")
    assert model.formula == "consumption ~ 1 + harmonic(t, 24)"
    assert model.re_formula == "harmonic(t, 12) + harmonic(t, 8)"
    assert_allclose(model.fit().llf, -40.241125, atol=5e-7)


@pytest.mark.parametrize("times", [T, np.delete(T, [4, 30, 31, 70]), np.sort(T + np.sin(T))])
def test_power_is_half_the_squares_explained(times):
    y = np.cos(times) + NOISE[: len(times)]
    e = y - np.polyval(np.polyfit(times, y, 1), times)
    table = ks.periodogram(y, np.vander(times, 2), time=times)
    expected = [
        e @ waves(times, p) @ np.linalg.lstsq(waves(times, p), e, rcond=1e-9)[0] / 2
        for p in table["period"]
    ]
    assert_allclose(table["power"], expected, rtol=1e-7)
    assert table["power"].is_monotonic_decreasing
    assert abs(table["period"][0] - 2 * np.pi) < 0.3


def test_fishers_test_keeps_its_level(rng):
    pvalues = np.array([ks.periodogram(y)["pvalue"][0] for y in rng.normal(size=(600, 21))])
    for level in (0.05, 0.5):
        assert abs(np.mean(pvalues < level) - level) < 3 * np.sqrt(level * (1 - level) / 600)


def test_peaks_are_tested_one_after_another():
    table = ks.periodogram(waves(np.arange(7), 7, 7 / 2, 7 / 3)[:, ::2] @ [3, 2, 1])
    assert_allclose(table["pvalue"], [3 * (1 - 9 / 14) ** 2, 2 * (1 - 4 / 5), 1])
    assert ks.periodogram(waves(T, 24)[:, 0])["pvalue"][0] < 1e-10


@pytest.mark.parametrize(
    ("options", "variable", "unit"),
    [({}, "step", 1), ({"time": "class"}, "Q('class')", 0.5), ({"time": T / 2}, "step", 1)],
)
def test_from_spectrum_takes_the_significant_periods(options, variable, unit):
    model = ks.FDSLRM.from_spectrum(
        "y ~ step", pd.DataFrame({"y": Y, "class": T / 2}), alpha=0.01, **options
    )
    assert model.formula == f"y ~ step + harmonic({variable}, {24 * unit:g})"
    assert (
        model.re_formula
        == f"harmonic({variable}, {8 * unit:g}) + harmonic({variable}, {6 * unit:g})"
    )
    assert ks.FDSLRM.from_spectrum("y ~ 1", {"y": NOISE}, n_trend=0).re_formula is None


@pytest.mark.parametrize(
    ("options", "unit"), [({}, 1), ({"time": "half"}, 0.5), ({"time": T[:90] / 2}, 1)]
)
def test_broken_cycles_are_pointed_out_with_their_periods(options, unit):
    data = pd.DataFrame({"y": Y, "half": T / 2}).iloc[:90]
    with pytest.warns(SpecificationWarning, match="whole number of cycles") as caught:
        ks.FDSLRM.from_spectrum("y ~ step", data, **options)
    named = re.search("about (.*) fit", str(caught[0].message))[1].split(", ")
    assert_allclose(np.array(named, float), unit * np.array([24, 8, 6]), rtol=0.03)


def test_correlated_noise_does_not_hide_a_broken_year():
    sea = sm.datasets.elnino.load_pandas().data.set_index("YEAR").to_numpy().ravel()
    ks.FDSLRM.from_spectrum("y ~ 1", {"y": sea[-120:]})
    with pytest.warns(SpecificationWarning, match=r"about 12\.0"):
        ks.FDSLRM.from_spectrum("y ~ 1", {"y": sea[-125:]})


@pytest.mark.parametrize("n_random", [0, 1, 2, 12])
def test_whole_cycles_give_no_warning_whatever_their_number(n_random, recwarn):
    for y in (Y, Y - NOISE + 1e-9 * NOISE, NOISE):
        ks.FDSLRM.from_spectrum("y ~ step", {"y": y}, n_random=n_random)
    assert not recwarn.list


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ({"y": Y}, {"n_random": 90}, "48 periods"),
        ({"y": Y}, {"re_formula": "x"}, "chooses"),
        ({"y": Y}, {"alpha": 5}, "alpha"),
        ({"y": Y, "step": T}, {}, "'step'"),
        ({"y": Y[:3]}, {}, "at least 4"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ks.FDSLRM.from_spectrum("y ~ 1", data, **options)
