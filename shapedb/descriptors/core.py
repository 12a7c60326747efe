"""The plain silhouette that a shape may stand for: its main part without stray marks, or what a sketch encloses."""

from typing import NamedTuple

import numpy as np

from shapedb.descriptors.geometry import Geometry
from shapedb.descriptors.silhouette import encloses, nesting_signs, perimeter, silhouette
from shapedb.moments.sampling import Curves, signed_area, squared
from shapedb.shape import Complex, Integers, Real
from shapedb.support.compiled import kernel

# Other parts are stray marks beside one that has this share of the ink, unless it is a line itself:
# narrower, on average, than this share of its length.
_MAIN_SHARE = 0.65
_LINE_WIDTH = 0.012
# A sketch's ink is at most this share of what it encloses, and its edges are about twice as long as that outline.
_SKETCH_INK = 0.35
_SKETCH_EDGES = (1.6, 2.5)
# The gap that a sketch may have, as a share of its line. The letter C has about a fifth.
_GAP = 0.13
_POINTS = 512


class Core(NamedTuple):
    """A simpler reading of a shape, or the shape itself."""

    geometry: Geometry
    signs: Real
    #: Its one outer outline.
    outer: Complex
    #: How much was left out or filled in, from 0 for nothing to about 1.
    liberty: float


def core_of(geometry: Geometry, signs: Real) -> Core:
    """`signs` are the geometry's `nesting_signs`."""
    if geometry.loose:
        return Core(geometry, signs, silhouette(geometry, signs), 0.0)
    if len(signs) == 1:  # Most shapes, which the rest would only slow down.
        outer = geometry.points
        return _filled(outer, abs(signed_area(outer)), perimeter(outer)) or Core(geometry, signs, outer, 0.0)
    areas, lengths = _measures(geometry.points, geometry.offsets)
    main = int(np.argmax(np.round(areas, 4) + 1e-9 * lengths))
    own = _with_holes(geometry.points, geometry.offsets, main)
    ink = signs * areas
    if not own.all():
        stray_ink = max(ink[~own].sum(), 0.0)
        liberty = (lengths[~own].sum() / lengths.sum() + stray_ink / max(ink.sum(), 1e-9)) / 2
        part = _of_outlines([ring for ring, kept in zip(geometry.outlines, own, strict=True) if kept])
        drawn = _filled(part.outlines[int(own[:main].sum())], ink[own].sum(), lengths[own].sum())
        if drawn and signed_area(drawn.outer) > _MAIN_SHARE * (signed_area(drawn.outer) + areas[~own].sum()):
            if lengths[own].sum() > _MAIN_SHARE * lengths.sum():
                return drawn._replace(liberty=drawn.liberty + liberty)
        elif ink[own].sum() > max(_MAIN_SHARE * ink.sum(), _LINE_WIDTH * (lengths[own].sum() / 2) ** 2):
            return Core(part, signs[own], geometry.outlines[main], liberty)
    outer = silhouette(geometry, signs)
    return _filled(outer, ink.sum(), lengths.sum()) or Core(geometry, signs, outer, 0.0)


def core_geometry(geometry: Geometry) -> Geometry:
    return core_of(geometry, nesting_signs(geometry.points, geometry.offsets)).geometry


def _of_outlines(outlines: list[Complex]) -> Geometry:
    points = np.concatenate(outlines)
    return Geometry(points, np.cumsum([0, *map(len, outlines)]), np.full(len(points), 1 / len(points)))


def _filled(outer: Complex, ink: float, edges: float) -> Core | None:
    """What a line encloses, if `outer` runs round one that is closed or nearly so, and there is little else."""
    # No line of this length could enclose enough.
    if ink > _SKETCH_INK * (edges / _SKETCH_EDGES[0]) ** 2 / (4 * np.pi):
        return None
    # Round a closed line, `outer` is the loop itself. Round an open one, it runs out and back.
    closed = perimeter(outer) < edges / _SKETCH_EDGES[0]
    ring = outer if closed else _outer_side(outer)
    area, length = signed_area(ring), perimeter(ring)
    if area < 1e-3 or ink > _SKETCH_INK * area or not _SKETCH_EDGES[0] < edges / length < _SKETCH_EDGES[1]:
        return None
    points = Curves([ring]).sample(_POINTS)[0]
    # The pen's middle followed the outline, so its outer edge is half a line's width too far out.
    tangents = np.roll(points, -2) - np.roll(points, 2)
    points = Curves([points + 1j * tangents / (np.abs(tangents) + 1e-9) * (ink / edges)]).sample(_POINTS)[0]
    return Core(_of_outlines([points]), np.ones(1), points, 0.2 + ink / area)


@kernel
def _outer_side(ring: Complex) -> Complex:
    """Of the runs i..j of about half the ring whose ends are within GAP, the one with the most area - |z_j - z_i|.

    The toll on the chord makes it end at the line's tips. Without such a run, it is the whole ring.
    """
    count = len(ring)
    twice = np.concatenate((ring, ring))
    swept, walked = np.zeros(2 * count), np.zeros(2 * count)
    for i in range(1, 2 * count):
        swept[i] = swept[i - 1] + (twice[i - 1].conjugate() * twice[i]).imag / 2
        walked[i] = walked[i - 1] + np.sqrt(squared(twice[i] - twice[i - 1]))
    best, start, stop = -np.inf, 0, count
    stride = 1 + count // _POINTS
    for i in range(0, count, stride):
        for j in range(i + count * 9 // 20, i + count * 6 // 10, stride):
            chord = squared(twice[j] - twice[i])
            if chord < (_GAP * (walked[j] - walked[i])) ** 2:
                score = swept[j] - swept[i] + (twice[j].conjugate() * twice[i]).imag / 2 - np.sqrt(chord)
                if score > best + 1e-9:
                    best, start, stop = score, i, j + 1
    return twice[start:stop]


@kernel
def _measures(points: Complex, offsets: Integers) -> tuple[Real, Real]:
    """Each outline's area and length."""
    areas, lengths = np.empty(len(offsets) - 1), np.empty(len(offsets) - 1)
    for i in range(len(areas)):
        areas[i] = abs(signed_area(points[offsets[i] : offsets[i + 1]]))
        lengths[i] = perimeter(points[offsets[i] : offsets[i + 1]])
    return areas, lengths


@kernel
def _with_holes(points: Complex, offsets: Integers, main: int) -> np.ndarray[tuple[int], np.dtype[np.bool_]]:
    """Which outlines are this one, or lie inside it."""
    own = np.ones(len(offsets) - 1, np.bool_)
    for i in range(len(own)):
        if i != main:
            own[i] = encloses(points[offsets[main] : offsets[main + 1]], points[offsets[i] : offsets[i + 1]])
    return own
