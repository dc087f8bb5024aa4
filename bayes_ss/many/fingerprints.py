"""Digests of data and models that are the same in every process, to tell what has changed.

A saved model names the caller's functions and classes without their contents. A fingerprint must
see an edit to them, so it follows their code and every value that the code refers to. Each value
is taken apart into simpler ones, until only bytes and values with an exact ``repr`` are left.
Installed packages are not followed: their name and version stand for their code.

The libraries that hash Python objects all hash a pickle, and none does this job (tried with Dask
2026.11, joblib 1.6 and cloudpickle 3.1):

- ``dask.tokenize``, ``joblib.hash`` and ``cloudpickle.dumps`` take a function or class of the
  caller's module by its name. They miss an edit to its body, to a helper or to a constant, so a
  stale result would be reused. joblib cannot hash one that it cannot import.
- cloudpickle sees those edits if it is told to pickle each such module by value. But then a
  class, or a function that uses a set, has another digest in each process, so nothing is reused.
- With any of them, a model with a PyMC prior has another digest in each process.
"""

import dataclasses
import datetime
import functools
import hashlib
import secrets
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from enum import Enum
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from bayes_ss.pymc_values import is_symbolic

_SPELLED_OUT = (
    type(None),
    bool,
    int,
    float,
    complex,
    str,
    bytes,
    range,
    slice,
    type(...),
    PurePath,
    Enum,
    np.generic,
    np.dtype,
    np.ufunc,
    datetime.date,
    datetime.time,
    datetime.timedelta,
    pd.Period,
    type(pd.NA),
)
_MOST_VALUES = 1_000_000
# The attributes that define a partial, a bound method and a decorated function.
_WRAPPERS = (("func", "args", "keywords"), ("__func__", "__self__"), ("__wrapped__",))
_ABSENT = object()


class _UnknowableError(Exception):
    """A value whose state cannot be seen."""


@functools.cache
def _library(module: str | None) -> str | None:
    """The name and version of an installed package; None for the caller's own code."""
    name = (module or "").partition(".")[0]
    if name in sys.stdlib_module_names and name != "__main__":
        return name
    package = sys.modules.get(name)
    file = getattr(package, "__file__", None) or ""
    installed = file.startswith((sysconfig.get_path("purelib"), sysconfig.get_path("platlib")))
    version = getattr(package, "__version__", None)
    return f"{name} {version}" if name == "bayes_ss" or (installed and version) else None


def _names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names_in(constant)


def _is_own_module(value: object) -> bool:
    return isinstance(value, types.ModuleType) and not _library(value.__name__)


def _function_parts(function: types.FunctionType) -> list[Any]:
    """Its code, its defaults and the values that it refers to."""
    names = sorted(set(_names_in(function.__code__)))
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    used += [cell.cell_contents for cell in function.__closure__ or ()]
    own_modules = list(filter(_is_own_module, used))
    for module in own_modules:  # which grows, as in settings.priors.SCALE
        found = [vars(module)[name] for name in names if name in vars(module)]
        used += found
        own_modules += [
            inner for inner in filter(_is_own_module, found) if inner not in own_modules
        ]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, used]


def _graph_parts(variable: Any) -> list[Any]:
    """Of PyTensor. The state of a random generator is no part of a prior."""
    if node := variable.owner:
        settings = [str(getattr(node.op, name)) for name in getattr(node.op, "__props__", ())]
        inner = getattr(node.op, "inner_outputs", None)
        return [type(node.op).__name__, settings, variable.index, node.inputs, inner]
    if "Random" in type(variable.type).__name__:
        return []
    from pytensor.compile import SharedVariable

    value = variable.get_value() if isinstance(variable, SharedVariable) else None
    return [str(variable.type), getattr(variable, "data", value)]


def _class_parts(kind: type) -> list[Any]:
    """Methods and settings, without what Python and ``dataclass`` add."""
    own = {
        name: value
        for name, value in vars(kind).items()
        if not name.startswith(("__", "_abc_"))
        or (isinstance(value, types.FunctionType) and name in ("__call__", "__post_init__"))
    }
    return [kind.__name__, kind.__bases__, dict(sorted(own.items()))]


def _parts(value: Any) -> list[Any]:
    """The simpler values that determine this one."""
    if isinstance(value, np.ndarray):
        return [
            value.dtype,
            value.shape,
            value.tolist() if value.dtype == object else value.tobytes(),
        ]
    if isinstance(value, pd.Index):
        values = value.asi8 if isinstance(value, pd.DatetimeIndex | pd.PeriodIndex) else value
        return [str(value.dtype), getattr(value, "freq", None), np.asarray(values)]
    if isinstance(value, pd.Series):
        return [value.index, value.to_numpy()]
    if isinstance(value, pd.DataFrame):
        return [value.index, value.columns, value.to_numpy()]
    if isinstance(value, pd.offsets.BaseOffset):
        return [repr(value), {k: v for k, v in value.kwds.items() if k in ("holidays", "weekmask")}]
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, set | frozenset):
        return sorted(map(fingerprint, value))
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, types.ModuleType):
        return [value.__name__, _library(value.__name__)]
    if isinstance(value, type | types.FunctionType | types.BuiltinFunctionType):
        library = _library(value.__module__)
        is_decorated = getattr(value, "__wrapped__", _ABSENT) is not _ABSENT
        is_local = "<" in value.__qualname__
        if library and not is_local and not is_decorated:
            return [library, value.__qualname__]
        if isinstance(value, type):
            return _class_parts(value)
        if isinstance(value, types.FunctionType):
            return _function_parts(value)
    if is_symbolic(value):
        return _graph_parts(value)
    if callable(value):
        for names in _WRAPPERS:
            wrapped = [getattr(value, name, _ABSENT) for name in names]
            if not any(part is _ABSENT for part in wrapped):
                return wrapped
    if isinstance(value, property | functools.cached_property | classmethod):
        return [getattr(value, name, None) for name in ("fget", "func", "__func__")]
    if dataclasses.is_dataclass(value):
        return [type(value), [getattr(value, item.name) for item in dataclasses.fields(value)]]
    try:
        reduced = value.__reduce_ex__(4)  # what pickle would keep
    except Exception as error:
        raise _UnknowableError from error
    if isinstance(reduced, str):
        return [reduced]
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]


def fingerprint(*values: Any) -> str:
    """Values that cannot be seen through get one that never recurs, so nothing stale is used."""
    digest = hashlib.sha256()
    waiting = list(values)
    seen: dict[int, tuple[int, Any]] = {}  # code and graphs, which may refer to themselves
    try:
        for _ in range(_MOST_VALUES):
            if not waiting:
                return digest.hexdigest()[:32]
            value = waiting.pop()
            if isinstance(value, bytes):
                digest.update(b"%d:%b" % (len(value), value))
            elif isinstance(value, _SPELLED_OUT):
                digest.update(f"{value!r};".encode(errors="backslashreplace"))
            elif id(value) in seen:
                digest.update(b"@%d;" % seen[id(value)][0])
            else:
                if isinstance(value, type | types.FunctionType) or is_symbolic(value):
                    seen[id(value)] = len(seen), value
                parts = _parts(value)
                waiting += parts
                digest.update(f"{type(value).__name__}({len(parts)})".encode())
    except (_UnknowableError, ValueError):  # the latter from an empty cell of a closure
        pass
    return secrets.token_hex(16)
