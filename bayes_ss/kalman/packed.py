"""A system packed into two flat arrays, with a sparse map from parameter-dependent entries.

``reals`` holds the constant part of every matrix, end to end. For a vector of *entries*,

    matrices[position[i]] += weight[i] * entries[source[i]]

completes it. One compiled function thus serves every model, and a PyTensor graph needs to
compute only the few distinct entries.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.compiled.jit import inner, kernel, step
from bayes_ss.kalman.banded import Banded
from bayes_ss.kalman.system import STATIONARY, System

MATRICES = System._fields[:-3]

# The head of `integers`. The matrices' shapes follow it, and then the lists that it counts.
STEPS, SERIES, ENTRIES, REALS, INTEGERS, LINKS, PAIRS, FREE_COLUMNS, CORRELATED, START = range(10)
SIZE = 10  # the length of the matrices, in `reals`
PLAN = 11  # that of the banded path's plan, which ends `reals`
LANE_REALS = 12  # where the vector filter's plan begins in each array; zero if there is none
LANE_INTEGERS = 13
LANE_NEEDS_CHECK = 14  # whether that filter cannot tell an invalid covariance matrix by itself
_SHAPES = 15
_LISTS = _SHAPES + 3 * len(MATRICES)
_T = MATRICES.index("T")
_X = MATRICES.index("X")


class Link(NamedTuple):
    """``matrix[time, row, column] += weight * entries[source]``, for arrays of equal length."""

    matrix: str
    time: Array
    row: Array
    column: Array
    source: Array
    weight: Array


class Packed(NamedTuple):
    reals: Array
    integers: Array


class Lists(NamedTuple):
    start: Array
    flat: Array
    transition_index: Array
    pairs: Array  # the places in Q that depend on the entries
    free_columns: Array  # and the columns of T and Z that do
    position: Array
    source: Array


def pack(
    constants: Mapping[str, Array],
    links: list[Link],
    start: Array,
    flat: Array,
    transition_index: Array,
    entries: int,
    plan: Banded | None = None,
) -> Packed:
    """Pack matrices of shape ``(time, rows, columns)``; a vector is one column."""
    matrices = [constants[name] for name in MATRICES]
    offsets = dict(zip(MATRICES, np.cumsum([0] + [a.size for a in matrices]), strict=False))
    m = len(start)
    pairs = np.zeros((m, m), bool)
    free_columns = np.zeros(m, bool)
    correlated = False
    wants_start = bool((start == STATIONARY).any())
    positions = []
    for link in links:
        _, rows, columns = constants[link.matrix].shape
        positions.append(
            offsets[link.matrix] + (link.time * rows + link.row) * columns + link.column
        )
        if link.matrix == "Q":
            pairs[link.row, link.column] = True
        elif link.matrix in ("T", "Z"):
            free_columns[link.column] = True
        correlated |= link.matrix == "H" and bool((link.row != link.column).any())
        wants_start |= link.matrix == "P1"

    tail = np.zeros(0) if plan is None else plan.flatten()
    reals = np.concatenate([a.ravel() for a in matrices] + [link.weight for link in links] + [tail])
    head = np.zeros(_SHAPES, np.int64)
    head[STEPS] = len(transition_index)
    head[SERIES] = constants["Z"].shape[1]
    head[ENTRIES] = entries
    head[REALS] = len(reals)
    head[LINKS] = sum(map(len, positions))
    head[PAIRS] = pairs.sum()
    head[FREE_COLUMNS] = free_columns.sum()
    head[CORRELATED] = correlated
    head[START] = wants_start
    head[SIZE] = sum(a.size for a in matrices)
    head[PLAN] = len(tail)
    lists = [
        start,
        flat,
        transition_index,
        np.argwhere(pairs).ravel(),
        np.flatnonzero(free_columns),
        *positions,
    ]
    shapes = [length for a in matrices for length in a.shape]
    integers = np.concatenate([head, shapes, *lists, *(link.source for link in links)])
    integers = integers.astype(np.int64)
    integers[INTEGERS] = len(integers)
    return Packed(reals.astype(np.float64), integers)


def with_lane_plan(
    packed: Packed, lane_reals: Array, lane_integers: Array, needs_check: bool
) -> Packed:
    """A system with no banded plan, and after it the flattened plan of the vector filter."""
    reals = np.append(packed.reals, lane_reals)
    integers = np.append(packed.integers, lane_integers)
    integers[LANE_REALS] = len(packed.reals)
    integers[LANE_INTEGERS] = len(packed.integers)
    integers[LANE_NEEDS_CHECK] = needs_check
    integers[REALS] = len(reals)
    integers[INTEGERS] = len(integers)
    return Packed(reals, integers)


@inner
def read_lists(integers: Array) -> Lists:
    flat = _LISTS + integers[_SHAPES + 3 * _T + 1]
    transition_index = flat + integers[_SHAPES + 3 * _X + 2]
    pairs = transition_index + integers[STEPS]
    free_columns = pairs + 2 * integers[PAIRS]
    position = free_columns + integers[FREE_COLUMNS]
    source = position + integers[LINKS]
    return Lists(
        integers[_LISTS:flat],
        integers[flat:transition_index],
        integers[transition_index:pairs],
        integers[pairs:free_columns].reshape((integers[PAIRS], 2)),
        integers[free_columns:position],
        integers[position:source],
        integers[source : source + integers[LINKS]],
    )


@inner
def _matrix(memory: Array, integers: Array, index: int) -> Array:
    first = size = 0
    for shape in range(_SHAPES, _SHAPES + 3 * index + 1, 3):
        first += size
        size = integers[shape] * integers[shape + 1] * integers[shape + 2]
    shape = _SHAPES + 3 * index
    return memory[first : first + size].reshape(
        (integers[shape], integers[shape + 1], integers[shape + 2])
    )


@inner
def _vectors(matrix: Array) -> Array:
    return matrix.reshape(matrix.shape[:2])


@inner
def view(memory: Array, integers: Array) -> System:
    """The matrices that lie end to end in ``memory``."""
    a = [_matrix(memory, integers, index) for index in range(len(MATRICES))]
    lists = read_lists(integers)
    return System(
        d=_vectors(a[0]),
        Z=a[1],
        X=a[2],
        H=a[3],
        c=_vectors(a[4]),
        T=a[5],
        Q=a[6],
        a1=_vectors(a[7])[0],
        P1=a[8][0],
        b=_vectors(a[9])[0],
        s=_vectors(a[10])[0],
        w0=_vectors(a[11]),
        W=a[12],
        Wx=a[13],
        start=lists.start,
        flat=lists.flat,
        transition_index=lists.transition_index,
    )


@inner
def unpack(entries: Array, reals: Array, integers: Array) -> System:
    """The system at the given entries."""
    lists = read_lists(integers)
    size = integers[SIZE]
    memory = reals[:size].copy()
    for i in range(len(lists.position)):
        memory[lists.position[i]] += reals[size + i] * entries[lists.source[i]]
    return view(memory, integers)


@step
def refill(memory: Array, entries: Array, reals: Array, lists: Lists) -> None:
    """Move the matrices in ``memory`` to other entries, without copying what is constant."""
    for position in lists.position:
        memory[position] = reals[position]
    for i in range(len(lists.position)):
        memory[lists.position[i]] += reals[len(memory) + i] * entries[lists.source[i]]


@kernel
def system_at(entries: Array, reals: Array, integers: Array) -> System:
    return unpack(entries, reals, integers)


@step
def gather(memory: Array, reals: Array, lists: Lists, gradient: Array) -> None:
    """Add to the entries' gradient that of the matrices in ``memory``."""
    for i in range(len(lists.position)):
        gradient[lists.source[i]] += reals[len(memory) + i] * memory[lists.position[i]]
