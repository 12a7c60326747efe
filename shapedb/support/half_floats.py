"""Half floats for kernels, which take them as their bits. Numba has no half floats, and NumPy converts them slowly."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from shapedb.support.compiled import kernel

Halves: TypeAlias = NDArray[np.uint16]


@kernel
def single(half: np.uint16) -> np.float32:
    """The value of a finite half float."""
    # With its bits in a single float's places, the number is too small by the difference of the two exponent biases.
    bits = np.uint32((np.uint32(half) & 0x8000) << 16 | (np.uint32(half) & 0x7FFF) << 13)
    return bits.view(np.float32) * np.float32(2.0**112)


@kernel
def squared_distance(first: Halves, second: Halves, start: int, stop: int) -> float:
    """The squared Euclidean distance of `first[start:stop]` and `second[start:stop]`."""
    a, b, total = first[start:stop], second[start:stop], np.float64(0)
    for i in range(len(a)):
        difference = single(a[i]) - single(b[i])
        total += difference * difference
    return float(total)
