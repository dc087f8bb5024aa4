"""Normal laws of paths whose precision is block tridiagonal, as that of a VAR(1) is given data.

Many such laws are solved at once. They lie along the last axis, so the inner loops vectorise
however small the blocks are.
"""

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.jit import flag, kernel, step


@step
def _add_product(out: Array, sign: float, left: Array, right: Array, transposed: bool) -> None:
    """``transposed`` applies to ``left``."""
    rows, columns, count = out.shape
    for i in range(rows):
        for k in range(rows):
            factors = left[k, i] if transposed else left[i, k]
            for j in range(columns):
                for law in range(count):
                    out[i, j, law] += sign * factors[law] * right[k, j, law]


@step
def _invert(matrix: Array, pivots: Array) -> None:
    """In place, by Gauss and Jordan."""
    size, _, count = matrix.shape
    for k in range(size):
        for law in range(count):
            pivots[k, law] = matrix[k, k, law]
            matrix[k, k, law] = 1.0
        for j in range(size):
            for law in range(count):
                matrix[k, j, law] /= pivots[k, law]
        for i in range(size):
            if i == k:
                continue
            for j in range(size):
                if j != k:
                    for law in range(count):
                        matrix[i, j, law] -= matrix[i, k, law] * matrix[k, j, law]
            for law in range(count):
                matrix[i, k, law] *= -matrix[k, k, law]


@kernel
def solve_paths(diagonal: Array, above: Array, weighted: Array) -> tuple[Array, Array, Array]:
    """The means, each step's covariance with the one before, and the pivots of the precision.

    ``diagonal`` and ``above`` are the blocks of the precision, as (steps, size, size, laws);
    ``above[t]`` joins step ``t - 1`` to step ``t``. ``weighted`` is the precision times the mean,
    as (steps, size, 1, laws). It is overwritten, and ``diagonal`` becomes the variances.
    """
    steps, size, _, count = diagonal.shape
    gains = np.zeros(diagonal.shape)
    lagged = np.zeros(diagonal.shape)
    means = np.zeros(weighted.shape)
    pivots = np.zeros((steps, size, count))
    plain = flag(False)
    transposed = flag(True)
    for t in range(steps):
        if t > 0:
            _add_product(gains[t], 1.0, above[t], diagonal[t - 1], transposed)
            _add_product(diagonal[t], -1.0, gains[t], above[t], plain)
            _add_product(weighted[t], -1.0, gains[t], weighted[t - 1], plain)
        _invert(diagonal[t], pivots[t])
        _add_product(means[t], 1.0, diagonal[t], weighted[t], plain)
    for t in range(steps - 1, 0, -1):
        _add_product(means[t - 1], -1.0, gains[t], means[t], transposed)
        _add_product(lagged[t], -1.0, diagonal[t], gains[t], plain)
        _add_product(diagonal[t - 1], -1.0, gains[t], lagged[t], transposed)
    return means, lagged, pivots
