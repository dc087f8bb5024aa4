"""Data simulated from a packed system, as a function of standard normal noise."""

from typing import Any

import numpy as np
from numba import carray, types

from bayes_ss.aliases import Array
from bayes_ss.compiled.algebra import at, factorize, is_new
from bayes_ss.compiled.jit import CFunction, flag, inner, kernel
from bayes_ss.kalman.filter import run_filter
from bayes_ss.kalman.packed import ENTRIES, INTEGERS, REALS, SERIES, STEPS, Packed, unpack
from bayes_ss.kalman.start import proper_start, unknown_states
from bayes_ss.kalman.system import DIFFUSE, System

_REALS = types.CPointer(types.float64)
_INTEGERS = types.CPointer(types.int64)


def noise_size(shape: tuple[int, ...], states: int, coefficients: int) -> int:
    """How many standard normal numbers one simulation of data of this shape uses."""
    steps, series = shape
    return coefficients + states + steps * (series + states)


@inner
def _add_noise(values: Array, covariance: Array, L: Array, D: Array, new: bool, z: Array) -> bool:
    valid = not new or factorize(covariance, np.ones(len(D)), L, D)
    for j in range(len(D)):
        if D[j] > 0:
            shock = np.sqrt(D[j]) * z[j]
            values[j] += shock
            for i in range(j + 1, len(D)):
                values[i] += L[i, j] * shock
    return valid


@inner
def _run(system: System, delta: Array, noise: Array, y: Array) -> bool:
    n, p = y.shape
    m = len(system.start)
    k = len(system.flat)
    state = np.zeros(m)
    following = np.zeros(m)
    beta = np.zeros(k)
    P1 = np.zeros((m, m))
    Lq = np.zeros((m, m))
    Dq = np.zeros(m)
    Lh = np.zeros((p, p))
    Dh = np.zeros(p)
    valid = proper_start(system, state, P1)
    valid &= _add_noise(state, P1, Lq, Dq, flag(True), noise[k:])
    carried = unknown_states(system)
    for column, j in enumerate(carried):
        if system.start[j] == DIFFUSE:
            state[j] += delta[column]
    for j in range(k):
        standardised = delta[len(carried) + j] if system.flat[j] else noise[j]
        beta[j] = system.b[j] + system.s[j] * standardised
    for t in range(n):
        used = k + m + t * (p + m)
        index = system.transition_index[t]
        for i in range(p):
            y[t, i] = system.d[at(system.d, t), i]
            for j in range(m):
                y[t, i] += system.Z[at(system.Z, t), i, j] * state[j]
            for j in range(k):
                y[t, i] += system.X[at(system.X, t), i, j] * beta[j]
        for i in range(m):
            following[i] = system.c[at(system.c, index), i]
            for j in range(m):
                following[i] += system.T[at(system.T, index), i, j] * state[j]
        H = system.H
        Q = system.Q
        valid &= _add_noise(y[t], H[at(H, t)], Lh, Dh, t < len(H), noise[used:])
        is_new_Q = is_new(Q, system.transition_index, t, t - 1)
        valid &= _add_noise(following, Q[at(Q, index)], Lq, Dq, is_new_Q, noise[used + p :])
        state, following = following, state
    return valid


def _simulate(
    entries_at: Any,
    y_at: Any,
    reals_at: Any,
    integers_at: Any,
    noise_at: Any,
    size: int,
    out_at: Any,
) -> int:
    integers = carray(integers_at, integers_at[INTEGERS])
    shape = integers[STEPS], integers[SERIES]
    y = carray(y_at, shape)
    out = carray(out_at, shape)
    system = unpack(
        carray(entries_at, integers[ENTRIES]), carray(reals_at, integers[REALS]), integers
    )
    filtered = run_filter(system, y, len(y), flag(False))
    delta = np.zeros(len(filtered.C))
    valid = True
    if filtered.freedom >= 0 and not np.isnan(y).all():
        valid = np.isfinite(filtered.log_constant)
        for i in range(len(delta)):
            delta[i] = filtered.C[i, len(delta) - 1]
    if not (_run(system, delta, carray(noise_at, size), out) and valid):
        out.fill(np.nan)
    return 1


SIMULATE = CFunction(
    types.int64(_REALS, _REALS, _REALS, _INTEGERS, _REALS, types.int64, _REALS), _simulate
)
_symbol = SIMULATE.symbol


@kernel
def call_simulate(entries: Array, y: Array, reals: Array, integers: Array, noise: Array) -> Array:
    """``simulate`` for compiled callers, who must call ``SIMULATE.link`` first."""
    if len(entries) != integers[ENTRIES] or y.shape != (integers[STEPS], integers[SERIES]):
        raise ValueError("The data or the parameters do not have the shape of this model.")
    out = np.zeros(y.shape)
    if not _symbol(
        entries.ctypes,
        y.ctypes,
        reals.ctypes,
        integers.ctypes,
        noise.ctypes,
        len(noise),
        out.ctypes,
    ):
        raise MemoryError("The simulation ran out of memory.")
    return out


def simulate(packed: Packed, entries: Array, y: Array, noise: Array) -> Array:
    """New data, or NaN if the entries are impossible.

    Diffuse states and flat coefficients have no law to draw from. They take their least-squares
    estimates from ``y``, or their values in ``a1`` and ``b`` if all of ``y`` is missing.
    """
    SIMULATE.link()
    return call_simulate(entries, y, *packed, noise)
