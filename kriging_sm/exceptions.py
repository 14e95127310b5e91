"""The package's own warnings."""

from statsmodels.tools.sm_exceptions import ModelWarning

__all__ = ["EstimateWarning", "FailedFitWarning"]


class EstimateWarning(ModelWarning):
    """An estimate is outside its space, on a bound you set, not identified, or a poor summary."""


class FailedFitWarning(ModelWarning):
    """Some of many fits failed or warned: simulated series, or those of `fit_many`."""


REMOVED = (
    "This needs the observations, which remove_data() has dropped. Use a result "
    "that still has its data."
)
