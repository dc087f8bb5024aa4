"""Derivatives of expressions, forward and in reverse. They are expressions too, so they nest."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.families.nonlinear.kernels import interpreter as ops
from bayes_ss.families.nonlinear.tapes.scalars import (
    Scalar,
    apply,
    chain,
    dependents,
    divide,
    exp,
    flat,
    less,
    log,
    power,
)

_ERF_SLOPE = 2 / float(np.sqrt(np.pi))
# From the result and the arguments, the slope for each argument.
_RULES: dict[int, Callable[..., tuple[Any, ...]]] = {
    ops.ADD: lambda v, a, b: (1.0, 1.0),
    ops.SUBTRACT: lambda v, a, b: (1.0, -1.0),
    ops.MULTIPLY: lambda v, a, b: (b, a),
    ops.CHAIN: lambda v, a, b: (b, a),
    ops.DIVIDE: lambda v, a, b: (divide(1.0, b), -v / b),
    ops.SWITCH: lambda v, condition, a, b: (0.0, condition, 1 - condition),
    ops.POWER: lambda v, a, b: (chain(b, power(a, b - 1)), chain(v, log(a))),
    ops.ARCTAN2: lambda v, a, b: (b / (a * a + b * b), -a / (a * a + b * b)),
    ops.SQRT: lambda v, a: (0.5 / v,),
    ops.EXP: lambda v, a: (v,),
    ops.LOG: lambda v, a: (1 / a,),
    ops.SIN: lambda v, a: (apply(ops.COS, a),),
    ops.COS: lambda v, a: (-apply(ops.SIN, a),),
    ops.TANH: lambda v, a: (1 - v * v,),
    ops.ABS: lambda v, a: (less(0.0, a) - less(a, 0.0),),
    ops.LOG1P: lambda v, a: (1 / (1 + a),),
    ops.EXPM1: lambda v, a: (exp(a),),
    ops.ERF: lambda v, a: (_ERF_SLOPE * exp(-a * a),),
    ops.ERFC: lambda v, a: (-_ERF_SLOPE * exp(-a * a),),
    ops.GAMMALN: lambda v, a: (apply(ops.POLYGAMMA, 0.0, a),),
    ops.POLYGAMMA: lambda v, order, a: (0.0, apply(ops.POLYGAMMA, order + 1, a)),
}


def _slopes(node: Scalar) -> list[tuple[Scalar, Any]]:
    """Each argument with its slope. Comparisons and rounding have none."""
    if node.source:
        external, position = node.source
        slopes = external.slopes(node.arguments, position)
    else:
        slopes = _RULES[node.operation](node, *node.arguments) if node.operation in _RULES else ()
    return [pair for pair in zip(node.arguments, slopes, strict=False) if type(pair[0]) is Scalar]


def push_forward(outputs: Array, variables: Array, directions: Array) -> Array:
    """The outputs' derivative along each row of ``directions``, as (direction, *outputs.shape)."""
    operations = [(node, _slopes(node)) for node in dependents(flat(outputs), variables)]
    found = []
    for direction in directions:
        moves = dict(zip(variables, direction, strict=True))
        for node, slopes in operations:
            moves[node] = sum(chain(moves[item], slope) for item, slope in slopes if item in moves)
        found.append([moves.get(item, 0.0) for item in outputs.flat])
    return flat(*found).reshape(len(directions), *outputs.shape)


def jacobian(outputs: Array, variables: Array) -> Array:
    """With the variables on the first axis."""
    return push_forward(outputs, variables, np.eye(len(variables)).astype(object))


def pull_back(outputs: Array, variables: Array, weights: Array) -> Array:
    """The gradient of ``weights @ outputs``, with the weights held constant."""
    operations, adjoints = dependents(outputs, variables), dict.fromkeys(variables, 0.0)
    adjoints |= dict.fromkeys(operations, 0.0)
    for output, weight in zip(outputs, weights, strict=True):
        if output in adjoints:
            adjoints[output] += weight
    for node in reversed(operations):
        for item, slope in _slopes(node) if adjoints[node] != 0 else ():
            if item in adjoints:
                adjoints[item] += chain(adjoints[node], slope)
    return flat([adjoints[item] for item in variables])
