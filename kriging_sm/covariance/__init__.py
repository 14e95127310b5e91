"""Covariance structures of the noise, a file each."""

from .ar1 import AR1
from .arma import ARMA
from .exponential import Exponential
from .known import Known
from .structure import CovarianceStructure
from .white import White

__all__ = ["AR1", "ARMA", "CovarianceStructure", "Exponential", "Known", "White"]
