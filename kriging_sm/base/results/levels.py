"""The level, the slope and a varying coefficient, each estimated from both sides."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._typing import Array
from ...core.target import Target
from ...core.transform import IDENTITY
from ...covariance.matern import Matern
from ...covariance.solvers.forecast import Changes
from ...covariance.structure import CovarianceStructure, outline
from ...covariance.swings import Swings
from ...covariance.trends import Drift, Slope
from ...covariance.varying import Varying
from ...data.request import Requested
from ...data.time_alone import changes_of_time, columns_of_time, steps_between
from .forecasting import Forecasting
from .prediction import PredictionResults
from .roles import LEVEL, roles_of
from .transformed import TransformedPrediction
from .transformed_slope import RUNS, TransformedSlope


def _has_slope(part: CovarianceStructure) -> bool:
    smooth = isinstance(part, Swings) and part.kind == "smooth"
    return smooth or isinstance(part, Slope | Drift | Matern)


class Levels(Forecasting):
    """Parts of the signal, as predictions that allow for the estimated parameters."""

    def _steps(self, call: str, start: Any, end: Any) -> Requested:
        self._refuse_two_sided(call)
        return steps_between(self._data, start, end)

    def _level_design(self, rows: Requested) -> Array:
        """The level's share of the fit's columns, with the shifts that it allows for."""
        assert rows.positions is not None
        chosen = roles_of(self._description).mask(LEVEL)
        own = columns_of_time(self._data, chosen, rows.positions)
        return self._design(self._valid, rows._replace(design=own))

    def _without_shifts(self, design: Array) -> Array:
        """From [F V] to the fit's columns, with zeros in those of outliers."""
        places = [len(self._data.exog_names)] * self._fit.linear_model.hidden
        return np.insert(design, np.array(places, int), 0.0, axis=1)

    def _part(
        self, rows: Requested, design: Array, terms: tuple[int, ...], changes: Changes | None = None
    ) -> Target:
        """The target that has this `design`, and of the noise only these `terms` and `changes`."""
        changes = changes or Changes((), np.empty(0))
        noise = bool(terms or changes.terms)
        return self._of_rows(
            self._valid,
            self._noise_rows(rows, timed=noise),
            design,
            noise=noise,
            signal=True,
            trend_only=noise or not design[:, self._fit.linear_model.k :].any(),
            terms=terms if noise else None,
            changes=changes if len(changes.weights) and noise else None,
        )

    def level(
        self, *, start: Any = None, end: Any = None, method: str = "auto"
    ) -> PredictionResults:
        """The level at every step, estimated from both sides, in the response's units.

        It is the constant, the terms of time alone that do not repeat, the shifts that the fit
        allows for, and the parts `RandomWalk`, `Slope`, `Drift`, `Swings` and `Matern`. Seasons,
        holidays and regressors count as zero.

        Parameters
        ----------
        start, end : optional
            As in `get_prediction`. They may lie in the future.
        method : str
            How the errors are found. By default they allow for the estimated parameters.

        Returns
        -------
        PredictionResults
            Its ``combine`` gives the change between two dates.

        Examples
        --------
        >>> import kriging_sm as ks, statsmodels.api as sm
        >>> nile = sm.datasets.nile.load_pandas().data["volume"]
        >>> res = ks.KrigingRegression(nile, cov=ks.White() + ks.RandomWalk()).fit()
        >>> res.level().predicted_mean.iloc[[0, -1]].round().tolist()
        [1112.0, 798.0]
        """
        rows = self._steps("level()", start, end)
        design, terms = self._level_design(rows), roles_of(self._description).terms(LEVEL)
        if not terms and not design.any():
            raise ValueError("The model has no level. Add a constant, or ks.RandomWalk() to cov.")
        return self._predict(self._valid, self._part(rows, design, terms), rows.labels, method, {})

    def slope(
        self, *, start: Any = None, end: Any = None, method: str = "auto"
    ) -> PredictionResults:
        """What the smooth parts of the `level` gain from the step before, in the response's units.

        Those are the terms of time alone, `Slope`, `Drift`, smooth `Swings` and `Matern`. The steps
        of a `RandomWalk`, rough swings and shifts are left out. The arguments are those of `level`.

        Returns
        -------
        PredictionResults
        """
        rows = self._steps("slope()", start, end)
        fit, data, roles = self._valid, self._data, roles_of(self._description)
        assert rows.positions is not None
        if not data.axis.has_step or (np.append(data.positions, rows.positions) % 1).any():
            raise ValueError(
                "slope() is a change a step, and these times lie on no grid. Round them to one, "
                "or take a change of level() with combine()."
            )
        parts = outline(self._description.cov).summands
        smooth = tuple(i for i in roles.terms(LEVEL) if _has_slope(parts[i]))
        gains = self._without_shifts(changes_of_time(data, roles.mask(LEVEL), rows.positions))
        if not smooth and not gains.any():
            raise ValueError(
                "The model has no slope here. Add `step` to the formula, or ks.Slope() or "
                "ks.Drift() to cov. If a regressor is the time, name it with time=."
            )
        m = len(gains)
        if fit.transform is IDENTITY:
            target = self._part(rows, gains, (), Changes(smooth, np.tile([0.0, 1.0], (m, 1))))
            return self._predict(fit, target, rows.labels, method, {}, plain=True)
        each, weights = np.tile(np.arange(m), len(RUNS)), RUNS.repeat(m, axis=0)
        design = weights[:, :1] * self._level_design(rows)[each] + weights[:, 1:] * gains[each]
        target = self._part(rows.part(each), design, roles.terms(LEVEL), Changes(smooth, weights))
        runs = self._predict(fit, target, None, method, {})
        assert isinstance(runs, TransformedPrediction)
        return TransformedSlope(runs, rows.labels)

    def coefficient(
        self, name: str, *, start: Any = None, end: Any = None, method: str = "auto"
    ) -> PredictionResults:
        """The coefficient of ``Varying(name)`` at every step, with its fixed part.

        It is estimated from both sides, on the scale of `params`. The other arguments are those of
        `level`.

        Returns
        -------
        PredictionResults
        """
        rows = self._steps("coefficient()", start, end)
        fit, data = self._valid, self._data
        parts = outline(self._description.cov).summands
        varying = {i: part.name for i, part in enumerate(parts) if isinstance(part, Varying)}
        terms = tuple(i for i, own in varying.items() if own == name)
        if not terms:
            raise ValueError(
                f"cov has no Varying({name!r}); the coefficients that vary are "
                f"{list(varying.values())}. A fixed one is in params and conf_int()."
            )
        if fit.knowledge.varies(fit.transform):
            raise ValueError(
                "coefficient() needs one scale, and this fit averages over Box-Cox powers. Give "
                "the model a power, such as boxcox=0."
            )
        names = (*data.exog_names, *data.re_names)
        fixed = ["".join(str(own).split()) == "".join(name.split()) for own in names]
        target = self._part(rows, self._without_shifts(rows.design * fixed), terms)
        return self._predict(fit, target, rows.labels, method, {}, plain=True)
