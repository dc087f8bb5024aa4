"""The parts of a PyTensor graph that are left to PyTensor."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.utils import MethodNotDefined
from pytensor.scalar import ScalarType

from bayes_ss.aliases import Array
from bayes_ss.tape.conversion.subgraphs import Subgraph, interpreted
from bayes_ss.tape.symbols import flat, is_symbolic


def is_numeric(variable: Variable) -> bool:
    """Whether it holds numbers, unlike a generator, a slice or None."""
    return isinstance(variable.type, pt.TensorType | ScalarType)


class Fragment:
    """Some nodes in order, with the outputs of the last."""

    def __init__(self, *nodes: Apply) -> None:
        self.nodes = nodes
        self.op = nodes[0].op
        self.outputs = nodes[-1].outputs
        made = {item for node in nodes for item in node.outputs}
        self.inputs = [item for node in nodes for item in node.inputs if item not in made]

    def applied(self, inputs: Sequence[Variable]) -> list[Variable]:
        """The outputs of a copy that has other inputs."""
        copies = dict(zip(self.inputs, inputs, strict=True))
        for node in self.nodes:
            arguments = [copies[item] for item in node.inputs]
            copy = Apply(node.op, arguments, [item.type() for item in node.outputs])
            copies |= zip(node.outputs, copy.outputs, strict=True)
        return [copies[item] for item in self.outputs]

    @cached_property
    def function(self) -> Callable[..., list[Any]]:
        inputs = [item.type() for item in self.inputs]
        return interpreted(inputs, self.applied(inputs))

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
        """On symbols, as an operation of the tape that calls PyTensor."""
        arguments = flat(*filter(is_symbolic, values))
        vector = pt.tensor(dtype="float64", shape=arguments.shape)
        inputs = []
        examples = []
        first = 0
        for item, value in zip(self.inputs, values, strict=True):
            if is_symbolic(value):
                part = vector[first : first + value.size].reshape(value.shape)
                inputs.append(_with_type_of(item, part))
                examples.append(_example(value.shape, item.dtype))
                first += value.size
            else:
                data = np.asarray(value, item.dtype)[()] if is_numeric(item) else value
                constant = item.type.make_constant(data)
                inputs.append(constant)
                examples.append(constant.data)
        shapes = [np.shape(result) for result in self.perform(examples)]
        results = [pt.as_tensor(item).astype("float64").ravel() for item in self.applied(inputs)]
        subgraph = Subgraph(str(self.op), shapes, vector, pt.concatenate(results), is_elementwise)
        return subgraph.results(arguments)


def _with_type_of(variable: Variable, tensor: Variable) -> Variable:
    tensor = tensor.astype(variable.dtype)
    if isinstance(variable.type, pt.TensorType):
        return variable.type.filter_variable(tensor)
    return pt.scalar_from_tensor(tensor)


def _example(shape: tuple[int, ...], dtype: str) -> Array:
    """A value that most operations accept, to find the shapes of their results."""
    values = np.full(shape, 0.5)
    if len(shape) > 1 and shape[-1] == shape[-2]:
        values += np.eye(shape[-1])  # positive definite
    return np.asarray(values, dtype)
