"""Record a NumPy function as a tape, by running it on an array of symbols."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.tape.kernels.operations import FIRST_SPECIAL, INSTRUCTION_SIZE
from bayes_ss.tape.symbols import Scalar, Symbol, as_scalar, collecting, inputs


class Tape(NamedTuple):
    """Its slots hold the inputs, the constants, and then the result of each instruction."""

    code: Array  # instructions, all of elementary operations
    constants: Array
    outputs: Array  # slots


def instruction(operation: int, result: int, arguments: Sequence[int] = ()) -> tuple[int, ...]:
    """A row of code, from the slots of the result and of the arguments."""
    return (operation, result, *arguments, 0, 0, 0)[:INSTRUCTION_SIZE]


def as_code(instructions: Sequence[tuple[int, ...]]) -> Array:
    """The array that the interpreter takes."""
    return np.array(instructions, np.uint32).reshape(-1, INSTRUCTION_SIZE)


def record(function: Callable[[Array], Any], size: int) -> Tape | None:
    """The tape of a function of one vector; None if it does what a tape cannot."""
    variables = inputs(size)
    try:
        with np.errstate(all="ignore"), collecting() as operations:
            outputs = [as_scalar(value) for value in np.ravel(function(variables))]
    except (TypeError, ValueError, AttributeError, OverflowError, np.linalg.LinAlgError):
        return None
    if any(node.operation >= FIRST_SPECIAL for node in operations):
        return None
    return _laid_out(variables, list(operations), outputs)


def _laid_out(variables: Array, operations: list[Symbol], outputs: list[Scalar]) -> Tape:
    used = [item for node in operations for item in node.arguments] + outputs
    constants = list(dict.fromkeys(item for item in used if not isinstance(item, Symbol)))
    slots = {item: slot for slot, item in enumerate([*variables, *constants, *operations])}
    instructions = [
        instruction(node.operation, slots[node], [slots[item] for item in node.arguments])
        for node in operations
    ]
    return Tape(
        as_code(instructions),
        np.array(constants, float),
        np.array([slots[item] for item in outputs], np.uint32),
    )
