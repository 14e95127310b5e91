"""Values as plain Python data, so that a saved file depends on no class's location.

A record is a dict with a "type". Its fields are those of the class that `RECORDS` gives
for that type, so renaming one of them changes the format: see docs/contributing.rst.
"""

from __future__ import annotations

import dataclasses
import datetime
import importlib
import io
import pickle
import sys
from types import ModuleType
from typing import Any

import numpy as np
from patsy import mgcv_cubic_splines as cubic
from patsy import splines, state

from .. import covariance
from .._typing import Array
from ..core.basis import Basis
from ..core.findings import Finding
from ..core.support import Support
from ..core.transform import IDENTITY, BoxCox
from ..covariance.holidays import Holidays
from ..covariance.solvers.log_variance import LogVariance
from ..covariance.structure import CovarianceStructure, Sum, outline
from ..data.builders import ArrayBuilder, FormulaBuilder
from ..data.formula.calendars import HolidayDates
from ..data.formula.design import Design, FormulaTerm
from ..data.formula.factors import Factor
from ..data.formula.holiday import HolidayColumns
from ..data.formula.lags import Lags
from ..data.groups import Groups, Weights
from ..data.holiday_effects import HolidayEffects
from ..data.observations import Observations
from ..data.time.axis import TimeAxis
from ..data.time.scales import Dates, Numbers, Periods
from ..estimation.estimate import ThetaEstimate
from ..estimation.inference import Satterthwaite
from ..estimation.knowledge import POINT, Approximated, Sampled
from ..estimation.posterior import Nodes
from ..estimation.priors import Tabulated
from . import pandas_values
from .scope import Excerpt

PROTOCOL = 4
PYTHON = sys.version_info[:2]
RECORDS: dict[str, Any] = {
    "observations": Observations,
    "groups": Groups,
    "weights": Weights,
    "axis": TimeAxis,
    "numbers": Numbers,
    "periods": Periods,
    "dates": Dates,
    "formula recipe": FormulaBuilder,
    "array recipe": ArrayBuilder,
    "design": Design,
    "term": FormulaTerm,
    "factor": Factor,
    "estimate": ThetaEstimate,
    "basis": Basis,
    "support": Support,
    "finding": Finding,
    "box-cox": BoxCox,
    "weighted nodes": Nodes,
    "posterior": Sampled,
    "mode": Approximated,
    "lags": Lags,
    "log variance": LogVariance,
    "holiday dates": HolidayDates,
    "holiday columns": HolidayColumns,
    "holiday effects": HolidayEffects,
    "prior": Tabulated,
    "degrees of freedom": Satterthwaite,
}
# The records that only earlier formats hold in this form. ``migration.py`` takes the dicts.
_EARLIER: dict[str, Any] = {
    "panel": dict,
    "nodes": dict,
    "satterthwaite": lambda covariance, slopes, spread: Satterthwaite(covariance, slopes, spread),
}
_CONSTANTS = {"identity": IDENTITY, "point": POINT}
STRUCTURES = {
    cls.__name__: cls
    for cls in (Sum, Holidays, *(getattr(covariance, name) for name in covariance.__all__))
    if cls is not CovarianceStructure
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
_ARRAY_KINDS = "biufcmMSUO"


def encode(value: Any) -> Any:
    """`value` as numbers, strings, bytes, lists, tuples and records."""
    kind = type(value)
    if kind in _PLAIN:
        return value
    if kind is np.ndarray and value.dtype.kind in _ARRAY_KINDS:
        return _encode_array(value)
    if kind is tuple or kind is list:
        return kind([encode(item) for item in value])
    if kind is dict:
        return _record("dict", [(encode(k), encode(v)) for k, v in value.items()])
    if kind in _FIELDS:
        tag, names = _FIELDS[kind]
        return {"type": tag, "fields": {n: encode(getattr(value, n)) for n in names}}
    for name, constant in _CONSTANTS.items():
        if kind is type(constant):
            return _record("constant", name)
    if kind in STRUCTURES.values():
        return _record("structure", kind.__name__, encode(outline(value).arguments))
    if isinstance(value, np.generic) and value.dtype.kind in _ARRAY_KINDS:
        return _record("scalar", _encode_array(np.asarray(value)))
    if kind is datetime.date:
        return _record("date", value.toordinal())
    if kind is Excerpt:
        return _record("excerpt", *encode(value.__parts__))
    if kind in TRANSFORMS.values():  # patsy refuses to pickle them.
        return _record("transform", kind.__name__, encode(vars(value)))
    if isinstance(value, ModuleType):
        return _record("module", value.__name__)
    return _encode_pandas(value) or _foreign(value)


def _record(tag: str, *values: Any) -> dict[str, Any]:
    return {"type": tag, "values": values}


def _encode_array(array: Array) -> dict[str, Any]:
    if array.dtype == np.longdouble:  # Its size depends on the platform.
        array = array.astype(float)
    if array.dtype.hasobject:
        return _record("object array", array.shape, encode(list(array.flat)))
    if array.ndim > 1 and abs(array.strides[0]) < abs(array.strides[-1]):
        # The order in memory decides the order of sums, and so their last digits.
        return _record("transpose", _encode_array(array.T))
    return _record("array", array.dtype.str, array.shape, array.tobytes())


def _encode_pandas(value: Any) -> dict[str, Any] | None:
    """The record of a pandas object, or None for any other value."""
    parts = pandas_values.take_apart(value)
    return None if parts is None else _record(*encode(parts))


def _dump_foreign(value: Any) -> bytes:
    """A pickle in which pandas' objects, such as a table that a function reads, are records."""
    import cloudpickle

    # Holding each object keeps its id from being used again.
    seen: dict[int, tuple[Any, tuple[int, bytes]]] = {}

    class Pickler(cloudpickle.Pickler):
        def persistent_id(self, part: Any) -> tuple[int, bytes] | None:
            if not str(type(part).__module__).startswith("pandas"):
                return None
            if id(part) not in seen and (record := _encode_pandas(part)):
                seen[id(part)] = (part, (len(seen), pickle.dumps(record, PROTOCOL)))
            return seen[id(part)][1] if id(part) in seen else None

    file = io.BytesIO()
    Pickler(file, PROTOCOL).dump(value)
    return file.getvalue()


def _foreign(value: Any) -> dict[str, Any]:
    """The caller's own object: by reference if it can be imported, else with its code."""
    if isinstance(value, ForeignCode):
        return _record("foreign", value.blob, value.version)
    try:
        blob = _dump_foreign(value)
    except Exception as error:
        raise TypeError(
            f"The model uses {value!r}, which cannot be saved ({error}). In its place, use a "
            "function or class defined at the top level of a module that you import: that "
            "is saved by name alone."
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

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self._built: dict[int, Any] = {}

    def persistent_load(self, reference: tuple[int, bytes]) -> Any:
        number, record = reference
        if number not in self._built:
            self._built[number] = decode(pickle.loads(record))
        return self._built[number]

    def find_class(self, module: str, name: str) -> Any:
        package = sys.modules["kriging_sm"]
        if module.startswith("kriging_sm.") and name.partition(".")[0] in package.__all__:
            module = package.__name__
        return super().find_class(module, name)


def _decode_foreign(blob: bytes, version: Any) -> Any:
    if version is not None and tuple(version) != PYTHON:
        return ForeignCode(blob, version)
    return _Unpickler(io.BytesIO(blob)).load()


def _transform(name: str, fields: dict[str, Any]) -> Any:
    transform = object.__new__(TRANSFORMS[name])
    vars(transform).update(fields)
    return transform


_DECODERS: dict[str, Any] = {
    "array": lambda dtype, shape, data: np.frombuffer(data, dtype).reshape(shape).copy(),
    "object array": lambda shape, items: np.fromiter(items, object, len(items)).reshape(shape),
    "transpose": np.transpose,
    "scalar": lambda array: array[()],
    "date": datetime.date.fromordinal,
    "dict": dict,
    "constant": _CONSTANTS.get,
    "structure": lambda name, arguments: STRUCTURES[name](*arguments),
    "transform": _transform,
    "module": importlib.import_module,
    "excerpt": Excerpt,
    "foreign": _decode_foreign,
    **pandas_values.BUILDERS,
}


def decode(value: Any) -> Any:
    """The inverse of `encode`."""
    kind = type(value)
    if kind is tuple or kind is list:
        return kind([decode(item) for item in value])
    if kind is not dict:
        return value
    if "fields" in value:
        build = RECORDS.get(value["type"]) or _EARLIER[value["type"]]
        return build(**{k: decode(v) for k, v in value["fields"].items()})
    return _DECODERS[value["type"]](*decode(value["values"]))
