"""The forms of a shape that `fast`, `refined` and `partial` compute from its stored geometry when they need them."""

import cmath
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from shapedb.descriptors.direction_moments import Directions, direction_moments
from shapedb.descriptors.features import summary_of
from shapedb.descriptors.registry import FEATURES
from shapedb.descriptors.simplification import simplified_geometry
from shapedb.descriptors.stored_geometry import Geometry
from shapedb.geometry.nesting import nesting_signs
from shapedb.matching import direction_correlation, point_matching, ring_correlation
from shapedb.matching.method import Candidates, Invariances, Pairs, Pose, Probe
from shapedb.moments.normalization import standardize
from shapedb.shape import Complex, Integers, Real, Singles
from shapedb.support.lazy import lazy_attribute

# A simplification that costs no more than this has dropped only specks, so the whole shape is used as it is.
NEGLIGIBLE_COST = 0.02
# If a shape's outlines are longer than this, in RMS radii, direction moments find its pose better than ring moments.
INTRICATE_LENGTH = 15
# The candidates of one query are often those of the next. A cached shape takes from 15 to about 100 KB.
_CACHED_SHAPES = 2048


class PreparedShape:
    """A stored geometry and its PMA angle.

    Each derived form is rotated back to the source's orientation, and cached.
    """

    def __init__(self, geometry: Geometry, angle: float) -> None:
        self.geometry, self.angle = geometry, angle

    @lazy_attribute
    def ring_moments(self) -> Complex:
        return ring_correlation.pose_moments(self.geometry, self.angle)

    @lazy_attribute
    def direction_moments(self) -> Directions:
        vertices, offsets, _ = self.geometry
        return direction_moments(vertices * cmath.exp(1j * self.angle), offsets, nesting_signs(vertices, offsets))

    @lazy_attribute
    def point_model(self) -> Singles:
        return point_matching.point_model(self.geometry, self.angle)

    @lazy_attribute
    def simplified(self) -> "PreparedShape":
        return PreparedShape(simplified_geometry(self.geometry), self.angle)

    @property
    def radius(self) -> float:
        """The RMS radius, which differs from 1 for a simplified shape."""
        return standardize(self.geometry.points, self.geometry.weights).scale


@lru_cache(maxsize=_CACHED_SHAPES)
def _prepare(geometry: bytes, angle: float) -> PreparedShape:
    return PreparedShape(Geometry.decode(geometry), angle)


class ShapeBatch:
    """Probes and candidates in one numbering: the probes come first, and then the candidates.

    Attributes:
        blobs: The stored record of each shape.
    """

    def __init__(self, probes: Sequence[Probe], others: Candidates) -> None:
        self._own, self._others = [probe.description for probe in probes], others
        self.blobs = [*(each.blobs[FEATURES.name] for each in self._own), *others.blobs]
        self._prepared: dict[int, PreparedShape] = {}

    def positions(self, pairs: Pairs) -> tuple[Integers, Integers]:
        """The two sides of each pair, in this batch's numbering."""
        return pairs.first, pairs.second + len(self._own)

    @lazy_attribute
    def angles(self) -> Real:
        """For each shape, the rotation in radians from its stored geometry back to its source."""
        return np.array([*(each.angle for each in self._own), *self._others.all_angles()])

    def fetch(self, positions: Iterable[int]) -> None:
        """Read the geometries at some positions, all at once, so that `prepared` has them."""
        count = len(self._own)
        missing = sorted({position for position in positions if position not in self._prepared})
        found = [(self._own[position].geometry, self._own[position].angle) for position in missing if position < count]
        if stored := [position - count for position in missing if position >= count]:
            found += zip(self._others.geometries(stored), self._others.angles(stored), strict=True)
        for position, (blob, angle) in zip(missing, found, strict=True):
            self._prepared[position] = _prepare(blob, angle)

    def prepared(self, position: int, *, whole: bool = True) -> PreparedShape:
        """A shape that was fetched: as it is if `whole`, and otherwise simplified."""
        shape = self._prepared[position]
        if whole or summary_of(self.blobs[position]).simplification_cost <= NEGLIGIBLE_COST:
            return shape
        return shape.simplified

    def poses(self, invariances: Invariances) -> list[Pose]:
        """For a batch with one probe, the pose that aligns each candidate with it."""
        self.fetch(range(len(self.blobs)))
        return [self._pose(position, invariances) for position in range(1, len(self.blobs))]

    def _pose(self, position: int, invariances: Invariances) -> Pose:
        own, other = self._prepared[0], self._prepared[position]
        summaries = summary_of(self.blobs[0]), summary_of(self.blobs[position])
        if not (own.geometry.loose or other.geometry.loose):
            if any(each.simplification_cost > NEGLIGIBLE_COST for each in summaries):
                return self._pose_of_simplified_or_whole(position, invariances)
            if any(each.length > INTRICATE_LENGTH and each.interior_weight > 0 for each in summaries):
                return Pose(*_best_by_directions(own, other, invariances)[1:])
        return Pose(*ring_correlation.best_pose(own.ring_moments, other.ring_moments, *invariances)[1:])

    def _pose_of_simplified_or_whole(self, position: int, invariances: Invariances) -> Pose:
        own, other = self.prepared(0, whole=False), self.prepared(position, whole=False)
        of_wholes = _best_by_directions(self._prepared[0], self._prepared[position], invariances)
        of_simplified = _best_by_directions(own, other, invariances)
        # The whole shapes are preferred if they fit nearly as well, since a small mark can fix the rotation of a round
        # part.
        if of_wholes[0] < 2 * of_simplified[0] + 0.01:
            return Pose(*of_wholes[1:])
        return Pose(*of_simplified[1:], own.radius / other.radius)


def _best_by_directions(
    own: PreparedShape, other: PreparedShape, invariances: Invariances
) -> tuple[float, float, bool]:
    return direction_correlation.best_pose(own.direction_moments, other.direction_moments, *invariances)
