"""The log-likelihood of a packed system and its gradient, as one C function."""

from typing import Any

import numpy as np
from numba import carray, types

from bayes_ss.aliases import Array
from bayes_ss.compiled.algebra import is_covariance
from bayes_ss.compiled.jit import CFunction, Socket, flag, inner, integer, kernel
from bayes_ss.kalman.backward import Wanted, run_backward
from bayes_ss.kalman.banded import banded_likelihood
from bayes_ss.kalman.filter import run_filter
from bayes_ss.kalman.packed import (
    CORRELATED,
    ENTRIES,
    INTEGERS,
    LANE_INTEGERS,
    LANE_NEEDS_CHECK,
    PLAN,
    REALS,
    SERIES,
    SIZE,
    START,
    STEPS,
    Packed,
    gather,
    read_lists,
    unpack,
    view,
)
from bayes_ss.kalman.start import add_stationary_score
from bayes_ss.kalman.system import System

# Options, to be added together. CONCENTRATE multiplies every variance by the best common factor.
# ENTRIES_ONLY does without the gradient for the data, which lets the vector filter serve.
GRADIENT = 1
CONCENTRATE = 2
ENTRIES_ONLY = 4

_REALS = types.CPointer(types.float64)
_INTEGERS = types.CPointer(types.int64)
SIGNATURE = types.int64(_REALS, _REALS, _REALS, _INTEGERS, types.int64, _REALS)

# For `kalman.lane_gradient`. It gives one if it has filled in the answer.
LANE_SOCKET = Socket("bayes_ss_lane_gradient", SIGNATURE)
_try_lanes = LANE_SOCKET.call


@inner
def has_covariances(entries: Array, reals: Array, integers: Array) -> bool:
    """Whether H, Q and P1 are positive semi-definite at these entries."""
    system = unpack(entries, reals, integers)
    valid = is_covariance(system.P1)
    for t in range(len(system.H)):
        valid &= is_covariance(system.H[t])
    for t in range(len(system.Q)):
        valid &= is_covariance(system.Q[t])
    return valid


def _log_likelihood(
    entries_at: Any, y_at: Any, reals_at: Any, integers_at: Any, options: int, out_at: Any
) -> int:
    integers = carray(integers_at, integers_at[INTEGERS])
    n = integers[STEPS]
    p = integers[SERIES]
    count = integers[ENTRIES]
    y = carray(y_at, (n, p))
    reals = carray(reals_at, integers[REALS])
    out = carray(out_at, 2 + count + n * p)
    entries = carray(entries_at, count)
    plan = reals[len(reals) - integers[PLAN] :]
    concentrate = options & CONCENTRATE > 0
    if len(plan) and banded_likelihood(plan, entries, carray(y_at, n), concentrate, out):
        return 1
    if options & ENTRIES_ONLY and integers[LANE_INTEGERS]:
        is_valid = not integers[LANE_NEEDS_CHECK] or has_covariances(entries, reals, integers)
        if is_valid and _try_lanes((entries_at, y_at, reals_at, integers_at, options, out_at)):
            return 1
    s = unpack(entries, reals, integers)
    lists = read_lists(integers)

    # The gradient for a column of T or Z needs that state smoothed, so it becomes a readout.
    o = len(lists.free_columns) if options & GRADIENT else 0
    W = np.zeros((1, o, len(s.start)))
    for i in range(o):
        W[0, i, lists.free_columns[i]] = 1.0
    w0 = np.zeros((1, o))
    Wx = np.zeros((1, o, len(s.flat)))
    system = System(
        s.d,
        s.Z,
        s.X,
        s.H,
        s.c,
        s.T,
        s.Q,
        s.a1,
        s.P1,
        s.b,
        s.s,
        w0,
        W,
        Wx,
        s.start,
        s.flat,
        s.transition_index,
    )
    filtered = run_filter(system, y, integer(0), flag(False))
    scale = filtered.squares / filtered.freedom if concentrate else 1.0
    deviance = filtered.freedom * np.log(scale) + filtered.squares / scale
    value = filtered.log_constant - deviance / 2
    out[0] = value if np.isfinite(value) else -np.inf
    out[1] = scale
    if options & GRADIENT and np.isfinite(value):
        C = filtered.C
        for i in range(len(C)):
            C[i, len(C) - 1] /= np.sqrt(scale)
        memory = np.zeros(integers[SIZE])
        score = view(memory, integers)
        dy = out[2 + count :].reshape((n, p))
        wanted = Wanted(
            lists.pairs, lists.free_columns, integers[CORRELATED] > 0, integers[START] > 0
        )
        run_backward(system, filtered, wanted, score, dy, np.zeros((0, 0)), np.zeros((0, 0, 0)))
        if wanted.start:
            add_stationary_score(system, score)
        gather(memory, reals, lists, out[2:])
    return 1


LOG_LIKELIHOOD = CFunction(SIGNATURE, _log_likelihood)
_symbol = LOG_LIKELIHOOD.symbol


@kernel
def call_likelihood(entries: Array, y: Array, reals: Array, integers: Array, options: int) -> Array:
    """The value, the common factor, and the gradients for ``entries`` and ``y``, end to end.

    For compiled callers, who must call ``LOG_LIKELIHOOD.link`` first.
    """
    if (
        len(entries) != integers[ENTRIES]
        or y.shape != (integers[STEPS], integers[SERIES])
        or len(reals) != integers[REALS]
    ):
        raise ValueError("The data or the parameters do not have the shape of this model.")
    out = np.zeros(2 + len(entries) + y.size)
    if not _symbol(entries.ctypes, y.ctypes, reals.ctypes, integers.ctypes, options, out.ctypes):
        raise MemoryError("The Kalman filter ran out of memory.")
    return out


def log_likelihood(
    packed: Packed, entries: Array, y: Array, options: int = 0
) -> tuple[float, float, Array, Array]:
    """The value, the common factor of the variances, and the gradients for entries and data."""
    LOG_LIKELIHOOD.link()
    out = call_likelihood(entries, y, *packed, options)
    split = 2 + len(entries)
    return float(out[0]), float(out[1]), out[2:split], out[split:].reshape(y.shape)
