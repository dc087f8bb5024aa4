"""The parameters that a user declares for functions of their own."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import ModelError, is_number
from bayes_ss.storage.stored import Stored
from bayes_ss.system.blocks import Block
from bayes_ss.system.domains import SCALE, Domain
from bayes_ss.system.parameters import Guess, ModelParameter, Prior, Profile, scale_guess
from bayes_ss.system.values import ValueKind, freeze


@dataclass(frozen=True)
class Parameter(Stored):
    """A named parameter of ``LinearGaussian`` or ``Nonlinear``.

    The default prior is uniform between two bounds, half-normal with ``scale`` from one bound,
    and otherwise normal around ``start``.

    Parameters
    ----------
    value : float, array-like, prior or PyMC expression, optional
        Numbers fix the parameter. By default it is estimated, under the default prior.
    lower, upper : float, optional
        Its bounds. By default it has none.
    shape : int or tuple of int, default ()
        Its shape, if it is an array.
    start : float or array-like, optional
        A likely value, from which the search starts. The normal prior's centre is otherwise 0.
    scale : float, optional
        The size of its uncertainty, in its own units. The default is 1, or with one bound twice
        the distance from there to ``start``.
    """

    value: Any = None
    lower: float = field(default=-np.inf, kw_only=True)
    upper: float = field(default=np.inf, kw_only=True)
    shape: Any = field(default=(), kw_only=True)
    start: Any = field(default=None, kw_only=True)
    scale: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for argument in ("value", "start"):
            object.__setattr__(self, argument, freeze(getattr(self, argument), argument))
        object.__setattr__(self, "shape", tuple(np.atleast_1d(self.shape).astype(int).tolist()))
        if not self.lower < self.upper:
            raise ModelError(f"lower must be below upper, not {self.lower} and {self.upper}.")
        if self.scale is not None and not (is_number(self.scale) and self.scale > 0):
            raise ModelError(f"scale must be a positive number, not {self.scale!r}.")
        if self.start is not None and not self._domain.allows(np, np.asarray(self.start)):
            raise ModelError(f"start must be {self._domain.requirement}, not {self.start!r}.")

    @property
    def _domain(self) -> Domain:
        return Domain(float(self.lower), float(self.upper))

    def _guess(self, data: Profile | None) -> Guess:
        finite = np.isfinite([self.lower, self.upper])
        given = [] if self.start is None else [np.asarray(self.start)]
        if finite.all():
            starts = [self.lower + share * (self.upper - self.lower) for share in (0.6, 0.9, 0.2)]
            text = f"Uniform({self.lower:g}, {self.upper:g})"
            return Guess(Prior("Beta", {"alpha": 1.0, "beta": 1.0}, text), given + starts)
        if finite.any():
            bound, sign = (self.lower, 1) if finite[0] else (self.upper, -1)
            distance = np.abs(given[0] - bound).max() if given else 0
            scale = self.scale or 2 * distance or 1.0
            starts = [bound + sign * scale * share for share in (0.5, 0.02)]
            return Guess(Prior("HalfNormal", {"sigma": scale}), given + starts, scale)
        scale = self.scale or 1.0
        centre = given[0] if given else 0.0
        return Guess(
            Prior("Normal", {"mu": centre, "sigma": scale}),
            [*given, centre + 0.3 * scale, centre - 0.3 * scale],
            scale,
        )


@dataclass(frozen=True)
class Sigma(Parameter):
    """A standard deviation among the ``parameters`` of ``LinearGaussian`` or ``Nonlinear``.

    Parameters
    ----------
    value : float, array-like, prior or PyMC expression, optional
        Numbers fix it. By default it is estimated, under a half-normal prior.
    shape : int or tuple of int, default ()
        Its shape, if it is an array.
    start : float or array-like, optional
        A likely value, from which the search starts.
    scale : float, optional
        The scale of the half-normal prior. By default, the size of a typical change in ``y``.
    """

    lower: float = field(default=0.0, init=False, repr=False)
    upper: float = field(default=np.inf, init=False, repr=False)

    @property
    def _domain(self) -> Domain:
        return SCALE

    def _guess(self, data: Profile | None) -> Guess:
        size: float | Array
        if data is None:
            size = 1.0
        elif self.shape == data.step.shape:
            size = data.step
        else:
            size = np.median(data.step)
        guess = scale_guess(self.scale or size)
        if self.start is None:
            return guess
        return Guess(guess.prior, [np.asarray(self.start)], guess.unit)


Declared = tuple[tuple[str, Parameter], ...]


def declare(parameter: Parameter, block: Block, name: str) -> tuple[ModelParameter, Array]:
    """Add a parameter to a block. With it comes a valid value to try functions on."""
    axes = {f"{name}_dim_{i}": range(length) for i, length in enumerate(parameter.shape)}
    declared = block.parameter(name, parameter.value, parameter._domain, parameter._guess, axes)
    if declared.kind is ValueKind.FIXED:
        return declared, declared.fixed_value
    return declared, np.full(parameter.shape, parameter._guess(None).starts[0], float)


def read_declared(parameters: Any) -> Declared:
    """The argument ``parameters``, frozen. A bare value stands for a ``Parameter`` of it."""
    try:
        given = dict(parameters)
    except (TypeError, ValueError):
        raise ModelError("parameters must be a dict, such as {'noise': bs.Sigma()}.") from None
    return tuple((key, v if isinstance(v, Parameter) else Parameter(v)) for key, v in given.items())


def with_values(declared: Declared, values: Mapping[str, Any]) -> Declared:
    return tuple((key, replace(old, value=values.get(key, old.value))) for key, old in declared)
