"""Numbers that fill a vector register, so that one recursion does the work of eight.

A kernel that is written with these compiles for either of two types:

- ``BATCH``: eight unrelated numbers, such as one for each of eight parameter draws.
- ``DUAL``: a number in the first lane, and its derivatives in seven directions in the others.
  Arithmetic follows the chain rule, so the kernel gives its own gradient.

Both have ``+``, ``-`` and ``*``, and a float may multiply them from the left. Memory is reached by
pointers, with no bounds checks. The instructions are LLVM's own, which it maps to one AVX-512
register, two of AVX2 or four of NEON.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from bayes_ss.compiled.rows import FUSE, LANES, VECTOR, broadcast, shuffle

# For annotations. Numba gives the true types.
Vector: TypeAlias = Any
Pointer: TypeAlias = Any

DIRECTIONS = LANES - 1


class VectorType(types.Type):
    def __init__(self, is_dual: bool) -> None:
        self.is_dual = is_dual
        super().__init__(name="dual" if is_dual else "batch")


BATCH = VectorType(is_dual=False)
DUAL = VectorType(is_dual=True)


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        super().__init__(manager, kind, VECTOR)


_ZEROS = VECTOR([0.0] * LANES)
_ONES = VECTOR([1.0] * LANES)


def _value(builder: Any, kind: VectorType, x: Any) -> Any:
    """Without derivatives, in every lane."""
    return shuffle(builder, x, x, [0] * LANES) if kind.is_dual else x


def _joined(builder: Any, value: Any, slopes: Any) -> Any:
    return shuffle(builder, value, slopes, [0, *range(LANES + 1, 2 * LANES)])


def _call(builder: Any, name: str, x: Any) -> Any:
    signature = ir.FunctionType(VECTOR, [VECTOR])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, [x])


def _products(builder: Any, kinds: Any, left: Any, right: Any) -> list[Any]:
    """The terms of ``left * right``, of which the product rule has two."""
    if not isinstance(kinds[0], VectorType):
        return [builder.fmul(broadcast(builder, left), right, flags=FUSE)]
    terms = [builder.fmul(_value(builder, kinds[0], left), right, flags=FUSE)]
    if kinds[0].is_dual:
        slopes = _joined(builder, _ZEROS, left)
        terms.append(builder.fmul(slopes, _value(builder, kinds[1], right), flags=FUSE))
    return terms


def _total(builder: Any, terms: list[Any]) -> Any:
    total = terms[0]
    for term in terms[1:]:
        total = builder.fadd(total, term, flags=FUSE)
    return total


def _type_of_arithmetic(context: Any) -> Callable[[Any, Any], Any]:
    def typer(left: Any, right: Any) -> Any:
        return right if isinstance(right, VectorType) and left in (right, types.float64) else None

    return typer


for _operator in (operator.add, operator.sub, operator.mul, operator.iadd, operator.isub):
    type_callable(_operator)(_type_of_arithmetic)


@lower_builtin(operator.add, VectorType, VectorType)
@lower_builtin(operator.iadd, VectorType, VectorType)
def _add(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.fadd(*arguments, flags=FUSE)


@lower_builtin(operator.sub, VectorType, VectorType)
@lower_builtin(operator.isub, VectorType, VectorType)
def _subtract(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.fsub(*arguments, flags=FUSE)


@lower_builtin(operator.mul, VectorType, VectorType)
@lower_builtin(operator.mul, types.float64, VectorType)
def _multiply(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _total(builder, _products(builder, signature.args, *arguments))


@intrinsic
def add_product(typing: Any, total: Any, left: Any, right: Any) -> Any:
    """``total + left * right``, in the fewest instructions if ``left`` stays the same in a loop."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        terms = _products(builder, signature.args[1:], *arguments[1:])
        return _total(builder, [arguments[0], *terms])

    return total(total, left, right), emit


def _function(kind: VectorType, of_value: Callable[..., Any], slopes: Callable[..., Any]) -> Any:
    """``slopes`` takes the builder, the argument with its derivatives, its value and the answer."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = _value(builder, kind, arguments[0])
        answer = of_value(builder, value)
        if not kind.is_dual:
            return answer
        return _joined(builder, answer, slopes(builder, arguments[0], value, answer))

    return kind(kind), emit


@intrinsic
def reciprocal(typing: Any, x: Any) -> Any:
    def slopes(builder: Any, x: Any, value: Any, answer: Any) -> Any:
        relative = builder.fmul(x, answer)  # first, since the square of the answer may overflow
        return builder.fmul(relative, builder.fneg(answer))

    return _function(x, lambda builder, value: builder.fdiv(_ONES, value), slopes)


@intrinsic
def log(typing: Any, x: Any) -> Any:
    def slopes(builder: Any, x: Any, value: Any, answer: Any) -> Any:
        return builder.fdiv(x, value)

    return _function(x, lambda builder, value: _call(builder, "log", value), slopes)


@intrinsic
def sqrt(typing: Any, x: Any) -> Any:
    def slopes(builder: Any, x: Any, value: Any, answer: Any) -> Any:
        return builder.fdiv(x, builder.fadd(answer, answer))

    return _function(x, lambda builder, value: _call(builder, "sqrt", value), slopes)


@intrinsic
def size_of(typing: Any, x: Any) -> Any:
    """The absolute value, for comparisons. Its derivatives mean nothing."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, "fabs", arguments[0])

    return x(x), emit


@intrinsic
def zero_like(typing: Any, x: Any) -> Any:
    return x(x), lambda context, builder, signature, arguments: _ZEROS


def _exceeds(builder: Any, kind: VectorType, left: Any, right: Any) -> Any:
    return builder.fcmp_ordered(">", _value(builder, kind, left), _value(builder, kind, right))


@intrinsic
def any_exceeds(typing: Any, left: Any, right: Any) -> Any:
    """Whether ``left > right`` in some lane. A NaN exceeds nothing, and nothing exceeds it."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(_exceeds(builder, left, *arguments), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(left, right), emit


@intrinsic
def if_exceeds(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """``then`` in the lanes where ``left > right``, and ``otherwise`` in the rest."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(_exceeds(builder, left, *arguments[:2]), *arguments[2:])

    return left(left, right, then, otherwise), emit


@intrinsic
def flushed(typing: Any, x: Any, floor: Any) -> Any:
    """With zero in each lane that is smaller in size than the float ``floor``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        size = _call(builder, "fabs", arguments[0])
        is_tiny = builder.fcmp_ordered("<", size, broadcast(builder, arguments[1]))
        return builder.select(is_tiny, _ZEROS, arguments[0])

    return x(x, types.float64), emit


def _pointer(array: Any, kind: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = arguments[0]
        if isinstance(array, types.Array):
            data = context.make_array(array)(context, builder, data).data
        return builder.bitcast(data, context.get_value_type(signature.return_type))

    return types.CPointer(kind)(array), emit


@intrinsic
def as_batches(typing: Any, array: Any) -> Any:
    """A pointer to the rows of ``padded(count, LANES)``, from that array or its first number.

    The caller keeps the array alive.
    """
    return _pointer(array, BATCH)


@intrinsic
def as_duals(typing: Any, array: Any) -> Any:
    """As ``as_batches``."""
    return _pointer(array, DUAL)


@intrinsic
def shifted(typing: Any, pointer: Any, count: Any) -> Any:
    """The pointer to ``pointer[count]``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]], inbounds=True)

    return pointer(pointer, types.intp), emit


@intrinsic
def first_of(typing: Any, array: Any) -> Any:
    """A pointer to the elements of a contiguous array."""
    return _pointer(array, array.dtype)
