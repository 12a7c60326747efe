"""SIMD operations for Numba kernels, on vectors of 96 unsigned integers of 8 or 16 bits.

Numba widens small integers to 64 bits, and has no saturating addition. These functions emit LLVM's portable vector
operations, which become a few of whatever instructions the processor has. Each element of a vector is a lane.

A vector is held as chunks of 256 bits. Its lanes are striped (Farrar, 2007): lane i of a uint16 vector is in chunk
i % 6. So `roll` shuffles one chunk, and only renames the others. A row of bytes in memory is striped to match.

The functions can be called only from kernels. Callers leave out the first argument, which is Numba's typing context.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from shapedb.support.llvm import INT32, call_intrinsic, intrinsic, shuffle, splat

#: The number of lanes in a vector.
WIDTH = 96
_CHUNK_BITS = 256
#: The column of each lane in a row of bytes. The even and the odd bytes of a chunk become two chunks of uint16.
COLUMNS = np.array([32 * (lane % 6 // 2) + 2 * (lane // 6) + lane % 2 for lane in range(WIDTH)], np.uint8)


class _Lanes(types.Type):  # type: ignore[misc]
    """The Numba type of a vector whose lanes have `bits` bits each."""

    def __init__(self, bits: int) -> None:
        self.bits, self.chunks = bits, WIDTH * bits // _CHUNK_BITS
        super().__init__(f"Lanes({WIDTH} x uint{bits})")

    @property
    def chunk(self) -> Any:
        return ir.VectorType(ir.IntType(self.bits), _CHUNK_BITS // self.bits)


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    """Tells Numba to represent a vector as an LLVM array of chunks."""

    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, ir.ArrayType(lanes.chunk, lanes.chunks))


_UINT8_LANES, _UINT16_LANES = _Lanes(8), _Lanes(16)


def _unpack(builder: Any, lanes: Any) -> list[Any]:
    return list(cgutils.unpack_tuple(builder, lanes, lanes.type.count))


def _call(builder: Any, name: str, *chunks: Any, result: Any = None) -> Any:
    """Emit a call of the LLVM intrinsic `name`. The result has the first chunk's type unless `result` gives one."""
    kind = chunks[0].type
    return call_intrinsic(builder, f"{name}.v{kind.count}i{kind.element.width}", result or kind, *chunks)


def _for_each_chunk(operation: Callable[..., Any]) -> Callable[..., Any]:
    """A code generator that applies `operation` to the corresponding chunks of its arguments."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        columns = zip(*(_unpack(builder, lanes) for lanes in arguments), strict=True)
        return cgutils.pack_array(builder, [operation(builder, *chunks) for chunks in columns])

    return emit


def _broadcast(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    lanes = signature.return_type
    return cgutils.pack_array(builder, [splat(builder, arguments[0], lanes.chunk.count)] * lanes.chunks)


def _row_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit the address of the row that the first two arguments, a table and an index, give."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(data, [builder.mul(arguments[1], arguments[1].type(WIDTH))])


@intrinsic
def broadcast_uint8(typing: Any, value: Any) -> Any:
    """A uint8 vector with `value` in every lane."""
    return _UINT8_LANES(types.uint8), _broadcast


@intrinsic
def broadcast_uint16(typing: Any, value: Any) -> Any:
    """A uint16 vector with `value` in every lane."""
    return _UINT16_LANES(types.uint16), _broadcast


@intrinsic
def stripe_row(typing: Any, table: Any, index: Any) -> Any:
    """In row `index` of a C-contiguous (N, WIDTH) uint8 array, move each element i to the column `COLUMNS[i]`."""

    def emit(context: Any, builder: Any, *call: Any) -> None:
        row = builder.bitcast(_row_address(context, builder, *call), ir.VectorType(ir.IntType(8), WIDTH).as_pointer())
        builder.store(shuffle(builder, builder.load(row, align=1), COLUMNS.argsort().tolist()), row, align=1)

    return (types.none(table, types.intp), emit) if table == types.uint8[:, ::1] else None


@intrinsic
def load_row(typing: Any, table: Any, index: Any) -> Any:
    """Load the striped row `index` of a C-contiguous (N, WIDTH) uint8 array. The bounds are not checked."""

    def emit(context: Any, builder: Any, *call: Any) -> Any:
        row = builder.bitcast(_row_address(context, builder, *call), _UINT8_LANES.chunk.as_pointer())
        pointers = (builder.gep(row, [INT32(chunk)]) for chunk in range(_UINT8_LANES.chunks))
        return cgutils.pack_array(builder, [builder.load(pointer, align=1) for pointer in pointers])

    return (_UINT8_LANES(table, types.intp), emit) if table == types.uint8[:, ::1] else None


@intrinsic
def minimum(typing: Any, first: Any, second: Any) -> Any:
    """The minimum of two vectors, lane by lane."""
    return first(first, first), _for_each_chunk(lambda builder, a, b: _call(builder, "umin", a, b))


@intrinsic
def add(typing: Any, first: Any, second: Any) -> Any:
    """The sum of two vectors, lane by lane. It must not overflow."""
    return first(first, first), _for_each_chunk(lambda builder, a, b: builder.add(a, b))


@intrinsic
def saturating_add(typing: Any, first: Any, second: Any) -> Any:
    """Like `add`, but a sum that would overflow becomes the largest value."""
    return first(first, first), _for_each_chunk(lambda builder, a, b: _call(builder, "uadd.sat", a, b))


@intrinsic
def saturating_subtract(typing: Any, first: Any, second: Any) -> Any:
    """max(first - second, 0), lane by lane."""
    return first(first, first), _for_each_chunk(lambda builder, a, b: _call(builder, "usub.sat", a, b))


@intrinsic
def abs_difference(typing: Any, first: Any, second: Any) -> Any:
    """|first - second|, lane by lane."""

    def difference(builder: Any, a: Any, b: Any) -> Any:
        return builder.sub(_call(builder, "umax", a, b), _call(builder, "umin", a, b))

    return first(first, first), _for_each_chunk(difference)


@intrinsic
def widen(typing: Any, lanes: Any) -> Any:
    """Convert a uint8 vector to uint16."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide, chunks = _UINT16_LANES.chunk, []
        for chunk in _unpack(builder, arguments[0]):
            pairs = builder.bitcast(chunk, wide)
            low, high = builder.and_(pairs, wide([255] * wide.count)), builder.lshr(pairs, wide([8] * wide.count))
            chunks += [low, high] if np.little_endian else [high, low]
        return cgutils.pack_array(builder, chunks)

    return _UINT16_LANES(_UINT8_LANES), emit


@intrinsic
def roll(typing: Any, lanes: Any) -> Any:
    """Move each value of a uint16 vector up one lane, and the last into the first, like `np.roll(lanes, 1)`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        *others, last = _unpack(builder, arguments[0])
        count = last.type.count
        return cgutils.pack_array(builder, [shuffle(builder, last, ((i - 1) % count for i in range(count))), *others])

    return _UINT16_LANES(_UINT16_LANES), emit


@intrinsic
def reduce_min(typing: Any, lanes: Any) -> Any:
    """The smallest value in a uint16 vector."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lowest, *others = _unpack(builder, arguments[0])
        for chunk in others:
            lowest = _call(builder, "umin", lowest, chunk)
        return _call(builder, "vector.reduce.umin", lowest, result=ir.IntType(16))

    return types.uint16(_UINT16_LANES), emit
