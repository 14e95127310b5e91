"""Files of format 1 that hold a user's own classes, and so name modules of ours."""

import json
import pickle
import sys

import pytest
from numpy.testing import assert_allclose

import kriging_sm as ks

from ..models import numbers
from ..stored import classes

EXPECTED = json.loads((classes.FOLDER / "expected.json").read_text())
WRITTEN_UNDER = tuple(EXPECTED["python"])
BY_VALUE = pytest.param(
    "main",
    marks=pytest.mark.skipif(
        sys.version_info[:2] != WRITTEN_UNDER, reason="the files hold another Python's bytecode"
    ),
)


@pytest.mark.parametrize("where", ["imported", BY_VALUE])
@pytest.mark.parametrize("name", EXPECTED["numbers"])
def test_a_result_of_a_subclass_opens(name, where):
    path = classes.FOLDER / f"{name}_{where}.pickle"
    if name == "NamedKnown" and sys.version_info[:2] != WRITTEN_UNDER:  # It holds a lambda.
        with pytest.raises(ValueError, match="saved with its code under Python"):
            ks.load(path)
        return
    res = ks.load(path)
    assert name in (type(res.model).__name__, type(res.model.cov).__name__)
    assert_allclose(numbers(res), EXPECTED["numbers"][name], rtol=1e-6)


@pytest.mark.parametrize("where", ["imported", BY_VALUE])
def test_public_names_inside_saved_code_are_found(where):
    model = ks.load(classes.FOLDER / f"Regression_{where}.pickle").model
    assert model.public_names() == [
        ks.KrigingResults,
        ks.PredictionResults,
        ks.load,
        ks.periodogram,
    ]


@pytest.mark.parametrize("where", ["imported", BY_VALUE])
def test_a_batch_opens(where):
    fits = pickle.loads((classes.FOLDER / f"batch_{where}.pickle").read_bytes())
    assert list(fits) == [20, 24]
    assert "at least 4 are needed" in str(fits.errors[2])
    assert_allclose(classes.batch_numbers(fits), EXPECTED["batch"], rtol=1e-6)


@pytest.mark.parametrize("name", ["Rational", "NamedAR1", "Regression"])
def test_a_class_saved_under_another_python_names_the_cause(name, monkeypatch):
    monkeypatch.setattr("kriging_sm.saving.encoding.PYTHON", (9, 9))
    with pytest.raises(
        ValueError, match=r"saved with its code under Python 3\.11, which Python 9\.9"
    ):
        ks.load(classes.FOLDER / f"{name}_main.pickle")


@pytest.mark.parametrize("path", sorted(classes.FOLDER.parent.glob("[0-9]*/batch.pickle")))
def test_a_batch_of_a_later_format_opens(path):
    expected = json.loads(path.with_suffix(".json").read_text())
    assert_allclose(classes.batch_numbers(pickle.loads(path.read_bytes())), expected, rtol=1e-6)
