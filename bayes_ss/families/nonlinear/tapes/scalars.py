"""Expressions in scalars. NumPy arrays of them, mixed with floats, do ordinary algebra."""

import itertools
import operator
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.families.nonlinear.kernels import interpreter as ops

INPUT = -1
_serial = itertools.count()
_ARITHMETIC = {ops.ADD: operator.add, ops.SUBTRACT: operator.sub, ops.MULTIPLY: operator.mul}


class Scalar:
    """An input, or an operation on other scalars and floats. It is younger than its arguments.

    For a ``CALL``, ``source`` holds an ``External`` and the position of one of its results.
    """

    __slots__ = ("arguments", "operation", "serial", "source")

    def __init__(
        self, operation: int = INPUT, arguments: tuple[Any, ...] = (), source: Any = None
    ) -> None:
        self.operation, self.arguments, self.source = operation, arguments, source
        self.serial = next(_serial)

    def __neg__(self) -> Any:
        return apply(ops.MULTIPLY, self, -1.0)

    @staticmethod
    def _operators(operation: int) -> tuple[Any, Any]:
        def forward(self: Any, other: Any) -> Any:
            return NotImplemented if type(other) is np.ndarray else apply(operation, self, other)

        return forward, lambda self, other: apply(operation, other, self)

    __add__, __radd__ = _operators(ops.ADD)
    __sub__, __rsub__ = _operators(ops.SUBTRACT)
    __mul__, __rmul__ = _operators(ops.MULTIPLY)
    __truediv__, __rtruediv__ = _operators(ops.DIVIDE)


def _fold(operation: int, numbers: tuple[float, ...]) -> float:
    if operation in _ARITHMETIC:
        return float(_ARITHMETIC[operation](*numbers))
    code, out = np.array([[operation, 0, 0, 1, 2]], np.uint32), np.empty((1, 1))
    tape = code, code[:0], code[:0], code[:0], np.zeros(1, np.uint32)
    ops.scan(tape, np.array([*numbers, 0, 0], float), np.empty((1, 0)), np.empty(0), out)
    return float(out[0, 0])


def apply(operation: int, *arguments: Any) -> Any:
    """Constants are folded, so that the zeros of a sparse matrix cost nothing."""
    a, b = arguments[0], arguments[-1]
    if operation == ops.SWITCH:
        if type(a) is not Scalar:
            return arguments[1] if a else b
        return b if arguments[1] == b else Scalar(operation, arguments)
    if type(a) is not Scalar:
        if type(b) is not Scalar:
            return _fold(operation, arguments)
        if operation in (ops.ADD, ops.MULTIPLY, ops.CHAIN):
            arguments = a, b = b, a
        elif operation == ops.DIVIDE and a == 0:
            return 0.0
    if type(b) is not Scalar:
        if operation in (ops.ADD, ops.SUBTRACT) and b == 0:
            return a
        if operation in (ops.MULTIPLY, ops.CHAIN, ops.DIVIDE, ops.POWER) and b == 1:
            return a
        if operation in (ops.MULTIPLY, ops.CHAIN) and b == 0:
            return 0.0
        if operation == ops.POWER and b in (2, 3, 4):
            return a * apply(operation, a, b - 1)
        if operation == ops.DIVIDE and b in (2, 4):  # exactly the same, and quicker
            return a * (1 / b)
    if operation == ops.LOG and a.operation == ops.EXP:  # as in a law with a log link
        return a.arguments[0]
    return Scalar(operation, arguments)


# The condition of a switch must be 0 or 1, as the comparisons give.
switch, less, at_most, equal, divide, chain, power, sqrt, exp, log, absolute, floor = (
    partial(apply, operation)
    for operation in (
        ops.SWITCH, ops.LESS, ops.AT_MOST, ops.EQUAL, ops.DIVIDE, ops.CHAIN, ops.POWER, ops.SQRT,
        ops.EXP, ops.LOG, ops.ABS, ops.FLOOR,
    )
)  # fmt: skip


def maximum(a: Any, b: Any) -> Any:
    """NaN if either is."""
    return switch(at_most(b, a), a, switch(less(a, b), b, np.nan))


def is_finite(a: Any) -> Any:
    return equal(a - a, 0.0)


def each(function: Callable[..., Any], *arrays: Any) -> Array:
    """A function of scalars, broadcast over arrays."""
    with np.errstate(all="ignore"):
        return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), object)


def inputs(*shape: int) -> Array:
    return np.array([Scalar() for _ in range(int(np.prod(shape)))], object).reshape(shape)


def flat(*arrays: Any) -> Array:
    return np.concatenate([np.empty(0, object), *(np.asarray(a, object).ravel() for a in arrays)])


def is_symbolic(value: Any) -> bool:
    """Whether it is an array that may hold scalars."""
    return isinstance(value, np.ndarray) and value.dtype == object


def is_constant(array: Any) -> bool:
    return not any(type(item) is Scalar for item in np.ravel(array))


def ancestors(outputs: Iterable[Any]) -> list[Scalar]:
    """All that the outputs are computed from, themselves included, the oldest first."""
    found, waiting = set(), list(outputs)
    while waiting:
        if type(item := waiting.pop()) is Scalar and item not in found:
            found.add(item)
            waiting += item.arguments
    return sorted(found, key=operator.attrgetter("serial"))


def dependents(outputs: Array, variables: Array) -> list[Scalar]:
    """The operations that lead from some inputs to the outputs, the oldest first."""
    reached, found = set(variables), []
    for node in ancestors(outputs):
        if not reached.isdisjoint(node.arguments):
            reached.add(node)
            found.append(node)
    return found


def depends(outputs: Any, variables: Any) -> bool:
    return not set(flat(variables)).isdisjoint(ancestors(flat(outputs)))


class Function:
    """An array of expressions, as a function of some of their inputs."""

    def __init__(self, variables: Array, value: Array) -> None:
        self.variables, self.value = variables, value
        self._operations = dependents(flat(value), variables)

    def __call__(self, point: Array) -> Array:
        new = dict(zip(self.variables, point, strict=True))
        for node in self._operations:
            arguments = tuple(new.get(item, item) for item in node.arguments)
            new[node] = (
                Scalar(ops.CALL, arguments, node.source)
                if node.source
                else apply(node.operation, *arguments)
            )
        return flat([new.get(item, item) for item in self.value.flat]).reshape(self.value.shape)
