"""The Kalman filter with an exact diffuse start, in de Jong's augmented form.

Call the diffuse states and the constant coefficients the *unknowns*, ``delta``. Given them the
model is proper, its gains do not depend on them, and every mean is linear in ``(delta, 1)``.
So the filter carries one column per unknown beside the column for the data, and ends with a
least-squares problem for ``delta``. No step asks whether a variance is infinite, so there is
no threshold, and nothing depends on units.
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
    is_covariance,
    is_new,
    multiply,
    square,
    tidy,
    transpose,
    triangularize,
)
from bayes_ss.compiled.jit import flag, inner, kernel, step
from bayes_ss.compiled.rows import add_row, dot_rows, padded, set_row
from bayes_ss.kalman.observations import Observations, decorrelate
from bayes_ss.kalman.start import one_step_variance, proper_start, unknown_states
from bayes_ss.kalman.system import DIFFUSE, WIDE, System


class FilterOutput(NamedTuple):
    """What the backward passes need. Observation ``i`` of step ``t`` is row ``t * p + i``."""

    log_constant: float  # the log-likelihood less its sum of squares; -inf if impossible
    squares: float  # the generalised residual sum of squares
    freedom: int  # observations less diffuse unknowns
    observations: Observations  # its columns now hold the innovations
    M: Array  # (n * p, m) covariance of the state with each innovation
    precision: Array  # (n * p,) 1 / F, and zero where missing
    C: Array  # (delta, 1) = C @ (z, 1) given all the data, for standard normal z
    P1: Array  # covariance of the first state given delta
    WP: Array  # (steps * o, m) covariance of each readout with the state, given delta
    WA: Array  # (steps * o, unknowns + 1) mean of each readout, as a function of (delta, 1)


@step
def _store_readouts(
    system: System, t: int, first: int, P: Array, A: Array, WP: Array, WA: Array, unknowns: int
) -> None:
    W = system.W[at(system.W, t)]
    Wx = system.Wx[at(system.Wx, t)]
    m = len(system.start)
    k = len(system.flat)
    for i in range(len(W)):
        row = (t - first) * len(W) + i
        WA[row, unknowns] = system.w0[at(system.w0, t), i]
        for j in range(k):
            WA[row, unknowns - k + j] = Wx[i, j] * system.s[j]
            WA[row, unknowns] += Wx[i, j] * system.b[j]
        add_combination(WP, row, 1.0, W, i, P, m)
        add_combination(WA, row, 1.0, W, i, A, m)


@inner
def prior_triangle(system: System, unknowns: int) -> Array:
    """The least-squares triangle before any data: ones for unknowns with a proper prior."""
    R = padded(unknowns + 1, unknowns + 1)
    k = len(system.flat)
    for column, state in enumerate(unknown_states(system)):
        R[column, column] = system.start[state] == WIDE
    for j in range(k):
        R[unknowns - k + j, unknowns - k + j] = 1 - system.flat[j]
    return R


@step
def _invert_triangle(C: Array, R: Array) -> None:
    unknowns = len(R) - 1
    C[unknowns, unknowns] = 1.0
    for i in range(unknowns - 1, -1, -1):
        C[i, i] = 1.0
        for j in range(i + 1, unknowns + 1):
            add_row(C, i, -R[i, j], C, j)
        set_row(C, i, 1 / R[i, i], C, i)


@kernel
def run_filter(system: System, y: Array, first: int, predicted: bool) -> FilterOutput:
    """Filter ``y``, storing the readouts from step ``first`` on.

    They are stored before each step's observations if ``predicted``, and otherwise after.
    """
    n, p = y.shape
    m = len(system.start)
    o = system.W.shape[1]
    carried = unknown_states(system)
    unknowns = len(carried) + len(system.flat)
    observations = decorrelate(system, y, len(carried))
    Z = observations.Z
    E = observations.columns

    a1 = np.zeros(m)
    P1 = square(m)
    P = square(m)
    TP = square(m)
    PT = square(m)
    A = padded(m, unknowns + 1)
    TA = padded(m, unknowns + 1)
    can_start = proper_start(system, a1, P1) and is_covariance(system.P1) and observations.valid
    step_variance = one_step_variance(system)
    freedom = 0
    for column, j in enumerate(carried):
        if system.start[j] == DIFFUSE:
            A[j, column] = 1.0
            P1[j, j] = P1[j, j] + step_variance[j]
            freedom -= 1
        elif P1[j, j] > step_variance[j]:
            A[j, column] = np.sqrt(P1[j, j] - step_variance[j])
            P1[j, j] = step_variance[j]
    for j in range(m):
        set_row(P, j, 1.0, P1, j)
        A[j, unknowns] = a1[j]

    M = padded(n * p, m)
    precision = np.zeros(n * p)
    WP = padded((n - first) * o, m)
    WA = padded((n - first) * o, unknowns + 1)
    T = empty_sparse(m)
    Q = padded(m, m)
    log_determinant = 0.0
    valid = can_start
    for t in range(n):
        if not can_start:
            break
        if predicted and o > 0 and t >= first:
            _store_readouts(system, t, first, P, A, WP, WA, unknowns)
        form = observations.form[t]
        for i in range(p):
            if np.isnan(y[t, i]):
                continue
            row = t * p + i
            z = form * p + i
            for j in range(m):
                if Z[z, j] != 0:
                    add_row(M, row, Z[z, j], P, j)
                    add_row(E, row, -Z[z, j], A, j)
            F = observations.h[form, i] + dot_rows(M, row, Z, z)
            inverse = 1 / F
            precision[row] = inverse
            log_determinant += np.log(F)  # not finite if F is not positive
            freedom += 1
            for j in range(m):
                gain = M[row, j] * inverse
                add_row(P, j, -gain, M, row)
                add_row(A, j, gain, E, row)
        if not predicted and o > 0 and t >= first:
            _store_readouts(system, t, first, P, A, WP, WA, unknowns)

        index = system.transition_index[t]
        if is_new(system.T, system.transition_index, t, t - 1):
            compress(T, system.T, at(system.T, index), flag(False))
        if is_new(system.Q, system.transition_index, t, t - 1):
            for i in range(m):
                for j in range(m):
                    Q[i, j] = system.Q[at(system.Q, index), i, j]
            valid &= is_covariance(system.Q[at(system.Q, index)])
        multiply(TP, T, P)
        multiply(TA, T, A)
        transpose(PT, TP)
        multiply(P, T, PT)
        for j in range(m):
            add_row(P, j, 1.0, Q, j)
            set_row(A, j, 1.0, TA, j)
            if system.c[at(system.c, index), j] != 0:
                A[j, unknowns] += system.c[at(system.c, index), j]
        if t % TIDY_EVERY == 0:
            tidy(P, A, PT)

    R = prior_triangle(system, unknowns)
    C = padded(unknowns + 1, unknowns + 1)
    triangularize(R, E, precision)
    _invert_triangle(C, R)
    for j in range(unknowns):
        log_determinant += 2 * np.log(R[j, j])
    for flat in system.flat:
        freedom -= flat
    squares = R[unknowns, unknowns] ** 2
    log_constant = -0.5 * (freedom * np.log(2 * np.pi) + log_determinant)
    if not (valid and np.isfinite(log_constant + squares)):
        log_constant = -np.inf
        squares = 0.0
    return FilterOutput(log_constant, squares, freedom, observations, M, precision, C, P1, WP, WA)
