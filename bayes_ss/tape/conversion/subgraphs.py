"""An operation that a tape lacks. PyTensor computes it, and its derivatives of any order."""

import math
import threading
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.gradient import NullTypeGradError
from pytensor.graph.basic import Variable
from pytensor.graph.replace import vectorize_graph

from bayes_ss.aliases import Array
from bayes_ss.errors import ModelError
from bayes_ss.tape.kernels.operations import CALL
from bayes_ss.tape.symbols import Scalar, Source, Symbol, flat

# Compiling takes seconds, which only repays an operation that is used this often.
_INTERPRETED_CALLS = 20_000
_lock = threading.RLock()  # PyTensor's functions keep their work in shared storage


def interpreted(inputs: list[Variable], outputs: Variable | list[Variable]) -> Callable:
    """A PyTensor function for which nothing is compiled."""
    return pytensor.function(inputs, outputs, mode=Mode("py", None), on_unused_input="ignore")


class PyTensorCall(ABC):
    """An ``External`` whose results are arrays of these shapes, end to end."""

    def __init__(self, name: str, shapes: Sequence[tuple[int, ...]]) -> None:
        self.name = name
        self.shapes = shapes
        self.size = sum(map(math.prod, shapes))

    @abstractmethod
    def evaluate(self, points: Array) -> Array:
        """From (lane, argument) to (lane, result). No argument is NaN."""

    def slopes(self, arguments: tuple[Scalar, ...], position: int) -> Sequence[Scalar]:
        """Of the result at this position, for each argument."""
        raise self._no_derivative()

    def _no_derivative(self) -> ModelError:
        return ModelError(
            f"PyTensor has no derivative of {self.name}. Write the function without it, or "
            "use filter='bootstrap', which needs none."
        )

    def results(self, arguments: Array) -> list[Array]:
        """As arrays of symbols."""
        given = tuple(arguments)
        symbols = flat([Symbol(CALL, given, Source(self, i)) for i in range(self.size)])
        ends = np.cumsum([math.prod(shape) for shape in self.shapes])
        parts = np.split(symbols, ends[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, self.shapes, strict=True)]

    def __call__(self, points: Array) -> Array:
        results = np.full((len(points), self.size), np.nan)
        known = ~np.isnan(points).any(axis=1)
        try:
            with _lock, np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                if known.any():
                    results[known] = self.evaluate(points[known])
        except Exception as error:
            cause = str(error).partition("\n")[0]
            raise ModelError(f"{self.name} failed in a function of the model: {cause}") from error
        return results


class Subgraph(PyTensorCall):
    """``result`` is a PyTensor vector, computed from the vector ``variable``.

    One that ``is_elementwise`` runs on all lanes at once. Others take them in turn.
    """

    def __init__(
        self,
        name: str,
        shapes: Sequence[tuple[int, ...]],
        variable: Variable,
        result: Variable,
        is_elementwise: bool,
    ) -> None:
        super().__init__(name, shapes)
        self.variable = variable
        self.result = result
        self.is_elementwise = is_elementwise
        self._calls = 0

    def slopes(self, arguments: tuple[Scalar, ...], position: int) -> list[Symbol]:
        first = position * len(arguments)
        row = range(first, first + len(arguments))
        return [Symbol(CALL, arguments, Source(self._jacobian, i)) for i in row]

    @cached_property
    def _jacobian(self) -> "Subgraph":
        try:
            rows = [
                pt.grad(self.result[i], self.variable, disconnected_inputs="ignore")
                for i in range(self.size)
            ]
        except (NotImplementedError, NullTypeGradError) as error:
            raise self._no_derivative() from error
        shape = (self.size, self.variable.type.shape[0])
        return Subgraph(
            self.name, [shape], self.variable, pt.concatenate(rows), self.is_elementwise
        )

    @cached_property
    def _interpreted(self) -> Callable[[Array], Array]:
        if not self.is_elementwise:
            return interpreted([self.variable], self.result)
        lanes = pt.tensor(dtype="float64", shape=(None, *self.variable.type.shape))
        return interpreted([lanes], vectorize_graph(self.result, {self.variable: lanes}))

    @cached_property
    def _compiled(self) -> Callable[[Array], Array]:
        return pytensor.function(
            [self.variable], self.result, mode="NUMBA", on_unused_input="ignore", trust_input=True
        )

    def _at(self, point: Array) -> Array:
        self._calls += 1
        function = self._compiled if self._calls > _INTERPRETED_CALLS else self._interpreted
        try:
            return function(point)
        except (np.linalg.LinAlgError, ArithmeticError):  # an impossible value
            return np.full(self.size, np.nan)

    def evaluate(self, points: Array) -> Array:
        if self.is_elementwise:
            return self._interpreted(points)
        return np.array([self._at(point.copy()) for point in points])
