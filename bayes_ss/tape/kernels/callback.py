"""The way out of a kernel, for an operation that only PyTensor can do."""

import ctypes
import threading
from collections.abc import Callable
from weakref import WeakValueDictionary

import llvmlite.binding
import numba

# Each takes the address of the slots, their width and the number of lanes in use.
CALLS: WeakValueDictionary[int, Callable[[int, int, int], None]] = WeakValueDictionary()
_NAME = "bayes_ss_tape_callback"


class _Thread(threading.local):
    failure: BaseException | None = None  # of a call, since the kernel began


_thread = _Thread()


@ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 4)
def _dispatch(key: int, address: int, width: int, lanes: int) -> None:
    try:
        if _thread.failure is None:
            CALLS[key](address, width, lanes)
    except BaseException as error:  # it cannot pass through compiled code
        _thread.failure = error


def raise_any_failure() -> None:
    """Call this after each kernel that runs a program."""
    error = _thread.failure
    if error is not None:
        _thread.failure = None
        raise error


# Called by symbol, since a kernel that held the address could not be cached.
llvmlite.binding.add_symbol(_NAME, ctypes.cast(_dispatch, ctypes.c_void_p).value)
call_back = numba.types.ExternalFunction(_NAME, numba.void(*[numba.int64] * 4))
