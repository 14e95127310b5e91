"""A model that needs only the series."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Self

import numpy as np

from ..base.checks import read_transform, spans_constant
from ..base.model import KrigingModel
from ..covariance.trends import Drift, RandomWalk, Slope
from ..covariance.white import White
from ..data.builders import ArrayBuilder
from ..data.from_arrays import from_arrays
from ..data.from_formula import Formulas
from ..data.observations import Observations
from ..estimation.bayes import BAYES
from ..estimation.estimator import ML, REML, table
from .periods import choose_seasons

# On fewer degrees of freedom, a t distribution's tails make any interval useless.
_FEWEST_SPARE = 3


class AutoKriging(KrigingModel):
    """A wandering level, slope and season, averaged over all their parameters.

    It is `KrigingRegression` with ``White() + RandomWalk() + Slope() + Drift()``, a
    `Seasonal` for each period and an estimated Box-Cox power, fitted by ``"bayes"``. The
    summary shows what was chosen.

    Parameters
    ----------
    endog : array_like, shape (n,)
        The series. NaN is a gap.
    exog : array_like, shape (n, k), optional
        Regressors. A constant is added unless they have one.
    period : "auto", float, {"day", "week", "year"}, a list of these, or None
        The seasons, in steps or in calendar time. ``"auto"`` reads them from dates: each of a
        day, a week and a year that has at least 2 steps, and 1.5 cycles in the data.
    boxcox : "auto", float or None
        As in `KrigingRegression`; but ``"auto"`` means no transform if the response is not
        positive.
    time, freq, missing, weights
        As in `KrigingRegression`.
    groups : None
        For several series, use `fit_many`.

    Examples
    --------
    >>> import kriging_sm as ks, statsmodels.api as sm
    >>> co2 = sm.datasets.co2.load_pandas().data["co2"].loc["1995":].resample("MS").mean()
    >>> res = ks.AutoKriging(co2).fit()
    >>> res.model.cov
    White() + RandomWalk() + Slope() + Drift() + Seasonal(12)
    >>> res.forecast(2).round().tolist()
    [372.0, 373.0]
    """

    _kind = "AutoKriging"
    _estimators = table(BAYES, REML, ML)

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        period: Any = "auto",
        boxcox: float | str | None = "auto",
        time: Any = None,
        freq: Any = "auto",
        missing: str = "drop",
        weights: Any = None,
        groups: None = None,
    ) -> None:
        _refuse_groups(groups)
        data = endog
        if not isinstance(data, Observations):
            data = _with_constant(
                from_arrays(endog, exog, None, time, freq, missing, weights=weights)
            )
        self._choose(data, period, boxcox)
        self._check()

    def _choose(self, data: Observations, period: Any, boxcox: Any) -> None:
        """Set the model up with the seasons and the transform that suit `data`."""
        self._asked = (
            np.ravel(np.array(period, object)).tolist() if np.ndim(period) else period,
            boxcox,
        )
        if len(data.endog) < len(data.exog_names) + _FEWEST_SPARE:
            raise ValueError(
                f"There are {len(data.endog)} observations, and AutoKriging needs at least "
                f"{len(data.exog_names) + _FEWEST_SPARE}: "
                f"{_FEWEST_SPARE} more than its coefficients."
            )
        if not data.axis.has_step:
            raise ValueError(
                "AutoKriging needs times on a grid, and these lie on none. Round them to one, or "
                "use "
                "KrigingRegression with cov=ks.White() + ks.RandomWalk(), which takes any times."
            )
        seasons, remark = choose_seasons(data, period)
        self._choices: tuple[str, ...] = (remark,)
        if isinstance(boxcox, str) and boxcox == "auto" and (data.endog <= 0).any():
            boxcox = None
            self._choices += ("No transform, as the response is not always positive.",)
        cov = sum(seasons, White() + RandomWalk() + Slope() + Drift())
        self._setup(data, cov, read_transform(data, boxcox))

    def _anew(self, data: Observations) -> Self:
        model = self._on(data, self._transform)
        model._choose(data, *self._asked)
        return model

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        period: Any = "auto",
        boxcox: float | str | None = "auto",
        time: Any = None,
        freq: Any = "auto",
        missing: str = "drop",
        eval_env: Any = None,
        weights: Any = None,
        groups: None = None,
    ) -> Self:
        """Make the model from a formula; see `KrigingRegression.from_formula`."""
        _refuse_groups(groups)
        observations = Formulas.parse(formula).read(
            data, subset, eval_env, time, freq, missing, weights=weights
        )
        return cls(observations, period=period, boxcox=boxcox)

    def fit(self, method: str = "bayes", **options: Any) -> Any:
        """Fit the model; see `KrigingRegression.fit`. ``"reml"`` and ``"ml"`` work too."""
        return super().fit(method, **options)

    def _remarks(self) -> tuple[str, ...]:
        return self._choices

    def _state(self) -> dict[str, Any]:
        return {"choices": self._choices, "asked": self._asked}

    def _restore(self, state: dict[str, Any]) -> None:
        self._choices = state["choices"]
        self._asked = state["asked"]


def _refuse_groups(groups: Any) -> None:
    if groups is not None:
        raise TypeError(
            "AutoKriging takes no groups. Fit each series with ks.fit_many(ks.AutoKriging, ...); "
            "or, for common parameters, use KrigingRegression with groups."
        )


def _with_constant(data: Observations) -> Observations:
    """With a first column of ones, which new rows need not give, unless the trend has one."""
    builder = data.recipe
    assert isinstance(builder, ArrayBuilder)
    if spans_constant(data.exog):
        return data
    if "const" in data.exog_names:
        raise ValueError(
            "The column 'const' is not constant, and the model adds one of that name. Rename it."
        )
    builder = replace(
        builder,
        names=("const", *builder.names),
        constants=np.append(1.0, builder.constants),
        clock=np.append(False, builder.clock),
        implicit=True,
    )
    exog, dropped = (np.insert(rows, 0, 1.0, axis=1) for rows in (data.exog, data.dropped))
    return replace(
        data, exog=exog, dropped=dropped, exog_names=("const", *data.exog_names), recipe=builder
    )
