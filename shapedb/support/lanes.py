"""Rows of 96 small unsigned integers that kernels handle as one value, in a few instructions an operation.

Numba widens small integers to 64 bits, and has no saturating sums. These are LLVM's portable vector operations,
which it maps to whatever the processor has. They can be called only from kernels.
"""

from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic as _intrinsic
from numba.extending import models, register_model

intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = _intrinsic

# A row is held in pieces, because LLVM takes a vector apart lane by lane unless its width is a power of two.
_PIECES, _PIECE = 3, 32
WIDTH = _PIECES * _PIECE


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, bits: int) -> None:
        self.bits = bits
        super().__init__(f"Lanes({WIDTH} x uint{bits})")

    @property
    def piece(self) -> Any:
        return ir.VectorType(ir.IntType(self.bits), _PIECE)


@register_model(_Lanes)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, ir.ArrayType(lanes.piece, _PIECES))


_BYTES, _WORDS = _Lanes(8), _Lanes(16)


def _pieces(builder: Any, lanes: Any) -> list[Any]:
    return list(cgutils.unpack_tuple(builder, lanes, _PIECES))


def _llvm(builder: Any, name: str, *pieces: Any, result: Any = None) -> Any:
    kind = ir.FunctionType(result or pieces[0].type, [piece.type for piece in pieces])
    full_name = f"llvm.{name}.v{_PIECE}i{pieces[0].type.element.width}"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, full_name), pieces)


def _picked(builder: Any, first: Any, second: Any, places: Iterable[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(ir.IntType(32), _PIECE), list(places)))


def _piecewise(operation: Callable[..., Any]) -> Callable[..., Any]:
    """The code of an operation that treats each piece of its arguments alike."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        columns = zip(*(_pieces(builder, lanes) for lanes in arguments), strict=True)
        return cgutils.pack_array(builder, [operation(builder, *pieces) for pieces in columns])

    return emit


def _broadcast(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    first = builder.insert_element(ir.Constant(signature.return_type.piece, None), arguments[0], ir.IntType(32)(0))
    return cgutils.pack_array(builder, [_picked(builder, first, first, [0] * _PIECE)] * _PIECES)


@intrinsic
def all_bytes(typing: Any, value: Any) -> Any:
    """One 8-bit value in every lane."""
    return _BYTES(types.uint8), _broadcast


@intrinsic
def all_words(typing: Any, value: Any) -> Any:
    """One 16-bit value in every lane."""
    return _WORDS(types.uint16), _broadcast


@intrinsic
def row(typing: Any, table: Any, number: Any) -> Any:
    """A row of a C-contiguous uint8 array of WIDTH columns."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        start = builder.gep(data, [builder.mul(arguments[1], arguments[1].type(WIDTH))])
        places = (builder.gep(start, [ir.IntType(32)(piece * _PIECE)]) for piece in range(_PIECES))
        pointers = (builder.bitcast(place, _BYTES.piece.as_pointer()) for place in places)
        return cgutils.pack_array(builder, [builder.load(pointer, align=1) for pointer in pointers])

    return (_BYTES(table, types.intp), emit) if table == types.uint8[:, ::1] else None


@intrinsic
def least(typing: Any, first: Any, second: Any) -> Any:
    return first(first, first), _piecewise(lambda builder, a, b: _llvm(builder, "umin", a, b))


@intrinsic
def plus(typing: Any, first: Any, second: Any) -> Any:
    """A sum that stops at the largest value."""
    return first(first, first), _piecewise(lambda builder, a, b: _llvm(builder, "uadd.sat", a, b))


@intrinsic
def gap(typing: Any, first: Any, second: Any) -> Any:
    """|first - second|."""

    def difference(builder: Any, a: Any, b: Any) -> Any:
        return builder.sub(_llvm(builder, "umax", a, b), _llvm(builder, "umin", a, b))

    return first(first, first), _piecewise(difference)


@intrinsic
def widened(typing: Any, lanes: Any) -> Any:
    """Bytes as words."""
    return _WORDS(_BYTES), _piecewise(lambda builder, piece: builder.zext(piece, _WORDS.piece))


@intrinsic
def rolled(typing: Any, lanes: Any) -> Any:
    """Each value moved up one lane, and the last into the first."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pieces, places = _pieces(builder, arguments[0]), range(_PIECE - 1, 2 * _PIECE - 1)
        return cgutils.pack_array(builder, [_picked(builder, pieces[i - 1], pieces[i], places) for i in range(_PIECES)])

    return lanes(lanes), emit


@intrinsic
def smallest(typing: Any, lanes: Any) -> Any:
    """The least of a row of words."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lowest, *others = _pieces(builder, arguments[0])
        for piece in others:
            lowest = _llvm(builder, "umin", lowest, piece)
        return _llvm(builder, "vector.reduce.umin", lowest, result=ir.IntType(16))

    return types.uint16(_WORDS), emit
