"""SVG, painted by resvg and then traced, so that transforms, strokes and fill rules are a viewer's."""

import codecs
import re
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import cv2
import numpy as np
import resvg_py

from shapedb.errors import InputError
from shapedb.readers.base import Part, Reading, parsing
from shapedb.readers.decoding import decode
from shapedb.readers.drawings.reuse import check_expansion
from shapedb.readers.images import raster
from shapedb.readers.images.foreground import Bytes
from shapedb.readers.images.pixels import image_parts
from shapedb.shape import Shape

_NAMESPACE = "{http://www.w3.org/2000/svg}"
# What would load another file or a font.
_LEFT_OUT = {"image", "feImage", "text", "flowRoot", "foreignObject", "script"}
_REFERENCE = re.compile(r"""url\(\s*["']?#([^\s"')]+)""")
_LENGTH = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*(px|pt|pc|mm|cm|in)?\s*")
_UNITS = {None: 1, "px": 1, "pt": 96 / 72, "pc": 16, "mm": 96 / 25.4, "cm": 96 / 2.54, "in": 96}
_SIZE = 1024


class Painting(NamedTuple):
    pixels: Bytes
    #: The top left pixel's centre, with y up, and a pixel's size, in user units.
    origin: complex
    unit: float
    ignored: set[str]


def painting(data: bytes, encoding: str | None) -> Painting:
    root = _parse(data, encoding)
    ignored = _make_safe(root)
    corner, size = _page(root)
    pixels = _paint(root, corner, size)
    if not pixels[..., 3].any():
        raise InputError(
            "the drawing is blank" + (", but for text or images; convert them to paths" if ignored else "")
        )
    if corner is None:
        return Painting(pixels, 0, 1, ignored)
    left, top, width, height = cv2.boundingRect(np.ascontiguousarray(pixels[..., 3]))
    unit = max(size.real, size.imag) / _SIZE
    if max(width, height) < _SIZE / 2:  # A small figure on a large page: look closer.
        corner, size = corner + unit * complex(left - 2, top - 2), unit * complex(width + 4, height + 4)
        pixels, unit = _paint(root, corner, size), max(size.real, size.imag) / _SIZE
    return Painting(pixels, (corner + unit * (0.5 + 0.5j)).conjugate(), unit, ignored)


def read(data: bytes, reading: Reading) -> Iterator[Part]:
    pixels, origin, unit, ignored = painting(data, reading.options.encoding)
    for part in image_parts(_ink(pixels, reading), reading):
        metadata: dict[str, Any] = {"ignored": sorted(ignored)} if ignored else {}
        if "bbox" in part.metadata:
            left, top, width, height = (unit * side for side in part.metadata["bbox"])
            metadata["bbox"] = [left + origin.real, top - origin.imag, width, height]
        yield part._replace(build=partial(_placed, part, origin, unit), metadata=metadata)


def _placed(part: Part, origin: complex, unit: float) -> Shape:
    return part.build().mapped(lambda points: points * unit + origin)


def _parse(data: bytes, encoding: str | None) -> Element:
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""", data)
    # Expat loads no external entities, and limits the growth of internal ones.
    with parsing("as SVG"):
        text = decode(data, codecs.lookup(declared[1].decode()).name if declared else encoding)
        root = ElementTree.fromstring(re.sub(r"^\s*(<\?xml[^>]*>)?", "", text).encode(errors="replace"))
    if root.tag not in ("svg", _NAMESPACE + "svg"):
        raise InputError("this XML is not SVG")
    return root


def _make_safe(root: Element) -> set[str]:
    """Remove whatever reaches outside the file, and check the limits. Returns what was removed."""
    removed: set[str] = set()
    for element in root.iter():
        element.tag = element.tag if "}" in element.tag else _NAMESPACE + element.tag
        if element.tag == _NAMESPACE + "filter":  # Filters are slow, and a shadow is not part of a shape.
            element[:] = [Element(_NAMESPACE + "feOffset")]
        unwanted = {child: name for child in element if (name := child.tag.rpartition("}")[2]) in _LEFT_OUT}
        removed.update(unwanted.values())
        element[:] = [child for child in element if child not in unwanted]
    by_id = {element.get("id"): element for element in root.iter()}

    def contents(element: Element) -> Iterator[tuple[Element | None, int]]:
        yield from ((child, 1) for child in element)
        yield None, len(element.get("d", "")) // 200  # A long path counts as many elements.
        for key, value in element.items():
            linked = [value.strip()[1:]] if key.endswith("href") and not element.tag.endswith("}a") else []
            yield from ((by_id[name], 1) for name in linked + _REFERENCE.findall(value) if name in by_id)

    check_expansion(root, contents)
    return removed - {"script"}


def _page(root: Element) -> tuple[complex | None, complex]:
    """The corner and size of the page in user units; no corner where the file gives no page."""
    try:
        left, top, width, height = map(float, root.get("viewBox", "").replace(",", " ").split())
    except ValueError:
        lengths = [_LENGTH.fullmatch(root.get(side, "")) for side in ("width", "height")]
        left, top = 0, 0
        width, height = (float(length[1]) * _UNITS[length[2]] if length else 0 for length in lengths)
    if not (np.isfinite([left, top, width, height]).all() and min(width, height) > 0):
        return None, 0j
    return complex(left, top), complex(width, height)


def _paint(root: Element, corner: complex | None, size: complex) -> Bytes:
    if corner is not None:
        zoom = _SIZE / max(size.real, size.imag)
        root.set("viewBox", f"{corner.real} {corner.imag} {size.real} {size.imag}")
        root.set("width", str(max(size.real * zoom, 1)))
        root.set("height", str(max(size.imag * zoom, 1)))
        root.set("preserveAspectRatio", "xMinYMin meet")
    with parsing("as SVG"):
        text = ElementTree.tostring(root, encoding="unicode")
        painted = resvg_py.svg_to_bytes(text, width=_SIZE, height=_SIZE, dpi=96, skip_system_fonts=True)
    return np.asarray(next(raster.pages(bytes(painted)))[1])


def _ink(pixels: Bytes, reading: Reading) -> Bytes:
    """The paint, whatever its colour; but white paint among other colours is paper, or a hole."""
    alpha = pixels[..., 3]
    if reading.options.polarity != "auto" or reading.options.threshold is not None or reading.grey:
        return pixels
    white = pixels[..., :3].min(axis=2) > 230
    solid = alpha > alpha.max() // 2
    if solid.mean() > 0.98 and np.ptp(pixels[solid][:, :3], axis=0).max() > 32:  # A painted background.
        return pixels
    coloured = solid & ~white
    faint = alpha.max() < 250  # Hairlines cover only part of a pixel.
    painted = (alpha > 0) if faint and solid.mean() < 0.02 else coloured if coloured.any() else solid
    return pixels if reading.options.split == "labels" else painted  # type: ignore[return-value]
