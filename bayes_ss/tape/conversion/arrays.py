"""PyTensor's operations on whole arrays, for arrays of scalars."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial, reduce
from typing import Any

import numpy as np
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayes_ss.aliases import Array
from bayes_ss.tape.algebra import Root
from bayes_ss.tape.conversion.fragments import Fragment
from bayes_ss.tape.symbols import (
    Scalar,
    divide,
    each,
    equal,
    exp,
    flat,
    is_symbolic,
    is_zero,
    log,
    maximum,
    switch,
)

# Operations that are linear in their first few inputs, with the number of those.
LINEAR = {
    "AdvancedSubtensor": 1,
    "AdvancedSubtensor1": 1,
    "Alloc": 1,
    "CumOp": 1,
    "ExtractDiag": 1,
    "JoinDims": 1,
    "Repeat": 1,
    "Reshape": 1,
    "Split": 1,
    "SplitDims": 1,
    "Subtensor": 1,
    "AdvancedIncSubtensor": 2,
    "AdvancedIncSubtensor1": 2,
    "IncSubtensor": 2,
}
_LONGEST_CHOICE = 64  # of an axis whose index is a variable; beyond it PyTensor looks it up


def as_scalars(value: Any) -> Array:
    """Numbers in an array of objects, which may then be mixed with symbols."""
    return value if is_symbolic(value) else np.asarray(value, float).astype(object)


def guarded(values: Sequence[Any], otherwise: float) -> Array:
    """The first of the values if all the others are true, and else ``otherwise``."""
    holds = flat(*map(as_scalars, values[1:])).prod()
    return each(switch, equal(holds, 0.0), otherwise, as_scalars(values[0]))


def reduced(function: Callable[..., Scalar], value: Array, axis: Any) -> Array:
    """A function of two scalars, folded along an axis, several, or all if None."""
    axes = tuple(range(value.ndim) if axis is None else np.atleast_1d(axis))
    moved = np.moveaxis(value, axes, range(len(axes)))
    parts = moved.reshape(-1, 1, *moved.shape[len(axes) :])
    return reduce(partial(each, function), parts).reshape(parts.shape[2:])


def _log_softmax(op: Op, value: Array) -> Array:
    axes = tuple(range(value.ndim) if op.axis is None else np.atleast_1d(op.axis))
    shifted = value - np.expand_dims(reduced(maximum, value, axes), axes)
    return shifted - each(log, each(exp, shifted).sum(axes, keepdims=True))


def _make_vector(op: Op, *items: Array) -> Array:
    return flat(*items)


def _dot(op: Op, left: Array, right: Array) -> Array:
    return np.asarray(left @ right, object)


def _cholesky(op: Op, matrix: Array) -> Array:
    root = Root.of(matrix if op.lower else matrix.T, checked=True).factor
    return root if op.lower else root.T


def _solve_triangular(op: Op, matrix: Array, right: Array) -> Array:
    diagonal = np.ones(len(matrix)) if op.unit_diagonal else matrix.diagonal()
    root = Root(matrix if op.lower else matrix.T, each(divide, 1.0, diagonal))
    return root.solve(right) if op.lower else root.solve_transposed(right)


RULES: dict[str, Callable[..., Any]] = {
    "MakeVector": _make_vector,
    "Dot": _dot,
    "Softmax": lambda op, value: each(exp, _log_softmax(op, value)),
    "LogSoftmax": _log_softmax,
    "Cholesky": _cholesky,
    "SolveTriangular": _solve_triangular,
}


def _linear(node: Apply, values: list[Any], count: int) -> list[Array]:
    """Learn the operation's matrix by running it on unit vectors."""
    fragment = Fragment(node)
    data = [as_scalars(value) for value in values[:count]]
    probes = [np.zeros(array.shape) for array in data]
    arguments = [*probes, *values[count:]]
    results = [np.zeros(np.shape(zero), object) for zero in fragment.perform(arguments)]
    for array, probe in zip(data, probes, strict=True):
        for place in np.ndindex(array.shape):
            if is_zero(array.item(place)):
                continue
            probe[place] = 1
            for result, weights in zip(results, fragment.perform(arguments), strict=True):
                for i in np.flatnonzero(weights):
                    result.flat[i] += array[place] * float(np.ravel(weights)[i])
            probe[place] = 0
    return results


def indexed(node: Apply, values: list[Any], count: int) -> list[Array] | None:
    """An operation that is linear in its first ``count`` inputs; None if it is left to PyTensor.

    One variable index into a short axis becomes a choice among its values.
    """
    varying = [i for i in range(count, len(values)) if is_symbolic(values[i])]
    if not varying:
        return _linear(node, values, count)
    index = values[varying[0]]
    length = max(np.shape(values[0]), default=0)
    is_choice = "Subtensor" in type(node.op).__name__ and node.inputs[varying[0]].dtype != "bool"
    if len(varying) > 1 or index.size > 1 or length > _LONGEST_CHOICE or not is_choice:
        return None
    options = {}
    for number in range(-length, length):
        trial = [np.full(index.shape, number) if value is index else value for value in values]
        with suppress(IndexError):
            options[number] = _linear(node, trial, count)[0]
    if len({option.shape for option in options.values()}) != 1:
        return None
    chosen: Any = np.nan
    for number, option in options.items():
        chosen = each(switch, equal(index.item(), float(number)), option, chosen)
    return [chosen]
