import pytest
from numpy.testing import assert_allclose

import kriging_sm as ks
from benchmarks.nist import read

from ..shared import shared

PROBLEMS = [
    *("Bennett5", "BoxBOD", "Chwirut1", "Chwirut2", "DanWood", "ENSO", "Eckerle4"),
    *("Gauss1", "Gauss2", "Gauss3", "Hahn1", "Kirby2", "Lanczos1", "Lanczos2", "Lanczos3"),
    *("MGH09", "MGH10", "MGH17", "Misra1a", "Misra1b", "Misra1c", "Misra1d", "Nelson"),
    *("Rat42", "Rat43", "Roszman1", "Thurber"),
]


@pytest.mark.parametrize("start", ["start1", "start2"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_certified_values(name, start):
    formula, data, table = read(shared(f"nist/{name}.dat"))
    res = ks.NonlinearPRM.from_formula(formula, data, start=table[start]).fit()
    assert res.converged
    assert_allclose(res.params, table["value"], rtol=1e-6)
    if name != "Lanczos1":  # Its residuals are at the level of rounding.
        assert_allclose(res.bse, table["error"], rtol=1e-6)
