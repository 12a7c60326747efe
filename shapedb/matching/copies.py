"""Deciding which of many stored geometries are copies of each other.

Two geometries are aligned by their ring moments. They are copies if each is then everywhere within the tolerance of the
other, and on average within a fifth of it. Each outline is also judged alone, or a long rim would hide a different
emblem or a wider hole.
"""

import tempfile
from collections.abc import Iterable, Sequence
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shapedb.descriptors.ring_moments import RINGS
from shapedb.descriptors.stored_geometry import Geometry
from shapedb.errors import StorageError
from shapedb.geometry.polygons import phasor_of
from shapedb.matching.ring_correlation import ORDERS, best_pose, pose_moments
from shapedb.shape import Complex, Integers, Real, Singles
from shapedb.support.compiled import kernel
from shapedb.support.disjoint_sets import find_root

# The signatures of copies are closer than this multiple of the tolerance, plus what rounding in storage adds. Among
# redrawn pictures, strokes, point sets and footprints, 99% are within one tolerance, and the farthest was at 1.6.
_REACH_BY_TOLERANCE, _REACH_ROUNDING = 2.5, 0.002
# A signature keeps this many principal components, which are fitted to a sample of this size.
_COMPONENTS, _SAMPLE = 32, 2048
_SIGNATURES_AT_ONCE = 512
# The distance to an edge is that to the nearest of the points that divide it into this many steps.
_EDGE_STEPS = np.float32(8)
# This many consecutive points are compared with an edge at once, in SIMD instructions.
_RUN = 32


class Geometries(NamedTuple):
    """Many geometries, each centred and at an RMS radius of 1. Loose points count as one ring without edges."""

    #: (N, ORDERS, RINGS) ring moments.
    moments: NDArray[np.complex64]
    #: The points of all rings. Ring r has those from `first_point[r]` to `first_point[r + 1]`.
    points: NDArray[np.complex64]
    first_point: Integers
    #: Geometry g has the rings from `first_ring[g]` to `first_ring[g + 1]`.
    first_ring: Integers
    #: For each ring, the RMS distance of its points from their own mean.
    radii: Real
    #: For each geometry, whether it is loose points.
    loose: NDArray[np.bool_]


def decode_all(batches: Iterable[Sequence[bytes]]) -> Geometries:
    """Decode batches of stored geometries, of which there must be at least one.

    The moments and points take about 4 KB a shape, so they are mapped from temporary files.
    """
    ring_sizes, radii = [], []
    ring_counts: list[int] = []
    loose: list[bool] = []
    try:
        with tempfile.TemporaryFile() as moments_file, tempfile.TemporaryFile() as points_file:
            for blobs in filter(None, batches):
                decoded = list(map(Geometry.decode, blobs))
                moments_file.write(np.array([pose_moments(each, 0.0) for each in decoded], np.complex64).data)
                points = _standardized(decoded)
                points_file.write(points.astype(np.complex64).data)
                ends = [each.offsets[1:].tolist() or [len(each.points)] for each in decoded]
                sizes = np.array([b - a for each in ends for a, b in zip([0, *each], each, strict=False)])
                ring_sizes.append(sizes)
                radii.append(_ring_radii(points, sizes))
                ring_counts += map(len, ends)
                loose += (each.loose for each in decoded)
            moments, all_points = _mapped(moments_file).reshape(-1, ORDERS, RINGS), _mapped(points_file)
    except OSError as error:
        raise StorageError(f"{tempfile.gettempdir()}: the shapes cannot be kept here: {error.strerror}") from error
    first_point, first_ring = np.cumsum(np.concatenate([[0], *ring_sizes])), np.cumsum([0, *ring_counts])
    return Geometries(moments, all_points, first_point, first_ring, np.concatenate(radii), np.array(loose))


def reach(tolerance: float) -> float:
    """The largest distance between the `signatures` of two copies."""
    return _REACH_BY_TOLERANCE * tolerance + _REACH_ROUNDING


def signatures(geometries: Geometries, mirror: bool) -> Singles:
    """A short vector for each geometry, which no rotation changes. With `mirror`, no reflection does either."""
    moments = geometries.moments
    sample = _invariants(moments[:: len(moments) // _SAMPLE + 1], mirror)
    sample -= sample.mean(axis=0)
    axes = np.ascontiguousarray(np.linalg.eigh(sample.T @ sample)[1][:, -_COMPONENTS:])
    starts = range(0, len(moments), _SIGNATURES_AT_ONCE)
    return np.concatenate([_invariants(moments[at : at + _SIGNATURES_AT_ONCE], mirror) @ axes for at in starts])


def join_copies(
    geometries: Geometries, first: Integers, second: Integers, parents: Integers, tolerance: float, mirror: bool
) -> NDArray[np.bool_]:
    """Compare pairs in order, and join the copies in the disjoint-set forest `parents`. The GIL is released.

    A pair that is in one set by its turn is skipped. Returns whether each pair joined two sets.
    """
    joined, moments = np.zeros(len(first), bool), np.empty((2, ORDERS, RINGS), np.complex128)
    run = np.empty((3, _RUN), np.float32)
    _join(geometries, first, second, parents, float(tolerance), bool(mirror), moments, run, joined)
    return joined


def _standardized(geometries: list[Geometry]) -> Complex:
    """The points of all the geometries. Rounding in storage has moved each one's centre and radius a little."""
    sizes = np.array([len(each.points) for each in geometries])
    starts = np.cumsum(sizes) - sizes
    points = np.concatenate([each.points for each in geometries])
    weights = np.concatenate([each.weights for each in geometries])
    points -= np.add.reduceat(points * weights, starts).repeat(sizes)
    points *= (np.add.reduceat((points.real**2 + points.imag**2) * weights, starts) ** -0.5).repeat(sizes)
    return points


def _ring_radii(points: Complex, sizes: Integers) -> Real:
    starts = np.cumsum(sizes) - sizes
    means = np.add.reduceat(points, starts) / sizes
    variances = np.add.reduceat(points.real**2 + points.imag**2, starts) / sizes - np.abs(means) ** 2
    return np.asarray(np.sqrt(np.maximum(variances, 0)))


def _mapped(file: IO[bytes]) -> NDArray[np.complex64]:
    file.flush()
    return np.asarray(np.memmap(file, np.complex64, "r"))


def _invariants(moments: NDArray[np.complex64], mirror: bool) -> Singles:
    """The moments' magnitudes, and the phases between neighbouring rings, each weighted by its rings' magnitudes.

    A reflection negates the phases. They keep the mirror images of a shape from hiding its copies.
    """
    magnitudes = np.abs(moments)
    inner, outer = magnitudes[:, 1:, :-1], magnitudes[:, 1:, 1:]
    products, weights = moments[:, 1:, :-1] * moments[:, 1:, 1:].conj(), 1 / (inner + outer + np.float32(1e-9))
    parts: list[Any] = [magnitudes, products.real * weights, *([] if mirror else [products.imag * weights])]
    return np.concatenate([part.reshape(len(moments), -1) for part in parts], axis=1)


@kernel
def _join(
    shapes: Geometries,
    first: Integers,
    second: Integers,
    parents: Integers,
    tolerance: float,
    mirror: bool,
    moments: Complex,
    run: Singles,
    joined: NDArray[np.bool_],
) -> None:
    """The loop of `join_copies`. `moments` and `run` are work space."""
    for pair in range(len(first)):
        a, b = first[pair], second[pair]
        root_a, root_b = find_root(parents, a), find_root(parents, b)
        if root_a == root_b:
            continue
        for order in range(ORDERS):
            for ring in range(RINGS):
                moments[0, order, ring] = shapes.moments[a, order, ring]
                moments[1, order, ring] = shapes.moments[b, order, ring]
        _, angle, mirrored = best_pose(moments[0], moments[1], False, mirror)
        rotation = phasor_of(angle)
        # A reflection with a rotation is its own inverse.
        inverse = rotation if mirrored else rotation.conjugate()
        follows = _follows(shapes, b, a, rotation, mirrored, tolerance, run)
        if follows and _follows(shapes, a, b, inverse, mirrored, tolerance, run):
            parents[root_a], joined[pair] = root_b, True


@kernel
def _follows(
    shapes: Geometries, moved: int, fixed: int, rotation: complex, mirrored: bool, tolerance: float, run: Singles
) -> bool:
    """Whether the points of the geometry `moved`, reflected and then rotated, lie close enough to `fixed`."""
    first_point, first_ring = shapes.first_point, shapes.first_ring
    allowed_sum = tolerance / 5 * (first_point[first_ring[moved + 1]] - first_point[first_ring[moved]])
    total = 0.0
    for ring in range(first_ring[moved], first_ring[moved + 1]):
        start, stop, radius = first_point[ring], first_point[ring + 1], shapes.radii[ring]
        limit = allowed_sum
        # A small outline is held to a share of its own size, down to what rasters resolve. A speck is not judged.
        if radius > tolerance / 2 and not shapes.loose[moved]:
            limit = min(limit, total + min(max(2 * tolerance * radius, tolerance / 8), tolerance / 4) * (stop - start))
        for at in range(start, stop, _RUN):
            for i in range(run.shape[1]):  # The last point fills up a short run.
                point = shapes.points[min(at + i, stop - 1)]
                posed = (-point.conjugate() if mirrored else point) * rotation
                run[0, i], run[1, i], run[2, i] = posed.real, posed.imag, np.inf
            _squared_distances(shapes, fixed, tolerance, run)
            for i in range(min(_RUN, stop - at)):
                total += np.sqrt(run[2, i])
                if run[2, i] > tolerance * tolerance or total > limit:
                    return False
    return True


@kernel
def _squared_distances(shapes: Geometries, shape: int, tolerance: float, run: Singles) -> None:
    """Lower `run[2]` to the squared distances of the points (`run[0]`, `run[1]`) from a geometry.

    Edges that are outside the points' bounding box by more than `tolerance` are skipped.
    """
    points, xs, ys, least = shapes.points, run[0], run[1], run[2]
    left, right, bottom, top = np.inf, -np.inf, np.inf, -np.inf
    for i in range(len(xs)):
        left, right = min(left, xs[i] - tolerance), max(right, xs[i] + tolerance)
        bottom, top = min(bottom, ys[i] - tolerance), max(top, ys[i] + tolerance)
    for ring in range(shapes.first_ring[shape], shapes.first_ring[shape + 1]):
        end = points[shapes.first_point[ring + 1] - 1]
        for vertex in range(shapes.first_point[ring], shapes.first_point[ring + 1]):
            start, end = points[vertex] if shapes.loose[shape] else end, points[vertex]
            x, y = start.real, start.imag
            if (x < left and end.real < left) or (x > right and end.real > right):
                continue
            if (y < bottom and end.imag < bottom) or (y > top and end.imag > top):
                continue
            step_x, step_y = (end.real - x) / _EDGE_STEPS, (end.imag - y) / _EDGE_STEPS
            inverse = np.float32(1) / (step_x * step_x + step_y * step_y + np.float32(1e-20))
            for i in range(len(xs)):
                dx, dy = xs[i] - x, ys[i] - y
                steps = min(max(np.rint((dx * step_x + dy * step_y) * inverse), np.float32(0)), _EDGE_STEPS)
                dx, dy = dx - steps * step_x, dy - steps * step_y
                least[i] = min(least[i], dx * dx + dy * dy)
