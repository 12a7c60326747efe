"""What a database stores of a shape for `fast` and `refined`: one record of fixed size."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from shapedb.descriptors import vector
from shapedb.descriptors.geometry import Geometry
from shapedb.descriptors.silhouette import (
    POINTS,
    evenly,
    nesting_signs,
    perimeter,
    silhouette,
    unskewed,
    without_cracks,
)
from shapedb.moments.sampling import signed_area
from shapedb.shape import Complex

Features: TypeAlias = NDArray[np.void]

VIEW_POINTS = 96
RECORD = np.dtype(
    [
        ("vector", "<f2", vector.DIMENSIONS),
        # The silhouette, as it is and with its cracks bridged, as x and y.
        ("views", "<f2", (2, VIEW_POINTS, 2)),
        # From 0, where the silhouette says everything, to 1, where only the points do.
        ("looseness", "<f2"),
    ]
)
# The looseness of thin strokes, and of a shape with large holes or several parts.
STROKES, _HOLES = 0.75, 0.4


def features_of(geometry: Geometry) -> bytes:
    """The record of a shape."""
    signs = nesting_signs(geometry.points, geometry.offsets)
    outer = silhouette(geometry, signs)
    ring = evenly(outer, POINTS)
    straightened, uncracked = unskewed(ring), without_cracks(ring)
    record = np.empty((), RECORD)
    record["vector"] = vector.vector(geometry, signs, outer, ring, straightened, evenly(uncracked, POINTS))
    views = np.array([evenly(ring, VIEW_POINTS), evenly(uncracked, VIEW_POINTS)])
    record["views"] = views.view(np.float64).reshape(2, -1, 2)
    record["looseness"] = _looseness(geometry, signs, outer, straightened)
    return record.tobytes()


def as_features(blobs: Sequence[bytes]) -> Features:
    return np.frombuffer(b"".join(blobs), RECORD)


def _looseness(geometry: Geometry, signs: NDArray[np.float64], outer: Complex, straightened: Complex) -> float:
    if geometry.loose:
        return 1.0
    outlines = geometry.outlines
    whole = signed_area(outer)
    if whole < 1e-3:
        return STROKES
    solid = min(sum(sign * signed_area(ring) for sign, ring in zip(signs, outlines, strict=True)) / whole, 1)
    # The width of the ink, measured without skew: a needle is thin, but its outline describes it well.
    length = perimeter(straightened) * sum(map(perimeter, outlines)) / perimeter(outer)
    width = 2 * solid * signed_area(straightened) / length
    return float(max(STROKES * _below(width, 0.25, 0.15), _HOLES * _below(solid, 0.95, 0.7)))


def _below(value: float, start: float, end: float) -> float:
    """0 above `start`, rising to 1 at `end`."""
    return min(max((start - value) / (start - end), 0.0), 1.0)
