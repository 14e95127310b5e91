"""The textbook formulas with n by n matrices. Nothing here comes from the package."""

from dataclasses import dataclass

import numpy as np
from numpy.linalg import inv, slogdet
from statsmodels.tsa.arima_process import arma_acovf


def ar1(t, rho, sigma2=1.0):
    return sigma2 * rho ** np.abs(np.subtract.outer(t, t)) / (1 - rho**2)


def arma(t, ar, ma, sigma2=1.0):
    lags = np.abs(np.subtract.outer(t, t)).astype(int)
    return arma_acovf(np.r_[1, -np.array(ar)], np.r_[1, ma], lags.max() + 5, sigma2)[lags]


def exponential(t, alpha, sigma2=1.0):
    return sigma2 * np.exp(-alpha * np.abs(np.subtract.outer(t, t)))


def walk(t):
    """Zero at time 0, and independent on its two sides."""
    return (np.add.outer(np.abs(t), np.abs(t)) - np.abs(np.subtract.outer(t, t))) / 2


def slope(t, phi):
    """The sum from time 0 of a stationary AR(1) of variance 1, at whole times."""
    steps = np.arange(min(t.min(), 0) + 1, t.max() + 1)
    sums = 1.0 * (steps <= t[:, None]) - (steps <= 0)
    return sums @ phi ** np.abs(np.subtract.outer(steps, steps)) @ sums.T


def seasonal(t, period, harmonics, start, sigma2):
    shares = np.array([(0.5 if 2 * j == period else 1) / j for j in harmonics])
    cycles = np.cos(2 * np.pi / period * np.multiply.outer(np.subtract.outer(t, t), harmonics))
    return (start + sigma2 * walk(t - t[0])) * (cycles @ shares) / shares.sum()


def matern(t, nu, length):
    u = np.sqrt(2 * nu) * np.abs(np.subtract.outer(t, t)) / length
    return (1 + u + (nu == 2.5) * u**2 / 3) * np.exp(-u)


def estimator(F, S, mean="gls"):
    W = inv(S) if mean == "gls" else np.eye(len(S))
    return inv(F.T @ W @ F) @ F.T @ W


def projector(F, S):
    return inv(S) @ (np.eye(len(S)) - F @ estimator(F, S))


def loglike(y, F, S, restricted, beta=None):
    e = y - F @ (estimator(F, S) @ y if beta is None else beta)
    value = len(y) * np.log(2 * np.pi) + slogdet(S)[1] + e @ inv(S) @ e
    if restricted:
        value += slogdet(F.T @ inv(S) @ F)[1] - F.shape[1] * np.log(2 * np.pi)
    return -value / 2


def derivative(function, theta, step=1e-4):
    """In each entry of theta, by five-point differences."""
    theta = np.asarray(theta, float)
    rows = []
    for h in step * np.eye(len(theta)):
        values = [np.asarray(function(theta + j * h)) for j in (-2, -1, 1, 2)]
        rows.append((values[0] - 8 * values[1] + 8 * values[2] - values[3]) / (12 * step))
    return np.array(rows)


@dataclass
class Dense:
    """`X` and `covariance(theta)` cover the n observed rows, then the targets."""

    X: np.ndarray
    covariance: object
    n: int
    mean: str = "gls"

    @property
    def F(self):
        return self.X[: self.n]

    def S(self, theta):
        return self.covariance(theta)[: self.n, : self.n]

    def weights(self, theta):
        whole, n = self.covariance(theta), self.n
        simple = inv(whole[:n, :n]) @ whole[:n, n:]
        A = estimator(self.F, whole[:n, :n], self.mean)
        return simple + A.T @ (self.X[n:].T - self.F.T @ simple)

    def error(self, theta):
        return np.vstack([-self.weights(theta), np.eye(len(self.X) - self.n)])

    def mse(self, theta):
        return self.error(theta).T @ self.covariance(theta) @ self.error(theta)

    def noise(self, theta):
        whole, n = self.covariance(theta), self.n
        return whole[n:, n:] - whole[n:, :n] @ inv(whole[:n, :n]) @ whole[:n, n:]

    def information(self, theta, restricted):
        P = projector(self.F, self.S(theta)) if restricted else inv(self.S(theta))
        moved = P @ derivative(self.S, theta)
        return np.einsum("aij,bji->ab", moved, moved) / 2

    def g3(self, theta, restricted):
        d = derivative(self.weights, theta)
        spread = inv(self.information(theta, restricted))
        return np.einsum("ab,aim,ij,bjl->ml", spread, d, self.S(theta), d)

    def satterthwaite(self, theta, contrast):
        def variance(point):
            weights = contrast @ estimator(self.F, self.S(point), self.mean)
            return weights @ self.S(point) @ weights

        g = derivative(variance, theta)
        return 2 * variance(theta) ** 2 / (g @ inv(self.information(theta, True)) @ g)

    def scoring(self, prior, restricted):
        """Matrices and constants of one scoring step, less the prior."""
        S, slopes = self.S(prior), derivative(self.S, prior)
        P = projector(self.F, S)
        inverse = inv(self.information(prior, restricted))
        traces = np.trace((P if restricted else inv(S)) @ slopes, axis1=1, axis2=2)
        return np.tensordot(inverse, P @ slopes @ P, 1) / 2, -inverse @ traces / 2

    def taylor(self, theta, forms, constants):
        """Each target's E(error - sum_a (d_a'e)(e'A_a e + c_a))^2, by Isserlis' theorem."""
        S, slopes = self.S(theta), derivative(self.weights, theta)
        means = np.trace(forms @ S, axis1=1, axis2=2) + constants
        with_error = (self.covariance(theta) @ self.error(theta))[: self.n]
        total = np.diag(self.mse(theta)).copy()
        for d, A, a in zip(slopes, forms, means):
            total -= 2 * np.diag(with_error.T @ (a * d + 2 * A @ S @ d))
            for other, B, b in zip(slopes, forms, means):
                both = 2 * np.trace(A @ S @ B @ S) + a * b
                middle = 2 * (a * B + b * A) + 4 * (A @ S @ B + B @ S @ A)
                total += np.diag(d.T @ (both * S + S @ middle @ S) @ other)
        return total
