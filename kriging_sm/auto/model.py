"""A model that needs only the series."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np

from ..base.checks import spans_constant
from ..base.model import KrigingModel
from ..base.transforms import read_transform
from ..core.theta import as_mapping
from ..data.builders import ArrayBuilder
from ..data.from_arrays import from_arrays
from ..data.from_formula import Formulas
from ..data.observations import Observations
from ..data.time.local import local_by_default
from ..estimation.bayes import BAYES
from ..estimation.estimator import ML, REML, table
from ..estimation.fit import Fit
from .parts import SHORT_PERIOD, SHORT_ROWS, is_short, long_model, short_model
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
    # Whether it is the *basic* model at any length: the short one, with a plain power.
    _basic = False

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
        freq = local_by_default(freq, period)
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
        periods, remark = choose_seasons(data, period)
        steps = [data.axis.steps_in(own) if isinstance(own, str) else own for own in periods]
        short = self._basic or is_short(len(data.endog), steps)
        rule = f"over {SHORT_ROWS} rows or a season of over {SHORT_PERIOD} steps"
        model = f"The model for long series, which have {rule}."
        if short:
            model = f"The model for short series. That for long ones needs {rule}"
            model += (
                ", the default method, and no priors or vcomp of this one." if self._basic else "."
            )
        self._choices: tuple[str, ...] = (model, remark)
        if isinstance(boxcox, str) and boxcox == "auto":
            usable = data.endog > 0 if self._basic else (data.endog >= 0) & data.endog.any()
            boxcox = None if not usable.all() else "auto" if self._basic else "guarded"
            if boxcox is None:
                self._choices += ("No transform, as the response is not always positive.",)
        cov = short_model(periods) if short else long_model(periods, steps)
        self._setup(data, cov, read_transform(data, boxcox))

    def _held(self, data: Observations, fit: Fit) -> Any:
        """A transform that the model chose gives way to rows that it cannot take."""
        if self._asked[1] != "auto" or self._basic or fit.transform.accepts(data.endog).all():
            return super()._held(data, fit)
        results = self._refitted(data, fit)
        return results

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
        freq = local_by_default(freq, period, formula)
        observations = Formulas.parse(formula).read(
            data, subset, eval_env, time, freq, missing, weights=weights
        )
        return cls(observations, period=period, boxcox=boxcox)

    def fit(self, method: str = "bayes", **options: Any) -> Any:
        """Fit the model; see `KrigingRegression.fit`. ``"reml"`` and ``"ml"`` work too.

        Those two fit the model for short series at any length, with a plain power and none for a
        series with zeros. So do ``priors``, and a ``vcomp`` that has only that model's names.
        """
        model = self
        if not self._basic and not self._observations.removed and self._is_basic(method, options):
            model = copy.copy(self)
            model._basic = True
            model = model._anew(self._observations)
            model._linear_model = model._reduce(model._transform)
        return KrigingModel.fit(model, method, **options)

    def _is_basic(self, method: str, options: dict[str, Any]) -> bool:
        """Whether these arguments of `fit` are about the basic model."""
        if str(method).lower() != "bayes" or options.get("priors") is not None:
            return True
        vcomp = options.get("vcomp")
        names = set() if vcomp is None else set(as_mapping(vcomp, "vcomp"))
        periods = choose_seasons(self._observations, self._asked[0]).periods
        return bool(names) and names <= set(short_model(periods).param_names)

    def _remarks(self) -> tuple[str, ...]:
        return self._choices

    def _state(self) -> dict[str, Any]:
        return {"choices": self._choices, "asked": self._asked, "basic": self._basic}

    def _restore(self, state: dict[str, Any]) -> None:
        self._choices = state["choices"]
        self._asked = state["asked"]
        self._basic = state.get("basic", True)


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
