"""Record a NumPy function as a tape, by running it on arrays of symbols."""

from collections.abc import Callable
from functools import partialmethod
from typing import Any

import numpy as np

from bayes_ss.kalman import tape
from bayes_ss.kalman.tape import Tape

_MOST_OPERATIONS = 300_000
_FOLD: dict[int, Callable[..., Any]] = {
    tape.ADD: np.add,
    tape.SUBTRACT: np.subtract,
    tape.MULTIPLY: np.multiply,
    tape.DIVIDE: np.divide,
    tape.POWER: np.power,
    tape.EXP: np.exp,
    tape.LOG: np.log,
    tape.SQRT: np.sqrt,
    tape.SIN: np.sin,
    tape.COS: np.cos,
    tape.TANH: np.tanh,
    tape.ABS: np.abs,
    tape.SOFTPLUS: lambda x: np.logaddexp(0, x),
}


class Symbol:
    """A scalar: an input, a known ``number``, or an operation on other symbols.

    Whatever would need its value, such as a comparison, raises TypeError.
    """

    __slots__ = ("number", "recipe", "table")
    ndim, shape = 0, ()

    def __init__(
        self, table: dict[Any, "Symbol"], recipe: Any = None, number: float | None = None
    ) -> None:
        self.table, self.recipe, self.number = table, recipe, number

    def lift(self, value: Any) -> "Symbol":
        return (
            value if isinstance(value, Symbol) else self._shared(float(value), None, float(value))
        )

    def _shared(self, key: Any, recipe: Any, number: float | None) -> "Symbol":
        if key not in self.table:
            if len(self.table) > _MOST_OPERATIONS:
                raise OverflowError
            self.table[key] = Symbol(self.table, recipe, number)
        return self.table[key]

    def _unary(self, operation: int) -> "Symbol":
        if self.number is not None:
            return self.lift(_FOLD[operation](self.number))
        return self._shared((operation, id(self)), (operation, self, self), None)

    def _binary(self, operation: int, swapped: bool, other: Any) -> Any:
        if isinstance(other, np.ndarray) and other.ndim:
            return NotImplemented  # the array then applies this to each element
        other = self.lift(other[()] if isinstance(other, np.ndarray) else other)
        a, b = (other, self) if swapped else (self, other)
        if a.number is not None and b.number is not None:
            return self.lift(_FOLD[operation](a.number, b.number))
        if operation == tape.POWER and b.number == 2:
            operation, b = tape.MULTIPLY, a
        if operation in (tape.ADD, tape.MULTIPLY) and a.number is not None:
            a, b = b, a
        if b.number == (0 if operation in (tape.ADD, tape.SUBTRACT) else 1):
            return a
        if operation == tape.MULTIPLY and b.number == 0:
            return b
        return self._shared((operation, id(a), id(b)), (operation, a, b), None)

    def __neg__(self) -> Any:
        return self._binary(tape.MULTIPLY, False, -1.0)

    def _refuse(self, *arguments: Any) -> Any:
        raise TypeError("A symbol has no value.")

    __bool__ = __eq__ = __ne__ = _refuse
    __add__ = __radd__ = partialmethod(_binary, tape.ADD, False)
    __mul__ = __rmul__ = partialmethod(_binary, tape.MULTIPLY, False)
    __sub__, __rsub__ = (
        partialmethod(_binary, tape.SUBTRACT, False),
        partialmethod(_binary, tape.SUBTRACT, True),
    )
    __truediv__, __rtruediv__ = (
        partialmethod(_binary, tape.DIVIDE, False),
        partialmethod(_binary, tape.DIVIDE, True),
    )
    __pow__, __rpow__ = (
        partialmethod(_binary, tape.POWER, False),
        partialmethod(_binary, tape.POWER, True),
    )
    # NumPy calls these methods for its functions of the same names.
    __abs__, exp, log = (
        partialmethod(_unary, tape.ABS),
        partialmethod(_unary, tape.EXP),
        partialmethod(_unary, tape.LOG),
    )
    sin, cos, tanh = (
        partialmethod(_unary, tape.SIN),
        partialmethod(_unary, tape.COS),
        partialmethod(_unary, tape.TANH),
    )
    sqrt, softplus = partialmethod(_unary, tape.SQRT), partialmethod(_unary, tape.SOFTPLUS)


def record(function: Callable[[Any], Any], size: int) -> Tape | None:
    """The tape of a function of one vector; None if it does what a tape cannot."""
    table: dict[Any, Symbol] = {}
    inputs = np.array([Symbol(table) for _ in range(size)], object)
    try:
        with np.errstate(all="ignore"):
            outputs = [Symbol(table).lift(value) for value in np.ravel(function(inputs))]
    except (TypeError, ValueError, AttributeError, OverflowError, np.linalg.LinAlgError):
        return None
    constants = [symbol for symbol in table.values() if symbol.recipe is None]
    steps = [symbol for symbol in table.values() if symbol.recipe is not None]
    slots = {id(symbol): slot for slot, symbol in enumerate([*inputs, *constants, *steps])}
    code = [
        (operation, slots[id(a)], slots[id(b)])
        for operation, a, b in (step.recipe for step in steps)
    ]
    return Tape(
        np.array(code, np.int64).reshape(-1, 3),
        np.array([symbol.number for symbol in constants], float),
        np.array([slots[id(symbol)] for symbol in outputs], np.int64),
    )
