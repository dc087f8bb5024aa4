"""Covariance matrices of scalars. Any of them may be singular.

A tape cannot branch, so Cholesky's method computes both outcomes of each pivot, and a ``switch``
takes a column of zeros where the pivot is only rounding.
"""

from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.tape.symbols import Scalar, at_most, divide, inputs, is_zero, less, sqrt, switch

# As shares of a variance: a pivot that is only rounding, and one too negative to be that.
_ROUNDING = 1e-14
_INVALID = 1e-8


def lower(matrix: Array) -> Array:
    """The lower triangle of the last two axes, by rows."""
    rows, columns = np.tril_indices(matrix.shape[-1])
    return matrix[..., rows, columns]


def symmetric(triangle: Array) -> Array:
    """The inverse of ``lower``."""
    size = int(np.sqrt(2 * triangle.shape[-1]))
    places = np.zeros((size, size), int)
    places[np.tril_indices(size)] = np.arange(triangle.shape[-1])
    return triangle[..., np.maximum(places, places.T)]


def symmetric_inputs(size: int) -> Array:
    """A symmetric matrix of new symbols."""
    return symmetric(inputs(size * (size + 1) // 2))


def gram(matrix: Array, middle: Array | None = None) -> Array:
    """``matrix @ middle @ matrix.T``, each element computed once."""
    left = matrix if middle is None else matrix @ middle
    pairs = zip(*np.tril_indices(len(matrix)), strict=True)
    return symmetric(np.array([left[i] @ matrix[j] for i, j in pairs], object))


def _nan_if_indefinite(column: Array, variances: Array) -> Scalar:
    """For a column whose pivot is not positive: zero if all of it is only rounding, or else NaN."""
    tolerance = _INVALID * variances[0]
    is_negative = less(column[0], -tolerance)
    are_correlated = [
        less(tolerance * variance, covariance * covariance)
        for covariance, variance in zip(column[1:], variances[1:], strict=True)
        if not is_zero(covariance)
    ]
    return switch(less(0.0, is_negative + sum(are_correlated)), np.nan, 0.0)


class Root(NamedTuple):
    """A lower Cholesky factor. A direction with no variance has a column of zeros."""

    factor: Array
    reciprocals: Array  # of the diagonal, or zero

    @classmethod
    def of(cls, matrix: Array, checked: bool = False) -> "Root":
        """If ``checked``, a matrix that is not a covariance gets NaN on the diagonal."""
        size = len(matrix)
        factor = np.zeros((size, size), object)
        reciprocals = np.zeros(size, object)
        for j in range(size):
            column = matrix[j:, j] - factor[j:, :j] @ factor[j, :j]
            pivot = column[0]
            is_singular = at_most(pivot - _ROUNDING * matrix[j, j], 0.0)
            root = sqrt(pivot)
            if_singular = _nan_if_indefinite(column, matrix.diagonal()[j:]) if checked else 0.0
            factor[j, j] = switch(is_singular, if_singular, root)
            reciprocals[j] = switch(is_singular, 0.0, divide(1.0, root))
            factor[j + 1 :, j] = column[1:] * reciprocals[j]
        return cls(factor, reciprocals)

    def solve(self, right: Array) -> Array:
        """``inverse(factor) @ right``, by forward substitution."""
        solution = np.array(right, object)
        for i, reciprocal in enumerate(self.reciprocals):
            solution[i] = (right[i] - self.factor[i, :i] @ solution[:i]) * reciprocal
        return solution

    def solve_transposed(self, right: Array) -> Array:
        """``inverse(factor.T) @ right``. With both axes reversed, that matrix is lower too."""
        reversed_root = Root(self.factor.T[::-1, ::-1], self.reciprocals[::-1])
        return reversed_root.solve(right[::-1])[::-1]

    def divide(self, right: Array) -> Array:
        """``inverse(factor @ factor.T) @ right``."""
        return self.solve_transposed(self.solve(right))
