"""The figures that an SVG draws, as lines in the page's user units with y down, and how each is painted."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
from fontTools.misc.transform import Identity, Transform  # type: ignore[import-untyped]
from fontTools.svgLib.path import parse_path  # type: ignore[import-untyped]
from PIL import ImageColor

from shapedb.readers import limits
from shapedb.readers.drawings.pen import FlatPen
from shapedb.readers.drawings.svg_document import (
    FIGURES,
    GROUPS,
    NUMBER,
    PIXELS_IN,
    names_of,
    page_of,
    tag_of,
)
from shapedb.readers.drawings.svg_styles import style_of
from shapedb.readers.polygons import ellipse, rectangle
from shapedb.shape import Complex

#: Paint whose channels are all above this is white.
WHITE = 230
_LENGTH = re.compile(rf"\s*({NUMBER})\s*(px|pt|pc|mm|cm|in|%)?\s*")
_INHERITED = {
    "fill": "black",
    "fill-opacity": "1",
    "stroke": "none",
    "stroke-width": "1",
    "stroke-opacity": "1",
    "stroke-dasharray": "none",
    "visibility": "visible",
    "color": "black",
}


class Mark(NamedTuple):
    element: Element
    lines: list[Complex]
    #: Whether it is filled with any paint, and whether that is white.
    filled: bool
    white: bool
    #: The width of its stroke; 0 if it has none.
    width: float
    dashed: bool
    clipped: bool
    group: str


class _Context(NamedTuple):
    style: dict[str, str]
    transform: Any
    viewport: complex
    clipped: bool = False
    group: str = ""


def marks_of(root: Element) -> list[Mark]:
    by_id = {element.get("id"): element for element in root.iter()}
    marks, count = [], 0
    for mark in _walk(root, _Context(_INHERITED, Identity, page_of(root)[1]), by_id, None):
        count += sum(map(len, mark.lines))
        limits.within(count, limits.POINTS, "points")
        marks.append(mark)
    return marks


def _walk(element: Element, outer: _Context, by_id: dict[Any, Element], parent: Element | None) -> Iterator[Mark]:
    tag, own = tag_of(element), style_of(element)
    used = parent is not None and tag_of(parent) == "use"
    if own.get("display") == "none" or _length(own.get("opacity", "1"), 1) == 0:
        return
    context = _Context(
        outer.style | {key: own[key] for key in _INHERITED if own.get(key, "inherit") != "inherit"},
        outer.transform.transform(_transform(own.get("transform", ""))),
        outer.viewport,
        outer.clipped or any(own.get(key, "none") != "none" for key in ("clip-path", "mask")),
        " ".join([outer.group, *names_of(element)[:1]]) if tag == "g" else outer.group,
    )
    if tag in FIGURES:
        yield from _mark(element, context, fixed_width=own.get("vector-effect") == "non-scaling-stroke")
    elif tag == "use":
        shift = _pair(element, "x", "y", context.viewport)
        context = context._replace(transform=context.transform.translate(shift.real, shift.imag))
        if (target := by_id.get(_target(element))) is not None:
            yield from _walk(target, context, by_id, element)
    elif tag in GROUPS or (tag == "symbol" and used):
        if parent is not None and tag in ("svg", "symbol"):
            context = _in_viewport(element, parent if used else element, context)
        for child in element:
            yield from _walk(child, context, by_id, element)


def _target(use: Element) -> str:
    return next((value.strip()[1:] for key, value in use.items() if key.endswith("href")), "")


def _mark(element: Element, context: _Context, *, fixed_width: bool) -> Iterator[Mark]:
    style, (xx, xy, yx, yy, dx, dy) = context.style, context.transform
    filled, stroked = (
        style[paint] not in ("none", "transparent") and _length(style[paint + "-opacity"], 1) > 0
        for paint in ("fill", "stroke")
    )
    width = _length(style["stroke-width"], abs(context.viewport) / math.sqrt(2)) if stroked else 0
    width *= 1 if fixed_width else math.sqrt(abs(xx * yy - xy * yx))
    filled = filled and tag_of(element) != "line"
    if style["visibility"] != "visible" or not (filled or width > 0):
        return
    lines = [
        line.real * complex(xx, xy) + line.imag * complex(yx, yy) + complex(dx, dy)
        for line in _lines(element, context.viewport)
    ]
    lines = [line for line in lines if np.abs(line).max() < 1e30 and (line != line[0]).any()]
    # A path of single straight lines has the default fill, but nothing to fill.
    filled = filled and any(len(line) > 2 for line in lines)
    white = False
    with suppress(ValueError):
        colour = style["color"] if style["fill"] == "currentColor" else style["fill"]
        white = min(ImageColor.getrgb(colour)[:3]) > WHITE
    dashed = any(float(dash) > 0 for dash in re.findall(NUMBER, style["stroke-dasharray"]))
    if lines:
        yield Mark(element, lines, filled, white, width, dashed, context.clipped, context.group)


def _lines(element: Element, viewport: complex) -> list[Complex]:
    tag = tag_of(element)
    if tag == "path":
        return _path(element.get("d", ""))
    if tag == "line":
        return [np.array([_pair(element, "x1", "y1", viewport), _pair(element, "x2", "y2", viewport)])]
    if tag == "rect":
        return _rectangle(element, viewport)
    if tag in ("polygon", "polyline"):
        values = np.array(re.findall(NUMBER, element.get("points", "")), float)
        points = values[: len(values) // 2 * 2].view(np.complex128)
    else:
        radius = _length(element.get("r", ""), abs(viewport) / math.sqrt(2))
        radii = radius * (1 + 1j) if tag == "circle" else _pair(element, "rx", "ry", viewport)
        points = ellipse(_pair(element, "cx", "cy", viewport), radii.real, radii.imag)
    return [points if tag == "polyline" else np.append(points, points[0])] if len(points) else []


def _path(commands: str) -> list[Complex]:
    pen = FlatPen()
    with suppress(ValueError, IndexError, TypeError, ArithmeticError):  # A viewer draws a path up to its first error.
        # After a close, drawing goes on from the contour's start, which the parser wants to be told.
        parse_path(re.sub(r"[zZ](?=[\s,]*[^\s,mMzZ])", "z m0 0", commands), pen)
    return pen.lines()


def _rectangle(element: Element, viewport: complex) -> list[Complex]:
    corner, size = _pair(element, "x", "y", viewport), _pair(element, "width", "height", viewport)
    radii = _pair(element, "rx", "ry", viewport)
    if min(size.real, size.imag) <= 0:
        return []
    across, down = min(radii.real or radii.imag, size.real / 2), min(radii.imag or radii.real, size.imag / 2)
    points = rectangle(corner, corner + size)
    if min(across, down) > 0:
        arcs = ellipse(0, across, down).reshape(4, -1)
        arcs = np.column_stack([arcs, np.roll(arcs[:, 0], -1)])
        half = size / 2 - complex(across, down)
        points = (arcs + np.array([half, -half.conjugate(), -half, half.conjugate()])[:, None]).ravel()
        points += corner + size / 2
    return [np.append(points, points[0])]


def _length(text: str, whole: float) -> float:
    found = _LENGTH.fullmatch(text)
    return float(found[1]) * (whole / 100 if found[2] == "%" else PIXELS_IN[found[2]]) if found else 0.0


def _pair(element: Element, across: str, down: str, viewport: complex) -> complex:
    """Two lengths. Percentages are also fixed in the element, so that they stay put when the view changes."""
    values = []
    for name, whole in ((across, viewport.real), (down, viewport.imag)):
        values.append(_length(element.get(name, ""), whole))
        if whole and "%" in element.get(name, ""):
            element.set(name, str(values[-1]))
    return complex(*values)


def _in_viewport(element: Element, sizer: Element, context: _Context) -> _Context:
    """The context within a nested svg or a symbol, which `sizer` may give another width and height."""
    asked, own = (_pair(each, "width", "height", context.viewport) for each in (sizer, element))
    size = complex(asked.real or own.real or context.viewport.real, asked.imag or own.imag or context.viewport.imag)
    if size.real and size.imag:
        sizer.attrib |= {"width": str(size.real), "height": str(size.imag)}
    shift = _pair(element, "x", "y", context.viewport)
    transform = context.transform.translate(shift.real, shift.imag)
    corner, box = page_of(element) if "viewBox" in element.attrib else (None, size)
    if corner is not None:
        fit = element.get("preserveAspectRatio", "")
        across, down = size.real / box.real, size.imag / box.imag
        if "none" not in fit:
            across = down = (max if "slice" in fit else min)(across, down)
        left, top = (0 if f"{axis}Min" in fit else 1 if f"{axis}Max" in fit else 0.5 for axis in "xY")
        transform = transform.translate(left * (size.real - across * box.real), top * (size.imag - down * box.imag))
        transform = transform.scale(across, down).translate(-corner.real, -corner.imag)
    return context._replace(transform=transform, viewport=box)


def _transform(text: str) -> Any:
    total = Identity
    for name, arguments in re.findall(r"\b(\w+)\s*\(([^()]*)\)", text):
        match name, [float(value) for value in re.findall(NUMBER, arguments)]:
            case "matrix", [_, _, _, _, _, _] as values:
                total = total.transform(Transform(*values))
            case "translate", [x, *rest]:
                total = total.translate(x, *rest[:1])
            case "scale", [x, *rest]:
                total = total.scale(x, *rest[:1])
            case "rotate", [angle, x, y]:
                total = total.translate(x, y).rotate(math.radians(angle)).translate(-x, -y)
            case "rotate", [angle]:
                total = total.rotate(math.radians(angle))
            case "skewX", [angle]:
                total = total.skew(math.radians(angle), 0)
            case "skewY", [angle]:
                total = total.skew(0, math.radians(angle))
    return total
