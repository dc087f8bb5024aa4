"""A system rewritten as a mean path plus independent scalar shocks.

Scaled coefficients join the states. The first state is made by one shock for each state, which
has a flat law if that state is diffuse. Each later one is made by a shock for each noisy state.
"""

from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.algebra import Sparse, at, factorize
from bayes_ss.compiled.jit import inner, integer, kernel, step
from bayes_ss.compiled.rows import padded
from bayes_ss.kalman.packed import unpack
from bayes_ss.kalman.start import proper_start
from bayes_ss.kalman.system import DIFFUSE, System


class StateChain(NamedTuple):
    """With ``M`` states and ``r`` shocks a step. Shock ``M + t r + j`` leads from ``t`` on."""

    valid: bool
    is_identity: bool  # T is the identity
    noisy: int  # r
    mean: Array  # (n, M)
    offset: Array  # (n, p) the signal on the mean path
    Z: Array  # (n p or p, M)
    T: Array  # (transitions, M, M)
    transition_index: Array
    roots: Array  # each row is what a shock of one adds to the state
    root: Array  # for each shock, its row there
    precision: Array  # for each shock: one, or zero if it is flat


@inner
def _add_roots(covariance: Array, chosen: Array, roots: Array, first: int) -> bool:
    m = len(covariance)
    L = np.zeros((m, m))
    D = np.zeros(m)
    valid = factorize(covariance, np.ones(m), L, D)
    for row, j in enumerate(chosen):
        size = np.sqrt(D[j])
        roots[first + row, j] = size
        for i in range(j + 1, m):
            roots[first + row, i] = L[i, j] * size
    return valid


@inner
def _mean_path(system: System, start: Array, n: int, size: int) -> Array:
    m = len(start)
    mean = np.zeros((n, size))
    moves = False
    for i in range(m):
        mean[0, i] = start[i]
        moves |= start[i] != 0
        for t in range(len(system.c)):
            moves |= system.c[t, i] != 0
    if not moves:
        return mean
    for t in range(n - 1):
        T = system.T[at(system.T, system.transition_index[t])]
        for i in range(m):
            mean[t + 1, i] = system.c[at(system.c, system.transition_index[t]), i]
            for j in range(m):
                mean[t + 1, i] += T[i, j] * mean[t, j]
    return mean


@inner
def linear_rows(
    system: System, constant: Array, W: Array, Wx: Array, mean: Array
) -> tuple[Array, Array]:
    """Linear functions of the states and coefficients: their rows, and their mean path."""
    o, m = W.shape[1:]
    k = len(system.flat)
    n = len(mean)
    steps = max(len(W), len(Wx))
    rows = padded(steps * o, m + k)
    offset = np.zeros((n, o))
    for t in range(n):
        tw = at(W, t)
        tx = at(Wx, t)
        for i in range(o):
            total = constant[at(constant, t), i]
            for j in range(m):
                total += W[tw, i, j] * mean[t, j]
            for j in range(k):
                total += Wx[tx, i, j] * system.b[j]
            offset[t, i] = total
            if t < steps:
                for j in range(m):
                    rows[t * o + i, j] = W[tw, i, j]
                for j in range(k):
                    rows[t * o + i, m + j] = Wx[tx, i, j] * system.s[j]
    return rows, offset


@inner
def chain_of(system: System, noisy: Array) -> StateChain:
    n = len(system.transition_index)
    m = len(system.start)
    r = len(noisy)
    size = m + len(system.flat)
    start = np.zeros(m)
    P1 = np.zeros((m, m))
    roots = padded(size + len(system.Q) * r, size)
    valid = proper_start(system, start, P1)
    valid &= _add_roots(P1, np.arange(m), roots, integer(0))
    for index in range(len(system.Q)):
        valid &= _add_roots(system.Q[index], noisy, roots, size + index * r)
    root = np.arange(size + (n - 1) * r)
    precision = np.ones(size + (n - 1) * r)
    for j in range(size):
        if j >= m:  # a coefficient
            roots[j, j] = 1.0
            precision[j] = 1 - system.flat[j - m]
        elif system.start[j] == DIFFUSE:
            roots[j, j] = 1.0
            precision[j] = 0.0
    for t in range(n - 1):
        for j in range(r):
            root[size + t * r + j] = size + at(system.Q, system.transition_index[t]) * r + j
    T = np.zeros((len(system.T), size, size))
    is_identity = True
    for index in range(len(T)):
        for i in range(size):
            for j in range(size):
                if i < m and j < m:
                    T[index, i, j] = system.T[index, i, j]
                elif i == j:  # a coefficient stays as it is
                    T[index, i, j] = 1.0
                is_identity &= T[index, i, j] == (i == j)
    mean = _mean_path(system, start, n, size)
    Z, offset = linear_rows(system, system.d, system.Z, system.X, mean)
    return StateChain(
        valid, is_identity, r, mean, offset, Z, T, system.transition_index, roots, root, precision
    )


class Unpacked(NamedTuple):
    chain: StateChain
    W: Array  # the rows of the readouts
    w0: Array  # and their mean path


@kernel
def unpack_chain(entries: Array, reals: Array, integers: Array, noisy: Array) -> Unpacked:
    system = unpack(entries, reals, integers)
    chain = chain_of(system, noisy)
    W, w0 = linear_rows(system, system.w0, system.W, system.Wx, chain.mean)
    return Unpacked(chain, W, w0)


@step
def row_at(rows: Array, count: int, t: int, i: int) -> int:
    """Where function ``i`` of ``count`` lies for step ``t``."""
    return t * count + i if len(rows) > count else i


@step
def shocks_into(chain: StateChain, t: int) -> tuple[int, int]:
    """The range of the shocks that make state ``t``."""
    size = chain.mean.shape[1]
    first = size + (t - 1) * chain.noisy if t > 0 else 0
    return first, size + t * chain.noisy


@step
def transform(out: Array, i: int, T: Sparse, vectors: Array, j: int) -> None:
    """``out[i] = T @ vectors[j]``"""
    first, column, value = T
    for row in range(len(first) - 1):
        total = 0.0
        for entry in range(first[row], first[row + 1]):
            total += value[entry] * vectors[j, column[entry]]
        out[i, row] = total
