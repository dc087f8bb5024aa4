"""The entries of the system matrices that depend on parameters."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bayes_ss.system.parameters import ModelParameter
from bayes_ss.system.values import ValueKind


@dataclass(frozen=True, eq=False)
class Term:
    """Entries of a system matrix that depend on parameters.

    Parameters
    ----------
    function
        Called as ``function(xp, *values)``, where ``xp`` is NumPy or ``pytensor.tensor``. It is
        differentiated with complex numbers, so it must not use ``abs``, comparisons or casts to
        float.
    inputs
        The parameters whose values it takes, from ``Block.parameter``.
    shape
        That of its value. A vector is a column, and three axes put time first.
    diagonal
        Whether a vector is instead the diagonal of a matrix.
    is_covariance
        Promises a positive semi-definite value, which then needs no check.
    """

    function: Callable[..., Any]
    inputs: Sequence[ModelParameter]
    shape: tuple[int, ...] = ()
    diagonal: bool = False
    is_covariance: bool = False

    @property
    def size(self) -> int:
        return int(math.prod(self.shape))

    @property
    def layout(self) -> tuple[int, ...]:
        """The shape as (time, rows, columns)."""
        if self.diagonal:
            return 1, self.size, self.size
        if len(self.shape) == 3:
            return self.shape
        rows, columns = (*self.shape, 1, 1)[:2]  # a vector is one column
        return 1, rows, columns

    @property
    def is_fixed(self) -> bool:
        return all(parameter.kind is ValueKind.FIXED for parameter in self.inputs)

    def evaluate(self, xp: Any, values: Mapping[str, Any]) -> Any:
        return self.function(xp, *(values[parameter.name] for parameter in self.inputs))


def same(xp: Any, value: Any) -> Any:
    return value


def square(xp: Any, value: Any) -> Any:
    return value * value


def covariance(xp: Any, sigma: Any, correlation: Any) -> Any:
    return sigma[:, None] * sigma[None, :] * correlation


def itself(parameter: ModelParameter, diagonal: bool = False) -> Term:
    """The term that is a parameter as it stands.

    Parameters
    ----------
    parameter
        From ``Block.parameter``.
    diagonal
        Whether a vector is the diagonal of a matrix, and not a column.

    Returns
    -------
    Term
        Of the parameter's shape.
    """
    return Term(same, [parameter], parameter.shape, diagonal)


def squared(parameter: ModelParameter) -> Term:
    """The diagonal covariance matrix with given standard deviations.

    Parameters
    ----------
    parameter
        One standard deviation or a vector of them, from ``Block.parameter``.

    Returns
    -------
    Term
        For ``Q`` or ``H``.
    """
    return Term(square, [parameter], parameter.shape, diagonal=True, is_covariance=True)
