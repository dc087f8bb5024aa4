"""The interpreter: loops that run instructions on an array of slots.

``run_tape`` and ``pull_back`` serve a ``Tape``. The reverse sweep visits the instructions last to
first, and passes each result's adjoint to its arguments by the chain rule, so a gradient costs a
few times the value however many inputs there are.

``scan`` and ``scan_lanes`` serve a ``Program``, along time. ``shared`` has one number in each slot,
and ``wide`` has one for each *lane*: a particle or a path.
"""

from typing import TypeAlias

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.jit import inner, integer, kernel, step
from bayes_ss.tape.kernels.callback import call_back
from bayes_ss.tape.kernels.operations import (
    ADD,
    AT_MOST,
    CALL,
    CHAIN,
    DIVIDE,
    EQUAL,
    EXP,
    FIRST_SPECIAL,
    LESS,
    MULTIPLY,
    SQRT,
    SUBTRACT,
    SWITCH,
    elementary,
    elementary_slopes,
    exponentials,
    special,
)

# A program's instructions for once, for each step and for each lane; the pairs of a wide slot and
# the shared one that is broadcast to it; and the slots of the outputs.
Stages: TypeAlias = tuple[Array, Array, Array, Array, Array]


@inner
def forward_sweep(
    code: Array, constants: Array, outputs: Array, inputs: Array
) -> tuple[Array, Array]:
    """The value in every slot of a ``Tape``, and its outputs."""
    given = len(inputs) + len(constants)
    slots = np.empty(given + len(code))
    for i in range(given):
        slots[i] = inputs[i] if i < len(inputs) else constants[i - len(inputs)]
    for i in range(len(code)):
        slots[code[i, 1]] = elementary(integer(code[i, 0]), slots[code[i, 2]], slots[code[i, 3]])
    results = np.empty(len(outputs))
    for i in range(len(outputs)):
        results[i] = slots[outputs[i]]
    return slots, results


@inner
def reverse_sweep(code: Array, outputs: Array, slots: Array, weights: Array) -> Array:
    """The derivative of the weighted sum of a ``Tape``'s outputs, for every slot."""
    adjoints = np.zeros(len(slots))
    for i in range(len(outputs)):
        adjoints[outputs[i]] += weights[i]
    for i in range(len(code) - 1, -1, -1):
        result = code[i, 1]
        a = code[i, 2]
        b = code[i, 3]
        adjoint = adjoints[result]
        if adjoint == 0:  # its slopes may be infinite
            continue
        for_a, for_b = elementary_slopes(integer(code[i, 0]), slots[result], slots[a], slots[b])
        adjoints[a] += adjoint * for_a
        if for_b != 0:  # an unused argument gets nothing, even from an infinite adjoint
            adjoints[b] += adjoint * for_b
    return adjoints


@kernel
def run_tape(code: Array, constants: Array, outputs: Array, inputs: Array) -> Array:
    """The outputs of a ``Tape``, whose fields are the first three arguments."""
    return forward_sweep(code, constants, outputs, inputs)[1]


@kernel
def run_tape_on_rows(code: Array, constants: Array, outputs: Array, rows: Array) -> Array:
    """``run_tape`` for each row of inputs."""
    results = np.empty((len(rows), len(outputs)))
    for row in range(len(rows)):
        _, own = forward_sweep(code, constants, outputs, rows[row])
        for i in range(len(own)):
            results[row, i] = own[i]
    return results


@kernel
def pull_back(
    code: Array, constants: Array, outputs: Array, inputs: Array, weights: Array
) -> Array:
    """The gradient of ``weights @ run_tape(...)``, for the inputs."""
    slots, _ = forward_sweep(code, constants, outputs, inputs)
    return reverse_sweep(code, outputs, slots, weights)[: len(inputs)]


@step
def run_shared(code: Array, shared: Array) -> None:
    """Run instructions on one set of values."""
    for i in range(len(code)):
        operation = integer(code[i, 0])
        a, b = shared[code[i, 2]], shared[code[i, 3]]
        if operation < FIRST_SPECIAL:
            shared[code[i, 1]] = elementary(operation, a, b)
        elif operation == SWITCH:
            shared[code[i, 1]] = b if a != 0 else shared[code[i, 4]]
        elif operation == CALL:
            call_back(code[i, 1], shared.ctypes.data, 1, 1)
        else:
            shared[code[i, 1]] = special(operation, a, b)


@step
def run_wide(code: Array, wide: Array, lanes: int) -> None:
    """Each cheap operation has a loop of its own, which vectorises."""
    for i in range(len(code)):
        operation = integer(code[i, 0])
        if operation == CALL:
            call_back(code[i, 1], wide.ctypes.data, wide.shape[1], lanes)
            continue
        out = wide[code[i, 1]]
        a, b, c = wide[code[i, 2]], wide[code[i, 3]], wide[code[i, 4]]
        if operation == ADD:
            for j in range(lanes):
                out[j] = a[j] + b[j]
        elif operation == SUBTRACT:
            for j in range(lanes):
                out[j] = a[j] - b[j]
        elif operation == MULTIPLY:
            for j in range(lanes):
                out[j] = a[j] * b[j]
        elif operation == DIVIDE:
            for j in range(lanes):
                out[j] = a[j] / b[j]
        elif operation == CHAIN:
            for j in range(lanes):
                out[j] = 0.0 if (a[j] == 0) | (b[j] == 0) else a[j] * b[j]
        elif operation == SWITCH:
            for j in range(lanes):
                yes, no = b[j], c[j]
                out[j] = yes if a[j] != 0 else no
        elif operation == LESS:
            for j in range(lanes):
                out[j] = 1.0 if a[j] < b[j] else 0.0
        elif operation == AT_MOST:
            for j in range(lanes):
                out[j] = 1.0 if a[j] <= b[j] else 0.0
        elif operation == EQUAL:
            for j in range(lanes):
                out[j] = 1.0 if a[j] == b[j] else 0.0
        elif operation == SQRT:
            for j in range(lanes):
                out[j] = np.sqrt(a[j])
        elif operation == EXP:
            exponentials(a, out, lanes)
        elif operation < FIRST_SPECIAL:
            for j in range(lanes):
                out[j] = elementary(operation, a[j], b[j])
        else:
            for j in range(lanes):
                out[j] = special(operation, a[j], b[j])


@step
def begin_step(each_step: Array, broadcasts: Array, shared: Array, wide: Array, row: Array) -> None:
    """Compute what the lanes share, and copy it to them."""
    for i in range(len(row)):
        shared[i] = row[i]
    run_shared(each_step, shared)
    for i in range(len(broadcasts)):
        out = wide[broadcasts[i, 0]]
        value = shared[broadcasts[i, 1]]
        for j in range(len(out)):
            out[j] = value


@kernel
def scan(tape: Stages, shared: Array, rows: Array, carry: Array, out: Array) -> None:
    """The first outputs of each step replace ``carry``, and the rest fill a row of ``out``."""
    once, each_step, _, _, outputs = tape
    run_shared(once, shared)
    for t in range(len(rows)):
        for i in range(rows.shape[1]):
            shared[i] = rows[t, i]
        for i in range(len(carry)):
            shared[rows.shape[1] + i] = carry[i]
        run_shared(each_step, shared)
        for i in range(len(carry)):
            carry[i] = shared[outputs[i]]
        for i in range(out.shape[1]):
            out[t, i] = shared[outputs[len(carry) + i]]


@kernel
def scan_lanes(
    tape: Stages, shared: Array, wide: Array, rows: Array, carry: Array, own: Array, out: Array
) -> None:
    """As ``scan``. ``carry`` is (value, lane), and ``own`` and ``out`` are (step, value, lane)."""
    once, each_step, each_lane, broadcasts, outputs = tape
    carried, count = carry.shape
    run_shared(once, shared)
    for t in range(len(rows)):
        begin_step(each_step, broadcasts, shared, wide, rows[t])
        for first in range(0, count, wide.shape[1]):
            lanes = min(wide.shape[1], count - first)
            for i in range(carried + own.shape[1]):
                source = carry[i] if i < carried else own[t, i - carried]
                for j in range(lanes):
                    wide[i, j] = source[first + j]
            run_wide(each_lane, wide, lanes)
            for i in range(len(outputs)):
                target = carry[i] if i < carried else out[t, i - carried]
                for j in range(lanes):
                    target[first + j] = wide[outputs[i], j]
