"""The recursions, on plain arrays.

A row is ``[x', y]``. The factor is the upper triangle ``[[R, z], [0, r]]`` of the QR
decomposition of the rows so far: ``R'R = X'X``, ``R b = z`` gives least squares, and ``r^2`` is
the residual sum of squares. It starts at zero, and a row of ``R`` stays exactly zero until the
data tell its regressor from the earlier ones.

The other recursions carry ``b`` and ``V = (X'X)^-1``. The factor runs beside them, since ``V``
cannot reveal the rank, nor how far ``b`` has strayed from least squares.
"""

import math

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.jit import kernel, step

INFORMATION, USUAL, CORRECTED, OLS_START = range(4)

# Both are shares of a column's own length, so that units play no part.
_ROUNDING = 1e-12  # a smaller part outside the span of the earlier columns is rounding error
_INVOLVED = 1e-8  # a column that contributes less takes no part in a collinearity


@step
def _length(factor: Array, column: int) -> float:
    total = 0.0
    for i in range(column + 1):
        total = math.hypot(total, factor[i, column])
    return total


@step
def _absorb(factor: Array, row: Array) -> float:
    """Rotate a row in, destroying it. Returns its recursive residual, or NaN if the rank rose."""
    k = len(row) - 1
    for j in range(k):
        if factor[j, j] == 0:
            if abs(row[j]) <= _ROUNDING * _length(factor, j):
                continue
            sign = math.copysign(1.0, row[j])
            for i in range(j, k + 1):
                factor[j, i] = sign * row[i]
            return np.nan
        radius = math.hypot(factor[j, j], row[j])
        cos = factor[j, j] / radius
        sin = row[j] / radius
        factor[j, j] = radius
        for i in range(j + 1, k + 1):
            above = factor[j, i]
            factor[j, i] = cos * above + sin * row[i]
            row[i] = cos * row[i] - sin * above
    # The cosines multiply to 1 / sqrt(1 + x'Vx), so what is left of y is already standardised.
    factor[k, k] = math.hypot(factor[k, k], row[k])
    return row[k]


@step
def _invert(factor: Array, inverse: Array) -> None:
    """The inverse of ``R``, with zeros for the regressors that have no pivot yet."""
    for j in range(len(inverse)):
        for i in range(j, -1, -1):
            total = 1.0 if i == j else 0.0
            for m in range(i + 1, j + 1):
                total -= factor[i, m] * inverse[m, j]
            inverse[i, j] = total / factor[i, i] if factor[i, i] != 0 else 0.0


@step
def _times_column(inverse: Array, i: int, factor: Array, j: int) -> float:
    total = 0.0
    for m in range(i, len(inverse)):
        total += inverse[i, m] * factor[m, j]
    return total


@step
def _identified(factor: Array, inverse: Array, i: int) -> bool:
    """Whether regressor ``i`` is free of every exact collinearity."""
    for j in range(i, len(inverse)):
        if factor[j, j] == 0:
            share = abs(_times_column(inverse, i, factor, j)) * _length(factor, i)
            if j == i or share > _INVOLVED * _length(factor, j):
                return False
    return True


@step
def _revise(b: Array, V: Array, row: Array, weight: float, gain: Array) -> float:
    """The Sherman-Morrison step: a row enters with this weight, or leaves if it is negative."""
    k = len(b)
    error = row[k]
    variance = 1 / weight
    for i in range(k):
        gain[i] = 0.0
        for j in range(k):
            gain[i] += V[i, j] * row[j]
        error -= row[i] * b[i]
        variance += row[i] * gain[i]
    for i in range(k):
        b[i] += gain[i] / variance * error
        for j in range(i + 1):
            V[i, j] -= gain[i] / variance * gain[j]
            V[j, i] = V[i, j]
    return error / np.sqrt(variance)


@step
def _rank(factor: Array) -> int:
    rank = 0
    for j in range(len(factor) - 1):
        rank += factor[j, j] != 0
    return rank


@step
def _start_from_ols(factor: Array, inverse: Array, b: Array, V: Array) -> None:
    k = len(b)
    _invert(factor, inverse)
    for i in range(k):
        b[i] = _times_column(inverse, i, factor, k)
        for j in range(k):
            V[i, j] = 0.0
            for m in range(max(i, j), k):
                V[i, j] += inverse[i, m] * inverse[j, m]


@kernel
def advance(
    method: int,
    tau: float,
    count: int,
    factor: Array,
    b: Array,
    V: Array,
    fictitious: Array,
    rows: Array,
    every: bool,
) -> tuple[int, Array, Array, Array, Array, Array]:
    """Take in the rows, changing the state in place, and skip those whose ``y`` is NaN.

    Returns the new count of observations and the recursive residuals; then, after ``every``
    row or else after the last, the coefficients, their standard errors per unit of sigma,
    sigma, and its degrees of freedom.
    """
    n = len(rows)
    k = len(b)
    kept = n if every else 1
    residuals = np.empty(n)
    sigma = np.empty(kept)
    freedom = np.empty(kept)
    mean = np.empty((kept, k))
    unit_errors = np.empty((kept, k))
    row = np.empty(k + 1)
    gain = np.empty(k)
    inverse = np.empty((k, k))
    uses_V = (  # b and V, not the factor, give the answers
        method == USUAL
        or (method == CORRECTED and count >= k)
        or (method == OLS_START and count > k and _rank(factor) == k)
    )
    for t in range(n):
        residuals[t] = np.nan
        if not np.isnan(rows[t, k]):
            count += 1
            for j in range(k + 1):
                row[j] = rows[t, j]
            if uses_V or method == CORRECTED:
                residuals[t] = _revise(b, V, row, 1.0, gain)
            exact = _absorb(factor, row)
            if not uses_V or np.isnan(exact):
                residuals[t] = exact
            if method == CORRECTED and count >= k:
                uses_V = True
                # V0 = tau I stands for the rows (e_j', 0) with weight 1 / tau. One can go only
                # when real data have taken its place: a step dummy keeps its own until the step.
                for j in range(k):
                    if fictitious[j] and factor[j, j] != 0:
                        for i in range(k + 1):
                            row[i] = i == j
                        _revise(b, V, row, -1 / tau, gain)
                        fictitious[j] = False
            elif method == OLS_START and not uses_V and count > k and _rank(factor) == k:
                uses_V = True
                _start_from_ols(factor, inverse, b, V)
        if not every and t < n - 1:
            continue
        slot = t if every else 0
        root = factor[k, k]
        _invert(factor, inverse)
        for i in range(k):
            if uses_V:
                mean[slot, i] = b[i]
                unit_errors[slot, i] = np.sqrt(V[i, i])
                gap = factor[i, k]  # |y - Xb|^2 = r^2 + |z - Rb|^2
                for j in range(i, k):
                    gap -= factor[i, j] * b[j]
                root = math.hypot(root, gap)
            else:
                mean[slot, i] = _times_column(inverse, i, factor, k)
                unit_errors[slot, i] = 0.0
                for j in range(i, k):
                    unit_errors[slot, i] = math.hypot(unit_errors[slot, i], inverse[i, j])
            if method != USUAL and not _identified(factor, inverse, i):
                mean[slot, i] = unit_errors[slot, i] = np.nan
        freedom[slot] = count - _rank(factor)
        sigma[slot] = root / np.sqrt(freedom[slot]) if freedom[slot] > 0 else np.nan
    return count, residuals, mean, unit_errors, sigma, freedom


@kernel
def withdraw(method: int, factor: Array, b: Array, V: Array, row: Array) -> float:
    """Take a row out, in place. Returns one minus its leverage in ``[X, y]``.

    Rounding errors grow by the reciprocal of that. Unless it is positive, nothing was done.
    """
    size = len(row)
    a = np.empty(size)
    out = np.zeros(size)
    remainder = 1.0
    for j in range(size):
        a[j] = row[j]
        for i in range(j):
            a[j] -= factor[i, j] * a[i]
        a[j] /= factor[j, j]
        remainder -= a[j] ** 2
    if not remainder > 0:
        return 0.0
    # With F'a = row, the rotations that turn the unit vector (a, sqrt(remainder)) into (0, 1) turn
    # the factor F above a row of zeros into the new factor above the row that leaves.
    radius = np.sqrt(remainder)
    for j in range(size - 1, -1, -1):
        longer = math.hypot(radius, a[j])
        cos = radius / longer
        sin = a[j] / longer
        radius = longer
        for i in range(j, size):
            above = factor[j, i]
            factor[j, i] = cos * above - sin * out[i]
            out[i] = cos * out[i] + sin * above
    if method != INFORMATION:
        _revise(b, V, row, -1.0, a)
    return remainder
