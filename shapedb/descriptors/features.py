"""What a database stores of a shape for the look-alike methods: one record of fixed size."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from shapedb.descriptors import vector
from shapedb.descriptors.core import Core, core_of
from shapedb.descriptors.directions import direction_moments, invariants
from shapedb.descriptors.geometry import Geometry
from shapedb.descriptors.silhouette import POINTS, evenly, nesting_signs, perimeter, unskewed, without_cracks
from shapedb.moments.sampling import signed_area
from shapedb.shape import Complex, Integers, Real
from shapedb.support.compiled import kernel

Features: TypeAlias = NDArray[np.void]

VIEW_POINTS = 96
# Six of these fit a page of SQLite's.
RECORD = np.dtype(
    [
        ("vector", "<f2", vector.DIMENSIONS),
        # The core's silhouette, as it is and with its cracks bridged: the step in x and y to each point.
        ("views", "i1", (2, VIEW_POINTS, 2)),
        # From 0, where the silhouette says everything of the core, to 1, where only the points do.
        ("looseness", "<f2"),
        # How far the core is from the whole shape.
        ("liberty", "<f2"),
        # Of all outlines, in RMS radii; 0 for loose points.
        ("length", "<f2"),
    ]
)
# The looseness of thin strokes, and of a shape with large holes or several parts.
STROKES, HOLES = 0.75, 0.4
# Ink counts as a stroke between these widths, in RMS radii, and as holed between these shares of its silhouette.
_STROKE_WIDTHS = (0.25, 0.15)
_SOLID_SHARES = (0.95, 0.7)


def features_of(geometry: Geometry) -> bytes:
    """The record of a shape."""
    signs = nesting_signs(geometry.points, geometry.offsets)
    core = core_of(geometry, signs)
    ring = evenly(core.outer, POINTS)
    straightened, uncracked = unskewed(ring), without_cracks(ring)
    if geometry.loose:  # Points have no direction, but their envelope has.
        moments = direction_moments(core.outer, np.array([0, len(core.outer)]), np.ones(1))
    else:
        moments = direction_moments(geometry.points, geometry.offsets, signs)
    record = np.empty((), RECORD)
    record["vector"] = vector.vector(core, invariants(moments), ring, straightened, evenly(uncracked, POINTS))
    record["views"] = _steps(evenly(ring, VIEW_POINTS)), _steps(evenly(uncracked, VIEW_POINTS))
    record["looseness"] = _looseness(core, straightened)
    record["liberty"] = core.liberty
    record["length"] = _area_and_length(geometry.points, geometry.offsets, signs)[1]
    return record.tobytes()


def as_features(blobs: Sequence[bytes]) -> Features:
    return np.frombuffer(b"".join(blobs), RECORD)


@kernel
def _steps(ring: Complex) -> NDArray[np.int8]:
    """Differences of the points once they are rounded to a grid, on which the longest step is just within a byte."""
    longest = 1e-12
    for i in range(len(ring)):
        longest = max(longest, abs(ring[i] - ring[i - 1]))
    grid = (ring - ring[0]) * (126 / longest)
    steps = np.empty((len(ring), 2), np.int8)
    for i in range(len(ring)):
        steps[i, 0] = np.rint(grid[i].real) - np.rint(grid[i - 1].real)
        steps[i, 1] = np.rint(grid[i].imag) - np.rint(grid[i - 1].imag)
    return steps


@kernel
def _area_and_length(points: Complex, offsets: Integers, signs: Real) -> tuple[float, float]:
    """The ink's area, and the length of all outlines."""
    area = length = 0.0
    for i in range(len(signs)):
        area += signs[i] * signed_area(points[offsets[i] : offsets[i + 1]])
        length += perimeter(points[offsets[i] : offsets[i + 1]])
    return area, length


def _looseness(core: Core, straightened: Complex) -> float:
    if core.geometry.loose:
        return 1.0
    whole = signed_area(core.outer)
    if whole < 1e-3:
        return STROKES
    ink, edges = _area_and_length(core.geometry.points, core.geometry.offsets, core.signs)
    solid = min(ink / whole, 1)
    # The width of the ink, measured without skew: a needle is thin, but its outline describes it well.
    width = 2 * solid * signed_area(straightened) / (perimeter(straightened) * edges / perimeter(core.outer))
    return float(max(STROKES * _below(width, *_STROKE_WIDTHS), HOLES * _below(solid, *_SOLID_SHARES)))


def _below(value: float, start: float, end: float) -> float:
    """0 above `start`, rising to 1 at `end`."""
    return min(max((start - value) / (start - end), 0.0), 1.0)
