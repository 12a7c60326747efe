"""One door to every method: distances between pairs of shapes, and the pose of a pair."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from shapedb.config import DescribeOptions, Method, Options
from shapedb.descriptors.describe import describe, source_shape
from shapedb.descriptors.description import Description
from shapedb.descriptors.features import as_features
from shapedb.descriptors.geometry import Geometry
from shapedb.errors import UsageError
from shapedb.matching.pm import as_moments, pm_distances
from shapedb.matching.pose import best_pose, pose_moments
from shapedb.matching.refined import Figures
from shapedb.moments.orientation import turn_between
from shapedb.moments.principal import padded_distance
from shapedb.results import Match
from shapedb.shape import Complex, Integers, Real, Shape


@dataclass(frozen=True, kw_only=True)
class Comparison(Options):
    """How shapes are compared. `mirror` defaults to true for every method but `pm`."""

    method: Method = "auto"
    upright: bool = False
    mirror: bool | None = None

    def settled(self, *, loose: bool, lookalikes: bool) -> Self:
        """Without `auto` and defaults, for a query that is loose points or not."""
        if self.method in ("fast", "refined") and not lookalikes:
            raise UsageError(f"the database holds PMs alone (lookalikes = false), so it has no `{self.method}`")
        method = self.method if self.method != "auto" else "pm" if loose or not lookalikes else "refined"
        return _settled(self, method)  # type: ignore[return-value]


@lru_cache(maxsize=256)
def _settled(how: Comparison, method: Method) -> Comparison:
    return how.updated({"method": method, "mirror": method != "pm" if how.mirror is None else how.mirror})


def method_used(method: Method, query: Shape, settings: Mapping[str, Any]) -> Method:
    """What a search of a database with these settings uses, which its hits cannot tell if there are none."""
    return Comparison(method=method).settled(loose=query.loose, lookalikes=settings["describe"]["lookalikes"]).method


class Probe(NamedTuple):
    """A described query. `pm` cannot mirror a descriptor, so it compares the query's mirror image too."""

    description: Description
    mirror_image: Description | None = None

    @classmethod
    def of(cls, query: Shape | Description, how: Comparison, options: DescribeOptions) -> "Probe":
        description = describe(query, options, moments_only=how.method == "pm") if isinstance(query, Shape) else query
        if how.method != "pm" or not how.mirror:
            return cls(description)
        shape = query if isinstance(query, Shape) else source_shape(query)
        return cls(description, describe(shape.mapped(lambda points: -points.conj()), options, moments_only=True))


class Candidates(NamedTuple):
    """Shapes to compare with: the method's blobs, and the means to get what only some comparisons need."""

    blobs: Sequence[bytes]
    angles: Callable[[], Sequence[float]]
    geometries: Callable[[list[int]], Sequence[bytes]]

    @classmethod
    def of(cls, described: Sequence[Description], how: Comparison) -> "Candidates":
        return cls(
            [blob_of(description, how) for description in described],
            lambda: [description.angle for description in described],
            lambda places: [described[place].geometry for place in places],
        )


def blob_of(description: Description, how: Comparison) -> bytes:
    blob = description.moments if how.method == "pm" else description.features
    assert blob is not None, "`settled` refuses a method whose descriptors are missing"
    return blob


def distances(
    probes: Sequence[Probe], candidates: Candidates, first: Integers, second: Integers, how: Comparison
) -> Real:
    """From `probes[first[i]]` to candidate `second[i]`, for each i."""
    own = [probe.description for probe in probes]
    own += [probe.mirror_image for probe in probes if probe.mirror_image]
    blobs = [*(blob_of(description, how) for description in own), *candidates.blobs]
    second = second + len(own)
    angles = np.array([*(description.angle for description in own), *candidates.angles()]) if how.upright else None
    if how.method == "pm":
        found = pm_distances(blobs, first, second, angles)
        return np.minimum(found, pm_distances(blobs, first + len(probes), second, angles)) if how.mirror else found

    def geometries(places: Integers) -> list[Geometry]:
        packed = [own[place].geometry for place in places[places < len(own)]]
        packed += candidates.geometries((places[places >= len(own)] - len(own)).tolist())
        return [Geometry.decode(blob) for blob in packed]

    figures = Figures(as_features(blobs), np.zeros(len(blobs)) if angles is None else angles, geometries)
    measure = figures.fast if how.method == "fast" else figures.refined
    return measure(first, second, upright=how.upright, mirror=bool(how.mirror))


def poses(probe: Probe, others: Sequence[tuple[bytes, float]], how: Comparison) -> list[tuple[float, bool]]:
    """The turn, in degrees, and the mirroring that lay each of some shapes on the query.

    Each shape is given by its PMA angle, after its PMs for `pm` and its geometry for the other methods.
    """
    query = probe.description
    if how.method == "pm":
        own = as_moments(query.moments)
        found = [_pm_pose(probe, own, as_moments(blob), angle, how.upright) for blob, angle in others]
    else:
        target = pose_moments(Geometry.decode(query.geometry), query.angle)
        moments = (pose_moments(Geometry.decode(blob), angle) for blob, angle in others)
        found = [best_pose(target, other, how.upright, bool(how.mirror))[1:] for other in moments]
    return [(round(math.degrees(math.remainder(angle, math.tau)), 9) + 0.0, mirrored) for angle, mirrored in found]


def _pm_pose(probe: Probe, own: Complex, other: Complex, angle: float, upright: bool) -> tuple[float, bool]:
    """`own` are the probe's PMs; `other` and `angle` are the other shape's."""
    query, image = probe
    if image is not None:
        flipped, orders = as_moments(image.moments), 1j * upright * np.arange(len(other))
        plain_gap = padded_distance(own, other * np.exp(orders * (angle - query.angle)))
        if padded_distance(flipped, other * np.exp(orders * (angle - image.angle))) < plain_gap - 1e-9:
            return (0.0 if upright else angle - image.angle - turn_between(flipped, other)), True
    return (0.0 if upright else query.angle + turn_between(own, other) - angle), False


def match(query: Shape | Description, other: Shape | Description, how: Comparison, options: DescribeOptions) -> Match:
    how = how.settled(loose=query.loose, lookalikes=options.lookalikes)
    described = describe(other, options) if isinstance(other, Shape) else other
    probe, pair = Probe.of(query, how, options), np.zeros(1, np.int64)
    distance = distances([probe], Candidates.of([described], how), pair, pair, how)[0]
    blob = described.moments if how.method == "pm" else described.geometry
    [(angle, mirrored)] = poses(probe, [(blob, described.angle)], how)
    scale = probe.description.scale / described.scale
    return Match(distance=float(distance), angle=angle, scale=scale, mirrored=mirrored, method=how.method)
