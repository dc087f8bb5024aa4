"""Observations rewritten as uncorrelated scalars, so that the filter takes them one at a time.

With ``H = L D L'`` on the observed part of a row, ``L^-1 y`` has a diagonal covariance and the
same density. A partly missing row then needs no special treatment.
"""

from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.kalman.algebra import at, factorize, solve_lower
from bayes_ss.kalman.jit import inner, step
from bayes_ss.kalman.rows import padded
from bayes_ss.kalman.system import System


class Observations(NamedTuple):
    """Consecutive steps share a *form* while ``Z``, ``H`` and the factor ``L`` stay the same."""

    valid: bool  # False if H is not a covariance matrix
    form: Array  # (n,)
    Z: Array  # (forms * p, m)
    h: Array  # (forms, p) variances
    L: Array  # (forms, p, p), or no forms if H is diagonal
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
def decorrelate(system: System, y: Array, carried: int) -> Observations:
    """Prepare the data for a filter with ``carried`` unknown first states."""
    n, p = y.shape
    m, k = len(system.start), len(system.flat)
    correlated = _is_correlated(system.H)
    form = _number_forms(system, y, correlated)
    forms = form[n - 1] + 1
    Z, columns = padded(forms * p, m), padded(n * p, carried + k + 1)
    h, L = np.zeros((forms, p)), np.zeros((forms if correlated else 0, p, p))
    seen, valid = np.zeros(p), True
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
                valid &= factorize(system.H[at(system.H, t)], seen, L[f], h[f])
                solve_lower(L[f], Z, f * p)
        if correlated:
            solve_lower(L[f], columns, t * p)
    return Observations(valid, form, Z, h, L, columns)
