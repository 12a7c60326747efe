"""A shape's width, height, area and perimeter."""

import itertools

import numpy as np

from shapedb.descriptors.description import Size
from shapedb.geometry.nesting import area_and_perimeter
from shapedb.shape import Complex, Shape
from shapedb.support.allocation import zeros
from shapedb.support.compiled import extremes, short_kernel

# Telling holes from parts takes time that grows with the square of their number.
_MOST_OUTLINES = 4096
# The longest extent, measured in this many directions, is short by at most 0.12%.
_DIRECTIONS = np.arange(32) * (np.pi / 32)
_COSINES, _SINES = np.cos(_DIRECTIONS), np.sin(_DIRECTIONS)


def size_of(shape: Shape) -> Size:
    """Measure a shape in its unit, or in its coordinates if it has none."""
    step = float(shape.pixel_size) if shape.unit else 1.0
    points = shape.points if shape.weights is None else shape.points[shape.weights > 0]
    width, height, diameter = (_rounded(extent * step) for extent in _extents(points))
    area = length = None
    if 0 < len(shape.outlines) <= _MOST_OUTLINES:
        area, length = area_and_perimeter(
            points, np.fromiter(itertools.accumulate(map(len, shape.outlines), initial=0), np.int64)
        )
        area, length = area * step * step, length * step
    return Size(shape.unit, step, width, height, area and _rounded(area), length and _rounded(length), diameter)


def _rounded(value: float) -> float:
    """Round to nine digits, because the last bits of a sum depend on how its kernel was compiled."""
    return float(f"{value:.9g}")


@short_kernel
def _extents(points: Complex) -> tuple[float, float, float]:
    """max - min of x cos(a) + y sin(a): along x, along y, and the largest over the directions a."""
    low, high = zeros(len(_DIRECTIONS), np.float64), zeros(len(_DIRECTIONS), np.float64)
    for j in range(0, len(points), 2):
        # Two points at a time halve the stores.
        first, second = points[j] - points[0], points[min(j + 1, len(points) - 1)] - points[0]
        for i in range(len(low)):
            a = first.real * _COSINES[i] + first.imag * _SINES[i]
            b = second.real * _COSINES[i] + second.imag * _SINES[i]
            lesser, greater = a if a < b else b, a if a > b else b
            low[i] = lesser if lesser < low[i] else low[i]
            high[i] = greater if greater > high[i] else high[i]
    for i in range(len(low)):
        high[i] -= low[i]
    return high[0], high[len(high) // 2], extremes(high)[1]
