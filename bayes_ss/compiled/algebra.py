"""Small matrix operations that the recursions share."""

from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.jit import inner, step
from bayes_ss.compiled.rows import (
    LANES,
    add_row,
    clear_row,
    dot_rows,
    flush_row,
    padded,
    set_row,
    transpose_tile,
)

TIDY_EVERY = 8
# Not a tolerance: decayed numbers are zeroed just before their products would turn denormal,
# which slows many CPUs a hundredfold.
_UNDERFLOW = 1e-140
_QR_ROWS = 64


class Sparse(NamedTuple):
    """A square matrix by rows: row ``i`` is entries ``first[i]`` up to ``first[i + 1]``."""

    first: Array
    column: Array
    value: Array


@inner
def empty_sparse(m: int) -> Sparse:
    return Sparse(np.zeros(m + 1, np.uint64), np.zeros(m * m, np.uint64), np.zeros(m * m))


@inner
def square(m: int) -> Array:
    """A zero matrix, padded both ways so that it can be transposed in tiles."""
    return padded((max(m, 1) + LANES - 1) // LANES * LANES, m)


@step
def at(matrix: Array, t: int) -> int:
    """The index of time ``t`` in a matrix whose time axis may have length one."""
    return t if len(matrix) > 1 else 0


@step
def is_new(matrix: Array, transition_index: Array, t: int, previous: int) -> bool:
    """Whether a transition matrix differs from that of the step handled before, if any."""
    if not 0 <= previous < len(transition_index):
        return True
    return len(matrix) > 1 and transition_index[t] != transition_index[previous]


@step
def compress(out: Sparse, matrices: Array, t: int, transposed: bool) -> None:
    """Keep the non-zero entries of ``matrices[t]``, and one at least in each row."""
    m = matrices.shape[1]
    count = 0
    for i in range(m):
        before = count
        for j in range(m):
            value = matrices[t, j, i] if transposed else matrices[t, i, j]
            if value != 0 or (j == m - 1 and count == before):
                out.column[count] = j
                out.value[count] = value
                count += 1
        out.first[i + 1] = count


@step
def multiply(out: Array, left: Sparse, right: Array) -> None:
    """``out = left @ right``"""
    first, column, value = left
    for i in range(len(first) - 1):
        entry = first[i]
        end = first[i + 1]
        set_row(out, i, value[entry], right, column[entry])
        entry += np.uint64(1)
        while entry < end:
            add_row(out, i, value[entry], right, column[entry])
            entry += np.uint64(1)


@step
def add_combination(
    out: Array, i: int, factor: float, weights: Array, j: int, rows: Array, count: int
) -> None:
    """``out[i] += factor * weights[j, :count] @ rows[:count]``"""
    for k in range(count):
        if weights[j, k] != 0:
            add_row(out, i, factor * weights[j, k], rows, k)


@step
def transpose(out: Array, matrix: Array) -> None:
    for i in range(0, len(matrix), LANES):
        for j in range(0, matrix.shape[1], LANES):
            transpose_tile(out, matrix, i, j)


@step
def tidy(covariance: Array, columns: Array, scratch: Array) -> None:
    """Restore symmetry, whose errors a recursion does not damp, and flush decayed numbers."""
    transpose(scratch, covariance)
    for i in range(len(columns)):
        set_row(covariance, i, 0.5, covariance, i)
        add_row(covariance, i, 0.5, scratch, i)
        flush_row(covariance, i, _UNDERFLOW**2)
        flush_row(columns, i, _UNDERFLOW)


@step
def factorize(matrix: Array, keep: Array, L: Array, D: Array) -> bool:
    """``L D L'`` of the kept rows and columns; False unless they are positive semi-definite.

    Only the strict lower triangle of ``L`` is written. Its diagonal is one.
    """
    size = len(D)
    for j in range(size):
        pivot = matrix[j, j] if keep[j] else 0.0
        is_uncorrelated = True
        for k in range(j):
            if L[j, k] != 0:
                pivot = pivot - L[j, k] * L[j, k] * D[k]
                is_uncorrelated = False
        if keep[j] and not pivot >= -1e-7 * matrix[j, j]:
            return False
        D[j] = pivot if keep[j] and pivot > 1e-14 * matrix[j, j] else 0.0
        for i in range(j + 1, size):
            L[i, j] = 0.0
            if keep[i] and keep[j]:
                rest = matrix[i, j]
                if not is_uncorrelated:
                    for k in range(j):
                        rest -= L[i, k] * L[j, k] * D[k]
                if D[j] > 0:
                    L[i, j] = rest / D[j]
                elif rest * rest > 1e-12 * matrix[i, i] * matrix[j, j]:
                    return False
    return True


@inner
def is_covariance(matrix: Array) -> bool:
    size = len(matrix)
    correlated = False
    for i in range(size):
        for j in range(i):
            correlated |= matrix[i, j] != 0
        if not matrix[i, i] >= 0:
            return False
    if not correlated:
        return True
    return factorize(matrix, np.ones(size), np.zeros((size, size)), np.zeros(size))


@step
def solve_lower(L: Array, rows: Array, first: int) -> None:
    """Multiply ``rows[first : first + len(L)]`` by the inverse of a unit lower triangle."""
    for i in range(len(L)):
        for j in range(i):
            if L[i, j] != 0:
                add_row(rows, first + i, -L[i, j], rows, first + j)


@step
def solve_upper(L: Array, rows: Array) -> None:
    """Multiply ``rows`` by the inverse of the transpose of a unit lower triangle."""
    for i in range(len(L) - 1, -1, -1):
        for j in range(i):
            if L[i, j] != 0:
                add_row(rows, j, -L[i, j], rows, i)


@inner
def triangularize(R: Array, rows: Array, weights: Array) -> None:
    """Fold weighted rows into the triangle ``R`` of a QR factorisation.

    Householder reflections give the same answer whatever the scale of each column.
    """
    size = len(R)
    chunk = padded(size, _QR_ROWS)
    for first in range(0, len(rows), _QR_ROWS):
        for j in range(size):
            clear_row(chunk, j)
        for i in range(min(_QR_ROWS, len(rows) - first)):
            root = np.sqrt(weights[first + i])
            for j in range(size):
                chunk[j, i] = root * rows[first + i, j]
        for j in range(size):
            below = dot_rows(chunk, j, chunk, j)
            if below == 0:
                continue
            norm = np.sqrt(R[j, j] ** 2 + below)
            head = R[j, j] + norm
            inverse = 1 / (norm * head)
            R[j, j] = norm
            for k in range(j + 1, size):
                share = (head * R[j, k] + dot_rows(chunk, j, chunk, k)) * inverse
                R[j, k] = share * head - R[j, k]
                add_row(chunk, k, -share, chunk, j)
