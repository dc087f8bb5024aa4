"""Kim's filter: a Kalman step for each history of regimes, then a merge of their laws.

    y_t = d_t + Z_t a_t + e_t,        Var(e_t) = diag(h_t)
    a_t = c_t + T_t a_{t-1} + w_t,    Var(w_t) = Q_t

Every matrix is that of the regime at ``t``. The filter keeps one normal law for each history,
numbered as in Hamilton's filter. Kim's own histories are one regime long. A *branch* ``(x, i)``
reaches history ``x`` from the one whose oldest regime was ``i``. A *law* is a covariance matrix
with the mean as one more row.
"""

from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.jit import inner, kernel, step
from bayes_ss.compiled.special import LOG_2PI


class Switched(NamedTuple):
    """The first axis is the regime. A time axis, ``n``, has length one if nothing varies."""

    d: Array  # (regimes, n, p)
    Z: Array  # (regimes, n, p, m)
    h: Array  # (regimes, n, p)
    c: Array  # (regimes, n, m)
    T: Array  # (regimes, n, m, m)
    Q: Array  # (regimes, n, m, m)
    a1: Array  # (regimes, m)
    P1: Array  # (regimes, m, m)


class Inputs(NamedTuple):
    y: Array  # (steps, p)
    pivots: Array  # (steps, p): the row of ``gains`` for a value that is conditioned on, else -1
    gains: Array
    first: Array  # (regimes, m + 1, m): the law of the first state
    log_transition: Array  # (n, regimes, regimes), into each step
    log_initial: Array


class Pass(NamedTuple):
    laws: Array  # (steps, histories, m + 1, m), filtered
    log_filtered: Array  # (steps, histories)
    log_predicted: Array  # (steps, histories, regimes), of each branch
    shares: Array  # the probability of each branch given its history and the data so far
    v: Array  # (steps, histories, regimes, p): prediction errors
    F: Array  # and their variances


class Work(NamedTuple):
    laws: Array  # (histories, regimes, p + 1, m + 1, m): before each observation, and after all
    M: Array  # (histories, regimes, p, m): covariances of the state with the errors
    log_weights: Array  # (histories, regimes)
    product: Array  # (m, m)


@inner
def new_work(histories: int, regimes: int, p: int, m: int) -> Work:
    laws = np.zeros((histories, regimes, p + 1, m + 1, m))
    M = np.zeros((histories, regimes, p, m))
    return Work(laws, M, np.zeros((histories, regimes)), np.zeros((m, m)))


@step
def transform(out: Array, law: Array, T: Array, product: Array) -> None:
    """The law of ``T a``. ``product`` is left holding ``T P``."""
    m = len(T)
    for r in range(m):
        out[m, r] = 0.0
        for q in range(m):
            product[r, q] = out[r, q] = 0.0
        for k in range(m):
            if T[r, k] != 0:
                out[m, r] += T[r, k] * law[m, k]
                for q in range(m):
                    product[r, q] += T[r, k] * law[k, q]
    for r in range(m):
        for k in range(m):
            if T[r, k] != 0:
                for q in range(m):
                    out[r, q] += T[r, k] * product[q, k]


@step
def merge(out: Array, laws: Array, last: int, shares: Array) -> None:
    """The mean and covariance of the mixture of ``laws[:, last]``."""
    m = out.shape[1]
    for r in range(m):
        total = 0.0
        for i in range(len(shares)):
            if shares[i] > 0:
                total += shares[i] * laws[i, last, m, r]
        out[m, r] = total
        for q in range(r + 1):
            total = 0.0
            for i in range(len(shares)):
                if shares[i] > 0:
                    apart = (laws[i, last, m, r] - out[m, r]) * (laws[i, last, m, q] - out[m, q])
                    total += shares[i] * (laws[i, last, r, q] + apart)
            out[r, q] = out[q, r] = total


@step
def extend_branches(system: Switched, inputs: Inputs, t: int, found: Pass, work: Work) -> None:
    """Predict and update along every branch into step ``t``."""
    histories, regimes, p, m = work.M.shape
    each = histories // regimes
    laws = work.laws
    M = work.M
    td = min(t, system.d.shape[1] - 1)
    tz = min(t, system.Z.shape[1] - 1)
    th = min(t, system.h.shape[1] - 1)
    tc = min(t, system.c.shape[1] - 1)
    tq = min(t, system.Q.shape[1] - 1)
    into = min(t, len(inputs.log_transition) - 1)
    for x in range(histories):
        j = x // each
        T = system.T[j, min(t, system.T.shape[1] - 1)]
        Z = system.Z[j, tz]
        for i in range(regimes):
            before = (x - j * each) * regimes + i
            if t > 0:
                weight = found.log_filtered[t - 1, before]
                weight += inputs.log_transition[into, before // each, j]
            else:
                weight = inputs.log_initial[j] if before == 0 else -np.inf
            found.log_predicted[t, x, i] = weight
            work.log_weights[x, i] = weight
            if weight == -np.inf:
                continue
            if t > 0:
                transform(laws[x, i, 0], found.laws[t - 1, before], T, work.product)
                for r in range(m):
                    laws[x, i, 0, m, r] += system.c[j, tc, r]
                    for q in range(m):
                        laws[x, i, 0, r, q] += system.Q[j, tq, r, q]
            else:
                for r in range(m + 1):
                    for q in range(m):
                        laws[x, i, 0, r, q] = inputs.first[j, r, q]
            for s in range(p):
                old = laws[x, i, s]
                new = laws[x, i, s + 1]
                pivot = inputs.pivots[t, s]
                v = inputs.y[t, s] - system.d[j, td, s]
                F = system.h[j, th, s]
                for r in range(m):
                    total = 0.0
                    for q in range(m):
                        total += old[r, q] * Z[s, q]
                    M[x, i, s, r] = total
                    F += Z[s, r] * total
                    v -= Z[s, r] * old[m, r]
                found.v[t, x, i, s] = v
                found.F[t, x, i, s] = F
                if pivot >= 0:  # the limit of a vast variance, which favours no regime
                    gain = inputs.gains[pivot]
                    for r in range(m):
                        new[m, r] = old[m, r] + gain[r] * v
                        for q in range(m):
                            change = gain[r] * (gain[q] * F - M[x, i, s, q])
                            new[r, q] = old[r, q] + change - M[x, i, s, r] * gain[q]
                    continue
                precision = 0.0
                if np.isnan(v):
                    v = 0.0
                elif F > 0:
                    precision = 1 / F
                    weight -= 0.5 * (LOG_2PI + np.log(F) + v * v * precision)
                else:
                    weight = -np.inf
                for r in range(m):
                    share = M[x, i, s, r] * precision
                    new[m, r] = old[m, r] + share * v
                    for q in range(m):
                        new[r, q] = old[r, q] - share * M[x, i, s, q]
            work.log_weights[x, i] = weight


@step
def _normalise(log_weights: Array, shares: Array) -> float:
    """Fill in the shares, and give the log of the total weight."""
    top = -np.inf
    total = 0.0
    for i in range(len(shares)):
        top = max(top, log_weights[i])
    if top == -np.inf:
        return top
    for i in range(len(shares)):
        shares[i] = np.exp(log_weights[i] - top)
        total += shares[i]
    for i in range(len(shares)):
        shares[i] /= total
    return top + np.log(total)


@kernel
def kim_filter(system: Switched, inputs: Inputs, found: Pass) -> float:
    """Fill in ``found``, which starts at zero, and give the log-likelihood."""
    n, histories, regimes, p = found.v.shape
    work = new_work(histories, regimes, p, system.a1.shape[1])
    filtered = np.zeros(histories)
    value = 0.0
    for t in range(n):
        extend_branches(system, inputs, t, found, work)
        for x in range(histories):
            found.log_filtered[t, x] = _normalise(work.log_weights[x], found.shares[t, x])
            merge(found.laws[t, x], work.laws[x], p, found.shares[t, x])
        total = _normalise(found.log_filtered[t], filtered)
        if not np.isfinite(total):
            return -np.inf
        value += total
        for x in range(histories):
            found.log_filtered[t, x] -= total
    return value
