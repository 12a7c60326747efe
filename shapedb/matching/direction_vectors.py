"""Direction moments as vectors that an index can search, to find candidates among many intricate shapes.

The `layout` vector drops the moments' phases in order to ignore rotation, so among 100,000 glyphs it ranks many
unrelated ones first. These vectors keep the phases. Each shape is rotated so that its edges run mostly along the axes.
That leaves four rotations and their mirror images open, and a query tries them all, and some between.
"""

from collections.abc import Sequence

import numpy as np

from shapedb.descriptors.direction_moments import ATTENUATION, POWERS, RING_RADII, TOP_ORDER, Directions
from shapedb.descriptors.features import as_features
from shapedb.descriptors.registry import GEOMETRY
from shapedb.descriptors.stored_geometry import Geometry
from shapedb.matching.method import Space
from shapedb.matching.prepared import INTRICATE_LENGTH, PreparedShape
from shapedb.shape import Singles
from shapedb.support.batches import batches
from shapedb.support.cores import map_in_threads

# A multiple of four. The rotations between the right angles find shapes whose edges have no clear main direction.
_ROTATIONS = 24
_ORDERS = np.arange(-TOP_ORDER, TOP_ORDER + 1)
# The orders that the blur leaves, on the rings that hold most edges. They have 98% of a glyph's energy.
_KEPT = np.tile(
    (ATTENUATION / ATTENUATION[:, :1] > 0.3)[:, np.abs(_ORDERS)] & (RING_RADII < 1.6)[:, None], (POWERS, 1, 1)
)
# For the power 0, the negative orders are the conjugates of the positive ones, which therefore count twice.
_KEPT[0, :, :TOP_ORDER] = False
_WEIGHTS = np.ones(_KEPT.shape, np.float32)
_WEIGHTS[0, :, TOP_ORDER + 1 :] = np.sqrt(2)
# A reflection maps F to (-1)^(h + k) conj(F), and only the second power h is odd.
_MIRROR_SIGNS = np.array([1, -1, 1, 1])[:, None, None] * (-1.0) ** np.abs(_ORDERS)


def are_intricate(feature_blobs: Sequence[bytes]) -> np.ndarray[tuple[int], np.dtype[np.bool_]]:
    """For each stored record, whether the shape's outlines are long enough for these vectors to help."""
    return np.asarray(as_features(feature_blobs)["length"] > INTRICATE_LENGTH)


def query_vectors(geometry: bytes, *, mirror: bool) -> Singles:
    """An outlined shape's vector in each of several rotations, and with `mirror` its mirror image's too."""
    moments = _axis_aligned(Geometry.decode(geometry))
    sides = [moments, moments.conj() * _MIRROR_SIGNS] if mirror else [moments]
    rotations = np.exp(2j * np.pi / _ROTATIONS * np.outer(np.arange(_ROTATIONS), _ORDERS))
    return np.array([_vector(side * rotation) for side in sides for rotation in rotations])


def _stored_vectors(geometries: Sequence[bytes]) -> Singles:
    vectors = np.zeros((len(geometries), SPACE.dimensions), np.float32)

    def fill(positions: list[int]) -> None:
        for position in positions:
            geometry = Geometry.decode(geometries[position])
            if not geometry.loose:  # Loose points have no directions.
                vectors[position] = _vector(_axis_aligned(geometry))

    list(map_in_threads(fill, batches(range(len(geometries)), 64)))
    return vectors


def _axis_aligned(geometry: Geometry) -> Directions:
    """The direction moments, rotated until the mean of the fourth powers of the tangents is real and positive."""
    moments = PreparedShape(geometry, 0.0).direction_moments
    mean = moments[-1, :, TOP_ORDER - 4] @ (np.sqrt(RING_RADII + 0.1) / ATTENUATION[:, 4])
    return np.asarray(moments * np.exp(1j * np.angle(mean) / 4 * _ORDERS).astype(np.complex64))


def _vector(moments: Directions) -> Singles:
    return np.asarray((moments * _WEIGHTS)[_KEPT], np.complex64).view(np.float32)


SPACE = Space("directions", 2 * int(_KEPT.sum()), GEOMETRY, _stored_vectors, is_valid=bool)
