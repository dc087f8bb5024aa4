"""Unconstrained, unit-free coordinates for the free parameters.

A standard deviation is the absolute value of its coordinate, and a bounded number the sine of
one. Unlike a logarithm or a logit, these reach the boundary, where they turn a constrained
optimum into an ordinary smooth one.
"""

from collections.abc import Mapping

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.system.parameters import Guess, Parameter
from bayes_ss.system.stack import COMPLEX_STEP


class Coordinates:
    def __init__(self, parameters: list[Parameter], guesses: Mapping[str, Guess]) -> None:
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
        self.unit, self.origin = np.zeros(self.size), np.zeros(self.size)
        for parameter, where in self.slices.items():
            guess, (lower, upper) = guesses[parameter.name], parameter.domain.box
            if np.isfinite(upper - lower):
                self.unit[where], self.origin[where] = (upper - lower) / 2, (upper + lower) / 2
            elif np.isfinite(lower) or np.isfinite(upper):
                above = np.isfinite(lower)
                self.unit[where] = np.ravel(guess.unit) * (1 if above else -1)
                self.origin[where] = lower if above else upper
            else:
                self.unit[where], self.origin[where] = (
                    np.ravel(guess.unit),
                    np.ravel(guess.starts[0]),
                )

    def value(self, parameter: Parameter, point: Array) -> Array:
        """One parameter's value; ``point`` may be complex."""
        where = self.slices[parameter]
        x = point[where]
        if self.is_bounded[where.start]:
            base = self.origin[where] + self.unit[where] * np.sin(x)
            base += np.clip(base.real, self.lower[where], self.upper[where]) - base.real
        elif self.is_real[where.start]:
            base = self.origin[where] + self.unit[where] * x
        else:
            base = self.origin[where] + self.unit[where] * np.where(x.real < 0, -x, x)
        return parameter.domain.from_base(np, base, parameter.shape)

    def values(self, point: Array) -> dict[str, Array]:
        return {parameter.name: self.value(parameter, point) for parameter in self.parameters}

    def stepped(self, parameter: Parameter, point: Array, coordinate: int) -> Array:
        """The value after a complex step in one coordinate."""
        moved = point.astype(complex)
        moved[coordinate] += 1j * COMPLEX_STEP
        return self.value(parameter, moved)

    def from_base(self, base: Array) -> Array:
        x = (base - self.origin) / self.unit
        return np.where(self.is_bounded, np.arcsin(np.clip(x, -1, 1)), x)

    def from_values(self, values: Mapping[str, Array]) -> Array:
        return self.from_base(
            np.concatenate([p.domain.to_base(np.asarray(values[p.name])) for p in self.parameters])
        )

    def fold(self, point: Array) -> Array:
        """The one point in the principal range that has the same values."""
        folded = np.where(self.is_real, point, np.abs(point))
        return np.where(self.is_bounded, np.arcsin(np.sin(point)), folded)

    def nearest_boundary(self, point: Array) -> Array:
        """For a folded point; NaN for a coordinate that has no boundary."""
        edge = np.where(self.is_bounded, np.where(point < 0, -np.pi / 2, np.pi / 2), 0.0)
        return np.where(self.is_real, np.nan, edge)

    def jacobian(self, point: Array) -> Array:
        """Derivatives of the parameters' varying elements, a row for each."""
        jacobian = np.zeros((self.size, self.size))
        for parameter, where in self.slices.items():
            for j in range(where.start, where.stop):
                jacobian[where, j] = np.ravel(self.stepped(parameter, point, j)).imag[
                    parameter.varying
                ]
        return jacobian / COMPLEX_STEP
