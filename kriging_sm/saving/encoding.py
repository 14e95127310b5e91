"""Values as plain Python data, so that a saved file depends on no class's location.

A record is a dict with a "type". Its fields are those of the class that `RECORDS` gives
for that type, so renaming one of them changes the format: see docs/contributing.rst.
"""

from __future__ import annotations

import dataclasses
import importlib
import io
import pickle
import sys
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from patsy import mgcv_cubic_splines as cubic
from patsy import splines, state

from ..core.basis import Basis
from ..core.boxcox import BoxCox
from ..covariance import AR1, ARMA, Exponential, Known, White
from ..covariance.matern import Matern
from ..covariance.seasonal import Seasonal
from ..covariance.structure import Sum
from ..covariance.trends import Drift, RandomWalk, Slope
from ..data.builders import ArrayBuilder, FormulaBuilder
from ..data.formula.design import Design, Term
from ..data.formula.factors import Factor
from ..data.observations import Observations
from ..data.time.axis import TimeAxis
from ..data.time.scales import Dates, Numbers, Periods
from ..estimation.fit import ThetaEstimate
from ..estimation.inference import Satterthwaite
from ..estimation.posterior import Nodes

PROTOCOL = 4
PYTHON = sys.version_info[:2]
RECORDS: dict[str, Any] = {
    "observations": Observations,
    "axis": TimeAxis,
    "numbers": Numbers,
    "periods": Periods,
    "dates": Dates,
    "formula recipe": FormulaBuilder,
    "array recipe": ArrayBuilder,
    "design": Design,
    "term": Term,
    "factor": Factor,
    "estimate": ThetaEstimate,
    "basis": Basis,
    "box-cox": BoxCox,
    "nodes": Nodes,
    "satterthwaite": Satterthwaite,
}
STRUCTURES = {
    cls.__name__: cls
    for cls in (
        White,
        AR1,
        Exponential,
        ARMA,
        Known,
        RandomWalk,
        Slope,
        Drift,
        Seasonal,
        Matern,
        Sum,
    )
}
TRANSFORMS = {
    cls.__name__: cls
    for cls in (state.Center, state.Standardize, splines.BS, cubic.CR, cubic.CC, cubic.TE)
}
_FIELDS = {
    cls: (tag, getattr(cls, "_fields", None) or [f.name for f in dataclasses.fields(cls)])
    for tag, cls in RECORDS.items()
}
_PLAIN = (str, int, float, bool, bytes, type(None))


def encode(value: Any) -> Any:
    """`value` as numbers, strings, bytes, lists, tuples and records."""
    kind = type(value)
    if kind in _PLAIN:
        return value
    if kind is np.ndarray and value.dtype == np.longdouble:  # Its size depends on the platform.
        value = value.astype(float)
    if kind is np.ndarray and not value.dtype.hasobject:
        return _record("array", value.dtype.str, value.shape, value.tobytes())
    if kind is tuple or kind is list:
        return kind([encode(item) for item in value])
    if kind is dict:
        return _record("dict", [(encode(k), encode(v)) for k, v in value.items()])
    if kind in _FIELDS:
        tag, names = _FIELDS[kind]
        return {"type": tag, "fields": {n: encode(getattr(value, n)) for n in names}}
    if kind in STRUCTURES.values():
        return _record("structure", kind.__name__, encode(value._arguments()))
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        return float(value) if kind is np.longdouble else value.item()
    if kind in TRANSFORMS.values():  # patsy refuses to pickle them.
        return _record("transform", kind.__name__, encode(vars(value)))
    if isinstance(value, ModuleType):
        return _record("module", value.__name__)
    return _encode_pandas(value) or _foreign(value)


def _record(tag: str, *values: Any) -> dict[str, Any]:
    return {"type": tag, "values": values}


def _encode_pandas(value: Any) -> dict[str, Any] | None:
    """The record of a pandas object, or None for any other value."""
    if isinstance(value, pd.Series):
        return _record("series", *encode((value.tolist(), value.index)))
    if isinstance(value, pd.RangeIndex):
        return _record("range", value.start, value.stop, value.step, encode(value.name))
    if isinstance(value, pd.MultiIndex):
        levels = [value.get_level_values(i) for i in range(value.nlevels)]
        return _record("multi-index", encode(levels))
    if isinstance(value, pd.PeriodIndex):
        return _record("period index", *encode((value.asi8, value.freq, value.name)))
    if isinstance(value, pd.DatetimeIndex):
        instants = value if value.tz is None else value.tz_convert(None)
        zone = getattr(value.tz, "key", None) or getattr(value.tz, "zone", None) or value.tz
        return _record("date index", *encode((instants.to_numpy(), zone, value.freq, value.name)))
    if isinstance(value, pd.Index):
        simple = isinstance(value.dtype, np.dtype) and not value.dtype.hasobject
        return _record("index", *encode((value.to_numpy() if simple else list(value), value.name)))
    if isinstance(value, pd.Timestamp):
        return _record("first", encode(pd.DatetimeIndex([value])))
    if isinstance(value, pd.Period):
        return _record("first", encode(pd.PeriodIndex([value])))
    if isinstance(value, offsets.BaseOffset):
        settings = {k: v for k, v in value.kwds.items() if k != "calendar"}
        if calendar := getattr(value, "calendar", None):
            settings["weekmask"] = "".join(str(int(day)) for day in calendar.weekmask)
            settings["holidays"] = calendar.holidays.astype(str).tolist()
        return _record("offset", type(value).__name__, value.n, encode(settings))
    return None


def _foreign(value: Any) -> dict[str, Any]:
    """The caller's own object: by reference if it can be imported, else with its code."""
    import cloudpickle

    if isinstance(value, ForeignCode):
        return _record("foreign", value.blob, value.version)
    try:
        blob = cloudpickle.dumps(value, protocol=PROTOCOL)
    except Exception as error:
        raise TypeError(
            f"The model uses {value!r}, which cannot be saved ({error}). Define it at "
            "the top level of a module."
        ) from error
    return _record("foreign", blob, PYTHON if b"cloudpickle" in blob else None)


class ForeignCode:
    """Stands in for a function whose bytecode this Python cannot run."""

    def __init__(self, blob: bytes, version: tuple[int, int]) -> None:
        self.blob = blob
        self.version = version

    def error(self, what: str) -> ValueError:
        return ValueError(
            f"{what} was saved with its code under Python {self.version[0]}.{self.version[1]}, "
            f"which Python {PYTHON[0]}.{PYTHON[1]} cannot run. Load the result there; code that "
            "can be imported from a module works under any version."
        )

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        raise self.error("A function that this needs")


class _Unpickler(pickle.Unpickler):
    """Finds a public name that a caller's saved code uses, whichever module now defines it."""

    def find_class(self, module: str, name: str) -> Any:
        package = sys.modules["kriging_sm"]
        if module.startswith("kriging_sm.") and name.partition(".")[0] in package.__all__:
            module = package.__name__
        return super().find_class(module, name)


def _decode_foreign(blob: bytes, version: Any) -> Any:
    if version is not None and tuple(version) != PYTHON:
        return ForeignCode(blob, version)
    return _Unpickler(io.BytesIO(blob)).load()


def _dates(values: Any, zone: Any, freq: Any, name: Any) -> pd.Index:
    index = pd.DatetimeIndex(values, name=name)
    index = index if zone is None else index.tz_localize("UTC").tz_convert(zone)
    try:
        return pd.DatetimeIndex(index, freq=freq)
    except ValueError:  # pandas 2 and 3 differ on what a day is across a clock change.
        return index


def _transform(name: str, fields: dict[str, Any]) -> Any:
    transform = object.__new__(TRANSFORMS[name])
    vars(transform).update(fields)
    return transform


_DECODERS: dict[str, Any] = {
    "array": lambda dtype, shape, data: np.frombuffer(data, dtype).reshape(shape).copy(),
    "dict": dict,
    "structure": lambda name, arguments: STRUCTURES[name](*arguments),
    "transform": _transform,
    "series": lambda values, index: pd.Series(values, index),
    "module": importlib.import_module,
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "multi-index": pd.MultiIndex.from_arrays,
    "period index": lambda ordinals, offset, name: pd.PeriodIndex(
        pd.arrays.PeriodArray(ordinals, dtype=pd.PeriodDtype(offset)), name=name
    ),
    "date index": _dates,
    "index": lambda values, name: pd.Index(values, name=name, tupleize_cols=False),
    "first": lambda index: index[0],
    "offset": lambda name, n, settings: getattr(offsets, name)(n, **settings),
    "foreign": _decode_foreign,
}


def decode(value: Any) -> Any:
    """The inverse of `encode`."""
    kind = type(value)
    if kind is tuple or kind is list:
        return kind([decode(item) for item in value])
    if kind is not dict:
        return value
    if "fields" in value:
        return RECORDS[value["type"]](**{k: decode(v) for k, v in value["fields"].items()})
    return _DECODERS[value["type"]](*decode(value["values"]))
