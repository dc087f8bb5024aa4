"""What a user may pass for a parameter, told apart without importing PyMC."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayes_ss.aliases import Array
from bayes_ss.errors import ModelError, listing, shown
from bayes_ss.pymc_values import is_distribution, is_prior_object, is_symbolic, plain_tensor
from bayes_ss.storage.stored import Stored, Unstored
from bayes_ss.system.domains import Domain


@dataclass(frozen=True)
class Variance(Stored):
    """Says of the variance what would otherwise be said of ``sigma``.

    Parameters
    ----------
    value
        A number, a prior such as ``pm.InverseGamma.dist(2, 1)`` or a PyMC expression, for the
        square of ``sigma``. For several series it may also be a fixed covariance matrix.

    Examples
    --------
    >>> nile = bs.datasets.load("nile")
    >>> by_variance = bs.LocalLevel(bs.Variance(1600)) + bs.Irregular(120)
    >>> by_sigma = bs.LocalLevel(40) + bs.Irregular(120)
    >>> bool(by_variance.fit(nile).loglike == by_sigma.fit(nile).loglike)
    True
    """

    value: Any = None

    def __post_init__(self) -> None:
        if isinstance(self.value, Variance | VaryingScale):
            raise ModelError(f"Variance cannot hold another {type(self.value).__name__}.")
        object.__setattr__(self, "value", freeze(self.value, "Variance"))


@dataclass(frozen=True)
class VaryingScale(Stored):
    """Stands for a ``sigma`` that has a factor for each step. See ``system.varying``."""

    sigma: Any = None
    _domains: ClassVar[Mapping[str, Domain]]  # of its other arguments


@dataclass(frozen=True)
class ByName(Stored):
    """Numbers given by label, from a dict, a Series or a DataFrame."""

    items: tuple[tuple[Hashable, Any], ...]

    def __repr__(self) -> str:
        return repr(dict(self.items))


@dataclass(frozen=True)
class ByColumn(Stored):
    """A prior for each regressor, from a dict that holds more than numbers."""

    items: tuple[tuple[Hashable, Any], ...]


@dataclass(frozen=True)
class Numbers(Stored):
    """An array as an immutable value."""

    data: bytes
    shape: tuple[int, ...]

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.frombuffer(self.data).reshape(self.shape).astype(dtype or float)

    def _to_store(self) -> dict[str, Any]:
        return {"array": np.asarray(self)}

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> Self:
        return cls(state["array"].tobytes(), state["array"].shape)

    def __repr__(self) -> str:
        small = np.prod(self.shape) <= 12
        return repr(np.asarray(self).tolist()) if small else f"<array of shape {self.shape}>"


class ValueKind(Enum):
    """How a parameter gets its value."""

    DEFAULT = auto()  # estimated under the default prior
    FIXED = auto()
    PRIOR = auto()  # estimated under the user's prior
    EXPRESSION = auto()  # computed by the user's PyMC model


def without_variance(value: Any) -> Any:
    """What was given, whether it was said of a sigma or of its square."""
    return value.value if isinstance(value, Variance) else value


def kind_of(value: Any) -> ValueKind:
    """The kind of a frozen value."""
    if isinstance(value, VaryingScale):
        value = value.sigma
    value = without_variance(value)
    if value is None:
        return ValueKind.DEFAULT
    if isinstance(value, Unstored) and not value.is_prior:
        return ValueKind.EXPRESSION
    if is_symbolic(value):
        return ValueKind.PRIOR if is_distribution(value) else ValueKind.EXPRESSION
    return ValueKind.PRIOR if is_prior_object(value) else ValueKind.FIXED


def _by_name(value: pd.Series | Mapping[Hashable, Any], argument: str) -> ByName:
    items = tuple((key, freeze(item, f"{argument}[{key!r}]")) for key, item in value.items())
    for _, item in items:
        if kind_of(item) is not ValueKind.FIXED or isinstance(item, Variance):
            raise ModelError(
                f"{argument} is given by name, so each of its values must be a number."
            )
    return ByName(items)


def freeze(value: Any, argument: str) -> Any:
    """An immutable form of a parameter's value."""
    if isinstance(value, type):
        raise ModelError(
            f"{argument} is the class {value.__name__}. Give it arguments, as in "
            "pm.HalfNormal.dist(1)."
        )
    if (
        value is None
        or isinstance(value, Variance | VaryingScale | ByName | Numbers)
        or is_prior_object(value)
    ):
        return value
    if is_symbolic(value):
        is_constant = type(value).__name__ == "TensorConstant"
        return freeze(value.data, argument) if is_constant else plain_tensor(value)
    if isinstance(value, pd.DataFrame):
        value = {row: value.loc[row] for row in value.index}
    if isinstance(value, pd.Series | Mapping):
        return _by_name(value, argument)
    if isinstance(value, list | tuple) and any(is_symbolic(item) for item in value):
        raise ModelError(f"{argument} is a list of PyMC variables. Join them with pm.math.stack.")
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "iuf":
        raise ModelError(
            f"{argument} must be None, numbers, a prior such as pm.HalfNormal.dist(1), "
            f"or a PyMC variable, not {shown(value)}."
        )
    if not np.isfinite(array).all():
        raise ModelError(f"{argument} must be finite, not {value!r}. Use None to estimate it.")
    return float(array) if array.ndim == 0 else Numbers(array.astype(float).tobytes(), array.shape)


def is_zero(value: Any) -> bool:
    """Whether a frozen value is the one number zero, which leaves an optional term out."""
    return isinstance(value, float) and value == 0


def numbers_in(value: Any) -> Array:
    """Every number of a fixed value, for checks that need no labels."""
    if isinstance(value, ByName):
        return np.concatenate([numbers_in(item) for _, item in value.items] or [np.zeros(0)])
    return np.ravel(value)


def as_array(value: Any, axes: Sequence[Sequence[Hashable]], argument: str) -> Array:
    """A fixed value with the given labels on each axis. One number stands for all."""
    shape = tuple(map(len, axes))
    if isinstance(value, ByName):
        given = dict(value.items)
        if not axes and len(given) == 1:
            return as_array(value.items[0][1], (), argument)
        if not axes or set(given) != set(axes[0]):
            expected = f"the names {listing(axes[0], 12)}" if axes else "one number"
            raise ModelError(
                f"{argument} needs {expected}, but has the names {listing(given, 12)}."
            )
        return np.array([as_array(given[key], axes[1:], argument) for key in axes[0]])
    array = np.asarray(value, float)
    if array.ndim == 0:
        return np.full(shape, array)
    if array.squeeze().shape != tuple(length for length in shape if length != 1):
        expected = f"shape {shape}" if shape else "one number"
        raise ModelError(f"{argument} needs {expected}, but has shape {array.shape}.")
    return array.reshape(shape)
