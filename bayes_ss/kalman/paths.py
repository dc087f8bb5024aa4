"""Durbin and Koopman's simulation smoother: joint draws of the readouts given the data.

Draw the unknowns from their normal law, simulate a path and data of mean zero, and add the
smoothed mean for the difference between the real and the simulated data. The gains are shared,
so paths for the same parameters are drawn together, one to a column.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.algebra import (
    add_combination,
    at,
    compress,
    empty_sparse,
    factorize,
    is_new,
    multiply,
)
from bayes_ss.compiled.jit import flag, inner, integer, kernel, most_threads, step
from bayes_ss.compiled.rows import add_row, clear_row, padded, set_row
from bayes_ss.kalman.filter import FilterOutput, run_filter
from bayes_ss.kalman.observations import recombine, separate
from bayes_ss.kalman.packed import Packed, system_at, unpack
from bayes_ss.kalman.system import DIFFUSE, WIDE, System

# Draws are made in batches of a fixed size, each with its own random stream, so that they do
# not depend on the number of threads.
_BATCH = 32


class Paths(NamedTuple):
    readouts: Array  # (draws, steps, o)
    errors: Array  # (draws, steps, p) the observation disturbances


class Noise(NamedTuple):
    """The factor ``L D L'`` of a covariance matrix, and room for one draw per column."""

    L: Array
    D: Array
    keep: Array
    draw: Array


@inner
def empty_noise(size: int, count: int) -> Noise:
    return Noise(np.zeros((size, size)), np.zeros(size), np.ones(size), padded(integer(1), count))


@step
def _add_noise(rows: Array, first: int, noise: Noise, count: int, rng: np.random.Generator) -> None:
    L, D, _, draw = noise
    for j in range(len(D)):
        if D[j] > 0:
            sd = np.sqrt(D[j])
            for column in range(count):
                draw[0, column] = sd * rng.standard_normal()
            add_row(rows, first + j, 1.0, draw, 0)
            for i in range(j + 1, len(D)):
                if L[i, j] != 0:
                    add_row(rows, first + i, L[i, j], draw, 0)


@inner
def _simulate(
    system: System,
    filtered: FilterOutput,
    first: int,
    delta: Array,
    count: int,
    rng: np.random.Generator,
) -> tuple[Array, Array, Array]:
    """The filtered readouts plus simulated errors, the innovations left to smooth, and ``e``."""
    observations = filtered.observations
    M = filtered.M
    n = len(observations.form)
    o, m = system.W.shape[1:]
    p = system.Z.shape[1]
    readouts = padded((n - first) * o, count)
    v = padded(n * p, count)
    e = padded(n * p, count)
    x = padded(m, count)  # the state less its estimate
    Tx = padded(m, count)
    T = empty_sparse(m)
    state_noise = empty_noise(m, count)
    error = empty_noise(p, count)
    factorize(filtered.P1, state_noise.keep, state_noise.L, state_noise.D)
    _add_noise(x, integer(0), state_noise, count, rng)
    for t in range(n):
        form = observations.form[t]
        if t < len(system.H):
            factorize(system.H[t], error.keep, error.L, error.D)
        _add_noise(e, t * p, error, count, rng)
        for row in range(t * p, t * p + p):
            set_row(v, row, -1.0, e, row)
        if len(observations.L) > 0:
            separate(observations.L[form], observations.swaps[form], v, t * p)
        for i in range(p):
            row = t * p + i
            if filtered.precision[row] > 0:
                add_combination(v, row, -1.0, observations.Z, form * p + i, x, m)
                for j in range(m):
                    add_row(x, j, M[row, j] * filtered.precision[row], v, row)
                add_combination(v, row, 1.0, observations.columns, row, delta, len(delta))
        if t >= first:
            for i in range(o):
                row = (t - first) * o + i
                add_combination(readouts, row, 1.0, filtered.WA, row, delta, len(delta))
                add_combination(readouts, row, 1.0, system.W[at(system.W, t)], i, x, m)
        index = system.transition_index[t]
        if is_new(system.T, system.transition_index, t, t - 1):
            compress(T, system.T, at(system.T, index), flag(False))
        if is_new(system.Q, system.transition_index, t, t - 1):
            factorize(system.Q[at(system.Q, index)], state_noise.keep, state_noise.L, state_noise.D)
        multiply(Tx, T, x)
        for j in range(m):
            set_row(x, j, 1.0, Tx, j)
        _add_noise(x, integer(0), state_noise, count, rng)
    return readouts, v, e


@inner
def _smooth(
    system: System, filtered: FilterOutput, first: int, readouts: Array, v: Array, e: Array
) -> None:
    """Add to ``readouts`` and ``e`` their smoothed means for the innovations ``v``."""
    observations = filtered.observations
    count = v.shape[1]
    n = len(observations.form)
    o, m = system.W.shape[1:]
    p = system.Z.shape[1]
    r = padded(m, count)
    Tr = padded(m, count)
    u = padded(p, count)
    T = empty_sparse(m)
    for t in range(n - 1, first - 1, -1):
        if is_new(system.T, system.transition_index, t, t + 1):
            compress(T, system.T, at(system.T, system.transition_index[t]), flag(True))
        multiply(Tr, T, r)
        for j in range(m):
            set_row(r, j, 1.0, Tr, j)
        for row in range((t - first) * o, (t - first + 1) * o):
            add_combination(readouts, row, 1.0, filtered.WP, row, r, m)
        form = observations.form[t]
        for i in range(p - 1, -1, -1):
            row = t * p + i
            precision = filtered.precision[t * p + i]
            clear_row(u, i)
            if precision > 0:
                add_row(u, i, precision, v, row)
                add_combination(u, i, -precision, filtered.M, row, r, m)
                for j in range(m):
                    if observations.Z[form * p + i, j] != 0:
                        add_row(r, j, observations.Z[form * p + i, j], u, i)
        if len(observations.L) > 0:
            recombine(observations.L[form], observations.swaps[form], u)
        for i in range(p):
            add_combination(e, t * p + i, 1.0, system.H[at(system.H, t)], i, u, p)


@kernel
def _draw_batch(
    entries: Array,
    reals: Array,
    integers: Array,
    y: Array,
    normals: Array,
    rng: np.random.Generator,
    out: Paths,
) -> None:
    """``entries`` has one row for all the draws, or one row for each."""
    n, p = y.shape
    steps, o = out.readouts.shape[1:]
    count = len(normals) // len(entries)
    first = n - steps
    for group in range(len(entries)):
        system = unpack(entries[group], reals, integers)
        filtered = run_filter(system, y, first, flag(False))
        size = len(filtered.C)
        z = padded(size, count)
        delta = padded(size, count)
        for i in range(size):
            for column in range(count):
                z[i, column] = normals[group * count + column, i] if i < size - 1 else 1.0
        for i in range(size):
            add_combination(delta, i, 1.0, filtered.C, i, z, size)
        readouts, v, e = _simulate(system, filtered, first, delta, count, rng)
        _smooth(system, filtered, first, readouts, v, e)
        possible = 1.0 if np.isfinite(filtered.log_constant) else np.nan
        for column in range(count):
            draw = group * count + column
            for t in range(steps):
                for i in range(o):
                    out.readouts[draw, t, i] = possible * readouts[t * o + i, column]
                for i in range(p):
                    out.errors[draw, t, i] = possible * e[(first + t) * p + i, column]


def draw_paths(
    packed: Packed,
    entries: Array,
    y: Array,
    *,
    draws: int,
    seed: int,
    first: int = 0,
    normals: Array | None = None,
) -> Paths:
    """Paths from step ``first`` on. ``entries`` has one row, or one row for each draw.

    For one seed the constant coefficients are the same however far ``y`` is extended with NaN.
    They are set by the last of each draw's ``normals``, which has a column for each unknown.
    """
    system = system_at(entries[0], *packed)
    unknowns = np.isin(system.start, (DIFFUSE, WIDE)).sum() + len(system.flat)
    o = system.W.shape[1]
    steps = len(y) - first
    starts = range(0, draws, _BATCH)
    out = Paths(np.empty((draws, steps, o)), np.empty((draws, steps, y.shape[1])))
    rng = np.random.default_rng(seed)
    standard = rng.standard_normal((draws, unknowns)) if normals is None else normals

    def run(start: int, stream: np.random.Generator) -> None:
        rows = slice(start, start + _BATCH)
        chosen = entries if len(entries) == 1 else entries[rows]
        batch = Paths(out.readouts[rows], out.errors[rows])
        _draw_batch(chosen, *packed, y, standard[rows], stream, batch)

    with ThreadPoolExecutor(min(most_threads(), 4)) as pool:
        list(pool.map(run, starts, rng.spawn(len(starts))))
    return out
