"""Compiling functions with Numba. A compiled function is called a kernel."""

from collections.abc import Callable
from types import FunctionType
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from shapedb.support.kernels.dispatchers import Kernel

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Decorator: compile a function on first use, release the GIL in it, and cache its machine code on disk."""
    return cast(Function, Kernel(cast(FunctionType, function)))


def inlined(function: Function) -> Function:
    """Decorator for a helper of a kernel's inner loop: compile it into its callers, to save the cost of a call."""
    return cast(Function, Kernel(cast(FunctionType, function), inline=True))


@kernel
def argsort(keys: NDArray[np.float64]) -> NDArray[np.int64]:
    """A stable argsort of a short 1D array, by insertion sort. Numba's `np.argsort` takes seconds to compile."""
    order = np.zeros(len(keys), np.int64)
    for i in range(len(keys)):
        position = i
        while position and keys[order[position - 1]] > keys[i]:
            order[position] = order[position - 1]
            position -= 1
        order[position] = i
    return order
