"""The backward pass: Durbin and Koopman's ``r`` and ``N``, which give smoother and gradient.

By Fisher's identity the gradient is a sum of smoothed second moments, such as
``(r r' - N) / 2`` for ``Q``. Uncertainty about the unknowns adds to each such product, so
``r`` has one column per column of ``FilterOutput.C`` and products are summed over the columns.
The last column is the smoothed mean.
"""

from typing import NamedTuple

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
from bayes_ss.compiled.jit import flag, integer, kernel, step
from bayes_ss.compiled.rows import add_row, clear_row, dot_rows, padded, set_row
from bayes_ss.kalman.filter import FilterOutput
from bayes_ss.kalman.observations import recombine
from bayes_ss.kalman.system import System


class Wanted(NamedTuple):
    """The costly derivatives are computed on request only."""

    pairs: Array  # (count, 2) entries of Q
    free_columns: Array  # of T and Z; the readouts must be the states of these columns
    correlations: bool  # the off-diagonal of H
    start: bool  # P1


class _Step(NamedTuple):
    """Work space for the observations of one step."""

    u: Array  # (p, columns) smoothing errors
    D: Array  # (p, p) their covariance
    g: Array  # (p, m) their covariance with r
    dZ: Array  # (p, free columns)
    NK: Array  # (1, m)
    scratch: Array  # (p, p)


@step
def _smooth_readouts(
    filtered: FilterOutput, first: int, count: int, r: Array, smoothed: Array
) -> None:
    for i in range(count):
        clear_row(smoothed, i)
        add_combination(smoothed, i, 1.0, filtered.WA, first + i, filtered.C, len(filtered.C))
        add_combination(smoothed, i, 1.0, filtered.WP, first + i, r, len(r))


@step
def _store_moments(
    W: Array,
    WP: Array,
    first: int,
    N: Array,
    smoothed: Array,
    last: int,
    NP: Array,
    mean: Array,
    covariance: Array,
) -> None:
    o, m = W.shape
    for i in range(o):
        mean[i] = smoothed[i, last]
        smoothed[i, last] = 0.0
    for i in range(o):
        clear_row(NP, 0)
        add_combination(NP, 0, 1.0, WP, first + i, N, m)
        for slot in range(covariance.shape[1]):
            j = slot if covariance.shape[1] > 1 else i
            total = dot_rows(smoothed, i, smoothed, j) - dot_rows(NP, 0, WP, first + j)
            for k in range(m):
                total += WP[first + i, k] * W[j, k]
            covariance[i, slot] = total


@step
def _absorb_observations(
    filtered: FilterOutput, t: int, wanted: Wanted, smoothed: Array, r: Array, N: Array, work: _Step
) -> None:
    """Take ``r`` and ``N`` back through the observations of step ``t``."""
    u, D, g, dZ, NK, _ = work
    M = filtered.M
    C = filtered.C
    WP = filtered.WP
    Z = filtered.observations.Z
    p = len(u)
    m = len(r)
    free_columns = wanted.free_columns
    for i in range(p - 1, -1, -1):
        row = t * p + i
        z = filtered.observations.form[t] * p + i
        precision = filtered.precision[row]
        clear_row(u, i)
        clear_row(NK, 0)
        if precision > 0:
            add_combination(u, i, precision, filtered.observations.columns, row, C, len(C))
            for j in range(m):
                gain = M[row, j] * precision
                add_row(u, i, -gain, r, j)
                add_row(NK, 0, gain, N, j)
        variance = precision * (1 + dot_rows(M, row, NK, 0))
        D[i, i] = variance
        for k in range(len(free_columns)):
            gain = M[row, free_columns[k]] * precision
            stored = t * len(free_columns) + k
            dZ[i, k] = dot_rows(u, i, smoothed, k) - gain + dot_rows(WP, stored, NK, 0)
            add_row(WP, stored, gain, M, row)  # undo the filter's update
        if wanted.correlations:
            for j in range(i + 1, p):
                D[i, j] = D[j, i] = -precision * dot_rows(M, row, g, j)
                add_row(g, j, D[i, j], Z, z)
            set_row(g, i, variance, Z, z)
            add_row(g, i, -1.0, NK, 0)
        if precision > 0:
            add_row(NK, 0, -0.5 * variance, Z, z)
            for j in range(m):
                add_row(N, j, -NK[0, j], Z, z)
                if Z[z, j] != 0:
                    add_row(N, j, -Z[z, j], NK, 0)
                    add_row(r, j, Z[z, j], u, i)


@step
def _restore_correlation(L: Array, swaps: Array, work: _Step) -> None:
    recombine(L, swaps, work.u)
    recombine(L, swaps, work.dZ)
    recombine(L, swaps, work.D)
    transpose(work.scratch, work.D)
    recombine(L, swaps, work.scratch)
    transpose(work.D, work.scratch)


@step
def _add_observation_score(
    system: System, C: Array, t: int, wanted: Wanted, work: _Step, score: System, dy: Array
) -> None:
    u = work.u
    last = len(C) - 1
    k = len(system.flat)
    for i in range(len(u)):
        mean_u = u[i, last] * C[last, last]
        dy[t, i] = -mean_u
        score.d[at(score.d, t), i] += mean_u
        for j in range(len(u)):
            if i == j or wanted.correlations:
                score.H[at(score.H, t), i, j] += 0.5 * (dot_rows(u, i, u, j) - work.D[i, j])
        for j in range(len(wanted.free_columns)):
            score.Z[at(score.Z, t), i, wanted.free_columns[j]] += work.dZ[i, j]
        for j in range(k):
            x = system.X[at(system.X, t), i, j]
            with_beta = dot_rows(u, i, C, last - k + j)
            score.X[at(score.X, t), i, j] += system.s[j] * with_beta + system.b[j] * mean_u
            score.b[j] += x * mean_u
            score.s[j] += x * with_beta


@kernel
def run_backward(
    system: System,
    filtered: FilterOutput,
    wanted: Wanted,
    score: System,
    dy: Array,
    mean: Array,
    covariance: Array,
) -> None:
    """Add the gradient to ``score`` and ``dy``, and smooth the readouts of the last steps.

    A matrix of ``score`` that has a time axis gets each step's own term, and ``score.Q`` may
    have one column, for its diagonal alone. ``mean`` is ``(steps, o)``. ``covariance`` is
    ``(steps, o, o)``, or ``(steps, o, 1)`` for variances.
    """
    n, p = dy.shape
    m = len(system.start)
    o = system.W.shape[1]
    C = filtered.C
    last = len(C) - 1
    first = n - len(mean)
    free_columns = wanted.free_columns
    r = padded(m, len(C))
    Tr = padded(m, len(C))
    smoothed = padded(o, len(C))
    N = square(m)
    TN = square(m)
    NT = square(m)
    NP = padded(integer(1), m)
    work = _Step(padded(p, len(C)), square(p), padded(p, m), padded(p, o), NP, square(p))
    T = empty_sparse(m)
    for t in range(n - 1, -1, -1):
        index = score.transition_index[t]
        for i in range(m):
            score.c[at(score.c, index), i] += r[i, last] * C[last, last]
        for pair in range(len(wanted.pairs)):
            i = wanted.pairs[pair, 0]
            j = wanted.pairs[pair, 1]
            slot = j if score.Q.shape[2] > 1 else 0
            score.Q[at(score.Q, index), i, slot] += 0.5 * (dot_rows(r, i, r, j) - N[i, j])

        if is_new(system.T, system.transition_index, t, t + 1):
            compress(T, system.T, at(system.T, system.transition_index[t]), flag(True))
        multiply(TN, T, N)
        multiply(Tr, T, r)
        transpose(NT, TN)
        multiply(N, T, NT)
        if len(free_columns) > 0:
            _smooth_readouts(filtered, t * o, o, Tr, smoothed)
            for k in range(o):
                clear_row(NP, 0)
                add_combination(NP, 0, 1.0, filtered.WP, t * o + k, TN, m)
                for i in range(m):
                    score.T[at(score.T, index), i, free_columns[k]] += (
                        dot_rows(r, i, smoothed, k) - NP[0, i]
                    )
        elif t >= first:
            _smooth_readouts(filtered, (t - first) * o, o, Tr, smoothed)
            _store_moments(
                system.W[at(system.W, t)],
                filtered.WP,
                (t - first) * o,
                N,
                smoothed,
                last,
                NP,
                mean[t - first],
                covariance[t - first],
            )
        for i in range(m):
            set_row(r, i, 1.0, Tr, i)

        _absorb_observations(filtered, t, wanted, smoothed, r, N, work)
        if len(filtered.observations.L) > 0:
            form = filtered.observations.form[t]
            _restore_correlation(
                filtered.observations.L[form], filtered.observations.swaps[form], work
            )
        _add_observation_score(system, C, t, wanted, work, score, dy)
        if t % TIDY_EVERY == 0:
            tidy(N, r, NT)

    for i in range(m):
        score.a1[i] = r[i, last] * C[last, last]
        if wanted.start:
            for j in range(m):
                score.P1[i, j] = 0.5 * (dot_rows(r, i, r, j) - N[i, j])
