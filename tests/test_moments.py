from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kriging_sm import moments

RNG = np.random.default_rng(0)
MEAN, ROOT = np.array([1.0, 2.0, -1.0]), RNG.normal(size=(3, 3))
COV, M = ROOT @ ROOT.T, np.eye(3) - np.outer(MEAN, MEAN) / 6
A, B = (M @ (x + x.T) @ M for x in RNG.normal(size=(2, 3, 3)))
FOUND = {
    "a": moments.mean_q(COV, A, 0.3),
    "ai": moments.mean_xq(MEAN, COV, A, 0.3),
    "aij": moments.mean_xqx(MEAN, COV, A, 0.3),
    "ab": moments.mean_qq(COV, A, B, 0.3, -0.7),
    "abi": moments.mean_xqq(MEAN, COV, A, B, 0.3, -0.7),
    "abij": moments.mean_xqqx(MEAN, COV, A, B, 0.3, -0.7),
}


def pairings(indices):
    """E of a product of entries: each is its mean, or is paired with a later one."""
    if not indices:
        return 1.0
    first, *rest = indices
    paired = sum(COV[first, j] * pairings(rest[:k] + rest[k + 1 :]) for k, j in enumerate(rest))
    return MEAN[first] * pairings(rest) + paired


@pytest.mark.parametrize("part", FOUND)
def test_against_the_sum_over_pairings(part):
    forms = [(A, 0.3), (B, -0.7)][: 1 + ("b" in part)]
    terms = [[(-nu, []), *((m[i, j], [i, j]) for i, j in np.ndindex(3, 3))] for m, nu in forms]
    for outer in np.ndindex(np.shape(FOUND[part])):
        expected = sum(
            np.prod([weight for weight, _ in chosen])
            * pairings([*outer, *(i for _, own in chosen for i in own)])
            for chosen in product(*terms)
        )
        assert_allclose(np.asarray(FOUND[part])[outer], expected)


@pytest.mark.parametrize("part", FOUND)
def test_against_simulation(part, rng):
    x = MEAN + rng.normal(size=(200_000, 3)) @ ROOT.T
    factors = {
        "a": (x @ A * x).sum(axis=1) - 0.3,
        "b": (x @ B * x).sum(axis=1) + 0.7,
        "i": x,
        "j": x,
    }
    subscripts = ",".join("s" + c * (c in "ij") for c in part) + "->s" + part.strip("ab")
    draws = np.einsum(subscripts, *(factors[c] for c in part))
    assert (
        np.abs(draws.mean(axis=0) - FOUND[part]) < 4 * draws.std(axis=0) / np.sqrt(len(x))
    ).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((MEAN, COV, np.eye(3)), "invariant"),
        ((MEAN, COV, np.triu(A)), "symmetric"),
        ((MEAN[:2], COV, A), "mean must"),
        ((MEAN, COV, A[:2]), "a must"),
    ],
)
def test_conditions_of_the_theorem_are_checked(arguments, message):
    with pytest.raises(ValueError, match=message):
        moments.mean_xq(*arguments)
