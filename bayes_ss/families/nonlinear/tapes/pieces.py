"""The parts of a PyTensor graph that are left to PyTensor."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.utils import MethodNotDefined

from bayes_ss.aliases import Array
from bayes_ss.families.nonlinear.tapes.external import Subgraph, interpreted_mode
from bayes_ss.families.nonlinear.tapes.scalars import flat, is_symbolic


class Piece:
    """Some nodes in order, with the outputs of the last."""

    def __init__(self, *nodes: Any) -> None:
        self.nodes, self.op, self.outputs = nodes, nodes[0].op, nodes[-1].outputs
        made = {item for node in nodes for item in node.outputs}
        self.inputs = [item for node in nodes for item in node.inputs if item not in made]

    def applied(self, inputs: Sequence[Any]) -> list[Any]:
        """The outputs of a copy that has other inputs."""
        new = dict(zip(self.inputs, inputs, strict=True))
        for node in self.nodes:
            fed, fresh = [new[item] for item in node.inputs], [item.type() for item in node.outputs]
            new |= zip(node.outputs, Apply(node.op, fed, fresh).outputs, strict=True)
        return [new[item] for item in self.outputs]

    @cached_property
    def function(self) -> Any:
        fresh, mode = [item.type() for item in self.inputs], interpreted_mode()
        return pytensor.function(fresh, self.applied(fresh), mode=mode, on_unused_input="ignore")

    def perform(self, values: Sequence[Any]) -> list[Any]:
        """On numbers. Some operations, such as Scan, run only in a function."""
        cells = [[None] for _ in self.outputs]
        copies = [value.copy() if isinstance(value, np.ndarray) else value for value in values]
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            if len(self.nodes) == 1:
                with suppress(NotImplementedError, MethodNotDefined, AttributeError):
                    self.op.perform(self.nodes[0], copies, cells)
                    return [cell[0] for cell in cells]
            return list(self.function(*values))

    def called(self, values: Sequence[Any], is_elementwise: bool = False) -> list[Array]:
        """On scalars, as an operation of the tape that calls PyTensor."""
        arguments = flat(*filter(is_symbolic, values))
        variable, first = pt.tensor(dtype="float64", shape=arguments.shape), 0
        fed, examples = [], []
        for item, value in zip(self.inputs, values, strict=True):
            if is_symbolic(value):
                part = variable[first : first + value.size].reshape(value.shape).astype(item.dtype)
                is_tensor = isinstance(item.type, pt.TensorType)
                fed.append(
                    item.type.filter_variable(part) if is_tensor else pt.scalar_from_tensor(part)
                )
                examples.append(_example(value.shape, item.dtype))
                first += value.size
            else:
                examples.append(
                    np.asarray(value, item.dtype)[()] if hasattr(item, "dtype") else value
                )
                fed.append(item.type.make_constant(examples[-1]))
                examples[-1] = fed[-1].data
        shapes = [np.shape(result) for result in self.perform(examples)]
        results = [pt.as_tensor(item).astype("float64").ravel() for item in self.applied(fed)]
        size = sum(int(np.prod(shape)) for shape in shapes)
        external = Subgraph(str(self.op), variable, pt.concatenate(results), size, is_elementwise)
        return external.shaped(arguments, shapes)


def _example(shape: tuple[int, ...], dtype: str) -> Array:
    """A value that most operations accept, to find the shapes of their results."""
    is_square = len(shape) > 1 and shape[-1] == shape[-2]
    values = np.full(shape, 0.5) + (np.eye(shape[-1]) if is_square else 0)
    return np.asarray(values, dtype)
