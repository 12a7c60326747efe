"""A shape's geometry as it is stored: centred, at an RMS radius of 1, rotated upright, and compressed."""

import math
import struct
import zlib
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shapedb.errors import StorageError
from shapedb.shape import Complex, Integers, Real
from shapedb.support.allocation import empty, zeros
from shapedb.support.compiled import short_kernel

_HEADER = struct.Struct("<IIBB")  # points, outlines, fraction bits, whether weights follow
# Coordinates are rounded to 2^-bits of the RMS radius. Loose points are the data itself, so they keep more.
_OUTLINE_BITS, _POINT_BITS = 10, 18


class Geometry(NamedTuple):
    """Evenly sampled outlines, longest first, or loose points.

    Outline i is `points[offsets[i]:offsets[i + 1]]`; loose points have the one offset 0. `weights` are the
    points' masses, summing to 1.
    """

    points: Complex
    offsets: Integers
    weights: Real

    @property
    def loose(self) -> bool:
        return len(self.offsets) == 1

    @property
    def outlines(self) -> list[Complex]:
        return [self.points[start:stop] for start, stop in zip(self.offsets, self.offsets[1:], strict=False)]

    def encode(self) -> bytes:
        """Encode as fixed-point coordinates.

        Their second differences, split into byte planes, compress about eightfold.
        """
        return self.stored()[0]

    def stored(self) -> tuple[bytes, "Geometry"]:
        """The blob that `encode` gives, and the geometry that `decode` would make of it."""
        planes, rounded, bits = _pack(self.points, _POINT_BITS if self.loose else _OUTLINE_BITS)
        weighted = self.loose and bool(np.ptp(self.weights) > 0)
        body = planes.tobytes() + self.offsets.astype("<u4").tobytes()
        if weighted:
            body += self.weights.astype("<f4").tobytes()
        packer = zlib.compressobj(1, zlib.DEFLATED, 9, 5, zlib.Z_RLE)
        header = _HEADER.pack(len(self.points), len(self.offsets) - 1, bits, weighted)
        blob = header + packer.compress(body) + packer.flush()
        return blob, Geometry.decode(blob) if weighted else Geometry.of_equal_points(rounded, self.offsets)

    @classmethod
    def of_equal_points(cls, points: Complex, offsets: Integers) -> "Geometry":
        """A geometry whose points all weigh the same."""
        weights = np.empty(len(points))
        weights.fill(1 / max(len(points), 1))
        return cls(points, offsets, weights)

    @classmethod
    def decode(cls, blob: bytes) -> "Geometry":
        """The inverse of `encode`. Raises StorageError if the blob is damaged."""
        try:
            count, outlines, bits, weighted = _HEADER.unpack_from(blob)
            body = zlib.decompress(blob[_HEADER.size :])
        except (struct.error, zlib.error):
            count, outlines, bits, weighted, body = 0, 0, 0, 0, b""
        if len(body) != 8 * count + 4 * (outlines + 1 + count * weighted):
            raise StorageError("a stored shape is damaged; run `shapedb check --repair`")
        points = _unpack(np.frombuffer(body, np.uint8), count, 2.0**-bits)
        offsets = np.frombuffer(body, "<u4", outlines + 1, 8 * count).astype(np.int64)
        if weighted:
            weights = np.frombuffer(body, "<f4", count, 8 * count + 4 * len(offsets)).astype(np.float64)
            return cls(points, offsets, weights / weights.sum())
        return cls.of_equal_points(points, offsets)


@short_kernel
def _pack(points: Complex, most_bits: int) -> tuple[NDArray[np.uint8], Complex, int]:
    """Each coordinate's second difference, with its sign in the lowest bit; low bytes first, then the next.

    Also returns the points as they were rounded, and the number of their fraction bits.
    """
    largest = 0.0
    for i in range(len(points)):
        largest = max(largest, max(abs(points[i].real), abs(points[i].imag)))
    # A second difference is up to four times a coordinate, and with its sign must fit 32 bits.
    bits = min(most_bits, 27 - int(math.log2(1 + largest)))
    scale = 2.0 ** float(bits)
    # Two zeros go before the first point.
    fixed, rounded = zeros(2 * len(points) + 4, np.int64), empty(len(points), np.complex128)
    for i in range(len(points)):
        x, y = int(np.rint(points[i].real * scale)), int(np.rint(points[i].imag * scale))
        fixed[2 * i + 4], fixed[2 * i + 5], rounded[i] = x, y, complex(x / scale, y / scale)
    planes = empty((4, 2 * len(points)), np.uint8)
    for i in range(2 * len(points)):
        second_difference = fixed[i + 4] - 2 * fixed[i + 2] + fixed[i]
        for plane in range(4):
            planes[plane, i] = ((second_difference << 1) ^ (second_difference >> 63)) >> 8 * plane & 255
    return planes, rounded, bits


@short_kernel
def _unpack(planes: NDArray[np.uint8], count: int, scale: float) -> Complex:
    """The inverse of `_pack`: each coordinate is the double running sum of its second differences."""
    differences, points = empty(2 * count, np.int64), empty(count, np.complex128)
    bytes_0, bytes_1, bytes_2, bytes_3 = planes, planes[2 * count :], planes[4 * count :], planes[6 * count :]
    for i in range(2 * count):
        coded = np.int64(bytes_0[i] + bytes_1[i] * 2**8 + bytes_2[i] * 2**16 + bytes_3[i] * 2**24)
        differences[i] = (coded >> 1) ^ -(coded & 1)
    x = y = step_x = step_y = 0
    for i in range(count):
        step_x, step_y = step_x + differences[2 * i], step_y + differences[2 * i + 1]
        x, y = x + step_x, y + step_y
        points[i] = complex(x * scale, y * scale)
    return points
