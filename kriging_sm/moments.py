r"""Moments of a Gaussian vector and its invariant quadratic forms.

These are the five parts of the theorem of Gajdoš, Hančová and Hanč (2017). Throughout,
:math:`X \sim N(\mu, \Sigma)` and :math:`Q_A = X'AX - \nu_A`, where the symmetric
matrix :math:`A` has :math:`A\mu = 0`. The functions take dense matrices;
``method="taylor"`` uses the same moments without forming any.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ._typing import Array

__all__ = ["mean_q", "mean_qq", "mean_xq", "mean_xqq", "mean_xqqx", "mean_xqx"]


def _checked(mean: ArrayLike | None, cov: ArrayLike, *forms: ArrayLike) -> list[Array]:
    matrices = [np.asarray(m, dtype=float) for m in (cov, *forms)]
    n = len(np.atleast_1d(matrices[0]))
    mu = np.zeros(n) if mean is None else np.asarray(mean, dtype=float)
    if mu.shape != (n,):
        raise ValueError(f"mean must have shape ({n},), as cov does; got {mu.shape}.")
    for name, matrix in zip(("cov", "a", "b"), matrices):
        if matrix.shape != (n, n):
            raise ValueError(f"{name} must have shape ({n}, {n}); got {matrix.shape}.")
        size = np.abs(matrix).max()
        if not np.abs(matrix - matrix.T).max() <= 1e-8 * size:
            raise ValueError(f"{name} must be finite and symmetric: pass ({name} + {name}.T) / 2.")
        if name != "cov" and np.abs(matrix @ mu).max() > 1e-8 * size * np.abs(mu).sum():
            raise ValueError(
                f"The form is not invariant: {name} @ mean must be zero. Project the "
                f"trend out of {name} on both sides."
            )
    return [mu, *matrices]


def mean_q(cov: ArrayLike, a: ArrayLike, nu_a: float = 0.0) -> float:
    r"""Part (i): :math:`E(Q_A) = \mathrm{tr}(A\Sigma) - \nu_A`.

    Parameters
    ----------
    cov, a : array_like, shape (n, n)
        The covariance of X, and the matrix of the form.
    nu_a : float
        The value that the form estimates.

    Examples
    --------
    >>> import numpy as np
    >>> from kriging_sm import moments
    >>> moments.mean_q(2 * np.eye(4), (np.eye(4) - 0.25) / 4, nu_a=2)
    -0.5
    """
    _, cov, a = _checked(None, cov, a)
    return float(np.sum(a * cov) - nu_a)


def mean_xq(mean: ArrayLike, cov: ArrayLike, a: ArrayLike, nu_a: float = 0.0) -> Array:
    r"""Part (i): :math:`E(X Q_A) = E(Q_A)\mu`, of shape (n,).

    `mean` has shape (n,); the rest is as in `mean_q`.
    """
    return _checked(mean, cov, a)[0] * mean_q(cov, a, nu_a)


def mean_xqx(mean: ArrayLike, cov: ArrayLike, a: ArrayLike, nu_a: float = 0.0) -> Array:
    r"""Part (ii): :math:`E(X Q_A X') = E(Q_A)(\Sigma + \mu\mu') + 2\Sigma A\Sigma`."""
    mu, cov, a = _checked(mean, cov, a)
    return mean_q(cov, a, nu_a) * (cov + np.outer(mu, mu)) + 2 * cov @ a @ cov


def mean_qq(
    cov: ArrayLike, a: ArrayLike, b: ArrayLike, nu_a: float = 0.0, nu_b: float = 0.0
) -> float:
    r"""Part (iii): :math:`E(Q_A Q_B) = 2\,\mathrm{tr}(A\Sigma B\Sigma) + E Q_A E Q_B`."""
    _, cov, a, b = _checked(None, cov, a, b)
    covariance = 2 * float(np.sum((a @ cov) * (cov @ b)))
    return covariance + mean_q(cov, a, nu_a) * mean_q(cov, b, nu_b)


def mean_xqq(
    mean: ArrayLike,
    cov: ArrayLike,
    a: ArrayLike,
    b: ArrayLike,
    nu_a: float = 0.0,
    nu_b: float = 0.0,
) -> Array:
    r"""Part (iv): :math:`E(X Q_A Q_B) = E(Q_A Q_B)\mu`, of shape (n,)."""
    return _checked(mean, cov, a, b)[0] * mean_qq(cov, a, b, nu_a, nu_b)


def mean_xqqx(
    mean: ArrayLike,
    cov: ArrayLike,
    a: ArrayLike,
    b: ArrayLike,
    nu_a: float = 0.0,
    nu_b: float = 0.0,
) -> Array:
    r"""Part (v): :math:`E(X Q_A Q_B X')`, of shape (n, n).

    .. math::

        2\Sigma[E(Q_A)B + E(Q_B)A + 2A\Sigma B + 2B\Sigma A]\Sigma
        + E(Q_A Q_B)(\Sigma + \mu\mu')
    """
    mu, cov, a, b = _checked(mean, cov, a, b)
    middle = mean_q(cov, a, nu_a) * b + mean_q(cov, b, nu_b) * a
    middle += 2 * (a @ cov @ b + b @ cov @ a)
    second = cov + np.outer(mu, mu)
    return 2 * cov @ middle @ cov + mean_qq(cov, a, b, nu_a, nu_b) * second
