"""The kriging predictor and its error when the covariance is known.

With q = f - F' S^-1 r, and b any linear unbiased estimate of the trend::

    prediction = f'b + r' S^-1 (y - F b)
    MSE        = [Var U - r' S^-1 r] + q' Cov(b) q

S^-1 r is applied in two stages: the noise first, then the amplitudes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..numerics.linalg import inner, transposed
from .gls import GLS
from .gram import pick
from .target import NoiseForecast, Target


class Loadings(NamedTuple):
    """The stages of the predictor, with targets along the last axis.

    `carried` is the noise's forecast from the working response, `random` what is left
    of the target's V after that, `standard` the same in standardised amplitudes, and
    `trend` is q.
    """

    noise_forecast: NoiseForecast
    carried: Array
    random: Array
    standard: Array
    trend: Array


class Kriged(NamedTuple):
    """Predictions (batch, m), and the two parts of their MSE in units of sigma2."""

    mean: Array
    noise: Array
    trend: Array
    loading: Array


def load(gls: GLS, target: Target) -> Loadings:
    linear_model = gls.linear_model
    k, p = linear_model.k, linear_model.p
    design = target.collapse(linear_model.working(target.design))
    base = target.collapse(target.offset[:, None])[:, 0] + design[:, :k] @ linear_model.shift
    noise_forecast = NoiseForecast(linear_model.solver, gls.noise_params, target)
    left, carried = design.T[None], base[None]
    if noise_forecast.rows is not None:
        rows = pick(linear_model.basis_rows(noise_forecast.rows), gls.series)
        explained = noise_forecast.predict(rows) @ pick(linear_model.mix, gls.series)
        left, carried = (left - transposed(explained[:, :, :p]), base + explained[:, :, p])
    random, trend = left[:, k:], left[:, :k]
    standard = gls.spread[:, :, None] * random
    if p > k:
        own = gls.random
        standard = transposed(gls.inverse[:, own, own]) @ standard
        trend = trend - transposed(gls.upper[:, own, gls.trend]) @ standard
    return Loadings(noise_forecast, carried, random, standard, trend)


def krige(
    gls: GLS,
    target: Target,
    mean: str = "gls",
    joint: bool = False,
    coefficients: Array | None = None,
) -> Kriged:
    """Predict `target`; `coefficients` replace the estimate that `mean` names."""
    stages = load(gls, target)
    noise = stages.noise_forecast.variance(joint)
    if coefficients is None:
        coefficients = gls.coefficients(mean)
    prediction = stages.carried + (coefficients[:, None] @ stages.trend)[:, 0]
    if stages.standard.shape[1]:
        response = gls.upper[:, None, gls.random, gls.linear_model.p]
        prediction += (response @ stages.standard)[:, 0]
        noise = noise + inner(stages.standard, stages.standard, joint)
    root = gls.coefficient_root(mean) @ stages.trend
    trend = inner(root, root, joint)
    return Kriged(prediction, np.broadcast_to(noise, trend.shape), trend, stages.trend)
