"""The `procrustes` method, for landmarks that correspond by their order.

With both sets centred and scaled to length 1, d = min |a - s exp(it) b| over turns t and scales s >= 0, which is
sqrt(1 - |<b, a>|^2). This is the full Procrustes distance; its square is the disparity of `scipy.spatial.procrustes`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shapedb.config import DescribeOptions
from shapedb.descriptors.describe import describe
from shapedb.descriptors.description import Description
from shapedb.descriptors.geometry import Geometry
from shapedb.descriptors.registry import GEOMETRY
from shapedb.errors import InputError
from shapedb.matching.method import Candidates, Freedom, Pairs, Pose, Probe, Space
from shapedb.matching.selective import Selective
from shapedb.shape import Complex, Real, Shape

# A mirror image must fit better by more than the rounding of stored points.
_ROUNDING = 1e-5


class Fit(NamedTuple):
    """For each set: mirror it or not, and multiply it by its factor, to bring it within its distance of the target."""

    distances: Real
    factors: Complex
    mirrored: NDArray[np.bool_]


def landmarks(geometry: bytes, angle: float = 0.0) -> Complex | None:
    """Centred, of length 1, and turned by `angle`. None for outlines, and for points that were weighed or merged."""
    stored = Geometry.decode(geometry)
    if not stored.loose or np.ptp(stored.weights) > 0:
        return None
    centred = stored.points - stored.points.mean()
    return np.asarray(centred * np.exp(1j * angle) / np.linalg.norm(centred))


def fit(target: Complex, sets: Complex, freedom: Freedom) -> Fit:
    """Lay each row of `sets` on `target`, by least squares."""

    def laid(images: Complex) -> tuple[Real, Complex]:
        factors = images.conj() @ target
        if freedom.upright:
            factors = np.maximum(factors.real, 0) + 0j
        return np.linalg.norm(target - factors[:, None] * images, axis=1), factors

    plain, factors = laid(sets)
    if not freedom.mirror:
        return Fit(plain, factors, np.zeros(len(sets), bool))
    flipped, flipped_factors = laid(-sets.conj())
    mirrored = flipped < plain - _ROUNDING
    return Fit(np.minimum(plain, flipped), np.where(mirrored, flipped_factors, factors), mirrored)


class Procrustes(Selective):
    name = "procrustes"
    descriptor = GEOMETRY
    # No index holds it: every search is a scan.
    space = Space(name, 0, GEOMETRY, lambda blobs: np.empty((len(blobs), 0), np.float32), lambda blob: len(blob) > 0)
    keeps_loose = True

    @property
    def spaces(self) -> list[Space]:
        return []

    def is_indexed(self, freedom: Freedom) -> bool:
        return False

    def kind_of(self, blob: bytes) -> int | None:
        points = landmarks(blob)
        return None if points is None else len(points)

    def needs(self, kind: int | None) -> str:
        if kind is None:
            return (
                "--method procrustes needs landmarks, which are at most 4,096 points without weights, read without "
                "--outline, since an outline's own vertices are not kept"
            )
        return f"--method procrustes needs the same {kind} landmarks in the same order, read without --outline"

    def probe(self, query: Shape | Description, freedom: Freedom, options: DescribeOptions) -> Probe:
        if not isinstance(query, Shape):
            return Probe(query)
        # A reader closes the gap that a missing landmark leaves, and says so.
        if query.loose and any("missing" in warning for warning in query.warnings):
            raise InputError(f"{query.name or 'the input'}: a landmark is missing, and --method procrustes needs all")
        return Probe(describe(query, options))

    def distances(self, probes: Sequence[Probe], others: Candidates, pairs: Pairs, freedom: Freedom, k: int) -> Real:
        theirs = list(map(landmarks, others.blobs, others.all_angles()))
        counts = np.array([0 if points is None else len(points) for points in theirs])
        found = np.full(len(pairs.first), np.inf)
        edges = np.searchsorted(pairs.first, np.arange(len(probes) + 1))
        for probe, start, stop in zip(probes, edges, edges[1:], strict=False):
            own = landmarks(probe.description.geometry, probe.description.angle)
            if own is not None and len(alike := start + np.flatnonzero(counts[pairs.second[start:stop]] == len(own))):
                found[alike] = fit(own, np.array([theirs[place] for place in pairs.second[alike]]), freedom).distances
        return found

    def poses(self, probe: Probe, others: Candidates, freedom: Freedom) -> list[Pose]:
        own, found = landmarks(probe.description.geometry, probe.description.angle), []
        for other in map(landmarks, others.blobs, others.all_angles()):
            if own is None or other is None:
                raise InputError(self.needs(None))
            if len(own) != len(other):
                raise InputError(f"one shape has {len(other)} landmarks, and {self.needs(len(own))}")
            _, [factor], [mirrored] = fit(own, other[None], freedom)
            found.append(Pose(float(np.angle(factor)), bool(mirrored), float(abs(factor))))
        return found


METHOD = Procrustes()
