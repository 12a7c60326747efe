"""SVG. Thin lines are curves, as in a DXF; all else is painted as a viewer would, and then traced."""

import copy
from collections.abc import Iterator
from functools import partial
from typing import Any, NoReturn
from xml.etree.ElementTree import Element

import numpy as np
import shapely

from shapedb.config import ReadOptions
from shapedb.errors import InputError
from shapedb.readers.base import Part, Reading, parsing, refused, sized
from shapedb.readers.drawings.joining import Line, extent, joined
from shapedb.readers.drawings.linework import Linework, parts_of
from shapedb.readers.drawings.pieces import Piece, line_of, pieces
from shapedb.readers.drawings.svg_document import choose_groups, opened, page_of, real_size, symbols_of
from shapedb.readers.drawings.svg_marks import Mark, marks_of
from shapedb.readers.drawings.svg_paint import Painting, ink, painted
from shapedb.readers.images.pixels import image_parts
from shapedb.readers.polygons import area_of
from shapedb.shape import Complex, Shape, coordinates

# A line is thin up to these shares of the drawing's size and of its longest curve's. Icons start at about 3%.
_THIN, _THIN_BESIDE_CURVE = 0.015, 0.025
_BLEED = 0.01  # How far paint may stray off the page, as a share of it, without being looked for.
_PADDING = 2  # pixels round a mask, so that paint that reaches the page's edge is not taken for a background


def painting(data: bytes, encoding: str | None, symbol: str = "") -> Painting:
    """A picture of the drawing, or, if it has only symbols, of the one so named or else the first."""
    root = opened(data, encoding)[0]
    with parsing("as SVG"):
        if not marks_of(root):
            symbols = dict(symbols_of(root))
            root = symbols.get(symbol, next(iter(symbols.values()), root))
        return _picture(root, marks_of(root), page_of(root), page_only=False)[0] or _blank(set())


def read(data: bytes, reading: Reading) -> Iterator[Part]:
    root, ignored = opened(data, reading.options.encoding)
    warnings = choose_groups(root, reading)
    with parsing("as SVG"):
        marks = marks_of(root)
        symbols = [] if marks else list(symbols_of(root))
        parts = _symbol_parts(symbols, reading) if symbols else _parts(root, marks, ignored, reading)
        for part in parts:
            metadata = {**part.metadata, "ignored": sorted(ignored)} if ignored else part.metadata
            yield part._replace(metadata=metadata, warnings=warnings + part.warnings)


def _symbol_parts(symbols: list[tuple[str, Element]], reading: Reading) -> Iterator[Part]:
    for name, document in symbols:
        try:
            parts = list(_parts(document, marks_of(document), set(), reading))
        except InputError as error:
            parts = [refused(name, error)]
        for part in parts:
            yield part._replace(key=f"{name}/{part.key}" if len(parts) > 1 else name)


def _blank(ignored: set[str]) -> NoReturn:
    raise InputError("the drawing is blank" + (", but for text or images; convert them to paths" if ignored else ""))


def _parts(root: Element, marks: list[Mark], ignored: set[str], reading: Reading) -> Iterator[Part]:
    page, (unit, step) = page_of(root), real_size(root)
    work = None if _by_brightness(reading) else _linework(root, marks, page, reading)
    if work is not None:
        work.unit, work.step = unit, step
        for part in parts_of(work, reading):
            if "bbox" in part.metadata:  # An SVG's box has y down.
                left, bottom, width, height = part.metadata["bbox"]
                part = part._replace(metadata={"bbox": [left, -bottom - height, width, height]})
            yield part
        return
    picture, warnings = _picture(root, marks, page, page_only=reading.options.keep == "all")
    for part in _traced(picture or _blank(ignored), reading):
        yield part._replace(
            build=partial(lambda build: sized(build(), unit, step), part.build), warnings=warnings + part.warnings
        )


def _by_brightness(reading: Reading) -> bool:
    options = reading.options
    return options.polarity != "auto" or options.threshold is not None or reading.grey or options.split == "labels"


def _linework(
    root: Element, marks: list[Mark], page: tuple[complex | None, complex], reading: Reading
) -> Linework | None:
    """The thin lines, with the outlines of what is painted beside them; None if the drawing is a painted one."""
    if not any(mark.width for mark in marks):
        return None
    figures = [mark for mark in marks if not _is_backdrop(mark, page) or mark.width] or marks
    size = extent(np.concatenate([line for mark in figures for line in mark.lines]))
    thin = [mark for mark in figures if 0 < mark.width <= _THIN * size and (mark.white or not mark.filled)]
    if not thin:
        return None
    outlines, strokes = joined([line for mark in thin for line in mark.lines])
    longest = max(map(extent, outlines + strokes), default=0)
    thin = [mark for mark in thin if mark.width <= _THIN_BESIDE_CURVE * longest]
    lines = [Line(line.conj(), mark.group, mark.dashed) for mark in thin for line in mark.lines]
    work, drawn = Linework(lines), {mark.element for mark in thin}
    if any(mark.clipped and not _fits(mark, page) for mark in thin):
        work.warnings.append("Thin lines were read whole, though they are clipped; --polarity dark paints them.")
    others = [mark for mark in figures if mark.element not in drawn and (mark.width or not mark.white)]
    if lines and others:
        drawn |= {mark.element for mark in marks if _is_backdrop(mark, page)}
        rest = copy.deepcopy(root)
        for original, element in zip(root.iter(), rest.iter(), strict=True):
            if original in drawn:
                element.set("style", element.get("style", "") + ";display:none")
        picture = _picture(rest, others, page, page_only=False)[0]
        if picture is not None:
            [part] = _traced(picture, Reading(ReadOptions(keep="all")))
            work.lines = _beside_paint(lines, list(part.build().outlines), picture.unit + _THIN * size / 4)
    return work if work.lines else None


def _beside_paint(lines: list[Line], rings: list[Complex], reach: float) -> list[Line]:
    """The lines and the paint's outlines, without doubles; nothing if the lines only decorate the paint."""
    paint = shapely.union_all([area_of([ring]) for ring in rings]).buffer(reach)
    curves = [line_of(line.points) for line in lines]
    shapely.prepare(paint)
    if shapely.covers(paint, curves).all():
        return []
    drawn = shapely.STRtree(curves)

    def is_drawn(ring: Complex) -> bool:
        near = drawn.query(shapely.points(coordinates(ring)), "dwithin", distance=reach)[0]
        return len(np.unique(near)) == len(ring)

    return lines + [Line(np.append(ring, ring[0])) for ring in rings if not is_drawn(ring)]


def _box(corner: complex, size: complex) -> Any:
    return shapely.box(corner.real, corner.imag, (corner + size).real, (corner + size).imag)


def _is_backdrop(mark: Mark, page: tuple[complex | None, complex]) -> bool:
    corner, size = page
    if corner is None or not mark.filled or len(mark.lines) > 1 or len(mark.lines[0]) > 6:
        return False
    return bool(area_of(mark.lines).covers(_box(corner + _BLEED * size, (1 - 2 * _BLEED) * size)))


def _fits(mark: Mark, page: tuple[complex | None, complex]) -> bool:
    corner, size = page
    if corner is None:
        return True
    points = coordinates(np.concatenate(mark.lines) - corner) / [size.real, size.imag]
    return bool(points.min() > -_BLEED and points.max() < 1 + _BLEED)


def _picture(
    root: Element, marks: list[Mark], page: tuple[complex | None, complex], *, page_only: bool
) -> tuple[Painting | None, tuple[str, ...]]:
    """The page, widened to hold what lies off it; and the warnings."""
    corner, size = page
    # A page with a painted background is a picture, which ends at its edge.
    framed = any(_is_backdrop(mark, page) and not mark.white for mark in marks)
    off = [mark for mark in marks if not (mark.clipped or _fits(mark, page) or _is_backdrop(mark, page))]
    off = [mark for mark in off if mark.width or not mark.white or all(each.white for each in marks)]
    if corner is None or not off:
        return painted(root, corner, size), ()
    if (page_only or framed) and (picture := painted(root, corner, size)):
        return picture, ("What lies off the page was left out; --keep auto reads it.",) * (not framed)
    points = coordinates(np.concatenate([[corner, corner + size], *(line for mark in off for line in mark.lines)]))
    # Room for the strokes, whose mitres reach two widths out.
    margin = (2 * max(mark.width for mark in off) + _BLEED * np.ptp(points, axis=0).max()) * (1 + 1j)
    picture = painted(root, complex(*points.min(axis=0)) - margin, complex(*np.ptp(points, axis=0)) + 2 * margin)
    return picture, ("What lies off the page was read too; --keep all reads the page as a viewer shows it.",)


def _traced(picture: Painting, reading: Reading) -> Iterator[Part]:
    pixels, origin, unit = picture
    options = reading.options
    mask, warnings = (None, []) if _by_brightness(reading) else ink(pixels, guess=options.keep != "all")
    plain = ReadOptions(polarity=options.polarity, threshold=options.threshold, split=options.split, keep="all")
    if mask is not None:
        origin -= _PADDING * unit * (1 - 1j)
        plain = plain.updated({"polarity": "light"})
    for part in image_parts(pixels if mask is None else np.pad(mask, _PADDING), Reading(plain, reading.grey)):
        metadata = {}
        if "bbox" in part.metadata:
            left, top, width, height = (unit * side for side in part.metadata["bbox"])
            metadata["bbox"] = [left + origin.real, top - origin.imag, width, height]
        build = partial(_placed, part, origin, unit, largest=options.keep == "largest")
        yield part._replace(build=build, metadata=metadata, warnings=(*warnings, *part.warnings))


def _placed(part: Part, origin: complex, unit: float, *, largest: bool) -> Shape:
    shape = part.build().mapped(lambda points: points * unit + origin)
    return Shape(outlines=max(pieces(shape.outlines), key=Piece.size).outlines) if largest and shape.outlines else shape
