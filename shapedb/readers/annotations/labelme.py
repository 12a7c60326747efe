"""LabelMe annotations, with y down. Shapes that share a label and a group id are one, as are a group's points."""

import base64
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from functools import partial, reduce
from typing import Any

import numpy as np
import shapely

from shapedb.errors import InputError
from shapedb.readers.base import Part, parsing
from shapedb.readers.decoding import image_coordinates, objects, wording
from shapedb.readers.images import raster
from shapedb.readers.images.pixels import mask_shape
from shapedb.readers.polygons import area_of, ellipse, rectangle, rings_of, united
from shapedb.shape import Complex, Shape

_Items = list[dict[str, Any]]
# LabelMe paints shapes in order, so one with this label erases what was drawn before it.
_BACKGROUND = "_background_"


def parts(document: dict[str, Any]) -> Iterator[Part]:
    items = objects(document["shapes"], "shapes")
    groups: dict[tuple[str | None, str | int], _Items] = defaultdict(list)
    for place, item in enumerate(items):
        groups[wording(item.get("label")), wording(item.get("group_id")) or place].append(item)
    metadata = {"image": wording(document.get("imagePath"))}
    holes = _holes(items)
    erasers = {id(eraser) for found in holes.values() for eraser in found}
    keypoints: dict[str | None, list[tuple[int, str | None, _Items]]] = defaultdict(list)
    labels = {}
    found = []
    for place, ((label, group), members) in enumerate(groups.items(), 1):
        if all(item.get("shape_type") == "point" for item in members):
            keypoints[group if isinstance(group, str) else None].append((place, label, members))
        elif not all(id(item) in erasers for item in members):
            labels[group] = label
            found.append(Part(str(place), partial(_shape, members, holes), label, metadata))
    for owner, named in keypoints.items():
        names = [label for _, label, _ in named]
        # Without a group, points that each have a name of their own are the landmarks of one thing.
        if len(named) > 1 and (owner is not None or len(set(names)) == len(names) > 2):
            points = [item for _, _, members in named for item in members]
            notes = metadata | {"keypoints": [wording(item.get("label")) for item in points]}
            found.append(Part(str(named[0][0]), partial(_shape, points, {}), labels.get(owner or ""), notes))
        else:
            found += [
                Part(str(place), partial(_shape, members, {}), label, metadata) for place, label, members in named
            ]
    keyed = len(groups) > 1
    yield from (part._replace(keyed=keyed) for part in sorted(found, key=lambda part: int(part.key)))


def _holes(items: _Items) -> dict[int, _Items]:
    """For the id of each item, the background shapes that were drawn over it."""
    holes: dict[int, _Items] = defaultdict(list)
    if any(item.get("label") == _BACKGROUND for item in items):
        areas = [_area(item) for item in items]
        for under, over in shapely.STRtree(areas).query(areas, "intersects").T.tolist():
            if under < over and items[over].get("label") == _BACKGROUND != items[under].get("label"):
                holes[id(items[under])].append(items[over])
    return dict(holes)


def _area(item: dict[str, Any]) -> Any:
    """What an item covers; nothing if it is no area, or cannot be read."""
    with suppress(InputError):
        rings = _shape([item], {}).outlines
        areas = [shapely.make_valid(area_of([ring]).buffer(0)) for ring in rings]
        return reduce(shapely.symmetric_difference, areas, shapely.Polygon())
    return shapely.Polygon()


def _shape(items: _Items, holes: dict[int, _Items]) -> Shape:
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
    if any(id(item) in holes for item in items):
        left = [_area(item).difference(shapely.union_all(list(map(_area, holes.get(id(item), []))))) for item in items]
        areas, masks = [], rings_of(shapely.union_all(left))
    if areas or masks or strokes:
        return Shape(outlines=united(areas) + masks, strokes=strokes)
    if not dots:
        raise InputError("the background covers all of it")
    return Shape(np.concatenate(dots))


def _mask(encoded: object, corner: complex) -> Shape:
    if not isinstance(encoded, str):
        raise InputError("a shape of type 'mask' has no mask")
    with parsing("as base64"):
        data = base64.b64decode(encoded)
    pixels = next(raster.pages(data))[1]
    return mask_shape((pixels.reshape(*pixels.shape[:2], -1)[..., 0] > 0) * np.uint8(255), corner + 0.5 - 0.5j)
