"""PyTensor's scalar operations, by the names of their classes, in those that a tape has."""

import math
import operator
from collections.abc import Callable
from functools import partial, reduce

from pytensor.scalar import ScalarOp

from bayes_ss.tape.kernels import operations as ops
from bayes_ss.tape.symbols import (
    Scalar,
    absolute,
    apply,
    at_most,
    chain,
    divide,
    equal,
    exp,
    floor,
    is_number,
    less,
    log,
    maximum,
    power,
    sign,
    sqrt,
    switch,
)

_sin = partial(apply, ops.SIN)
_cos = partial(apply, ops.COS)
_arctan2 = partial(apply, ops.ARCTAN2)
_log1p = partial(apply, ops.LOG1P)
_expm1 = partial(apply, ops.EXPM1)


def _minimum(a: Scalar, b: Scalar) -> Scalar:
    return -maximum(-a, -b)


def _truncate(a: Scalar) -> Scalar:
    return sign(a) * floor(absolute(a))


def _round_to_even(a: Scalar) -> Scalar:
    up = floor(a + 0.5)
    return up - equal(up - a, 0.5) * (up - 2 * floor(up / 2))


def _erfcx(a: Scalar) -> Scalar:
    """Its asymptotic series takes over before the exponential overflows."""
    u = divide(0.5, a * a)
    series = 1.0
    for odd in (11, 9, 7, 5, 3, 1):
        series = 1 - odd * u * series
    far = divide(series, a * math.sqrt(math.pi))
    return switch(less(a, 15.0), exp(a * a) * apply(ops.ERFC, a), far)


def is_true(a: Scalar) -> Scalar:
    """1 or 0, as a switch needs."""
    return 1 - equal(a, 0.0)


_NUMERIC: dict[str, Callable[..., Scalar]] = {
    "Add": lambda *terms: sum(terms),
    "Mul": lambda *factors: math.prod(factors),
    "Sub": operator.sub,
    "Neg": operator.neg,
    "TrueDiv": divide,
    "IntDiv": lambda a, b: floor(divide(a, b)),
    "Mod": lambda a, b: a - b * floor(divide(a, b)),
    "Reciprocal": partial(divide, 1.0),
    "Pow": power,
    "Sqr": lambda a: a * a,
    "Sqrt": sqrt,
    "Exp": exp,
    "Exp2": partial(power, 2.0),
    "Expm1": _expm1,
    "Log": log,
    "Log2": lambda a: log(a) / math.log(2),
    "Log10": lambda a: log(a) / math.log(10),
    "Log1p": _log1p,
    "Log1mexp": lambda a: switch(less(a, -math.log(2)), _log1p(-exp(a)), log(-_expm1(a))),
    "Sigmoid": lambda a: 1 / (1 + exp(-a)),
    "Softplus": lambda a: switch(less(0.0, a), a + _log1p(exp(-a)), _log1p(exp(a))),
    "XlogY0": lambda a, b: chain(a, log(b)),
    "XlogY": lambda a, b: chain(a, log(b)),
    "Xlog1pY": lambda a, b: chain(a, _log1p(b)),
    "Sin": _sin,
    "Cos": _cos,
    "Tan": lambda a: divide(_sin(a), _cos(a)),
    "ArcSin": lambda a: _arctan2(a, sqrt((1 - a) * (1 + a))),
    "ArcCos": lambda a: _arctan2(sqrt((1 - a) * (1 + a)), a),
    "ArcTan": lambda a: _arctan2(a, 1.0),
    "ArcTan2": _arctan2,
    "Deg2Rad": lambda a: a * (math.pi / 180),
    "Rad2Deg": lambda a: a * (180 / math.pi),
    "Sinh": lambda a: (_expm1(a) - _expm1(-a)) / 2,
    "Cosh": lambda a: (exp(a) + exp(-a)) / 2,
    "Tanh": partial(apply, ops.TANH),
    "Erf": partial(apply, ops.ERF),
    "Erfc": partial(apply, ops.ERFC),
    "Erfcx": _erfcx,
    "GammaLn": partial(apply, ops.GAMMALN),
    "Psi": partial(apply, ops.POLYGAMMA, 0.0),
    "TriGamma": partial(apply, ops.POLYGAMMA, 1.0),
    "PolyGamma": partial(apply, ops.POLYGAMMA),
    "Abs": absolute,
    "Sign": sign,
    "Floor": floor,
    "Ceil": lambda a: -floor(-a),
    "Trunc": _truncate,
    "RoundHalfToEven": _round_to_even,
    "Maximum": lambda *values: reduce(maximum, values),
    "Minimum": lambda *values: reduce(_minimum, values),
    "Clip": lambda a, lower, upper: switch(less(a, lower), lower, switch(less(upper, a), upper, a)),
    "LT": less,
    "LE": at_most,
    "GT": lambda a, b: less(b, a),
    "GE": lambda a, b: at_most(b, a),
    "EQ": equal,
    "NEQ": lambda a, b: 1 - equal(a, b),
    "IsNan": lambda a: 1 - is_number(a),
    "IsInf": lambda a: equal(absolute(a), math.inf),
    "Switch": lambda condition, a, b: switch(equal(condition, 0.0), b, a),
    "Second": lambda a, b: b,
    "Identity": lambda a: a,
}
_LOGICAL: dict[str, Callable[..., Scalar]] = {
    "AND": lambda a, b: is_true(a * b),
    "OR": lambda a, b: is_true(absolute(a) + absolute(b)),
    "XOR": lambda a, b: 1 - equal(a, b),
    "Invert": lambda a: 1 - a,
    "Cast": is_true,
}


def scalar_function(operation: ScalarOp, dtype: str) -> Callable[..., Scalar] | None:
    """The function for an operation whose result has this type, if there is one."""
    if not type(operation).__module__.startswith("pytensor."):
        return None
    name = type(operation).__name__.removeprefix("Scalar")
    if dtype == "bool" and name in _LOGICAL:
        return _LOGICAL[name]
    if name == "Cast":
        return _truncate if "int" in dtype else _NUMERIC["Identity"]
    return _NUMERIC.get(name)
