"""Exact means and variances of readouts and disturbances, and the one-step residuals."""

from typing import Literal, NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.algebra import at
from bayes_ss.compiled.jit import integer, kernel, step
from bayes_ss.compiled.rows import add_row, dot_rows, padded, set_row
from bayes_ss.kalman.backward import Wanted, run_backward
from bayes_ss.kalman.filter import FilterOutput, prior_triangle, run_filter
from bayes_ss.kalman.packed import Packed, system_at
from bayes_ss.kalman.system import System

# Which data an estimate is given: all, those up to its step, or those before it.
Conditioning = Literal["smoothed", "filtered", "predicted"]

# Rounding error, relative to its own column, is not information about an unknown.
_RANK_TOLERANCE = 1e-11


class ReadoutMoments(NamedTuple):
    mean: Array  # (steps, o)
    covariance: Array  # (steps, o, o), or (steps, o, 1) for variances alone


class Innovations(NamedTuple):
    """One-step errors. Each series is also conditioned on those before it (Cholesky order)."""

    errors: Array  # (n, p) of unit variance; NaN if missing, or if it fixes a diffuse unknown
    log_sd: Array  # (n, p) NaN where missing

    def log_densities(self) -> Array:
        """The terms of the log-likelihood; NaN where missing."""
        return -self.log_sd - np.nan_to_num(np.log(2 * np.pi) + self.errors**2) / 2


class SmoothingErrors(NamedTuple):
    """``E[e] = H u``, ``Var[e] = H - H D H``, ``E[w] = Q r`` and ``Var[w] = Q - Q N Q``."""

    u: Array  # (n, p)
    D: Array  # (n, p, p)
    r: Array  # (n, m)
    N: Array  # (n, m, m), or (n, m, 1) for its diagonal


@step
def _rotate_in(R: Array, row: Array, floor: Array) -> tuple[float, float]:
    """Add ``row[0]`` to the triangle. Gives its residual, and the factor that widens its sd.

    The residual is NaN if the row pins down a new unknown.
    """
    last = len(R) - 1
    factor = 1.0
    for j in range(last):
        if R[j, j] > 0:
            norm = np.hypot(R[j, j], row[0, j])
            cosine = R[j, j] / norm
            sine = row[0, j] / norm
            factor /= cosine
            set_row(row, 1, -sine, R, j)
            set_row(R, j, cosine, R, j)
            add_row(R, j, sine, row, 0)
            add_row(row, 1, cosine, row, 0)
            set_row(row, 0, 1.0, row, 1)
        elif abs(row[0, j]) > floor[j]:
            set_row(R, j, np.sign(row[0, j]), row, 0)
            return np.nan, factor * R[j, j]
        row[0, j] = 0.0
    return row[0, last], factor


@step
def _evaluate(
    system: System,
    filtered: FilterOutput,
    t: int,
    place: int,
    R: Array,
    floor: Array,
    rest: Array,
    solved: Array,
    out: ReadoutMoments,
) -> None:
    """Put at ``place`` the moments for step ``t``, when ``R`` holds all that is known of delta."""
    W = system.W[at(system.W, t)]
    mean = out.mean[place]
    covariance = out.covariance[place]
    first = place * len(W)
    last = len(R) - 1
    for i in range(len(W)):
        set_row(rest, 0, 1.0, filtered.WA, first + i)
        known = True
        size = 0.0
        for j in range(last):
            solved[i, j] = 0.0
            if R[j, j] > 0:
                solved[i, j] = rest[0, j] / R[j, j]
                size += abs(solved[i, j])
                add_row(rest, 0, -solved[i, j], R, j)
            elif abs(rest[0, j]) > size * floor[j]:
                known = False
        mean[i] = rest[0, last] if known else np.nan
    for i in range(len(W)):
        for slot in range(covariance.shape[1]):
            j = slot if covariance.shape[1] > 1 else i
            total = dot_rows(solved, i, solved, j)
            for k in range(W.shape[1]):
                total += filtered.WP[first + i, k] * W[j, k]
            covariance[i, slot] = np.inf if np.isnan(mean[i] + mean[j]) else total


@kernel
def _forward(
    system: System, filtered: FilterOutput, predicted: bool, out: ReadoutMoments, steps: Innovations
) -> None:
    n, p = steps.errors.shape
    o = system.W.shape[1]
    size = len(filtered.C)
    E = filtered.observations.columns
    first = n - len(out.mean)
    R = prior_triangle(system, size - 1)
    row = padded(integer(2), size)
    solved = padded(o, size)
    floor = np.zeros(size)
    for i in range(n * p):
        for j in range(size):
            floor[j] = max(floor[j], _RANK_TOLERANCE * abs(E[i, j]) * filtered.precision[i] ** 0.5)
    for t in range(n):
        if predicted and t >= first:
            _evaluate(system, filtered, t, t - first, R, floor, row, solved, out)
        for i in range(p):
            if filtered.precision[t * p + i] > 0:
                root = np.sqrt(filtered.precision[t * p + i])
                set_row(row, 0, root, E, t * p + i)
                steps.errors[t, i], factor = _rotate_in(R, row, floor)
                steps.log_sd[t, i] = np.log(factor / root)
        if not predicted and t >= first:
            _evaluate(system, filtered, t, t - first, R, floor, row, solved, out)
        if len(filtered.observations.L) > 0:  # put the series back in their own order
            for i in range(p - 1, -1, -1):
                j = filtered.observations.swaps[filtered.observations.form[t], i]
                for values in (steps.errors, steps.log_sd):
                    values[t, i], values[t, j] = values[t, j], values[t, i]


def _empty_moments(system: System, steps: int, joint: bool = False) -> ReadoutMoments:
    o = system.W.shape[1]
    return ReadoutMoments(np.zeros((steps, o)), np.zeros((steps, o, o if joint else 1)))


def _no_innovations(y: Array) -> Innovations:
    return Innovations(np.full(y.shape, np.nan), np.full(y.shape, np.nan))


def _zero_score(system: System) -> System:
    zeros = [np.zeros((1, *a.shape[1:]) if a.ndim > 1 else a.shape) for a in system]
    return System(*zeros)._replace(
        P1=np.zeros_like(system.P1),
        start=system.start,
        flat=system.flat,
        transition_index=np.arange(len(system.transition_index), dtype=np.int64),
    )


def moments(
    packed: Packed,
    entries: Array,
    y: Array,
    kind: Conditioning,
    *,
    first: int = 0,
    joint: bool = False,
) -> ReadoutMoments:
    """Moments of the readouts from step ``first`` on.

    A readout that the data so far do not determine has mean NaN and infinite variance.
    """
    system = system_at(entries, *packed)
    filtered = run_filter(system, y, first, kind == "predicted")
    out = _empty_moments(system, len(y) - first, joint)
    if kind == "smoothed":
        nothing = Wanted(np.zeros((0, 2), np.int64), np.zeros(0, np.int64), False, False)
        run_backward(system, filtered, nothing, _zero_score(system), np.zeros(y.shape), *out)
    else:
        _forward(system, filtered, kind == "predicted", out, _no_innovations(y))
    return out


def innovations(packed: Packed, entries: Array, y: Array) -> Innovations:
    system = system_at(entries, *packed)
    found = _no_innovations(y)
    _forward(system, run_filter(system, y, len(y), False), False, _empty_moments(system, 0), found)
    return found


def smoothing_means(packed: Packed, entries: Array, y: Array) -> tuple[Array, Array]:
    """The ``u`` and ``r`` of ``smoothing_errors``, without the cost of their variances."""
    system = system_at(entries, *packed)
    score = _zero_score(system)._replace(c=np.zeros((len(y), len(system.start))))
    nothing = Wanted(np.zeros((0, 2), np.int64), np.zeros(0, np.int64), False, False)
    dy = np.zeros(y.shape)
    filtered = run_filter(system, y, len(y), False)
    run_backward(system, filtered, nothing, score, dy, *_empty_moments(system, 0))
    return -dy, score.c


def smoothing_errors(
    packed: Packed, entries: Array, y: Array, *, joint: bool = False
) -> SmoothingErrors:
    """The disturbance smoother. It is the gradient, kept apart for each step."""
    system = system_at(entries, *packed)
    n, p = y.shape
    m = len(system.start)
    score = _zero_score(system)._replace(
        H=np.zeros((n, p, p)), c=np.zeros((n, m)), Q=np.zeros((n, m, m if joint else 1))
    )
    pairs = np.ascontiguousarray(np.argwhere(np.ones((m, m)) if joint else np.eye(m)), np.int64)
    wanted = Wanted(pairs, np.zeros(0, np.int64), True, False)
    dy = np.zeros((n, p))
    filtered = run_filter(system, y, n, False)
    run_backward(system, filtered, wanted, score, dy, *_empty_moments(system, 0))
    u = -dy
    r = score.c
    rr = r[:, :, None] * (r[:, None, :] if joint else r[:, :, None])
    return SmoothingErrors(u, u[:, :, None] * u[:, None, :] - 2 * score.H, r, rr - 2 * score.Q)
