"""The backward pass: Durbin and Koopman's ``r`` and ``N``, which give smoother and gradient.

By Fisher's identity the gradient is a sum of smoothed second moments, such as
``(r r' - N) / 2`` for ``Q``. Uncertainty about the unknowns adds to each such product, so
``r`` has one column per column of ``Filtered.C`` and products are summed over the columns.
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
from bayes_ss.compiled.jit import flag, inner, integer, step
from bayes_ss.compiled.rows import add_row, clear_row, dot_rows, padded, set_row
from bayes_ss.kalman.filter import Filtered
from bayes_ss.kalman.observations import recombine
from bayes_ss.kalman.system import System


class Wanted(NamedTuple):
    """The costly derivatives are computed on request only."""

    pairs: Array  # (count, 2) entries of Q
    watched: Array  # states whose columns of T and Z are wanted; they must be the readouts
    correlations: bool  # the off-diagonal of H
    start: bool  # P1


class _Step(NamedTuple):
    """Work space for the observations of one step."""

    u: Array  # (p, columns) smoothing errors
    D: Array  # (p, p) their covariance
    g: Array  # (p, m) their covariance with r
    dZ: Array  # (p, watched)
    NK: Array  # (1, m)
    scratch: Array  # (p, p)


@step
def _smooth_readouts(filtered: Filtered, first: int, count: int, r: Array, smoothed: Array) -> None:
    for i in range(count):
        clear_row(smoothed, i)
        add_combination(smoothed, i, 1.0, filtered.WA, first + i, filtered.C, len(filtered.C))
        add_combination(smoothed, i, 1.0, filtered.WP, first + i, r, len(r))


@step
def _store_moments(
    W: Array, WP: Array, first: int, N: Array, smoothed: Array, last: int, NP: Array,
    mean: Array, covariance: Array,
) -> None:  # fmt: skip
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
    filtered: Filtered, t: int, wanted: Wanted, smoothed: Array, r: Array, N: Array, work: _Step
) -> None:
    """Take ``r`` and ``N`` back through the observations of step ``t``."""
    u, D, g, dZ, NK, _ = work
    M, C, WP, Z = filtered.M, filtered.C, filtered.WP, filtered.observations.Z
    p, m, watched = len(u), len(r), wanted.watched
    for i in range(p - 1, -1, -1):
        row, z = t * p + i, filtered.observations.form[t] * p + i
        precision = filtered.precision[row]
        clear_row(u, i)
        clear_row(NK, 0)
        if precision > 0:
            add_combination(u, i, precision, filtered.observations.columns, row, C, len(C))
            for j in range(m):
                gain = M[row, j] * precision
                add_row(u, i, -gain, r, j)
                add_row(NK, 0, gain, N, j)
        D[i, i] = variance = precision * (1 + dot_rows(M, row, NK, 0))
        for k in range(len(watched)):
            gain, stored = M[row, watched[k]] * precision, t * len(watched) + k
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
    u, last, k = work.u, len(C) - 1, len(system.flat)
    for i in range(len(u)):
        pull = u[i, last] * C[last, last]
        dy[t, i] = -pull
        score.d[at(score.d, t), i] += pull
        for j in range(len(u)):
            if i == j or wanted.correlations:
                score.H[at(score.H, t), i, j] += 0.5 * (dot_rows(u, i, u, j) - work.D[i, j])
        for j in range(len(wanted.watched)):
            score.Z[at(score.Z, t), i, wanted.watched[j]] += work.dZ[i, j]
        for j in range(k):
            x, spread = system.X[at(system.X, t), i, j], dot_rows(u, i, C, last - k + j)
            score.X[at(score.X, t), i, j] += system.s[j] * spread + system.b[j] * pull
            score.b[j] += x * pull
            score.s[j] += x * spread


@inner
def run_backward(
    system: System, filtered: Filtered, wanted: Wanted, score: System, dy: Array,
    mean: Array, covariance: Array,
) -> None:  # fmt: skip
    """Add the gradient to ``score`` and ``dy``, and smooth the readouts of the last steps.

    A matrix of ``score`` that has a time axis gets each step's own term, and ``score.Q`` may
    have one column, for its diagonal alone. ``mean`` is ``(steps, o)``. ``covariance`` is
    ``(steps, o, o)``, or ``(steps, o, 1)`` for variances.
    """
    n, p = dy.shape
    m, o, C = len(system.start), system.W.shape[1], filtered.C
    last, first, watched = len(C) - 1, n - len(mean), wanted.watched
    r, Tr, smoothed = padded(m, len(C)), padded(m, len(C)), padded(o, len(C))
    N, TN, NT, NP = square(m), square(m), square(m), padded(integer(1), m)
    work = _Step(padded(p, len(C)), square(p), padded(p, m), padded(p, o), NP, square(p))
    T = empty_sparse(m)
    for t in range(n - 1, -1, -1):
        turn = score.turn[t]
        for i in range(m):
            score.c[at(score.c, turn), i] += r[i, last] * C[last, last]
        for pair in range(len(wanted.pairs)):
            i, j = wanted.pairs[pair, 0], wanted.pairs[pair, 1]
            slot = j if score.Q.shape[2] > 1 else 0
            score.Q[at(score.Q, turn), i, slot] += 0.5 * (dot_rows(r, i, r, j) - N[i, j])

        if is_new(system.T, system.turn, t, t + 1):
            compress(T, system.T, at(system.T, system.turn[t]), flag(True))
        multiply(TN, T, N)
        multiply(Tr, T, r)
        transpose(NT, TN)
        multiply(N, T, NT)
        if len(watched) > 0:
            _smooth_readouts(filtered, t * o, o, Tr, smoothed)
            for k in range(o):
                clear_row(NP, 0)
                add_combination(NP, 0, 1.0, filtered.WP, t * o + k, TN, m)
                for i in range(m):
                    score.T[at(score.T, turn), i, watched[k]] += (
                        dot_rows(r, i, smoothed, k) - NP[0, i]
                    )
        elif t >= first:
            _smooth_readouts(filtered, (t - first) * o, o, Tr, smoothed)
            _store_moments(
                system.W[at(system.W, t)], filtered.WP, (t - first) * o, N, smoothed, last, NP,
                mean[t - first], covariance[t - first],
            )  # fmt: skip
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
        for j in range(m if wanted.start else 0):
            score.P1[i, j] = 0.5 * (dot_rows(r, i, r, j) - N[i, j])
