"""A straight-line program of scalar operations, with its reverse-mode derivative.

The small map from parameters to a system's entries is recorded once as such a *tape*. It is data,
so running it at compiled speed needs no compiling for each model.
"""

from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.jit import inner, kernel
from bayes_ss.kalman.likelihood import GRADIENT, call_likelihood

ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, EXP, LOG, SQRT, SIN, COS, TANH, ABS, SOFTPLUS = range(13)


class Tape(NamedTuple):
    """Its slots hold the inputs, the constants, and then the result of each operation."""

    code: Array  # (operations, 3): what to do, and the slots of its arguments
    constants: Array
    outputs: Array  # slots


@inner
def _forward(code: Array, constants: Array, inputs: Array) -> Array:
    first = len(inputs) + len(constants)
    slots = np.empty(first + len(code))
    for i in range(first):
        slots[i] = inputs[i] if i < len(inputs) else constants[i - len(inputs)]
    for i in range(len(code)):
        operation, a, b = code[i, 0], slots[code[i, 1]], slots[code[i, 2]]
        if operation == ADD:
            value = a + b
        elif operation == SUBTRACT:
            value = a - b
        elif operation == MULTIPLY:
            value = a * b
        elif operation == DIVIDE:
            value = a / b
        elif operation == POWER:
            value = a**b
        elif operation == EXP:
            value = np.exp(a)
        elif operation == LOG:
            value = np.log(a)
        elif operation == SQRT:
            value = np.sqrt(a)
        elif operation == SIN:
            value = np.sin(a)
        elif operation == COS:
            value = np.cos(a)
        elif operation == TANH:
            value = np.tanh(a)
        elif operation == ABS:
            value = abs(a)
        else:
            value = max(a, 0.0) + np.log1p(np.exp(-abs(a)))
        slots[first + i] = value
    return slots


@inner
def _reverse(code: Array, outputs: Array, slots: Array, for_outputs: Array) -> Array:
    first, adjoint = len(slots) - len(code), np.zeros(len(slots))
    for i in range(len(outputs)):
        adjoint[outputs[i]] += for_outputs[i]
    for i in range(len(code) - 1, -1, -1):
        if adjoint[first + i] == 0:
            continue
        operation, a, b, value = code[i, 0], slots[code[i, 1]], slots[code[i, 2]], slots[first + i]
        for_b = 0.0
        if operation == ADD:
            for_a, for_b = 1.0, 1.0
        elif operation == SUBTRACT:
            for_a, for_b = 1.0, -1.0
        elif operation == MULTIPLY:
            for_a, for_b = b, a
        elif operation == DIVIDE:
            for_a, for_b = 1 / b, -value / b
        elif operation == POWER:
            for_a, for_b = b * a ** (b - 1), value * np.log(a) if a > 0 else 0.0
        elif operation == EXP:
            for_a = value
        elif operation == LOG:
            for_a = 1 / a
        elif operation == SQRT:
            for_a = 0.5 / value
        elif operation == SIN:
            for_a = np.cos(a)
        elif operation == COS:
            for_a = -np.sin(a)
        elif operation == TANH:
            for_a = 1 - value * value
        elif operation == ABS:
            for_a = np.sign(a)
        else:
            for_a = np.exp(a - value)
        adjoint[code[i, 1]] += adjoint[first + i] * for_a
        adjoint[code[i, 2]] += adjoint[first + i] * for_b
    return adjoint


@inner
def _results(slots: Array, outputs: Array) -> Array:
    results = np.empty(len(outputs))
    for i in range(len(outputs)):
        results[i] = slots[outputs[i]]
    return results


@kernel
def run_tape(code: Array, constants: Array, outputs: Array, inputs: Array) -> Array:
    return _results(_forward(code, constants, inputs), outputs)


@kernel
def pull_back(
    code: Array, constants: Array, outputs: Array, inputs: Array, for_outputs: Array
) -> Array:
    return _reverse(code, outputs, _forward(code, constants, inputs), for_outputs)[: len(inputs)]


@kernel
def taped_likelihood(
    code: Array,
    constants: Array,
    outputs: Array,
    y: Array,
    reals: Array,
    integers: Array,
    options: int,
    inputs: Array,
) -> tuple[float, float, Array]:
    """The value, the common factor and the gradient, for a tape that gives the entries.

    The tape's last output, such as a log prior, is added to the value.
    """
    slots, size = _forward(code, constants, inputs), len(outputs) - 1
    results = _results(slots, outputs)
    out = call_likelihood(results[:size], y, reals, integers, options)
    value = out[0] + results[size]
    if not (options & GRADIENT and np.isfinite(value)):
        return value if np.isfinite(value) else -np.inf, out[1], np.zeros(len(inputs))
    out[2 + size] = 1.0
    return value, out[1], _reverse(code, outputs, slots, out[2:])[: len(inputs)]
