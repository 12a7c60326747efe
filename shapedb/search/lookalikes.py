"""Detecting objects that only resemble a stored shape, as one leaf does another, by their whole outlines."""

import cmath
import math

import numpy as np

from shapedb.geometry.polygons import signed_area
from shapedb.matching.scene.curves import Curve
from shapedb.matching.scene.detection import Detection, level_for, support_of
from shapedb.matching.scene.pyramid import SceneCurve
from shapedb.search.detector import Detector
from shapedb.search.searcher import Search
from shapedb.shape import Complex, Shape

# A closed curve is searched if it has this saliency, and if edges follow this share of it and give this many nats.
_SALIENT, _LEAST_FIT, _LEAST_INFORMATION = 110.0, 0.6, 30.0
# Beyond this distance by `refined`, the nearest shape is as often of another class as of the same.
_FARTHEST = 0.19
# The edges' agreement is multiplied by 1 - (distance / this)².
_NO_SIMILARITY = 0.32
# Any plain outline resembles many shapes, so a look-alike needs this many nats however few are stored.
_NEEDED = 34.0


def add_lookalikes(detector: Detector, search: Search) -> None:
    """Search with each clear, closed curve that no detection explains, and add its nearest stored shapes."""
    for found in detector.pyramid.curves:
        if found.curve.closed and found.saliency > _SALIENT and not detector.is_explained(found):
            _search_with(found, detector, search)


def _search_with(found: SceneCurve, detector: Detector, search: Search) -> None:
    points = found.curve.points if signed_area(found.curve.points) > 0 else found.curve.points[::-1]
    zoom, edges = 2**found.level, detector.pyramid.levels[found.level]
    if found.level > level_for(zoom * float(points.std()), detector.pyramid.levels) + 1:
        return  # The level is too coarse to show the object's detail.
    outline = Curve(points, closed=True).oriented_points(len(points))
    support = support_of(outline, edges, 1.0, np.empty(0))
    matched = support.agreement * support.chords
    if matched.sum() < _LEAST_FIT * support.chords.sum() or matched @ support.self_information < _LEAST_INFORMATION:
        return
    probe = search.comparison.probe(Shape(outlines=[points]), search.settings.describe)
    ranking = search.rank([probe], 3)[0].within(_FARTHEST)
    rows = search.reader.rows(ranking.ids.tolist())
    for hit in search.hits(probe, ranking):
        key, row = 2 * hit.id + hit.mirrored, rows[hit.id]
        if (shape := detector.shape(key)) is None or not len(shape.sparse.points) or shape.contours.is_thin:
            continue
        if abs(_elongation(points) - _elongation(shape.contours.outlines[0])) > 2 * math.atanh(detector.max_tilt):
            continue
        linear = cmath.rect(
            hit.scale * row.scale, math.radians(hit.angle) + (-row.angle if hit.mirrored else row.angle)
        )
        pose = np.array([probe.description.centroid, linear, 0]) * zoom
        if detector.has_found(hit.id, pose):  # A fitted pose is more exact than a look-alike's.
            continue
        # Detail that the stored shape lacks is no evidence for it.
        stored_chords = support_of(
            shape.sparse.transformed(linear, probe.description.centroid), edges, 1.0, np.empty(0)
        ).chords.sum()
        weakened = support._replace(
            agreement=support.agreement * (1 - (hit.distance / _NO_SIMILARITY) ** 2),
            chords=support.chords * min(1, 1.5 * stored_chords / support.chords.sum()),
        )
        in_picture = outline._replace(points=outline.points * zoom, step=outline.step * zoom)
        detector.add(Detection(key, pose, in_picture, weakened, max(_NEEDED, detector.needed), 0.0, is_lookalike=True))


def _elongation(ring: Complex) -> float:
    """The logarithm of the ratio of an evenly sampled ring's two principal axes."""
    centred = ring - ring.mean()
    return math.atanh(min(abs(np.sum(centred**2)) / np.sum(np.abs(centred) ** 2), 0.999))
