"""SIMD operations for Numba kernels, on vectors of 96 unsigned integers of 8 or 16 bits.

Numba widens small integers to 64 bits, and has no saturating addition. These functions emit LLVM's portable vector
operations, which become a few of whatever instructions the processor has. Each element of a vector is a lane.

The functions can be called only from kernels. Callers leave out the first argument, which is Numba's typing context.
"""

from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic as _intrinsic
from numba.extending import models, register_model

intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = _intrinsic

# A vector is held as three chunks, because LLVM works lane by lane unless the width is a power of two.
_CHUNKS = 3
_CHUNK_LANES = 32
#: The number of lanes in a vector.
WIDTH = _CHUNKS * _CHUNK_LANES


class _Lanes(types.Type):  # type: ignore[misc]
    """The Numba type of a vector whose lanes have `bits` bits each."""

    def __init__(self, bits: int) -> None:
        self.bits = bits
        super().__init__(f"Lanes({WIDTH} x uint{bits})")

    @property
    def chunk(self) -> Any:
        return ir.VectorType(ir.IntType(self.bits), _CHUNK_LANES)


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    """Tells Numba to represent a vector as an LLVM array of chunks."""

    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, ir.ArrayType(lanes.chunk, _CHUNKS))


_UINT8_LANES, _UINT16_LANES = _Lanes(8), _Lanes(16)


def _unpack(builder: Any, lanes: Any) -> list[Any]:
    return list(cgutils.unpack_tuple(builder, lanes, _CHUNKS))


def _call_intrinsic(builder: Any, name: str, *chunks: Any, result: Any = None) -> Any:
    """Emit a call of the LLVM intrinsic `name`. The result has the first chunk's type unless `result` gives one."""
    function_type = ir.FunctionType(result or chunks[0].type, [chunk.type for chunk in chunks])
    full_name = f"llvm.{name}.v{_CHUNK_LANES}i{chunks[0].type.element.width}"
    return builder.call(cgutils.get_or_insert_function(builder.module, function_type, full_name), chunks)


def _shuffle(builder: Any, first: Any, second: Any, indices: Iterable[int]) -> Any:
    """Emit a chunk of the lanes at `indices`, which count through the chunk `first` and then `second`."""
    return builder.shuffle_vector(
        first, second, ir.Constant(ir.VectorType(ir.IntType(32), _CHUNK_LANES), list(indices))
    )


def _for_each_chunk(operation: Callable[..., Any]) -> Callable[..., Any]:
    """A code generator that applies `operation` to the corresponding chunks of its arguments."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        columns = zip(*(_unpack(builder, lanes) for lanes in arguments), strict=True)
        return cgutils.pack_array(builder, [operation(builder, *chunks) for chunks in columns])

    return emit


def _broadcast(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    first = builder.insert_element(ir.Constant(signature.return_type.chunk, None), arguments[0], ir.IntType(32)(0))
    return cgutils.pack_array(builder, [_shuffle(builder, first, first, [0] * _CHUNK_LANES)] * _CHUNKS)


@intrinsic
def broadcast_uint8(typing: Any, value: Any) -> Any:
    """A uint8 vector with `value` in every lane."""
    return _UINT8_LANES(types.uint8), _broadcast


@intrinsic
def broadcast_uint16(typing: Any, value: Any) -> Any:
    """A uint16 vector with `value` in every lane."""
    return _UINT16_LANES(types.uint16), _broadcast


@intrinsic
def load_row(typing: Any, table: Any, index: Any) -> Any:
    """Load row `index` of a C-contiguous (N, WIDTH) uint8 array. The bounds are not checked."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        start = builder.gep(data, [builder.mul(arguments[1], arguments[1].type(WIDTH))])
        addresses = (builder.gep(start, [ir.IntType(32)(chunk * _CHUNK_LANES)]) for chunk in range(_CHUNKS))
        pointers = (builder.bitcast(address, _UINT8_LANES.chunk.as_pointer()) for address in addresses)
        return cgutils.pack_array(builder, [builder.load(pointer, align=1) for pointer in pointers])

    return (_UINT8_LANES(table, types.intp), emit) if table == types.uint8[:, ::1] else None


@intrinsic
def minimum(typing: Any, first: Any, second: Any) -> Any:
    """The minimum of two vectors, lane by lane."""
    return first(first, first), _for_each_chunk(lambda builder, a, b: _call_intrinsic(builder, "umin", a, b))


@intrinsic
def saturating_add(typing: Any, first: Any, second: Any) -> Any:
    """The sum of two vectors, lane by lane. A sum that would overflow becomes the largest value."""
    return first(first, first), _for_each_chunk(lambda builder, a, b: _call_intrinsic(builder, "uadd.sat", a, b))


@intrinsic
def saturating_subtract(typing: Any, first: Any, second: Any) -> Any:
    """max(first - second, 0), lane by lane."""
    return first(first, first), _for_each_chunk(lambda builder, a, b: _call_intrinsic(builder, "usub.sat", a, b))


@intrinsic
def abs_difference(typing: Any, first: Any, second: Any) -> Any:
    """|first - second|, lane by lane."""

    def difference(builder: Any, a: Any, b: Any) -> Any:
        return builder.sub(_call_intrinsic(builder, "umax", a, b), _call_intrinsic(builder, "umin", a, b))

    return first(first, first), _for_each_chunk(difference)


@intrinsic
def widen(typing: Any, lanes: Any) -> Any:
    """Convert a uint8 vector to uint16."""
    return _UINT16_LANES(_UINT8_LANES), _for_each_chunk(lambda builder, chunk: builder.zext(chunk, _UINT16_LANES.chunk))


@intrinsic
def roll(typing: Any, lanes: Any) -> Any:
    """Move each value up one lane, and the last into the first, like `np.roll(lanes, 1)`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        chunks, indices = _unpack(builder, arguments[0]), range(_CHUNK_LANES - 1, 2 * _CHUNK_LANES - 1)
        return cgutils.pack_array(
            builder, [_shuffle(builder, chunks[i - 1], chunks[i], indices) for i in range(_CHUNKS)]
        )

    return lanes(lanes), emit


@intrinsic
def reduce_min(typing: Any, lanes: Any) -> Any:
    """The smallest value in a uint16 vector."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lowest, *others = _unpack(builder, arguments[0])
        for chunk in others:
            lowest = _call_intrinsic(builder, "umin", lowest, chunk)
        return _call_intrinsic(builder, "vector.reduce.umin", lowest, result=ir.IntType(16))

    return types.uint16(_UINT16_LANES), emit
