"""Probes and candidates together, with what the look-alike methods work out from their geometry on demand."""

import cmath
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from shapedb.descriptors.core import core_geometry
from shapedb.descriptors.directions import Directions, direction_moments
from shapedb.descriptors.features import as_features
from shapedb.descriptors.geometry import Geometry
from shapedb.descriptors.registry import FEATURES
from shapedb.descriptors.silhouette import nesting_signs
from shapedb.matching import points, pose
from shapedb.matching.correlation import best_fit
from shapedb.matching.method import Candidates, Freedom, Pairs, Pose, Probe
from shapedb.matching.parts.pairing import Stretches
from shapedb.matching.parts.traces import Trace
from shapedb.moments.normalization import standardize
from shapedb.shape import Complex, Integers, Real, Singles

# A core that is this near to its shape has lost only specks, and stands for it.
SPECKS = 0.02
# With outlines longer than this, in RMS radii, a shape's pose is better told by their directions too.
_INTRICATE = 15
# Shapes that came near one query often come near the next. Each takes from 15 to about 100 KB.
_REMEMBERED = 1024


class Reading:
    """A whole shape or its core, as it lay in its source."""

    def __init__(self, geometry: Geometry, angle: float) -> None:
        self.geometry, self.angle = geometry, angle

    @cached_property
    def rings(self) -> Complex:
        vertices, offsets, weights = self.geometry
        if len(offsets) == 2 and len(vertices) % 2 == 0:  # Every second point of one outline tells the same.
            return pose.pose_moments(Geometry(vertices[::2].copy(), offsets // 2, 2 * weights[::2]), self.angle)
        return pose.pose_moments(self.geometry, self.angle)

    @cached_property
    def directions(self) -> Directions:
        vertices, offsets, _ = self.geometry
        return direction_moments(vertices * cmath.exp(1j * self.angle), offsets, nesting_signs(vertices, offsets))

    @cached_property
    def sketch(self) -> Singles:
        return points.sketch(self.geometry, self.angle)

    @cached_property
    def stretches(self) -> Stretches:
        return Stretches(Trace.of(self.geometry).turned(cmath.exp(1j * self.angle)))

    @cached_property
    def core(self) -> "Reading":
        return Reading(core_geometry(self.geometry), self.angle)

    @property
    def radius(self) -> float:
        return standardize(self.geometry.points, self.geometry.weights).scale


@lru_cache(maxsize=_REMEMBERED)
def _reading_of(geometry: bytes, angle: float) -> Reading:
    return Reading(Geometry.decode(geometry), angle)


class Figures:
    """The probes come first, and then the candidates."""

    def __init__(self, probes: Sequence[Probe], others: Candidates) -> None:
        self._own, self._others = [probe.description for probe in probes], others
        self.features = as_features([*(each.blobs[FEATURES.name] for each in self._own), *others.blobs])
        self._readings: dict[int, Reading] = {}

    def places(self, pairs: Pairs) -> tuple[Integers, Integers]:
        return pairs.first, pairs.second + len(self._own)

    @cached_property
    def angles(self) -> Real:
        """The turn from each shape's normalized geometry back to its source."""
        return np.array([*(each.angle for each in self._own), *self._others.all_angles()])

    @cached_property
    def liberties(self) -> Real:
        return self.features["liberty"].astype(np.float64)

    def readings(self, places: Integers, *, whole: bool) -> list[Reading]:
        """The shapes at some places, or their cores."""
        count, wanted = len(self._own), places.tolist()
        missing = sorted({place for place in wanted if place not in self._readings})
        found = [(self._own[place].geometry, self._own[place].angle) for place in missing if place < count]
        if stored := [place - count for place in missing if place >= count]:
            found += zip(self._others.geometries(stored), self._others.angles(stored), strict=True)
        for place, (blob, angle) in zip(missing, found, strict=True):
            self._readings[place] = _reading_of(blob, angle)
        return [self._readings[place] if whole else self._core(place) for place in wanted]

    def poses(self, freedom: Freedom) -> list[Pose]:
        """What lays each candidate on the one probe."""
        own, *others = self.readings(np.arange(len(self.features)), whole=True)
        intricate = (self.features["length"] > _INTRICATE) & (self.features["looseness"] > 0)
        found = []
        for place, other in enumerate(others, 1):
            outlined = not (own.geometry.loose or other.geometry.loose)
            if outlined and max(self.liberties[0], self.liberties[place]) > SPECKS:
                found.append(self._pose_of_cores_or_wholes(place, freedom))
            elif outlined and (intricate[0] or intricate[place]):
                found.append(Pose(*best_fit(own.directions, other.directions, *freedom)[1:]))
            else:
                found.append(Pose(*pose.best_pose(own.rings, other.rings, *freedom)[1:]))
        return found

    def _pose_of_cores_or_wholes(self, place: int, freedom: Freedom) -> Pose:
        own, other = self._core(0), self._core(place)
        wholes = best_fit(self._readings[0].directions, self._readings[place].directions, *freedom)
        cores = best_fit(own.directions, other.directions, *freedom)
        # Wholes that fit nearly as well have more to go by: a mark can settle the turn of a round core.
        return Pose(*wholes[1:]) if wholes[0] < 2 * cores[0] + 0.01 else Pose(*cores[1:], own.radius / other.radius)

    def _core(self, place: int) -> Reading:
        return self._readings[place].core if self.liberties[place] > SPECKS else self._readings[place]
