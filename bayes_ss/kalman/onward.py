"""Paths that are simulated forward, with no regard to data: one for each row of entries."""

from functools import partial

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.algebra import Sparse, at, compress, empty_sparse, factorize, is_new
from bayes_ss.compiled.jit import flag, inner, kernel, step
from bayes_ss.kalman.packed import SIZE, read_lists, refill, view
from bayes_ss.kalman.start import proper_start
from bayes_ss.kalman.system import System

# Code that is compiled for size would call these, which costs as much as they do themselves.
_inlined = partial(step, forceinline=True, fastmath={"contract", "reassoc"})


@inner
def _set_root(root: Sparse, covariance: Array) -> bool:
    """Row ``j`` of ``root`` gets the effects of the ``j``th shock. False if there is no root."""
    size = len(covariance)
    L = np.zeros((size, size))
    D = np.zeros(size)
    is_valid = factorize(covariance, np.ones(size), L, D)
    count = 0
    for j in range(size):
        for i in range(j, size):
            if D[j] > 0 and (i == j or L[i, j] != 0):
                root.column[count] = i
                root.value[count] = np.sqrt(D[j]) * (1.0 if i == j else L[i, j])
                count += 1
        root.first[j + 1] = count
    return is_valid


@_inlined
def _add_shocks(values: Array, root: Sparse, rng: np.random.Generator) -> None:
    for j in range(len(values)):
        if root.first[j] < root.first[j + 1]:
            shock = rng.standard_normal()
            for entry in range(root.first[j], root.first[j + 1]):
                values[root.column[entry]] += shock * root.value[entry]


@_inlined
def _dot(matrix: Array, t: int, row: int, vector: Array) -> float:
    time = at(matrix, t)
    total = 0.0
    for j in range(len(vector)):
        total += matrix[time, row, j] * vector[j]
    return total


@inner
def _simulate(
    system: System,
    state: Array,
    beta: Array,
    rng: np.random.Generator,
    path: Array,
    data: Array,
    T: Sparse,
    state_root: Sparse,
    are_set: bool,
) -> bool:
    """``path`` and ``data`` both end at the last step, and ``state`` is that of the first datum.

    ``T`` and ``state_root`` are room for those matrices, unless they ``are_set`` for every step.
    """
    m = len(state)
    steps = len(system.transition_index)
    series = data.shape[1]
    readouts = system.W.shape[1]
    first = steps - len(data)
    error_root = empty_sparse(series)
    following = np.zeros(m)
    errors = np.zeros(series)
    is_valid = True
    for t in range(first, steps):
        if t == first or len(system.H) > 1:
            is_valid &= _set_root(error_root, system.H[at(system.H, t)])
        for i in range(series):
            errors[i] = 0.0
        _add_shocks(errors, error_root, rng)
        for i in range(series):
            signal = _dot(system.Z, t, i, state) + _dot(system.X, t, i, beta)
            data[t - first, i] = system.d[at(system.d, t), i] + signal + errors[i]
        row = t - steps + len(path)
        if row >= 0:
            for i in range(readouts):
                varying = _dot(system.W, t, i, state) + _dot(system.Wx, t, i, beta)
                path[row, i] = system.w0[at(system.w0, t), i] + varying
            for i in range(series):
                path[row, readouts + i] = errors[i]

        index = system.transition_index[t]
        previous = t - 1 if t > first else -1
        if not are_set and is_new(system.T, system.transition_index, t, previous):
            compress(T, system.T, at(system.T, index), flag(False))
        if not are_set and is_new(system.Q, system.transition_index, t, previous):
            is_valid &= _set_root(state_root, system.Q[at(system.Q, index)])
        for i in range(m):
            total = system.c[at(system.c, index), i]
            for entry in range(T.first[i], T.first[i + 1]):
                total += T.value[entry] * state[T.column[entry]]
            following[i] = total
        for i in range(m):
            state[i] = following[i]
        _add_shocks(state, state_root, rng)
    return is_valid


@kernel
def simulate_onward(
    reals: Array,
    integers: Array,
    entries: Array,
    starts: Array,
    from_prior: bool,
    rng: np.random.Generator,
    paths: Array,
    data: Array,
) -> None:
    """Fill ``paths`` (draws, steps, readouts and errors) and ``data`` (draws, steps, series).

    ``starts`` has each draw's states and coefficients at the first step of ``data``. If that is the
    system's first, the states may instead be drawn ``from_prior``, with the diffuse ones at zero.
    An impossible system gives NaN.
    """
    memory = reals[: integers[SIZE]].copy()
    lists = read_lists(integers)
    system = view(memory, integers)
    m = len(system.start)
    state = np.zeros(m)
    covariance = np.zeros((m, m))
    root = empty_sparse(m)
    T = empty_sparse(m)
    state_root = empty_sparse(m)
    has_one_transition = len(system.T) == 1 and len(system.Q) == 1
    is_valid = False
    for draw in range(len(entries)):
        is_repeat = is_valid
        for i in range(entries.shape[1]):
            is_repeat = is_repeat and entries[draw, i] == entries[draw - 1, i]
        if not is_repeat:
            refill(memory, entries[draw], reals, lists)
        is_valid = True
        if from_prior:
            is_valid = proper_start(system, state, covariance) and _set_root(root, covariance)
            _add_shocks(state, root, rng)
        else:
            for j in range(m):
                state[j] = starts[draw, j]
        beta = starts[draw, m:]
        are_set = is_repeat and has_one_transition
        is_valid &= _simulate(
            system, state, beta, rng, paths[draw], data[draw], T, state_root, are_set
        )
        if not is_valid:
            paths[draw, -1, -1] = np.nan
