"""The forms of a shape that `fast`, `refined` and `partial` compute from its stored geometry when they need them."""

import cmath
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from shapedb.descriptors.direction_moments import Directions, direction_moments
from shapedb.descriptors.features import as_features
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
        vertices, offsets, weights = self.geometry
        if len(offsets) == 2 and len(vertices) % 2 == 0:  # Every second point of one outline gives the same moments.
            return ring_correlation.pose_moments(
                Geometry(vertices[::2].copy(), offsets // 2, 2 * weights[::2]), self.angle
            )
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
        features: The same as an array.
    """

    def __init__(self, probes: Sequence[Probe], others: Candidates) -> None:
        self._own, self._others = [probe.description for probe in probes], others
        self.blobs = [*(each.blobs[FEATURES.name] for each in self._own), *others.blobs]
        self.features = as_features(self.blobs)
        self._prepared: dict[int, PreparedShape] = {}

    def positions(self, pairs: Pairs) -> tuple[Integers, Integers]:
        """The two sides of each pair, in this batch's numbering."""
        return pairs.first, pairs.second + len(self._own)

    @lazy_attribute
    def angles(self) -> Real:
        """For each shape, the rotation in radians from its stored geometry back to its source."""
        return np.array([*(each.angle for each in self._own), *self._others.all_angles()])

    @lazy_attribute
    def simplification_costs(self) -> Real:
        return self.features["simplification_cost"].astype(np.float64)

    @lazy_attribute
    def interior_weights(self) -> Real:
        return self.features["interior_weight"].astype(np.float64)

    @lazy_attribute
    def lengths(self) -> Real:
        return self.features["length"].astype(np.float64)

    def prepared(self, positions: Integers, *, whole: bool) -> list[PreparedShape]:
        """The shapes at some positions: as they are if `whole`, and otherwise simplified."""
        count, wanted = len(self._own), positions.tolist()
        missing = sorted({position for position in wanted if position not in self._prepared})
        found = [(self._own[position].geometry, self._own[position].angle) for position in missing if position < count]
        if stored := [position - count for position in missing if position >= count]:
            found += zip(self._others.geometries(stored), self._others.angles(stored), strict=True)
        for position, (blob, angle) in zip(missing, found, strict=True):
            self._prepared[position] = _prepare(blob, angle)
        return [self._prepared[position] if whole else self._simplified(position) for position in wanted]

    def poses(self, invariances: Invariances) -> list[Pose]:
        """For a batch with one probe, the pose that aligns each candidate with it."""
        own, *others = self.prepared(np.arange(len(self.features)), whole=True)
        intricate = (self.features["length"] > INTRICATE_LENGTH) & (self.features["interior_weight"] > 0)
        found = []
        for position, other in enumerate(others, 1):
            outlined = not (own.geometry.loose or other.geometry.loose)
            if outlined and max(self.simplification_costs[0], self.simplification_costs[position]) > NEGLIGIBLE_COST:
                found.append(self._pose_of_simplified_or_whole(position, invariances))
            elif outlined and (intricate[0] or intricate[position]):
                found.append(
                    Pose(
                        *direction_correlation.best_pose(own.direction_moments, other.direction_moments, *invariances)[
                            1:
                        ]
                    )
                )
            else:
                found.append(Pose(*ring_correlation.best_pose(own.ring_moments, other.ring_moments, *invariances)[1:]))
        return found

    def _pose_of_simplified_or_whole(self, position: int, invariances: Invariances) -> Pose:
        own, other = self._simplified(0), self._simplified(position)
        of_wholes = direction_correlation.best_pose(
            self._prepared[0].direction_moments, self._prepared[position].direction_moments, *invariances
        )
        of_simplified = direction_correlation.best_pose(own.direction_moments, other.direction_moments, *invariances)
        # The whole shapes are preferred if they fit nearly as well, since a small mark can fix the rotation of a round
        # part.
        return (
            Pose(*of_wholes[1:])
            if of_wholes[0] < 2 * of_simplified[0] + 0.01
            else Pose(*of_simplified[1:], own.radius / other.radius)
        )

    def _simplified(self, position: int) -> PreparedShape:
        return (
            self._prepared[position].simplified
            if self.simplification_costs[position] > NEGLIGIBLE_COST
            else self._prepared[position]
        )
