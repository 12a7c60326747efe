"""SIMD operations for Numba kernels, on vectors of LANES single floats. Each element of a vector is a lane.

Numba's own vectorizer does poorly on short loops and on an argmin. These functions emit LLVM's portable vector
operations. `+`, `-`, `*` and `/` work lane by lane, between two vectors or a vector and a number.

All but `padded` can be called only from kernels, and callers leave out the first argument, which is Numba's typing
context. An `index` is a tuple with an integer for each axis of a C-contiguous array. No bounds are checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from shapedb.support.compiled import kernel
from shapedb.support.llvm import INT32, call_intrinsic, intrinsic, splat

LANES = 16
#: `tagged_minimum` tells this many positions apart.
MOST_TAGS = 4096

_FLOATS, _INTEGERS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(INT32, LANES)


class _FloatLanes(types.Type):  # type: ignore[misc]
    """The Numba type of a vector."""


@register_model(_FloatLanes)
class _FloatLanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: _FloatLanes) -> None:
        super().__init__(manager, lanes, _FLOATS)


_VECTOR = _FloatLanes(f"Lanes({LANES} x float32)")


@kernel
def padded(count: int) -> int:
    """`count`, rounded up to whole vectors."""
    return (count + LANES - 1) // LANES * LANES


def _on_vectors(operation: Callable[..., Any]) -> Callable[..., Any]:
    """A code generator for `operation(builder, *vectors)`. An argument that is a number is repeated in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = (
            value if kind == _VECTOR else splat(builder, context.cast(builder, value, kind, types.float32), LANES)
            for value, kind in zip(arguments, signature.args, strict=True)
        )
        return operation(builder, *vectors)

    return emit


def _define_operator(function: Any, instruction: str) -> None:
    type_callable(function)(lambda typing: lambda a, b: _VECTOR if _VECTOR in (a, b) else None)
    emit = _on_vectors(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))
    for kinds in ((_FloatLanes, _FloatLanes), (_FloatLanes, types.Number), (types.Number, _FloatLanes)):
        lower_builtin(function, *kinds)(emit)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, f"i{_name}"), _instruction)


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit the address of the element that the first two arguments, an array and an index, give."""
    array_type, index_type = signature.args[:2]
    index = [
        context.cast(builder, value, kind, types.intp)
        for value, kind in zip(cgutils.unpack_tuple(builder, arguments[1]), index_type, strict=True)
    ]
    array = context.make_array(array_type)(context, builder, arguments[0])
    return cgutils.get_item_pointer(context, builder, array_type, array, index)


def _is_element(array: Any, index: Any, dtype: Any) -> bool:
    return bool(array.dtype == dtype and array.layout == "C" and len(index) == array.ndim)


@intrinsic
def broadcast(typing: Any, value: Any) -> Any:
    """A vector with `value` in every lane."""
    return _VECTOR(value), _on_vectors(lambda builder, vector: vector)


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """The LANES elements of a float32 array from `index` on."""

    def emit(context: Any, builder: Any, *call: Any) -> Any:
        return builder.load(builder.bitcast(_pointer(context, builder, *call), _FLOATS.as_pointer()), align=4)

    return (_VECTOR(array, index), emit) if _is_element(array, index, types.float32) else None


@intrinsic
def load_one(typing: Any, array: Any, index: Any) -> Any:
    """A vector with the element at `index` of a float32 array in every lane."""

    def emit(context: Any, builder: Any, *call: Any) -> Any:
        return splat(builder, builder.load(_pointer(context, builder, *call)), LANES)

    return (_VECTOR(array, index), emit) if _is_element(array, index, types.float32) else None


@intrinsic
def load_bytes(typing: Any, address: Any) -> Any:
    """The LANES unsigned bytes at a memory address, as floats."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = builder.inttoptr(arguments[0], ir.VectorType(ir.IntType(8), LANES).as_pointer())
        return builder.uitofp(builder.load(pointer, align=1), _FLOATS)

    return _VECTOR(types.int64), emit


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector to the LANES elements of a float32 array from `index` on."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = _pointer(context, builder, signature, arguments)
        builder.store(arguments[2], builder.bitcast(pointer, _FLOATS.as_pointer()), align=4)

    return (types.none(array, index, _VECTOR), emit) if _is_element(array, index, types.float32) else None


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum of the lanes."""

    def add_lanes(builder: Any, vector: Any) -> Any:
        zero = ir.FloatType()(-0.0)
        return call_intrinsic(builder, f"vector.reduce.fadd.v{LANES}f32", zero.type, zero, vector, fastmath=["reassoc"])

    return types.float32(_VECTOR), _on_vectors(add_lanes)


@intrinsic
def sqrt(typing: Any, vector: Any) -> Any:
    return _VECTOR(_VECTOR), _on_vectors(lambda builder, a: call_intrinsic(builder, f"sqrt.v{LANES}f32", _FLOATS, a))


@intrinsic
def minimum(typing: Any, first: Any, second: Any) -> Any:
    return _VECTOR(first, second), _on_vectors(lambda ops, a, b: ops.select(ops.fcmp_ordered("<", a, b), a, b))


@intrinsic
def maximum(typing: Any, first: Any, second: Any) -> Any:
    return _VECTOR(first, second), _on_vectors(lambda ops, a, b: ops.select(ops.fcmp_ordered(">", a, b), a, b))


@intrinsic
def less(typing: Any, first: Any, second: Any) -> Any:
    """1 in the lanes where `first` is less than `second`, and 0 in the others."""

    def compare(builder: Any, a: Any, b: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), _FLOATS([1.0] * LANES), _FLOATS([0.0] * LANES))

    return _VECTOR(first, second), _on_vectors(compare)


@intrinsic
def at_most(typing: Any, first: Any, second: Any) -> Any:
    """An integer whose bit i is set if lane i of `first` is at most that of `second`."""

    def compare(builder: Any, a: Any, b: Any) -> Any:
        return builder.zext(builder.bitcast(builder.fcmp_ordered("<=", a, b), ir.IntType(LANES)), ir.IntType(64))

    return types.int64(first, second), _on_vectors(compare)


@intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    """The number of the lowest bit that is set in an integer."""
    return types.int64(types.int64), lambda _, builder, signature, values: builder.cttz(values[0], cgutils.false_bit)


@intrinsic
def tagged_minimum(typing: Any, least: Any, values: Any, position: Any) -> Any:
    """A step of an argmin in each lane: the lesser of `least` and of `values` with `position` in their lowest bits.

    Floats that are not negative sort as their bits do, so one integer minimum keeps both the value, to 11 bits, and
    its position. Start with `least` infinite, and read the positions with `store_tags`.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        least, values = (builder.bitcast(each, _INTEGERS) for each in arguments[:2])
        high_bits = builder.and_(values, _INTEGERS([-MOST_TAGS] * LANES))
        tagged = builder.or_(high_bits, splat(builder, builder.trunc(arguments[2], INT32), LANES))
        return builder.bitcast(call_intrinsic(builder, f"smin.v{LANES}i32", _INTEGERS, least, tagged), _FLOATS)

    return _VECTOR(_VECTOR, _VECTOR, types.int64), emit


@intrinsic
def store_tags(typing: Any, array: Any, index: Any, least: Any) -> Any:
    """Write the positions that `tagged_minimum` found to the LANES elements of a uint32 array from `index` on."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        tags = builder.and_(builder.bitcast(arguments[2], _INTEGERS), _INTEGERS([MOST_TAGS - 1] * LANES))
        pointer = _pointer(context, builder, signature, arguments)
        builder.store(tags, builder.bitcast(pointer, _INTEGERS.as_pointer()), align=4)

    return (types.none(array, index, _VECTOR), emit) if _is_element(array, index, types.uint32) else None
