"""Each term of a long regular series, estimated from both sides without the Kalman filter.

The estimate of a term with covariance C is C a, where R a is the noise. On a grid, products with C
and R are convolutions. The windows give nearly the right a, and conjugate gradients finish it. The
level is taken as flat, so the weights a add up to zero, and R a is the noise but for a constant.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.sparse.linalg import LinearOperator, cg

from ..._typing import Array
from .solver import Solver
from .terms import FixedTerm, RegularTerm, Term
from .windows import WindowSolver

_MOST_ITERATIONS = 100


def _toeplitz(column: Array) -> Callable[[Array], Array]:
    """What multiplies by the symmetric Toeplitz matrix with this first `column`."""
    n = len(column)
    size = next_fast_len(2 * n, real=True)
    spectrum = 2 * rfft(column, size).real - column[0]
    return lambda x: irfft(spectrum * rfft(x, size), size)[:n]


def _product(term: Term, values: Array, steps: Array) -> Callable[[Array], Array]:
    """What multiplies weights at consecutive `steps` by the covariance, but for a constant."""
    if not isinstance(term, RegularTerm):
        assert isinstance(term, FixedTerm)
        columns, variances = term.columns(steps), term.variances(values)
        return lambda a: columns @ (variances * (columns.T @ a))
    if term.summed:
        increments = _toeplitz(term.increments(len(steps), values)[0])
        return lambda a: increments(a - a.cumsum()).cumsum()
    lags = steps - steps[0]
    return _toeplitz(term.kernel(lags, 0 * lags, values[None])[0])


def smooth_terms(
    solver: Solver, params: Array, noise: Array, times: Array
) -> tuple[Array, float] | None:
    """Each term at `times`, (terms, m), given the `noise`, (n,); and a constant beside them.

    Only the sum of that constant and the terms that wander is determined. White terms are zero.
    Returns None where this does not apply, and the filter must do it.
    """
    if not isinstance(solver, WindowSolver) or not solver.serves(params[None]):
        return None
    every = np.rint(np.concatenate([solver.times, times]) - solver.origin).astype(int)
    steps = np.arange(every.min(), every.max() + 1.0)
    seen, wanted = np.split(every - every.min(), [len(noise)])
    products = [_product(term, params[own], steps) for term, own in solver.terms]
    white = solver.nugget(params[None])[0]
    solve = solver.solver_at(params)

    def terms(a: Array) -> Array:
        on_grid = np.bincount(seen, a, len(steps))
        return np.array([product(on_grid) for product in products])

    def explained(a: Array) -> Array:
        return terms(a).sum(axis=0)[seen] + white * a

    def centred(function: Callable[[Array], Array]) -> LinearOperator:
        def apply(x: Array) -> Array:
            y = function(x - x.mean())
            return y - y.mean()

        return LinearOperator((len(noise), len(noise)), apply, dtype=float)

    weights, failed = cg(
        centred(explained),
        noise - noise.mean(),
        M=centred(lambda x: solve(x[:, None])[:, 0]),
        atol=0.0,
        maxiter=_MOST_ITERATIONS,
    )
    return None if failed else (terms(weights)[:, wanted], np.mean(noise - explained(weights)))
