"""Types shared by every layer."""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.Generator | None

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def returning(
    kind: type[_Result], method: Callable[_Arguments, Any]
) -> Callable[_Arguments, _Result]:
    """For type checkers: an inherited method, whose result is of a narrower class."""
    return method
