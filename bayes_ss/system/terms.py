"""The entries of the system matrices that depend on parameters."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bayes_ss.system.parameters import ModelParameter
from bayes_ss.system.values import ValueKind


@dataclass(frozen=True, eq=False)
class Term:
    """Entries that depend on parameters: ``function(xp, *values)``.

    ``xp`` is NumPy or ``pytensor.tensor``. The function is differentiated with complex numbers,
    so it must not use ``abs``, comparisons or casts to float. ``shape`` is that of its value: a
    vector is a column, or with ``diagonal`` a diagonal matrix, and three axes put time first.
    ``is_covariance`` promises a positive semi-definite value, which then needs no check.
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
        return self.shape if len(self.shape) == 3 else (1, *self.shape, 1, 1)[:3]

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
    """The term that is the parameter as it stands."""
    return Term(same, [parameter], parameter.shape, diagonal)


def squared(parameter: ModelParameter) -> Term:
    """The diagonal covariance matrix with these standard deviations."""
    return Term(square, [parameter], parameter.shape, diagonal=True, is_covariance=True)
