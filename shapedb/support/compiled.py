"""Compiling kernels with Numba, and spreading their work over threads."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordered sums let loops vectorize. The other fast-math flags would break comparisons with infinity.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}


def kernel(function: Function) -> Function:
    """Compile on first use, without the GIL, and keep the machine code on disk where that is possible."""
    options = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No folder is writable.
        return cast(Function, numba.njit(**options)(function))


def inlined(function: Function) -> Function:
    """A part of a kernel's inner loop, which is copied into its callers so that it costs no call."""
    return cast(Function, numba.njit(inline="always")(function))


@kernel
def ascending(keys: NDArray[np.float64]) -> NDArray[np.int64]:
    """A stable argsort of a few keys. Numba's own takes seconds to compile."""
    order = np.zeros(len(keys), np.int64)
    for i in range(len(keys)):
        place = i
        while place and keys[order[place - 1]] > keys[i]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = i
    return order


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    # Keyed by process, because threads do not survive a fork.
    return ThreadPoolExecutor(cores(), thread_name_prefix="shapedb")


def in_threads(work: Callable[[int, int], None], count: int, *, least: int) -> None:
    """Call `work(start, stop)` on slices that cover `range(count)`, one for each core, of at least `least` items.

    Numba's own parallel loops are not used: its default threading layer aborts when two threads enter it.
    """
    slices = max(1, min(cores(), count // least))
    edges = [count * index // slices for index in range(slices + 1)]
    others = [_pool(os.getpid()).submit(work, edges[i], edges[i + 1]) for i in range(1, slices)]
    work(edges[0], edges[1])
    for future in others:
        future.result()
