"""A shape's silhouette, which is the one outer ring that stands for it, and that ring with its cracks bridged."""

import cv2
import numpy as np

from shapedb.descriptors.stored_geometry import Geometry
from shapedb.geometry.grids import downsampled
from shapedb.geometry.polygons import abs_squared, perimeter, repeated, signed_area
from shapedb.geometry.resampling import CanonicalOutlines
from shapedb.shape import Complex, Integers, Real
from shapedb.support.allocation import empty, zeros
from shapedb.support.compiled import full, kernel

POINTS = 256
# The other parts are ignored while together they have less than this share of the largest one's length.
_SPECKS = 0.15
# A concavity is a crack if it is deep and its mouth is narrower than this, in RMS radii.
_CRACK_WIDTH = 0.2
_ENVELOPE_PIXELS = 160
# Just off the middle of the image, so that the points of a symmetric shape do not round on a pixel's edge.
_ENVELOPE_CENTRE = _ENVELOPE_PIXELS * (0.5017 + 0.5029j)
# Points are dilated by at least this many RMS radii, which smooths over the gaps between them.
_LEAST_DILATION = 0.08


def silhouette(geometry: Geometry, signs: Real) -> Complex:
    """The largest outline, or the envelope of several parts or of loose points, as a counter-clockwise ring.

    `signs` are the `nesting_signs` of the geometry's outlines.
    """
    if not geometry.loose:
        outlines = geometry.outlines
        parts = [ring for ring, sign in zip(outlines, signs, strict=True) if sign > 0] or outlines
        main = max(parts, key=lambda ring: round(signed_area(ring), 4))
        if sum(map(len, parts)) <= (1 + _SPECKS) * len(main):
            return main
    return _envelope(geometry)


def _envelope(geometry: Geometry) -> Complex:
    """Dilate the points until they are connected, and join those that are nearest to the dilated region's edge."""
    points = geometry.points
    if geometry.loose and np.ptp(geometry.weights) > 0:  # Faint pixels are not part of the figure.
        heavy = points[geometry.weights >= 0.25 * np.quantile(geometry.weights, 0.9)]
        points = heavy if len(heavy) > 2 else points
    if len(points) > 1024:
        points = downsampled(points, np.ones(len(points)), 96)[0]
    radius = max(_LEAST_DILATION, _longest_spanning_edge(points))
    zoom = (_ENVELOPE_PIXELS / 2 - 3) / (np.abs(points).max() + radius)
    pixels = points * zoom + _ENVELOPE_CENTRE
    empty = np.ones((_ENVELOPE_PIXELS, _ENVELOPE_PIXELS), np.uint8)
    empty[np.rint(pixels.imag).astype(int), np.rint(pixels.real).astype(int)] = 0
    dilated = cv2.distanceTransform(empty, cv2.DIST_L2, cv2.DIST_MASK_PRECISE) <= max(radius * zoom, 1.5)
    edge = max(cv2.findContours(dilated.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0], key=len)
    ring = points[_nearest(edge.astype(np.float64).view(np.complex128).ravel(), pixels)]
    if (ring == ring[0]).all():
        ring = np.array([ring[0], points[np.abs(points - ring[0]).argmax()]])
    return CanonicalOutlines([ring]).sample(2 * POINTS)[0]


@kernel
def _nearest(queries: Complex, points: Complex) -> Integers:
    """argmin_j |places[i] - points[j]|, for each i. The first wins a tie."""
    nearest = zeros(len(queries), np.int64)
    for i in range(len(queries)):
        least = np.inf
        for j in range(len(points)):
            gap = abs_squared(queries[i] - points[j])
            if gap < least - 1e-7:
                nearest[i], least = j, gap
    return nearest


@kernel
def _longest_spanning_edge(points: Complex) -> float:
    """The longest edge of the minimum spanning tree (Prim's algorithm)."""
    left, gaps = repeated(points, 1), full(len(points), np.inf)
    longest, joined = 0.0, points[-1]
    for count in range(len(points) - 1, 0, -1):
        closest = 0
        for i in range(count):
            gaps[i] = min(gaps[i], abs_squared(left[i] - joined))
            closest = i if gaps[i] < gaps[closest] else closest
        longest, joined = max(longest, gaps[closest]), left[closest]
        left[closest], gaps[closest] = left[count - 1], gaps[count - 1]
    return float(np.sqrt(longest))


@kernel
def without_cracks(ring: Complex) -> Complex:
    """Bridge the narrow, deep concavities of a ring from `resampled_normalized`, and return the vertices that remain.

    Such a concavity is a clockwise run whose ends are closer than _CRACK_WIDTH, and than half of the run's length.
    """
    count = len(ring)
    step = perimeter(ring) / count
    twice = repeated(ring, 2)
    x, y = empty(2 * count, np.float32), empty(2 * count, np.float32)
    for i in range(2 * count):
        x[i], y[i] = twice[i].real, twice[i].imag
    swept, longest_edge = zeros(2 * count, np.float64), 0.0
    for i in range(1, 2 * count):
        longest_edge = max(longest_edge, abs_squared(twice[i] - twice[i - 1]))
        swept[i] = swept[i - 1] + (twice[i - 1].conjugate() * twice[i]).imag
    spans, savings = zeros(count, np.int64), full(count, 1e-6)
    least_gap, longest_edge = 0.0, np.sqrt(longest_edge)
    for span in range(3, count * 3 // 4):
        # One more step changes no chord by more than the longest edge, which rules out most spans.
        width, least_gap = min(_CRACK_WIDTH, span * step / 2), least_gap - longest_edge
        if least_gap > width:
            continue
        far_x, far_y = x[span:], y[span:]
        least = np.int32(2**31 - 1)
        for i in range(count):
            squared = (far_x[i] - x[i]) * (far_x[i] - x[i]) + (far_y[i] - y[i]) * (far_y[i] - y[i])
            least = min(least, np.float32(squared).view(np.int32))  # A minimum vectorizes only for integers.
        least_gap, widest = np.sqrt(np.int32(least).view(np.float32)) - 1e-5, np.float32(width * width)
        for i in range(count if least_gap < width else 0):
            if abs_squared(twice[i + span] - ring[i]) < widest:
                saving = span * step - 2 * np.sqrt(abs_squared(twice[i + span] - ring[i]))
                area = swept[i + span] - swept[i] + (twice[i + span].conjugate() * ring[i]).imag
                if area < -1e-6 and saving > savings[i] + 1e-9:
                    spans[i], savings[i] = span, saving
    bridged = zeros(count, np.int64)
    for i in range(count):
        for skipped in range(i + 1, i + spans[i]):
            bridged[skipped if skipped < count else skipped - count] = 1
    kept = 0
    for i in range(count):
        twice[kept] = ring[i]
        kept += 1 - bridged[i]
    return twice[:kept] if kept > 8 else ring
