"""Expressions in symbols. NumPy arrays of symbols, mixed with floats, do ordinary algebra.

Arithmetic on a symbol computes nothing: it gives a new symbol, which remembers the operation and
its arguments. A *scalar* is a symbol or a number. Operations on numbers are done at once, and
identities such as ``0 * x = 0`` are applied, so the zeros of a sparse matrix cost nothing.
"""

import inspect
import itertools
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, NamedTuple, NoReturn, Protocol, TypeAlias

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.tape.kernels import operations as ops

Scalar: TypeAlias = "Symbol | float"

INPUT = -1  # the operation of a symbol that has no arguments

_serials = itertools.count()
_ARITHMETIC = {ops.ADD: operator.add, ops.SUBTRACT: operator.sub, ops.MULTIPLY: operator.mul}
COMMUTING = (ops.ADD, ops.MULTIPLY, ops.CHAIN)
_uncompiled_elementary = inspect.unwrap(ops.elementary)

_MOST_COLLECTED = 300_000
_collected: ContextVar[dict[tuple[Any, ...], "Symbol"] | None] = ContextVar(
    "collected", default=None
)


def _unary(operation: int) -> Callable[[Any], Any]:
    return lambda self: apply(operation, self)


def _binary(operation: int) -> tuple[Callable[[Any, Any], Any], Callable[[Any, Any], Any]]:
    """An operator's method, and its reflected one."""

    def method(self: Scalar, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented  # the array then applies the operator to each element
        return apply(operation, self, as_scalar(other))

    def reflected(self: Scalar, other: Any) -> Any:
        return apply(operation, as_scalar(other), self)

    return method, reflected


class _Operand:
    """The elementary operations, as Python's operators and NumPy's functions look for them."""

    __slots__ = ()
    ndim = 0
    shape = ()

    __add__, __radd__ = _binary(ops.ADD)
    __sub__, __rsub__ = _binary(ops.SUBTRACT)
    __mul__, __rmul__ = _binary(ops.MULTIPLY)
    __truediv__, __rtruediv__ = _binary(ops.DIVIDE)
    __pow__, __rpow__ = _binary(ops.POWER)
    __abs__ = _unary(ops.ABS)
    exp = _unary(ops.EXP)
    log = _unary(ops.LOG)
    sqrt = _unary(ops.SQRT)
    sin = _unary(ops.SIN)
    cos = _unary(ops.COS)
    tanh = _unary(ops.TANH)
    softplus = _unary(ops.SOFTPLUS)

    def __neg__(self) -> Any:
        return self * -1.0


class Symbol(_Operand):
    """An input, or an operation on scalars. Its ``serial`` is higher than those of its arguments.

    Whatever would need its value, such as ``==`` or ``if``, raises TypeError, so that code which
    branches is never recorded along one branch. Sets and dicts hold it by identity.
    """

    __slots__ = ("arguments", "operation", "serial", "source")

    def __init__(
        self,
        operation: int = INPUT,
        arguments: tuple[Scalar, ...] = (),
        source: "Source | None" = None,
    ) -> None:
        self.operation = operation
        self.arguments = arguments
        self.source = source  # only for a CALL
        self.serial = next(_serials)

    def _refuse(self, *others: object) -> NoReturn:
        raise TypeError("A symbol has no value.")

    __bool__ = __eq__ = __ne__ = _refuse
    __hash__ = object.__hash__


class _Folded(_Operand, float):  # type: ignore[misc]
    """A number that an operation gave. NumPy's functions refuse a plain one among symbols."""

    __slots__ = ()


_ZERO = _Folded(0.0)


class External(Protocol):
    """A function that the interpreter lacks, and leaves to Python."""

    size: int  # the number of its results

    def __call__(self, points: Array) -> Array:
        """From (lane, argument) to (lane, result)."""

    def slopes(self, arguments: tuple[Scalar, ...], position: int) -> Sequence[Scalar]:
        """Of the result at this position, for each argument."""


class Source(NamedTuple):
    """Which result of which function a ``CALL`` stands for."""

    external: External
    position: int


def as_scalar(value: Any) -> Scalar:
    """Raises TypeError for what is neither a symbol nor a number."""
    return value if type(value) is Symbol else float(value)


def is_zero(value: Scalar) -> bool:
    """Whether it is known to be zero, whatever the inputs are."""
    return not isinstance(value, Symbol) and value == 0


def _fold(operation: int, a: float, b: float) -> float:
    """An operation on numbers. Only a special one needs anything to be compiled."""
    if operation in _ARITHMETIC:
        return _Folded(_ARITHMETIC[operation](float(a), float(b)))
    if operation >= ops.FIRST_SPECIAL:
        return _Folded(ops.special(operation, float(a), float(b)))
    with np.errstate(all="ignore"):
        return _Folded(_uncompiled_elementary(operation, np.float64(a), np.float64(b)))


def _symbol(operation: int, *arguments: Scalar) -> Symbol:
    collected = _collected.get()
    if collected is None:
        return Symbol(operation, arguments)
    key = (operation, *arguments)
    if key not in collected:
        if len(collected) > _MOST_COLLECTED:
            raise OverflowError("There are too many operations.")
        collected[key] = Symbol(operation, arguments)
    return collected[key]


@contextmanager
def collecting() -> Iterator[Iterable[Symbol]]:
    """Gives the operations that are applied within it, in order.

    A repeated one gives the same symbol again, and too many raise OverflowError.
    """
    collected: dict[tuple[Any, ...], Symbol] = {}
    token = _collected.set(collected)
    try:
        yield collected.values()
    finally:
        _collected.reset(token)


def _with_number(operation: int, symbol: Symbol, number: float) -> Scalar:
    """An operation whose second argument is a number."""
    if number == 0 and operation in (ops.ADD, ops.SUBTRACT):
        return symbol
    if number == 0 and operation in (ops.MULTIPLY, ops.CHAIN):
        return _ZERO
    if number == 1 and operation in (ops.MULTIPLY, ops.CHAIN, ops.DIVIDE, ops.POWER):
        return symbol
    if operation == ops.POWER and number in (2, 3, 4):
        return symbol * _with_number(operation, symbol, number - 1)
    if operation == ops.DIVIDE and number in (2, 4):  # exactly the same, and quicker
        return symbol * (1 / number)
    return _symbol(operation, symbol, number)


def apply(operation: int, *arguments: Scalar) -> Any:
    """The scalar that an operation gives, simplified."""
    if operation == ops.SWITCH:
        return switch(*arguments)
    a = arguments[0]
    b = arguments[-1]  # the same, for an operation of one argument
    if not isinstance(a, Symbol):
        if not isinstance(b, Symbol):
            return _fold(operation, a, b)
        if operation in COMMUTING:
            return _with_number(operation, b, a)
        if operation == ops.DIVIDE and a == 0:
            return _ZERO
    elif not isinstance(b, Symbol):
        return _with_number(operation, a, b)
    elif operation == ops.LOG and a.operation == ops.EXP:  # as in a law with a log link
        return a.arguments[0]
    return _symbol(operation, *arguments)


def switch(condition: Scalar, if_true: Scalar, if_false: Scalar) -> Any:
    """The condition must be 0 or 1, as the comparisons give."""
    if not isinstance(condition, Symbol):
        return if_true if condition else if_false
    are_numbers = not (isinstance(if_true, Symbol) or isinstance(if_false, Symbol))
    if if_true is if_false or (are_numbers and if_true == if_false):
        return if_false
    return _symbol(ops.SWITCH, condition, if_true, if_false)


less = partial(apply, ops.LESS)
at_most = partial(apply, ops.AT_MOST)
equal = partial(apply, ops.EQUAL)
divide = partial(apply, ops.DIVIDE)
chain = partial(apply, ops.CHAIN)
power = partial(apply, ops.POWER)
sqrt = partial(apply, ops.SQRT)
exp = partial(apply, ops.EXP)
log = partial(apply, ops.LOG)
absolute = partial(apply, ops.ABS)
floor = partial(apply, ops.FLOOR)


def maximum(a: Scalar, b: Scalar) -> Any:
    """NaN if either is."""
    return switch(at_most(b, a), a, switch(less(a, b), b, np.nan))


def sign(a: Scalar) -> Scalar:
    return less(0.0, a) - less(a, 0.0)


def is_finite(a: Scalar) -> Scalar:
    """1 or 0. The difference of an infinity from itself is NaN."""
    return equal(a - a, 0.0)


def is_number(a: Scalar) -> Scalar:
    """0 for NaN, which alone is unequal to itself, and else 1."""
    return equal(a, a)


def each(function: Callable[..., Scalar], *arrays: Any) -> Array:
    """A function of scalars, broadcast over arrays."""
    with np.errstate(all="ignore"):
        return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), object)


def inputs(*shape: int) -> Array:
    """An array of new symbols."""
    return np.array([Symbol() for _ in range(math.prod(shape))], object).reshape(shape)


def flat(*arrays: Any) -> Array:
    """Scalars and arrays of them, end to end in one vector."""
    vectors = [np.asarray(array, object).ravel() for array in arrays]
    return np.concatenate([np.empty(0, object), *vectors])


def is_symbolic(value: object) -> bool:
    """Whether it is an array that may hold symbols."""
    return isinstance(value, np.ndarray) and value.dtype == object


def is_constant(array: Array) -> bool:
    """Whether it holds only numbers."""
    return not any(isinstance(item, Symbol) for item in np.ravel(array))


def may_be_nonzero(array: Array) -> Array:
    """A mask of the elements that are not known to be zero."""
    return ~each(is_zero, array).astype(bool)


def ancestors(outputs: Iterable[Scalar]) -> list[Symbol]:
    """All that the outputs are computed from, themselves included, the oldest first."""
    found = set()
    waiting = list(outputs)
    while waiting:
        item = waiting.pop()
        if isinstance(item, Symbol) and item not in found:
            found.add(item)
            waiting += item.arguments
    return sorted(found, key=operator.attrgetter("serial"))


def dependents(outputs: Array, variables: Array) -> list[Symbol]:
    """The operations that lead from some inputs to the outputs, the oldest first."""
    reached = set(variables)
    found = []
    for node in ancestors(outputs):
        if not reached.isdisjoint(node.arguments):
            reached.add(node)
            found.append(node)
    return found


def depends(outputs: Array, variables: Array) -> bool:
    """Whether any of the outputs is computed from any of the variables."""
    return not set(flat(variables)).isdisjoint(ancestors(flat(outputs)))


class Function:
    """An array of expressions, as a function of some of their inputs."""

    def __init__(self, variables: Array, value: Array) -> None:
        self.variables = variables
        self.value = value
        self._operations = dependents(flat(value), variables)

    def __call__(self, point: Array) -> Array:
        """The expressions, with the scalars of ``point`` in place of the variables."""
        replaced = dict(zip(self.variables, point, strict=True))
        for node in self._operations:
            arguments = tuple(replaced.get(item, item) for item in node.arguments)
            if node.source:
                replaced[node] = Symbol(ops.CALL, arguments, node.source)
            else:
                replaced[node] = apply(node.operation, *arguments)
        values = [replaced.get(item, item) for item in self.value.flat]
        return flat(values).reshape(self.value.shape)
