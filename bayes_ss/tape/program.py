"""Expressions laid out as a program that runs along time, and perhaps in many lanes.

Each operation belongs to the earliest *stage* at which its arguments are known: once for the
parameters, at each step, or in each lane. So nothing is computed inside a loop on which it does not
depend. A repeated operation is done once, and a slot is reused after the last use of its value.
"""

import ctypes
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.tape.kernels import interpreter
from bayes_ss.tape.kernels.callback import CALLS, raise_any_failure
from bayes_ss.tape.kernels.operations import CALL
from bayes_ss.tape.recording import as_code, instruction
from bayes_ss.tape.symbols import COMMUTING, INPUT, External, Scalar, Symbol, ancestors, flat

_ONCE, _EACH_STEP, _EACH_LANE = range(3)
# Lanes at a time: few, so that their slots stay in the processor's cache, unless Python is called.
# Rows whose length is a power of two would compete for the same places there.
_WIDTH = 336
_WIDTH_WITH_CALLS = 4000
_call_keys = itertools.count()


@dataclass(eq=False, slots=True)
class _Register:
    """Where a value is kept."""

    stage: int
    slot: int = -1
    uses: float = 0  # still to come; infinite if its slot must never be reused
    broadcast: "_Register | None" = None  # the copy of a shared value in every lane

    def slot_at(self, stage: int) -> int:
        if self.broadcast and stage == _EACH_LANE:
            return self.broadcast.slot
        return self.slot


@dataclass(eq=False)
class _ExternalCall:
    external: External
    arguments: list[int]  # slots
    results: list[int]

    def __call__(self, address: int, width: int, lanes: int) -> None:
        size = (max(self.arguments + self.results) + 1) * width
        memory = (ctypes.c_double * size).from_address(address)
        slots = np.frombuffer(memory).reshape(-1, width)
        slots[self.results, :lanes] = self.external(slots[self.arguments, :lanes].T).T


class _Allocator:
    """Gives each value a stage and a slot, and writes the instructions."""

    def __init__(self) -> None:
        self.shared_size = 0
        self.wide_size = 0
        self.registers: dict[Scalar, _Register] = {}
        self.constants: dict[int, float] = {}  # by slot
        # From an operation or an External, and its arguments, to its results.
        self.operations: dict[tuple[Any, ...], list[_Register]] = {}
        self.calls: list[_ExternalCall] = []

    def _new_slot(self, stage: int) -> int:
        if stage == _EACH_LANE:
            self.wide_size += 1
            return self.wide_size - 1
        self.shared_size += 1
        return self.shared_size - 1

    def _reserve(self, stage: int) -> _Register:
        return _Register(stage, self._new_slot(stage), np.inf)

    def declare(self, variables: Array, stage: int) -> None:
        """Give inputs the next slots of a stage."""
        for item in variables:
            self.registers[item] = self._reserve(stage)

    def register_of(self, item: Scalar) -> _Register:
        if item not in self.registers:
            assert not isinstance(item, Symbol), "The program lacks an input."
            self.registers[item] = self._reserve(_ONCE)
            self.constants[self.registers[item].slot] = item
        return self.registers[item]

    def use(self, register: _Register, stage: int) -> None:
        """A value from an earlier stage is needed at every turn of the loop, so it is kept."""
        if register.stage == stage:
            register.uses += 1
            return
        register.uses = np.inf
        if stage == _EACH_LANE and register.broadcast is None:
            register.broadcast = self._reserve(stage)

    def enter(self, node: Symbol) -> None:
        """Add an operation, whose arguments have been entered."""
        arguments = [self.register_of(item) for item in node.arguments]
        if node.operation in COMMUTING:
            arguments.sort(key=id)
        action, position = node.source or (node.operation, 0)
        key = (action, *arguments)
        if key not in self.operations:
            stage = max(argument.stage for argument in arguments)
            for argument in arguments:
                self.use(argument, stage)
            if node.source:
                results = [self._reserve(stage) for _ in range(node.source.external.size)]
            else:
                results = [_Register(stage)]
            self.operations[key] = results
        self.registers[node] = self.operations[key][position]

    def code(self, stage: int) -> Array:
        """The instructions of a stage. Call it for the stages in order."""
        instructions = []
        free_slots: list[int] = []
        for (action, *arguments), results in self.operations.items():
            if results[0].stage != stage:
                continue
            slots = [argument.slot_at(stage) for argument in arguments]
            if isinstance(action, int):
                results[0].slot = free_slots.pop() if free_slots else self._new_slot(stage)
                instructions.append(instruction(action, results[0].slot, slots))
            else:
                call = _ExternalCall(action, slots, [result.slot for result in results])
                self.calls.append(call)
                key = next(_call_keys)
                CALLS[key] = call
                instructions.append(instruction(CALL, key))
            for argument in arguments:
                argument.uses -= 1
                if not argument.uses:
                    free_slots.append(argument.slot)
        return as_code(instructions)

    def broadcasts(self) -> Array:
        """Rows of a wide slot and the shared one that is copied to it."""
        registers = set(self.registers.values())
        pairs = [(item.broadcast.slot, item.slot) for item in registers if item.broadcast]
        return np.array(pairs, np.uint32).reshape(-1, 2)


class Program:
    """Computes some expressions at each step.

    Parameters
    ----------
    outputs : scalars, or arrays of them
        The first of them are the next values of ``carry``.
    parameters : array of symbols
        The inputs that are the same at every step.
    row : array of symbols
        The inputs that are given for each step.
    carry : array of symbols
        The inputs that the step before gave.
    own : array of symbols, optional
        The inputs that are given for each lane. With them there are lanes, and each has a carry of
        its own.
    """

    def __init__(
        self, outputs: Any, parameters: Array, row: Any, carry: Any = (), own: Array | None = None
    ) -> None:
        outputs = flat(outputs)
        carry = flat(carry)
        last_stage = _EACH_STEP if own is None else _EACH_LANE
        own = flat() if own is None else flat(own)

        allocator = _Allocator()
        # The kernels expect the inputs in this order.
        allocator.declare(flat(row), _EACH_STEP)
        allocator.declare(carry, last_stage)
        allocator.declare(own, last_stage)
        allocator.declare(parameters, _ONCE)
        for node in ancestors(outputs):
            if node.operation != INPUT:
                allocator.enter(node)
        results = [allocator.register_of(item) for item in outputs]
        for result in results:
            allocator.use(result, last_stage)

        self._stages: interpreter.Stages = (
            allocator.code(_ONCE),
            allocator.code(_EACH_STEP),
            allocator.code(_EACH_LANE),
            allocator.broadcasts(),
            np.array([result.slot_at(last_stage) for result in results], np.uint32),
        )
        self._parameter_slots = np.array([allocator.registers[p].slot for p in parameters], int)
        self._shared = np.zeros(allocator.shared_size)
        self._shared[list(allocator.constants)] = list(allocator.constants.values())
        self._wide_size = allocator.wide_size
        self._calls = allocator.calls  # CALLS does not keep them alive
        self._reported = len(outputs) - len(carry)
        self.own_size = len(own)

    def run(self, kernel: Callable[..., None], entries: Array, lanes: int, *arguments: Any) -> None:
        """Call a kernel that takes the stages, the shared slots and any wide ones first.

        ``entries`` are the values of the parameters.
        """
        shared = self._shared.copy()
        shared[self._parameter_slots] = entries
        if lanes:
            width = min(lanes, _WIDTH_WITH_CALLS if self._calls else _WIDTH)
            kernel(self._stages, shared, np.zeros((self._wide_size, width)), *arguments)
        else:
            kernel(self._stages, shared, *arguments)
        raise_any_failure()

    def scan(self, entries: Array, rows: Array, carry: Any = ()) -> tuple[Array, Array]:
        """The last carry, and the other outputs as (step, value)."""
        carry = np.array(carry, float)
        out = np.empty((len(rows), self._reported))
        self.run(interpreter.scan, entries, 0, _writable(rows), carry, out)
        return carry, out

    def scan_lanes(
        self, entries: Array, rows: Array, own: Array, carry: Array | None = None
    ) -> Array:
        """The outputs after the carry. They and ``own`` are (step, value, lane)."""
        lanes = own.shape[2]
        carry = np.empty((0, lanes)) if carry is None else np.array(carry, float, order="C")
        out = np.empty((len(rows), self._reported, lanes))
        self.run(
            interpreter.scan_lanes, entries, lanes, _writable(rows), carry, _writable(own), out
        )
        return out


def _writable(array: Array) -> Array:
    """Any other layout would compile the kernel again."""
    return np.require(array, float, ["C", "W"])
