"""LabelMe annotations, with y down. Shapes that share a label and a group id are one."""

import base64
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from shapedb.errors import InputError
from shapedb.readers.base import Part, parsing
from shapedb.readers.decoding import image_coordinates, objects, wording
from shapedb.readers.images import raster
from shapedb.readers.images.pixels import mask_shape
from shapedb.readers.polygons import ellipse, rectangle, united
from shapedb.shape import Complex, Shape


def parts(document: dict[str, Any]) -> Iterator[Part]:
    groups = defaultdict(list)
    for place, item in enumerate(objects(document["shapes"], "shapes")):
        groups[wording(item.get("label")), wording(item.get("group_id")) or place].append(item)
    metadata = {"image": wording(document.get("imagePath"))}
    for place, ((label, _), items) in enumerate(groups.items(), 1):
        yield Part(str(place), partial(_shape, items), label, metadata)


def _shape(items: list[dict[str, Any]]) -> Shape:
    areas, masks, strokes, dots = [], list[Complex](), [], []
    for item in items:
        kind, points = item.get("shape_type") or "polygon", image_coordinates(item.get("points"))
        if kind in ("point", "points"):
            dots.append(points)
        elif kind in ("line", "linestrip"):
            strokes.append(points)
        elif kind == "mask":
            masks += _mask(item.get("mask"), points[0]).outlines
        elif kind == "circle" and len(points) == 2:
            radius = abs(points[1] - points[0])
            areas.append(ellipse(points[0], radius, radius))
        elif kind == "rectangle" and len(points) == 2:
            areas.append(rectangle(points[0], points[1]))
        elif kind in ("polygon", "rectangle", "oriented_rectangle", "rotation"):
            areas.append(points)
        else:
            raise InputError(f"a shape of type {kind!r:.40} with {len(points)} points is not known")
    if areas or masks or strokes:
        return Shape(outlines=united(areas) + masks, strokes=strokes)
    return Shape(np.concatenate(dots))


def _mask(encoded: object, corner: complex) -> Shape:
    if not isinstance(encoded, str):
        raise InputError("a shape of type 'mask' has no mask")
    with parsing("as base64"):
        data = base64.b64decode(encoded)
    pixels = next(raster.pages(data))[1]
    return mask_shape((pixels.reshape(*pixels.shape[:2], -1)[..., 0] > 0) * np.uint8(255), corner + 0.5 - 0.5j)
