"""The Kalman smoother in information form: a backward filter, and then a forward pass.

An observation enters as a quadratic in its signal: a curvature and a linear term. The curvature may
be zero, as for a tiny return, or negative, as for an outlier. The usual form needs its inverse, and
fails on both.
"""

from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.algebra import (
    TIDY_EVERY,
    add_combination,
    at,
    compress,
    empty_sparse,
    is_new,
    multiply,
    square,
    tidy,
    transpose,
)
from bayes_ss.compiled.jit import flag, inner, integer, step
from bayes_ss.compiled.rows import add_row, dot_rows, padded, set_row
from bayes_ss.families.nongaussian.kernels.chain import StateChain, row_at, shocks_into, transform


class Factor(NamedTuple):
    """Given the state ``x`` so far, a shock's mean is ``-gains @ x * variance`` plus a constant."""

    gains: Array  # (shocks, M)
    variance: Array  # (shocks,)
    information_rows: Array  # (n w, M) of `w` wanted states, before each step's shocks
    first: Array  # (M, M) all the information, before the first state's shocks


class Solution(NamedTuple):
    """Departures from the mean path."""

    states: Array  # (n, M)
    signal: Array  # (n, p)
    shocks: Array
    r: Array  # (n, w) Durbin and Koopman's r, for the wanted states
    first: Array  # (2, M) whose first row is all of r for the first state


@inner
def empty_factor(chain: StateChain, wanted: Array) -> Factor:
    n, size = chain.mean.shape
    count = len(chain.root)
    return Factor(padded(count, size), np.zeros(count), padded(n * len(wanted), size), square(size))


@inner
def empty_solution(chain: StateChain, wanted: Array) -> Solution:
    n, size = chain.mean.shape
    return Solution(
        padded(n, size),
        np.zeros(chain.offset.shape),
        np.zeros(len(chain.root)),
        np.zeros((n, len(wanted))),
        padded(integer(2), size),
    )


@inner
def filter_back(chain: StateChain, weights: Array, wanted: Array, factor: Factor) -> bool:
    """False unless the posterior's precision is positive definite."""
    n, size = chain.mean.shape
    p = weights.shape[1]
    gains, variance, information_rows, information = factor
    T = empty_sparse(size)
    left = square(size)
    right = square(size)
    nothing = padded(size, integer(1))
    information.fill(0.0)
    gains.fill(0.0)
    for t in range(n - 1, -1, -1):
        for i in range(p):
            z = row_at(chain.Z, p, t, i)
            for j in range(size):
                if chain.Z[z, j] != 0:
                    add_row(information, j, weights[t, i] * chain.Z[z, j], chain.Z, z)
        low, high = shocks_into(chain, t)
        for shock in range(high - 1, low - 1, -1):
            root = chain.root[shock]
            add_combination(gains, shock, 1.0, chain.roots, root, information, size)
            pivot = chain.precision[shock] + dot_rows(gains, shock, chain.roots, root)
            if not 0 < pivot < np.inf:
                return False
            inverse = 1 / pivot
            variance[shock] = inverse
            for j in range(size):
                add_row(information, j, -gains[shock, j] * inverse, gains, shock)
        for w in range(len(wanted)):
            set_row(information_rows, t * len(wanted) + w, 1.0, information, wanted[w])
        if t > 0 and not chain.is_identity:
            if t == n - 1 or is_new(chain.T, chain.transition_index, t - 1, t):
                compress(T, chain.T, at(chain.T, chain.transition_index[t - 1]), flag(True))
            multiply(left, T, information)
            transpose(right, left)
            multiply(information, T, right)
        if t % TIDY_EVERY == 1:
            tidy(information, nothing, right)
    return True


@inner
def solve(chain: StateChain, factor: Factor, linear: Array, wanted: Array, out: Solution) -> None:
    """The posterior mean, for a log density of ``linear * signal - weights * signal**2 / 2``."""
    n, size = chain.mean.shape
    p = linear.shape[1]
    states, signal, shocks, r, vector = out
    T = empty_sparse(size)
    count = len(wanted)
    vector.fill(0.0)
    for t in range(n - 1, -1, -1):
        for i in range(p):
            add_row(vector, 0, linear[t, i], chain.Z, row_at(chain.Z, p, t, i))
        low, high = shocks_into(chain, t)
        for shock in range(high - 1, low - 1, -1):
            shocks[shock] = (
                dot_rows(vector, 0, chain.roots, chain.root[shock]) * factor.variance[shock]
            )
            add_row(vector, 0, -shocks[shock], factor.gains, shock)
        for w in range(count):
            r[t, w] = vector[0, wanted[w]]
        if t > 0 and not chain.is_identity:
            if t == n - 1 or is_new(chain.T, chain.transition_index, t - 1, t):
                compress(T, chain.T, at(chain.T, chain.transition_index[t - 1]), flag(True))
            transform(vector, integer(1), T, vector, integer(0))
            set_row(vector, 0, 1.0, vector, 1)
    for t in range(n):
        if t == 0:
            states[0].fill(0.0)
        elif chain.is_identity:
            set_row(states, t, 1.0, states, t - 1)
        else:
            if is_new(chain.T, chain.transition_index, t - 1, t - 2):
                compress(T, chain.T, at(chain.T, chain.transition_index[t - 1]), flag(False))
            transform(states, t, T, states, t - 1)
        for w in range(count):
            r[t, w] -= dot_rows(factor.information_rows, t * count + w, states, t)
        low, high = shocks_into(chain, t)
        for shock in range(low, high):
            shocks[shock] -= dot_rows(factor.gains, shock, states, t) * factor.variance[shock]
            add_row(states, t, shocks[shock], chain.roots, chain.root[shock])
        for i in range(p):
            signal[t, i] = dot_rows(chain.Z, row_at(chain.Z, p, t, i), states, t)


@step
def add_shocks(chain: StateChain, factor: Factor, t: int, V: Array, work: Array) -> None:
    """Take the smoothed covariance ``V`` through the shocks that make state ``t``."""
    size = chain.mean.shape[1]
    low, high = shocks_into(chain, t)
    for shock in range(low, high):
        root = chain.root[shock]
        variance = factor.variance[shock]
        set_row(work, 0, 0.0, chain.roots, root)
        add_combination(work, 0, -variance, factor.gains, shock, V, size)
        own = variance * (1 - dot_rows(work, 0, factor.gains, shock))
        add_row(work, 0, own / 2, chain.roots, root)
        for j in range(size):
            add_row(V, j, work[0, j], chain.roots, root)
            if chain.roots[root, j] != 0:
                add_row(V, j, chain.roots[root, j], work, 0)


class SmoothedCovariances(NamedTuple):
    """What the gradient needs of the smoothed covariances, with ``N`` as in Durbin and Koopman."""

    variances: Array  # (n, count) of the functions asked for
    with_states: Array  # (n count, M) and their covariances with the state
    N: Array  # (n, w, w) for the shocks into each step
    cross: Array  # (n w, M) the information rows times T V, where V is that of the step before


@inner
def smooth_covariances(
    chain: StateChain, factor: Factor, rows: Array, count: int, wanted: Array, wants_cross: bool
) -> SmoothedCovariances:
    n, size = chain.mean.shape
    w = len(wanted)
    out = SmoothedCovariances(
        np.zeros((n, count)),
        padded(n * count, size),
        np.zeros((n, w, w)),
        padded(n * w if wants_cross else 0, size),
    )
    information = factor.information_rows
    V = square(size)
    TV = square(size)
    VT = square(size)
    work = padded(integer(1), size)
    T = empty_sparse(size)
    nothing = padded(size, integer(1))
    for t in range(n):
        if t > 0 and not chain.is_identity:
            if is_new(chain.T, chain.transition_index, t - 1, t - 2):
                compress(T, chain.T, at(chain.T, chain.transition_index[t - 1]), flag(False))
            multiply(TV, T, V)
            transpose(VT, TV)
            multiply(V, T, VT)
        if t > 0:
            for a in range(w):
                row = t * w + a
                if wants_cross:
                    moved = V if chain.is_identity else TV
                    add_combination(out.cross, row, 1.0, information, row, moved, size)
                set_row(work, 0, 0.0, information, row)
                add_combination(work, 0, 1.0, information, row, V, size)
                for b in range(w):
                    explained = dot_rows(work, 0, information, t * w + b)
                    out.N[t, a, b] = information[row, wanted[b]] - explained
        add_shocks(chain, factor, t, V, work)
        for i in range(count):
            z = row_at(rows, count, t, i)
            add_combination(out.with_states, t * count + i, 1.0, rows, z, V, size)
            out.variances[t, i] = dot_rows(out.with_states, t * count + i, rows, z)
        if t % TIDY_EVERY == 1:
            tidy(V, nothing, VT)
    return out
