"""A shape's outlines as smoothed contours and as oriented points, the two forms that partial matching uses."""

from typing import NamedTuple

import numpy as np

from shapedb.descriptors.stored_geometry import Geometry
from shapedb.geometry.nesting import nesting_signs
from shapedb.geometry.polygons import abs_squared, perimeter, signed_area
from shapedb.geometry.resampling import resample
from shapedb.shape import Complex, Integers, Real
from shapedb.support.allocation import empty
from shapedb.support.compiled import kernel

# An outline with less than this share of the longest one's length is a speck.
_SPECK = 0.04
_FEWEST_POINTS = 6
# The mean width, in RMS radii, below which a shape is a stroke.
_THIN = 0.075
# These bound the work on an intricate shape.
_MOST_OUTLINES, _MOST_POINTS = 64, 1500


class Contours(NamedTuple):
    """Closed contours with points about `step` apart.

    Contour i is `points[offsets[i]:offsets[i + 1]]`, and runs with the shape on its left.
    """

    points: Complex
    offsets: Integers
    step: float

    @classmethod
    def of(cls, geometry: Geometry) -> "Contours":
        """Smooth a stored geometry, so that pixel steps add nothing to a segment's length.

        Loose points give no contour.
        """
        offsets = geometry.offsets[: _MOST_OUTLINES + 1]
        points, offsets = _smoothed(geometry.points, offsets, nesting_signs(geometry.points, offsets))
        step = _mean_step(points[: offsets[1]]) if len(points) else 0.0
        return cls(points, offsets, max(step, 1e-6))

    @property
    def outlines(self) -> list[Complex]:
        return [self.points[start:stop] for start, stop in zip(self.offsets, self.offsets[1:], strict=False)]

    @property
    def is_thin(self) -> bool:
        """Whether the shape consists of strokes, whose two sides are in effect one curve."""
        return bool(2 * abs(sum(map(signed_area, self.outlines))) < _THIN * self.step * len(self.points))

    def scaled_and_rotated(self, linear: complex) -> "Contours":
        """The contours after z -> linear z."""
        return Contours(self.points * linear, self.offsets, self.step * abs(linear))

    def mirrored(self) -> "Contours":
        """The contours after z -> -conj(z). They are reversed, to keep the shape on their left."""
        return Contours(-self.points[::-1].conj(), self.offsets[-1] - self.offsets[::-1], self.step)


class OrientedPoints(NamedTuple):
    """Points along contours, about `step` apart, with their unit tangents. `offsets` is as in `Contours`."""

    points: Complex
    tangents: Complex
    offsets: Integers
    step: float

    def transformed(self, linear: complex, translation: complex) -> "OrientedPoints":
        """The oriented points after z -> linear z + translation."""
        points, size = self.points * linear + translation, abs(linear)
        return OrientedPoints(points, self.tangents * (linear / size), self.offsets, self.step * size)


@kernel
def _smoothed(points: Complex, offsets: Integers, signs: Real) -> tuple[Complex, Integers]:
    """Each outline but the specks, convolved with (1, 4, 6, 4, 1) / 16, evenly spaced again, and reversed if a hole."""
    kept = 0
    while kept < len(offsets) - 1 and offsets[kept + 1] - offsets[kept] >= max(_SPECK * offsets[1], _FEWEST_POINTS):
        kept += 1
    result = empty(offsets[kept], np.complex128)
    for outline in range(kept):
        start, count = offsets[outline], offsets[outline + 1] - offsets[outline]
        ring, smooth = points[start : start + count], empty(count, np.complex128)
        for i in range(count):
            smooth[i - 2] = (ring[i - 4] + 4 * ring[i - 3] + 6 * ring[i - 2] + 4 * ring[i - 1] + ring[i]) * (1 / 16)
        even = resample(smooth, count)
        for i in range(count):
            result[start + i] = even[i if signs[outline] > 0 else count - 1 - i]
    return result, offsets[: kept + 1]


def _mean_step(ring: Complex) -> float:
    return (perimeter(ring) - abs(complex(ring[0] - ring[-1]))) / (len(ring) - 1)


@kernel
def oriented_points(contours: Contours, step: float, half_chord: float) -> OrientedPoints:
    """Sample contours about every `step`. A tangent is the direction of the chord from `half_chord` before to after."""
    source, rings = contours.points, contours.offsets
    stride = max(step / contours.step, (rings[-1] - rings[0]) / _MOST_POINTS)
    offsets = empty(len(rings), np.int64)
    offsets[0] = 0
    for outline in range(len(offsets) - 1):
        offsets[outline + 1] = offsets[outline] + max(round((rings[outline + 1] - rings[outline]) / stride), 2)
    points, tangents = empty(offsets[-1], np.complex128), empty(offsets[-1], np.complex128)
    for outline in range(len(offsets) - 1):
        first, length = rings[outline], rings[outline + 1] - rings[outline]
        start, count = offsets[outline], offsets[outline + 1] - offsets[outline]
        ahead, spacing = min(half_chord / contours.step, length / 8), length / count
        for i in range(count):
            after, before = i * spacing + ahead, i * spacing - ahead
            chord = _point_at(source, first, length, after - length if after >= length else after)
            chord -= _point_at(source, first, length, before + length if before < 0 else before)
            points[start + i] = _point_at(source, first, length, i * spacing)
            scale = 1 / np.sqrt(abs_squared(chord) + 1e-18)
            tangents[start + i] = complex(chord.real * scale, chord.imag * scale)
    return OrientedPoints(points, tangents, offsets, stride * contours.step)


@kernel
def _point_at(points: Complex, first: int, length: int, position: float) -> complex:
    """Interpolate the ring `points[first:first + length]` at a position from 0 to `length`."""
    before = min(int(position), length - 1)
    # An unsigned index is not tested for counting from the end.
    a, b = points[np.uint64(first + before)], points[np.uint64(first + before + 1 if before + 1 < length else first)]
    share = position - before
    return complex(a.real + share * (b.real - a.real), a.imag + share * (b.imag - a.imag))
