"""A described shape, as blobs and a pose. The store needs no more, so this imports nothing heavy."""

import math
import struct
from typing import NamedTuple

from shapedb.support.digests import fingerprint


class Description(NamedTuple):
    """A shape's descriptors and pose. Its source is `geometry * scale * exp(i angle) + centroid`."""

    moments: bytes
    features: bytes | None
    geometry: bytes
    centroid: complex
    scale: float
    angle: float
    fold: int
    confidence: float
    loose: bool

    def checksum(self) -> int:
        """63 bits that change with anything in the description."""
        pose = struct.pack("<4d", *(x + 0.0 for x in (self.centroid.real, self.centroid.imag, self.scale, self.angle)))
        return fingerprint(pose, self.moments, self.features or b"", self.geometry)

    def figure(self) -> int:
        """63 bits that stand for this shape in this place, whatever the descriptors and the last bits of rounding."""
        place = self.centroid / self.scale
        pose = (round(value, 6) + 0.0 for value in (place.real, place.imag, math.log(self.scale), self.angle))
        return fingerprint(struct.pack("<4d", *pose), self.geometry)


class Entry(NamedTuple):
    """A described shape, ready to store. `metadata` is JSON."""

    name: str
    label: str | None
    metadata: str
    description: Description
