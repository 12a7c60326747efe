"""Which rings are holes in which others, and the area that this leaves."""

import numpy as np

from shapedb.geometry.polygons import abs_squared, perimeter, signed_areas_and_perimeters
from shapedb.shape import Complex, Integers, Real
from shapedb.support.allocation import empty
from shapedb.support.compiled import full, kernel, short_kernel

# A vertex touches another ring if it is within this share of its own ring's perimeter. Resampling and rounding can
# move such a vertex to either side.
_TOUCHING = 0.01
# If all tested vertices touch, the midpoints of up to this many edges are tested.
_MIDPOINTS = 16


def area_and_perimeter(points: Complex, offsets: Integers) -> tuple[float, float]:
    """The area of the parts less that of their holes, and the length of all rings.

    Ring i is `points[offsets[i]:offsets[i + 1]]`, and may run either way. A stroke is stored as a ring that runs out
    and back, so half of its perimeter counts.
    """
    areas, lengths = (values.tolist() for values in signed_areas_and_perimeters(points, offsets))
    area = length = 0.0
    for sign, own_area, own_length in zip(nesting_signs(points, offsets).tolist(), areas, lengths, strict=True):
        area += sign * abs(own_area)
        length += own_length / 2 if abs(own_area) <= 1e-9 * own_length * own_length else own_length
    return max(area, 0.0), length


@short_kernel
def nesting_signs(points: Complex, offsets: Integers) -> Real:
    """For each ring `points[offsets[i]:offsets[i + 1]]`, +1 if it bounds a part and -1 if it bounds a hole.

    A ring is a hole if an odd number of others enclose it. The time grows with the square of the number of rings.
    """
    count = len(offsets) - 1
    signs = full(count, 1.0)
    if count < 2:
        return signs
    margins = empty(count, np.float64)
    for i in range(count):
        margins[i] = _TOUCHING * perimeter(points[offsets[i] : offsets[i + 1]])
    for outer in range(count):
        ring = points[offsets[outer] : offsets[outer + 1]]
        left, right, bottom, top = np.inf, -np.inf, np.inf, -np.inf
        for point in ring:
            left, right = min(left, point.real), max(right, point.real)
            bottom, top = min(bottom, point.imag), max(top, point.imag)
        for inner in range(count):
            first = points[offsets[inner]]
            outside_box = max(max(left - first.real, first.real - right), max(bottom - first.imag, first.imag - top))
            may_enclose = inner != outer and outside_box <= margins[inner]
            if may_enclose and encloses(ring, points[offsets[inner] : offsets[inner + 1]]):
                signs[inner] = -signs[inner]
    return signs


@short_kernel
def encloses(outer: Complex, inner: Complex) -> bool:
    """Whether the ring `inner` lies inside the ring `outer`. It may touch `outer`.

    Three vertices are tested, so that a ring which crosses `outer` is seldom taken for a hole.
    """
    length, deepest = perimeter(inner), 0.0
    for third in range(3):
        depth = _depth(inner[third * len(inner) // 3], outer)
        if depth < -_TOUCHING * length:
            return False
        deepest = max(deepest, depth)
    if deepest > _TOUCHING * length:
        return True
    # The vertices do not tell a hole from a part that touches from outside. The point farthest from `outer` does.
    farthest = 0.0
    for i in range(0, len(inner), (len(inner) + _MIDPOINTS - 1) // _MIDPOINTS):
        depth = _depth((inner[i - 1] + inner[i]) * 0.5, outer)
        if abs(depth) > abs(farthest):
            farthest = depth
    return farthest > 1e-9 * length


@kernel
def _depth(point: complex, ring: Complex) -> float:
    """The distance from a point to a ring: positive inside it, by the even-odd rule, and negative outside."""
    inside, least = False, np.inf
    for i in range(len(ring)):
        a, b = ring[i - 1] - point, ring[i] - point
        if (a.imag > 0) != (b.imag > 0) and (a.real * b.imag - a.imag * b.real > 0) == (b.imag > 0):
            inside = not inside
        edge = b - a
        share = -(a.real * edge.real + a.imag * edge.imag) / (abs_squared(edge) + 1e-300)
        least = min(least, abs_squared(a + min(max(share, 0.0), 1.0) * edge))
    return float(np.sqrt(least) if inside else -np.sqrt(least))
