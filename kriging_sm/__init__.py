"""Time series forecasts by kriging, with intervals that allow for estimation.

The public interface is what `__all__` lists, with the members that the manual
documents. Every other module is internal.
"""

from . import datasets, graphics, moments
from ._version import __version__ as __version__
from .ar1.model import AR1Regression
from .ar1.results import AR1Results
from .auto.model import AutoKriging
from .base.results.backtest import BacktestResults
from .base.results.impact import ImpactResults
from .base.results.prediction import PredictionResults
from .base.results.results import KrigingResults
from .base.results.summary import vcomp_rows
from .base.state import load
from .base.state import restore as _restore  # noqa: F401
from .batch import BatchResults, fit_many
from .covariance import (
    AR1,
    ARMA,
    CovarianceStructure,
    Drift,
    Exponential,
    FadingSeasonal,
    Known,
    Matern,
    RandomWalk,
    Seasonal,
    SeasonalSwings,
    Slope,
    Swings,
    Varying,
    White,
)
from .exceptions import EstimateWarning, FailedFitWarning
from .fdslrm.model import FDSLRM
from .fdslrm.results import FDSLRMResults
from .many.backtest import BatchBacktest
from .many.prediction import BatchPrediction
from .nonlinear.model import NonlinearPRM
from .nonlinear.results import NonlinearResults
from .regression.model import KrigingRegression
from .spectrum.periodogram import cosine_start, periodogram

__all__ = [
    "AR1",
    "ARMA",
    "FDSLRM",
    "AR1Regression",
    "AR1Results",
    "AutoKriging",
    "BacktestResults",
    "BatchBacktest",
    "BatchPrediction",
    "BatchResults",
    "CovarianceStructure",
    "Drift",
    "EstimateWarning",
    "Exponential",
    "FDSLRMResults",
    "FadingSeasonal",
    "FailedFitWarning",
    "ImpactResults",
    "Known",
    "KrigingRegression",
    "KrigingResults",
    "Matern",
    "NonlinearPRM",
    "NonlinearResults",
    "PredictionResults",
    "RandomWalk",
    "Seasonal",
    "SeasonalSwings",
    "Slope",
    "Swings",
    "Varying",
    "White",
    "cosine_start",
    "datasets",
    "fit_many",
    "graphics",
    "load",
    "moments",
    "periodogram",
    "vcomp_rows",
]
