"""The law of the first state: known, stationary and diffuse parts, and their derivatives."""

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.algebra import add_combination, square, transpose
from bayes_ss.compiled.jit import flag, inner, integer, step
from bayes_ss.compiled.rows import add_row, clear_row, dot_rows, padded
from bayes_ss.kalman.system import DIFFUSE, STATIONARY, WIDE, System

_DOUBLINGS = 50  # 2**50 terms: a root within 1e-13 of the unit circle counts as on it


@inner
def _states_that_start(system: System, kind: int, or_kind: int) -> Array:
    found = np.zeros(len(system.start), np.int64)
    count = 0
    for j in range(len(found)):
        if system.start[j] == kind or system.start[j] == or_kind:
            found[count] = j
            count += 1
    return found[:count]


@inner
def unknown_states(system: System) -> Array:
    """The states whose first values the filter carries as columns."""
    return _states_that_start(system, integer(DIFFUSE), integer(WIDE))


@inner
def _stationary_states(system: System) -> Array:
    return _states_that_start(system, integer(STATIONARY), integer(STATIONARY))


@step
def _product(out: Array, left: Array, right: Array, size: int) -> None:
    for i in range(size):
        clear_row(out, i)
        add_combination(out, i, 1.0, left, i, right, size)


@inner
def _sum_powers(
    T: Array, chosen: Array, transposed: bool, vector: Array, matrix: Array, out: Array
) -> bool:
    """Sum ``T^j vector`` and ``T^j matrix T^j'`` over all j, for the chosen states.

    Each round doubles the number of terms. ``vector`` is replaced by its sum and the matrix
    sum goes to ``out``. False means that the sums diverge.
    """
    size = len(chosen)
    power = square(size)
    total = square(size)
    left = square(size)
    right = square(size)
    mean = padded(2, size)
    for i in range(size):
        mean[0, i] = vector[chosen[i]]
        for j in range(size):
            total[i, j] = matrix[chosen[i], chosen[j]]
            power[i, j] = T[chosen[j], chosen[i]] if transposed else T[chosen[i], chosen[j]]
    for _ in range(_DOUBLINGS):
        for i in range(size):
            mean[1, i] = dot_rows(power, i, mean, 0)
        add_row(mean, 0, 1.0, mean, 1)
        _product(left, power, total, size)
        transpose(right, left)
        for i in range(size):
            add_combination(total, i, 1.0, power, i, right, size)
        _product(left, power, power, size)
        power, left = left, power
        remainder = 0.0
        for i in range(size):
            remainder += dot_rows(power, i, power, i)
        if remainder < 1e-60:
            for i in range(size):
                vector[chosen[i]] = mean[0, i]
                for j in range(size):
                    out[chosen[i], chosen[j]] = (total[i, j] + total[j, i]) / 2
            return True
    return False


@inner
def proper_start(system: System, mean: Array, covariance: Array) -> bool:
    """Fill in the first state's mean and covariance; False if a stationary law does not exist."""
    m = len(system.start)
    for i in range(m):
        mean[i] = system.c[0, i] if system.start[i] == STATIONARY else system.a1[i]
        for j in range(m):
            covariance[i, j] = system.P1[i, j]
    chosen = _stationary_states(system)
    if len(chosen) == 0:
        return True
    return _sum_powers(system.T[0], chosen, flag(False), mean, system.Q[0], covariance)


@inner
def add_stationary_score(system: System, score: System) -> None:
    """Pass the derivatives for a stationary start on to ``c``, ``T`` and ``Q`` of step one."""
    chosen = _stationary_states(system)
    m = len(system.start)
    mean = np.zeros(m)
    P = square(m)
    G = square(m)
    TP = square(m)
    proper_start(system, mean, P)
    _sum_powers(system.T[0], chosen, flag(True), score.a1, score.P1, G)
    _product(TP, system.T[0], P, m)
    _product(P, G, TP, m)
    for i in chosen:
        score.c[0, i] += score.a1[i]
        for j in chosen:
            score.Q[0, i, j] += G[i, j]
            score.T[0, i, j] += 2 * P[i, j] + score.a1[i] * mean[j]
            score.P1[i, j] = 0.0
        score.a1[i] = 0.0


@inner
def one_step_variance(system: System) -> Array:
    """One step's state noise, as a variance in the units of each state.

    Giving a diffuse state this variance as well changes no result. It keeps the first
    prediction variances positive when there is no irregular, and is too small to cost digits.
    """
    Z = system.Z
    T = system.T
    Q = system.Q
    p, m = Z.shape[1:]
    noise = np.zeros(m)
    loading = np.zeros(m)
    bound = np.zeros(m)
    result = np.zeros(m)
    for j in range(m):
        for t in range(len(Q)):
            if Q[t, j, j] > 0 and (noise[j] == 0 or Q[t, j, j] < noise[j]):
                noise[j] = Q[t, j, j]
    for i in range(p):
        for j in range(m):
            loading[j] = 0.0
            for t in range(len(Z)):
                loading[j] += Z[t, i, j] ** 2 / len(Z)
            bound[j] = loading[j]  # never below the squared loading, so the result errs low
        growing = True
        while growing:  # a slope or a lag is seen through the state that it feeds
            growing = False
            for j in range(m):
                if bound[j] != 0:
                    continue
                for k in range(m):
                    link = T[0, k, j] ** 2
                    if link > 0 and bound[k] > bound[j]:
                        loading[j] = loading[k] * link
                        bound[j] = bound[k] * max(1.0, link)
                        growing = True
        variance = 0.0
        for j in range(m):
            variance += loading[j] * noise[j]
        for j in range(m):
            if bound[j] > 0 and variance > 0 and not 0 < result[j] < variance / bound[j]:
                result[j] = variance / bound[j]
    return result
