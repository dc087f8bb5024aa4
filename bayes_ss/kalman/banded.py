"""A fast path: the likelihood of the differenced series, in O(m) a step.

For a time-invariant model of one series with no gaps, differencing removes the diffuse states
and leaves a moving average. Its covariance is banded Toeplitz, and linear in the entries. Schur's
recursion gives the Cholesky factor. The gradient needs the sums along the diagonals of the
inverse, which the Gohberg-Semencul formula gives from its first column.

Differencing squares the condition number, so with variances near zero the path declines, and
the Kalman filter takes over.
"""

from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.jit import inner, summing

# The most that rounding errors may be magnified, on average over the observations.
_MOST_CONDITION = 2e4
_NEGLIGIBLE = 1e-100  # relative to one; smaller numbers would soon turn denormal


class Banded(NamedTuple):
    """The plan of the fast path for one system. All of it is constant."""

    log_jacobian: float  # from the diffuse states to the first observations
    differencing: Array  # coefficients from L^0 up
    basis: Array  # (entries + 1, band) autocovariances for each entry, then the constant ones
    columns: Array  # (regressors + 1, steps) differenced regressors, then the known mean

    def flatten(self) -> Array:
        head = [self.log_jacobian, len(self.differencing), self.basis.shape[1], len(self.columns)]
        return np.concatenate([head, self.differencing, self.basis.ravel(), self.columns.ravel()])


@summing
def _dot(left: Array, right: Array) -> float:
    total = 0.0
    for i in range(len(right)):
        total += left[i] * right[i]
    return total


@summing
def _add(target: Array, factor: float, source: Array) -> None:
    for i in range(len(source)):
        target[i] += factor * source[i]


@summing
def _schur(L: Array, shifted: Array) -> int:
    """Row ``t`` of ``L`` becomes column ``t`` of the factor. Gives the last that differs, or -1."""
    band = L.shape[1]
    for t in range(1, len(L)):
        old = L[t - 1]
        new = L[t]
        second = shifted[t : t + band]
        reflection = second[0] / old[0]
        if abs(reflection) < 1e-18 and _dot(second, second) < 1e-36:
            return t - 1
        if not abs(reflection) < 1:
            return -1
        shrink = np.sqrt((1 - reflection) * (1 + reflection))
        stretch = 1 / shrink
        for j in range(band):
            new[j] = (old[j] - reflection * second[j]) * stretch
            second[j] = shrink * second[j] - reflection * new[j]
    return len(L) - 1


@summing
def _solve(L: Array, values: Array, count: int) -> None:
    """By the factor. ``values`` has room for a band beyond ``count``, which ends as zeros."""
    band = L.shape[1]
    floor = _NEGLIGIBLE * np.sqrt(_dot(values, values))
    for t in range(count):
        column = L[min(t, len(L) - 1)]
        value = 0.0 if abs(values[t]) < floor else values[t] / column[0]
        _add(values[t + 1 : t + band], -value, column[1:])
        values[t] = value
    for t in range(count, len(values)):
        values[t] = 0.0


@summing
def _solve_transposed(L: Array, values: Array, count: int) -> None:
    band = L.shape[1]
    floor = _NEGLIGIBLE * np.sqrt(_dot(values, values))
    for t in range(count - 1, -1, -1):
        column = L[min(t, len(L) - 1)]
        rest = values[t] - _dot(values[t + 1 : t + band], column[1:])
        values[t] = 0.0 if abs(rest) < floor else rest / column[0]


@inner
def banded_likelihood(plan: Array, entries: Array, y: Array, concentrate: bool, out: Array) -> bool:
    """Fill ``out`` as the filter would, or give False and leave it alone."""
    order = int(plan[1])
    band = int(plan[2])
    width = int(plan[3])
    size = len(entries)
    count = len(y) - order + 1
    first_basis = 4 + order
    differencing = plan[4:first_basis]
    first_column = first_basis + (size + 1) * band
    gamma = np.zeros(count + band)
    for i in range(size + 1):
        _add(gamma, entries[i] if i < size else 1.0, plan[first_basis + i * band :][:band])
    unit = gamma[0]  # all that follows is in units of this variance
    if not 0 < unit < np.inf:
        return False
    L = np.empty((count, band))
    for j in range(band):
        gamma[j] /= unit
        L[0, j] = gamma[j]
    last = _schur(L, gamma)
    if last < 0:
        return False
    L = L[: last + 1]
    log_determinant = count * np.log(unit) + 2 * (count - 1 - last) * np.log(L[last, 0])
    product = 1.0
    for t in range(last + 1):
        product *= L[t, 0]  # each is at most one
        if product < _NEGLIGIBLE or t == last:
            log_determinant = log_determinant + 2 * np.log(product)
            product = 1.0

    # Rows: the regressors, the data, and the first column of the inverse.
    rows = np.zeros((width + 1, count + band))
    data = width - 1
    for c in range(width):
        _add(rows[c], -1.0, plan[first_column + c * count :][:count])
    for lag in range(order):
        if differencing[lag] != 0:
            _add(rows[data], differencing[lag], y[order - 1 - lag :][:count])
    rows[width, 0] = 1.0
    for c in range(width + 1):
        _solve(L, rows[c], count)
    scale = squares = 1.0
    for c in range(width):  # modified Gram-Schmidt, twice for nearly collinear regressors
        for earlier in range(2 * c):
            _add(rows[c], -_dot(rows[earlier % c], rows[c]), rows[earlier % c])
        squares = _dot(rows[c], rows[c])
        if c < data:
            log_determinant += np.log(squares / unit)
        elif concentrate:
            scale = squares / unit / (count - data)
        norm = np.sqrt(squares if c < data else unit * scale)
        for t in range(count):
            rows[c, t] /= norm
    constant = (count - data) * np.log(2 * np.pi * scale)
    value = plan[0] - (log_determinant + constant + squares / unit / scale) / 2

    slopes = np.zeros(band)
    weighted = np.zeros(count)
    x = rows[width]
    for c in range(width + 1):
        _solve_transposed(L, rows[c], count)
    for t in range(count):
        weighted[t] = (count - 2 * t) * x[t]
    for lag in range(min(band, count)):
        inverse_sum = (_dot(x[lag:], weighted) - lag * _dot(x[lag:], x[:count])) / x[0]
        if lag == 0 and not inverse_sum < _MOST_CONDITION * count:
            return False
        for c in range(width):
            slopes[lag] += _dot(rows[c, lag:], rows[c, :count])
        slopes[lag] = (slopes[lag] - inverse_sum) / unit * (1.0 if lag else 0.5)
    if not np.isfinite(value):  # as when a value is missing
        return False
    out[0] = value
    out[1] = scale
    for i in range(size):
        out[2 + i] = _dot(plan[first_basis + i * band :], slopes)
    for lag in range(order):
        if differencing[lag] != 0:
            _add(
                out[2 + size + order - 1 - lag :],
                -differencing[lag] / np.sqrt(unit * scale),
                rows[data, :count],
            )
    return True
