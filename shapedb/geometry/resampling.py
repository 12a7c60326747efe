"""Resampling rings evenly by arc length, independently of where each starts and which way it runs."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from shapedb.geometry.polygons import abs_squared, phasor_of, signed_area
from shapedb.shape import Complex, Integers, Real
from shapedb.support.allocation import empty, zeros
from shapedb.support.compiled import argsort, kernel, short_kernel, total_of

# Values closer than this share of the shape's size are a tie, which rounding must not decide.
_TIE = 1e-7
# To break a tie between two start vertices, the points that lie these shares of the perimeter ahead are compared. The
# shares are irregular, so that no symmetry hides a difference.
_LOOK_AHEAD = (0.0137, 0.0719, 0.1931, 0.3713)
# A remaining tie is broken by a direction this many radians from the first ring's start, which may lie on a mirror
# axis.
_OFF_AXIS = 0.3
# This is added before a ring's share of the points is truncated. It is not 0.5, because equal parts often get a share
# that ends in a half.
_NEARLY_HALF = 0.4913
# Fewer points than a triangle's would lose a small polygon's area.
_FEWEST_POINTS = 3
# A repeated vertex makes an edge of no length, which must not divide by 0.
_SHORTEST_EDGE = 1e-300


def sample_outlines(outlines: Sequence[Complex], count: int = 512) -> tuple[Complex, Real]:
    """About `count` points evenly spaced over closed polygons, and the share of length each stands for.

    One polygon gets exactly `count`. Several each get their share, rounded, and at least three. The points
    move with the shape, and do not depend on start, direction or repeated vertices.

    Args:
        outlines: Closed polygons of nonzero length, each an array of complex vertices.
        count: How many points to share among them.

    Returns:
        The complex points, longest polygon first, and their weights, which sum to 1.

    Raises:
        ValueError: There is no outline.

    >>> points, weights = sample_outlines([np.array([0, 2, 2 + 2j, 2j])], 8)
    >>> sorted(np.abs(points - (1 + 1j)).round(2).tolist())
    [1.0, 1.0, 1.0, 1.0, 1.41, 1.41, 1.41, 1.41]
    """
    return CanonicalOutlines(outlines).sample(count)[:2]


class CanonicalOutlines:
    """Rings in a canonical form: the longest first, each counter-clockwise from a start that depends on shape alone.

    Attributes:
        lengths: The perimeter of each ring, in that order.
    """

    def __init__(self, outlines: Sequence[Complex]) -> None:
        offsets = np.fromiter(accumulate(map(len, outlines), initial=0), np.int64)
        self._vertices, self._arcs, self._offsets, self.lengths = _canonical(np.concatenate(outlines), offsets)

    def sample(self, count: float) -> tuple[Complex, Real, Integers]:
        """About `count` evenly spaced points; their weights, which sum to 1; and the offset of each ring's points."""
        return _sample(self._vertices, self._arcs, self._offsets, self.lengths, float(count))


@kernel
def resample(ring: Complex, count: int) -> Complex:
    """`count` points at equal arc lengths along a ring, starting from its first vertex."""
    closed = empty(len(ring) + 1, np.complex128)
    for i in range(len(closed)):
        closed[i] = ring[i if i < len(ring) else 0]
    points = empty(count, np.complex128)
    _sample_evenly(closed, _arc_lengths(closed), points)
    return points


@kernel
def _arc_lengths(closed: Complex) -> Real:
    """The length of a polyline from its first vertex to each vertex."""
    arcs = zeros(len(closed), np.float64)
    for i in range(1, len(closed)):
        arcs[i] = arcs[i - 1] + np.sqrt(abs_squared(closed[i] - closed[i - 1]))
    return arcs


@kernel
def _sample_evenly(closed: Complex, arcs: Real, points: Complex) -> None:
    """Fill `points` at equal arc lengths along `closed`, which repeats its first vertex. `arcs` are its own."""
    # Each edge marks the first point that can lie on it. A walk along both would mispredict a branch at each point.
    count = len(points)
    marks, density = zeros(count + 1, np.int64), count / max(arcs[-1], _SHORTEST_EDGE)
    for edge in range(len(closed) - 1):
        position = arcs[edge] * density
        marks[int(np.ceil(position)) if position < count else count] = edge
    edge = 0
    for i in range(count):
        arc, edge = arcs[-1] * i / count, max(edge, marks[i])
        share = (arc - arcs[edge]) / max(arcs[edge + 1] - arcs[edge], _SHORTEST_EDGE)
        points[i] = closed[edge] + share * (closed[edge + 1] - closed[edge])


@kernel
def _point_at(closed: Complex, arcs: Real, arc: float) -> complex:
    """The point at a given arc length along a closed polyline. The arc length wraps round."""
    arc %= arcs[-1]
    low, high = 0, len(arcs) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if arcs[middle] <= arc:
            low = middle
        else:
            high = middle
    share = (arc - arcs[low]) / max(arcs[high] - arcs[low], _SHORTEST_EDGE)
    return complex(closed[low] + share * (closed[high] - closed[low]))


@kernel
def _start_vertex(closed: Complex, arcs: Real, centre: complex, heading: complex) -> int:
    """The vertex farthest from `centre`. A tie goes by what lies ahead on the ring, and then by `heading`."""
    best, farthest = 0, np.sqrt(abs_squared(closed[0] - centre))
    for i in range(1, len(closed) - 1):
        radius = np.sqrt(abs_squared(closed[i] - centre))
        advantage, tie = radius - farthest, _TIE * farthest
        for ahead in _LOOK_AHEAD:
            if abs(advantage) <= tie:
                challenger = _point_at(closed, arcs, arcs[i] + ahead * arcs[-1])
                leader = _point_at(closed, arcs, arcs[best] + ahead * arcs[-1])
                advantage = abs(challenger - centre) - abs(leader - centre)
        if abs(advantage) <= tie:
            advantage = ((closed[i] - closed[best]) * heading.conjugate()).real
        if advantage > 0:
            best, farthest = i, radius
    return best


@kernel
def _lengths_and_centroid(vertices: Complex, offsets: Integers) -> tuple[Real, complex]:
    """The perimeter of each ring, and the centroid of all their edges."""
    count = len(offsets) - 1
    lengths = zeros(count, np.float64)
    moment = 0j
    for ring in range(count):
        before = vertices[offsets[ring + 1] - 1]
        for after in vertices[offsets[ring] : offsets[ring + 1]]:
            length = np.sqrt(abs_squared(after - before))
            lengths[ring] += length
            moment += length * ((before + after) * 0.5 - vertices[0])
            before = after
    return lengths, vertices[0] + moment * (1 / total_of(lengths))


@short_kernel
def _canonical(vertices: Complex, offsets: Integers) -> tuple[Complex, Real, Integers, Real]:
    """Sort the rings, and make each run counter-clockwise from its start vertex, which is repeated at its end.

    Returns the vertices, their arc lengths, the offset of each ring, and its perimeter.
    """
    keys, centre = _lengths_and_centroid(vertices, offsets)
    count = len(keys)
    for ring in range(count):
        keys[ring] = -keys[ring]
    order = argsort(keys)
    ordered = empty(len(vertices) + count, np.complex128)
    all_arcs = empty(len(ordered), np.float64)
    new_offsets = zeros(count + 1, np.int64)
    new_lengths = empty(count, np.float64)
    heading = 0j
    for rank, ring in enumerate(order):
        source = vertices[offsets[ring] : offsets[ring + 1]]
        size, forward = len(source), signed_area(source) >= 0
        closed = empty(size + 1, np.complex128)
        for i in range(size):
            closed[i] = source[i if forward else size - 1 - i]
        closed[size] = closed[0]
        arcs = _arc_lengths(closed)
        start = _start_vertex(closed, arcs, centre, heading)
        if rank == 0:
            heading = (closed[start] - centre) * phasor_of(_OFF_AXIS)
        first = new_offsets[rank]
        for i in range(size + 1):
            wrapped = start + i > size
            old = start + i - size if wrapped else start + i
            ordered[first + i] = closed[old]
            all_arcs[first + i] = arcs[old] - arcs[start] + (arcs[size] if wrapped else 0.0)
        new_offsets[rank + 1] = first + size + 1
        new_lengths[rank] = arcs[size]
    return ordered, all_arcs, new_offsets, new_lengths


@short_kernel
def _sample(
    vertices: Complex, arcs: Real, offsets: Integers, lengths: Real, count: float
) -> tuple[Complex, Real, Integers]:
    """Share `count` points among the rings by length, at least three each.

    A point weighs the length that it stands for.
    """
    total = total_of(lengths)
    starts = zeros(len(offsets), np.int64)
    for ring in range(len(lengths)):
        share = int(count * lengths[ring] / total + _NEARLY_HALF)
        starts[ring + 1] = starts[ring] + max(_FEWEST_POINTS, share)
    points = empty(starts[-1], np.complex128)
    weights = empty(starts[-1], np.float64)
    for ring in range(len(lengths)):
        first, last = offsets[ring], offsets[ring + 1]
        _sample_evenly(vertices[first:last], arcs[first:last], points[starts[ring] : starts[ring + 1]])
        weight = lengths[ring] / total / (starts[ring + 1] - starts[ring])
        for i in range(starts[ring], starts[ring + 1]):
            weights[i] = weight
    return points, weights, starts
