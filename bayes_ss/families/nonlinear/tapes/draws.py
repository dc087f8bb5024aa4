"""PyTensor's random variables on a tape. Each lane's own random input seeds them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pytensor.tensor.random.op import RandomVariable

from bayes_ss.aliases import Array
from bayes_ss.families.nonlinear.tapes.external import External
from bayes_ss.families.nonlinear.tapes.pieces import Piece
from bayes_ss.families.nonlinear.tapes.scalars import Scalar, flat, is_symbolic


@dataclass
class Chance:
    """Stands for every generator of a graph."""

    seed: Scalar
    streams: int = 0  # taken so far


class _Draw(External):
    """Its arguments are the piece's inputs that vary, and then the seed."""

    def __init__(self, piece: Piece, values: Sequence[Any], stream: int) -> None:
        self.piece, self.values, self.stream = piece, values, stream
        self.shapes = self._shapes()
        super().__init__(str(piece.op), sum(int(np.prod(shape)) for shape in self.shapes))

    def _inputs(self, points: Array, rng: np.random.Generator) -> list[Any]:
        """Those that vary have the lanes on their first axis."""
        found, first = [], 0
        for item, value in zip(self.piece.inputs, self.values, strict=True):
            if is_symbolic(value):
                part, first = points[:, first : first + value.size], first + value.size
                value = part.reshape(len(points), *value.shape).astype(item.dtype)
            found.append(rng if isinstance(value, Chance) else value)
        return found

    def _one(self, point: Array, rng: np.random.Generator) -> list[Array]:
        pairs = zip(self._inputs(point[None], rng.spawn(1)[0]), self.values, strict=True)
        results = self.piece.function(*(new[0] if is_symbolic(old) else new for new, old in pairs))
        return [result for result in results if not isinstance(result, np.random.Generator)]

    def _shapes(self) -> list[tuple[int, ...]]:
        point = np.full(len(flat(*filter(is_symbolic, self.values))), 0.5)
        return [np.shape(result) for result in self._one(point, np.random.default_rng(0))]

    def _draw(self, points: Array, rng: np.random.Generator) -> Array:
        return np.array([flat(*self._one(point, rng)) for point in points], float)

    def _possible(self, points: Array, rng: np.random.Generator) -> Array:
        """NaN in the lanes whose parameters NumPy refuses."""
        try:
            return self._draw(points, rng)
        except ValueError:
            if len(points) == 1:
                return np.full((1, self.size), np.nan)
            return np.vstack([self._possible(half, rng) for half in np.array_split(points, 2)])

    def evaluate(self, points: Array) -> Array:
        bits = int(points[0, -1].view(np.uint64))
        return self._possible(points, np.random.default_rng([bits, self.stream]))


class _BatchedDraw(_Draw):
    """A plain random variable, which draws for all lanes at once."""

    def _shapes(self) -> list[tuple[int, ...]]:
        op, (_, size, *parameters) = self.piece.op, self.values
        shapes = [np.shape(value) for value in parameters]
        cuts = [len(shape) - depth for shape, depth in zip(shapes, op.ndims_params, strict=True)]
        self.cores = [shape[cut:] for shape, cut in zip(shapes, cuts, strict=True)]
        batch = np.broadcast_shapes(*(shape[:cut] for shape, cut in zip(shapes, cuts, strict=True)))
        self.batch = batch if size is None else tuple(map(int, size))
        support = op._supp_shape_from_params(parameters, shapes) if op.ndim_supp else ()
        return [(*self.batch, *support)]

    def _draw(self, points: Array, rng: np.random.Generator) -> Array:
        size, parameters = (len(points), *self.batch), []
        given = zip(self._inputs(points, rng)[2:], self.values[2:], self.cores, strict=True)
        for value, old, core in given:
            if is_symbolic(old):
                value = np.expand_dims(value, tuple(range(1, len(size + core) - old.ndim)))
            parameters.append(np.broadcast_to(value, size + core))
        return np.reshape(self.piece.op.rng_fn(rng, *parameters, size), (len(points), self.size))


def drawn(piece: Piece, values: Sequence[Any], chance: Chance) -> list[Any]:
    """The outputs of a piece that takes a generator."""
    chance.streams += 1
    kind = _BatchedDraw if isinstance(piece.op, RandomVariable) else _Draw
    draw = kind(piece, values, chance.streams)
    parts = iter(draw.shaped(flat(*filter(is_symbolic, values), chance.seed), draw.shapes))
    return [next(parts) if hasattr(item, "dtype") else chance for item in piece.outputs]
