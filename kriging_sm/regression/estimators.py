"""The estimators that work for every covariance structure."""

from ..estimation.autocovariance import MOMENT
from ..estimation.bayes import BAYES
from ..estimation.estimator import ML, REML, table

ESTIMATORS = table(REML, ML, BAYES, MOMENT)
