"""The estimators that work for every covariance structure."""

from ..core.estimate import table
from ..core.fit import ML, REML
from ..core.moment import MOMENT

ESTIMATORS = table(REML, ML, MOMENT)
