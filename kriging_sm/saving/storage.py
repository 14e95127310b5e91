"""Saving models and results.

A pickle holds one call, ``kriging_sm._restore(state)``, where the state is plain data
with a format version. That name and the meaning of each version never change.
"""

from __future__ import annotations

import os
import pickle
import secrets
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._version import __version__
from ..core.gram import MarkovReduction, Reduction, RowReduction, WhiteReduction
from ..core.linear_model import LinearModel
from ..covariance.solvers.stamps import gaps_of, shifted
from ..data.builders import FormulaBuilder
from ..data.from_formula import Formulas
from ..data.observations import Observations
from ..estimation.priors import Tabulated
from .encoding import PROTOCOL, ForeignCode, decode, encode
from .exposure import warn_of_whole_objects
from .scope import used_values

FORMAT_VERSION = 2
# Each model class enters itself here, under the name that files know it by.
MODELS: dict[str, Any] = {}
# What a result works out from its rows before `remove_data` drops them.
KEPT = ("_satterthwaite", "_vcomp_errors", "_diagnostics")


def _codes(recipe: FormulaBuilder) -> list[str]:
    return Formulas.parse(recipe.formula, recipe.re_formula).codes


def with_used_values(observations: Observations) -> Observations:
    """Leave out whatever the formulas do not read from the caller's objects."""
    recipe = observations.recipe
    if not isinstance(recipe, FormulaBuilder) or not recipe.scope:
        return observations
    scope = used_values(_codes(recipe), recipe.scope)
    return replace(observations, recipe=replace(recipe, scope=scope))


def _model_state(model: Any) -> dict[str, Any]:
    """What rebuilds a model. The keys are part of the file format."""
    subclass = type(model) is not MODELS[model._kind]
    data = model._observations
    return {
        "kind": model._kind,
        "subclass": type(model) if subclass else None,
        "observations": with_used_values(data),
        "cov": model.cov,
        "transform": model._transform,
        "variances": model._variances,
        "groups": model._variance_index,
        "family": model._state(),
        "reduced": _reduced_state(model._linear_model) if data.removed else None,
        "panel": model._panel if data.removed and (data.groups or data.weights) else None,
    }


def _reduced_state(linear_model: LinearModel) -> dict[str, Any]:
    """What stands in for the rows after `remove_data`."""
    reduction = linear_model.reduction
    times = linear_model.solver.times
    sums: Any = None
    if isinstance(reduction, MarkovReduction):
        sums = reduction.gaps, reduction.counts, reduction.sums
    elif isinstance(reduction, WhiteReduction):
        sums = reduction.plain
        times = np.arange(1.0, linear_model.n + 1)
    breaks = np.flatnonzero(np.append(np.nan, gaps_of(times)) != 1)
    return {
        "runs": (breaks, times[breaks]),  # Where each run of consecutive times starts.
        "sums": sums,
        **{name: getattr(linear_model, name) for name in ("basis", "mix", "n", "k", "rows")},
    }


def _restore_linear_model(model: Any, runs: Any, sums: Any, **fields: Any) -> LinearModel:
    """The inverse of `_reduced_state`. It also gives `model` its times back."""
    starts, first_times = runs
    lengths = np.diff(starts, append=fields["n"])
    within = np.arange(fields["n"]) - np.repeat(starts, lengths)
    model._times = shifted(np.repeat(first_times, lengths), within)
    solver = model._solver
    reduction: Reduction
    if sums is None:
        reduction = RowReduction(solver, fields["rows"])
    else:
        reduction = WhiteReduction(sums) if solver.white else MarkovReduction(solver, *sums)
    return LinearModel(solver=solver, reduction=reduction, layout=model._layout, **fields)


def pack(content: Any) -> dict[str, Any]:
    """`content` as plain data, with the versions that wrote it."""
    return {"format": FORMAT_VERSION, "version": __version__, "content": encode(content)}


def unpack(state: dict[str, Any]) -> Any:
    """The inverse of `pack`."""
    if state["format"] > FORMAT_VERSION:
        raise ValueError(
            f"This file has format version {state['format']}, from kriging_sm "
            f"{state.get('version')}, which is newer than this release reads (up to "
            f"{FORMAT_VERSION}). Upgrade kriging_sm."
        )
    return decode(state["content"])


def _content(model: Any, results: dict[str, Any] | None) -> dict[str, Any]:
    return {"model": _model_state(model), "results": results}


def reduce_model(model: Any) -> Any:
    """The value of a model's ``__reduce__``."""
    return _restore, (pack(_content(model, None)),)


def _results_content(results: Any) -> dict[str, Any]:
    """A result's model and estimate, and the result that it holds that estimate from."""
    fit = results._fit
    names = ("options", "known", "mean", "estimate", "theta", "transform", "nodes", "inference")
    fields = {name: getattr(fit, name) for name in names}
    if priors := fit.options.get("priors"):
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
    return _restore, (pack(_results_content(results)),)


def _migrate_from_1(content: dict[str, Any]) -> None:
    """Format 1 had no transform, panel or posterior, and tested by Satterthwaite's rule."""
    content["model"] |= {"transform": None, "panel": None}
    if content["results"] is not None:
        content["results"]["origin"] = None
        content["results"]["fit"] |= {
            "transform": None,
            "nodes": None,
            "inference": "satterthwaite",
        }


def _restore(state: dict[str, Any]) -> Any:
    """Rebuild a saved model or result."""
    content = unpack(state)
    if state["format"] == 1:
        _migrate_from_1(content)
    return _rebuild(content)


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
    model._variances = saved["variances"]
    model._variance_index = saved["groups"]
    model._restore(saved["family"])
    if saved["panel"] is not None:
        model._panel = saved["panel"]
    if saved["reduced"] is not None:
        model._linear_model = _restore_linear_model(model, **saved["reduced"])
    if fitted is None:
        return model
    estimator = model._estimators[fitted["estimator"]]
    origin = fitted["origin"] and _rebuild(fitted["origin"])
    fields = fitted["fit"] | {"estimator": estimator, "source": origin and origin._fit}
    results = model._results(model._restore_fit(fitted["family"], **fields))
    results._origin = origin
    vars(results).update(fitted["kept"])
    return results


_restore.__module__ = "kriging_sm"


def save(results: Any, fname: Any) -> None:
    """Write to a binary file, or to a path, which is replaced only by a complete file."""
    content = pickle.dumps(results, protocol=PROTOCOL)
    recipe = results._data.recipe
    if isinstance(recipe, FormulaBuilder) and recipe.scope:
        warn_of_whole_objects(_codes(recipe), recipe.scope)
    if hasattr(fname, "write"):
        fname.write(content)
        return
    path = Path(os.path.realpath(fname))
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it first.")
    partial = path.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with open(partial, "xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, partial)
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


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
    content = fname.read() if hasattr(fname, "read") else Path(fname).read_bytes()
    try:
        if not content.startswith(pickle.PROTO):
            raise pickle.UnpicklingError("it is no pickle")
        loaded = pickle.loads(content)
    except (pickle.UnpicklingError, EOFError) as error:
        raise ValueError(f"{fname} is cut short, or is not a saved result ({error}).") from error
    if not isinstance(getattr(loaded, "model", loaded), tuple(MODELS.values())):
        raise ValueError(f"{fname} holds a {type(loaded).__name__}, not a kriging_sm result.")
    return loaded
