"""What every model does: check its data, fit, and give its likelihood."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._arguments import check_count, choose
from .._columns import numbers
from .._typing import Array
from .._warn import warn
from ..core.basis import RankError, Sample
from ..core.boxcox import BoxCox
from ..core.linear_model import LinearModel
from ..core.theta import Layout
from ..covariance import CovarianceStructure, White
from ..covariance.panel import Panel, panel_noise
from ..covariance.parts import SumSpace
from ..covariance.solvers.solver import EDGE, Solver
from ..covariance.space import ParameterSpace
from ..data.builders import FormulaBuilder
from ..data.compat import model_data
from ..data.formula.design import Design
from ..data.observations import Observations
from ..data.order import warn_of_row_order
from ..data.rows import Request
from ..estimation.bayes import BAYES, FEWEST, at_medians, median_power, posterior_nodes
from ..estimation.fit import Estimator, Fit, ThetaEstimate
from ..estimation.inference import choose_inference
from ..estimation.power import best_power
from ..estimation.sums import absorbed
from ..exceptions import REMOVED, EstimateWarning
from ..saving import storage
from .checks import (
    check_columns,
    check_response,
    check_structure,
    check_variation,
    rank_error,
    spans_constant,
)
from .group_checks import check_estimator, check_flat_levels, check_pairs
from .refits import Refits
from .results.description import Description, LinearTrend, Trend, read_params, structure_times
from .results.results import KrigingResults
from .time_checks import check_times


def reduce_data(
    data: Observations, solver: Solver, layout: Layout, transform: BoxCox | None = None
) -> LinearModel:
    """The one pass over the data, which also finds dependent columns."""
    response = data.endog if transform is None else transform.forward(data.endog)
    sample = Sample(data.exog, data.common_re, response, data.order)
    try:
        return LinearModel.of(sample, solver, layout)
    except RankError as error:
        raise rank_error(data, error) from None


class KrigingModel(Refits):
    """The base of all the models.

    statsmodels' constructor is not called: it costs more than a whole fit. What it
    would set is given by properties, when it is asked for.
    """

    _kind: ClassVar[str]
    _estimators: ClassVar[Mapping[str, Estimator]]
    _results_class: ClassVar[type[KrigingResults]] = KrigingResults
    _scale_first: ClassVar[bool] = False
    _linear: ClassVar[bool] = True

    def __init_subclass__(cls) -> None:
        if "_kind" in vars(cls):
            storage.MODELS[cls._kind] = cls

    def _setup(
        self, data: Observations, cov: CovarianceStructure | None, transform: BoxCox | None = None
    ) -> None:
        if cov is not None and not isinstance(cov, CovarianceStructure):
            raise TypeError(
                f"cov must be a covariance structure such as ks.AR1(), or None; got {cov!r}."
            )
        self._observations = data
        self._transform = transform
        self.cov = White() if cov is None else cov
        self._variances: tuple[Any, ...] = ()
        self._variance_index = np.zeros(0, int)

    def _check(self) -> None:
        """Do the one pass over the data now, so that bad input fails early."""
        data = self._observations
        if self.nobs <= self._width:
            raise ValueError(
                f"There are {self.nobs} observations for {self._width} coefficients and "
                f"random columns; at least {self._width + 1} are needed."
            )
        check_response(data)
        if not isinstance(self.cov, White):
            check_times(data, self.cov)
        check_pairs(data, self._times, correlated=not isinstance(self.cov, White))
        check_structure(self._layout, self._solver)
        self._prepare()
        if self._solver.levels:
            check_flat_levels(
                self._solver, self._trend_columns(), self._param_names, self._panel.constant
            )
        self._observations = storage.with_used_values(data)
        warn_of_row_order(data, correlated=not isinstance(self.cov, White))

    def _prepare(self) -> None:
        check_columns(self._observations)
        self._linear_model = self._reduce(self._transform)

    @property
    def _width(self) -> int:
        """The number of trend parameters and random columns together."""
        return len(self._param_names) + self._observations.common_re.shape[1]

    @property
    def _param_names(self) -> list[Any]:
        return list(self._observations.exog_names)

    @cached_property
    def _times(self) -> Array:
        """The observed times, sorted, as the covariance structure takes them."""
        data = self._observations
        return structure_times(self.cov, data, data.sort(data.keys))

    def _trend_columns(self) -> Array:
        """F, in time order; for a nonlinear trend, its Jacobian at the start."""
        return self._observations.sort(self._observations.exog)

    @cached_property
    def _panel(self) -> Panel:
        data = self._observations
        grouped = data.groups is not None
        return Panel(
            None if data.weights is None else 1 / data.sort(data.of_kept(data.weights.values)),
            data.sort(data.exog_re if grouped else data.exog_re[:, :0]),
            grouped and self.cov._wanders and spans_constant(self._trend_columns()),
        )

    @cached_property
    def _noise(self) -> tuple[ParameterSpace, Solver]:
        data = self._observations
        if data.groups is None and data.weights is None:
            return self.cov._noise(self._times, data.axis)
        return panel_noise(
            self.cov, self._times, data.axis, self._panel, self._variances, self._variance_index
        )

    @property
    def _solver(self) -> Solver:
        return self._noise[1]

    @cached_property
    def _layout(self) -> Layout:
        if self._observations.has_effects:
            return Layout(self._noise[0], has_scale=False)
        return Layout(
            self._noise[0],
            self._variances,
            self._variance_index,
            self.cov._has_scale,
            self._scale_first,
        )

    @cached_property
    def _linear_model(self) -> LinearModel:
        return self._reduce(self._transform)

    def _reduce(self, transform: BoxCox | None) -> LinearModel:
        return reduce_data(self._observations, self._solver, self._layout, transform)

    def _values(self, values: Array) -> Array | None:
        return None if self._observations.removed else values

    @property
    def endog(self) -> Array | None:
        """The response, at the rows that are used."""
        return self._values(self._observations.endog)

    @property
    def exog(self) -> Array | None:
        """The trend's design, at the rows that are used."""
        return self._values(self._observations.exog)

    @property
    def endog_names(self) -> Any:
        """The name of the response."""
        return self._observations.endog_name

    @property
    def exog_names(self) -> list[Any]:
        """The names of the columns of `exog`."""
        return list(self._observations.exog_names)

    @property
    def nobs(self) -> int:
        """The number of observations that are used."""
        data = self._observations
        return len(self._times if data.removed else data.endog)

    @property
    def df_resid(self) -> int:
        """Observations less coefficients, and less the groups' flat levels if there are such."""
        return self.nobs - len(self._param_names) - self._solver.levels

    @property
    def df_model(self) -> int:
        """The number of coefficients, not counting a constant."""
        return len(self._param_names) - self.k_constant

    @property
    def k_constant(self) -> int:
        """1 if the trend's columns span a constant, else 0."""
        return int(1 in self._linear_model.roots)

    @property
    def formula(self) -> str:
        """The formula, for a model made from one."""
        recipe = self._observations.recipe
        if not isinstance(recipe, FormulaBuilder):
            raise AttributeError("The model was made from arrays, and has no formula.")
        return recipe.formula

    @property
    def _design(self) -> Design | None:
        recipe = self._observations.recipe
        return recipe.designs[0] if isinstance(recipe, FormulaBuilder) else None

    @cached_property
    def data(self) -> Any:
        """statsmodels' description of the data."""
        return model_data(self._observations, self._param_names, self._design)

    def fit(
        self,
        method: str = "reml",
        *,
        mean: str | None = None,
        vcomp: Mapping[str, float] | None = None,
        maxiter: int | None = None,
        inference: str = "auto",
        disp: Any = None,
        **options: Any,
    ) -> Any:
        """Estimate the covariance parameters, then the trend.

        Parameters
        ----------
        method : str
            ``"reml"``, ``"ml"``, ``"bayes"``, or another estimator of this model. Case is
            ignored. ``"bayes"`` averages over the covariance parameters and an estimated power.
        mean : {"gls", "ols"}, optional
            The estimator of the trend; GLS by default, except under ``"moment"``.
        vcomp : mapping, optional
            Covariance parameters that are known. The rest are estimated.
        maxiter : int, optional
            The most iterations, for the estimators that iterate.
        inference : {"auto", "integrated", "satterthwaite"}
            How the coefficients are tested. ``"auto"`` averages over the correlation under REML,
            and is otherwise a t test. Estimates and standard errors do not depend on it.
        disp : optional
            Accepted as in statsmodels. Nothing is printed; see ``history``.
        **options
            The estimator's own: ``prior``, ``nonnegative``, ``initial`` or ``lags``.
            ``"bayes"`` takes ``priors``, which maps names to frozen scipy.stats distributions,
            and ``progress``.

        Returns
        -------
        KrigingResults
            Or this model's subclass of it.
        """
        if self._observations.removed:
            raise ValueError(REMOVED)
        estimator = self._estimators[choose(self._estimators, method, "method")]
        mean = choose(("gls", "ols"), estimator.mean if mean is None else mean, "mean")
        check_estimator(self._observations, self._solver, estimator, mean)
        known = self._known(vcomp, estimator.likelihood and estimator.restricted)
        if estimator is BAYES and mean != "gls":
            raise ValueError("method='bayes' has the GLS trend at each node. Leave out mean.")
        settings = self._options(estimator, options)
        inference = choose_inference(inference, estimator, self._layout, known)
        if maxiter is not None:
            check_count(maxiter, "maxiter")
            if "maxiter" in settings:
                settings["maxiter"] = maxiter
        return self._run(estimator, settings, known, mean, maxiter, inference)

    def _run(
        self,
        estimator: Estimator,
        settings: dict[str, Any],
        known: Array,
        mean: str,
        maxiter: int | None,
        inference: str,
    ) -> KrigingResults:
        """`fit`, once its arguments are read."""
        if estimator is not BAYES:
            self._check_enough_rows(known)
        fit = self._estimate(estimator, settings, known, mean, maxiter)
        if inference != fit.inference:
            fit = replace(fit, inference=inference)
        results = self._results(fit)
        if results._fault:
            warn(results._fault, EstimateWarning)
        elif results.ess < FEWEST:
            warn(
                f"The posterior is worth only {results.ess:.0f} exact draws, so its quantiles are "
                f"rough. That happens with many parameters, or with a series that has almost no "
                f"noise. Give some parameters in vcomp, or fit with method='reml'.",
                ConvergenceWarning,
            )
        elif not results.converged:
            warn(
                f"The {estimator.name} fit did not converge, so its numbers are not "
                f"estimates. {self._advice}",
                ConvergenceWarning,
            )
        return results

    _advice = "Raise maxiter, or simplify the model."

    def _known(self, vcomp: Any, restricted: bool) -> Array:
        """theta with the values of `vcomp`, and NaN for what is to be estimated."""
        layout = self._layout
        known = layout.read(vcomp, "vcomp")
        noise_params = known[layout.noise_params]
        if vcomp is not None and (np.abs(noise_params) == EDGE).any():
            roots = layout.space.unit_roots(np.nan_to_num(noise_params))
            if not all(restricted and self._absorbs(root) for root in roots):
                raise ValueError(
                    f"In vcomp, {layout.space.names[np.argmax(np.abs(noise_params) == EDGE)]} is "
                    f"a unit root, where only REML has a "
                    "likelihood, and only if the trend absorbs the level. Give a value "
                    "inside (-1, 1)."
                )
        if isinstance(layout.space, SumSpace):
            known[np.isnan(known) & self._absorbed()] = 0
        return known

    def _absorbed(self) -> Array:
        """The variances of a sum whose columns the trend has already."""
        return absorbed(self._linear_model)

    def _check_enough_rows(self, known: Array) -> None:
        free = int(np.isnan(known).sum())
        k = self.nobs - self.df_resid
        if self.nobs - k < free:
            raise ValueError(
                f"There are {self.nobs} observations for {k} coefficients and {free} "
                f"covariance parameters; at least {k + free} are needed."
            )

    def _absorbs(self, root: int) -> bool:
        """Whether the trend spans the level that this unit root of the noise leaves open."""
        return root in self._linear_model.roots

    def _options(self, estimator: Estimator, options: dict[str, Any]) -> dict[str, Any]:
        """The estimator's default options, overridden by the caller's once they are checked."""
        accepted = sorted({*estimator.options} - {"step", "maxiter"})
        for name in options:
            if name not in (*accepted, "nonnegative"):
                raise TypeError(
                    f"method={estimator.name!r} has no option {name!r}; it takes "
                    f"{[*accepted, 'mean', 'vcomp', 'maxiter', 'inference']}."
                )
        if estimator.likelihood and not options.get("nonnegative", True):
            raise ValueError(
                f"method={estimator.name!r} maximises over valid covariances, and has no "
                "raw form. Leave out nonnegative=False."
            )
        settings = {name: options.get(name, own) for name, own in estimator.options.items()}
        if "step" in settings:
            data = self._observations
            whole = data.axis.has_step and (data.positions % 1 == 0).all()
            settings["step"] = (
                np.diff(structure_times(self.cov, data, np.arange(2.0)))[0] if whole else np.nan
            )
        return settings

    def _estimate(
        self,
        estimator: Estimator,
        options: dict[str, Any],
        known: Array,
        mean: str,
        maxiter: int | None,
    ) -> Fit:
        linear_model = self._linear_model
        transform = self._transform
        needs_noise = self._layout.scale_is_free(known)
        if needs_noise:
            check_variation(self._observations, linear_model)
        nodes = (
            posterior_nodes(linear_model, known, transform, options) if estimator is BAYES else None
        )
        if transform is not None and transform.estimated:
            restricted = estimator.restricted or not estimator.likelihood
            power = (
                median_power(nodes)
                if nodes
                else best_power(linear_model, transform, known, restricted)
            )
            transform = replace(transform, power=power)
            linear_model = self._reduce(transform)
            if needs_noise:
                check_variation(self._observations, linear_model)
        estimate = (
            ThetaEstimate.final(known[None])
            if nodes
            else estimator.run(linear_model, known, **options)
        )
        fit = Fit(
            linear_model,
            estimator,
            options,
            known,
            mean,
            estimate,
            estimate.first,
            transform=transform,
        )
        return at_medians(fit, nodes, options) if nodes else fit

    def _restore_fit(self, state: dict[str, Any], **fields: Any) -> Fit:
        """The fit of a saved result, from its `fields` and what the family saved."""
        transform = fields["transform"]
        own_power = transform is not None and transform.estimated and not self._observations.removed
        return Fit(self._reduce(transform) if own_power else self._linear_model, **fields)

    @property
    def _trend(self) -> Trend:
        return LinearTrend(self._observations.exog)

    def _describe(self) -> Description:
        return Description(
            self._observations,
            self.cov,
            self._layout,
            self._param_names,
            self._trend,
            self._design,
            self._without_data,
            self._remarks(),
            self._updates(),
        )

    def _remarks(self) -> tuple[str, ...]:
        """What the summary should say of choices that the model made."""
        return ()

    def _results(self, fit: Fit) -> KrigingResults:
        return self._results_class(self, self._describe(), fit)

    def _without_data(self, linear_model: LinearModel) -> tuple[Self, Description]:
        """A copy that holds the compact `linear_model` in place of the rows."""
        model = copy.copy(self)
        model.__dict__.pop("data", None)
        model._observations = self._observations.without_data()
        model._linear_model = linear_model
        if self._transform is not None:
            model._transform = replace(self._transform, logs=None)
        return model, model._describe()

    def predict(self, params: Any, exog: Any = None) -> Array:
        """The trend alone, at `params`. For forecasts, use the result's `predict`."""
        return self._new_design(exog) @ read_params(params, self._param_names)

    def _new_design(self, exog: Any) -> Array:
        """As in statsmodels, an array is the design itself; a frame goes through the formula."""
        data = self._observations
        if exog is None or isinstance(exog, pd.DataFrame | dict):
            rows = Request(exog, which="trend").rows(data)
            return rows.design[:, : len(data.exog_names)]
        return numbers(exog, "exog").reshape(-1, len(data.exog_names))

    def _state(self) -> dict[str, Any]:
        """What the family needs, beyond the data and `cov`, to be made again."""
        return {}

    def _restore(self, state: dict[str, Any]) -> None:
        """Take back what `_state` gave."""

    def __copy__(self) -> Self:
        clone = object.__new__(type(self))
        clone.__dict__.update(vars(self))
        return clone

    def __reduce__(self) -> Any:
        return storage.reduce_model(self)
