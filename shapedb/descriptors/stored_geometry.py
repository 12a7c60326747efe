"""A shape's geometry as it is stored: centred, at an RMS radius of 1, rotated upright, and compressed."""

import math
import struct
import zlib
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shapedb.errors import StorageError
from shapedb.shape import Complex, Integers, Real
from shapedb.support.allocation import empty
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
        bits = _POINT_BITS if self.loose else _OUTLINE_BITS
        # A second difference is up to four times a coordinate, and with its sign must fit 32 bits.
        bits = min(bits, 27 - int(math.log2(1 + np.abs(self.points.view(np.float64)).max())))
        weighted = self.loose and bool(np.ptp(self.weights) > 0)
        body = _pack(self.points, 2.0**bits).tobytes() + self.offsets.astype("<u4").tobytes()
        if weighted:
            body += self.weights.astype("<f4").tobytes()
        packer = zlib.compressobj(1, zlib.DEFLATED, 9, 5, zlib.Z_RLE)
        header = _HEADER.pack(len(self.points), len(self.offsets) - 1, bits, weighted)
        return header + packer.compress(body) + packer.flush()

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
        return cls(points, offsets, np.full(count, 1 / max(count, 1)))


@short_kernel
def _pack(points: Complex, scale: float) -> NDArray[np.uint8]:
    """Each coordinate's second difference, with its sign in the lowest bit; low bytes first, then the next."""
    planes = empty((4, len(points), 2), np.uint8)
    for axis in range(2):
        before = step = 0
        for i in range(len(points)):
            fixed = int(np.rint((points[i].imag if axis else points[i].real) * scale))
            second_difference, step, before = fixed - before - step, fixed - before, fixed
            for plane in range(4):
                planes[plane, i, axis] = ((second_difference << 1) ^ (second_difference >> 63)) >> 8 * plane & 255
    return planes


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
