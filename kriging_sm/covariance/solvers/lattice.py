"""ARMA noise as a normalised lattice filter, which keeps its digits near repeated roots.

The noise is the moving average of an autoregression w. The state is the errors of predicting
w[t - k] from the k values after it, for k = 0, ..., r - 1, each over its deviation. These are
uncorrelated, so the stationary covariance is the identity and no equation is solved for it.
A step is r rotations, whose sines are the partial autocorrelations of w.
"""

from __future__ import annotations

from collections.abc import Iterator
from decimal import Context, Decimal, localcontext

import numpy as np

from ..._typing import Array
from ...numerics.linalg import transposed, triangle
from .statespace import Rooted, across

# Up to this `amplification`, the forms that subtract covariances keep seven digits.
FRAGILE = 1e5
# Beyond this amplification by the autoregression alone, rotations too keep fewer than six.
REACH = 1e20

# The step down cancels up to twice as many digits as the variance of w has.
_PRECISE = Context(prec=80, traps=[])


def step_down(coefficients: Array) -> Iterator[Array]:
    """An autoregression's best predictors of order p, ..., 1, each (batch, order).

    The last coefficient of each is a partial autocorrelation.
    """
    while coefficients.shape[1] > 1:
        yield coefficients
        last = coefficients[:, -1:]
        rest = coefficients[:, :-1]
        coefficients = (rest + last * rest[:, ::-1]) / (1 - last * last)
    if coefficients.shape[1]:
        yield coefficients


def _variance(coefficients: Array) -> Array:
    """That of an autoregression with unit innovations, (batch,); inf unless stationary."""
    share = np.ones(len(coefficients))
    with np.errstate(all="ignore"):
        for predictor in step_down(coefficients):
            share *= np.fmax(1 - predictor[:, -1] ** 2, 0)
        return 1 / share


def _gain(coefficients: Array) -> Array:
    """The most by which a polynomial's filter magnifies a series, (batch,)."""
    return 1 + np.abs(coefficients).sum(axis=1)


def amplification(ar: Array, ma: Array, n: int) -> Array:
    """How much the two polynomials and their inverses magnify a variance, (batch,)."""
    inverse = _variance(-ma)
    if ma.shape[1] == 1:  # Even a unit root adds up only the n rows.
        inverse = np.minimum(inverse, n)
    return _variance(ar) * inverse * (_gain(ar) * _gain(ma)) ** 2


def _rotations(ar: Array, ma: Array) -> tuple[Array, Array, Array]:
    """The sines, the cosines and the state's weights in the noise, each (batch, r).

    They are NaN where the autoregression is not stationary, or is
    beyond `REACH`.
    """
    batch, p = ar.shape
    r = max(p, ma.shape[1] + 1)
    values = np.zeros((2, batch, r))
    values[0, :, :p] = ar
    values[1, :, 0] = 1
    values[1, :, 1 : ma.shape[1] + 1] = ma
    sines, squares = np.empty((2, batch, r))
    with localcontext(_PRECISE), np.errstate(all="ignore"):
        coefficients, ladder = np.asarray(np.frompyfunc(Decimal, 1, 1)(values))
        for predictor in step_down(coefficients):
            k = predictor.shape[1]
            sine = predictor[:, -1]
            sines[:, k - 1] = sine
            squares[:, k - 1] = 1 - sine * sine
            if k < r:  # w[t - k] is its error plus its prediction from the k later values.
                ladder[:, :k] += ladder[:, k : k + 1] * predictor[:, ::-1]
        within = np.maximum(squares, 0).prod(axis=1) * REACH >= _gain(ar) ** 2
    usable = within & np.isfinite(ma).all(axis=1)
    sines[~usable] = squares[~usable] = np.nan
    cosines = np.sqrt(squares)
    deviations = 1 / np.cumprod(cosines[:, ::-1], axis=1)[:, ::-1]
    return sines, cosines, ladder.astype(float) * deviations


def within_reach(ar: Array) -> Array:
    """Whether each autoregression is stationary, with an amplification up to `REACH`."""
    return np.isfinite(_rotations(ar, ar[:, :0])[1][:, 0])


def _plus_in_roots(move: Array, earlier: Array, added: Array) -> Array:
    """A root of T P T' + Q, from T and the roots of P and Q."""
    both = np.concatenate(np.broadcast_arrays(move @ earlier, added), axis=-1)
    return transposed(triangle(transposed(both)))


class Lattice:
    """a[t] = T a[t - 1] + g u[t], and the noise is z'a[t]. Unusable members are NaN.

    Attributes
    ----------
    transition : ndarray, shape (batch, r, r)
        T.
    impulse, weights : ndarray, shape (batch, r)
        g and z.
    """

    def __init__(self, ar: Array, ma: Array) -> None:
        sines, cosines, self.weights = _rotations(ar, ma)
        batch, r = sines.shape
        unit = np.eye(r + 1)
        step = np.empty((batch, r + 1, r + 1))  # From (a[t - 1], u[t]) to a[t], and one to spare.
        forward = unit[r]
        for k in reversed(range(r)):
            sine = sines[:, k, None]
            cosine = cosines[:, k, None]
            step[:, k + 1] = cosine * unit[k] - sine * forward
            forward = cosine * forward + sine * unit[k]
        step[:, 0] = forward
        self.transition = step[:, :r, :r]
        self.impulse = step[:, :r, r]

    def block(self, gaps: Array, deviation: Array) -> Rooted:
        """The noise, then the state, for innovations of this `deviation`, (batch,)."""
        batch, r = self.impulse.shape
        root = np.zeros((batch, r, r))
        root[:, :, 0] = self.impulse
        move, added = across(self.transition, root, gaps, _plus_in_roots)
        lift = np.zeros((batch, r + 1, r + 1))
        lift[:, 0, 1:] = self.weights
        lift[:, 1:, 1:] = np.eye(r)
        transition, shock = np.zeros((2, batch, len(gaps), r + 1, r + 1))
        transition[..., 1:] = lift[:, None, :, 1:] @ move
        lift *= deviation[:, None, None]
        shock[..., 1:] = lift[:, None, :, 1:] @ added
        return Rooted(transition, shock, lift)
