"""A linear model's path as a function of its entries and its noise, as one Op.

The packed system is an input, so the Ops hold no model. See ``kalman.noncentred``.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.bayes.ops import CompiledOp, DifferentiableOp
from bayes_ss.kalman.noncentred import NONCENTRED, readouts_from_noise, readouts_gradient

_INTEGER_INPUTS = {2: "int64", 4: "int64"}


class PathGradient(CompiledOp):
    """The gradient of the weighted readouts, for the entries and for the noise."""

    gufunc_signature = "(e),(z),(z),(r),(i),(n,o),(n,o)->(e),(z)"
    input_dtypes = _INTEGER_INPUTS

    def compute(self, *inputs: Array) -> tuple[Array, Array]:
        return self.for_numba()(*inputs)

    def for_numba(self) -> Callable[..., tuple[Array, Array]]:
        NONCENTRED.link()

        def path_gradient(
            entries: Array,
            noise: Array,
            places: Array,
            reals: Array,
            integers: Array,
            blank: Array,
            weights: Array,
        ) -> Any:
            return readouts_gradient(
                np.ascontiguousarray(entries),
                np.ascontiguousarray(noise),
                np.ascontiguousarray(places),
                np.ascontiguousarray(reals),
                np.ascontiguousarray(integers),
                np.ascontiguousarray(weights),
            )

        return path_gradient


class PathFromNoise(CompiledOp, DifferentiableOp):
    """The readouts at each step. The last input gives only their shape."""

    gufunc_signature = "(e),(z),(z),(r),(i),(n,o)->(n,o)"
    input_dtypes = _INTEGER_INPUTS
    differentiable = (0, 1)
    gradient_op = PathGradient()

    def compute(self, *inputs: Array) -> list[Array]:
        return [self.for_numba()(*inputs)]

    def for_numba(self) -> Callable[..., Array]:
        NONCENTRED.link()

        def path_from_noise(
            entries: Array, noise: Array, places: Array, reals: Array, integers: Array, blank: Array
        ) -> Array:
            return readouts_from_noise(
                np.ascontiguousarray(entries),
                np.ascontiguousarray(noise),
                np.ascontiguousarray(places),
                np.ascontiguousarray(reals),
                np.ascontiguousarray(integers),
                blank.shape[1],
            )

        return path_from_noise
