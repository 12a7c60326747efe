"""Helpers for intrinsics, which are functions that emit LLVM's intermediate representation into a kernel."""

from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic as _intrinsic

#: Numba's decorator, with a type.
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = _intrinsic

INT32 = ir.IntType(32)


def call_intrinsic(builder: Any, name: str, result_type: Any, *arguments: Any, **flags: Any) -> Any:
    """Emit a call of the function `llvm.NAME`."""
    function_type = ir.FunctionType(result_type, [each.type for each in arguments])
    function = cgutils.get_or_insert_function(builder.module, function_type, f"llvm.{name}")
    return builder.call(function, arguments, **flags)


def shuffle(builder: Any, vector: Any, indices: Iterable[int]) -> Any:
    """Emit a vector of the elements at `indices`."""
    listed = list(indices)
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(INT32, len(listed)), listed))


def splat(builder: Any, value: Any, count: int) -> Any:
    """Emit a vector that holds `value` `count` times."""
    first = builder.insert_element(ir.Constant(ir.VectorType(value.type, count), None), value, INT32(0))
    return shuffle(builder, first, [0] * count)
