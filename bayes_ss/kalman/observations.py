"""Observations rewritten as uncorrelated scalars, so that the filter takes them one at a time.

With ``H = L D L'`` on the observed part of a row, ``L^-1 y`` has a diagonal covariance and the
same density. A partly missing row then needs no special treatment. Series keep their order, unless
one with almost no noise would come before one that it is correlated with: ``L`` would then be
huge, and the filter would lose its square in digits.
"""

from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.algebra import at, factorize, solve_lower, solve_upper
from bayes_ss.compiled.jit import inner, step
from bayes_ss.compiled.rows import padded
from bayes_ss.kalman.system import System

_LARGEST_MULTIPLIER = 300.0


class Observations(NamedTuple):
    """Consecutive steps share a *form* while ``Z``, ``H`` and the factor ``L`` stay the same."""

    valid: bool  # False if H is not a covariance matrix
    form: Array  # (n,)
    Z: Array  # (forms * p, m)
    h: Array  # (forms, p) variances
    L: Array  # (forms, p, p), or no forms if H is diagonal
    swaps: Array  # (forms, p) place i changes with this later one, in turn, before L applies
    columns: Array  # (n * p, unknowns + 1): zeros for unknown states, regressors, then the data


@step
def _is_correlated(H: Array) -> bool:
    for t in range(len(H)):
        for i in range(H.shape[1]):
            for j in range(i):
                if H[t, i, j] != 0:
                    return True
    return False


@inner
def _number_forms(system: System, y: Array, correlated: bool) -> Array:
    form = np.zeros(len(y), np.int64)
    for t in range(1, len(y)):
        changed = len(system.Z) > 1 or len(system.H) > 1
        if correlated:
            for i in range(y.shape[1]):
                changed |= np.isnan(y[t, i]) != np.isnan(y[t - 1, i])
        form[t] = form[t - 1] + changed
    return form


@inner
def _typical_changes(y: Array) -> Array:
    """The unit in which each series' noise is judged."""
    sizes = np.zeros(y.shape[1])
    for i in range(len(sizes)):
        last = np.nan
        count = 0
        for t in range(len(y)):
            if not np.isnan(y[t, i]):
                if not np.isnan(last):
                    sizes[i] += abs(y[t, i] - last)
                    count += 1
                last = y[t, i]
        sizes[i] /= count
    return sizes


@step
def _exchange(matrix: Array, i: int, j: int) -> None:
    if i == j:
        return
    for k in range(matrix.shape[1]):
        matrix[i, k], matrix[j, k] = matrix[j, k], matrix[i, k]


@inner
def _pivoted(H: Array, seen: Array, sizes: Array, swaps: Array) -> Array:
    """``H`` in a safe order, which goes to ``swaps``. Missing series keep their places."""
    p = len(H)
    ordered = H.copy()
    rest = H.copy()
    for i in range(p):
        for j in range(p):
            rest[i, j] *= seen[i] * seen[j] / (sizes[i] * sizes[j])
    for j in range(p):
        best = j
        unsafe = False
        for i in range(j + 1, p):
            unsafe |= abs(rest[i, j]) > _LARGEST_MULTIPLIER * abs(rest[j, j])
            if rest[i, i] > rest[best, best] and seen[i]:
                best = i
        if not unsafe:
            best = j
        swaps[j] = best
        for matrix in (ordered, rest):
            _exchange(matrix, j, best)
            for k in range(p):
                matrix[k, j], matrix[k, best] = matrix[k, best], matrix[k, j]
        if rest[j, j] > 0:
            for i in range(j + 1, p):
                for k in range(j + 1, p):
                    rest[i, k] -= rest[i, j] * rest[j, k] / rest[j, j]
    return ordered


@step
def separate(L: Array, swaps: Array, rows: Array, first: int) -> None:
    """Turn a row for each series, from ``first`` on, into one for each uncorrelated scalar."""
    for i in range(len(swaps)):
        _exchange(rows, first + i, first + swaps[i])
    solve_lower(L, rows, first)


@step
def recombine(L: Array, swaps: Array, rows: Array) -> None:
    """The transpose of ``separate``, which takes derivatives back to the series."""
    solve_upper(L, rows)
    for i in range(len(swaps) - 1, -1, -1):
        _exchange(rows, i, swaps[i])


@inner
def decorrelate(system: System, y: Array, carried: int) -> Observations:
    """Prepare the data for a filter with ``carried`` unknown first states."""
    n, p = y.shape
    m = len(system.start)
    k = len(system.flat)
    correlated = _is_correlated(system.H)
    form = _number_forms(system, y, correlated)
    forms = form[n - 1] + 1
    Z = padded(forms * p, m)
    columns = padded(n * p, carried + k + 1)
    h = np.zeros((forms, p))
    L = np.zeros((forms if correlated else 0, p, p))
    swaps = np.zeros((len(L), p), np.int64)
    sizes = _typical_changes(y) if correlated else np.zeros(p)
    seen = np.zeros(p)
    valid = True
    for t in range(n):
        f = form[t]
        for i in range(p):
            seen[i] = not np.isnan(y[t, i])
            if seen[i]:
                rest = y[t, i] - system.d[at(system.d, t), i]
                for j in range(k):
                    x = system.X[at(system.X, t), i, j]
                    columns[t * p + i, carried + j] = -x * system.s[j]
                    rest -= x * system.b[j]
                columns[t * p + i, carried + k] = rest
        if t == 0 or f != form[t - 1]:
            for i in range(p):
                h[f, i] = system.H[at(system.H, t), i, i]
                valid &= h[f, i] >= 0
                for j in range(m):
                    Z[f * p + i, j] = system.Z[at(system.Z, t), i, j]
            if correlated:
                H = _pivoted(system.H[at(system.H, t)], seen, sizes, swaps[f])
                valid &= factorize(H, seen, L[f], h[f])
                separate(L[f], swaps[f], Z, f * p)
        if correlated:
            separate(L[f], swaps[f], columns, t * p)
    return Observations(valid, form, Z, h, L, swaps, columns)
