"""Run a tape along time, for one set of values or for many lanes at once.

An instruction is an operation, the slot of its result and the slots of three arguments. ``shared``
has one number in each slot, and ``wide`` has one for each lane: a particle or a path.
"""

import math
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.jit import kernel, step
from bayes_ss.families.nonlinear.kernels.callback import call_back

ADD, SUBTRACT, MULTIPLY, DIVIDE, CHAIN, SWITCH, LESS, AT_MOST, EQUAL, SQRT, CALL = range(11)
EXP, LOG, POWER, SIN, COS, TANH, ARCTAN2, ABS, FLOOR = range(11, 20)
LOG1P, EXPM1, ERF, ERFC, GAMMALN, POLYGAMMA = range(20, 26)
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6)
_TAYLOR = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_LOG_2 = 0.6931471803691238, 1.9082149292705877e-10  # in two parts, so that multiples are exact


@step
def exponentials(values: Array, out: Array, count: int) -> None:
    """Within rounding of the C library's, which cannot be vectorised."""
    for j in range(count):
        x = values[j]
        bounded = (x if x < 710 else 710.0) if x > -746 else -746.0
        doublings = np.floor(bounded * (1 / math.log(2)) + 0.5)
        rest, total = bounded - doublings * _LOG_2[0] - doublings * _LOG_2[1], 0.0
        for coefficient in _TAYLOR:
            total = total * rest + coefficient
        half = np.int32(doublings) >> 1  # the whole power of two may be out of range
        total *= np.int64((half + 1023) << 52).view(np.float64)
        total *= np.int64((np.int32(doublings) - half + 1023) << 52).view(np.float64)
        out[j] = total if x == x else x


@step
def _polygamma(order: float, x: float) -> float:
    """From Hurwitz's zeta function: its first terms, and then Euler and Maclaurin's formula."""
    if not x > -1e6:
        return np.nan
    n, total = int(order), 0.0
    while x < 12:
        total += (1 / x) ** (n + 1)
        x += 1
    power = (1 / x) ** n
    total += (power / n if n else -np.log(x)) + power / (2 * x)
    for j in range(len(_BERNOULLI)):
        power *= (n + 2 * j + 1) * (n + 2 * j if j else 1) / ((2 * j + 1) * (2 * j + 2) * x * x)
        total += _BERNOULLI[j] * power
    for k in range(1, n + 1):
        total *= -k
    return -total


@step
def _elementary(operation: int, a: float, b: float) -> float:
    if operation == EXP:
        return np.exp(a)
    if operation == LOG:
        return np.log(a)
    if operation == POWER:
        return a**b
    if operation == SIN:
        return np.sin(a)
    if operation == COS:
        return np.cos(a)
    if operation == TANH:
        return np.tanh(a)
    if operation == ARCTAN2:
        return np.arctan2(a, b)
    if operation == ABS:
        return abs(a)
    if operation == FLOOR:
        return np.floor(a)
    if operation == LOG1P:
        return np.log1p(a)
    if operation == EXPM1:
        return np.expm1(a)
    if operation == ERF:
        return math.erf(a)
    if operation == ERFC:
        return math.erfc(a)
    return math.lgamma(a) if operation == GAMMALN else _polygamma(a, b)


@step
def run_shared(code: Array, shared: Array) -> None:
    for i in range(len(code)):
        operation, a, b = code[i, 0], shared[code[i, 2]], shared[code[i, 3]]
        if operation == ADD:
            value = a + b
        elif operation == SUBTRACT:
            value = a - b
        elif operation == MULTIPLY:
            value = a * b
        elif operation == DIVIDE:
            value = a / b
        elif operation == CHAIN:  # a product in which zero overrides infinity and NaN
            value = 0.0 if (a == 0) | (b == 0) else a * b
        elif operation == SWITCH:
            value = b if a != 0 else shared[code[i, 4]]
        elif operation == LESS:
            value = 1.0 if a < b else 0.0
        elif operation == AT_MOST:
            value = 1.0 if a <= b else 0.0
        elif operation == EQUAL:
            value = 1.0 if a == b else 0.0
        elif operation == SQRT:
            value = np.sqrt(a)
        elif operation == CALL:
            call_back(code[i, 1], shared.ctypes.data, 1, 1)
            continue
        else:
            value = _elementary(operation, a, b)
        shared[code[i, 1]] = value


@step
def run_wide(code: Array, wide: Array, lanes: int) -> None:
    """Each cheap operation has a loop of its own, which vectorises."""
    for i in range(len(code)):
        operation = code[i, 0]
        if operation == CALL:
            call_back(code[i, 1], wide.ctypes.data, wide.shape[1], lanes)
            continue
        out, a, b, c = wide[code[i, 1]], wide[code[i, 2]], wide[code[i, 3]], wide[code[i, 4]]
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
        else:
            for j in range(lanes):
                out[j] = _elementary(operation, a[j], b[j])


@step
def begin_step(each_step: Array, spread: Array, shared: Array, wide: Array, row: Array) -> None:
    """Compute what the lanes share, and copy it to them."""
    for i in range(len(row)):
        shared[i] = row[i]
    run_shared(each_step, shared)
    for i in range(len(spread)):
        out, value = wide[spread[i, 0]], shared[spread[i, 1]]
        for j in range(len(out)):
            out[j] = value


@kernel
def scan(tape: Any, shared: Array, rows: Array, carry: Array, out: Array) -> None:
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
    tape: Any, shared: Array, wide: Array, rows: Array, carry: Array, own: Array, out: Array
) -> None:
    """As ``scan``. ``carry`` is (value, lane), and ``own`` and ``out`` are (step, value, lane)."""
    once, each_step, each_lane, spread, outputs = tape
    carried, count = carry.shape
    run_shared(once, shared)
    for t in range(len(rows)):
        begin_step(each_step, spread, shared, wide, rows[t])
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
