"""Match the axes of a user's PyMC expression to a parameter's, by their labels.

PyMC keeps ``dims`` only for named variables. Those of an expression such as
``typical * pm.math.exp(offset)`` are found by following each axis back through the graph.
"""

from collections.abc import Hashable, Sequence
from functools import cache
from itertools import permutations

import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.math import Dot
from pytensor.tensor.shape import SpecifyShape

from bayes_ss.errors import ModelError, listing, warn
from bayes_ss.pymc_values import is_labelled_tensor
from bayes_ss.system.parameters import ModelParameter

Labels = tuple[str, ...]  # as text, since PyMC may hold keys of mixed types in that form
AxisLabels = frozenset[Labels]  # of all the variables that meet along one axis
_NONE: AxisLabels = frozenset()


def _as_text(labels: Sequence[Hashable]) -> Labels:
    return tuple(map(str, labels))


def _declared(variable: Variable, model: pm.Model) -> list[AxisLabels] | None:
    """The labels of each axis, if the variable itself has dims."""
    if is_labelled_tensor(variable):
        dims = variable.dims
    elif model.named_vars.get(variable.name) is variable:
        dims = model.named_vars_to_dims.get(variable.name)
    else:
        dims = None
    if dims is None:
        return None
    coords = (model.coords.get(dim) for dim in dims)
    return [frozenset([_as_text(labels)]) if labels else _NONE for labels in coords]


def _followed(value: TensorVariable, model: pm.Model) -> list[AxisLabels]:
    """The labels of each axis, through the operations that keep the order along it."""

    @cache
    def follow(variable: Variable) -> list[AxisLabels]:
        declared = _declared(variable, model)
        if declared is not None:
            return declared
        if variable.owner is None or variable.ndim == 0:
            return [_NONE] * variable.ndim
        op = variable.owner.op
        first, *others = variable.owner.inputs or [None]
        if isinstance(op, Elemwise):
            by_input = map(follow, [first, *others])
            return [_NONE.union(*axis) for axis in zip(*by_input, strict=True)]
        if isinstance(op, DimShuffle):
            return [_NONE if axis == "x" else follow(first)[axis] for axis in op.new_order]
        if isinstance(op, CAReduce):
            return [labels for axis, labels in enumerate(follow(first)) if axis not in op.axis]
        if isinstance(op.core_op if isinstance(op, Blockwise) else op, Dot):
            return follow(first)[:-1] + follow(others[0])[-1:]
        if isinstance(op, SpecifyShape | ViewOp) or is_labelled_tensor(first):
            return follow(first)
        return [_NONE] * variable.ndim

    return follow(value)


def labels_along(value: TensorVariable, axis: int, model: pm.Model) -> Sequence[Hashable] | None:
    """The coords of one axis, if they are known and do not merely count its elements."""
    found = _followed(value, model)[axis]
    if len(found) > 1:
        raise ModelError(
            "An expression combines variables whose columns have different labels, such as "
            f"{listing(min(found))}. Give them the same dims."
        )
    labelled = (labels for labels in model.coords.values() if labels)
    own = next((labels for labels in labelled if _as_text(labels) in found), None)
    return None if own is None or list(own) == list(range(len(own))) else own


def _holds(found: AxisLabels, wanted: Sequence[Hashable]) -> bool:
    return any(set(labels) == set(_as_text(wanted)) for labels in found)


def _positions(name: str, found: AxisLabels, wanted: Sequence[Hashable]) -> list[int] | None:
    """Where each wanted label lies on the axis. None if its labels are of something else."""
    keys = _as_text(wanted)
    related = [labels for labels in found if _are_related(labels, wanted)]
    if not related:
        return None
    if len(related) > 1:
        raise ModelError(
            f"{name} combines variables that have the labels {listing(keys)} in different "
            "orders. Give them the same dims."
        )
    places = {label: position for position, label in enumerate(related[0])}
    if absent := [key for key in keys if key not in places]:
        raise ModelError(
            f"The PyMC variable for {name} has the labels {listing(places)}, but lacks "
            f"{listing(absent)}. Add them to its coords."
        )
    return [places[key] for key in keys]


def _are_related(labels: Labels, wanted: Sequence[Hashable]) -> bool:
    """Whether they name the same things. Mere counts may share some numbers by chance."""
    keys = set(_as_text(wanted))
    are_counts = isinstance(wanted, range) or labels == _as_text(range(len(labels)))
    return keys == set(labels) if are_counts else not keys.isdisjoint(labels)


def _in_axis_order(
    value: TensorVariable, found: list[AxisLabels], wanted: list[Sequence[Hashable]]
) -> tuple[TensorVariable, list[AxisLabels]]:
    """Transposed, if more of its axes then have the wanted labels."""

    def matches(order: tuple[int, ...]) -> int:
        return sum(_holds(found[axis], labels) for axis, labels in zip(order, wanted, strict=True))

    order = max(permutations(range(value.ndim)), key=matches)  # the first of equals changes nothing
    if list(order) == sorted(order):
        return value, found
    return value.transpose(order), [found[axis] for axis in order]


def matched_by_label(
    parameter: ModelParameter, value: TensorVariable, model: pm.Model
) -> TensorVariable:
    """The value in the parameter's own order. An axis without its labels goes by position."""
    wanted = list(parameter.axes.values())
    if value.ndim != len(wanted):
        return value
    value, found = _in_axis_order(value, _followed(value, model), wanted)
    for axis, labels in enumerate(wanted):
        positions = _positions(parameter.name, found[axis], labels)
        if positions is not None and found[axis] != {_as_text(labels)}:
            value = pt.take(value, positions, axis=axis)
    return value


def warn_of_lost_labels(parameter: ModelParameter, value: TensorVariable, model: pm.Model) -> None:
    """Warn if an axis goes by position, though what it is made from has another order."""
    wanted = list(parameter.axes.values())
    if value.ndim != len(wanted):
        return
    _, found = _in_axis_order(value, _followed(value, model), wanted)
    sources = (_declared(variable, model) or [] for variable in ancestors([value]))
    upstream = _NONE.union(*(labels for source in sources for labels in source))
    for own, labels in zip(found, wanted, strict=True):
        is_lost = _positions(parameter.name, own, labels) is None
        if is_lost and _holds(upstream - {_as_text(labels)}, labels):
            warn(
                f"{parameter.name} is taken in the order {listing(labels)}, but it is computed "
                f"from a variable that has those labels in another order. Wrap it in "
                "pm.Deterministic(..., dims=...), whose labels are then followed."
            )
