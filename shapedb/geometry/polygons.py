"""The area and the perimeter of closed polygons. Results are in the units of the coordinates."""

import numpy as np

from shapedb.shape import Complex, Integers, Real
from shapedb.support.allocation import empty
from shapedb.support.compiled import kernel, short_kernel


@kernel
def abs_squared(z: complex) -> float:
    """|z|², without the square root that `abs` takes."""
    return z.real * z.real + z.imag * z.imag


@kernel
def phasor_of(angle: float) -> complex:
    """exp(i angle), which is quicker to compile and to run than the general complex exponential."""
    return complex(np.cos(angle), np.sin(angle))


@kernel
def mean_of(points: Complex) -> complex:
    total = 0j
    for i in range(len(points)):
        total += points[i]
    return complex(total.real / len(points), total.imag / len(points))


@kernel
def repeated(ring: Complex, times: int) -> Complex:
    """A ring's vertices several times over, so that an index need not wrap."""
    result = empty(times * len(ring), np.complex128)
    for start in range(0, len(result), len(ring)):
        for i in range(len(ring)):
            result[start + i] = ring[i]
    return result


@short_kernel
def signed_area(ring: Complex) -> float:
    """The area inside a ring by the shoelace formula. It is positive if the ring runs counter-clockwise."""
    total = 0.0
    for i in range(2, len(ring)):
        before, after = ring[i - 1] - ring[0], ring[i] - ring[0]
        total += before.real * after.imag - before.imag * after.real
    return total / 2


@short_kernel
def perimeter(ring: Complex) -> float:
    """The length of a ring, with the edge from its last vertex back to its first."""
    total = 0.0
    for i in range(len(ring)):
        total += np.sqrt(abs_squared(ring[i] - ring[i - 1]))
    return total


@short_kernel
def signed_areas_and_perimeters(points: Complex, offsets: Integers) -> tuple[Real, Real]:
    """`signed_area` and `perimeter` of each ring `points[offsets[i]:offsets[i + 1]]`, as two arrays."""
    areas, lengths = empty(len(offsets) - 1, np.float64), empty(len(offsets) - 1, np.float64)
    for i in range(len(areas)):
        areas[i] = signed_area(points[offsets[i] : offsets[i + 1]])
        lengths[i] = perimeter(points[offsets[i] : offsets[i + 1]])
    return areas, lengths
