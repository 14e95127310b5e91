"""Covariance structures of the noise, a file each."""

from .ar1 import AR1
from .arma import ARMA
from .exponential import Exponential
from .known import Known
from .matern import Matern
from .seasonal import Seasonal
from .structure import CovarianceStructure
from .swings import FadingSeasonal, SeasonalSwings, Swings
from .trends import Drift, RandomWalk, Slope
from .varying import Varying
from .white import White

__all__ = [
    "AR1",
    "ARMA",
    "CovarianceStructure",
    "Drift",
    "Exponential",
    "FadingSeasonal",
    "Known",
    "Matern",
    "RandomWalk",
    "Seasonal",
    "SeasonalSwings",
    "Slope",
    "Swings",
    "Varying",
    "White",
]
