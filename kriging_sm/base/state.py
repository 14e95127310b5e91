"""What a saved model or result holds, and how it is made again from that.

A pickle holds one call, ``kriging_sm._restore(state)``, where the state is plain data
with a format version. That name and the meaning of each version never change. The keys of the
dicts in this file are part of the format.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..core.gram import RowReduction
from ..core.linear_model import LinearModel
from ..covariance.solvers.rows import Rows
from ..covariance.solvers.stamps import gaps_of, shifted
from ..estimation.priors import Tabulated
from ..saving import storage
from ..saving.encoding import ForeignCode
from ..saving.migration import migrate

# Each model class enters itself here, under the name that files know it by.
MODELS: dict[str, Any] = {}
# What a result works out from its rows before `remove_data` drops them.
KEPT = ("_satterthwaite", "_vcomp_errors", "_diagnostics")


def _model_state(model: Any) -> dict[str, Any]:
    """What rebuilds a model."""
    subclass = type(model) is not MODELS[model._kind]
    data = model._observations
    return {
        "kind": model._kind,
        "subclass": type(model) if subclass else None,
        "observations": storage.with_used_values(data),
        "cov": model.cov,
        "transform": model._transform,
        "support": model._support,
        "variances": model._variances,
        "groups": model._variance_index,
        "family": model._state(),
        "reduced": _reduced_state(model) if data.removed else None,
    }


def _reduced_state(model: Any) -> dict[str, Any]:
    """What stands in for the rows after `remove_data`."""
    linear_model = model._linear_model
    rows = model._rows
    times = np.arange(1.0, linear_model.n + 1) if linear_model.solver.white else rows.times
    outer = [] if rows.outer is None else [rows.outer]
    breaks = np.flatnonzero(np.append(np.nan, gaps_of(times)) != 1)
    return {
        "runs": (breaks, times[breaks]),  # Where each run of consecutive times starts.
        "others": (rows.dispersion, rows.effects, dict(rows.covariates), *outer),
        "constant": model._has_constant,
        "sums": linear_model.reduction.state(),
        **{name: getattr(linear_model, name) for name in ("basis", "mix", "n", "k", "rows")},
        "hidden": linear_model.hidden,
    }


def _restore_reduced(
    model: Any, runs: Any, others: Any, constant: bool, sums: Any, **fields: Any
) -> None:
    """The inverse of `_reduced_state`."""
    starts, first_times = runs
    lengths = np.diff(starts, append=fields["n"])
    within = np.arange(fields["n"]) - np.repeat(starts, lengths)
    model._rows = Rows(shifted(np.repeat(first_times, lengths), within), *others)
    model._has_constant = constant
    solver = model._solver
    reduction = RowReduction(solver, fields["rows"]) if sums is None else solver.restored(sums)
    model._linear_model = LinearModel(
        solver=solver, reduction=reduction, layout=model._layout, **fields
    )


def _content(model: Any, results: dict[str, Any] | None) -> dict[str, Any]:
    return {"model": _model_state(model), "results": results}


def reduce_model(model: Any) -> Any:
    """The value of a model's ``__reduce__``."""
    return restore, (storage.pack(_content(model, None)),)


def _results_content(results: Any) -> dict[str, Any]:
    """A result's model and estimate, and the result that it holds that estimate from."""
    fit = results._fit
    names = ("options", "known", "mean", "estimate", "theta", "transform", "knowledge", "inference")
    fields = {name: getattr(fit, name) for name in (*names, "findings")}
    if isinstance(priors := fit.options.get("priors"), dict):
        fields["options"] = {"priors": {name: Tabulated.of(own) for name, own in priors.items()}}
    kept = [name for name in KEPT if results._data.removed and name in vars(results)]
    kept += ["use_t"] * ("use_t" in vars(results))
    state = {
        "estimator": fit.estimator.name,
        "fit": fields,
        "family": fit.state(),
        "kept": {name: getattr(results, name) for name in kept},
        "origin": None if results._origin is None else _results_content(results._origin),
    }
    return _content(results.model, state)


def reduce_results(results: Any) -> Any:
    """The value of a result's ``__reduce__``."""
    return restore, (storage.pack(_results_content(results)),)


def restore(state: dict[str, Any]) -> Any:
    """Rebuild a saved model or result."""
    return _rebuild(migrate(storage.unpack(state), state["format"]))


def _rebuild(content: dict[str, Any]) -> Any:
    saved = content["model"]
    fitted = content["results"]
    for what, value in (
        ("model's class", saved["subclass"]),
        ("covariance structure", saved["cov"]),
    ):
        if isinstance(value, ForeignCode):
            raise value.error(f"The {what}")
    model = object.__new__(saved["subclass"] or MODELS[saved["kind"]])
    model._setup(saved["observations"], saved["cov"], saved["transform"])
    model._support = saved["support"]
    model._variances = saved["variances"]
    model._variance_index = saved["groups"]
    model._restore(saved["family"])
    if saved["reduced"] is not None:
        _restore_reduced(model, **saved["reduced"])
    if fitted is None:
        return model
    estimator = model._estimators[fitted["estimator"]]
    origin = fitted["origin"] and _rebuild(fitted["origin"])
    fields = fitted["fit"] | {"estimator": estimator, "source": origin and origin._fit}
    results = model._results(model._restore_fit(fitted["family"], **fields))
    results._origin = origin
    vars(results).update(fitted["kept"])
    return results


restore.__module__ = "kriging_sm"
restore.__name__ = restore.__qualname__ = "_restore"


def load(fname: Any) -> Any:
    """Open a result that was saved by this or any earlier release.

    As with any pickle, loading can run code: open only files that you trust.

    Parameters
    ----------
    fname : path or binary file

    Examples
    --------
    >>> import io, kriging_sm as ks
    >>> res = ks.AR1Regression(ks.datasets.load_money()["money"]).fit()
    >>> file = io.BytesIO()
    >>> res.save(file)
    >>> ks.load(io.BytesIO(file.getvalue())).forecast(2).equals(res.forecast(2))
    True
    """
    loaded = storage.read(fname)
    if not isinstance(getattr(loaded, "model", loaded), tuple(MODELS.values())):
        raise ValueError(f"{fname} holds a {type(loaded).__name__}, not a kriging_sm result.")
    return loaded
