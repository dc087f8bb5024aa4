"""Covariance matrices of scalars. Any of them may be singular."""

from typing import Any, NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.families.nonlinear.tapes.scalars import at_most, divide, inputs, less, sqrt, switch

# As shares of a variance: a pivot that is only rounding, and one too negative to be that.
_ROUNDING, _INVALID = 1e-14, 1e-8


def lower(matrix: Array) -> Array:
    """The lower triangle of the last two axes, by rows."""
    return matrix[(..., *np.tril_indices(matrix.shape[-1]))]


def symmetric(triangle: Array) -> Array:
    """The inverse of ``lower``."""
    size = int(np.sqrt(2 * triangle.shape[-1]))
    places = np.zeros((size, size), int)
    places[np.tril_indices(size)] = np.arange(triangle.shape[-1])
    return triangle[..., np.maximum(places, places.T)]


def symmetric_inputs(size: int) -> Array:
    return symmetric(inputs(size * (size + 1) // 2))


def gram(matrix: Array, middle: Array | None = None) -> Array:
    """``matrix @ middle @ matrix.T``, each element computed once."""
    left = matrix if middle is None else matrix @ middle
    pairs = zip(*np.tril_indices(len(matrix)), strict=True)
    return symmetric(np.array([left[i] @ matrix[j] for i, j in pairs], object))


class Root(NamedTuple):
    """A lower Cholesky factor. A direction with no variance has a column of zeros."""

    factor: Array
    reciprocals: Array  # of the diagonal, or zero

    @classmethod
    def of(cls, matrix: Array, checked: bool = False) -> "Root":
        """If ``checked``, a matrix that is not a covariance gets NaN on the diagonal."""
        size = len(matrix)
        factor, reciprocals = np.zeros((size, size), object), np.zeros(size, object)
        for j in range(size):
            column, variance = matrix[j:, j] - factor[j:, :j] @ factor[j, :j], matrix[j, j]
            is_flat, root = at_most(column[0] - _ROUNDING * variance, 0.0), sqrt(column[0])
            nothing: Any = 0.0
            if checked:
                faults = less(column[0], -_INVALID * variance) + sum(
                    less(_INVALID * variance * other, rest * rest)
                    for rest, other in zip(column[1:], matrix.diagonal()[j + 1 :], strict=True)
                    if rest != 0
                )
                nothing = switch(less(0.0, faults), np.nan, 0.0)
            factor[j, j] = switch(is_flat, nothing, root)
            reciprocals[j] = switch(is_flat, 0.0, divide(1.0, root))
            factor[j + 1 :, j] = column[1:] * reciprocals[j]
        return cls(factor, reciprocals)

    def solve(self, right: Array) -> Array:
        solution = np.array(right, object)
        for i, reciprocal in enumerate(self.reciprocals):
            solution[i] = (right[i] - self.factor[i, :i] @ solution[:i]) * reciprocal
        return solution

    def solve_transposed(self, right: Array) -> Array:
        return Root(self.factor.T[::-1, ::-1], self.reciprocals[::-1]).solve(right[::-1])[::-1]

    def divide(self, right: Array) -> Array:
        """By the whole matrix, from the left."""
        return self.solve_transposed(self.solve(right))
