"""Readouts of a packed system as a function of standard normal noise, and its gradient.

Each disturbance is the lower triangular root of its covariance times its own noise, so the path

    a_1 = mean + root(P1) z,    a_{t+1} = c_t + T_t a_t + root(Q_t) z_t

has the model's law. A diffuse state or a flat coefficient is its "noise" as it stands. The
gradient runs the same recursion backwards with ``T'``, and then goes back through each root.
No covariance is carried along, so a step costs only as much as the matrices have non-zeros.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numba import carray, types

from bayes_ss.aliases import Array
from bayes_ss.compiled.algebra import at, factorize
from bayes_ss.compiled.jit import CFunction, flag, inner, integer, kernel, step
from bayes_ss.kalman.packed import (
    ENTRIES,
    INTEGERS,
    REALS,
    SIZE,
    STEPS,
    gather,
    read_lists,
    unpack,
    view,
)
from bayes_ss.kalman.start import add_stationary_score, proper_start
from bayes_ss.kalman.system import DIFFUSE, STATIONARY, System

_REALS = types.CPointer(types.float64)
_INTEGERS = types.CPointer(types.int64)
_inlined = partial(step, forceinline=True)  # passing the arrays would cost more than the work


class StandardNoise(NamedTuple):
    """A place for every possible disturbance. They are numbered in this order, row by row."""

    coefficients: Array  # (1, k)
    start: Array  # (1, m)
    errors: Array  # (n, p)
    shocks: Array  # (n, m): row t leads into step t + 1


class Roots(NamedTuple):
    """Lower triangular, each with a time axis."""

    start: Array
    errors: Array
    shocks: Array


class Patterns(NamedTuple):
    """The row and column of each element that may differ from zero, row by row."""

    W: Array
    Wx: Array
    T: Array
    start: Array  # and these are of the roots
    errors: Array
    shocks: Array


class Trajectory(NamedTuple):
    noise: StandardNoise
    states: Array  # (n, m)
    beta: Array  # (1, k)


class Product(NamedTuple):
    """The factors of ``matrices[t] @ x[row]``, and the gradient for each."""

    matrices: Array
    for_matrices: Array
    pattern: Array
    x: Array
    for_x: Array


@inner
def _as_noise(memory: Array, system: System) -> StandardNoise:
    n = len(system.transition_index)
    _, p, m = system.Z.shape
    k = len(system.flat)
    first_shock = k + m + n * p
    return StandardNoise(
        memory[:k].reshape((1, k)),
        memory[k : k + m].reshape((1, m)),
        memory[k + m : first_shock].reshape((n, p)),
        memory[first_shock:].reshape((n, m)),
    )


@inner
def _pattern(matrices: Array, of_root: bool) -> Array:
    """In each of its rows, a root may fill in from the first non-zero up to the diagonal."""
    steps, rows, columns = matrices.shape
    is_used = np.zeros((rows, columns), np.bool_)
    for t in range(steps):
        for i in range(rows):
            for j in range(columns):
                is_used[i, j] |= matrices[t, i, j] != 0
    places = np.empty((rows * columns, 2), np.uint32)  # unsigned, so never counted from the end
    count = 0
    for i in range(rows):
        has_begun = False
        for j in range(columns):
            has_begun |= is_used[i, j]
            is_in_root = of_root and has_begun and j <= i and is_used[j, j]
            if is_in_root if of_root else is_used[i, j]:
                places[count, 0] = i
                places[count, 1] = j
                count += 1
    return places[:count]


@inner
def _patterns(reals: Array, integers: Array) -> Patterns:
    """An element that depends on the entries counts even while it is zero, for its gradient."""
    memory = reals[: integers[SIZE]].copy()
    for position in read_lists(integers).position:
        memory[position] = 1.0
    used = view(memory, integers)
    m = len(used.start)
    start = used.P1.reshape((1, m, m))
    for i in range(m):
        for j in range(m):
            if used.start[i] == STATIONARY and used.start[j] == STATIONARY:
                start[0, i, j] = 1.0
    plain = flag(False)
    of_root = flag(True)
    return Patterns(
        _pattern(used.W, plain),
        _pattern(used.Wx, plain),
        _pattern(used.T, plain),
        _pattern(start, of_root),
        _pattern(used.H, of_root),
        _pattern(used.Q, of_root),
    )


@inner
def _take_roots(covariances: Array, pattern: Array, roots: Array) -> bool:
    """False unless each is positive semi-definite. A singular one has columns of zeros."""
    size = covariances.shape[1]
    every = np.ones(size)
    L = np.zeros((size, size))
    D = np.zeros(size)
    for t in range(len(covariances)):
        if not factorize(covariances[t], every, L, D):
            return False
        for place in range(len(pattern)):
            i = pattern[place, 0]
            j = pattern[place, 1]
            roots[t, i, j] = np.sqrt(D[j]) * (1.0 if i == j else L[i, j])
    return True


@step
def _back_through_roots(roots: Array, pattern: Array, for_roots: Array, score: Array) -> None:
    """Cholesky's steps in reverse, which use up ``for_roots``. The score is symmetric."""
    for t in range(len(roots)):
        for place in range(len(pattern) - 1, -1, -1):
            i = pattern[place, 0]
            j = pattern[place, 1]
            if roots[t, j, j] == 0:
                continue
            slope = for_roots[t, i, j] / roots[t, j, j]
            if i == j:
                slope /= 2
            else:
                for_roots[t, j, j] -= slope * roots[t, i, j]
            score[t, i, j] += slope / 2
            score[t, j, i] += slope / 2
            for k in range(integer(j)):
                for_roots[t, i, k] -= slope * roots[t, j, k]
                for_roots[t, j, k] -= slope * roots[t, i, k]


@_inlined
def _add_product(
    out: Array, row: int, matrices: Array, t: int, pattern: Array, x: Array, x_row: int
) -> None:
    """``out[row] += matrices[t] @ x[x_row]``"""
    t = at(matrices, t)
    for place in range(len(pattern)):
        i = pattern[place, 0]
        j = pattern[place, 1]
        out[row, i] += matrices[t, i, j] * x[x_row, j]


@_inlined
def _back_through_product(for_out: Array, row: int, product: Product, t: int, x_row: int) -> None:
    """Add to the gradients for the factors of ``_add_product``."""
    matrices, for_matrices, pattern, x, for_x = product
    t = at(matrices, t)
    for place in range(len(pattern)):
        i = pattern[place, 0]
        j = pattern[place, 1]
        weight = for_out[row, i]
        for_matrices[t, i, j] += weight * x[x_row, j]
        for_x[x_row, j] += weight * matrices[t, i, j]


@step
def _run_states(
    system: System, roots: Roots, patterns: Patterns, noise: StandardNoise, states: Array
) -> None:
    """The first row of ``states`` comes with the mean of the start, and the others with zeros."""
    first = integer(0)
    _add_product(states, first, roots.start, first, patterns.start, noise.start, first)
    for j in range(len(system.start)):
        if system.start[j] == DIFFUSE:
            states[0, j] += noise.start[0, j]
    for t in range(len(states) - 1):
        index = system.transition_index[t]
        for j in range(len(system.start)):
            states[t + 1, j] = system.c[at(system.c, index), j]
        _add_product(states, t + 1, system.T, index, patterns.T, states, t)
        _add_product(states, t + 1, roots.shocks, index, patterns.shocks, noise.shocks, t)


@step
def _read_out(
    system: System, roots: Roots, patterns: Patterns, path: Trajectory, out: Array
) -> None:
    noise, states, beta = path
    for t in range(len(out)):
        for i in range(out.shape[1]):
            out[t, i] = system.w0[at(system.w0, t), i]
        _add_product(out, t, system.W, t, patterns.W, states, t)
        _add_product(out, t, system.Wx, t, patterns.Wx, beta, integer(0))
        _add_product(out, t, roots.errors, t, patterns.errors, noise.errors, t)


@inner
def _zero_roots(system: System) -> Roots:
    m = len(system.start)
    return Roots(np.zeros((1, m, m)), np.zeros(system.H.shape), np.zeros(system.Q.shape))


@step
def _back_through_path(
    system: System,
    roots: Roots,
    patterns: Patterns,
    path: Trajectory,
    weights: Array,
    score: System,
    for_roots: Roots,
    for_path: Trajectory,
) -> None:
    """``_read_out`` and then ``_run_states``, in reverse."""
    noise, states, beta = path
    for_noise, for_states, for_beta = for_path
    W = Product(system.W, score.W, patterns.W, states, for_states)
    Wx = Product(system.Wx, score.Wx, patterns.Wx, beta, for_beta)
    T = Product(system.T, score.T, patterns.T, states, for_states)
    start = Product(roots.start, for_roots.start, patterns.start, noise.start, for_noise.start)
    errors = Product(
        roots.errors, for_roots.errors, patterns.errors, noise.errors, for_noise.errors
    )
    shocks = Product(
        roots.shocks, for_roots.shocks, patterns.shocks, noise.shocks, for_noise.shocks
    )
    first = integer(0)
    for t in range(len(states)):
        for i in range(weights.shape[1]):
            score.w0[at(score.w0, t), i] += weights[t, i]
        _back_through_product(weights, t, W, t, t)
        _back_through_product(weights, t, Wx, t, first)
        _back_through_product(weights, t, errors, t, t)
    for t in range(len(states) - 2, -1, -1):
        index = system.transition_index[t]
        for j in range(len(system.start)):
            score.c[at(score.c, index), j] += for_states[t + 1, j]
        _back_through_product(for_states, t + 1, T, index, t)
        _back_through_product(for_states, t + 1, shocks, index, t)
    _back_through_product(for_states, first, start, first, first)


@inner
def _run_backward(
    system: System,
    roots: Roots,
    patterns: Patterns,
    path: Trajectory,
    weights: Array,
    score: System,
    for_noise: StandardNoise,
) -> None:
    """Fill in the gradients of the weighted sum of the readouts, for the system and the noise."""
    m = len(system.start)
    for_states = np.zeros(path.states.shape)
    for_beta = np.zeros(path.beta.shape)
    for_roots = _zero_roots(system)
    for_path = Trajectory(for_noise, for_states, for_beta)
    _back_through_path(system, roots, patterns, path, weights, score, for_roots, for_path)
    has_stationary = False
    for j in range(m):
        score.a1[j] = for_states[0, j]
        has_stationary |= system.start[j] == STATIONARY
        if system.start[j] == DIFFUSE:
            for_noise.start[0, j] += for_states[0, j]
    for j in range(len(system.flat)):
        score.b[j] = for_beta[0, j]
        score.s[j] = for_beta[0, j] * path.noise.coefficients[0, j]
        for_noise.coefficients[0, j] = for_beta[0, j] * system.s[j]
    _back_through_roots(roots.start, patterns.start, for_roots.start, score.P1.reshape((1, m, m)))
    _back_through_roots(roots.errors, patterns.errors, for_roots.errors, score.H)
    _back_through_roots(roots.shocks, patterns.shocks, for_roots.shocks, score.Q)
    if has_stationary:
        add_stationary_score(system, score)


def _noncentred(
    entries_at: Any,
    values_at: Any,
    places_at: Any,
    count: int,
    reals_at: Any,
    integers_at: Any,
    readouts_at: Any,
    wants_gradient: int,
    gradient_at: Any,
) -> int:
    """Fill in the readouts or, with weights in their stead, the gradient. NaN if impossible."""
    integers = carray(integers_at, integers_at[INTEGERS])
    reals = carray(reals_at, integers[REALS])
    entries = carray(entries_at, integers[ENTRIES])
    system = unpack(entries, reals, integers)
    n = integers[STEPS]
    _, p, m = system.Z.shape
    k = len(system.flat)
    readouts = carray(readouts_at, (n, system.w0.shape[1]))
    gradient = carray(gradient_at, (len(entries) + count) * wants_gradient)

    patterns = _patterns(reals, integers)
    roots = _zero_roots(system)
    states = np.zeros((n, m))
    P1 = np.zeros((1, m, m))
    is_valid = (
        proper_start(system, states[0], P1[0])
        and _take_roots(P1, patterns.start, roots.start)
        and _take_roots(system.H, patterns.errors, roots.errors)
        and _take_roots(system.Q, patterns.shocks, roots.shocks)
    )
    if not is_valid:
        if wants_gradient:
            gradient.fill(np.nan)
        else:
            readouts.fill(np.nan)
        return 1

    every_noise = np.zeros(k + m + n * (p + m))
    for i in range(count):
        every_noise[places_at[i]] = values_at[i]
    noise = _as_noise(every_noise, system)
    beta = np.zeros((1, k))
    for j in range(k):
        beta[0, j] = system.b[j] + system.s[j] * noise.coefficients[0, j]
    _run_states(system, roots, patterns, noise, states)
    path = Trajectory(noise, states, beta)
    if not wants_gradient:
        _read_out(system, roots, patterns, path, readouts)
        return 1

    for_system = np.zeros(integers[SIZE])
    for_every_noise = np.zeros(len(every_noise))
    score = view(for_system, integers)
    for_noise = _as_noise(for_every_noise, system)
    _run_backward(system, roots, patterns, path, readouts, score, for_noise)
    gather(for_system, reals, read_lists(integers), gradient)
    for i in range(count):
        gradient[len(entries) + i] = for_every_noise[places_at[i]]
    return 1


NONCENTRED = CFunction(
    types.int64(
        _REALS, _REALS, _INTEGERS, types.int64, _REALS, _INTEGERS, _REALS, types.int64, _REALS
    ),
    _noncentred,
)
_symbol = NONCENTRED.symbol


@inner
def _call(
    entries: Array,
    values: Array,
    places: Array,
    reals: Array,
    integers: Array,
    readouts: Array,
    gradient: Array,
) -> None:
    if len(entries) != integers[ENTRIES] or len(values) != len(places):
        raise ValueError("The noise or the parameters do not have the shape of this model.")
    if not _symbol(
        entries.ctypes,
        values.ctypes,
        places.ctypes,
        len(places),
        reals.ctypes,
        integers.ctypes,
        readouts.ctypes,
        integer(len(gradient) > 0),
        gradient.ctypes,
    ):
        raise MemoryError("The latent path ran out of memory.")


@kernel
def readouts_from_noise(
    entries: Array, values: Array, places: Array, reals: Array, integers: Array, count: int
) -> Array:
    """The system's ``count`` readouts at each step. Call ``NONCENTRED.link`` first.

    The first readouts must be the signal, since the errors are added to them. The noise has
    ``values`` at these ``places`` of ``StandardNoise``, and is zero elsewhere.
    """
    readouts = np.empty((integers[STEPS], count))
    _call(entries, values, places, reals, integers, readouts, np.zeros(0))
    return readouts


@kernel
def readouts_gradient(
    entries: Array, values: Array, places: Array, reals: Array, integers: Array, weights: Array
) -> tuple[Array, Array]:
    """That of the weighted sum of ``readouts_from_noise``, for the entries and for the values."""
    gradient = np.zeros(len(entries) + len(values))
    if len(gradient):
        _call(entries, values, places, reals, integers, weights, gradient)
    return gradient[: len(entries)], gradient[len(entries) :]
