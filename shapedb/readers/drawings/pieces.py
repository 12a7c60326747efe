"""The separate parts of a drawing, each with its holes and the open lines on it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely

from shapedb.readers.polygons import area_of
from shapedb.shape import Complex, coordinates

# A hole may touch its part's edge, and flattening may then push this share of it outside.
_OVERHANG = 0.02


class Piece(NamedTuple):
    outlines: list[Complex]
    strokes: list[Complex]

    def bbox(self) -> list[float]:
        """The least x and y, the width and the height."""
        points = coordinates(np.concatenate(self.outlines + self.strokes))
        return [*points.min(axis=0).tolist(), *np.ptp(points, axis=0).tolist()]

    def size(self) -> tuple[float, float]:
        """For ranking: the area within its edge, and then its extent."""
        return area_of(self.outlines[:1]).area if self.outlines else 0, max(self.bbox()[2:])


def pieces(outlines: Sequence[Complex], strokes: Sequence[Complex] = ()) -> list[Piece]:
    """From the top down. An island in a hole is a part of its own, and so are open lines that touch no part."""
    areas = np.array([area_of([ring]) for ring in outlines], object)
    tree, sizes = shapely.STRtree(areas), shapely.area(areas)
    found: dict[int, Piece] = {}
    for place in np.argsort(-sizes, kind="stable").tolist():
        larger = [other for other in tree.query(areas[place]).tolist() if sizes[other] > sizes[place]]
        around = (other for other in sorted(larger, key=sizes.__getitem__) if _holds(areas[other], areas[place]))
        if (parent := next(around, None)) in found:
            found[parent].outlines.append(outlines[place])
        else:
            found[place] = Piece([outlines[place]], [])
    loose = []
    for stroke in strokes:
        under = [place for place in tree.query(line_of(stroke), "intersects").tolist() if place in found]
        if under:
            found[min(under, key=sizes.__getitem__)].strokes.append(stroke)
        else:
            loose.append(stroke)
    every = [*found.values(), *(Piece([], group) for group in _touching(loose))]
    return sorted(every, key=lambda piece: (-sum(piece.bbox()[1::2]), piece.bbox()[0]))


def line_of(points: Complex) -> Any:
    return shapely.LineString(coordinates(points))


def _holds(outer: Any, inner: Any) -> bool:
    shapely.prepare(outer)
    if outer.covers(inner):
        return True
    return bool(outer.intersects(inner) and inner.difference(outer).area < _OVERHANG * inner.area)


def _touching(strokes: list[Complex]) -> list[list[Complex]]:
    lines = list(map(line_of, strokes))
    tree, waiting, groups = shapely.STRtree(lines), set(range(len(lines))), []
    while waiting:
        group = [waiting.pop()]
        for place in group:
            reached = waiting.intersection(tree.query(lines[place], "intersects").tolist())
            waiting -= reached
            group += reached
        groups.append([strokes[place] for place in group])
    return groups
