"""Unconstrained, unit-free coordinates for the free parameters.

A standard deviation is the absolute value of its coordinate, a number with one bound is a
square, and one with two bounds a sine. Unlike a logarithm or a logit, these reach the boundary,
where they turn a constrained optimum into an ordinary smooth one.
"""

from collections.abc import Mapping

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.system.domains import Correlation
from bayes_ss.system.parameters import Guess, ModelParameter
from bayes_ss.system.stack import COMPLEX_STEP


def with_coordinate(point: Array, j: int, value: float) -> Array:
    """A copy of a point, with its ``j``-th coordinate replaced."""
    moved = point.copy()
    moved[j] = value
    return moved


class Coordinates:
    """The map from a point of the optimiser to ``origin + unit * f(point)``, and on to values."""

    def __init__(self, parameters: list[ModelParameter], guesses: Mapping[str, Guess]) -> None:
        self.parameters = parameters
        sizes = [len(parameter.varying) for parameter in parameters]
        ends = np.cumsum(sizes)
        self.slices = {
            p: slice(end - size, end) for p, size, end in zip(parameters, sizes, ends, strict=True)
        }
        self.size = sum(sizes)
        self.lower, self.upper = np.repeat([p.domain.box for p in parameters], sizes, axis=0).T
        self.is_scale = np.repeat([p.is_scale for p in parameters], sizes)
        self.is_bounded = np.isfinite(self.lower) & np.isfinite(self.upper)
        self.is_real = np.isinf(self.lower) & np.isinf(self.upper)
        self.unit = np.zeros(self.size)
        self.origin = np.zeros(self.size)
        for parameter, where in self.slices.items():
            guess = guesses[parameter.name]
            lower, upper = parameter.domain.box
            if np.isfinite(upper - lower):
                self.unit[where] = (upper - lower) / 2
                self.origin[where] = (upper + lower) / 2
            elif np.isfinite(lower) or np.isfinite(upper):
                above = np.isfinite(lower)
                self.unit[where] = np.ravel(guess.unit) * (1 if above else -1)
                self.origin[where] = lower if above else upper
            else:
                self.unit[where] = np.ravel(guess.unit)
                self.origin[where] = np.ravel(guess.starts[0])

    def base(self, point: Array) -> tuple[Array, Array]:
        """The base coordinates, and the derivative of each."""
        factor = np.where(self.is_scale, np.sign(point), np.where(self.is_real, 1.0, point))
        shape = np.where(self.is_bounded, np.sin(point), factor * point)
        power = np.where(self.is_scale | self.is_real, 1, 2)
        slope = np.where(self.is_bounded, np.cos(point), factor * power)
        return np.clip(self.origin + self.unit * shape, self.lower, self.upper), self.unit * slope

    def from_base(self, base: Array) -> Array:
        x = (base - self.origin) / self.unit
        x = np.where(self.is_bounded, np.arcsin(np.clip(x, -1, 1)), x)
        return np.where(self.is_scale | self.is_bounded | self.is_real, x, np.sqrt(np.abs(x)))

    def values(self, point: Array) -> dict[str, Array]:
        return self._values(self.base(point)[0], point)

    def symbolic_values(self, point: Array) -> dict[str, Array]:
        """``values`` for recording, which cannot look at a sign."""
        shape = np.where(self.is_scale, np.abs(point), np.where(self.is_real, point, point**2))
        shape[self.is_bounded] = np.sin(point[self.is_bounded])
        return self._values(self.origin + self.unit * shape, point)

    def _values(self, base: Array, point: Array) -> dict[str, Array]:
        return {
            p.name: self._value(p, base[..., where], point[..., where])
            for p, where in self.slices.items()
        }

    @staticmethod
    def _value(parameter: ModelParameter, base: Array, point: Array) -> Array:
        if isinstance(parameter.domain, Correlation):
            return parameter.domain.from_angles(point, parameter.shape)
        return parameter.domain.from_base(np, base, parameter.shape)

    def _derivatives(self, parameter: ModelParameter, point: Array) -> Array:
        """Of every element of the value, with a row for each of the parameter's coordinates."""
        where = self.slices[parameter]
        base, slope = (array[where] for array in self.base(point))
        own = point[where]
        steps = 1j * COMPLEX_STEP * np.eye(len(own))
        values = self._value(parameter, base + slope * steps, own + steps)
        return np.imag(values).reshape(len(own), -1) / COMPLEX_STEP

    def gradient(self, point: Array, for_values: Mapping[str, Array]) -> Array:
        slope = self.base(point)[1]
        for parameter, where in self.slices.items():
            outer = for_values[parameter.name].ravel()
            if parameter.domain.is_elementwise:
                slope[where] *= outer
            else:
                slope[where] = self._derivatives(parameter, point) @ outer
        return slope

    def fold(self, point: Array) -> Array:
        """The one point in the principal range that has the same values."""
        folded = np.where(self.is_real, point, np.abs(point))
        folded = np.where(self.is_bounded, np.arcsin(np.sin(point)), folded)
        for p, where in self.slices.items():
            if isinstance(p.domain, Correlation):
                folded[where] = p.domain.principal_angles(point[where], p.shape)
        return folded

    def nearest_boundary(self, point: Array) -> Array:
        """For a folded point; NaN for a coordinate that has no boundary."""
        edge = np.where(self.is_bounded, np.where(point < 0, -np.pi / 2, np.pi / 2), 0.0)
        return np.where(self.is_real, np.nan, edge)

    def jacobian(self, point: Array) -> Array:
        """Derivatives of the parameters' varying elements, a row for each."""
        jacobian = np.zeros((self.size, self.size))
        for parameter, where in self.slices.items():
            jacobian[where, where] = self._derivatives(parameter, point)[:, parameter.varying].T
        return jacobian

    def elements(self, point: Array) -> Array:
        """The varying elements of all the parameters."""
        values = self.values(point)
        return np.concatenate([np.ravel(values[p.name])[p.varying] for p in self.parameters])

    # In linear coordinates a variance, or a bounded base coordinate, is a coordinate itself.

    @property
    def linear_bounds(self) -> tuple[Array, Array]:
        lower = np.where(self.is_bounded, -1.0, np.where(self.is_real, -np.inf, 0.0))
        return lower, np.where(self.is_bounded, 1.0, np.inf)

    def linear(self, point: Array) -> Array:
        return np.where(self.is_bounded, np.sin(point), np.where(self.is_real, point, point**2))

    def linear_slope(self, point: Array) -> Array:
        return np.where(self.is_bounded, np.cos(point), np.where(self.is_real, 1.0, 2 * point))

    def from_linear(self, linear: Array) -> Array:
        unbounded = np.where(self.is_real, linear, np.sqrt(np.maximum(linear, 0)))
        return np.where(self.is_bounded, np.arcsin(np.clip(linear, -1, 1)), unbounded)
