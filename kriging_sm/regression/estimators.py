"""The estimators that work for every covariance structure."""

from ..estimation.autocovariance import MOMENT
from ..estimation.bayes import BAYES
from ..estimation.fit import table
from ..estimation.likelihood import ML, REML

ESTIMATORS = table(REML, ML, BAYES, MOMENT)
