"""Refuse to compute while Numba's compiler is switched off.

Numba then runs a kernel as plain Python. Ours state vector instructions and pass addresses, so
they would fail obscurely or give wrong numbers. Whatever needs no kernel still works.
"""

import functools
from collections.abc import Callable
from typing import Any, NoReturn

import numba
from numba.core import event

from bayes_ss.errors import ModelError

_uncompiled: list[Callable[..., Any]] = []  # switching the compiler on again does not mend these


def _refuse() -> NoReturn:
    raise ModelError(
        "bayes_ss cannot compute with Numba's compiler switched off. Unset NUMBA_DISABLE_JIT (or "
        "numba.config.DISABLE_JIT, or disable_jit in .numba_config.yaml), and start Python again."
    )


def is_off() -> bool:
    numba.config.reload_config()  # as Numba does before it compiles
    return bool(numba.config.DISABLE_JIT or _uncompiled)


def require_compiler() -> None:
    if is_off():
        _refuse()


def refusing(function: Callable[..., Any]) -> Any:
    """What stands in for a kernel that is defined while the compiler is off."""
    _uncompiled.append(function)

    @functools.wraps(function)
    def refuse(*arguments: Any, **options: Any) -> NoReturn:
        _refuse()

    return refuse


class _BeforeCompiling(event.Listener):
    """The compiler may be switched off between a kernel's definition and its first call."""

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("bayes_ss."):
            require_compiler()

    def on_end(self, ended: Any) -> None:
        """Numba requires this method."""


event.register("numba:compile", _BeforeCompiling())
