"""`np.empty` and `np.zeros` for kernels, which are quicker to compile.

Numba compiles up to three functions for each dtype and number of dimensions that a kernel allocates, which adds up to
seconds. These emit the allocation directly. They can be called only from kernels, and need a dtype.
"""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import cgutils
from numpy.typing import NDArray

from shapedb.support import llvm

# A kernel that returns one of these arrays then needs no cast.
intrinsic: Callable[[Callable[..., Any]], Callable[..., NDArray[Any]]] = llvm.intrinsic


@intrinsic
def empty(typing: Any, shape: Any, dtype: Any) -> Any:
    """A new C-contiguous array with arbitrary content. `shape` is a length or a tuple of lengths."""
    return _allocation(shape, dtype, zeroed=False)


@intrinsic
def zeros(typing: Any, shape: Any, dtype: Any) -> Any:
    """Like `empty`, but filled with zeros."""
    return _allocation(shape, dtype, zeroed=True)


def _allocation(shape: Any, dtype: Any, *, zeroed: bool) -> Any:
    """The signature and the code generator of an allocation."""
    is_tuple = isinstance(shape, types.BaseTuple)
    array_type = types.Array(dtype.dtype, len(shape) if is_tuple else 1, "C")

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        from numba.np.arrayobj import _empty_nd_impl

        lengths = cgutils.unpack_tuple(builder, arguments[0]) if is_tuple else arguments[:1]
        array = _empty_nd_impl(context, builder, array_type, lengths)
        if zeroed:
            cgutils.memset(builder, array.data, builder.mul(array.nitems, array.itemsize), 0)
        return array._getvalue()

    return array_type(types.UniTuple(types.intp, array_type.ndim) if is_tuple else types.intp, dtype), emit
