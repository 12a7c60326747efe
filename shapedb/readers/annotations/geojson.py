"""GeoJSON features. Each one in degrees is projected about its own centre, in metres, with north up."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import shapely

from shapedb.config import ReadOptions
from shapedb.errors import InputError, require
from shapedb.readers import limits
from shapedb.readers.annotations.frames import Frame, frame_of, in_degrees
from shapedb.readers.base import Part, Reading, parsing, sized, usable
from shapedb.readers.decoding import numbers, objects, plain_values, wording
from shapedb.readers.polygons import area_of, rings_of
from shapedb.shape import Complex, Shape, as_points

# How many lists deep each type keeps its lists of positions.
_DEPTHS = {"Point": -1, "MultiPoint": 0, "LineString": 0, "MultiLineString": 1, "Polygon": 1, "MultiPolygon": 2}
TYPES = (*_DEPTHS, "GeometryCollection", "Feature", "FeatureCollection")
_LABEL_KEYS = ("label", "class", "classification", "category", "name")
_QUPATH_ID = re.compile(r"Path[A-Z]\w+Object|TMACoreObject")
_LONGEST_EDGE = 0.5  # degrees; edges are straight in longitude and latitude, so they bend when projected
_SEAM = 1.0  # metres


def parts(document: dict[str, Any], reading: Reading | None = None) -> Iterator[Part]:
    features = objects(document.get("features"), "features") if document["type"] == "FeatureCollection" else [document]
    system = json.dumps(document["crs"]) if document.get("crs") else None
    if system and (code := re.search(r'"code": "?(\d+)', system)):  # The form of 2008's drafts.
        system = f"EPSG:{code[1]}"
    return feature_parts(features, system, reading or Reading(ReadOptions()))


def feature_parts(features: list[dict[str, Any]], system: str | None, reading: Reading) -> Iterator[Part]:
    """The features that are usable. `system` is their coordinate system, if the file names one."""
    return usable(every_part(features, system, reading))


def every_part(features: list[dict[str, Any]], system: str | None, reading: Reading) -> Iterator[Part]:
    limits.within(len(features), limits.SHAPES, "shapes")
    geometries = [feature.get("geometry") if feature.get("type") == "Feature" else feature for feature in features]
    places = [np.empty(0, np.complex128)]
    for geometry in geometries:
        with suppress(InputError):  # It is reported when its own shape is built.
            places += [line for _, lines in _figures(geometry) for line in lines]
    frame = frame_of(np.concatenate(places), system, reading, pixels=any(map(_is_from_qupath, features)))
    if frame.kind == "globe":
        require("pyproj", "geo")
    for place, (feature, geometry) in enumerate(zip(features, geometries, strict=True), 1):
        properties = plain_values(feature.get("properties"))
        words = {
            key.lower(): value.get("name") if isinstance(value, dict) else value for key, value in properties.items()
        }
        label = next(filter(None, (wording(words.get(key)) for key in _LABEL_KEYS)), None)
        key = wording(feature.get("id")) or wording(words.get("id")) or wording(words.get("name")) or str(place)
        yield Part(key, partial(_in_frame, geometry, frame), label, properties, frame.warnings)


def listed(geometry: Any) -> Any:
    """A `__geo_interface__` with lists for its tuples, as JSON has it."""
    return json.loads(json.dumps(geometry))


def _is_from_qupath(feature: dict[str, Any]) -> bool:
    """QuPath writes pixels, with y down. Each of its versions marks a feature in another way."""
    properties = feature.get("properties")
    if not isinstance(properties, dict):
        properties = {}
    kind = properties.get("object_type")
    return (
        "objectType" in properties
        or kind in ("annotation", "detection", "cell", "tile", "tma_core")
        or bool(_QUPATH_ID.fullmatch(str(feature.get("id"))))
        or ("isLocked" in properties and not properties.keys().isdisjoint({"measurements", "classification"}))
        or (isinstance(properties.get("classification"), dict) and "colorRGB" in properties["classification"])
    )


def _in_frame(geometry: object, frame: Frame) -> Shape:
    return frame.sized(_shape(geometry, frame.kind))


def _figures(geometry: object) -> Iterator[tuple[str, list[Complex]]]:
    """Each polygon, line or set of points, as its kind and its lists of positions."""
    if not isinstance(geometry, dict) or geometry.get("type") not in (*_DEPTHS, "GeometryCollection"):
        raise InputError("the feature has no geometry")
    kind, nested = geometry["type"], geometry.get("coordinates")
    if kind == "GeometryCollection":
        for member in objects(geometry.get("geometries"), "geometries"):
            yield from _figures(member)
        return
    for _ in range(2 - _DEPTHS[kind]):
        nested = [nested]
    if not isinstance(nested, list) or not all(isinstance(figure, list) for figure in nested):
        raise InputError(f"the coordinates of a {kind} are not nested as they should be")
    for figure in filter(None, nested):
        lines = [numbers(line, "positions") for line in figure]
        if any(line.ndim != 2 or line.shape[1] < 2 for line in lines):
            raise InputError(f"the coordinates of a {kind} are not nested as they should be")
        yield kind.removeprefix("Multi"), [as_points(line[:, :2]) for line in lines]


def _shape(geometry: object, frame: str) -> Shape:
    figures = list(_figures(geometry))
    if not figures:
        raise InputError("there are no points")
    places = np.concatenate([line for _, lines in figures for line in lines])
    on_globe = frame == "globe" and in_degrees(places)
    if on_globe:
        figures = [(kind, [line if kind == "Point" else _densified(line) for line in lines]) for kind, lines in figures]
        centre = _centre([line for _, lines in figures for line in lines])
        figures = [(kind, [_projected(line, centre) for line in lines]) for kind, lines in figures]
    elif frame == "image":
        figures = [(kind, [line.conj() for line in lines]) for kind, lines in figures]
    polygons = [lines for kind, lines in figures if kind == "Polygon"]
    strokes = [line for kind, lines in figures if kind == "LineString" for line in lines]
    if not polygons and not strokes:
        return sized(Shape(np.concatenate([lines[0] for _, lines in figures])), "m" if on_globe else None)
    with parsing("as polygons"):
        area = shapely.union_all([area_of(rings) for rings in polygons])
        if on_globe and np.abs(places.real).max() > 179.999:  # Heal the cut along the antimeridian.
            area = area.buffer(_SEAM, join_style="mitre").buffer(-_SEAM, join_style="mitre")
    return sized(Shape(outlines=rings_of(area), strokes=strokes), "m" if on_globe else None)


def _densified(line: Complex) -> Complex:
    """With longitudes that go the short way round, and no long edges."""
    line = np.unwrap(line.real, period=360) + 1j * line.imag
    pieces = np.ceil(np.abs(np.diff(line)) / _LONGEST_EDGE).clip(1).astype(np.int64)
    limits.within(int(pieces.sum()), limits.POINTS, "points once projected")
    return np.asarray(np.interp(np.arange(pieces.sum() + 1), np.append(0, pieces.cumsum()), line))


def _centre(lines: list[Complex]) -> complex:
    """The longitude and latitude of the middle of the box, in space, around some lines."""
    places = np.radians(np.concatenate(lines).view(np.float64)).view(np.complex128)
    around, up = np.cos(places.imag) * np.exp(1j * places.real), np.sin(places.imag)
    x, y, z = ((axis.min() + axis.max()) / 2 for axis in (around.real, around.imag, up))
    return complex(np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y))))


def _projected(line: Complex, centre: complex) -> Complex:
    """The azimuthal equidistant projection of WGS 84."""
    origin = np.full(len(line), centre)
    geodesics = require("pyproj", "geo").Geod(ellps="WGS84")
    lists = (origin.real, origin.imag, line.real, line.imag.clip(-90, 90))
    azimuths, _, metres = geodesics.inv(*(values.tolist() for values in lists))
    return np.asarray(1j * np.array(metres) * np.exp(-1j * np.radians(azimuths)))
