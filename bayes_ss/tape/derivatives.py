"""Derivatives of expressions, forward and in reverse. They are expressions too, so they nest.

Forward mode carries a tangent from the inputs to the outputs, once for each direction. Reverse
mode carries an adjoint back from the outputs, and gives a whole gradient in one pass. Both multiply
with ``chain``, so that NaN in a branch which is not taken does not reach the result.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.tape.kernels import operations as ops
from bayes_ss.tape.symbols import (
    Scalar,
    Symbol,
    apply,
    chain,
    dependents,
    divide,
    exp,
    flat,
    is_zero,
    log,
    power,
    sign,
)

_ERF_SLOPE = 2 / math.sqrt(math.pi)
# From the value and the arguments, the slope for each argument. Comparisons and rounding have none.
_SLOPES: dict[int, Callable[..., tuple[Scalar, ...]]] = {
    ops.ADD: lambda value, a, b: (1.0, 1.0),
    ops.SUBTRACT: lambda value, a, b: (1.0, -1.0),
    ops.MULTIPLY: lambda value, a, b: (b, a),
    ops.DIVIDE: lambda value, a, b: (divide(1.0, b), -value / b),
    ops.POWER: lambda value, a, b: (chain(b, power(a, b - 1)), chain(value, log(a))),
    ops.EXP: lambda value, a: (value,),
    ops.LOG: lambda value, a: (1 / a,),
    ops.SQRT: lambda value, a: (0.5 / value,),
    ops.SIN: lambda value, a: (apply(ops.COS, a),),
    ops.COS: lambda value, a: (-apply(ops.SIN, a),),
    ops.TANH: lambda value, a: (1 - value * value,),
    ops.ABS: lambda value, a: (sign(a),),
    ops.SOFTPLUS: lambda value, a: (exp(a - value),),
    ops.CHAIN: lambda value, a, b: (b, a),
    ops.SWITCH: lambda value, condition, a, b: (0.0, condition, 1 - condition),
    ops.ARCTAN2: lambda value, a, b: (b / (a * a + b * b), -a / (a * a + b * b)),
    ops.LOG1P: lambda value, a: (1 / (1 + a),),
    ops.EXPM1: lambda value, a: (exp(a),),
    ops.ERF: lambda value, a: (_ERF_SLOPE * exp(-a * a),),
    ops.ERFC: lambda value, a: (-_ERF_SLOPE * exp(-a * a),),
    ops.GAMMALN: lambda value, a: (apply(ops.POLYGAMMA, 0.0, a),),
    ops.POLYGAMMA: lambda value, order, a: (0.0, apply(ops.POLYGAMMA, order + 1, a)),
}


def _slopes(node: Symbol) -> list[tuple[Symbol, Scalar]]:
    """Each argument that is a symbol, with its slope."""
    slopes: Sequence[Scalar]
    if node.source:
        slopes = node.source.external.slopes(node.arguments, node.source.position)
    elif node.operation in _SLOPES:
        slopes = _SLOPES[node.operation](node, *node.arguments)
    else:
        return []
    pairs = zip(node.arguments, slopes, strict=True)
    return [(item, slope) for item, slope in pairs if isinstance(item, Symbol)]


def push_forward(outputs: Array, variables: Array, directions: Array) -> Array:
    """The outputs' derivative along each row of ``directions``, as (direction, *outputs.shape)."""
    operations = [(node, _slopes(node)) for node in dependents(flat(outputs), variables)]
    derivatives = []
    for direction in directions:
        tangents = dict(zip(variables, direction, strict=True))
        for node, slopes in operations:
            terms = (chain(tangents[item], slope) for item, slope in slopes if item in tangents)
            tangents[node] = sum(terms)
        derivatives.append([tangents.get(item, 0.0) for item in outputs.flat])
    return flat(*derivatives).reshape(len(directions), *outputs.shape)


def jacobian(outputs: Array, variables: Array) -> Array:
    """With the variables on the first axis."""
    return push_forward(outputs, variables, np.eye(len(variables)).astype(object))


def pull_back(outputs: Array, variables: Array, weights: Array) -> Array:
    """The gradient of ``weights @ outputs``, with the weights held constant."""
    operations = dependents(outputs, variables)
    adjoints: dict[Symbol, Scalar] = dict.fromkeys([*variables, *operations], 0.0)
    for output, weight in zip(outputs, weights, strict=True):
        if output in adjoints:
            adjoints[output] += weight
    for node in reversed(operations):
        if is_zero(adjoints[node]):
            continue
        for item, slope in _slopes(node):
            if item in adjoints:
                adjoints[item] += chain(adjoints[node], slope)
    return flat([adjoints[item] for item in variables])
