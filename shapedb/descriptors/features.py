"""The record of fixed size that a database stores of each shape for `fast`, `refined` and `partial`."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from shapedb.descriptors import vector
from shapedb.descriptors.direction_moments import direction_moments, invariants
from shapedb.descriptors.silhouette import POINTS, without_cracks
from shapedb.descriptors.simplification import Simplified, simplify
from shapedb.descriptors.stored_geometry import Geometry
from shapedb.geometry.nesting import nesting_signs
from shapedb.geometry.polygons import abs_squared, perimeter, signed_area, signed_areas_and_perimeters
from shapedb.geometry.transforms import resampled_normalized, whitened
from shapedb.shape import Complex
from shapedb.support.allocation import empty
from shapedb.support.compiled import short_kernel

Features: TypeAlias = NDArray[np.void]

SILHOUETTE_POINTS = 96
# Six records fit one page of SQLite.
RECORD = np.dtype(
    [
        ("vector", "<f2", vector.DIMENSIONS),
        # The simplified shape's silhouette, first as it is and then with its cracks bridged. Each is stored as the
        # steps in x and y from one point to the next.
        ("silhouettes", "i1", (2, SILHOUETTE_POINTS, 2)),
        # How much the interior counts in `refined`: from 0, where the silhouette says everything, to 1 for loose
        # points.
        ("interior_weight", "<f2"),
        # How much the simplified shape leaves out or fills in, from 0 to about 1.
        ("simplification_cost", "<f2"),
        # The length of all outlines, in RMS radii. It is 0 for loose points.
        ("length", "<f2"),
    ]
)
# The interior weight of thin strokes, and that of a shape with large holes or several parts.
STROKES_WEIGHT, HOLES_WEIGHT = 0.75, 0.4
# A shape gradually counts as strokes while its mean width falls between these values, in RMS radii.
_STROKE_WIDTHS = (0.25, 0.15)
# It gradually counts as having holes while the share of its silhouette that it fills falls between these.
_SOLID_SHARES = (0.95, 0.7)


def features_of(geometry: Geometry) -> bytes:
    """The bytes of a shape's RECORD, computed from its stored geometry."""
    signs = nesting_signs(geometry.points, geometry.offsets)
    simplified = simplify(geometry, signs)
    ring = resampled_normalized(simplified.outer, POINTS)
    whitened_ring, uncracked = whitened(ring), without_cracks(ring)
    if geometry.loose:  # Loose points have no tangents, so those of their envelope are used.
        moments = direction_moments(simplified.outer, np.array([0, len(simplified.outer)]), np.ones(1))
    else:
        moments = direction_moments(geometry.points, geometry.offsets, signs)
    record = np.empty((), RECORD)
    record["vector"] = vector.vector(
        simplified, invariants(moments), ring, whitened_ring, resampled_normalized(uncracked, POINTS)
    )
    record["silhouettes"] = _steps(resampled_normalized(ring, SILHOUETTE_POINTS))
    if len(uncracked) < len(ring):
        record["silhouettes"][1] = _steps(resampled_normalized(uncracked, SILHOUETTE_POINTS))
    record["interior_weight"] = _interior_weight(simplified, whitened_ring)
    record["simplification_cost"] = simplified.cost
    record["length"] = sum(signed_areas_and_perimeters(geometry.points, geometry.offsets)[1].tolist())
    return record.tobytes()


def as_features(blobs: Sequence[bytes]) -> Features:
    """View N blobs as an array of N records."""
    return np.frombuffer(b"".join(blobs), RECORD)


@short_kernel
def _steps(ring: Complex) -> NDArray[np.int8]:
    """Encode a ring as (N, 2) signed bytes: the steps between its points, scaled so that the longest just fits."""
    longest = 1e-12
    for i in range(len(ring)):
        longest = max(longest, np.sqrt(abs_squared(ring[i] - ring[i - 1])))
    steps = empty((len(ring), 2), np.int8)
    for i in range(len(ring)):
        before, after = (ring[i - 1] - ring[0]) * (126 / longest), (ring[i] - ring[0]) * (126 / longest)
        steps[i, 0] = np.rint(after.real) - np.rint(before.real)
        steps[i, 1] = np.rint(after.imag) - np.rint(before.imag)
    return steps


def _interior_weight(simplified: Simplified, whitened_ring: Complex) -> float:
    """How much of a simplified shape its silhouette fails to describe, from 0 to 1."""
    if simplified.geometry.loose:
        return 1.0
    whole = signed_area(simplified.outer)
    if whole < 1e-3:
        return STROKES_WEIGHT
    areas, lengths = signed_areas_and_perimeters(simplified.geometry.points, simplified.geometry.offsets)
    ink, edges = float(simplified.signs.dot(areas)), sum(lengths.tolist())
    solid = min(ink / whole, 1)
    # The width is measured after whitening, because a needle is thin, and yet its silhouette describes it well.
    width = 2 * solid * signed_area(whitened_ring) / (perimeter(whitened_ring) * edges / perimeter(simplified.outer))
    return float(max(STROKES_WEIGHT * _ramp(width, *_STROKE_WIDTHS), HOLES_WEIGHT * _ramp(solid, *_SOLID_SHARES)))


def _ramp(value: float, start: float, end: float) -> float:
    """0 above `start`, rising to 1 at `end`."""
    return min(max((start - value) / (start - end), 0.0), 1.0)
