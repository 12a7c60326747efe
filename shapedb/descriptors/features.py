"""The record of fixed size that a database stores of each shape for `fast`, `refined` and `partial`."""

import struct
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from shapedb.descriptors import vector
from shapedb.descriptors.direction_moments import direction_moments
from shapedb.descriptors.silhouette import POINTS, without_cracks
from shapedb.descriptors.simplification import simplify
from shapedb.descriptors.stored_geometry import Geometry
from shapedb.geometry.nesting import nesting_signs
from shapedb.geometry.polygons import abs_squared, perimeter, signed_area, signed_areas_and_perimeters
from shapedb.geometry.transforms import resampled_normalized, whitened
from shapedb.shape import Complex, Integers, Real
from shapedb.support.allocation import empty
from shapedb.support.compiled import kernel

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


class Summary(NamedTuple):
    """The last fields of a RECORD."""

    interior_weight: float
    simplification_cost: float
    length: float


_SUMMARY = struct.Struct("<3e")


def features_of(geometry: Geometry) -> bytes:
    """The bytes of a shape's RECORD, computed from its stored geometry."""
    signs = nesting_signs(geometry.points, geometry.offsets)
    simplified = simplify(geometry, signs)
    if geometry.loose:  # Loose points have no tangents and no region, so those of their envelope are used.
        whole = kept = simplified.outer, np.array([0, len(simplified.outer)]), np.ones(1)
    else:
        whole = geometry.points, geometry.offsets, signs
        kept = simplified.geometry.points, simplified.geometry.offsets, simplified.signs
    measured, steps, interior_weight = _measure(simplified.outer, *kept)
    length = sum(signed_areas_and_perimeters(geometry.points, geometry.offsets)[1].tolist())
    summary = Summary(1.0 if geometry.loose else interior_weight, simplified.cost, length)
    return np.array((vector.vector(*measured, direction_moments(*whole)), steps, *summary), RECORD).tobytes()


def summary_of(blob: bytes) -> Summary:
    """The summary in one blob. This is much quicker than `as_features`."""
    return Summary._make(_SUMMARY.unpack_from(blob, RECORD.itemsize - _SUMMARY.size))


def half_float_column(field: str) -> int:
    """Where a field begins, if a record is viewed as half floats."""
    assert RECORD.fields
    return RECORD.fields[field][1] // 2


def as_features(blobs: Sequence[bytes]) -> Features:
    """View N blobs as an array of N records."""
    return np.frombuffer(b"".join(blobs), RECORD)


@kernel
def _measure(
    outer: Complex, points: Complex, offsets: Integers, signs: Real
) -> tuple[tuple[Real, Real, Complex], NDArray[np.int8], float]:
    """A simplified shape's `vector.measurements`, silhouettes and interior weight, from its outer ring and outlines."""
    ring = resampled_normalized(outer, POINTS)
    whitened_ring, uncracked = whitened(ring), without_cracks(ring)
    steps = empty((2, SILHOUETTE_POINTS, 2), np.int8)
    silhouette = resampled_normalized(ring, SILHOUETTE_POINTS)
    _encode_steps(silhouette, steps[0])
    if len(uncracked) < POINTS:
        silhouette = resampled_normalized(uncracked, SILHOUETTE_POINTS)
    _encode_steps(silhouette, steps[1])
    measured = vector.measurements(ring, whitened_ring, resampled_normalized(uncracked, POINTS), points, offsets, signs)
    return measured, steps, _interior_weight(outer, whitened_ring, points, offsets, signs)


@kernel
def _encode_steps(ring: Complex, steps: NDArray[np.int8]) -> None:
    """Encode a ring as (N, 2) signed bytes: the steps between its points, scaled so that the longest just fits."""
    longest = 1e-12
    for i in range(len(ring)):
        longest = max(longest, np.sqrt(abs_squared(ring[i] - ring[i - 1])))
    for i in range(len(ring)):
        before, after = (ring[i - 1] - ring[0]) * (126 / longest), (ring[i] - ring[0]) * (126 / longest)
        steps[i, 0] = np.rint(after.real) - np.rint(before.real)
        steps[i, 1] = np.rint(after.imag) - np.rint(before.imag)


@kernel
def _interior_weight(outer: Complex, whitened_ring: Complex, points: Complex, offsets: Integers, signs: Real) -> float:
    """How much of a simplified shape its silhouette fails to describe, from 0 to 1."""
    whole = signed_area(outer)
    if whole < 1e-3:
        return STROKES_WEIGHT
    ink = edges = 0.0
    for i in range(len(signs)):
        ink += signs[i] * signed_area(points[offsets[i] : offsets[i + 1]])
        edges += perimeter(points[offsets[i] : offsets[i + 1]])
    solid = min(ink / whole, 1.0)
    # The width is measured after whitening, because a needle is thin, and yet its silhouette describes it well.
    width = 2 * solid * signed_area(whitened_ring) / (perimeter(whitened_ring) * edges / perimeter(outer))
    return max(STROKES_WEIGHT * _ramp(width, _STROKE_WIDTHS), HOLES_WEIGHT * _ramp(solid, _SOLID_SHARES))


@kernel
def _ramp(value: float, ends: tuple[float, float]) -> float:
    """0 above the first of `ends`, rising to 1 at the second."""
    return min(max((ends[0] - value) / (ends[0] - ends[1]), 0.0), 1.0)
