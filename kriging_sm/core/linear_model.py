"""A linear model after its one pass over the data."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._typing import Array
from ..covariance.solvers.reduction import Reduction, pick
from ..covariance.solvers.solver import Solver
from ..covariance.solvers.stamps import grouped, time_of
from ..covariance.solvers.white import WhiteReduction
from ..exceptions import REMOVED
from ..numerics.linalg import transposed, upper_root
from .basis import SUBSAMPLE, Basis, RankError, Sample, find_basis, root_pattern
from .gram import reduce
from .theta import Layout


@dataclass(frozen=True)
class LinearModel:
    """One design, with the observed series or with many simulated ones.

    All work is done on the *working columns* Z `mix`: a near-orthonormal basis of the
    trend, V as given, and y less the trend whose coefficients are `shift`.

    Attributes
    ----------
    solver : Solver
        The algebra of R at the observed times.
    basis : Basis
        The map from [F V y] to Z.
    reduction : Reduction
        Z' R^-1 Z as a function of the noise parameters.
    mix : ndarray, shape (series, q, q)
        From Z to the working columns.
    n, k : int
        The numbers of rows and of columns of F.
    layout : Layout
        The positions and names in theta.
    rows : Sample or ndarray, shape (series, rows, q)
        The sample, or Z itself, or as few of its last rows as are needed.
    hidden : int
        How many of the last columns of F are those of outliers, and not the user's.
    """

    solver: Solver
    basis: Basis
    reduction: Reduction
    mix: Array
    n: int
    k: int
    layout: Layout
    rows: Sample | Array
    hidden: int = 0

    @classmethod
    def of(cls, sample: Sample, solver: Solver, layout: Layout) -> LinearModel:
        """Reduce `sample`; `RankError` if it has a column that nothing can be learnt from.

        That is a dependent column of the trend, or a random one that lies in the trend's span
        or repeats another. Other random columns may depend on the rest, as a factor's do beside
        an intercept, and so may the response: see `exact_fit`.
        """
        k = sample.trend.shape[1]
        all_rows = len(sample) <= SUBSAMPLE
        dependent: list[RankError] = []
        while True:
            try:
                basis = find_basis(sample, time_of(solver.times), all_rows)
            except RankError as error:
                if all_rows:
                    random = sum(j >= k for j in error.partners)
                    useless = not random or len(error.partners) == 1
                    if error.column in sample.filled or (
                        useless and error.column < sample.width - 1
                    ):
                        raise
                    dependent.append(error)
                    sample = replace(sample, filled=(*sample.filled, error.column))
            else:
                blocks = ((r, basis.apply(sample.take(r))[None]) for r in sample.blocks())
                reduction = reduce(solver, blocks)
                if all_rows or np.linalg.cond(reduction.plain[0]) < 1e3:
                    break
            all_rows = True  # The subsample missed rows that matter.
        for fault in dependent:
            basis.backward[:, fault.column] = basis.backward[:, : fault.column] @ fault.weights
        mix = basis.backward.copy()
        mix[:k, :k] = np.eye(k)
        mix[:k, -1] = 0
        return cls(solver, basis, reduction, mix[None], len(sample), k, layout, sample)

    @property
    def exact_fit(self) -> bool:
        """Whether [F V] fits the response exactly, which leaves no variance to estimate."""
        return not self.mix[0, -1, -1]

    @cached_property
    def rank(self) -> int:
        """That of [F V]."""
        return int(np.count_nonzero(self.mix[0].diagonal()[:-1]))

    def degrees(self, restricted: bool) -> int:
        """The rows, less the groups' flat levels, and less k if `restricted`."""
        return self.n - self.solver.levels - self.k * restricted

    @property
    def count(self) -> int:
        """The number of series."""
        return len(self.mix)

    @cached_property
    def p(self) -> int:
        """k + l, the number of columns of [F V]."""
        return self.k + len(self.layout.variance_index)

    @property
    def shift(self) -> Array:
        """The least-squares trend taken out of y, in the working columns, (k,).

        For a long series it is that of the subsample behind `basis`.
        """
        return self.basis.backward[: self.k, -1]

    @cached_property
    def to_user(self) -> Array:
        """From coefficients of the trend's basis to those of the user's columns."""
        return self.basis.total()[: self.k - self.hidden, : self.k]

    @property
    def to_hidden(self) -> Array:
        """The same for the outliers' columns."""
        return self.basis.total()[self.k - self.hidden : self.k, : self.k]

    @cached_property
    def logdet_basis(self) -> float:
        """What turns log det F'S^-1 F in the working columns into that in the user's."""
        return 2 * float(np.linalg.slogdet(self.basis.backward[: self.k, : self.k])[1])

    @cached_property
    def plain(self) -> Array:
        """The triangular factor of the working columns, not whitened, (series, q, q)."""
        return upper_root(self.reduction.plain) @ self.mix

    def reduced(self, noise_params: Array, series: Array | None = None) -> tuple[Array, Array]:
        """The triangular factor of the whitened working columns, and log det R."""
        gram, logdet = self.reduction.gram(noise_params, series)
        return upper_root(gram) @ pick(self.mix, series), logdet

    def working(self, design: Array) -> Array:
        """New rows of [F V] in the working columns."""
        trend = self.basis.apply(design[:, : self.k].T.copy()).T
        return np.concatenate([trend, design[:, self.k :]], axis=1)

    def basis_rows(self, rows: Array | slice = slice(None)) -> Array:
        """Rows of Z, in time order: (series, rows, q)."""
        if isinstance(self.rows, Sample):
            return self.basis.apply(self.rows.take(rows)).T[None]
        if self.complete:
            return self.rows[:, rows]
        if isinstance(rows, slice) or (rows != self.n - 1).any():
            raise ValueError(REMOVED)
        return self.rows

    @property
    def complete(self) -> bool:
        """Whether all n rows are still at hand."""
        return isinstance(self.rows, Sample) or self.rows.shape[1] == self.n

    def columns(self) -> Array:
        """All rows of the working columns, (series, n, q)."""
        return self.basis_rows() @ self.mix

    def compact(self, keep_rows: bool) -> LinearModel:
        """Without the sample. The last row stays, as forecasts start from it; with groups, all."""
        if self.reduction.rows is not None:
            return replace(self, rows=self.reduction.rows)
        keep_rows |= grouped(self.solver.times) and not self.solver.white
        rows = slice(None) if keep_rows else np.array([self.n - 1])
        return replace(self, rows=self.basis_rows(rows))

    @cached_property
    def roots(self) -> dict[int, int]:
        """The unit roots that the trend absorbs, and the working column of each."""
        found = {root: j for j, root in enumerate(self.basis.roots)}
        if self.n <= SUBSAMPLE or not self.complete or not found:
            return found
        z = self.basis_rows()[0]
        flat = {r: z[:, j] * root_pattern(r, time_of(self.solver.times)) for r, j in found.items()}
        return {r: found[r] for r, v in flat.items() if np.ptp(v) < 1e-8 * abs(v[0])}

    @property
    def constant(self) -> Array:
        """The coefficients in the working columns of a column of ones, if the trend spans it."""
        column = self.roots[1]
        last = self.basis_rows(np.array([self.n - 1]))[0, 0, column]
        return np.eye(self.k)[column] / last

    def simulate(self, theta: Array, count: int, rng: np.random.Generator) -> LinearModel:
        """The same design with `count` Gaussian series V u + e, drawn at `theta`."""
        p = self.p
        sigma = np.sqrt(theta[self.layout.sigma2])
        deviations = np.sqrt(self.layout.amplitude_variances(theta))
        amplitudes = rng.standard_normal((count, len(deviations))) * deviations
        mix = np.repeat(self.mix[:1], count, axis=0)
        mix[:, :, -1] = amplitudes @ self.mix[0, :, self.k : p].T
        mix[:, -1, -1] = sigma
        if self.solver.white:
            # Bartlett's decomposition: draw the triangular factor, not the n rows.
            root = np.repeat(upper_root(self.reduction.plain[:1]), count, axis=0)
            root[:, :p, p] = rng.standard_normal((count, p))
            root[:, p, p] = np.sqrt(rng.chisquare(self.n - p, count))
            gram = WhiteReduction(transposed(root) @ root)
            return replace(self, reduction=gram, mix=mix, rows=root[:, :0])
        cholesky = self.solver.cholesky(theta[None, self.layout.noise_params])
        noise = cholesky.colour(rng.standard_normal((1, self.n, count)))[0]
        return self._with_series(noise.T, mix, sigma)

    def with_responses(self, responses: Array) -> LinearModel:
        """The same design with other series, (series, n), in time order."""
        mix = np.repeat(self.mix[:1], len(responses), axis=0)
        mix[:, :, -1] = 0
        mix[:, -1, -1] = 1
        backward = self.basis.backward.copy()
        backward[: self.k, -1] = 0  # These series have no `shift`.
        return self._with_series(responses, mix, 1.0, basis=replace(self.basis, backward=backward))

    @cached_property
    def _design(self) -> tuple[Array, Array]:
        """The first p columns of Z, and the map from a series to its coefficients on them."""
        design = self.basis_rows()[0, :, : self.p]
        return design, np.linalg.solve(design.T @ design, design.T)

    def _with_series(self, series: Array, mix: Array, scale: float, **changes: Any) -> LinearModel:
        """With `scale` times `series`, (series, n), added to the responses that `mix` gives."""
        design, to_coefficients = self._design
        # A random walk's level is huge. Move it from the series into `mix`.
        fitted = series @ to_coefficients.T
        mix[:, : self.p, -1] += scale * fitted
        z = np.empty((len(series), self.p + 1, self.n))
        z[:, : self.p] = design.T
        np.subtract(series, fitted @ design.T, out=z[:, self.p])
        reduction = reduce(self.solver, [(slice(0, self.n), z)])
        return replace(self, reduction=reduction, mix=mix, rows=transposed(z), **changes)
