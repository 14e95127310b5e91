"""Covariance structures of the noise, a file each."""

from .ar1 import AR1
from .arma import ARMA
from .exponential import Exponential
from .known import Known
from .matern import Matern
from .seasonal import Seasonal
from .structure import CovarianceStructure
from .trends import Drift, RandomWalk, Slope
from .varying import Varying
from .white import White

__all__ = [
    "AR1",
    "ARMA",
    "CovarianceStructure",
    "Drift",
    "Exponential",
    "Known",
    "Matern",
    "RandomWalk",
    "Seasonal",
    "Slope",
    "Varying",
    "White",
]
