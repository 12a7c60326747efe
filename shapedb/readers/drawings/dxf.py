"""DXF drawings. The model space is one shape, in which a loop inside another is a hole."""

import io
import logging
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from shapedb.errors import InputError, require
from shapedb.readers import limits
from shapedb.readers.base import Part, Reading, parsing
from shapedb.readers.decoding import decode
from shapedb.readers.drawings.joining import joined
from shapedb.readers.drawings.reuse import check_expansion
from shapedb.shape import Complex, Shape

_CURVES = {"LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "LWPOLYLINE", "POLYLINE", "SOLID", "TRACE"}
# Curves are flattened to within this share of their size.
_FLATNESS = 2e-4


def read(data: bytes, reading: Reading) -> Iterator[Part]:
    ezdxf = require("ezdxf", "dxf")
    logging.getLogger("ezdxf").setLevel(logging.CRITICAL)
    with parsing("as DXF"):
        if data.startswith(b"AutoCAD Binary DXF"):
            tags = require("ezdxf.lldxf.tagger", "dxf").binary_tags_loader(data)
            drawing = ezdxf.document.Drawing.load(tags)
        else:
            text = "\n".join(line.rstrip() for line in decode(data, None).strip().split("\n"))
            if not text.endswith("EOF"):
                raise InputError("this is not a whole DXF file: it does not end with EOF")
            drawing = ezdxf.read(io.StringIO(text))
    yield Part("", partial(_shape, drawing))


def _shape(drawing: Any) -> Shape:
    def contents(block: str) -> Iterator[tuple[str | None, int]]:
        for entity in drawing.blocks.get(block) or ():
            yield (entity.dxf.name, max(entity.mcount, 1)) if entity.dxftype() == "INSERT" else (None, 1)

    paths = require("ezdxf.path", "dxf")
    with parsing("as DXF"):
        check_expansion(drawing.modelspace().block_record.dxf.name, contents)
        hidden = {layer.dxf.name.lower() for layer in drawing.layers if layer.is_off() or layer.is_frozen()}
        entities = list(_expanded(drawing.modelspace(), hidden | {"defpoints"}))
        curves = [paths.make_path(entity) for entity in entities if _is_curve(entity)]
        # A hatch usually repeats edges that are drawn too, so it counts only where nothing else is.
        curves = curves or [path for e in entities if e.dxftype() == "HATCH" for path in paths.from_hatch(e)]
        lines, count = [], 0
        for curve in filter(len, curves):
            lines.append(_flattened(curve))
            count += len(lines[-1])
            limits.within(count, limits.POINTS, "points")
        if not lines:
            raise InputError("the drawing has no lines or curves")
        outlines, strokes = joined(lines)
    return Shape(outlines=outlines, strokes=strokes)


def _expanded(entities: Iterable[Any], hidden: set[str]) -> Iterator[Any]:
    for entity in entities:
        if not entity.dxf.is_supported("layer") or entity.dxf.layer.lower() in hidden or entity.dxf.invisible:
            continue
        if entity.dxftype() != "INSERT":
            yield entity
            continue
        for insert in entity.multi_insert() if entity.mcount > 1 else [entity]:
            yield from _expanded(insert.virtual_entities(), hidden)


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
