"""Vector instructions on the rows of padded matrices.

Every recursion here is a long run of operations on rows of ten to a hundred numbers. For such
short rows an ordinary compiled loop spends most of its time on alias checks and remainders.
Work matrices are therefore padded with zeros to a multiple of ``LANES`` columns, and these
primitives state the vector instructions directly. LLVM maps them to whatever the CPU has.

A row is passed as ``matrix, index``. The first row's width is used; nothing is bounds-checked.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bayes_ss.aliases import Array
from bayes_ss.compiled.jit import inner

LANES = 8
VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_MATRIX = types.float64[:, ::1]
_ROW = (_MATRIX, types.intp)
FUSE = ("contract",)


@inner
def padded(rows: int, columns: int) -> Array:
    """A zero matrix whose rows are whole vectors and start on cache lines."""
    width = (max(columns, 1) + LANES - 1) // LANES * LANES
    memory = np.zeros(rows * width + LANES)
    skip = -np.int64(memory.ctypes.data // 8) % LANES
    return memory[skip : skip + rows * width].reshape((rows, width))


class _Row:
    """Emits loads and stores for one row of a matrix."""

    def __init__(self, context: Any, builder: Any, matrix: Any, index: Any) -> None:
        array = context.make_array(_MATRIX)(context, builder, matrix)
        self.builder = builder
        self.width = builder.extract_value(array.shape, 1)
        self.start = builder.gep(array.data, [builder.mul(index, self.width)])

    def _address(self, column: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(self.start, [column]), VECTOR.as_pointer())

    def load(self, column: Any) -> Any:
        return self.builder.load(self._address(column), align=8)

    def store(self, column: Any, value: Any) -> None:
        self.builder.store(value, self._address(column), align=8)

    @contextmanager
    def vectors(self) -> Iterator[Any]:
        """Loop over the row's vectors, of which there is at least one."""
        builder = self.builder
        entry = self.builder.block
        body = builder.append_basic_block()
        done = builder.append_basic_block()
        builder.branch(body)
        builder.position_at_end(body)
        column = builder.phi(self.width.type)
        column.add_incoming(self.width.type(0), entry)
        yield column
        following = builder.add(column, self.width.type(LANES))
        column.add_incoming(following, builder.block)
        branch = builder.cbranch(builder.icmp_signed("<", following, self.width), body, done)
        branch.set_metadata("llvm.loop", _no_unrolling(builder.module))
        builder.position_at_end(done)


def _no_unrolling(module: Any) -> Any:
    # These loops run two or three times. Unrolling them slows both compiling and running.
    node = ir.values.MDValue(module, [], name=str(len(module.metadata)))
    node.operands = (node, module.add_metadata(["llvm.loop.unroll.disable"]))
    return node


def shuffle(builder: Any, left: Any, right: Any, lanes: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), LANES), lanes)
    return builder.shuffle_vector(left, right, mask)


def broadcast(builder: Any, number: Any) -> Any:
    first = builder.insert_element(VECTOR(None), number, ir.IntType(32)(0))
    return shuffle(builder, first, first, [0] * LANES)


def _scaled_row(accumulate: bool) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target = _Row(context, builder, *arguments[:2])
        source = _Row(context, builder, *arguments[3:])
        factor = broadcast(builder, arguments[2])
        with target.vectors() as column:
            value = builder.fmul(factor, source.load(column), flags=FUSE)
            if accumulate:
                value = builder.fadd(value, target.load(column), flags=FUSE)
            target.store(column, value)

    return types.void(*_ROW, types.float64, *_ROW), emit


@intrinsic
def set_row(typing: Any, target: Any, i: Any, factor: Any, source: Any, j: Any) -> Any:
    """``target[i] = factor * source[j]``"""
    return _scaled_row(accumulate=False)


@intrinsic
def add_row(typing: Any, target: Any, i: Any, factor: Any, source: Any, j: Any) -> Any:
    """``target[i] += factor * source[j]``"""
    return _scaled_row(accumulate=True)


@intrinsic
def clear_row(typing: Any, target: Any, i: Any) -> Any:
    """``target[i] = 0``"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        row = _Row(context, builder, *arguments)
        with row.vectors() as column:
            row.store(column, VECTOR(None))

    return types.void(*_ROW), emit


@intrinsic
def flush_row(typing: Any, target: Any, i: Any, floor: Any) -> Any:
    """Set to zero the entries of ``target[i]`` that are smaller than ``floor`` in size."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        row = _Row(context, builder, *arguments[:2])
        upper = broadcast(builder, arguments[2])
        lower = builder.fsub(VECTOR(None), upper)
        with row.vectors() as column:
            value = row.load(column)
            tiny = builder.and_(
                builder.fcmp_ordered("<", value, upper), builder.fcmp_ordered(">", value, lower)
            )
            row.store(column, builder.select(tiny, VECTOR(None), value))

    return types.void(*_ROW, types.float64), emit


@intrinsic
def dot_rows(typing: Any, left: Any, i: Any, right: Any, j: Any) -> Any:
    """``left[i] @ right[j]``"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = _Row(context, builder, *arguments[:2])
        second = _Row(context, builder, *arguments[2:])
        total = cgutils.alloca_once_value(builder, VECTOR(None))
        with first.vectors() as column:
            product = builder.fmul(first.load(column), second.load(column), flags=FUSE)
            builder.store(builder.fadd(product, builder.load(total), flags=FUSE), total)
        value = builder.load(total)
        for distance in (4, 2, 1):
            partners = [lane ^ distance for lane in range(LANES)]
            value = builder.fadd(value, shuffle(builder, value, value, partners))
        return builder.extract_element(value, ir.IntType(32)(0))

    return types.float64(*_ROW, *_ROW), emit


@intrinsic
def transpose_tile(typing: Any, target: Any, source: Any, i: Any, j: Any) -> Any:
    """``target[j : j + LANES, i : i + LANES] = source[i : i + LANES, j : j + LANES].T``"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target, source, i, j = arguments
        lanes = range(LANES)
        tile = [_Row(context, builder, source, builder.add(i, i.type(k))).load(j) for k in lanes]
        for bit in (1, 2, 4):  # exchange this bit of the row and column numbers
            low = [LANES + (k ^ bit) if k & bit else k for k in lanes]
            high = [LANES + k if k & bit else k | bit for k in lanes]
            tile = [
                shuffle(builder, tile[k & ~bit], tile[k | bit], high if k & bit else low)
                for k in lanes
            ]
        for k in lanes:
            _Row(context, builder, target, builder.add(j, j.type(k))).store(i, tile[k])

    return types.void(_MATRIX, _MATRIX, types.intp, types.intp), emit
