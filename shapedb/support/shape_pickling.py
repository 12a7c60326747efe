"""A quick way to pickle a `Shape` for a worker process. The usual way sends every vertex twice."""

import itertools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from shapedb.shape import Shape

_OTHER_SLOTS = [name for name in Shape.__slots__ if name not in ("points", "outlines")]
_other_values = operator.attrgetter(*_OTHER_SLOTS)


def reduce_shape(shape: Shape) -> tuple[Callable[..., Shape], tuple[Any, ...]]:
    """A reducer for `pickle`. It suits a `Shape` itself, and no subclass."""
    data = b"".join(np.asarray(part, np.complex128).tobytes() for part in shape.outlines or [shape.points])
    return _rebuild_shape, (data, list(map(len, shape.outlines)), _other_values(shape))


def _rebuild_shape(data: bytes, lengths: list[int], values: tuple[Any, ...]) -> Shape:
    shape = Shape.__new__(Shape)
    shape.points = np.frombuffer(data, np.complex128).copy()  # Kernels would be compiled again for a read-only array.
    ends = itertools.accumulate(lengths, initial=0)
    shape.outlines = tuple(shape.points[start:stop] for start, stop in itertools.pairwise(ends))
    for name, value in zip(_OTHER_SLOTS, values, strict=True):
        setattr(shape, name, value)
    return shape
