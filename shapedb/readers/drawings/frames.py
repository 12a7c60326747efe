"""Telling a drawing sheet's frame and title block from a rectangular plate with holes.

The long lines that run along the sheet's sides divide it into cells. The part lies in the main cell, the field.
A rectangle is a frame only on evidence: a title block, a layer's name, or a paper size.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely

from shapedb.readers.drawings.joining import Line, joined
from shapedb.readers.drawings.pieces import Piece, pieces
from shapedb.shape import Complex, coordinates

_FRAME_LAYER = re.compile(r"border|frame|title|sheet|rahmen|schriftfeld|cadre|cartouche|marco", re.IGNORECASE)
# ISO A4 to A0 in millimetres, and ANSI A to E in inches and in millimetres.
_ANSI = np.array([(8.5, 11), (11, 17), (17, 22), (22, 34), (34, 44)])
_PAPERS = np.concatenate([[(210, 297), (297, 420), (420, 594), (594, 841), (841, 1189)], _ANSI, _ANSI * 25.4])
# As shares of the drawing's size: the shortest line of a sheet, how exactly its lines meet, and its widest margin.
_SHORTEST, _SLACK, _MARGIN = 0.01, 2e-4, 0.06
_MOST_RULES = 600  # The longest ones; their crossings cost the square of this.
_SMALLEST_FIELD = 0.25  # of the sheet's area; the band between two borders is smaller
_FULL = 0.99  # A rectangle fills this much of its box, and a circle this much of the circle round it.


class Unframed(NamedTuple):
    lines: list[Line]
    dropped: bool = False
    #: Whether a rectangle that was kept could well be a frame.
    doubtful: bool = False


def unframed(lines: list[Line], texts: Sequence[complex], *, nested_sheet: bool) -> Unframed:
    """The lines within the frame. With `nested_sheet`, a rectangle round parts that have holes is one too."""
    starts = np.concatenate([line.points[:-1] for line in lines])
    steps = np.concatenate([np.diff(line.points) for line in lines])
    longest = steps[np.abs(steps).argmax()]
    turn = abs(longest) / longest
    everything = coordinates(np.concatenate([starts, starts + steps]) * turn)
    extent = np.ptp(everything, axis=0)
    size = extent.max()
    cells = _cells(starts * turn, steps * turn, size)
    sheet = max(map(_filled, shapely.get_parts(shapely.union_all(cells))), key=shapely.area, default=None)
    if sheet is None or not _is_rectangle(sheet) or (_sides(sheet) < extent - _MARGIN * size).any():
        return Unframed(lines)
    roomy = [_filled(cell) for cell in cells if cell.area > _SMALLEST_FIELD * sheet.area]
    if not roomy:
        return Unframed(lines)
    field = max(roomy, key=shapely.area)
    inside = _within(field.buffer(-2 * _SLACK * size), lines, turn)
    content = [line for line, within in zip(lines, inside, strict=True) if within]
    block = _corner_block(field, cells, size)
    if block is not None:
        in_block = _within(block.buffer(2 * _SLACK * size), content, turn)
        if all(in_block):
            block = None
        else:
            content = [line for line, within in zip(content, in_block, strict=True) if not within]
    if not content:
        return Unframed(lines)

    parts = pieces(*joined([line.points for line in content]))
    only_holes = all(_is_round(part) for part in parts)
    holed = any(len(part.outlines) > 1 and not _is_round(part) for part in parts)
    words = shapely.MultiPoint(coordinates(np.array(texts, complex) * turn))
    # The cells of a title block take a corner out of the field, or form a strip along one side.
    beside = [cell for cell in cells if not field.intersects(cell.point_on_surface()) and not cell.interiors]
    notched = any(field.envelope.contains(cell.point_on_surface()) for cell in beside)
    # A flange beyond a bend line is a cell too, but it runs from edge to edge.
    boxes = sum(bool((_sides(cell) < _FULL * _sides(sheet)).all()) for cell in beside)
    lettered = any(cell.intersects(words) for cell in beside)
    titled = notched or lettered + (boxes > 2) + (not only_holes) > 1
    if block is not None:
        divided = sum(block.contains(cell.point_on_surface()) for cell in cells) > 1
        titled = titled or divided or holed or block.intersects(words)
    border = {line.layer for line, within in zip(lines, inside, strict=True) if not within}
    named = any(map(_FRAME_LAYER.search, border - {line.layer for line in content}))
    paper = (np.abs(_PAPERS / np.sort(_sides(sheet)) - 1).max(axis=1) < 0.003).any()
    if titled or (named and not only_holes) or (holed and (paper or nested_sheet)):
        return Unframed(content, dropped=True)
    return Unframed(lines, doubtful=bool(named or holed or (not only_holes and (paper or beside or block is not None))))


def _cells(starts: Complex, steps: Complex, size: float) -> list[Any]:
    """The areas that the level and upright segments enclose."""
    lengths = np.abs(steps)
    square = np.minimum(np.abs(steps.real), np.abs(steps.imag)) < _SLACK * lengths
    chosen = np.flatnonzero(square & (lengths > _SHORTEST * size))
    chosen = chosen[np.argsort(-lengths[chosen])[:_MOST_RULES]]
    reach = steps[chosen] / lengths[chosen] * _SLACK * size  # so that lines that nearly meet do
    ends = np.stack([coordinates(starts[chosen] - reach), coordinates((starts + steps)[chosen] + reach)], axis=1)
    if len(ends) < 4:
        return []
    network = shapely.union_all(shapely.linestrings(ends), grid_size=_SLACK * size / 10)
    cells = shapely.get_parts(shapely.polygonize(shapely.get_parts(network)))
    return [cell for cell in cells if cell.area > _SLACK * size * cell.length]  # Doubled lines leave slivers.


def _corner_block(field: Any, cells: list[Any], size: float) -> Any:
    """A wide rectangle that floats near a corner of the field, or None."""
    inner = shapely.union_all([cell for cell in cells if field.contains_properly(cell)])
    for block in map(_filled, shapely.get_parts(inner)):
        gaps = np.abs(np.subtract(block.bounds, field.bounds)).reshape(2, 2).min(axis=0)
        small = 0.01 < block.area / field.area < _SMALLEST_FIELD
        if small and _is_rectangle(block) and gaps.max() < _MARGIN * size:
            return block
    return None


def _within(area: Any, lines: list[Line], turn: complex) -> list[bool]:
    shapely.prepare(area)
    middles = np.array([line.points[(len(line.points) - 2) // 2 :][:2].mean() for line in lines]) * turn
    return list(shapely.contains_xy(area, middles.real, middles.imag))


def _filled(cell: Any) -> Any:
    return shapely.Polygon(cell.exterior)


def _sides(area: Any) -> Any:
    return np.subtract(area.bounds[2:], area.bounds[:2])


def _is_rectangle(area: Any) -> bool:
    return bool(area.area > _FULL * area.envelope.area)


def _is_round(part: Piece) -> bool:
    """Whether it is a drilled hole: one circle, or several about one centre."""
    if not part.outlines:
        return False
    left, bottom, width, height = Piece(part.outlines, []).bbox()
    radii = (np.abs(ring - complex(left + width / 2, bottom + height / 2)) for ring in part.outlines)
    return all(len(each) > 8 and each.min() > _FULL**2 * each.max() for each in radii)
