"""Simplifying a shape for matching: dropping stray marks beside its main part, and filling a line drawing."""

from typing import NamedTuple

import numpy as np

from shapedb.descriptors.silhouette import silhouette
from shapedb.descriptors.stored_geometry import Geometry
from shapedb.geometry.nesting import encloses, nesting_signs
from shapedb.geometry.polygons import abs_squared, perimeter, repeated, signed_area, signed_areas_and_perimeters
from shapedb.geometry.resampling import CanonicalOutlines
from shapedb.shape import Complex, Real
from shapedb.support.allocation import zeros
from shapedb.support.compiled import kernel

# The other parts are stray marks if the main part has this share of the area.
_MAIN_SHARE = 0.65
# That does not hold if the main part is itself a line, whose mean width is under this share of its length.
_LINE_WIDTH = 0.012
# A line drawing's own area is at most this share of the area that it encloses.
_DRAWING_INK = 0.35
# Its outlines run along both sides of the line, so they are about twice as long as the outline that it draws.
_DRAWING_EDGES = (1.6, 2.5)
# A line drawing may have a gap of this share of its length. The letter C has a gap of about a fifth, and stays open.
_GAP = 0.13
_POINTS = 512


class Simplified(NamedTuple):
    """A simpler version of a shape, or the shape itself if there is nothing to simplify."""

    geometry: Geometry
    signs: Real
    #: Its silhouette, a counter-clockwise ring.
    outer: Complex
    #: How much was left out or filled in, from 0 for nothing to about 1.
    cost: float


def simplify(geometry: Geometry, signs: Real) -> Simplified:
    """Simplify a stored geometry, given the `nesting_signs` of its outlines."""
    if geometry.loose:
        return Simplified(geometry, signs, silhouette(geometry, signs), 0.0)
    if len(signs) == 1:  # Most shapes have one outline, and need none of the steps below.
        outer = geometry.points
        return _filled(outer, abs(signed_area(outer)), perimeter(outer)) or Simplified(geometry, signs, outer, 0.0)
    areas, lengths = signed_areas_and_perimeters(geometry.points, geometry.offsets)
    areas = np.abs(areas)
    main = int(np.argmax(np.round(areas, 4) + 1e-9 * lengths))
    in_main = _with_holes(geometry.outlines, main)
    ink = signs * areas
    if not in_main.all():
        stray_ink = max(ink[~in_main].sum(), 0.0)
        cost = (lengths[~in_main].sum() / lengths.sum() + stray_ink / max(ink.sum(), 1e-9)) / 2
        part = _of_outlines([ring for ring, kept in zip(geometry.outlines, in_main, strict=True) if kept])
        drawn = _filled(part.outlines[int(in_main[:main].sum())], ink[in_main].sum(), lengths[in_main].sum())
        if drawn and signed_area(drawn.outer) > _MAIN_SHARE * (signed_area(drawn.outer) + areas[~in_main].sum()):
            if lengths[in_main].sum() > _MAIN_SHARE * lengths.sum():
                return drawn._replace(cost=drawn.cost + cost)
        elif ink[in_main].sum() > max(_MAIN_SHARE * ink.sum(), _LINE_WIDTH * (lengths[in_main].sum() / 2) ** 2):
            return Simplified(part, signs[in_main], geometry.outlines[main], cost)
    outer = silhouette(geometry, signs)
    return _filled(outer, ink.sum(), lengths.sum()) or Simplified(geometry, signs, outer, 0.0)


def simplified_geometry(geometry: Geometry) -> Geometry:
    """The geometry that `simplify` gives, in the same coordinates."""
    return simplify(geometry, nesting_signs(geometry.points, geometry.offsets)).geometry


def _of_outlines(outlines: list[Complex]) -> Geometry:
    return Geometry.of_equal_points(np.concatenate(outlines), np.cumsum([0, *map(len, outlines)]))


def _filled(outer: Complex, ink: float, edges: float) -> Simplified | None:
    """The region that a line drawing encloses, or None if the shape is not a closed or nearly closed line.

    `outer` is the shape's outer ring, `ink` its area, and `edges` the length of all its outlines.
    """
    # Even a circle of this length would not enclose enough area.
    if ink > _DRAWING_INK * (edges / _DRAWING_EDGES[0]) ** 2 / (4 * np.pi):
        return None
    # The outer ring of a closed line is the loop itself. That of an open line runs along both of its sides.
    closed = perimeter(outer) < edges / _DRAWING_EDGES[0]
    ring = outer if closed else _outer_side(outer)
    area, length = signed_area(ring), perimeter(ring)
    if area < 1e-3 or ink > _DRAWING_INK * area or not _DRAWING_EDGES[0] < edges / length < _DRAWING_EDGES[1]:
        return None
    points = CanonicalOutlines([ring]).sample(_POINTS)[0]
    # The middle of the line is the intended outline, so the outer edge is moved in by half of the line's width.
    tangents = np.roll(points, -2) - np.roll(points, 2)
    points = CanonicalOutlines([points + 1j * tangents / (np.abs(tangents) + 1e-9) * (ink / edges)]).sample(_POINTS)[0]
    return Simplified(_of_outlines([points]), np.ones(1), points, 0.2 + ink / area)


@kernel
def _outer_side(ring: Complex) -> Complex:
    """The outer side of a nearly closed line, given the ring that runs along both of its sides.

    That is the run of about half of the ring whose ends are close, and which has the most area less the distance
    between its ends. Subtracting the distance makes the run end at the line's tips. Without such a run, it is the whole
    ring.
    """
    count = len(ring)
    twice = repeated(ring, 2)
    swept, walked = zeros(2 * count, np.float64), zeros(2 * count, np.float64)
    for i in range(1, 2 * count):
        swept[i] = swept[i - 1] + (twice[i - 1].conjugate() * twice[i]).imag / 2
        walked[i] = walked[i - 1] + np.sqrt(abs_squared(twice[i] - twice[i - 1]))
    best, start, stop = -np.inf, 0, count
    stride = 1 + count // _POINTS
    for i in range(0, count, stride):
        for j in range(i + count * 9 // 20, i + count * 6 // 10, stride):
            chord = abs_squared(twice[j] - twice[i])
            widest = _GAP * (walked[j] - walked[i])
            if chord < widest * widest:
                score = swept[j] - swept[i] + (twice[j].conjugate() * twice[i]).imag / 2 - np.sqrt(chord)
                if score > best + 1e-9:
                    best, start, stop = score, i, j + 1
    return twice[start:stop]


def _with_holes(outlines: list[Complex], main: int) -> np.ndarray[tuple[int], np.dtype[np.bool_]]:
    """Which outlines are this one, or lie inside it."""
    return np.array([i == main or encloses(outlines[main], ring) for i, ring in enumerate(outlines)])
