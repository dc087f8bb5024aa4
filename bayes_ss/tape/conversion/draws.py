"""PyTensor's random variables on a tape.

A tape has no generator. It has one random input instead, whose bits seed a NumPy generator
whenever the interpreter calls Python for a draw.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor.random.op import RandomVariable

from bayes_ss.aliases import Array
from bayes_ss.tape.conversion.fragments import Fragment, is_numeric
from bayes_ss.tape.conversion.subgraphs import PyTensorCall
from bayes_ss.tape.symbols import Symbol, flat, is_symbolic


@dataclass
class Randomness:
    """Stands for every generator of a graph."""

    seed: Symbol
    streams: int = 0  # taken so far


class _Draw(PyTensorCall):
    """Its arguments are the fragment's inputs that vary, and then the seed."""

    def __init__(self, fragment: Fragment, values: Sequence[Any], stream: int) -> None:
        self.fragment = fragment
        self.values = values
        self.stream = stream
        super().__init__(str(fragment.op), self._shapes())

    def _inputs(self, points: Array, rng: np.random.Generator) -> list[Any]:
        """Those that vary have the lanes on their first axis."""
        inputs: list[Any] = []
        first = 0
        for item, value in zip(self.fragment.inputs, self.values, strict=True):
            if is_symbolic(value):
                part = points[:, first : first + value.size]
                inputs.append(part.reshape(len(points), *value.shape).astype(item.dtype))
                first += value.size
            else:
                inputs.append(rng if isinstance(value, Randomness) else value)
        return inputs

    def _draw_one(self, point: Array, rng: np.random.Generator) -> list[Array]:
        pairs = zip(self._inputs(point[None], rng.spawn(1)[0]), self.values, strict=True)
        inputs = [numbers[0] if is_symbolic(value) else numbers for numbers, value in pairs]
        results = self.fragment.function(*inputs)
        return [result for result in results if not isinstance(result, np.random.Generator)]

    def _shapes(self) -> list[tuple[int, ...]]:
        point = np.full(len(flat(*filter(is_symbolic, self.values))), 0.5)
        return [np.shape(result) for result in self._draw_one(point, np.random.default_rng(0))]

    def _draw(self, points: Array, rng: np.random.Generator) -> Array:
        return np.array([flat(*self._draw_one(point, rng)) for point in points], float)

    def _draw_where_possible(self, points: Array, rng: np.random.Generator) -> Array:
        """NaN in the lanes whose parameters NumPy refuses, which are found by bisection."""
        try:
            return self._draw(points, rng)
        except ValueError:
            if len(points) == 1:
                return np.full((1, self.size), np.nan)
            halves = np.array_split(points, 2)
            return np.vstack([self._draw_where_possible(half, rng) for half in halves])

    def evaluate(self, points: Array) -> Array:
        bits = int(points[0, -1].view(np.uint64))
        return self._draw_where_possible(points, np.random.default_rng([bits, self.stream]))


class _BatchedDraw(_Draw):
    """A plain random variable, which draws for all lanes at once.

    Its inputs are a generator, a size and the parameters. The last axes of a parameter, its
    *core*, belong to one draw, and the earlier ones to the *batch* of independent draws.
    """

    def _shapes(self) -> list[tuple[int, ...]]:
        _, size, *parameters = self.values
        batches = []
        self.cores = []
        for value, core_ndim in zip(parameters, self.fragment.op.ndims_params, strict=True):
            shape = np.shape(value)
            batches.append(shape[: len(shape) - core_ndim])
            self.cores.append(shape[len(shape) - core_ndim :])
        self.batch = np.broadcast_shapes(*batches) if size is None else tuple(map(int, size))
        return [(*self.batch, *self._support_shape())]

    def _support_shape(self) -> tuple[int, ...]:
        """Of one draw. PyTensor infers it from parameters whose shapes are known."""
        op = self.fragment.op
        if not op.ndim_supp:
            return ()
        generator, _, *variables = self.fragment.inputs
        parameters = [
            pt.tensor(dtype=variable.dtype, shape=value.shape) if is_symbolic(value) else value
            for variable, value in zip(variables, self.values[2:], strict=True)
        ]
        draw = op.make_node(generator, None, *parameters).outputs[1]
        return draw.type.shape[-op.ndim_supp :]

    def _draw(self, points: Array, rng: np.random.Generator) -> Array:
        size = (len(points), *self.batch)
        parameters = []
        given = zip(self._inputs(points, rng)[2:], self.values[2:], self.cores, strict=True)
        for numbers, value, core in given:
            if is_symbolic(value):  # the batch's missing axes go after that of the lanes
                numbers = np.expand_dims(numbers, tuple(range(1, len(size + core) - value.ndim)))
            parameters.append(np.broadcast_to(numbers, size + core))
        draws = self.fragment.op.rng_fn(rng, *parameters, size)
        return np.reshape(draws, (len(points), self.size))


def drawn(fragment: Fragment, values: Sequence[Any], randomness: Randomness) -> list[Any]:
    """The outputs of a fragment that takes a generator."""
    randomness.streams += 1
    kind = _BatchedDraw if isinstance(fragment.op, RandomVariable) else _Draw
    draw = kind(fragment, values, randomness.streams)
    results = iter(draw.results(flat(*filter(is_symbolic, values), randomness.seed)))
    return [next(results) if is_numeric(item) else randomness for item in fragment.outputs]
