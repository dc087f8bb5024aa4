"""How kernels are compiled and cached."""

import hashlib
import os
import re
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import llvmlite.binding
import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from bayes_ss.compiled.rolled import RolledCompiler
from bayes_ss.compiled.switch import is_off, refusing, require_compiler
from bayes_ss.compiled.turns import turn_to_compile

Function = TypeVar("Function", bound=Callable[..., Any])


_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from bayes_ss\.([\w.]+) import", re.MULTILINE)
_DECORATOR = re.compile(r"^@(kernel|inner|step)$", re.MULTILINE)


@cache
def _kernel_imports(path: Path) -> list[Path]:
    """The modules of kernels that this one imports."""
    modules = _IMPORT.findall(path.read_text(encoding="utf-8"))
    files = [_PACKAGE.joinpath(*module.split(".")).with_suffix(".py") for module in modules]
    return [file for file in files if file.exists() and _holds_kernels(file)]


@cache
def _holds_kernels(path: Path) -> bool:
    if path.parent.name in ("compiled", "kalman", "kernels"):  # also their types and constants
        return True
    return bool(_DECORATOR.search(path.read_text(encoding="utf-8")))


@cache
def source_hash(*files: str) -> str:
    """Of these modules, and of every module of kernels that they can reach by imports."""
    found = set()
    waiting = [Path(file) for file in files]
    while waiting:
        path = waiting.pop()
        if path not in found:
            found.add(path)
            waiting += _kernel_imports(path)
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(found))).hexdigest()[:12]


# Numba compiles a callee anew for each literal argument, unless it is wrapped in one of these.
integer: Any = np.int64
flag: Any = np.bool_

# `fastmath=True` would delete the NaN tests that find missing values.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}


def _options_for(function: Any) -> dict[str, Any]:
    module = function.__module__
    states_its_vectors = module.startswith(("bayes_ss.kalman.", "bayes_ss.compiled.algebra"))
    if states_its_vectors and module != "bayes_ss.kalman.banded":
        return _OPTIONS | {"pipeline_class": RolledCompiler}
    return _OPTIONS


def most_threads() -> int:
    """One in a worker of ``fit_many``, which has a process for each core."""
    limit = os.environ.get("BAYES_SS_THREADS", "")
    if limit.isdecimal() and int(limit) > 0:
        return int(limit)
    return os.cpu_count() or 1


def _cached(decorator: Callable[..., Any], function: Any, **options: Any) -> Any:
    if is_off():
        return refusing(function)
    # Numba names a cache file after the function and does not notice an edited callee in
    # another file. With the hash in the name, an edit retires the kernels that it can affect.
    function.__qualname__ += f"_{source_hash(function.__code__.co_filename)}"
    options |= _options_for(function)
    try:
        return decorator(cache=True, **options)(function)
    except RuntimeError as error:
        if "no locator available" not in str(error):
            raise
        return decorator(**options)(function)  # nowhere to write a cache


def _dispatcher(function: Any, **options: Any) -> Any:
    dispatcher = _cached(numba.njit, function, no_cfunc_wrapper=True, **options)
    if not is_off():
        dispatcher.compile = turn_to_compile(function.__qualname__)(dispatcher.compile)
    return dispatcher


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    return _dispatcher(function, nogil=True)


def inner(function: Function) -> Function:
    """Compile a function that only other kernels call; wrappers would slow compiling."""
    return _dispatcher(function, no_cpython_wrapper=True)


def step(function: Function, **changes: Any) -> Function:
    """Compile an inner function that allocates nothing, free of atomic reference counts."""
    if is_off():
        return refusing(function)
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return numba.njit(**_options_for(function) | options | changes)(function)


def summing(function: Function) -> Function:
    """Compile a ``step`` whose sums may be taken in any order, so that they vectorise."""
    return step(function, fastmath={"contract", "reassoc"})


class CFunction:
    """A kernel that other compiled code calls by symbol.

    Numba copies a callee into its caller and optimises it again, which for the filter would
    add seconds to every PyMC model. A symbol costs nothing and leaves the caller cacheable.
    Call ``link`` before compiling or loading any code that uses ``symbol``.
    """

    def __init__(self, signature: Any, function: Callable[..., Any]) -> None:
        name = f"bayes_ss{function.__name__}_{source_hash(function.__code__.co_filename)}"
        self.symbol = numba.types.ExternalFunction(name, signature)

        @cache  # also keeps the machine code alive
        def link() -> Any:
            require_compiler()
            with turn_to_compile(name):
                compiled = _cached(partial(numba.cfunc, signature), function)
            llvmlite.binding.add_symbol(name, compiled.address)
            return compiled

        self.link = link


class Socket:
    """Where a ``CFunction`` may be plugged in, so that it is compiled only for those who need it.

    ``call`` takes a tuple of the arguments. It gives zero while the socket is empty.
    """

    def __init__(self, name: str, signature: Any) -> None:
        self._address = np.zeros(1, np.uintp)
        llvmlite.binding.add_symbol(name, self._address.ctypes.data)

        def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            result = context.get_value_type(signature.return_type)
            kind = ir.FunctionType(result, map(context.get_value_type, signature.args))
            address = builder.module.globals.get(name) or ir.GlobalVariable(
                builder.module, kind.as_pointer(), name
            )
            function = builder.load(address)
            answer = cgutils.alloca_once_value(builder, result(0))
            with builder.if_then(cgutils.is_not_null(builder, function)):
                values = cgutils.unpack_tuple(builder, arguments[0])
                builder.store(builder.call(function, values), answer)
            return builder.load(answer)

        @intrinsic
        def call(typing: Any, arguments: Any) -> Any:
            return signature.return_type(numba.types.Tuple(signature.args)), emit

        self.call = call

    @property
    def is_filled(self) -> bool:
        return bool(self._address[0])

    def plug_in(self, function: CFunction) -> None:
        self._address[0] = function.link().address
