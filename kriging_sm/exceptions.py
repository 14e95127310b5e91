"""The package's own warnings and errors."""

from statsmodels.tools.sm_exceptions import ModelWarning

__all__ = ["EstimateWarning", "FailedFitWarning"]


class EstimateWarning(ModelWarning):
    """An estimate is outside its space, on a bound you set, not identified, or a poor summary."""


class FailedFitWarning(ModelWarning):
    """Some of many fits failed or warned: simulated series, or those of `fit_many`."""


class RequestError(ValueError):
    """Rows that cannot be predicted. The message is the two arguments, joined.

    Parameters
    ----------
    problem : str
        What is wrong, and any remedy that a batch can take too; with no full stop.
    advice : str
        The rest, which names a method that only one series' result has.
    """

    def __init__(self, problem: str, advice: str = "") -> None:
        super().__init__(problem + advice)
        self.problem = problem


REMOVED = (
    "This needs the observations, which remove_data() has dropped. Use a result "
    "that still has its data."
)
