"""From the lines of a DXF or an SVG to its parts: without guides and frame, joined, and split."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import shapely
from scipy.spatial import KDTree

from shapedb.config import Unit
from shapedb.errors import InputError
from shapedb.readers.base import Part, Reading, sized
from shapedb.readers.drawings.frames import unframed
from shapedb.readers.drawings.joining import NEAR, Line, bridged, extent, joined
from shapedb.readers.drawings.pieces import Piece, line_of, pieces
from shapedb.shape import Shape, coordinates

_GUIDE_LAYER = re.compile(
    r"(?<![a-z])(bend(s|ing|lines?)?|fold(s|lines?)?|cent(er|re)(s|lines?|marks?)?|axis|axes|construction"
    r"|dim(s|ensions?)?|hidden|tangent|biege\w*|mittellinien?)(?![a-z])",
    re.IGNORECASE,
)
# An open line whose ends are nearer than this share of its size was probably meant to close.
_NEARLY_CLOSED = 0.2


@dataclass
class Linework:
    lines: list[Line]
    #: Where there is text, which marks a title block.
    texts: list[complex] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    unit: Unit | None = None
    step: float = 1.0


def parts_of(work: Linework, reading: Reading) -> Iterator[Part]:
    options, warnings = reading.options, list(work.warnings)
    lines = [line for line in work.lines if (line.points != line.points[0]).any()]
    if not lines:
        raise InputError("the drawing has no lines or curves")
    if options.keep == "all":
        whole = Piece(*joined([line.points for line in lines]))
    else:
        whole = _tidied(lines, work.texts, reading, warnings)
    found = pieces(*whole) if options.split == "objects" or options.keep == "largest" else [whole]
    if options.keep == "largest":
        found = [max(found, key=Piece.size)]
    for place, piece in enumerate(found, 1):
        metadata = {"bbox": piece.bbox()} if options.split == "objects" else {}
        yield Part(str(place), partial(_shape, piece, work), None, metadata, tuple(warnings))


def _shape(piece: Piece, work: Linework) -> Shape:
    return sized(Shape(outlines=piece.outlines, strokes=piece.strokes), work.unit, work.step)


def _tidied(lines: list[Line], texts: Sequence[complex], reading: Reading, warnings: list[str]) -> Piece:
    """What is left of the lines without guides and frame. Whatever is left out or guessed joins `warnings`."""
    if not reading.options.layers:  # Layers that were asked for by name are wanted whole.
        solid = _without_guides(lines)
        if len(solid) < len(lines):
            count = len(lines) - len(solid)
            warnings.append(f"Left out {count} dashed, bend or centre line(s); --keep all keeps them.")
        lines = solid
    lines, dropped, doubtful = unframed(lines, texts, nested_sheet=reading.options.split == "objects")
    if dropped:
        warnings.append("Left out a frame round the drawing, and any title block; --keep all keeps them.")
    if doubtful:
        warnings.append(
            "A rectangle round the drawing was read as the part's edge; if it is a frame, --skip-layer leaves it out."
        )
    outlines, strokes = joined([line.points for line in lines])
    closed, strokes, widest = bridged(strokes)
    if closed:
        warnings.append(f"Closed gaps of up to {widest:.3g} in {len(closed)} outline(s); --keep all leaves them open.")
    whole = Piece(outlines + closed, strokes)
    if _has_loose_ends(whole):
        warnings.append("Some lines do not close, and were kept as open lines; --skip-layer leaves out a layer.")
    return whole


def _without_guides(lines: list[Line]) -> list[Line]:
    def is_guide(line: Line) -> bool:
        return line.dashed or (line.points[0] != line.points[-1] and bool(_GUIDE_LAYER.search(line.layer)))

    guides, solid = [line for line in lines if is_guide(line)], [line for line in lines if not is_guide(line)]
    if not guides or not solid:
        return lines
    outlines, strokes = joined([line.points for line in solid])
    reach = NEAR * extent(np.concatenate([line.points for line in lines]))
    if strokes:  # A dashed edge, such as a perforation, that closes an outline is no guide.
        free = KDTree(coordinates(np.concatenate([stroke[[0, -1]] for stroke in strokes])))
        edges = [line for line in guides if free.query(coordinates(line.points[[0, -1]]))[0].max() < reach]
        solid += edges
        outlines = joined([line.points for line in solid])[0] if edges else outlines
    # Where the guides hold the only outline, or one round all the rest, they are the part.
    rings = joined([line.points for line in guides])[0]
    if not outlines or max(map(extent, rings), default=0) > 2 * max(map(extent, outlines)):
        return lines
    return solid


def _has_loose_ends(whole: Piece) -> bool:
    """Whether an open line nearly closes, or meets an outline as a bend line does."""
    if any(abs(stroke[0] - stroke[-1]) < _NEARLY_CLOSED * extent(stroke) for stroke in whole.strokes):
        return True
    if not whole.strokes or not whole.outlines:
        return False
    edges = shapely.STRtree([line_of(ring) for ring in whole.outlines])
    reach = NEAR * max(map(extent, whole.outlines))
    return bool(edges.query([line_of(stroke) for stroke in whole.strokes], "dwithin", distance=reach).size)
