"""Compiling functions with Numba. A compiled function is called a kernel."""

from collections.abc import Callable
from types import FunctionType
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from shapedb.support.allocation import empty
from shapedb.support.kernels.dispatchers import Kernel

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Decorator: compile a function on first use, release the GIL in it, and cache its machine code on disk."""
    return cast(Function, Kernel(cast(FunctionType, function)))


def short_kernel(function: Function) -> Function:
    """Like `kernel`, but it keeps the GIL. Handing that to another thread and back takes about 50 microseconds."""
    return cast(Function, Kernel(cast(FunctionType, function), nogil=False))


def inlined(function: Function) -> Function:
    """Decorator for a helper of a kernel's inner loop: compile it into its callers, to save the cost of a call."""
    return cast(Function, Kernel(cast(FunctionType, function), inline=True))


@kernel
def full(length: int, value: float) -> NDArray[np.float64]:
    """`np.full` for floats. This and the next three compile much sooner than Numba's versions."""
    values = empty(length, np.float64)
    for i in range(length):
        values[i] = value
    return values


@kernel
def total_of(values: NDArray[np.float64]) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@kernel
def extremes(values: NDArray[np.float64]) -> tuple[float, float]:
    """The least and the greatest of a 1D array."""
    low = high = values[0]
    for i in range(len(values)):
        low, high = min(low, values[i]), max(high, values[i])
    return low, high


@kernel
def argsort(keys: NDArray[np.float64]) -> NDArray[np.int64]:
    """A stable argsort of a 1D array, by bottom-up merge sort."""
    count = len(keys)
    order, merged = empty(count, np.int64), empty(count, np.int64)
    for i in range(count):
        order[i] = i
    width = 1
    while width < count:
        for start in range(0, count, 2 * width):
            middle, stop = min(start + width, count), min(start + 2 * width, count)
            left, right = start, middle
            for i in range(start, stop):
                if left == middle or (right < stop and keys[order[right]] < keys[order[left]]):
                    merged[i], right = order[right], right + 1
                else:
                    merged[i], left = order[left], left + 1
        order, merged, width = merged, order, 2 * width
    return order


@kernel
def keep_lowest(lowest: NDArray[np.float64], value: float) -> None:
    """Insert a value into an ascending array, if it is below the last, which is then dropped."""
    rank = len(lowest) - 1
    if value < lowest[rank]:
        while rank and lowest[rank - 1] > value:
            lowest[rank] = lowest[rank - 1]
            rank -= 1
        lowest[rank] = value
