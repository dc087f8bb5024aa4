"""The table of operations: the code of each, and its value on numbers.

An instruction is a row of five unsigned integers: the code, the slot of the result, and the slots
of up to three arguments, which are called ``a``, ``b`` and ``c``. An unused argument is slot 0.

The *elementary* operations are those that NumPy code can apply to a symbol. The map from a linear
model's parameters to its entries uses no others, so fitting one never compiles the *special* ones.
"""

import math

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.jit import kernel, step

INSTRUCTION_SIZE = 5

# Elementary operations.
ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, EXP, LOG, SQRT, SIN, COS, TANH, ABS, SOFTPLUS = range(13)
FIRST_SPECIAL = 13
# CHAIN is the chain rule's product, in which zero overrides infinity and NaN. SWITCH gives b if a
# is not zero, and else c. The comparisons give 0 or 1.
CHAIN, SWITCH, LESS, AT_MOST, EQUAL = range(13, 18)
# POLYGAMMA takes the order first.
ARCTAN2, FLOOR, LOG1P, EXPM1, ERF, ERFC, GAMMALN, POLYGAMMA = range(18, 26)
# Calls Python. In place of a result's slot it has a key of `callback.CALLS`.
CALL = 26

_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6)
_TAYLOR = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
# The logarithm of 2 in two parts, so that its multiples are exact.
_LOG_2_HIGH = 0.6931471803691238
_LOG_2_LOW = 1.9082149292705877e-10


@step
def elementary(operation: int, a: float, b: float) -> float:
    """The value of an elementary operation."""
    if operation == ADD:
        return a + b
    if operation == SUBTRACT:
        return a - b
    if operation == MULTIPLY:
        return a * b
    if operation == DIVIDE:
        return a / b
    if operation == POWER:
        return a**b
    if operation == EXP:
        return np.exp(a)
    if operation == LOG:
        return np.log(a)
    if operation == SQRT:
        return np.sqrt(a)
    if operation == SIN:
        return np.sin(a)
    if operation == COS:
        return np.cos(a)
    if operation == TANH:
        return np.tanh(a)
    if operation == ABS:
        return abs(a)
    return max(a, 0.0) + np.log1p(np.exp(-abs(a)))


@step
def elementary_slopes(operation: int, value: float, a: float, b: float) -> tuple[float, float]:
    """The derivatives of an elementary operation's ``value``, for ``a`` and for ``b``."""
    if operation == ADD:
        return 1.0, 1.0
    if operation == SUBTRACT:
        return 1.0, -1.0
    if operation == MULTIPLY:
        return b, a
    if operation == DIVIDE:
        return 1 / b, -value / b
    if operation == POWER:
        for_exponent = value * np.log(a) if a > 0 else 0.0
        return b * a ** (b - 1), for_exponent
    if operation == EXP:
        slope = value
    elif operation == LOG:
        slope = 1 / a
    elif operation == SQRT:
        slope = 0.5 / value
    elif operation == SIN:
        slope = np.cos(a)
    elif operation == COS:
        slope = -np.sin(a)
    elif operation == TANH:
        slope = 1 - value * value
    elif operation == ABS:
        slope = np.sign(a)
    else:
        slope = np.exp(a - value)
    return slope, 0.0


@step
def _polygamma(order: float, x: float) -> float:
    """From Hurwitz's zeta function: its first terms, and then Euler and Maclaurin's formula."""
    if not x > -1e6:
        return np.nan
    n = int(order)
    total = 0.0
    while x < 12:
        total += (1 / x) ** (n + 1)
        x += 1
    power = (1 / x) ** n
    integral = power / n if n else -np.log(x)
    total += integral + power / (2 * x)
    for j in range(len(_BERNOULLI)):
        rising = (n + 2 * j + 1) * (n + 2 * j if j else 1)
        power *= rising / ((2 * j + 1) * (2 * j + 2) * x * x)
        total += _BERNOULLI[j] * power
    for k in range(1, n + 1):
        total *= -k
    return -total


@kernel
def special(operation: int, a: float, b: float) -> float:
    """The value of a special operation other than ``SWITCH`` and ``CALL``."""
    if operation == CHAIN:
        return 0.0 if (a == 0) | (b == 0) else a * b
    if operation == LESS:
        return 1.0 if a < b else 0.0
    if operation == AT_MOST:
        return 1.0 if a <= b else 0.0
    if operation == EQUAL:
        return 1.0 if a == b else 0.0
    if operation == ARCTAN2:
        return np.arctan2(a, b)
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
    if operation == GAMMALN:
        return math.lgamma(a)
    return _polygamma(a, b)


@step
def exponentials(values: Array, out: Array, count: int) -> None:
    """Within rounding of the C library's, which cannot be vectorised.

    Each is a whole power of two times Taylor's series for the remainder.
    """
    for j in range(count):
        x = values[j]
        capped = x if x < 710 else 710.0
        bounded = capped if x > -746 else -746.0
        doublings = np.floor(bounded * (1 / math.log(2)) + 0.5)
        remainder = bounded - doublings * _LOG_2_HIGH - doublings * _LOG_2_LOW
        total = 0.0
        for coefficient in _TAYLOR:
            total = total * remainder + coefficient
        # The power is written into a float's exponent, in halves since it may be out of range.
        half = np.int32(doublings) >> 1
        total *= np.int64((half + 1023) << 52).view(np.float64)
        total *= np.int64((np.int32(doublings) - half + 1023) << 52).view(np.float64)
        out[j] = total if x == x else x
