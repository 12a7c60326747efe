"""The `pm` method, which is the paper's: d = |M - M'| over Principal Moments, the shorter padded with zeros."""

import cmath
from collections.abc import Sequence

import numpy as np

from shapedb.config import DescribeOptions
from shapedb.descriptors.describe import describe, source_shape
from shapedb.descriptors.description import Description
from shapedb.descriptors.registry import MOMENTS
from shapedb.matching.method import Candidates, Invariances, Method, Pairs, Pose, Probe, Space
from shapedb.moments.orientation import rotation_between
from shapedb.moments.principal import padded_distance
from shapedb.shape import Complex, Integers, Real, Shape, Singles
from shapedb.support.allocation import empty
from shapedb.support.compiled import kernel

# M_0 is 1 and M_1 is 0 for every shape, so the index holds M_2 .. M_9.
_FIRST, _COUNT = 2, 8
DIMENSIONS = 2 * _COUNT
# Moments are clipped to this, so that their squares fit a float32. Clipping never lengthens a distance, so the bound
# holds.
_LARGEST = 1e15


def as_moments(blob: bytes) -> Complex:
    """Decode a stored blob into its complex moments, from order 0."""
    return np.frombuffer(blob, "<c16").astype(np.complex128)


def prefixes(blobs: Sequence[bytes]) -> Singles:
    """The (N, DIMENSIONS) vectors for the index: M_2 to M_9 of each blob. Their distance is a lower bound of `pm`'s."""
    joined = b"".join(blob[16 * _FIRST : 16 * (_FIRST + _COUNT)].ljust(16 * _COUNT, b"\0") for blob in blobs)
    return np.frombuffer(joined, "<f8").clip(-_LARGEST, _LARGEST).astype(np.float32).reshape(-1, DIMENSIONS)


class PrincipalMoments(Method):
    name = "pm"
    descriptor = MOMENTS
    # The prefixes are so short that an exact scan stays quick for far longer. They vary in few directions, so their
    # neighbours lie in fewer cells.
    space = Space(
        name, DIMENSIONS, MOMENTS, prefixes, lambda blob: len(blob) % 16 == 0,
        compressed=False, flat_factor=10, probe_factor=0.5,
    )  # fmt: skip
    mirrors_by_default = False
    keeps_points_unordered = True

    def probe(self, query: Shape | Description, invariances: Invariances, options: DescribeOptions) -> Probe:
        description = describe(query, options, moments_only=True) if isinstance(query, Shape) else query
        if not invariances.mirror:
            return Probe(description)
        shape = query if isinstance(query, Shape) else source_shape(query)
        return Probe(description, describe(shape.mapped(lambda points: -points.conj()), options, moments_only=True))

    def is_indexed(self, invariances: Invariances) -> bool:
        return not invariances.upright

    def first_request(self, k: int) -> int:
        return k + 6  # The prefix is nearly all of the distance, so a few spare neighbours prove the rest farther.

    def distances(
        self, probes: Sequence[Probe], others: Candidates, pairs: Pairs, invariances: Invariances, k: int
    ) -> Real:
        own = [probe.description for probe in probes] + [
            probe.mirrored_description for probe in probes if probe.mirrored_description
        ]
        blobs, second = [*(each.moments for each in own), *others.blobs], pairs.second + len(own)
        angles = np.array([*(each.angle for each in own), *others.all_angles()]) if invariances.upright else None
        found = pm_distances(blobs, pairs.first, second, angles)
        if invariances.mirror:
            return np.minimum(found, pm_distances(blobs, pairs.first + len(probes), second, angles))
        return found

    def poses(self, probe: Probe, others: Candidates, invariances: Invariances) -> list[Pose]:
        own = as_moments(probe.description.moments)
        theirs = zip(map(as_moments, others.blobs), others.all_angles(), strict=True)
        return [_pose(probe, own, other, angle, invariances.upright) for other, angle in theirs]


METHOD = PrincipalMoments()


def _pose(probe: Probe, own: Complex, other: Complex, angle: float, upright: bool) -> Pose:
    """The pose that aligns another shape with the probe.

    `own` and `other` are their PMs, and `angle` the other's PMA angle.
    """
    query, mirrored = probe
    if mirrored is not None:
        flipped, orders = as_moments(mirrored.moments), 1j * upright * np.arange(len(other))
        unmirrored_distance = padded_distance(own, other * np.exp(orders * (angle - query.angle)))
        if padded_distance(flipped, other * np.exp(orders * (angle - mirrored.angle))) < unmirrored_distance - 1e-9:
            return Pose(0.0 if upright else angle - mirrored.angle - rotation_between(flipped, other), True)
    return Pose(0.0 if upright else query.angle + rotation_between(own, other) - angle, False)


def pm_distances(blobs: Sequence[bytes], first: Integers, second: Integers, angles: Real | None) -> Real:
    """The distance between the blobs `first[i]` and `second[i]`, for each i.

    If `angles` gives each blob's PMA angle, the moments are first rotated back to their sources' orientations.
    """
    moments = as_moments(b"".join(blobs))
    offsets = np.cumsum([0, *map(len, blobs)]) // 16
    if angles is not None:
        _rotate(moments, offsets, angles)
    return _distances(moments, offsets, first, second)


@kernel
def _rotate(moments: Complex, offsets: Integers, angles: Real) -> None:
    """M_k becomes M_k exp(ik angle), in place."""
    for shape in range(len(angles)):
        step, phasor = cmath.exp(1j * angles[shape]), 1 + 0j
        for i in range(offsets[shape], offsets[shape + 1]):
            moments[i] *= phasor
            phasor *= step


@kernel
def _distances(moments: Complex, offsets: Integers, first: Integers, second: Integers) -> Real:
    """sqrt(sum |M_k - M'_k|^2), for each pair."""
    distances = empty(len(first), np.float64)
    for pair in range(len(first)):
        a, b = first[pair], second[pair]
        distances[pair] = padded_distance(moments[offsets[a] : offsets[a + 1]], moments[offsets[b] : offsets[b + 1]])
    return distances
