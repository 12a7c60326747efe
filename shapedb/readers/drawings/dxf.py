"""DXF drawings: the lines of the model space, in which a loop inside another is a hole."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from shapedb.config import Unit
from shapedb.errors import InputError, require
from shapedb.readers import limits
from shapedb.readers.base import Part, Reading, parsing
from shapedb.readers.drawings.dxf_loading import load
from shapedb.readers.drawings.joining import Line
from shapedb.readers.drawings.layers import Layers
from shapedb.readers.drawings.linework import Linework, parts_of
from shapedb.readers.drawings.reuse import check_expansion
from shapedb.shape import Complex

_CURVES = {"LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "LWPOLYLINE", "POLYLINE", "SOLID", "TRACE"}
# Curves are flattened to within this share of their size.
_FLATNESS = 2e-4
_DASHED = re.compile(r"dash|dot|cent(er|re)|hidden|phantom|divide|acad_iso(?!01)", re.IGNORECASE)
# The values of $INSUNITS, as a unit and how many of it.
_UNITS: dict[int, tuple[Unit, float]] = {
    1: ("in", 1),
    2: ("ft", 1),
    3: ("ft", 5280),
    4: ("mm", 1),
    5: ("cm", 1),
    6: ("m", 1),
    7: ("km", 1),
    8: ("in", 1e-6),
    9: ("in", 1e-3),
    10: ("ft", 3),
    11: ("nm", 0.1),
    12: ("nm", 1),
    13: ("um", 1),
    14: ("cm", 10),
    15: ("m", 10),
    16: ("m", 100),
    21: ("m", 1200 / 3937),
}


class _Placed(NamedTuple):
    entity: Any
    #: The layers of the block references that it is in, and last its own.
    layers: tuple[str, ...]
    linetype: str


def read(data: bytes, reading: Reading) -> Iterator[Part]:
    drawing, states_unit, mended = load(data, reading.options.encoding)
    with parsing("as DXF"):
        work = _linework(drawing, reading)
        if states_unit and drawing.units in _UNITS:
            work.unit, work.step = _UNITS[drawing.units]
        if mended:
            work.warnings.append("The file is damaged and was mended, so something may be missing from the shape.")
        parts = list(parts_of(work, reading))
    yield from parts


def _linework(drawing: Any, reading: Reading) -> Linework:
    def contents(block: str) -> Iterator[tuple[str | None, int]]:
        for entity in drawing.blocks.get(block) or ():
            if entity.dxftype() != "INSERT":
                yield None, 1
                continue
            entity.dxf.zscale = entity.dxf.zscale or 1  # It means nothing in the plane, but ezdxf divides by it.
            yield entity.dxf.name, max(entity.mcount, 1)

    paths = require("ezdxf.path", "dxf")
    check_expansion(drawing.modelspace().block_record.dxf.name, contents)
    placed, warnings = _chosen(drawing, reading)
    curves = [(each, paths.make_path(each.entity)) for each in placed if _is_curve(each.entity)]
    # A hatch usually repeats edges that are drawn too, so it counts only where nothing else is.
    hatches = (each for each in placed if each.entity.dxftype() == "HATCH")
    curves = curves or [(each, path) for each in hatches for path in paths.from_hatch(each.entity)]
    dashed = {kind.dxf.name.lower() for kind in drawing.linetypes if _has_gaps(kind)}
    lines, count = [], 0
    for each, curve in curves:
        if len(curve):
            is_dashed = each.linetype.lower() in dashed or bool(_DASHED.search(each.linetype))
            lines.append(Line(_flattened(curve), each.layers[-1], is_dashed))
            count += len(lines[-1].points)
            limits.within(count, limits.POINTS, "points")
    anchors = [each.entity.dxf.insert for each in placed if each.entity.dxftype() in ("TEXT", "MTEXT", "ATTRIB")]
    return Linework(lines, [complex(anchor.x, anchor.y) for anchor in anchors if anchor is not None], warnings)


def _chosen(drawing: Any, reading: Reading) -> tuple[list[_Placed], list[str]]:
    """The entities on the layers that are asked for, or else on those that are shown."""
    table = {_readable(layer.dxf.name, drawing).lower(): layer for layer in drawing.layers}
    hidden = {name for name, layer in table.items() if _is_hidden(layer)} | {"defpoints"}
    placed = list(_expanded(drawing.modelspace(), _Placed(None, (), ""), drawing, table))
    used = {each.layers for each in placed}
    layers = Layers((name for names in used for name in names), reading)

    def is_read(names: tuple[str, ...]) -> bool:
        shown = not any(name.lower() in hidden and not layers.wants(name) for name in names)
        return shown and not layers.skips(*names) and (layers.wants(*names) or not layers.only_some)

    read = set(filter(is_read, used))
    return [each for each in placed if each.layers in read], list(layers.warnings)


def _expanded(entities: Iterable[Any], parent: _Placed, drawing: Any, table: dict[str, Any]) -> Iterator[_Placed]:
    for entity in entities:
        if not entity.dxf.is_supported("layer") or entity.dxf.invisible:
            continue
        layer, linetype = _readable(entity.dxf.layer, drawing), entity.dxf.linetype
        if layer == "0" and parent.layers:  # In a block, layer 0 stands for the layer of the reference.
            layer = parent.layers[-1]
        if linetype.upper() == "BYBLOCK":
            linetype = parent.linetype
        elif linetype.upper() == "BYLAYER" and layer.lower() in table:
            linetype = table[layer.lower()].dxf.linetype
        placed = _Placed(entity, (*parent.layers, layer), linetype)
        if entity.dxftype() != "INSERT":
            yield placed
            continue
        yield from _expanded(entity.attribs, placed, drawing, table)
        if entity.block() is None and layer.lower() in table and _is_hidden(table[layer.lower()]):
            continue  # A missing block matters only where it would show.
        for insert in entity.multi_insert() if entity.mcount > 1 else [entity]:
            yield from _expanded(insert.virtual_entities(), placed, drawing, table)


def _is_hidden(layer: Any) -> bool:
    return bool(layer.is_off() or layer.is_frozen())


def _readable(name: str, drawing: Any) -> str:
    """A name as its maker typed it. Before 2007, DXF had code pages, and escapes for what they lack."""
    if not name.isascii():
        with suppress(UnicodeError):
            if re.search("[\udc80-\udcff]", name):
                name = name.encode(errors="surrogateescape").decode(drawing.encoding)
    return str(require("ezdxf", "dxf").decode_dxf_unicode(name)) if "\\U+" in name else name


def _has_gaps(linetype: Any) -> bool:
    # Group 49 holds the lengths of a pattern, and a gap's is negative.
    return any(tag.code == 49 and tag.value < 0 for tag in linetype.pattern_tags.tags)


def _is_curve(entity: Any) -> bool:
    mesh = entity.dxftype() == "POLYLINE" and (entity.is_polygon_mesh or entity.is_poly_face_mesh)
    return entity.dxftype() in _CURVES and not mesh


def _flattened(path: Any) -> Complex:
    controls = np.array([complex(vertex.x, vertex.y) for vertex in path.control_vertices()])
    if not np.abs(controls).max() < 1e100:
        raise InputError("a coordinate is NaN or infinite")
    if not path.has_curves:
        return controls
    tolerance = max(_FLATNESS * np.abs(controls - controls[0]).max(), 1e-12 * np.abs(controls).max(), 1e-100)
    return np.array([complex(vertex.x, vertex.y) for vertex in path.flattening(tolerance)])
