"""Expressions laid out as a tape for the kernels.

Repeated work is done once. What depends only on the parameters is moved out of the loop over time,
and what the lanes share is moved out of the loop over lanes.
"""

import ctypes
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.families.nonlinear.kernels import interpreter as ops
from bayes_ss.families.nonlinear.kernels.callback import CALLS, raise_any_failure
from bayes_ss.families.nonlinear.tapes.external import External
from bayes_ss.families.nonlinear.tapes.scalars import INPUT, Scalar, ancestors, flat

_ONCE, _EACH_STEP, _EACH_LANE = range(3)
# Lanes at a time: few, so that their slots stay in the processor's cache, unless Python is called.
# Rows whose length is a power of two would compete for the same places there.
_WIDTH, _WIDTH_WITH_CALLS = 336, 4000
_COMMUTING = (ops.ADD, ops.MULTIPLY, ops.CHAIN)
_keys = itertools.count()


@dataclass(eq=False, slots=True)
class _Value:
    level: int
    slot: int = -1
    uses: float = 0  # still to come; infinite if its slot must never be taken over
    copy: "_Value | None" = None  # of a shared value, in every lane


@dataclass(eq=False)
class _Call:
    external: External
    arguments: list[int]  # slots
    results: list[int]

    def __call__(self, address: int, width: int, lanes: int) -> None:
        size = (max(self.arguments + self.results) + 1) * width
        slots = np.frombuffer((ctypes.c_double * size).from_address(address)).reshape(-1, width)
        slots[self.results, :lanes] = self.external(slots[self.arguments, :lanes].T).T


class _Layout:
    def __init__(self) -> None:
        self.sizes = [0, 0]  # of the shared slots and of the wide ones
        self.values: dict[Any, _Value] = {}  # by scalar or float
        self.constants: dict[int, float] = {}
        self.operations: dict[tuple[Any, ...], list[_Value]] = {}
        self.calls: list[_Call] = []

    def _new_slot(self, level: int) -> int:
        self.sizes[level == _EACH_LANE] += 1
        return self.sizes[level == _EACH_LANE] - 1

    def reserve(self, level: int) -> _Value:
        return _Value(level, self._new_slot(level), np.inf)

    def value_of(self, item: Any) -> _Value:
        if item not in self.values:
            assert type(item) is not Scalar, "The program lacks an input."
            self.values[item] = self.reserve(_ONCE)
            self.constants[self.values[item].slot] = item
        return self.values[item]

    def used_at(self, level: int, value: _Value) -> _Value:
        value.uses += 1 if value.level == level else np.inf
        if not value.level < level == _EACH_LANE:
            return value
        value.copy = value.copy or self.reserve(level)
        return value.copy

    def enter(self, node: Scalar) -> None:
        arguments = [self.value_of(item) for item in node.arguments]
        if node.operation in _COMMUTING:
            arguments.sort(key=id)
        action, position = node.source or (node.operation, 0)
        if (key := (action, *arguments)) not in self.operations:
            level = max(value.level for value in arguments)
            for value in arguments:
                self.used_at(level, value)
            self.operations[key] = (
                [self.reserve(level) for _ in range(node.source[0].size)]
                if node.source
                else [_Value(level)]
            )
        self.values[node] = self.operations[key][position]

    def code(self, level: int) -> Array:
        rows: list[tuple[int, ...]] = []
        spare: list[int] = []
        for (action, *arguments), results in self.operations.items():
            if results[0].level != level:
                continue
            slots = [(v.copy if v.copy and level == _EACH_LANE else v).slot for v in arguments]
            if isinstance(action, External):
                self.calls.append(_Call(action, slots, [value.slot for value in results]))
                CALLS[key := next(_keys)] = self.calls[-1]
                rows.append((ops.CALL, key, 0, 0, 0))
            else:
                results[0].slot = spare.pop() if spare else self._new_slot(level)
                rows.append((action, results[0].slot, *slots, 0, 0)[:5])
            for value in arguments:
                value.uses -= 1
                if not value.uses:
                    spare.append(value.slot)
        return np.array(rows, np.uint32).reshape(-1, 5)


class Program:
    """Computes ``outputs`` at each step. The first of them are the next values of ``carry``.

    ``row`` holds the inputs that change with the step. If ``own`` is given there are lanes, each
    with a carry of its own and with those further inputs.
    """

    def __init__(
        self, outputs: Any, parameters: Array, row: Any, carry: Any = (), own: Any = None
    ) -> None:
        layout, outputs, carry = _Layout(), flat(outputs), flat(carry)
        top = _EACH_STEP if own is None else _EACH_LANE
        groups = (row, _EACH_STEP), (carry, top), (() if own is None else own, top)
        for group, level in (*groups, (parameters, _ONCE)):
            layout.values |= {item: layout.reserve(level) for item in flat(group)}
        self._parameters = np.array([layout.values[item].slot for item in parameters], int)
        for node in ancestors(outputs):
            if node.operation != INPUT:
                layout.enter(node)
        results = [layout.used_at(top, layout.value_of(item)) for item in outputs]
        codes = [layout.code(level) for level in (_ONCE, _EACH_STEP, _EACH_LANE)]
        spread = [(v.copy.slot, v.slot) for v in set(layout.values.values()) if v.copy]
        self._tape = (
            *codes,
            np.array(spread, np.uint32).reshape(-1, 2),
            np.array([value.slot for value in results], np.uint32),
        )
        self._shared, self._wide = np.zeros(layout.sizes[0]), layout.sizes[1]
        self._shared[list(layout.constants)] = list(layout.constants.values())
        self._calls, self._reported = layout.calls, len(outputs) - len(carry)
        self.own_size = 0 if own is None else len(flat(own))

    def run(self, kernel: Callable[..., None], entries: Array, lanes: int, *arguments: Any) -> None:
        """Call a kernel that takes the tape, the shared slots and any wide ones first."""
        shared = self._shared.copy()
        shared[self._parameters] = entries
        width = min(lanes, _WIDTH_WITH_CALLS if self._calls else _WIDTH)
        wide = [np.zeros((self._wide, width))] if lanes else []
        kernel(self._tape, shared, *wide, *arguments)
        raise_any_failure()

    def scan(self, entries: Array, rows: Array, carry: Any = ()) -> tuple[Array, Array]:
        """The last carry, and the other outputs as (step, value)."""
        carry, out = np.array(carry, float), np.empty((len(rows), self._reported))
        self.run(ops.scan, entries, 0, _writable(rows), carry, out)
        return carry, out

    def scan_lanes(self, entries: Array, rows: Array, own: Array, carry: Any = None) -> Array:
        """The outputs after the carry. They and ``own`` are (step, value, lane)."""
        lanes = own.shape[2]
        carry = np.empty((0, lanes)) if carry is None else np.array(carry, float, order="C")
        out = np.empty((len(rows), self._reported, lanes))
        self.run(ops.scan_lanes, entries, lanes, _writable(rows), carry, _writable(own), out)
        return out


def _writable(array: Array) -> Array:
    """Any other layout would compile the kernel again."""
    return np.require(array, float, ["C", "W"])
