"""Evaluate a PyTensor graph on arrays of scalars. Whatever has no rule here is left to PyTensor."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import toposort

from bayes_ss.aliases import Array
from bayes_ss.families.nonlinear.tapes.arrays import (
    LINEAR,
    RULES,
    as_scalars,
    guarded,
    indexed,
    reduced,
)
from bayes_ss.families.nonlinear.tapes.draws import Chance, drawn
from bayes_ss.families.nonlinear.tapes.elementwise import is_true, scalar_function
from bayes_ss.families.nonlinear.tapes.pieces import Piece
from bayes_ss.families.nonlinear.tapes.scalars import (
    each,
    is_constant,
    is_symbolic,
    switch,
)

_UNSIZED = {"Nonzero", "ARange", "Unique", "AllocEmpty"}
_UNCHANGED = {"ViewOp", "DeepCopyOp", "SpecifyShape", "TensorFromScalar", "ScalarFromTensor"}


def convert(outputs: Sequence[Any], given: Mapping[Any, Any]) -> list[Array]:
    """``given`` holds the scalars that stand for each input, and a ``Chance`` for generators."""
    return [as_scalars(value) for value in _evaluate(outputs, given)]


def _evaluate(outputs: Sequence[Any], given: Mapping[Any, Any]) -> list[Any]:
    values, order = dict(given), list(toposort(outputs, blockers=list(given)))
    # An array whose size depends on values has no place on a tape. The nodes that lead on from it
    # to one of a fixed size are left to PyTensor together.
    waiting: dict[Any, set[Any]] = {}

    def value_of(variable: Any) -> Any:
        if variable in values:
            return values[variable]
        return variable.data if isinstance(variable, Constant) else variable.get_value()

    for node in order:
        nodes = {node}.union(*(waiting.get(item, ()) for item in node.inputs))
        if len(nodes) > 1:
            is_sized = all(None not in getattr(item.type, "shape", ()) for item in node.outputs)
            if not (is_sized or any(item in outputs for item in node.outputs)):
                waiting |= dict.fromkeys(node.outputs, nodes)
                continue
            piece = Piece(*(other for other in order if other in nodes))
            results = _left_to_pytensor(piece, [value_of(item) for item in piece.inputs])
        elif _size_varies(node, found := [value_of(item) for item in node.inputs]):
            waiting |= dict.fromkeys(node.outputs, nodes)
            chances = [value for value in found if isinstance(value, Chance)]
            for item in node.outputs:
                if chances and not hasattr(item, "dtype"):
                    values[item] = chances[0]
                    del waiting[item]
            continue
        else:
            results = _apply(node, found)
        for item, result in zip(node.outputs, results, strict=True):
            if is_symbolic(result) and is_constant(result):
                result = result.astype("float64" if "float" in item.dtype else item.dtype)
            values[item] = result
    if any(item in waiting for item in outputs):
        raise ValueError("the size of its result depends on the values")
    return [value_of(item) for item in outputs]


def _size_varies(node: Any, values: Sequence[Any]) -> bool:
    name = type(node.op).__name__
    varying = [
        i for i, value in enumerate(values) if is_symbolic(value) or isinstance(value, Chance)
    ]
    if name == "Scan":
        return 0 in varying or bool(varying and node.op.info.as_while)
    if name == "AdvancedSubtensor":
        return any(i and node.inputs[i].dtype == "bool" for i in varying)
    if name == "Subtensor":  # a slice whose end varies
        return (
            any(varying)
            and None in node.outputs[0].type.shape
            and np.ndim(values[0]) == node.outputs[0].ndim
        )
    return any(varying) if name == "Alloc" else bool(varying) and name in _UNSIZED


def _left_to_pytensor(piece: Piece, values: Sequence[Any], is_elementwise: bool = False) -> Any:
    if chances := [value for value in values if isinstance(value, Chance)]:
        return drawn(piece, values, chances[0])
    return piece.called(values, is_elementwise)


def _apply(node: Any, values: list[Any]) -> Sequence[Any]:
    op, dtype = node.op, getattr(node.outputs[0], "dtype", "")
    kinds = {kind.__name__ for kind in type(op).__mro__}
    function = scalar_function(op.scalar_op, dtype) if hasattr(op, "scalar_op") else None
    varies = any(map(is_symbolic, values))
    # Constants too, since PyTensor would take the root of a small integer in single precision.
    if "Elemwise" in kinds and function and (varies or "float" in dtype):
        return [each(function, *map(as_scalars, values))]
    if "OpFromGraph" in kinds:
        return _evaluate(op.inner_outputs, dict(zip(op.inner_inputs, values, strict=True)))
    if any(isinstance(value, Chance) for value in values):
        return _left_to_pytensor(Piece(node), values)
    if "Scan" in kinds and _is_plain_loop(node):
        return _unrolled(op, values)
    if "Blockwise" in kinds:
        return _batched(node, values)
    if "CheckParameterValue" in kinds:
        return [guarded(values, -np.inf)]
    if not varies:
        return Piece(node).perform(values)
    if kinds & _UNCHANGED:
        return values[:1]
    if kinds & {"Shape", "Shape_i"}:
        return Piece(node).perform([np.zeros(values[0].shape)])
    if "CheckAndRaise" in kinds:
        return [guarded(values, np.nan)]
    if "DimShuffle" in kinds:
        shape = [1 if axis == "x" else values[0].shape[axis] for axis in op.new_order]
        return [values[0].transpose([*op.shuffle, *op.drop]).reshape(shape)]
    if "CAReduce" in kinds and function:
        return [reduced(function, values[0], op.axis)]
    if "Join" in kinds:
        axis, *parts = [op.axis, *values] if hasattr(op, "axis") else values
        return [np.concatenate([as_scalars(part) for part in parts], int(axis))]
    if "IfElse" in kinds and len(values) == 3 and np.shape(values[1]) == np.shape(values[2]):
        return [each(switch, each(is_true, as_scalars(values[0])), *map(as_scalars, values[1:]))]
    name, results = type(op).__name__, None
    if name in LINEAR and getattr(op, "mode", "add") == "add":
        results = indexed(node, values, LINEAR[name])
    elif name in RULES:
        results = [RULES[name](op, *map(as_scalars, values))]
    return results or _left_to_pytensor(Piece(node), values, "Elemwise" in kinds)


def _is_plain_loop(node: Any) -> bool:
    """A Scan of a fixed length, whose outputs look back only to their own earlier values."""
    info = node.op.info
    count = info.n_mit_sot + info.n_sit_sot + info.n_nit_sot
    return not info.as_while and count == len(node.outputs)


def _unrolled(op: Any, values: list[Any]) -> list[Array]:
    taps, rest = [*op.info.mit_sot_in_slices, *op.info.sit_sot_in_slices], iter(values[1:])
    sequences = [np.asarray(next(rest)) for _ in range(op.info.n_seqs)]
    rows = [list(np.asarray(next(rest))[: -min(lags), None]) for lags in taps]
    constants = list(rest)[op.info.n_nit_sot :]
    rows += [[] for _ in range(op.info.n_nit_sot)]
    for t in range(int(values[0])):
        given = [sequence[t, ...] for sequence in sequences]
        given += [rows[i][lag][0, ...] for i, lags in enumerate(taps) for lag in lags]
        inner = dict(zip(op.inner_inputs, given + constants, strict=True))
        for row, result in zip(rows, _evaluate(op.inner_outputs, inner), strict=True):
            row.append(np.asarray(result)[None])
    return [np.concatenate([as_scalars(item) for item in row]) for row in rows]


def _batched(node: Any, values: list[Any]) -> list[Array]:
    """The core operation of a ``Blockwise``, for each element of the batch."""
    depth = node.op.batch_ndim(node)
    batch = np.broadcast_shapes(*(np.shape(value)[:depth] for value in values))
    arrays = [np.broadcast_to(value, batch + np.shape(value)[depth:]) for value in values]
    core = node.op.core_op.make_node(
        *(pt.tensor(dtype=item.dtype, shape=item.type.shape[depth:]) for item in node.inputs)
    )
    found = [
        _evaluate(core.outputs, _core_inputs(core, arrays, place)) for place in np.ndindex(batch)
    ]
    return [
        np.stack([as_scalars(part) for part in parts]).reshape(batch + np.shape(parts[0]))
        for parts in zip(*found, strict=True)
    ]


def _core_inputs(core: Any, arrays: Sequence[Any], place: tuple[int, ...]) -> dict[Any, Array]:
    return {item: array[(*place, ...)] for item, array in zip(core.inputs, arrays, strict=True)}
