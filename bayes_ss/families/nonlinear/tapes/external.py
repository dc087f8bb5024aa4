"""An operation that a tape lacks. PyTensor computes it, and its derivatives of any order."""

import threading
import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.errors import ModelError
from bayes_ss.families.nonlinear.kernels.interpreter import CALL
from bayes_ss.families.nonlinear.tapes.scalars import Scalar, flat

# Compiling takes seconds, which only repays an operation that is used this often.
_INTERPRETED_CALLS = 20_000
_lock = threading.RLock()  # PyTensor's functions keep their work in shared storage


def interpreted_mode() -> Any:
    """A PyTensor mode that compiles nothing."""
    from pytensor.compile.mode import Mode

    return Mode("py", None)


class External:
    """Gives ``size`` numbers for each lane, in Python."""

    def __init__(self, name: str, size: int) -> None:
        self.name, self.size = name, size

    def evaluate(self, points: Array) -> Array:
        """From (lane, argument) to (lane, result)."""
        raise NotImplementedError

    def shaped(self, arguments: Array, shapes: Sequence[tuple[int, ...]]) -> list[Array]:
        """Its results as arrays of scalars."""
        given, ends = tuple(arguments), np.cumsum([int(np.prod(shape)) for shape in shapes])
        parts = np.split(
            flat([Scalar(CALL, given, (self, i)) for i in range(self.size)]), ends[:-1]
        )
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]

    def __call__(self, points: Array) -> Array:
        results, known = np.full((len(points), self.size), np.nan), ~np.isnan(points).any(axis=1)
        try:
            with _lock, np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                if known.any():
                    results[known] = self.evaluate(points[known])
        except Exception as error:
            cause = str(error).partition("\n")[0]
            raise ModelError(f"{self.name} failed in a function of the model: {cause}") from error
        return results


class Subgraph(External):
    """``result`` is a PyTensor vector, computed from the vector ``variable``.

    One that ``is_elementwise`` runs on all lanes at once. Others take them in turn.
    """

    def __init__(
        self, name: str, variable: Any, result: Any, size: int, is_elementwise: bool
    ) -> None:
        super().__init__(name, size)
        self.variable, self.result = variable, result
        self.is_elementwise, self._calls = is_elementwise, 0

    def slopes(self, arguments: tuple[Any, ...], position: int) -> list[Scalar]:
        """Of one result, for each argument."""
        first = position * len(arguments)
        return [Scalar(CALL, arguments, (self._jacobian, first + i)) for i in range(len(arguments))]

    @cached_property
    def _jacobian(self) -> "Subgraph":
        import pytensor.tensor as pt
        from pytensor.gradient import NullTypeGradError

        try:
            rows = [
                pt.grad(self.result[i], self.variable, disconnected_inputs="ignore")
                for i in range(self.size)
            ]
        except (NotImplementedError, NullTypeGradError) as error:
            raise ModelError(
                f"PyTensor has no derivative of {self.name}. Write the function without it, or "
                "use filter='bootstrap', which needs none."
            ) from error
        size = self.size * self.variable.type.shape[0]
        return Subgraph(self.name, self.variable, pt.concatenate(rows), size, self.is_elementwise)

    @cached_property
    def _interpreted(self) -> Any:
        import pytensor
        from pytensor.graph.replace import vectorize_graph

        variable, result = self.variable, self.result
        if self.is_elementwise:
            variable = pytensor.tensor.tensor(dtype="float64", shape=(None, *variable.type.shape))
            result = vectorize_graph(result, {self.variable: variable})
        return pytensor.function(
            [variable], result, mode=interpreted_mode(), on_unused_input="ignore"
        )

    @cached_property
    def _compiled(self) -> Any:
        import pytensor

        return pytensor.function(
            [self.variable], self.result, mode="NUMBA", on_unused_input="ignore", trust_input=True
        )

    def _at(self, point: Array) -> Any:
        self._calls += 1
        try:
            is_hot = self._calls > _INTERPRETED_CALLS
            return (self._compiled if is_hot else self._interpreted)(point)
        except (np.linalg.LinAlgError, ArithmeticError):  # an impossible value
            return np.full(self.size, np.nan)

    def evaluate(self, points: Array) -> Array:
        if self.is_elementwise:
            return self._interpreted(points)
        return np.array([self._at(point.copy()) for point in points])
