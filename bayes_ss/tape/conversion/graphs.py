"""Evaluate a PyTensor graph on arrays of scalars, node by node.

Each variable gets a value: plain numbers if it is constant, an array of objects if it depends on
symbols, or a ``Randomness`` for a generator. Loops of a fixed length are unrolled. An operation
that has no rule here is left to PyTensor, which the interpreter then calls.

Operations are known by the names of their classes, which outlast PyTensor's moves between modules.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.op import Op
from pytensor.graph.traversal import toposort

from bayes_ss.aliases import Array
from bayes_ss.tape.conversion.arrays import (
    LINEAR,
    RULES,
    as_scalars,
    guarded,
    indexed,
    reduced,
)
from bayes_ss.tape.conversion.draws import Randomness, drawn
from bayes_ss.tape.conversion.elementwise import is_true, scalar_function
from bayes_ss.tape.conversion.fragments import Fragment, is_numeric
from bayes_ss.tape.symbols import (
    each,
    is_constant,
    is_symbolic,
    switch,
)

_UNSIZED = {"Nonzero", "ARange", "Unique", "AllocEmpty"}
_UNCHANGED = {"ViewOp", "DeepCopyOp", "SpecifyShape", "TensorFromScalar", "ScalarFromTensor"}


def convert(outputs: Sequence[Variable], given: Mapping[Variable, Any]) -> list[Array]:
    """``given`` holds the symbols for each input, and a ``Randomness`` for generators."""
    return [as_scalars(value) for value in _evaluate(outputs, given)]


def _evaluate(outputs: Sequence[Variable], given: Mapping[Variable, Any]) -> list[Any]:
    values = dict(given)
    order = list(toposort(outputs, blockers=list(given)))
    # An array whose size depends on values has no place on a tape. The nodes that lead on from it
    # to one of a fixed size are left to PyTensor together.
    deferred: dict[Variable, set[Apply]] = {}

    def values_of(variables: Sequence[Variable]) -> list[Any]:
        return [values[item] if item in values else _data_of(item) for item in variables]

    for node in order:
        nodes = {node}.union(*(deferred.get(item, ()) for item in node.inputs))
        if len(nodes) > 1:
            is_last = any(item in outputs for item in node.outputs)
            if not (is_last or all(map(_has_fixed_size, node.outputs))):
                deferred |= dict.fromkeys(node.outputs, nodes)
                continue
            fragment = Fragment(*(other for other in order if other in nodes))
            results = _left_to_pytensor(fragment, values_of(fragment.inputs))
        else:
            arguments = values_of(node.inputs)
            if _size_varies(node, arguments):
                randomness = _randomness_in(arguments)
                for item in node.outputs:
                    if randomness and not is_numeric(item):
                        values[item] = randomness
                    else:
                        deferred[item] = nodes
                continue
            results = _apply(node, arguments)
        for item, result in zip(node.outputs, results, strict=True):
            if is_symbolic(result) and is_constant(result):
                result = result.astype("float64" if "float" in item.dtype else item.dtype)
            values[item] = result
    if any(item in deferred for item in outputs):
        raise ValueError("the size of its result depends on the values")
    return values_of(outputs)


def _data_of(variable: Variable) -> Any:
    """Of a constant or a shared variable."""
    return variable.data if isinstance(variable, Constant) else variable.get_value()


def _has_fixed_size(variable: Variable) -> bool:
    return not isinstance(variable.type, pt.TensorType) or None not in variable.type.shape


def _randomness_in(values: Sequence[Any]) -> Randomness | None:
    return next((value for value in values if isinstance(value, Randomness)), None)


def _size_varies(node: Apply, values: Sequence[Any]) -> bool:
    name = type(node.op).__name__
    varying = [
        i for i, value in enumerate(values) if is_symbolic(value) or isinstance(value, Randomness)
    ]
    if not varying:
        return False
    later = [node.inputs[i] for i in varying if i > 0]  # indices, or the lengths of axes
    if name == "Scan":  # its first input is the number of steps
        return 0 in varying or bool(node.op.info.as_while)
    if name == "AdvancedSubtensor":
        return any(index.dtype == "bool" for index in later)
    if name == "Subtensor":  # a slice whose end varies
        is_slice = np.ndim(values[0]) == node.outputs[0].ndim
        return bool(later) and is_slice and not _has_fixed_size(node.outputs[0])
    if name == "Alloc":
        return bool(later)
    return name in _UNSIZED


def _left_to_pytensor(
    fragment: Fragment, values: Sequence[Any], is_elementwise: bool = False
) -> list[Any]:
    if randomness := _randomness_in(values):
        return drawn(fragment, values, randomness)
    return fragment.called(values, is_elementwise)


def _apply(node: Apply, values: list[Any]) -> list[Any]:
    """The values of a node's outputs, from those of its inputs."""
    op = node.op
    dtype = node.outputs[0].dtype if is_numeric(node.outputs[0]) else ""
    kinds = {kind.__name__ for kind in type(op).__mro__}
    function = scalar_function(op.scalar_op, dtype) if kinds & {"Elemwise", "CAReduce"} else None
    varies = any(map(is_symbolic, values))
    # Constants too, since PyTensor would take the root of a small integer in single precision.
    if "Elemwise" in kinds and function and (varies or "float" in dtype):
        return [each(function, *map(as_scalars, values))]
    if "OpFromGraph" in kinds:
        return _evaluate(op.inner_outputs, dict(zip(op.inner_inputs, values, strict=True)))
    if _randomness_in(values):
        return _left_to_pytensor(Fragment(node), values)
    if "Scan" in kinds and _is_plain_loop(node):
        return _unrolled(op, values)
    if "Blockwise" in kinds:
        return _batched(node, values)
    if "CheckParameterValue" in kinds:
        return [guarded(values, -np.inf)]
    if not varies:
        return Fragment(node).perform(values)
    if kinds & _UNCHANGED:
        return values[:1]
    if kinds & {"Shape", "Shape_i"}:
        return Fragment(node).perform([np.zeros(values[0].shape)])
    if "CheckAndRaise" in kinds:
        return [guarded(values, np.nan)]
    if "DimShuffle" in kinds:
        shape = [1 if axis == "x" else values[0].shape[axis] for axis in op.new_order]
        return [values[0].transpose([*op.shuffle, *op.drop]).reshape(shape)]
    if "CAReduce" in kinds and function:
        return [reduced(function, values[0], op.axis)]
    if "Join" in kinds:
        # The axis belongs to the operation in some versions, and is its first input in others.
        axis, *parts = [op.axis, *values] if "axis" in op.__props__ else values
        return [np.concatenate([as_scalars(part) for part in parts], int(axis))]
    if "IfElse" in kinds and len(values) == 3 and np.shape(values[1]) == np.shape(values[2]):
        return [each(switch, each(is_true, as_scalars(values[0])), *map(as_scalars, values[1:]))]
    name = type(op).__name__
    results = None
    if name in LINEAR and getattr(op, "mode", "add") == "add":
        results = indexed(node, values, LINEAR[name])
    elif name in RULES:
        results = [RULES[name](op, *map(as_scalars, values))]
    return results or _left_to_pytensor(Fragment(node), values, "Elemwise" in kinds)


def _is_plain_loop(node: Apply) -> bool:
    """A Scan of a fixed length, whose outputs look back only to their own earlier values."""
    info = node.op.info
    count = info.n_mit_sot + info.n_sit_sot + info.n_nit_sot
    return not info.as_while and count == len(node.outputs)


def _unrolled(op: Op, values: list[Any]) -> list[Array]:
    """A Scan. An output that later steps read has *taps*: the lags at which they read it."""
    info = op.info
    taps = [*info.mit_sot_in_slices, *info.sit_sot_in_slices]
    steps = int(values[0])
    remaining = iter(values[1:])
    sequences = [np.asarray(next(remaining)) for _ in range(info.n_seqs)]
    # For each output, its initial values and then one for each step, all with a first axis of one.
    histories = [list(np.asarray(next(remaining))[: -min(lags), None]) for lags in taps]
    histories += [[] for _ in range(info.n_nit_sot)]
    constants = list(remaining)[info.n_nit_sot :]
    for t in range(steps):
        current = [sequence[t, ...] for sequence in sequences]
        lagged = [histories[i][lag][0, ...] for i, lags in enumerate(taps) for lag in lags]
        given = dict(zip(op.inner_inputs, current + lagged + constants, strict=True))
        for history, result in zip(histories, _evaluate(op.inner_outputs, given), strict=True):
            history.append(np.asarray(result)[None])
    return [np.concatenate([as_scalars(item) for item in history]) for history in histories]


def _batched(node: Apply, values: list[Any]) -> list[Array]:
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


def _core_inputs(
    core: Apply, arrays: Sequence[Any], place: tuple[int, ...]
) -> dict[Variable, Array]:
    return {item: array[(*place, ...)] for item, array in zip(core.inputs, arrays, strict=True)}
